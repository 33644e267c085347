"""Warns if a run's cohorts are too few, by what more of them would do to its answer.

`rtol` does not bound the error of gathering births, of splitting and merging cohorts, or of sharing
them over a mesh. So a few of the run's own years are run again from their census, twice as finely.
The error in a year is by how much the relative difference in a summary grows from one census to
the next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.errors import CohortsError, collected_warnings, joined, warn
from cohorts.core.model import Model, spec
from cohorts.core.run import Method, Request, Run, caching, checked_in_full, current_cache
from cohorts.core.seasons import season_word, time_unit
from cohorts.core.state import Floats

type Options = dict[str, float]

COARSE = "coarse cohorts"  # the topic of the warning

# Twice as fine shows a half to three quarters of the error, which is then 1.3 to 2% in a year.
_MOST_IN_A_YEAR = 0.01
_SMALL = 0.01  # of a summary's greatest value; a smaller one is judged as if it were that large
_MANY_BIRTHS = 0.1  # of the greatest
_MOST_YEARS = 10  # in one stretch
_USUAL_AGE = 2  # of parents, where it is not known

# Not the greatest length, nor the adults: either jumps by a whole cohort, which does not add up.
_SUMMARIES = (
    *("abundance", "young_of_year", "births", "recruits", "stage_number"),
    *("total_biomass", "mean_length", "catch_number", "catch_biomass"),
)


def warn_if_coarse(model: Model, request: Request, run: Run, result: xr.Dataset) -> None:
    """`result` is the finished run's own. A study checks a sample of runs, until one is coarse."""
    settings, cache = run.approximations(), current_cache.get()
    if not (settings and run.years_done):
        return
    if not ((cache and cache.coarse) or checked_in_full(model, "coarseness")):
        return
    with collected_warnings(), caching(None):  # the run itself has given its warnings
        errors = _Refinement(model, request, run, result).errors(settings)
    error = max(errors, key=lambda x: x.size, default=None)
    if error is None or error.size <= _MOST_IN_A_YEAR:
        return
    if cache:
        cache.coarse = True
    tried = joined([f"{name}={value:g}" for name, value in error.settings.items()])
    used = joined([f"{value:g}" for value in settings.values()])
    advice = joined([f"{'lower' if x == 'merge_width' else 'raise'} {x}" for x in settings])
    method, moment = type(request.method).__name__, f"time {error.time}"
    if not spec(model).yearly:
        moment = f"{error.time * model.parameters['season_length']:.6g} ({time_unit(model)})"
    warn(
        f"The result is coarse. With {tried} in place of {used}, {error.summary} changes by "
        f"{error.size:.1%} in one {season_word(model)}, at {moment}. In method=cohorts.{method}"
        f"(...), {advice}. numerical_error gives the error of the whole run.",
        topic=COARSE,
    )


class _Error(NamedTuple):
    """What other `settings` do to a summary in the year that ends at `time`."""

    size: float
    summary: str
    time: int
    settings: Options


class _Refinement:
    def __init__(self, model: Model, request: Request, run: Run, result: xr.Dataset) -> None:
        self._model, self._request, self._run = model, request, run
        self._result = result.isel(time=slice(None, None, request.samples_per_year))
        names = [x for x in (*_SUMMARIES, *spec(model).environment) if x in result.variables]
        self._summaries = {name: self._result.variables[name].values for name in names}

    def errors(self, settings: Options) -> list[_Error]:
        errors = []
        for first, years in self._stretches():
            for other in _other_settings(settings):
                try:
                    errors += self._errors_in(first, years, other)
                except CohortsError:
                    continue
                break
        return errors

    def _stretches(self) -> list[tuple[int, int]]:
        """The first census and the years of each: at the last many births, the start and the end.

        An error in the young reaches the births once they breed, and the numbers after that. The
        start and the end are left out of a run that is too short to bear their cost.
        """
        done = self._run.years_done
        births = np.nan_to_num(self._summaries["births"][1:]).reshape(done, -1)
        many = (births > _MANY_BIRTHS * births.max(axis=0)).any(axis=1)
        last = int(np.flatnonzero(many).max(initial=0))
        years = min(self._age_of_young_parents(last + 1) + 3, _MOST_YEARS, done)
        firsts = [last] + [0] * (done >= 3 * years) + [done] * (done >= 30 * years)
        return [(x, years) for x in dict.fromkeys(min(x, done - years) for x in firsts)]

    def _age_of_young_parents(self, census: int) -> int:
        """A quarter of the young have parents of this age or less. An IPM knows no ages."""
        if "birth_year" not in self._result.variables:
            return _USUAL_AGE
        variables = self._result.data_vars.variables
        now = {name: x.values[census] for name, x in variables.items() if "time" in x.dims}
        rates = (np.nan_to_num(now[x]) for x in ("fecundity", "birth_rate") if x in now)
        young, age = now["number"] * sum(rates), self._time(census) - now["birth_year"]
        if not (parents := young > 0).any():
            return _USUAL_AGE
        return int(np.quantile(age[parents], 0.25, method="inverted_cdf", weights=young[parents]))

    def _errors_in(self, first: int, years: int, settings: Options) -> list[_Error]:
        """The greatest of each summary."""
        method, errors = self._request.method, []
        roomy = method.replace(**settings, max_cohorts=4 * method.parameters["max_cohorts"])
        finer = self._again(first, years, roomy)
        own = {name: x[first : first + years + 1] for name, x in self._summaries.items()}
        if self._run.has_event:  # which is left out of both
            own = self._again(first, years, method)
        for name, whole in self._summaries.items():
            scale = np.fmax(abs(own[name]), _SMALL * np.fmax.reduce(abs(whole), axis=0))
            with np.errstate(all="ignore"):  # a summary may be 0 throughout, or NaN
                apart = np.nan_to_num(abs(finer[name] - own[name]) / scale, posinf=0)
            growth = np.diff(apart, axis=0).reshape(years, -1).max(axis=1)
            time = self._time(first + 1 + int(growth.argmax()))
            errors.append(_Error(growth.max(), name, time, settings))
        return errors

    def _again(self, first: int, years: int, method: Method) -> dict[str, Floats]:
        request = replace(
            self._request.from_census(self._result.isel(time=first)),
            years=years,
            samples_per_year=1,
            method=method,
            forced={name: x[first : first + years + 1] for name, x in self._request.forced.items()},
        )
        run = self._run.another(request.model_for(request.first_year, self._model), request)
        run.has_event = False  # an event may draw random numbers, or keep a log
        run.finish()
        return run.series()

    def _time(self, census: int) -> int:
        return self._request.first_year + census


def _other_settings(settings: Options) -> list[Options]:
    """Twice as fine. Since more nodes may lie outside a state's range, the next try has fewer."""
    most = {
        "cohorts_per_year": 10_000,
        "offspring_nodes": 100,
        "growth_nodes": 100,
        "classes": 20_000,
    }
    finer = {x: min(2 * n, most[x]) if x in most else n / 2 for x, n in settings.items()}
    fewer = finer | {x: n - 1 for x, n in settings.items() if x.endswith("_nodes")}
    return [x for x in (finer, fewer) if x != settings]
