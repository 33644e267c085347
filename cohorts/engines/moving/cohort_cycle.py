"""The compiled yearly cycle: a census, a season of adaptive steps, and spawning.

A season may be cut into equal intervals. Continuous births flow into cohorts that stay open for one
interval, and random deaths are drawn at the end of each. The steps also stop at each clutch and
event on the agenda. Nothing but the table of cohorts and the lake passes from one year to the next,
so a resumed run is exact.
"""

import math

from cohorts.compiler.kernels.system import OBSERVE
from cohorts.core.state import Floats
from cohorts.core.timetable import SAME_DAY
from cohorts.engines.moving.cohort_table import (
    AGE_ROUNDING,
    BIRTH_YEAR,
    FECUNDITY,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    PopulationArrays,
    add_newborn,
    allow_for_growing_from_nothing,
    any_extinct,
    born_in_a_year,
    branch_of,
    load_stepper,
    remove_extinct,
    take_forced_constants,
    update_table,
)
from cohorts.engines.moving.fishery import begin_catch, count_catch
from cohorts.numerics import repeating, stepper
from cohorts.numerics.compiling import compiled, inlined, seldom
from cohorts.numerics.lanes import least
from cohorts.numerics.runge_kutta import PREPARE, Stepper, evaluate
from cohorts.numerics.switching import end_of_switches

# Why `advance` returned. At the last seven it waits for Python to do something.
PAUSED, TABLE_FULL, NO_STEP, BAD_SPAWNING = range(4)
CHECK_DUE, NEGATIVE_RATE, HARVEST_DUE, DEATHS_DUE, BIRTHS_DUE, DAY_DUE, YEAR_OVER = range(4, 11)

_FIRST_STEP = 4e-3  # of the season
_LOOK_EVERY = 8  # steps, for a new branch that no stop announces, as between two cohorts


def advance(kernel: int, p: PopulationArrays, s: Stepper, budget: int) -> int:
    """Go on for `budget` steps, or to the last census. Returns why it stopped."""
    plan, size = p.plan, p.system.size
    s.now.equations, s.now.system = kernel, p.system.address
    for _ in range(budget):
        if plan.at_census:
            remove_extinct(p)
            if size.count + born_in_a_year(p) > p.table.shape[1]:
                return TABLE_FULL
            if len(p.forced):
                take_forced_constants(p)
            has_states = len(p.table) > FIRST_STATE  # or no births have upset the rates
            stepper.begin_season(s, plan.season_length, _FIRST_STEP if has_states else 1.0)
            plan.interval, plan.second_half, s.clock[0] = 0, False, plan.year
            plan.next_item, plan.passed = 0, 0.0
            load_stepper(p, s)
            _observe(p, s, plan.day, s.y)
            if _needs_check(p):
                return CHECK_DUE
            _record(p)
            if plan.year == plan.last_year:
                break
            for births in range(s.now.fast, len(p.lake)):
                p.lake[births] = 0.0
            plan.at_census, plan.numbers_changed = False, True
            if plan.catch_rates:
                begin_catch(p)
            if plan.fished:
                return HARVEST_DUE

        today = s.now.time + SAME_DAY * plan.season_length
        while plan.numbers_changed and p.agenda[0, plan.next_item] <= today:
            size.open, due = 0, int(p.agenda[1, plan.next_item])
            if due != BIRTHS_DUE:
                plan.next_item += 1
                return due
            remove_extinct(p)
            load_stepper(p, s)
            due = _breed(p, s, p.agenda[0, plan.next_item] / plan.season_length)
            if due != PAUSED:
                return due
            plan.next_item += 1

        if plan.numbers_changed:
            s.now.end = _end_of_interval(p)
            remove_extinct(p)
            if plan.continuous and size.open == 0 and plan.interval < plan.intervals:
                if plan.waits_to_open and not plan.answered:
                    plan.spawning = False
                    load_stepper(p, s)
                    _observe(p, s, s.now.time, s.y)
                    return BIRTHS_DUE
                size.open, plan.answered = p.newborn.shape[1], False
                add_newborn(p, plan.year + (plan.interval + 0.5) / plan.intervals)
            if plan.dated and s.now.time < plan.season_length:
                plan.passed = s.now.time / plan.season_length
                s.now.end = _next_stop(p, s.now.end)
            plan.numbers_changed = False
            load_stepper(p, s)
            stepper.restart(s)
            allow_for_growing_from_nothing(p, s)

        if s.now.time == plan.season_length:
            if plan.trial:
                return YEAR_OVER
            due = _breed(p, s, 1.0)
            if due != PAUSED:
                return due
            plan.year, plan.at_census = plan.year + 1, True
            if plan.random or plan.steered:
                return YEAR_OVER
            continue

        # Right at a stop, rounding may decide the branch. One step on, it is clear.
        look = s.now.since_stop % _LOOK_EVERY == 1 and plan.checks_left > 0 and plan.branches
        negative = _has_negative_rate(p, s)
        if look or negative or plan.steps_to_check <= 0:
            _observe(p, s, s.now.time, s.y)
            if negative:
                return NEGATIVE_RATE
            if _needs_check(p):
                return CHECK_DUE
        plan.steps_to_check -= 1
        h = repeating.next_step(s) if s.now.logging else stepper.find_step(s)
        if h == 0:
            return NO_STEP
        _sample_within(p, s, h)
        if plan.catch_rates:
            count_catch(p, s, h)
        stepper.take_step(s, h)

        plan.numbers_changed = any_extinct(p, s)
        if plan.numbers_changed or s.now.time == s.now.end:
            update_table(p, s.y)
        if s.now.time == s.now.end and plan.dated and s.now.end < _end_of_interval(p):
            plan.numbers_changed = True
        elif s.now.time == s.now.end and plan.ageing and not plan.second_half:
            plan.second_half = plan.numbers_changed = True
        elif s.now.time == s.now.end and (plan.random or plan.continuous):
            plan.interval, plan.second_half = plan.interval + 1, False
            size.open, plan.numbers_changed = 0, True
            if plan.random:
                return DEATHS_DUE
    return PAUSED


@inlined
def _end_of_interval(p: PopulationArrays) -> float:
    plan = p.plan
    until = plan.interval + (0.5 if plan.ageing and not plan.second_half else 1.0)
    return float(plan.season_length * min(until / plan.intervals, 1.0))


@seldom
def _next_stop(p: PopulationArrays, end: float) -> float:
    """The next item on the agenda or birthday, if that comes before the interval's `end`."""
    plan = p.plan
    if p.agenda[0, plan.next_item] < end - SAME_DAY * plan.season_length:
        end = p.agenda[0, plan.next_item]
    for i in range(p.system.size.count if plan.birthdays else 0):
        birthday = p.table[BIRTH_YEAR, i] - math.floor(p.table[BIRTH_YEAR, i])
        if plan.passed + AGE_ROUNDING < birthday < end / plan.season_length - AGE_ROUNDING:
            end = birthday * plan.season_length
    return end


@seldom
def _breed(p: PopulationArrays, s: Stepper, share: float) -> int:
    """Spawn, when this share of the season has passed. Returns `PAUSED`, or why it could not."""
    plan = p.plan
    _observe(p, s, s.now.time, s.y)
    if _needs_check(p):
        return CHECK_DUE
    if share == 1 and not plan.spawns_at_end:
        for i in range(p.system.size.count):
            p.table[FECUNDITY, i] = p.observed[i]
        return PAUSED
    if plan.waits_to_spawn and not plan.answered:
        plan.spawning = True
        return BIRTHS_DUE
    plan.answered = False
    return PAUSED if _spawn(p, s.now.fast, plan.year + share) else BAD_SPAWNING


@seldom
def _spawn(p: PopulationArrays, first_births: int, birth_year: float) -> bool:
    """Add a pulse of young. False, with nothing changed, if it makes no sense."""
    size, table, parents = p.system.size, p.table, p.system.size.count
    births = 0.0
    for i in range(parents):
        if not p.observed[i] >= 0:
            return False
        births += table[NUMBER, i] * p.observed[i]
    if not births < math.inf:
        return False
    for i in range(parents):
        table[FECUNDITY, i] = p.observed[i]
        for k in range(len(table) - FIRST_STATE):
            table[FIRST_STATE + k, i] = p.observed[(1 + k) * size.row + i]
    add_newborn(p, birth_year)
    for new in range(parents, size.count):
        births = 0.0
        for i in range(parents):
            if table[SPECIES, i] == table[SPECIES, new]:
                births += table[NUMBER, i] * table[FECUNDITY, i]
        table[NUMBER, new] = births * p.newborn[NUMBER, new - parents]
        if not p.plan.random:  # or else they are counted once they are drawn
            p.lake[first_births + int(table[SPECIES, new])] += table[NUMBER, new]
    return True


@seldom
def _needs_check(p: PopulationArrays) -> bool:
    for i in range(p.system.size.count if p.plan.checks_left > 0 else 0):
        if not p.checked[branch_of(p, i)]:
            return True
    return bool(p.plan.steps_to_check <= 0)


@inlined
def _has_negative_rate(p: PopulationArrays, s: Stepper) -> bool:
    """The kernel gives each cohort's least rate of death or birth, after the switches."""
    rates = s.slopes[0, end_of_switches(s) :]
    return bool(least(rates, p.system.size.count) < p.plan.least_rate)


@inlined
def _observe(p: PopulationArrays, s: Stepper, day: float, y: Floats) -> None:
    evaluate(s, PREPARE | OBSERVE, day, y, p.observed)


@compiled
def _sample_within(p: PopulationArrays, s: Stepper, h: float) -> None:
    """Record the samples that fall in the coming step, by side steps that leave no trace."""
    plan, before = p.plan, p.plan.samples
    rounding = SAME_DAY * plan.season_length * plan.dated
    while True:
        day = stepper.next_sample(plan.samples, plan.samples_per_year, plan.season_length)
        # A sample on the day of a clutch or an event waits until that is over.
        if day > s.now.time + h or day >= p.agenda[0, plan.next_item] - rounding:
            break
        y = s.y
        if day > s.now.time + rounding:
            stepper.try_step(s, day - s.now.time)
            y = s.trial
        update_table(p, y)
        _observe(p, s, day, y)
        for i in range(p.system.size.count):
            p.table[FECUNDITY, i] = p.observed[i]
        _record(p)
    if plan.samples > before:
        stepper.try_step(s, h)


@seldom
def _record(p: PopulationArrays) -> None:
    size, sample, slot = p.system.size, p.plan.samples, 0
    for k in range(len(p.lake)):
        p.lake_history[k, sample] = p.lake[k]
    rows, first_output = len(p.table), 1 + len(p.table) - FIRST_STATE
    for i in range(size.count):
        if p.table[NUMBER, i] < p.plan.extinction_density:
            continue  # it goes at the end of this step
        for k in range(rows):
            p.cohort_history[k, sample, slot] = p.table[k, i]
        for k in range(len(p.cohort_history) - rows):
            p.cohort_history[rows + k, sample, slot] = p.observed[(first_output + k) * size.row + i]
        slot += 1
    for k in range(len(p.cohort_history)):
        for empty in range(slot, p.cohort_history.shape[2]):
            p.cohort_history[k, sample, empty] = math.nan
    p.plan.samples += 1
