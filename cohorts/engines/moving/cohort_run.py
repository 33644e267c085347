"""A run of moving cohorts: sets the compiled cycle going, and does what it waits for."""

import ctypes
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from cohorts.compiler.cache import entry_point
from cohorts.core.errors import ModelError, ParameterError, SimulationError, failing_in
from cohorts.core.model import spec
from cohorts.core.run import Request, Run
from cohorts.core.state import Floats, State
from cohorts.core.timetable import Day, has_clutches, timetable
from cohorts.engines.events import without_side_effects
from cohorts.engines.moving import cohort_cycle, cohort_start, failures, fishery, within_season
from cohorts.engines.moving.breeding import Breeding
from cohorts.engines.moving.catches import Catches
from cohorts.engines.moving.checking import NEVER, Checking
from cohorts.engines.moving.cohort_arrays import (
    LEAST_RATE,
    in_season,
    new_plan,
    new_population,
    stepper_for,
    with_room,
)
from cohorts.engines.moving.cohort_history import History, require_sound_summaries
from cohorts.engines.moving.cohort_result import labelled_history
from cohorts.engines.moving.cohort_start import Origin
from cohorts.engines.moving.cohort_table import NUMBER, born_in_a_year, recorded_outputs, samples_in
from cohorts.engines.moving.compiled_rates import (
    Compiled,
    Rates,
    compiled_for,
    require_seasonal_rates,
)
from cohorts.engines.moving.forced_constants import forces_only_constants, with_forced_constants
from cohorts.engines.moving.quotas import begin_quotas, show_mean_mortality, solve_quotas
from cohorts.engines.moving.uncompiled_rates import Uncompiled
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.runge_kutta import Stepper, cycle_signature

# Over ten years perch's summaries err by 4e-6 at the median, and by 5e-4 on one setting in twenty.
# A tenth of it costs a third more time. docs/numerics.md has the measurements.
DEFAULT_RTOL = 3e-7
_UNCOMPILED_RTOL = 1e-7  # since no kink is located then


class CohortRun(Run[CohortModel]):
    rtol: float
    _stepper: Stepper
    _watches_days = False  # whether `_turn_day` is called also on days without an event
    _breeding_kind: type[Breeding] = Breeding

    def __init__(self, model: CohortModel, request: Request, rates: Compiled | None = None) -> None:
        if isinstance(model, CohortModel) and not spec(model).growing_states:
            raise ModelError(
                f"{type(model).__name__} has no individual state that is a number. Declare one, "
                'such as length = cohorts.individual_state(unit="mm").'
            )
        super().__init__(model, request)
        self._model = model
        self._method = cast(MovingCohorts, request.method)  # Individuals has all that is used here
        self.rtol = request.rtol or (DEFAULT_RTOL if self._method.compiled else _UNCOMPILED_RTOL)
        self.breeding, (table, lake) = self._breeding_kind(model, request), self._start()
        newborn, young_a_time = self.breeding.young(model, table)
        self._origin = Origin(request.initial, self._rarest(), newborn.tobytes(), table, lake)
        self.rates: Rates = (
            rates or compiled_for(model, tuple(request.seasonal))
            if self._method.compiled
            else Uncompiled(model, newborn, table, lake, request)
        )
        require_seasonal_rates(self.rates, model, request)
        self._checking = Checking(model, request)
        self._negative: dict[str, tuple[float, float]] = {}
        self._quota = fishery.quota_record(model, request.years)
        plan = new_plan(model, request, self.breeding, self._intervals())
        plan.extinction_density, plan.young_a_time = self._rarest(), young_a_time
        self._population = new_population(model, self.rates, plan, (table, lake.copy()), newborn)
        self._slots = fishery.CatchSlots()
        self._set_agenda()
        self._install_kernel()
        self._set_forcing()
        require_sound_summaries(model, table, lake, request.first_year)

    def restart(self, model: CohortModel, request: Request) -> bool:
        alike = self._method.compiled and not (self._method._random or request.seasonal)
        if not (alike and compiled_for(model) is self.rates):
            return False
        self._first_model, self._request, self._negative = model, request, {}
        self._take_parameters(model)
        p, origin = self._population, self._origin
        decisive = self._rarest(), p.newborn.tobytes()  # by which a start may be given its ages
        if origin.initial is not request.initial or origin[1:3] != decisive:
            self._origin = origin = Origin(request.initial, *decisive, *self._start())
        p.cohort_history[:] = p.lake_history[:] = p.catch[:] = np.nan
        self._checking = Checking(model, request)
        self._checking.begin(p, self.rates)
        p.plan.least_rate = LEAST_RATE
        self._set_forcing()
        self.rewind(origin.table, origin.lake)
        return True

    @property
    def reads_time(self) -> bool:
        return self.rates.reads_time or self.breeding.reads_time

    @property
    def years_done(self) -> int:
        return max(int(self._population.plan.samples) - 1, 0) // self._request.samples_per_year

    def advance(self) -> None:
        plan = self._population.plan
        if self.years_done == plan.last_year - self._request.first_year < self.pause:
            plan.samples -= 1  # the cycle records the census of a pause again as it goes on
        plan.last_year = self._request.first_year + self.pause
        status = self._pace(self._work)
        with failing_in(plan.year, ParameterError):
            if status == cohort_cycle.TABLE_FULL:
                self._make_room()
            if status >= cohort_cycle.HARVEST_DUE:
                self._attend_to(status)
        self._require_progress(status)

    def _require_progress(self, status: int) -> None:
        if status in (cohort_cycle.NO_STEP, cohort_cycle.BAD_SPAWNING):
            model, p, s = self._model, self._population, self._stepper
            where = failures.explain(status, model, self._method, p, s)
            raise SimulationError(f"{where} {self._checking.why_it_failed(model, p, s)}".strip())

    def environment_history(self) -> Floats:
        p = self._population
        return p.lake_history[:, : p.plan.samples : self._request.samples_per_year]

    def approximations(self) -> dict[str, float]:
        if self._method._random:  # chance hides their effect
            return {}
        used = {
            "cohorts_per_year": spec(self._model).continuous_births,
            "offspring_nodes": self.breeding.fills_its_nodes,
            "merge_width": self.breeding.merge_width,
        }
        return {name: self._method.parameters[name] for name in used if used[name]}

    def another(self, model: CohortModel, request: Request) -> CohortRun:
        rates = self.rates
        if not (isinstance(rates, Compiled) and rates.hold_for(model)):
            return CohortRun(model, request)
        run = CohortRun(model, request, rates)
        run._population.plan.steps_to_check, run._population.plan.checks_left = NEVER, 0
        return run

    def result(self) -> xr.Dataset:
        history = self._history()
        self._checking.warn_of_errors()
        history.warn_of_oddities(self._negative)
        result = labelled_history(history)
        if self.breeding.merge_width:
            result.attrs["merge_width"] = self.breeding.merge_width
        return result.assign_attrs(rtol=self.rtol, longest_step=float(self._stepper.now.longest))

    def series(self) -> dict[str, Floats]:
        return self.series_since(0)

    def series_since(self, done: int) -> dict[str, Floats]:
        return self.series_in(self._history(done))

    def retake_census(self) -> None:
        self._adopt(self._request.model_for(int(self._population.plan.year), self._model))
        samples = int(self._population.plan.samples)
        self._population.plan.samples -= 1
        while self._population.plan.samples < samples:
            self.advance()

    def series_in(self, history: History) -> dict[str, Floats]:
        return history.series()

    def _history(self, since: int = 0) -> History:
        request = self._request.since(since)
        return History(self._model, request, self.rates.outputs, *self.records(since))

    def records(self, since: int = 0) -> tuple[Floats, Floats, Catches | None]:
        """Of the cohorts, the lake and the catch, for the complete years."""
        p = self._population
        if p.plan.samples == 0:  # stopped before the first census
            p.plan.last_year = p.plan.first_year
            self._work(1)
        step, done = self._request.samples_per_year, self.years_done
        samples = slice(since * step, done * step + 1)
        catches = self._slots.catches(p, since, done, self._quota)
        return p.cohort_history[:, samples], p.lake_history[:, samples], catches

    @property
    def census(self) -> tuple[Floats, Floats]:
        """The table and the environment, while the run stands at a census."""
        p, table = self._population, self._table
        environment = p.lake[: len(spec(self._model).environment)].copy()
        return table[:, table[NUMBER] >= p.plan.extinction_density], environment

    @property
    def newborn(self) -> Floats:
        return self._population.newborn

    def samples(self) -> list[tuple[Floats, Floats]]:
        """The table and the environment at each time recorded."""
        return samples_in(self._population, len(spec(self._model).environment))

    def rewind(self, table: Floats, environment: Floats) -> None:
        """Begin again from another census, without reading the model afresh."""
        plan = self._population.plan
        plan.year, plan.at_census, plan.samples = self._request.first_year, True, 0
        plan.answered, self._slots = False, fishery.CatchSlots()
        self._put(table, environment)

    @property
    def _table(self) -> Floats:
        return self._population.table[:, : self._population.system.size.count]

    def _serve(self, budget: int) -> int:
        cycle = partial(self._cycle, self._population, self._stepper, budget)
        return self.rates.serve(self._population, cycle)

    def _work(self, budget: int) -> int:
        p, s = self._population, self._stepper
        while True:
            status = self._serve(budget)
            if len(p.forced) and status != cohort_cycle.PAUSED:
                self._model = self._request.model_for(int(p.plan.year), self._model)
            if status == cohort_cycle.CHECK_DUE:
                self._checking.check(self._model, p, s)
            elif status == cohort_cycle.NEGATIVE_RATE:
                self._negative = failures.negative_rates(self.rates.outputs, p, s)
                p.plan.least_rate = -np.inf
            else:
                return status

    def _attend_to(self, due: int) -> None:
        p, model = self._population, self._model
        if due == cohort_cycle.HARVEST_DUE and p.plan.catch_rates:
            self._solve_quotas()
        elif due == cohort_cycle.HARVEST_DUE:
            seen = recorded_outputs(p, self.rates.outputs)
            fishery.take_pulse(model, p, seen, self._share_of, self._quota)
        if due == cohort_cycle.BIRTHS_DUE:
            young = self.breeding.births_due(model, self.rates.outputs, p, self._stepper)
            self._population, p.plan.answered = p.replace(newborn=young), True
        if due == cohort_cycle.DAY_DUE:
            self._turn_day(self._days[p.agenda[0, p.plan.next_item - 1]])
        if due == cohort_cycle.YEAR_OVER:
            if p.plan.catch_rates and self._quota is not None:
                show_mean_mortality(p, self._quota, p.plan.year - p.plan.first_year - 1)
            if self.breeding.regroups:
                table = self.breeding.regrouped(model, self.rates.outputs, p, self._share_of)
                self._put(table, p.lake[:0])
            self._turn_year(int(p.plan.year))

    def _census(self, year: int) -> State:
        return cohort_start.as_state(self._model, *self.census, year)

    def _replace_census(self, state: State, model: CohortModel, year: int) -> None:
        self._put(*within_season.table_at_census(model, state, self.census[0], year))

    def _happening(self, events: Sequence[str]) -> Sequence[str]:
        return events if self.has_event else without_side_effects(self._model, events)

    def _turn_day(self, day: Day) -> None:
        """What follows any clutch of a day within the season: changes of category, and events."""
        p, year = self._population, int(self._population.plan.year)
        table, environment = self.census
        if day.clutch and self.breeding.changes_category:
            table = self.breeding.after_clutch(self._model, p, self._share_of)
        model = self._request.model_at(year, day.time / p.plan.season_length, self._model)
        events = self._happening(day.events)
        table, environment = within_season.after(events, model, table, environment, year, day.time)
        if not p.plan.catch_rates:
            return self._put(table, environment)
        slots = self._slots.of(table, p)
        if slots.max(initial=0) >= len(p.slots):
            self._make_room(int(slots.max()) + 1)
        self._put(table, environment)
        fishery.count_catch_in(slots, self._population)
        if events or (day.clutch and self.breeding.changes_category):
            self._solve_quotas()

    def _solve_quotas(self) -> None:
        if self._quota is not None:
            solve_quotas(self._model, self._population, self._stepper, self._quota, self._trial)

    def _trial(self) -> None:
        """Go on to the season's end, past any event or draw."""
        p = self._population
        while (due := self._pace(self._serve)) != cohort_cycle.YEAR_OVER:
            if due == cohort_cycle.BIRTHS_DUE:
                CohortRun._attend_to(self, due)
            self._require_progress(due)
        self._population = p  # without the trial's newborn

    def _set_forcing(self) -> None:
        p, model, request = self._population, self._model, self._request
        begin_quotas(model, request, p)
        if forces_only_constants(model, self.rates, request):
            p = with_forced_constants(p, model, cast(Compiled, self.rates), request.forced)
            p.forced[[x - request.first_year for x in self._checking.years], -1] = 1
            self._population = p
        elif request.model_in:
            self._population, p.plan.steered = p.replace(forced=p.forced[:0]), True

    def _adopt(self, model: CohortModel) -> None:
        if len(self._population.forced):  # the cycle has its constants
            self._model = model
            return
        if model is not self._model and not self.rates.hold_for(model):
            self._trace_again(model)
        self._checking.new_year(self._population)
        self._take_parameters(model)

    def _trace_again(self, model: CohortModel) -> None:
        """A forced value was needed as an actual number, and so is written into the equations."""
        rates = Compiled(model, tuple(self._request.seasonal))
        if rates.outputs != self.rates.outputs:
            raise ParameterError(
                "The forcing changes the parts of an output. Return them all always, if as 0."
            )
        self.rates = rates
        self._install_kernel()

    def _install_kernel(self) -> None:
        p, switches = self._population, self.rates.switches
        p.plan.ageing = spec(self._model).continuous_births and switches.reads_age
        p.plan.birthdays = p.plan.ageing or has_clutches(self._model)
        if isinstance(self.rates, Compiled):
            self._population = p.replace(checked=self._checking.begin(p, self.rates))
        self._make_room()
        signature = cycle_signature(self._population, self._stepper)
        cycle: Any = entry_point(cohort_cycle.advance, signature, "the cohort engine")
        self._cycle = partial(cycle, ctypes.cast(self.rates.kernel, ctypes.c_void_p).value)

    def _take_parameters(self, model: CohortModel) -> None:
        p, self._model = self._population, model
        p.plan.season_length, p.plan.extinction_density = model.season_length, self._rarest()
        newborn, p.plan.young_a_time = self.breeding.young(model, self._table)
        constants = self.rates.constants(model)
        if (constants.shape, newborn.shape) == (p.system.constants.shape, p.newborn.shape):
            p.system.constants[:], p.newborn[:] = constants, newborn  # quicker than a new bundle
        else:
            system = p.system.replace(constants=constants)
            self._population = p.replace(system=system, newborn=newborn)
        self._set_agenda()
        self._set_season()

    def _set_agenda(self) -> None:
        if self._population.plan.dated:
            self._days = {day.time: day for day in self._timetable()}
            watches = self._watches_days or self.breeding.changes_category
            self._population = within_season.with_agenda(self._population, self._days, watches)

    def _timetable(self) -> list[Day]:
        return timetable(self._model)

    def _make_room(self, least: int = 0) -> None:
        model, rates = self._model, self.rates
        p = self._population = with_room(self._population, model, rates, self._request, least)
        stepper = stepper_for(p, model, rates, self.rtol, self._method.max_steps)
        if not p.plan.at_census:  # the season goes on
            stepper = stepper.replace(now=self._stepper.now, log=self._stepper.log)
        self._stepper = stepper
        self._set_season()

    def _set_season(self) -> None:
        year = int(self._population.plan.year)
        self._stepper = in_season(self._stepper, self._model, self.rates, self._request, year)

    def _put(self, table: Floats, environment: Floats) -> None:
        size, count = self._population.system.size, table.shape[1]
        size.count, size.open = count, 0
        if count + born_in_a_year(self._population) > self._population.table.shape[1]:
            with failing_in(self._population.plan.year, ParameterError):
                self._make_room()
        self._population.table[:, :count] = table
        self._population.lake[: len(environment)] = environment

    # What a run of whole individuals does otherwise.

    def _start(self) -> tuple[Floats, Floats]:
        return cohort_start.starting_point(self._model, self._request, self._rarest())

    def _rarest(self) -> float:
        return self._model.extinction_density

    def _intervals(self) -> int:
        return self._method.cohorts_per_year if spec(self._model).continuous_births else 1

    def _share_of(self, numbers: Floats, chance: Floats) -> Floats:
        return numbers * chance
