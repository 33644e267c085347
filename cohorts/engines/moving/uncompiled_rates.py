"""A kernel that calls a model's functions as plain Python, with one individual's numbers at a time.

The compiled cycle calls back into Python for each evaluation, so both ways share one stepper.
"""

import ctypes
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.compiler.kernels.switches import MANY_STEPS, Switches
from cohorts.compiler.kernels.system import AT_BIRTH_ROW, KERNEL, OBSERVE, Room
from cohorts.core.errors import ModelError
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.seasons import when
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_cycle import NO_STEP
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    PopulationArrays,
    cohort_in,
    moment_in,
    moment_of,
)
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import RESPOND, SWITCHES


class Uncompiled:
    """The `Rates` of a run that is being debugged."""

    # Without a trace nothing is known of the rates, so they may read the age.
    switches = Switches({kind: [] for kind in SWITCHES}, MANY_STEPS, [], reads_age=True)

    def __init__(
        self, model: CohortModel, newborn: Floats, table: Floats, lake: Floats, request: Request
    ) -> None:
        """The functions are tried on the start, to learn which outputs they have."""
        self.room = Room(work_rows=AT_BIRTH_ROW + len(spec(model).states))
        self._seasonal, year = tuple(request.seasonal), request.first_year
        self._biology = biology = PlainBiology(model, self._seasonal)
        self._error: BaseException | None = None
        self._stopped = False
        young = newborn.copy()
        young[NUMBER], young[BIRTH_YEAR] = 0.0, year
        seasonal = [model.parameters[x] for x in self._seasonal]
        clock = year, *seasonal, *[0.0] * len(biology.fleets)
        environment = lake[: len(spec(model).environment)]
        start = moment_of(np.hstack([table, young]), environment, year, clock=clock)
        first = np.unique(start.species, return_index=True)[1]
        with np.errstate(all="ignore"):
            seen = biology.at(
                start, lambda fish, lake: [equations.outputs(biology, fish[i], lake) for i in first]
            )
        self.outputs = equations.all_outputs(biology, seen)

    @property
    def reads_time(self) -> bool:
        return self._biology.reads_time

    def hold_for(self, model: CohortModel) -> bool:
        return True

    def constants(self, model: CohortModel) -> Floats:
        self._biology = PlainBiology(model, self._seasonal)
        return np.empty(0)

    @property
    def kernel(self) -> Any:
        return _calling_back

    def serve(self, p: PopulationArrays, cycle: Callable[[], int]) -> int:
        """Nothing can be raised through compiled code. So a user's error waits until it returns."""
        self._population, self._error, self._stopped = p, None, False
        token = _SERVING.set(self)
        try:
            with np.errstate(all="ignore"):
                status = cycle()
        finally:
            _SERVING.reset(token)
        if self._error and (self._stopped or status == NO_STEP):
            raise self._error
        return status

    def _called(self, task: int, day: float, y_at: int, out_at: int) -> None:
        p = self._population
        used = whole_blocks(len(p.lake)) + (1 + len(p.table) - FIRST_STATE) * p.system.size.row
        y = _array_at(y_at, used)
        further = (1 + p.plan.catch_rates) * p.system.size.row
        out = p.observed if task & OBSERVE else _array_at(out_at, used + further)
        try:
            if not self._stopped and (task & OBSERVE or not np.isnan(y).any()):
                return self._evaluate(task, day, y, out)
        except BaseException as error:
            # A trial step may overshoot, to the root of a negative number, say. Like NaN in
            # compiled code, that is a fault only if no shorter step avoids it.
            overshot = isinstance(error, ArithmeticError | ValueError) and not task & OBSERVE
            self._error, self._stopped = error, not overshot or isinstance(error, ModelError)
            error.add_note(f"{when(self._biology.model, int(p.plan.year), day)}.")
        out[:used] = np.nan

    def _evaluate(self, task: int, day: float, y: Floats, out: Floats) -> None:
        p, biology = self._population, self._biology
        row, first = p.system.size.row, whole_blocks(len(p.lake))
        moment = moment_in(p, y, day, len(spec(biology.model).environment))

        def work(everyone: list[Individual], lake: Lake) -> None:
            if task & OBSERVE:
                _lay_out([self._observed(fish, lake) for fish in everyone], row, out)
                return
            out[:first] = 0.0
            rates = equations.environment_rates(biology, lake)
            out[: len(rates)] = rates
            if task & RESPOND:
                births = out[len(rates) : len(p.lake)] = equations.birth_rates(biology, lake)
                columns = []
                for i, (fish, species) in enumerate(zip(everyone, moment.species, strict=True)):
                    cohort, born = cohort_in(p, y, i), births[int(species)]
                    own = equations.cohort_rates(biology, cohort, fish, lake, born)
                    columns.append(own + equations.catch_rates(biology, cohort, fish, lake))
                _lay_out(columns, row, out[first:])

        biology.at(moment, work)

    def _observed(self, fish: Individual, lake: Lake) -> list[float]:
        seen = equations.outputs(self._biology, fish, lake)
        if new := seen.keys() - self.outputs:
            name, part = new.pop()
            raise ModelError(f"{name} returns {part!r} only at times. Return it always, if as 0.")
        spawning = equations.spawning(self._biology, fish, lake)
        return spawning + [seen.get(name, 0.0) for name in self.outputs]


def _lay_out(columns: list[list[float]], row: int, out: Floats) -> None:
    """In rows, filled up to whole lanes with copies of the last cohort."""
    if columns:
        values = np.transpose(columns + columns[-1:] * (row - len(columns))).ravel()
        out[: len(values)] = values


_SERVING: ContextVar[Uncompiled] = ContextVar("serving")


def _array_at(address: int, length: int) -> Floats:
    return np.ctypeslib.as_array((ctypes.c_double * length).from_address(address))


@KERNEL  # type: ignore[untyped-decorator]
def _calling_back(task: int, day: float, y: int, out: int, _: int) -> None:
    _SERVING.get()._called(task, day, y, out)
