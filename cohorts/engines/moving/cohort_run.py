"""A run of moving cohorts: gives the compiled cycle its arrays, and does what it waits for."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from cohorts.compiler.cache import entry_point
from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.machine_code import running_sums_for
from cohorts.compiler.kernels.switches import MANY_STEPS
from cohorts.compiler.kernels.system import SIZE, new_system
from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError, SimulationError
from cohorts.core.run import Pace, Request
from cohorts.core.state import Floats
from cohorts.engines.moving import cohort_cycle, cohort_start, failures
from cohorts.engines.moving.checking import NEVER, Checking
from cohorts.engines.moving.cohort_history import History
from cohorts.engines.moving.cohort_result import labelled_history
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    FECUNDITY,
    NUMBER,
    PLAN,
    SPECIES,
    Population,
    born_in_a_year,
)
from cohorts.engines.moving.compiled_rates import Compiled, Rates, compiled_for
from cohorts.engines.moving.fishery import Fishery
from cohorts.engines.moving.newborn import newborn_table
from cohorts.engines.moving.uncompiled_rates import Uncompiled
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.compiling import new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import cycle_signature, new_stepper

# Keeps perch's summaries within 1e-4 for ten years, with a margin of about three.
DEFAULT_RTOL = 3e-7
_UNCOMPILED_RTOL = 1e-7  # since no kink is located then

_COPIES = 2  # of the history, at most, while it is enlarged or labelled


class CohortRun:
    def __init__(self, model: CohortModel, request: Request) -> None:
        if not model._states:
            raise ModelError(
                f"{type(model).__name__} has no individual state. Declare one in its class, such "
                'as length = cohorts.individual_state(unit="mm").'
            )
        self._model, self._request = model, request
        self._method = cast(MovingCohorts, request.method)  # Individuals has all that is used here
        self.rtol = request.rtol or (DEFAULT_RTOL if self._method.compiled else _UNCOMPILED_RTOL)
        newborn = newborn_table(model, self._method.offspring_nodes)
        table, lake = self._start()
        self.rates: Rates = (
            compiled_for(model)
            if self._method.compiled
            else Uncompiled(model, newborn, table, lake, request.first_year)
        )
        self._checking = Checking(model, request)
        self._negative: dict[str, tuple[float, float]] = {}
        self._fishery = Fishery(model, request) if model._fished else None

        plan = new_record(PLAN)
        plan.steps_to_check, plan.least_rate = NEVER, -1e-9
        plan.year, plan.last_year = request.first_year, request.first_year + request.years
        plan.samples_per_year, plan.at_census = request.samples_per_year, True
        plan.continuous, plan.intervals = model._continuous, self._intervals()
        plan.random, plan.fished = self._method._random, model._fished
        plan.season_length, plan.extinction_density = model.season_length, self._rarest()
        plan.steered = model._has_event or request.model_in is not None
        size = new_record(SIZE)
        size.count = table.shape[1]
        quantities = model._environment | model._states
        self._population = Population(
            plan,
            new_system(size, self.rates.constants(model), 0, self.rates.room),
            table,
            lake,
            newborn,
            negligible=np.array([quantity.negligible for quantity in quantities.values()]),
            observed=np.empty(0),
            checked=np.ones(1),
            cohort_history=np.empty((len(table) + len(self.rates.outputs), 0, 0)),
            lake_history=np.empty((len(lake), 0)),
        )
        self._install_kernel()
        self._pace = Pace()

    @property
    def years_done(self) -> int:
        return max(int(self._population.plan.samples) - 1, 0) // self._request.samples_per_year

    def advance(self) -> None:
        status = self._pace(self._work)
        try:
            if status == cohort_cycle.TABLE_FULL and (problem := self._make_room()):
                raise ParameterError(problem)
            if status in (
                cohort_cycle.HARVEST_DUE,
                cohort_cycle.DEATHS_DUE,
                cohort_cycle.YEAR_OVER,
            ):
                self._attend_to(status)
        except ParameterError as error:
            raise SimulationError(f"In year {self._population.plan.year}: {error}") from None
        if status in (cohort_cycle.NO_STEP, cohort_cycle.BAD_SPAWNING):
            model, p, s = self._model, self._population, self._stepper
            where = failures.explain(status, model, self._method, p, s)
            raise SimulationError(f"{where} {self._checking.why_it_failed(model, p, s)}".strip())

    def pause_at(self, years: int) -> None:
        """`advance` goes no further than this, until it is told a later year."""
        plan = self._population.plan
        if self.years_done == plan.last_year - self._request.first_year < years:
            plan.samples -= 1  # the cycle records that census again as it goes on
        plan.last_year = self._request.first_year + years

    def glimpse(self) -> Floats:
        """[series, census]: the environment and the births so far."""
        p = self._population
        return p.lake_history[:, : p.plan.samples : self._request.samples_per_year]

    def finish(self) -> None:
        while self.years_done < self._request.years:
            self.advance()

    def result(self) -> xr.Dataset:
        result = labelled_history(self._history())
        return result.assign_attrs(rtol=self.rtol, longest_step=float(self._stepper.now.longest))

    def series(self) -> dict[str, Floats]:
        return self._history().series()

    def _history(self) -> History:
        p = self._population
        if p.plan.samples == 0:  # stopped before the first census
            self._work(1)
        self._checking.warn_of_errors()
        samples = self.years_done * self._request.samples_per_year + 1
        return History(
            self._model,
            self._request,
            self.rates.outputs,
            p.cohort_history[:, :samples],
            p.lake_history[:, :samples],
            self._fishery.catch[:, : self.years_done + 1] if self._fishery else None,
            self._negative,
        )

    @property
    def census(self) -> tuple[Floats, Floats]:
        """The table and the environment, while the run stands at a census."""
        p, table = self._population, self._table
        environment = p.lake[: len(self._model._environment)].copy()
        return table[:, table[NUMBER] >= p.plan.extinction_density], environment

    def samples(self) -> list[tuple[Floats, Floats]]:
        """The table and the environment at each time recorded."""
        p = self._population
        tables = p.cohort_history[: len(p.table)].transpose(1, 0, 2)
        lakes = p.lake_history[: len(self._model._environment)].T
        return [(t[:, np.isfinite(t[NUMBER])], e) for t, e in zip(tables, lakes, strict=True)]

    def rewind(self, table: Floats, environment: Floats) -> None:
        """Begin again from another census, without reading the model afresh."""
        plan = self._population.plan
        plan.year, plan.at_census, plan.samples = self._request.first_year, True, 0
        self._put(table, environment)

    def observe(self, table: Floats, environment: Floats, day: float) -> dict[Output, Floats]:
        """Each output of these cohorts at one moment. It leaves the run in need of a `rewind`."""
        self.rewind(table, environment)
        self._population.plan.day = day
        self._work(1)
        self._population.plan.day = 0.0
        return self._seen(0, table.shape[1])

    @property
    def _table(self) -> Floats:
        return self._population.table[:, : self._population.system.size.count]

    def _seen(self, sample: int, count: int) -> dict[Output, Floats]:
        p = self._population
        rows = p.cohort_history[len(p.table) :, sample, :count].copy()
        return dict(zip(self.rates.outputs, rows, strict=True))

    def _work(self, budget: int) -> int:
        p, s = self._population, self._stepper
        while True:
            status = self.rates.serve(p, partial(self._cycle, p, s, budget))
            if status == cohort_cycle.CHECK_DUE:
                self._checking.check(self._model, p, s)
            elif status == cohort_cycle.NEGATIVE_RATE:
                self._negative = failures.negative_rates(self.rates.outputs, p, s)
                p.plan.least_rate = -np.inf
            else:
                return status

    def _attend_to(self, due: int) -> None:
        p, table, request = self._population, self._table, self._request
        year = int(p.plan.year)
        if due == cohort_cycle.HARVEST_DUE and self._fishery:
            seen = self._seen(p.plan.samples - 1, table.shape[1])
            self._fishery.take(self._model, year, table, seen, self._surviving)
        if due == cohort_cycle.YEAR_OVER and self._model._has_event:
            self._event(year)
        if due == cohort_cycle.YEAR_OVER and request.model_in:
            model = cast(CohortModel, request.model_in(year))
            if model is not self._model and not self.rates.hold_for(model):
                self._trace_again(model)
            self._checking.new_year(p)
            self._adopt(model, newborn_table(model, self._method.offspring_nodes))

    def _event(self, year: int) -> None:
        model, (before, environment) = self._model, self.census
        table, environment = model._after_event(
            cohort_start.as_state(model, before, environment, year),
            year - 1,
            partial(cohort_start.from_state, model, year=year),
        )
        table = cohort_start.oldest_first(table)
        spawned = {_identity(cohort): cohort[FECUNDITY] for cohort in before.T}
        table[FECUNDITY] = [spawned.get(_identity(cohort), np.nan) for cohort in table.T]
        self._put(table, environment)

    def _trace_again(self, model: CohortModel) -> None:
        """A forced value was needed as an actual number, and so is written into the equations."""
        outputs, self.rates = self.rates.outputs, Compiled(model)
        if self.rates.outputs != outputs:
            raise ParameterError(
                "The forcing changes the parts of an output. Return them all always, if as 0."
            )
        self._install_kernel()

    def _install_kernel(self) -> None:
        p, switches = self._population, self.rates.switches
        p.plan.ageing = self._model._continuous and switches.reads_age
        if isinstance(self.rates, Compiled):
            self._population = p.replace(checked=self._checking.begin(p, self.rates))
        if problem := self._make_room():
            raise ParameterError(problem)
        signature = cycle_signature(self._population, self._stepper)
        cycle: Any = entry_point(cohort_cycle.advance, signature, "the cohort engine")
        self._cycle = partial(cycle, ctypes.cast(self.rates.kernel, ctypes.c_void_p).value)

    def _adopt(self, model: CohortModel, newborn: Floats) -> None:
        """Go on with the parameters of this model."""
        p, self._model = self._population, model
        p.plan.season_length, p.plan.extinction_density = model.season_length, self._rarest()
        system = p.system.replace(constants=self.rates.constants(model))
        self._population = p.replace(system=system, newborn=newborn)
        self._limit_steps()

    def _limit_steps(self) -> None:
        now, season = self._stepper.now, self._model.season_length
        fewest = self.rates.switches.fewest_steps(self._model.parameters)
        now.longest = self._method.longest_step or season / fewest
        now.finest = min(now.longest, season / MANY_STEPS) / 8

    def _put(self, table: Floats, environment: Floats) -> None:
        size, count = self._population.system.size, table.shape[1]
        size.count, size.open = count, 0
        crowded = count + born_in_a_year(self._population) > self._population.table.shape[1]
        if crowded and (problem := self._make_room()):
            raise SimulationError(problem)
        self._population.table[:, :count] = table
        self._population.lake[: len(environment)] = environment

    # What a run of whole individuals does otherwise.

    def _start(self) -> tuple[Floats, Floats]:
        return cohort_start.starting_point(self._model, self._request, self._rarest())

    def _rarest(self) -> float:
        return self._model.extinction_density

    def _intervals(self) -> int:
        return self._method.cohorts_per_year if self._model._continuous else 1

    def _surviving(self, numbers: Floats, survival: Floats) -> Floats:
        return numbers * survival

    def _make_room(self) -> str | None:
        """Enlarge every array that has a place for each cohort, or say why not."""
        p, request, most = self._population, self._request, self._method.max_cohorts
        count, born = int(p.system.size.count), born_in_a_year(p)
        if max(count, born - 1) > most:
            return failures.too_many_cohorts(self._model, self._method)
        spare = max(count // 4, 8)
        slots = max(min(whole_blocks(count + born + spare), most + born), p.table.shape[1])
        samples = request.years * request.samples_per_year + 1
        variables = len(p.cohort_history)
        if shortage := memory.shortage(8 * _COPIES * samples * (variables * slots + 10)):
            return (
                f"A result with {samples:,} times and {slots} cohorts needs {shortage}. Ask for "
                "fewer years or samples_per_year, or run in parts with initial=."
            )
        row = whole_blocks(slots)
        p.system.size.running_sums = running_sums_for(slots, self.rates.room)
        self._population = p.replace(
            system=new_system(p.system.size, p.system.constants, row, self.rates.room),
            table=_enlarged(p.table, (len(p.table), slots)),
            observed=np.zeros(variables * row),
            cohort_history=_enlarged(
                p.cohort_history[:, : p.plan.samples], (variables, samples, slots)
            ),
            lake_history=_enlarged(p.lake_history, (len(p.lake), samples)),
        )
        self._renew_stepper(row)
        return None

    def _renew_stepper(self, row: int) -> None:
        """With room for rows of this length, and for the switches of the present kernel."""
        model, switches = self._model, self.rates.switches
        rows = 2 + len(model._states) + len(switches.all)
        capacity, fast = (
            whole_blocks(len(self._population.lake)) + rows * row,
            len(model._environment),
        )
        self._stepper = new_stepper(capacity, self.rtol, self._method.max_steps, fast)
        for kind, found in switches.kinds.items():
            self._stepper.now[kind] = len(found)
        self._stepper.now.holds = bool(switches.held)
        self._limit_steps()


def _identity(cohort: Floats) -> tuple[float, ...]:
    return round(cohort[BIRTH_YEAR], 6), *cohort[SPECIES:]


def _enlarged(array: Floats, shape: tuple[int, ...]) -> Floats:
    larger = np.full(shape, np.nan)
    larger[tuple(slice(length) for length in array.shape)] = array
    return larger
