"""The long-run growth of a linear model whose parameters vary by year.

With the yearly matrices A(t), ln λs is the mean of ln(w·n(t + 1) / w·n(t)), where n(t + 1) =
A(t) n(t). Any positive weights w give the same limit. Reproductive values give the least noise: a
large year class raises the plain total at once, only to lower its growth for years after.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.provenance import method_attributes, provenance
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.simulate import checked_run, require_model, require_no_event, whole_number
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
    require_model(model)
    require_no_event(model, "stochastic_growth_rate")
    years = whole_number("years", years, least=_FEWEST)
    request, forcing = checked_run(model, years, State(), method, None, 1, forcing, seed)
    request = forcing.imposed(model, request)
    if not request.forced:
        raise ParameterError("Nothing is forced, so the growth rate is that of cohorts.demography.")
    cycle_in = request.model_for(0, model)._life_cycles(request)
    cycle = cycle_in(0)

    with progress_bar(_SETTLING + years, "year", progress) as bar:
        # It settles in the series' last years, so that all can be counted and it ends as it began.
        numbers = value = np.ones(cycle.size)
        weights = np.full(cycle.size, 1e-9 / cycle.size)
        for year in range(-_SETTLING, 0):
            cycle = cycle_in(year % years)
            numbers = _shares(_next(cycle, numbers), year % years)
            value = _next(cycle, value, backwards=True) + weights  # which is thus never all 0
            value /= value.sum()
            weights += value / _SETTLING
            bar.update()
        settled, growth = numbers, np.empty(years)
        for year in range(years):
            cycle = cycle_in(year)
            before, after = numbers, _next(cycle, numbers)
            numbers = _shares(after, year)
            growth[year] = math.log((weights @ after) / (weights @ before))
            bar.update()

    rate, error = float(growth.mean()), _standard_error(growth)
    if weights @ np.abs(numbers - settled) / (weights @ numbers) / years > max(error, 1e-6):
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
        attrs=provenance(model) | method_attributes(request.method) | attributes,
    )


def _next(cycle: LifeCycle, vector: Floats, backwards: bool = False) -> Floats:
    return cycle.survive(vector, backwards) + cycle.reproduce(vector, backwards)


def _shares(numbers: Floats, year: int) -> Floats:
    if not numbers.any():
        raise ParameterError(f"Nobody outlives year {year}, so there is no long-run growth rate.")
    return np.asarray(numbers / numbers.sum())


def _standard_error(series: Floats) -> float:
    """Of its mean, from the scatter of the means of all stretches of √n years."""
    count = len(series)
    batch = math.isqrt(count)
    sums = np.cumsum(np.append(0.0, series - series.mean()))
    means = (sums[batch:] - sums[:-batch]) / batch
    return math.sqrt(np.mean(means**2) * batch / (count - batch))
