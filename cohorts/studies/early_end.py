"""Ending a run in the year in which it has settled."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, collected_warnings
from cohorts.core.model import Model, spec
from cohorts.core.results import BIRTH_DATES, labelled, redated, time_axis
from cohorts.core.run import Request, Run
from cohorts.studies.settling import Censuses, may_have_settled, next_look

SETTLED_YEAR = "settled_year"


@dataclass(frozen=True)
class LastYears:
    """What a sweep that keeps only the last years passes as `until_settled`, in place of True.

    The run goes on until that many years are free of the transient, and to the phase of its cycle
    that the last year asked for would have. It is then dated to end in that year, as all points do.
    """

    keep: int


class EarlyEnd:
    """Pauses a run in each year in which it may have settled, and looks at it."""

    def __init__(self, model: Model, request: Request, run: Run, wanted: bool | LastYears) -> None:
        self._model, self._request, self._run = model, request, run
        self._keep = wanted.keep if isinstance(wanted, LastYears) else 0
        self._due = next_look(0)
        self._settled: int | None = None
        self._period, self.end = 1, request.years

    def advance(self) -> None:
        run = self._run
        run.pause = self.end if self._settled else min(self._due, self.end)
        run.advance()
        if run.reads_time:
            raise ParameterError(
                f"until_settled does not apply, because {type(self._model).__name__} reads "
                "lake.time, which may change any later year. Leave it out."
            )
        if not self._settled and (years := run.years_done) == self._due:
            self._due = next_look(years)
            with collected_warnings():  # the result will give them
                period = self._settled_period(years)
            if period:
                self._settled, self._period = years, math.ceil(period)
                self.end = self._last_year(years)

    def _settled_period(self, years: int) -> float | None:
        run, samples = self._run, self._request.samples_per_year
        if (some := run.environment_history()) is not None and not may_have_settled(some, run.rtol):
            return None
        censuses = Censuses(run.series(), spec(self._model), samples, run.rtol, cache(run.result))
        period = censuses.settled_period(years)
        return period if period and censuses.keeps_its_label(years, self._model) else None

    def _last_year(self, settled: int) -> int:
        if not self._keep:
            return settled
        asked, least = self._request.years, settled + max(self._keep - settled // 4, 0)
        return min(least + (asked - least) % self._period, asked)

    def recorded(self, result: xr.Dataset) -> xr.Dataset:
        result = result.copy(deep=True)  # which frees the room for the years that were not run
        year = np.nan if self._settled is None else self._request.first_year + self._settled
        about = "year by which the run had settled; NaN if it had not"
        result[SETTLED_YEAR] = labelled((), float(year), result.time.attrs["units"], about)
        complete = self._run.years_done == self.end
        return self._postdated(result) if self._keep and complete else result

    def _postdated(self, result: xr.Dataset) -> xr.Dataset:
        """As if the cycle had gone on to the last year. What died out before it keeps its date."""
        request, skipped = self._request, self._request.years - self.end
        time = time_axis(request.first_year + skipped, self.end, request.samples_per_year)
        dates: dict[str, ArrayLike] = dict.fromkeys([*BIRTH_DATES, "calendar_year"], skipped)
        if "extinction_time" in result:
            recurs = result.extinction_time.values > result.time.values[-1] - self._period
            dates["extinction_time"] = skipped * recurs
        return redated(result, dates).assign_coords(time=time)
