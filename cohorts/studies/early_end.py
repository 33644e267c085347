"""Ending a run in the year in which it had settled, however far its engine has got by then."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.results import BIRTH_DATES, labelled, time_axis
from cohorts.core.run import Request, Run, as_part_of, current_sweep
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.engines.fishing import UNMET, shortfall_message
from cohorts.studies.settling import Censuses, may_have_settled, next_look

SETTLED_YEAR = "settled_year"


@dataclass(frozen=True)
class LastYears:
    """What a sweep that keeps only the last years passes as `until_settled`, in place of True.

    The run goes on until that many years are free of the transient, and to the phase of its cycle
    that the last year asked for would have. It is then dated to end in that year, as all points do.
    """

    keep: int


@runtime_checkable
class Pausing(Protocol):
    """A run that need not go too far, nor be labelled for every look."""

    rtol: float
    reads_time: bool

    def pause_at(self, years: int) -> None:
        """`advance` goes no further than this, until it is told a later year."""

    def glimpse(self) -> Floats:
        """[series, census]: the environment and the births so far."""


class EarlyEnd:
    """Stands between a study and the engine's run."""

    def __init__(self, model: Model, request: Request, run: Run, wanted: bool | LastYears) -> None:
        self._model, self._request, self._run = model, request, run
        self._pausing = run if isinstance(run, Pausing) else None
        self._keep = wanted.keep if isinstance(wanted, LastYears) else 0
        self._due = next_look(0)
        self._settled: int | None = None
        self._period, self._end = 1, request.years
        self._latest: tuple[int, xr.Dataset, list[str]] | None = None

    @property
    def is_over(self) -> bool:
        return self._run.years_done >= self._end

    def advance(self) -> None:
        if self._pausing:
            self._pausing.pause_at(self._end if self._settled else min(self._due, self._end))
        try:
            self._run.advance()
        except SimulationError:
            self._look()
            if not self.is_over:  # or else it failed in a year that a slower machine never begins
                raise
        self._look()

    def _look(self) -> None:
        """At each year that has fallen due."""
        censuses, pausing = None, self._pausing
        if pausing and pausing.reads_time:
            raise ParameterError(
                f"until_settled does not apply, because {type(self._model).__name__} reads "
                "lake.time, which may change any later year. Leave it out."
            )
        while not self._settled and (years := self._due) <= self._run.years_done:
            self._due = next_look(years)
            if pausing and not may_have_settled(pausing.glimpse()[:, : years + 1], pausing.rtol):
                continue
            censuses = censuses or Censuses(self._labelled()[0], self._request.samples_per_year)
            period = censuses.settled_period(years)
            if period and censuses.keeps_its_label(years, self._model):
                self._settled, self._period = years, math.ceil(period)
                self._end = self._last_year(years)

    def _labelled(self) -> tuple[xr.Dataset, list[str]]:
        """The engine's result, and its warnings, which are held back for the end."""
        if self._latest is None or self._latest[0] != self._run.years_done:
            with collected_warnings() as messages:
                self._latest = self._run.years_done, self._run.result(), messages
        return self._latest[1:]

    def _last_year(self, settled: int) -> int:
        if not self._keep:
            return settled
        asked, least = self._request.years, settled + max(self._keep - settled // 4, 0)
        return min(least + (asked - least) % self._period, asked)

    def result(self) -> xr.Dataset:
        """The engine's, cut back to the end."""
        result, messages = self._labelled()
        self._latest = None  # the caller adds to it
        if self.is_over and self._end < self._request.years:
            result = _cut_back(result, self._end * self._request.samples_per_year + 1)
            fell_short = any(x.startswith(UNMET) for x in messages)
            if "edge_loss" in result.attrs or "extinction_time" in result:
                # These tell of where the engine stopped, as do a mesh's warnings.
                last_turn = self._last_turn_again(result)
                with collected_warnings() as messages:
                    ending = last_turn.result()
                result = result.assign(ending.drop_dims("time").data_vars)
                result = result.assign_attrs(ending.attrs)
            if fell_short:  # the engine names years that it ran, which are not the result's
                messages = [x for x in messages if not x.startswith(UNMET)]
                messages.append(shortfall_message("some years"))
        for message in messages:
            warn(message)
        return result

    def _last_turn_again(self, result: xr.Dataset) -> Run:
        request, skipped = self._request, max(self._end - self._period, 0)
        request = replace(
            request,
            initial=result.isel(time=skipped * request.samples_per_year),
            first_year=request.first_year + skipped,
            years=self._end - skipped,
            forced={name: values[skipped:] for name, values in request.forced.items()},
        )
        sweep = current_sweep.get()  # this must not use up a point's turn to be checked
        with as_part_of(sweep and replace(sweep, runs=sweep.runs.copy())), collected_warnings():
            run = registry.begin_run(request.model_for(request.first_year, self._model), request)
            while run.years_done < request.years:
                run.advance()
        return run

    def recorded(self, result: xr.Dataset) -> xr.Dataset:
        year = np.nan if self._settled is None else self._request.first_year + self._settled
        about = "year by which the run had settled; NaN if it had not"
        result[SETTLED_YEAR] = labelled((), float(year), result.time.attrs["units"], about)
        return self._postdated(result) if self._keep and self.is_over else result

    def _postdated(self, result: xr.Dataset) -> xr.Dataset:
        """As if the cycle had gone on to the last year. What died out before it keeps its date."""
        request, skipped = self._request, self._request.years - self._end
        time = time_axis(request.first_year + skipped, self._end, request.samples_per_year)
        dates: dict[Any, Any] = dict.fromkeys([*BIRTH_DATES, "calendar_year"], skipped)
        if "extinction_time" in result:
            recurs = result.extinction_time.values > result.time.values[-1] - self._period
            dates["extinction_time"] = skipped * recurs
        moved = {
            name: variable.copy(data=variable.values + dates[name])
            for name, variable in result.variables.items()
            if name in dates
        }
        return result.assign(moved).assign_coords(time=time)


def _cut_back(result: xr.Dataset, times: int) -> xr.Dataset:
    """A copy, which frees the room that the engine took for all the years asked for."""
    kept = {"time": slice(times)}
    if "cohort" in result.dims:
        tables = [x for name, x in result.variables.items() if name in ("number", "catch_by_size")]
        filled = max(np.isfinite(x.values[:times]).sum(axis=-1).max() for x in tables)
        kept["cohort"] = slice(max(filled, 1))
    return result.isel(kept).copy(deep=True)
