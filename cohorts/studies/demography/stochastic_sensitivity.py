"""Each year's part in the derivative of ln λs by a parameter θ: v(t + 1) · ∂A(t)/∂θ n(t).

The derivative that `demography` takes is too slow for every year of a long run. So all years get a
plain finite difference, and a few are checked against the slow one. Where the two disagree, as for
a threshold of size that moves unseen between the classes, the slow one is taken in a sample.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter

from cohorts.core.errors import ModelError, ParameterError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.progress import Progress
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.numerics.step_sizes import SCALE_AT_ZERO

_STEP = 1e-7  # of a parameter's mean size, for a difference to one side
_AGREEMENT = 1e-3  # relative, between the two derivatives
_NOISE = 1e-14  # of a year's growth, from rounding
_JUMP = 1e-3  # of a year's growth: no smooth rate changes so much over the step
_FEWEST_VALUES, _BISECTIONS = 12, 25  # of a forced parameter, to look for a jump between them
_FEWEST_SAMPLED, _SHARE_SAMPLED = 100, 0.02  # years


def yearly_derivatives(
    model: Model, request: Request, numbers: Floats, values: Floats, done: Progress
) -> dict[str, Floats]:
    """Over the years, with NaN in those outside a sample. v(t + 1)·A(t) n(t) must be 1."""
    years = len(numbers)
    cycle_in = registry.linearised(request.model_for(0, model), request)

    def accurate(year: int) -> dict[str, float]:
        return cycle_in(year).sensitivities(numbers[year], values[year])

    with collected_warnings() as messages:
        checks = _checks(accurate, request)
        if not (names := [*next(iter(checks.values()))]):
            return {}
        for name in request.forced.keys() & names:
            _warn_of_a_jump(model, request, name, numbers[0], values[0])
        sizes = {name: float(abs(yearly_values(model, request, name)).mean()) for name in names}
        steps = {name: _STEP * (size or SCALE_AT_ZERO) for name, size in sizes.items()}
        with collected_warnings():  # of models that are not the user's
            found, sampled = _differences(model, request, steps, numbers, values, done), []
        for name, step in steps.items():
            wanted = np.array([check.get(name, np.nan) for check in checks.values()])
            allowed = _AGREEMENT * abs(wanted).max() + _NOISE / step
            agrees = abs(found[name][list(checks)] - wanted).max() <= allowed
            if not (agrees and abs(found[name]).max() * step < _JUMP):
                sampled.append(name)
        if sampled:
            count = max(_FEWEST_SAMPLED, int(_SHARE_SAMPLED * years))
            sample = np.random.default_rng(0).permutation(years)[:count].tolist()
            found |= {name: np.full(years, np.nan) for name in sampled}
            done.begin(len(sample), "year")
            for year in sample:
                checks[year] = checks.get(year) or accurate(year)
                for name in sampled:
                    found[name][year] = checks[year].get(name, np.nan)
                done.count()
    for message in dict.fromkeys(messages):
        warn(message)
    for name in sampled:
        if np.isnan([check.get(name, np.nan) for check in checks.values()]).any():
            found[name][:] = np.nan  # the other years would not stand for those that have none
    return found


def _checks(
    accurate: Callable[[int], dict[str, float]], request: Request
) -> dict[int, dict[str, float]]:
    """A forced value of 0 may be at the edge of the possible, where only one side will do."""
    found, warnings = {}, {}
    for year in sorted({0, *request.years_to_check()} - {request.years}):
        with collected_warnings() as warnings[year]:
            found[year] = accurate(year)
    inside = [
        year
        for year, own in found.items()
        if not any(np.isnan(own.get(k, 0)) and not x[year].any() for k, x in request.forced.items())
    ]
    for message in (x for year in inside or found for x in warnings[year]):
        warn(message)
    return {year: found[year] for year in inside or found}


def _warn_of_a_jump(
    model: Model, request: Request, name: str, numbers: Floats, values: Floats
) -> None:
    """No year lies right on it, and yet shifting all years would take some across."""
    if len(drawn := np.unique(request.forced[name])) < _FEWEST_VALUES:
        return
    first = request.model_for(0, model)

    def growth(level: float) -> float:
        own = first.replace(**{name: float(level)})
        unforced = dataclasses.replace(request, model_in=None, forced={})
        return float(values @ registry.linearised(own, unforced)(0).project(numbers))

    jump = None
    with collected_warnings(), suppress(ModelError, ParameterError):  # of models not the user's
        jump = _jump_in(growth, np.linspace(drawn[0], drawn[-1], _FEWEST_VALUES))
    if jump is not None:
        warn(
            f"A rate jumps as {name} passes {jump:.4g}. The sensitivities to {name}, and to "
            "whatever sets that threshold, leave out the years that a change would take across it. "
            "Make the rate smooth, or compare two calls with the same seed."
        )


def _jump_in(function: Callable[[float], float], grid: Floats) -> float | None:
    """By bisection, in the interval whose rise is least like those of its neighbours."""
    heights = np.array([function(x) for x in grid])
    rises = np.diff(heights)
    k = int(abs(rises - median_filter(rises, 3, mode="mirror")).argmax())
    (low, high), (below, above) = grid[k : k + 2], heights[k : k + 2]
    for _ in range(_BISECTIONS):
        if abs((height := function(middle := (low + high) / 2)) - below) > abs(above - height):
            high, above = middle, height
        else:
            low, below = middle, height
        if abs(above - below) < _JUMP:
            return None
    return float(low)


def yearly_values(model: Model, request: Request, name: str) -> Floats:
    """The parameter's value in each year."""
    values = request.forced.get(name, model.parameters[name])
    return np.broadcast_to(values, request.years + 1)[:-1]


def equal_years(request: Request) -> list[list[int]]:
    """The groups of years that share a matrix, which then is formed only once."""
    groups: dict[bytes, list[int]] = {}
    for year in range(request.years):
        row = b"".join(series[year].tobytes() for series in request.forced.values())
        groups.setdefault(row, []).append(year)
    return list(groups.values())


def _differences(
    model: Model,
    request: Request,
    steps: dict[str, float],
    numbers: Floats,
    values: Floats,
    done: Progress,
) -> dict[str, Floats]:
    """NaN where a perturbed model cannot be run."""
    names, groups = list(steps), equal_years(request)

    # The engine takes each year's perturbed models for further years, so that it keeps whatever
    # matrices one shares with the one before.
    @lru_cache(1)
    def model_in(time: int) -> Model:
        place, year = divmod(time, request.years + 1)
        own = request.model_for(year, model)
        if not place:
            return own
        name = names[place - 1]
        try:
            return own.replace(**{name: own.parameters[name] + steps[name]})
        except ParameterError:  # it is at its upper limit
            return own.replace(**{name: own.parameters[name] - steps[name]})

    forced = {name: yearly_values(model, request, name) for name in names} | dict(request.forced)
    perturbed = dataclasses.replace(request, model_in=model_in, forced=forced)
    cycle_in = registry.linearised(model_in(0), perturbed)

    def growth(time: int, years: list[int]) -> Floats:
        cycle = cycle_in(time)
        return np.array([values[year] @ cycle.project(numbers[year]) for year in years])

    found = {name: np.full(request.years, np.nan) for name in names}
    done.begin(request.years * len(names), "difference")
    for alike in groups:
        unchanged = growth(alike[0], alike)
        for place, name in enumerate(names, 1):
            time = alike[0] + place * (request.years + 1)
            with suppress(ModelError, ParameterError):  # as when a chance of 1 is raised
                step = model_in(time).parameters[name] - forced[name][alike[0]]
                found[name][alike] = (growth(time, alike) - unchanged) / step
            done.count(len(alike))
    return found
