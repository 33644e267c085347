"""Replicates of a cohort model: one run, which takes up each of them in turn.

The constants of all their years are evaluated as arrays, and so are their summaries. To the checks
against plain Python they are one long run.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from cohorts.core.draws import Draws
from cohorts.core.errors import CohortsError, failure_text
from cohorts.core.model import default_start, spec
from cohorts.core.replicates import SeparateReplicates, corner
from cohorts.core.run import Request, Start
from cohorts.core.state import Floats, State
from cohorts.engines.moving.catches import Catches
from cohorts.engines.moving.cohort_history import History
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.moving.forced_constants import with_forced_constants
from cohorts.families.cohort_model import CohortModel

_SECONDS, _BYTES = 0.3, 1e7  # that a batch should take at most


class Census(NamedTuple):
    table: Floats
    lake: Floats


class TakingTurns(CohortRun):
    """A run that can be put at any census of any replicate. `common` is their request."""

    def take_batch(self, draws: Draws, common: Request) -> None:
        self._draws, self._common = draws, common
        self.model_of = lru_cache(maxsize=8)(self._model_of)
        if len((p := self._population).forced):
            p = with_forced_constants(p, self._model, cast(Compiled, self.rates), draws.forced)
            p.forced[self._checking.new_extremes(draws.forced), -1] = 1
            self._population = p

    def take_decisions(self, done: int) -> None:
        """The controlled values have changed, at the census after `done` years and at the next."""
        self.model_of.cache_clear()
        if len((p := self._population).forced):
            draws, rates = self._draws.during(censuses := slice(done, done + 2)), self.rates
            rows = with_forced_constants(p, self._model, cast(Compiled, rates), draws.forced).forced
            decided = {name: draws.forced[name] for name in self._common.controlled}
            rows[self._checking.new_extremes(decided), -1] = 1
            table = p.forced.reshape(len(draws), -1, rows.shape[1])[:, censuses]
            rows = rows.reshape(table.shape)
            table[..., :-1], table[..., -1] = rows[..., :-1], np.fmax(table, rows)[..., -1]

    def _model_of(self, year: int, place: int) -> CohortModel:
        census = year - self._common.first_year
        return self._draws.allowed_model_at(self._first_model, place, census)

    def starts(self) -> list[Census | str]:
        """For each place its first census, or why it has none."""
        found: list[Census | str] = [""] * len(self._draws)
        for places, start in self._draws.starts(self._first_model, self._common):
            # Ages may be guessed from the newborn, which forcing may change.
            for alike in [places] if len(self._population.forced) else places[:, None]:
                census = start if isinstance(start, str) else self._start_at(alike[0], start)
                for place in alike.tolist():
                    found[place] = census
        return found

    def _start_at(self, place: int, start: Start) -> Census | str:
        self._request = replace(self._common, initial=start)
        adopted, self._model = self._model, self.model_of(self._common.first_year, place)
        try:
            return Census(*self._start())
        except CohortsError as error:
            return str(error)
        finally:
            self._model = adopted  # which is the one that the kernel was traced for

    def choose_years(self, done: int, pause: int) -> None:
        """The turns that follow go from the census after `done` years to that after `pause`."""
        first_year, self._done, self.pause = self._common.first_year + done, done, pause - done
        self._population.plan.first_year = first_year
        self._request = replace(
            self._common,
            first_year=first_year,
            model_in=lambda year: self.model_of(year, self._place),
        )

    def take_turn(self, place: int, census: Census) -> tuple[Census, list[Floats]]:
        """One replicate's census after those years, and what was recorded on the way."""
        p, first_year, self._place = self._population, self._request.first_year, place
        p.plan.first_forced = place * (self._common.years + 1) + self._done
        p.plan.last_year, p.catch[:, : self.pause + 1] = first_year + self.pause, np.nan
        self.rewind(*census)
        if not len(p.forced):
            self._adopt(self.model_of(first_year, place))
        self.finish()
        rows, lake, catches = self.records()
        records = [x.copy() for x in (rows, lake, *(catches or ())) if x is not None]
        return Census(self._table.copy(), self._population.lake.copy()), records

    def series_of(self, places: Sequence[int], records: list[list[Floats]]) -> dict[str, Floats]:
        """[time, place, ...] for those that have taken their turn."""
        rows, lake, *of_catches = map(_side_by_side, zip(*records, strict=True))
        catches = None
        if of_catches:
            landed, *quota, fished = of_catches
            catches = Catches(landed, quota[0] if quota else None, fished)
        years, request = slice(self._done, self._done + self.pause + 1), self._request
        reads_forced = spec(self._model).summaries or spec(self._model).fleets
        forced = self._draws.values(slice(None), years) if reads_forced else {}
        history = History(
            self._model,
            replace(
                request,
                initial=State() if self._done else request.initial,
                forced={name: x[places].swapaxes(0, 1) for name, x in forced.items()},
            ),
            self.rates.outputs,
            rows,
            lake,
            catches,
            lambda year, k: self.model_of(year, places[k]),
        )
        self._checking.warn_of_errors()
        history.warn_of_oddities(self._negative)
        return self.series_in(history)


def _side_by_side(records: Sequence[Floats]) -> Floats:
    """[row, time, place, ...]. The run has gained slots as it needed them, so the last has most."""
    rows, times, *slots = records[-1].shape
    joined = np.full((rows, times, len(records), *slots), np.nan)
    for place, own in enumerate(records):
        joined[:, :, place][tuple(map(slice, own.shape))] = own
    return joined


class CohortReplicates(SeparateReplicates[CohortModel, Census | str]):
    _kind_of_run, _run = TakingTurns, None

    def begin(self, draws: Draws) -> None:
        super().begin(draws)
        model, request = self.model, self.request
        if self._run is None:
            start = default_start(model) if draws.fresh else request.initial
            own = replace(request, initial=start, model_in=lambda _: model, forced=draws.values(0))
            self._run = self._kind_of_run(model, replace(own, controlled=()))
        self._run.take_batch(draws, request)
        self._censuses = self._run.starts()
        for place, census in enumerate(self._censuses):
            if isinstance(census, str):
                self.failures[place] = f"At the start: {census}"
        self._has_begun = self._retakes = False

    def advance(self, pause: int) -> None:
        assert self._run
        run, began, places, records = self._run, time.perf_counter(), [], []
        run.choose_years(self.years_done, pause)
        for place, census in enumerate(self._censuses):
            if place in self.failures or isinstance(census, str):
                continue
            try:
                self._censuses[place], recorded = run.take_turn(place, census)
            except Exception as error:
                self.failures[place] = failure_text(error)
            else:
                places.append(place)
                records.append(recorded)
        if places:
            series, step = run.series_of(places, records), self.request.samples_per_year
            known = int(self._has_begun)  # the first census, which the last turn has recorded
            times = slice(self.years_done * step + known, pause * step + 1)
            for name in self.shapes:
                self._keep(name, places, times, series[name][known:].swapaxes(0, 1))
                if self._retakes:  # this turn knows nothing of the last year's catch
                    again, first = series[name][0], (places, self.years_done * step)
                    values = self._series[name][:, :, *corner(again.shape[1:])]
                    is_unknown = np.isnan(again) & (name not in spec(self.model).summaries)
                    values[first] = np.where(is_unknown, values[first], again)
        if places and pause > self.years_done:
            share = (pause - self.years_done) / self.request.years
            seconds = (time.perf_counter() - began) / len(self.draws) / share
            room = _BYTES / sum(x.nbytes for x in records[-1])
            self.at_once = max(int(min(_SECONDS / seconds, room)), 1)
        self.years_done, self._has_begun, self._retakes = pause, True, False

    def retake_census(self) -> None:
        assert self._run
        self._run.take_decisions(self.years_done)
        self._retakes = True
