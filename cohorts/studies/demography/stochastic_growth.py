"""The long-run growth of a linear model whose parameters vary by year.

With the yearly matrices A(t), ln λs is the mean of ln(w·n(t + 1) / w·n(t)), where n(t + 1) =
A(t) n(t). Any positive weights w give the same limit. Reproductive values give the least noise: a
large year class raises the plain total at once, only to lower its growth for years after.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.studies.requests import checked_run, require_no_event, whole_number
from cohorts.studies.watching import progress_bar

_FEWEST = 16  # years, for a standard error
_SETTLING = 100  # years in which the population forgets its start


def stochastic_growth_rate(
    model: Model,
    years: int,
    *,
    forcing: Any,
    method: Method | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """A linear model's `population_growth_rate` λs and `intrinsic_rate` ln λs, over forced years.

    Each has its standard error, as `<name>_se`, which allows for correlation between years that
    are well under √years apart. The keywords are those of `simulate`.
    """
    require_no_event(model, "stochastic_growth_rate")
    years = whole_number("years", years, least=_FEWEST)
    request, forcing = checked_run(model, years, State(), method, None, 1, forcing, seed)
    request = forcing.imposed(model, request, circular=True)
    if not request.forced:
        raise ParameterError("Nothing is forced, so the growth rate is that of cohorts.demography.")
    cycle_in = registry.life_cycles(request.model_for(0, model), request)

    with progress_bar(_SETTLING + years, "year", progress) as bar:

        def cycles(first: int, last: int) -> Iterator[LifeCycle]:
            for year in range(first, last):
                yield cycle_in(year % years)
                bar.update()

        # It settles in the series' last years, so that all can be counted and it ends as it began.
        settled, weights = _settled(cycles(-_SETTLING, 0), cycle_in(0).size)
        numbers, growth = settled, np.empty(years)
        for year, cycle in enumerate(cycles(0, years)):
            following = _next(cycle, numbers)
            growth[year] = math.log((weights @ following) / (weights @ numbers))
            numbers = following / following.sum()

    rate, error = float(growth.mean()), _standard_error(growth)
    drift = weights @ np.abs(numbers / (weights @ numbers) - settled / (weights @ settled))
    if drift / years > max(error, 1e-5):
        warn(
            f"The population had not forgotten its start after {_SETTLING} years, which may matter "
            "more than the standard error. Use more years."
        )
    cycle.check_mesh(numbers, weights)
    found = {
        "population_growth_rate": (math.exp(rate), "", "long-run factor of growth in a year, λs"),
        "population_growth_rate_se": (math.exp(rate) * error, "", "standard error of λs"),
        "intrinsic_rate": (rate, "1/year", "ln λs"),
        "intrinsic_rate_se": (error, "1/year", "standard error of ln λs"),
    }
    attributes = {"layout": "stochastic_growth", "forced": " ".join(request.forced), "years": years}
    attributes |= {} if request.seed is None else {"seed": request.seed}
    return xr.Dataset(
        {name: labelled((), *facts) for name, facts in found.items()},
        attrs=provenance(model, request.method) | attributes,
    )


def _settled(cycles: Iterator[LifeCycle], size: int) -> tuple[Floats, Floats]:
    """The population after these years, and reproductive values that are typical of them."""
    numbers = value = weights = np.full(size, 1 / size)
    for cycle in cycles:
        numbers, value = _next(cycle, numbers), _next(cycle, value + 1e-12, backwards=True)
        numbers, value = numbers / numbers.sum(), value / value.sum()
        weights = 0.9 * weights + 0.1 * value  # the last few years, and never quite 0
    return numbers, weights


def _next(cycle: LifeCycle, vector: Floats, backwards: bool = False) -> Floats:
    following = cycle.survive(vector, backwards) + cycle.reproduce(vector, backwards)
    if not following.any():
        raise ParameterError("In one of the years everyone dies, so there is no long-run growth.")
    return following


def _standard_error(series: Floats) -> float:
    """Of its mean, from the scatter of the means of all stretches of √n years."""
    count = len(series)
    batch = math.isqrt(count)
    sums = np.cumsum(np.append(0.0, series - series.mean()))
    means = (sums[batch:] - sums[:-batch]) / batch
    return math.sqrt(np.mean(means**2) * batch / (count - batch))
