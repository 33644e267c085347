"""The compiled yearly cycle: a census, a season of adaptive steps, and spawning.

The table of cohorts is the population between seasons. Within one, the stepper's y is, with log N
in place of N: that keeps N positive, and a cohort of 1e-12 as accurate as one of 1. Nothing but the
table and the environment passes from one year to the next, so a resumed run is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from cohorts.core.state import Floats
from cohorts.engines.moving.kernel import AGE_ROW, OBSERVE, PRESENT_ROW, System
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import PREPARE, Stepper
from cohorts.numerics.stepper import find_step, restart, take_step, try_step

Kernel = Callable[[int, float, Floats, Floats, System], None]

# The rows of the table. COUNTED is the number at the last census, or the last draw of deaths.
NUMBER, BIRTH_YEAR, FECUNDITY, COUNTED, FIRST_STATE = range(5)
# Why `advance` returned.
PAUSED, TABLE_FULL, NO_STEP, TOO_MANY_STEPS, BAD_SPAWNING, DEATHS_DUE, BIRTHS_DUE = range(7)

_FIRST_STEP = 1e-3  # of the season

PLAN = [
    ("season_length", float),
    ("extinction_density", float),
    ("switches", int),  # for each cohort
    ("max_steps", int),
    ("last_year", int),
    ("samples_per_year", int),
    ("draws", int),  # in a season; 0 if nothing is random
    ("year", int),
    ("day", float),  # of the census: 0, unless the run serves only to observe
    ("drawn", int),  # so far in this season
    ("numbers_changed", bool),
    ("at_census", bool),
    ("steps", int),  # in this season
    ("samples", int),  # recorded so far
]


class Population(NamedTuple):
    plan: Any  # a record of the fields in `PLAN`
    system: System
    table: Floats  # [row, cohort], oldest first
    environment: Floats
    newborn: Floats  # [state, part of the pulse]
    newborn_shares: Floats  # of each part
    negligible: Floats  # for each environment variable, then each state
    observed: Floats  # the kernel's answer to OBSERVE
    cohort_history: Floats  # [the table's rows and then the outputs, sample, slot]
    environment_history: Floats  # [variable, sample]


def advance(kernel: Kernel, p: Population, s: Stepper, budget: int) -> int:
    """Go on for `budget` steps, or to the last census. Returns why it stopped."""
    plan, size = p.plan, p.system.size
    for _ in range(budget):
        if plan.at_census:
            _remove_extinct(p)
            if size.count + len(p.newborn_shares) > p.table.shape[1]:
                return TABLE_FULL  # the coming year's newborns would have no room
            s.now.time, s.now.plan = 0.0, _FIRST_STEP * plan.season_length
            plan.steps = plan.drawn = 0
            _load_stepper(p, s)
            _observe(kernel, p, plan.day, s.y)
            _record(p)
            if plan.year == plan.last_year:
                break
            plan.at_census, plan.numbers_changed = False, True

        if plan.numbers_changed:
            plan.numbers_changed = False
            s.now.end = plan.season_length * min((plan.drawn + 1) / max(plan.draws, 1), 1.0)
            _remove_extinct(p)
            _load_stepper(p, s)
            restart(kernel, p.system, s)

        if s.now.time == plan.season_length:
            _observe(kernel, p, s.now.time, s.y)
            if not _spawn(p):
                return BAD_SPAWNING
            plan.year += 1
            plan.at_census = True
            if plan.draws > 0:
                return BIRTHS_DUE
            continue

        plan.steps += 1
        if plan.steps > plan.max_steps:
            return TOO_MANY_STEPS
        h = find_step(kernel, p.system, s)
        if h == 0:
            return NO_STEP
        _sample_within(kernel, p, s, h)
        take_step(kernel, p.system, s, h)

        plan.numbers_changed = _any_extinct(p, s)
        if plan.numbers_changed or s.now.time == s.now.end:
            _update_table(p, s.y)
        if plan.draws > 0 and s.now.time == s.now.end:
            plan.drawn += 1
            plan.numbers_changed = True
            return DEATHS_DUE
    return PAUSED


@inlined
def _spawn(p: Population) -> bool:
    """Add the year's young. False, with nothing changed, if the births make no sense."""
    size, table = p.system.size, p.table
    births = 0.0
    for i in range(size.count):
        if not p.observed[i] >= 0:
            return False
        births += table[NUMBER, i] * p.observed[i]
    if not births < math.inf:
        return False
    for i in range(size.count):
        table[FECUNDITY, i] = p.observed[i]
        for k in range(len(p.newborn)):
            table[FIRST_STATE + k, i] = p.observed[(1 + k) * size.row + i]
    for part, share in enumerate(p.newborn_shares):
        new = size.count
        size.count += 1
        table[NUMBER, new] = births * share
        table[BIRTH_YEAR, new] = p.plan.year + 1
        table[FECUNDITY, new] = 0.0
        for k in range(len(p.newborn)):
            table[FIRST_STATE + k, new] = p.newborn[k, part]
    return True


@inlined
def _any_extinct(p: Population, s: Stepper) -> bool:
    first = whole_blocks(len(p.environment))
    rarest = math.inf
    for i in range(p.system.size.count):
        rarest = min(rarest, s.y[first + i])
    return bool(math.exp(rarest) < p.plan.extinction_density)


@inlined
def _remove_extinct(p: Population) -> None:
    size, kept = p.system.size, 0
    for i in range(size.count):
        if p.table[NUMBER, i] >= p.plan.extinction_density:
            for k in range(len(p.table)):
                p.table[k, kept] = p.table[k, i]
            kept += 1
    size.count = kept


@compiled
def _load_stepper(p: Population, s: Stepper) -> None:
    """Lay the table out as y. Copies of the last cohort, which no sum counts, fill the lanes."""
    size, work, rtol = p.system.size, p.system.work, s.now.rtol
    first = whole_blocks(len(p.environment))
    row = size.row = whole_blocks(size.count)
    s.now.variables = first + (1 + len(p.newborn)) * row
    s.now.switches = p.plan.switches * row
    for k in range(len(p.environment)):
        s.y[k], s.relative[k], s.absolute[k] = p.environment[k], rtol, rtol * p.negligible[k]
    for lane in range(row):
        i, place = min(lane, size.count - 1), first + lane
        work[AGE_ROW * row + lane] = p.plan.year - p.table[BIRTH_YEAR, i]
        work[PRESENT_ROW * row + lane] = lane < size.count
        s.y[place], s.relative[place], s.absolute[place] = math.log(p.table[NUMBER, i]), 0.0, rtol
        for k in range(len(p.newborn)):
            place += row
            s.y[place], s.relative[place] = p.table[FIRST_STATE + k, i], rtol
            s.absolute[place] = rtol * p.negligible[len(p.environment) + k]


@compiled
def _update_table(p: Population, y: Floats) -> None:
    size, first = p.system.size, whole_blocks(len(p.environment))
    for k in range(len(p.environment)):
        p.environment[k] = y[k]
    for i in range(size.count):
        p.table[NUMBER, i] = math.exp(y[first + i])
        for k in range(len(p.newborn)):
            p.table[FIRST_STATE + k, i] = y[first + (1 + k) * size.row + i]


@inlined
def _observe(kernel: Kernel, p: Population, day: float, y: Floats) -> None:
    kernel(PREPARE | OBSERVE, day, y, p.observed, p.system)


@compiled
def _sample_within(kernel: Kernel, p: Population, s: Stepper, h: float) -> None:
    """Record the samples that fall in the coming step, by side steps that leave no trace."""
    plan, sampled = p.plan, False
    for sample in range((plan.samples - 1) % plan.samples_per_year + 1, plan.samples_per_year):
        day = plan.season_length * sample / plan.samples_per_year
        if day > s.now.time + h:
            break
        try_step(kernel, p.system, s, day - s.now.time)
        _update_table(p, s.trial)
        _observe(kernel, p, day, s.trial)
        for i in range(p.system.size.count):
            p.table[FECUNDITY, i] = p.observed[i]
        _record(p)
        sampled = True
    if sampled:
        try_step(kernel, p.system, s, h)


@compiled
def _record(p: Population) -> None:
    size, sample, slot = p.system.size, p.plan.samples, 0
    for k in range(len(p.environment)):
        p.environment_history[k, sample] = p.environment[k]
    rows, first_output = len(p.table), 1 + len(p.newborn)
    for i in range(size.count):
        if p.table[NUMBER, i] < p.plan.extinction_density:
            continue  # it goes at the end of this step
        for k in range(rows):
            p.cohort_history[k, sample, slot] = p.table[k, i]
        for k in range(len(p.cohort_history) - rows):
            p.cohort_history[rows + k, sample, slot] = p.observed[(first_output + k) * size.row + i]
        slot += 1
    p.plan.samples += 1
