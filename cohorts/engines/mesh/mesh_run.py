"""A run on a mesh: by replaying a recorded year where that is possible, else in plain numpy.

Some replayed years are done in plain numpy as well: the first of each recording, the last, a few in
between, and those of each forced parameter's extremes. If one differs, the run begins again without
replay.
"""

import math
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError, SimulationError, failing_in
from cohorts.core.model import Model, spec
from cohorts.core.run import Request, Run, checked_in_full, current_cache
from cohorts.core.state import Floats, State
from cohorts.engines.mesh.catch import counted
from cohorts.engines.mesh.mesh_year import Year, check_years
from cohorts.engines.mesh.replayed_year import MOST, AnyYear, recorded
from cohorts.families.projection_model import IntegralProjectionModel

if TYPE_CHECKING:
    from cohorts.compiler.replay.machine import Replay

_TOLERANCE = 1e-9  # of a replayed year; low-rank interactions make it differ by some 1e-12


def on_mesh(model: IntegralProjectionModel, request: Request) -> MeshRun:
    return MeshRun(Year(model, request.method.parameters["classes"]), request)


class MeshRun(Run):
    def __init__(self, year: AnyYear, request: Request) -> None:
        require_no_season(request)
        super().__init__(year.model, request)
        self._year = year
        year.follow(request)
        numbers = year.starting_numbers(request.initial)
        self._first_step = year.step(numbers)  # bad vital rates are refused here, before any work
        observed = self._first_step[1]
        self._shapes = {"number": numbers.shape} | {k: np.shape(v) for k, v in observed.items()}
        *self._starts, width = accumulate(map(math.prod, self._shapes.values()), initial=0)
        memory.require(
            8 * 1.5 * (request.years + 2) * width,
            f"A result with {request.years + 1:,} times and {len(numbers):,} classes needs",
            "Ask for fewer years or classes, or run in parts with initial=.",
        )
        self._history = np.empty((request.years + 2, width))
        self._history[0, : len(numbers)] = numbers
        self._done = 0  # censuses whose rates are known; the last of them needs a step as well
        self._checks = {0}  # the rows that are still to be checked
        self._thorough = checked_in_full(year.model)
        if self._thorough:
            years = check_years(request) | request.years_to_check()
            self._checks |= {t - request.first_year for t in years}
        # A recording costs more than a year, but only with it is a run the same in any parts.
        is_brief = request.years == 1 and (cache := current_cache.get()) and not cache.exact
        is_fixed = year.recordable and not request.controlled  # by neither chance nor a rule
        self._replay = self._recorded() if is_fixed and not is_brief else None
        self._is_determined = bool(self._replay or (is_brief and is_fixed))
        self._work(years=1)

    @property
    def years_done(self) -> int:
        return self._done - 1

    def advance(self) -> None:
        if self._thorough:
            self._checks.add(self.pause)
        self._pace(self._work)

    def result(self) -> xr.Dataset:
        return self._year.labelled(self._request, self._variables())

    def retake_census(self) -> None:
        row, numbers = self.years_done, self._numbers()
        self._history[row, len(numbers) :], numbers[:] = self._plain_year(row)

    def series(self) -> dict[str, Floats]:
        return self.series_since(0)

    def series_since(self, done: int) -> dict[str, Floats]:
        time = self._request.first_year + np.arange(done, self._done, dtype=float)
        history, outputs = self._variables(done), spec(self._year.model).outputs
        totals = {name: x for name, x in history.items() if name in outputs and x.ndim == 1}
        return {"time": time, **totals, **self._year.series(history)}

    def _work(self, years: int) -> int:
        end = min(self._done + years, self.pause + 1)
        while (first := self._done) < end:
            last = min([end, *(year + 1 for year in self._checks if year >= first)])
            if spec(self._year.model).has_event:
                last = first + 1
                if first > 0:
                    self._turn_year(self._request.first_year + first)
            if self._replay:
                self._done = self._replay(self._history, first, last)
            if self._replay and self._done == first and (replay := self._recorded()):
                # An `if` went the other way, so the year was recorded again.
                self._replay, self._done = replay, replay(self._history, first, first + 1)
                self._checks.add(first)
            if self._done == first:
                self._history[first, len(self._numbers()) :], following = self._plain_year(first)
                self._done += 1
                self._numbers()[:] = following
            elif self._done - 1 in self._checks and not self._agrees(self._done - 1):
                self._replay, self._done = None, 0
            self._checks.discard(self._done - 1)
        return self._done

    def _numbers(self) -> Floats:
        return self._history[self._done, : self._shapes["number"][0]]

    def _census(self, year: int) -> State:
        require_countable(self._numbers(), year)
        return self._year.state_of(self._numbers())

    def _replace_census(self, state: State, model: Model, year: int) -> None:
        self._numbers()[:] = self._year.numbers_in(state)

    def _recorded(self) -> Replay | None:
        return recorded(self._year, self._numbers(), self._request.forced, self._done)

    def _plain_year(self, row: int) -> tuple[Floats, Floats]:
        """What is observed in the year of this row of the history, and the numbers that follow."""
        numbers, year = self._history[row, : len(self._numbers())], self._request.first_year + row
        require_countable(numbers, year)
        self._year.begin(year)
        with failing_in(year, ParameterError, ModelError):
            known = row == 0 and self._is_determined
            following, observed = self._first_step if known else self._year.step(numbers.copy())
        return np.concatenate([[], *observed.values()], axis=None), following

    def _agrees(self, row: int) -> bool:
        """Whether that year was replayed as plain numpy has it."""
        try:
            observed, following = self._plain_year(row)
        except SimulationError:
            return False
        plain = np.concatenate([following, observed])
        replayed = np.concatenate([self._numbers(), self._history[row, len(following) :]])
        return is_as_plain(replayed, plain, self._starts)

    def _variables(self, since: int = 0) -> dict[str, Floats]:
        """The history so far, by name."""
        rows = self._history[since : self._done]
        by_step = {
            name: rows[:, start : start + math.prod(shape)].reshape(len(rows), *shape)
            for (name, shape), start in zip(self._shapes.items(), self._starts, strict=True)
        }
        return counted(self._year.model, self._request, by_step)


def is_as_plain(replayed: Floats, plain: Floats, starts: list[int]) -> bool:
    """Each variable, from its start on, is judged on its own scale."""
    scales = np.maximum.reduceat(np.where(np.isfinite(replayed), abs(replayed), 0), starts)
    with np.errstate(all="ignore"):
        same = (plain == replayed) | np.isnan(plain) & np.isnan(replayed)
        errors = np.maximum.reduceat(np.where(same, 0, abs(plain - replayed)), starts)
    return bool((errors <= _TOLERANCE * scales).all())


def require_no_season(request: Request) -> None:
    if request.samples_per_year > 1 or request.rtol is not None:
        raise ParameterError(
            "This model has no season, so samples_per_year and rtol do not apply. "
            "Its accuracy is set by its method, as in cohorts.Mesh(classes=...)."
        )


def require_countable(numbers: Floats, year: int) -> None:
    if not numbers.sum() < MOST:
        raise SimulationError(
            f"In year {year} the population is too large to count. Run fewer years, or ask "
            "`demography` for its growth rate."
        )
