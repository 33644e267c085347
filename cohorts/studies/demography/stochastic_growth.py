"""The long-run growth of a linear model whose parameters vary by year.

With the yearly matrices A(t), ln λs is the mean of ln(w·n(t + 1) / w·n(t)), where n(t + 1) =
A(t) n(t). Any positive weights w give the same limit. Reproductive values give the least noise: a
large year class raises the plain total at once, only to lower its growth for years after.

The elasticities need v(t) = v(t + 1) A(t), which is computed backwards from later years.
"""

import math
from collections.abc import Iterator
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
from cohorts.studies.demography.stochastic_elasticities import by_class, by_entry, by_parameter
from cohorts.studies.demography.stochastic_sensitivity import yearly_derivatives
from cohorts.studies.forcing import Forcing
from cohorts.studies.random_years import Dependent
from cohorts.studies.requests import checked_run, study

_FEWEST = 16  # years, for a standard error
_MOST_YEARS = 10_000_000
_SETTLING = 100  # years in which the population forgets its start
_TIMES_IN_A_BATCH = 10  # correlation times, which leave a standard error about 5% too small
_FEWEST_BATCHES = 4
_MOST_BATCHES = 100  # of elasticities, whose errors are then known to 7%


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

    `elasticities` adds those of λs: `class_elasticity`, `kernel_elasticity`, and by parameter
    `elasticity` and `sensitivity`. A forced parameter is changed in every year, by one factor for
    its elasticity and by one amount for its sensitivity.

    Each has its standard error, as `<name>_se`, which allows for correlation between years. The
    other keywords are those of `simulate`. After Ctrl-C or SIGTERM, the `partial` of `Interrupted`
    has the rates over the years that were done.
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
            4 * 8.0 * years * size, f"Elasticities over {years:,} years need", "Ask for fewer."
        )

    growth = np.full(years, np.nan)
    shortest = math.ceil(_TIMES_IN_A_BATCH * _correlation_time(forcing))
    batch = _batch_length(years, shortest)
    variables: dict[str, Labelled] = {}
    coords = {}

    def so_far() -> xr.Dataset | None:
        known = growth[~np.isnan(growth)]
        if len(known) < _FEWEST:
            return None
        return _rates(model, request, known, step, _batch_length(len(known), shortest))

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
            values, parts = _values(cycles(years + _SETTLING - 1, -1, -1), history)
            batches = min(years // batch, _MOST_BATCHES)
            variables, coords = by_class(cycle, parts, batches), cycle.coords()
            if cycle.small:
                variables |= by_entry(cycle_in, request, history, values, batches)
                coords |= cycle.entry_coords()
            if derivatives := yearly_derivatives(model, request, history, values, done):
                lags = request.forced.keys() - {*forcing.series, *forcing.random}
                variables |= by_parameter(model, request, lags, derivatives, growth, batches)

    drift = weights @ np.abs(numbers / (weights @ numbers) - settled / (weights @ settled))
    if drift / years > max(_standard_error(growth, batch), 1e-5):
        warn(
            f"The population had not forgotten its start after {_SETTLING} years, which may matter "
            "more than the standard error. Use more years."
        )
    if batch < shortest:
        warn(
            "The standard errors may be too small, since the forcing stays correlated for much of "
            f"the run. Use {shortest * _FEWEST_BATCHES:,} years or more, with no trend."
        )
    cycle.check_mesh(numbers, weights)
    return _rates(model, request, growth, step, batch).assign(variables).assign_coords(coords)


def _rates(model: Model, request: Request, growth: Floats, step: float, batch: int) -> xr.Dataset:
    """From the logarithm of each year's `growth`."""
    rate, error = float(growth.mean()), _standard_error(growth, batch)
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
    """Each year's v(t + 1), scaled so that v(t + 1)·A(t) n(t) = 1, and its elasticities by class.

    The cycles begin after the last year, so that the values settle first.
    """
    values, parts = np.empty_like(history), np.empty_like(history)
    value = np.ones(history.shape[1])
    for year in reversed(range(len(history) + _SETTLING)):
        earlier = _next(next(backwards), value, backwards=True)
        if year < len(history):
            total = earlier @ history[year]
            values[year] = value / total
            parts[year] = earlier * history[year] / total
        value = earlier / earlier.sum()
    return values, parts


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


def _correlation_time(forcing: Forcing) -> float:
    """Roughly the years over which the forcing's autocorrelation falls by the factor e."""
    factors = [0.0]
    for draws in forcing.random.values():
        if isinstance(draws, Dependent):
            factors.extend(draws.eigenvalues())
    for series in forcing.series.values():
        if (series != series[0]).any():
            change = series - series.mean(axis=0)
            correlation = np.sum(change[1:] * change[:-1]) / np.sum(change**2)
            if correlation > 4 / math.sqrt(len(series)):  # too much for chance
                factors.append(correlation)
    return max(abs(factor / (1 - factor)) for factor in factors)


def _batch_length(years: int, shortest: int) -> int:
    return min(max(math.isqrt(years), shortest), years // _FEWEST_BATCHES)


def _standard_error(series: Floats, batch: int) -> float:
    """The standard error of the mean, by overlapping batch means of so many years."""
    count = len(series)
    sums = np.cumsum(np.append(0.0, series - series.mean()))
    means = (sums[batch:] - sums[:-batch]) / batch
    return math.sqrt(np.mean(means**2) * batch / (count - batch))
