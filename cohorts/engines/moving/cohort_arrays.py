"""The arrays that the compiled cycle works in: making them, and enlarging them."""

from typing import Any, cast

import numpy as np

from cohorts.compiler.kernels.machine_code import running_sums_for
from cohorts.compiler.kernels.switches import MANY_STEPS
from cohorts.compiler.kernels.system import SIZE, new_system
from cohorts.core import memory
from cohorts.core.errors import ParameterError
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.core.timetable import dated_functions
from cohorts.engines.moving import failures
from cohorts.engines.moving.breeding import Breeding
from cohorts.engines.moving.checking import NEVER
from cohorts.engines.moving.cohort_table import PLAN, PopulationArrays, born_in_a_year
from cohorts.engines.moving.compiled_rates import Rates
from cohorts.engines.moving.fishery import catch_rows
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import fleets_of, quota_fleets
from cohorts.families.harvest import QUOTA, RATE
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.compiling import new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import Stepper, new_stepper

_COPIES = 2  # of the history, at most, while it is enlarged or labelled
LEAST_RATE = -1e-9  # of death or birth, that passes for 0


def new_plan(model: CohortModel, request: Request, breeding: Breeding, intervals: int) -> Any:
    plan, harvest = new_record(PLAN), spec(model).harvest
    plan.steps_to_check, plan.least_rate = NEVER, LEAST_RATE
    plan.year = plan.first_year = request.first_year
    plan.last_year, plan.season_length = request.first_year + request.years, model.season_length
    plan.samples_per_year, plan.at_census = request.samples_per_year, True
    plan.continuous, plan.intervals = spec(model).continuous_births, intervals
    plan.broods, plan.spawns_at_end = 1 + plan.continuous * intervals, True
    plan.dated = bool(dated_functions(type(model)))
    plan.random = request.method._random
    plan.fished = harvest in (RATE, QUOTA) or bool(quota_fleets(model))
    plan.catch_rates = 1 + catch_rows(model) if fleets_of(model) else 0  # first those that die
    plan.waits_to_open = breeding.young_vary
    plan.waits_to_spawn = breeding.young_vary or breeding.changes_category
    plan.steered = spec(model).has_event or breeding.regroups
    return plan


def new_population(
    model: CohortModel, rates: Rates, plan: Any, start: tuple[Floats, Floats], newborn: Floats
) -> PopulationArrays:
    """The arrays for a `start` of a table and a lake. `with_room` gives them their sizes."""
    (table, lake), size = start, new_record(SIZE)
    size.count, quantities = table.shape[1], {**spec(model).environment, **spec(model).states}
    return PopulationArrays(
        plan,
        new_system(size, rates.constants(model), 0, rates.room),
        table,
        lake,
        newborn,
        negligible=np.array([quantity.negligible for quantity in quantities.values()]),
        observed=np.empty(0),
        checked=np.ones(1),
        cohort_history=np.empty((len(table) + len(rates.outputs), 0, 0)),
        lake_history=np.empty((len(lake), 0)),
        catch=np.empty((catch_rows(model), 0, 0)),
        slots=np.empty(0, np.int64),
        agenda=np.array([[np.inf], [0.0]]),
        forced=np.empty((0, 1)),
        forced_places=np.empty(0, np.int64),
    )


def with_room(
    p: PopulationArrays, model: CohortModel, rates: Rates, request: Request, least: int = 0
) -> PopulationArrays:
    """Every array that has a place for each cohort: enough for a year's young, or the `least`."""
    most, count = request.method.parameters["max_cohorts"], int(p.system.size.count)
    born = born_in_a_year(p)
    if max(count, born - 1) > most:
        raise ParameterError(failures.too_many_cohorts(model, request.method))
    spare = max(count // 2, 8)
    slots = max(min(whole_blocks(count + born + spare), most + born), p.table.shape[1])
    slots = max(slots, least)
    samples, variables = request.years * request.samples_per_year + 1, len(p.cohort_history)
    fished_years = (request.years + 1) * bool(p.plan.fished or p.plan.catch_rates)
    numbers = samples * (variables * slots + 10) + fished_years * len(p.catch) * slots
    memory.require(
        8 * _COPIES * numbers,
        f"A result with {samples:,} times and {slots} cohorts needs",
        "Ask for fewer years or samples_per_year, or run in parts with initial=.",
    )
    row = whole_blocks(slots)
    clock = np.resize(p.system.clock, 1 + len(request.seasonal) + len(quota_fleets(model)))
    p.system.size.running_sums = running_sums_for(slots, rates.room)
    history = np.empty((variables, samples, slots))  # later samples cost nothing until recorded
    recorded, old = history[:, : p.plan.samples], p.cohort_history[:, : p.plan.samples]
    recorded[..., : old.shape[2]], recorded[..., old.shape[2] :] = old, np.nan
    return p.replace(
        system=new_system(p.system.size, p.system.constants, row, rates.room, clock),
        table=_enlarged(p.table, (len(p.table), slots)),
        observed=np.zeros(variables * row),
        cohort_history=history,
        lake_history=_enlarged(p.lake_history, (len(p.lake), samples)),
        catch=_enlarged(p.catch, (len(p.catch), fished_years, slots)),
        slots=np.pad(p.slots, (0, slots - len(p.slots))),
    )


def stepper_for(
    p: PopulationArrays, model: CohortModel, rates: Rates, rtol: float, max_steps: int
) -> Stepper:
    """A stepper with room for all of the table's slots, and for the kernel's switches."""
    rows = 2 + len(spec(model).states) + len(rates.switches.all) + p.plan.catch_rates
    capacity = whole_blocks(len(p.lake)) + rows * whole_blocks(p.table.shape[1])
    stepper = new_stepper(capacity, rtol, max_steps, len(spec(model).environment), p.system.clock)
    for kind, found in rates.switches.kinds.items():
        stepper.now[kind] = len(found)
    stepper.now.holds = bool(rates.switches.held)
    return stepper


def in_season(s: Stepper, model: CohortModel, rates: Rates, request: Request, year: int) -> Stepper:
    """With the limits on this year's steps, and any parameters that vary within it."""
    length, fewest = model.season_length, rates.switches.fewest_steps(model.parameters)
    s.now.longest = cast(MovingCohorts, request.method).longest_step or length / fewest
    s.now.finest = min(s.now.longest, length / MANY_STEPS) / 8
    return s.replace(season=request.season(year, length)) if request.seasonal else s


def _enlarged(array: Floats, shape: tuple[int, ...]) -> Floats:
    larger = np.full(shape, np.nan)
    larger[tuple(slice(length) for length in array.shape)] = array
    return larger
