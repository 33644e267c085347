"""The long-run growth of a linear model whose parameters vary by year.

With the yearly matrices A(t), ln λs is the mean of ln(w·n(t + 1) / w·n(t)), where n(t + 1) =
A(t) n(t). Any positive weights w give the same limit. Reproductive values give the least noise: a
large year class raises the plain total at once, only to lower its growth for years after.

The stochastic elasticity to an entry is the mean of v(t + 1) a(t) n(t) over v(t + 1)·A(t) n(t),
where v(t) = v(t + 1) A(t) is computed backwards from later years (Tuljapurkar 1990).
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle, per_step
from cohorts.core.model import Model
from cohorts.core.parameters import true_or_false, whole_number
from cohorts.core.progress import watched
from cohorts.core.results import Labelled, labelled
from cohorts.core.run import Method, Request
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.studies.demography.quantities import MATRIX
from cohorts.studies.requests import checked_run, study

_FEWEST = 16  # years, for a standard error
_MOST_YEARS = 10_000_000
_SETTLING = 100  # years in which the population forgets its start


@study
def stochastic_growth_rate(
    model: Model,
    years: int,
    *,
    forcing: Any,
    method: Method | None = None,
    seed: int | None = None,
    elasticities: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """A linear model's `population_growth_rate` λs and `intrinsic_rate` ln λs, over forced years.

    Each has its standard error, as `<name>_se`, which allows for correlation between years that
    are well under √years apart. `elasticities` adds those of λs, as `class_elasticity` and
    `kernel_elasticity`. The other keywords are those of `simulate`. After Ctrl-C or SIGTERM, the
    `partial` of `Interrupted` has the rates over the years that were done.
    """
    years = whole_number("years", years, least=_FEWEST)
    if years > _MOST_YEARS:
        raise ParameterError(f"years can be {_MOST_YEARS:,} at most, not {years:,}.")
    elasticities = true_or_false("elasticities", elasticities)
    request, forcing = checked_run(model, years, State(), method, None, 1, forcing, seed)
    request = forcing.imposed(model, request, circular=True)
    if not request.forced:
        raise ParameterError("Nothing is forced, so the growth rate is that of cohorts.demography.")
    cycle_in = registry.linearised(request.model_for(0, model), request)
    size, step = cycle_in(0).size, cycle_in(0).time_step
    if elasticities:
        memory.require(
            3 * 8.0 * years * size, f"Elasticities over {years:,} years need", "Ask for fewer."
        )

    growth = np.full(years, np.nan)

    def so_far() -> xr.Dataset | None:
        known = growth[~np.isnan(growth)]
        return _rates(model, request, known, step) if len(known) >= _FEWEST else None

    with watched(progress, so_far) as done:
        done.begin((_SETTLING + years) * (2 if elasticities else 1), "year")

        def cycles(first: int, last: int, step: int = 1) -> Iterator[LifeCycle]:
            for year in range(first, last, step):
                yield cycle_in(year % years)
                done.count()

        # It settles in the series' last years, so that all can be counted and it ends as it began.
        settled, weights = _settled(cycles(-_SETTLING, 0), size)
        numbers, history = settled, np.empty((years if elasticities else 1, size))
        for year, cycle in enumerate(cycles(0, years)):
            history[year % len(history)] = numbers
            following = _next(cycle, numbers)
            growth[year] = math.log((weights @ following) / (weights @ numbers))
            numbers = following / following.sum()
        if elasticities:
            values, by_class = _values(cycles(years + _SETTLING - 1, -1, -1), history)

    drift = weights @ np.abs(numbers / (weights @ numbers) - settled / (weights @ settled))
    if drift / years > max(_standard_error(growth), 1e-5):
        warn(
            f"The population had not forgotten its start after {_SETTLING} years, which may matter "
            "more than the standard error. Use more years."
        )
    cycle.check_mesh(numbers, weights)
    variables: dict[str, Labelled] = {}
    coords = {}
    if elasticities:
        about = "elasticity of λs to all that a class contributes"
        variables |= cycle.by_class("class_elasticity", by_class, "", about)
        coords = cycle.coords()
    if elasticities and cycle.small:
        by_entry = sum(
            np.add(*cycle_in(alike[0]).matrices()) * (values[alike].T @ history[alike]) / years
            for alike in _equal_years(request)
        )
        about = "elasticity of λs to each entry of the matrix"
        variables["kernel_elasticity"] = labelled(MATRIX, by_entry, "", about)
        coords |= cycle.entry_coords()
    return _rates(model, request, growth, step).assign(variables).assign_coords(coords)


def _rates(model: Model, request: Request, growth: Floats, step: float) -> xr.Dataset:
    """From the logarithm of each year's `growth`."""
    rate, error = float(growth.mean()), _standard_error(growth)
    about = per_step("long-run factor of growth in a year, λs", step)
    found = {
        "population_growth_rate": (math.exp(rate), "", about),
        "population_growth_rate_se": (math.exp(rate) * error, "", "standard error of λs"),
        "intrinsic_rate": (rate / step, "1/year", "ln λs"),
        "intrinsic_rate_se": (error / step, "1/year", "standard error of ln λs"),
    }
    variables = {name: labelled((), *facts) for name, facts in found.items()}
    attributes = {"forced": " ".join(request.forced), "years": len(growth), "seed": request.seed}
    return dataset("stochastic_growth", variables, {}, model, request.method, **attributes)


def _values(backwards: Iterator[LifeCycle], history: Floats) -> tuple[Floats, Floats]:
    """Each year's v(t + 1), scaled so that v(t + 1)·A(t) n(t) = 1, and the classes' elasticities.

    The cycles begin after the last year, so that the values settle first.
    """
    values, by_class = np.empty_like(history), np.zeros(history.shape[1])
    value = np.ones(history.shape[1])
    for year in reversed(range(len(history) + _SETTLING)):
        earlier = _next(next(backwards), value, backwards=True)
        if year < len(history):
            total = earlier @ history[year]
            values[year] = value / total
            by_class += earlier * history[year] / total
        value = earlier / earlier.sum()
    return values, by_class / len(history)


def _equal_years(request: Request) -> Iterable[list[int]]:
    """The groups of years that share a matrix, which then is formed only once."""
    groups: dict[bytes, list[int]] = {}
    for year in range(request.years):
        row = b"".join(series[year].tobytes() for series in request.forced.values())
        groups.setdefault(row, []).append(year)
    return groups.values()


def _settled(cycles: Iterator[LifeCycle], size: int) -> tuple[Floats, Floats]:
    """The population after these years, and reproductive values that are typical of them."""
    numbers = value = weights = np.full(size, 1 / size)
    for cycle in cycles:
        numbers, value = _next(cycle, numbers), _next(cycle, value + 1e-12, backwards=True)
        numbers, value = numbers / numbers.sum(), value / value.sum()
        weights = 0.9 * weights + 0.1 * value  # the last few years, and never quite 0
    return numbers, weights


def _next(cycle: LifeCycle, vector: Floats, backwards: bool = False) -> Floats:
    following = cycle.project(vector, backwards)
    if not following.any():
        raise ParameterError("In one of the years everyone dies, so there is no long-run growth.")
    return following


def _standard_error(series: Floats) -> float:
    """The standard error of the mean, by overlapping batch means of √n years."""
    count = len(series)
    batch = math.isqrt(count)
    sums = np.cumsum(np.append(0.0, series - series.mean()))
    means = (sums[batch:] - sums[:-batch]) / batch
    return math.sqrt(np.mean(means**2) * batch / (count - batch))
