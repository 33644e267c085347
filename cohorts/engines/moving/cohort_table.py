"""The table of cohorts, and its compiled passage to and from the stepper's y.

The table is the population between seasons. Within one y is, with log N in place of N: that keeps N
positive, and a cohort of 1e-12 as accurate as one of 1. The last cohorts may be open to continuous
births, and equations.py says what y holds for them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohorts.compiler.kernels.equations import EMPTY, Cohort, Output
from cohorts.compiler.kernels.plain import Moment
from cohorts.compiler.kernels.system import (
    AGE_ROW,
    AT_BIRTH_ROW,
    PRESENT_ROW,
    SHARE_ROW,
    SPECIES_ROW,
    System,
)
from cohorts.core.model import Model, spec
from cohorts.core.state import Floats, Integers
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.compiling import compiled, inlined, seldom
from cohorts.numerics.elementary import exp, log
from cohorts.numerics.lanes import floor, least, load, maximum, spread, store, whole_blocks
from cohorts.numerics.runge_kutta import Stepper
from cohorts.numerics.vectors import WIDTH

# The rows of the table. COUNTED is the number at the last census, or the last draw of deaths.
NUMBER, BIRTH_YEAR, FECUNDITY, COUNTED, SPECIES, FIRST_STATE = range(6)

# An open cohort may err so much more in a step. Taking its births for alike costs far more still.
_OPEN_SLACK = 100
# Of rtol, for log N. Sizes tend to make up for an error, but a number keeps it for life.
_NUMBERS_SHARE = 0.3
AGE_ROUNDING = 1e-7  # years, added to an age so that rounding does not decide a birthday

PLAN = [
    ("season_length", float),
    ("extinction_density", float),
    ("first_year", int),
    ("last_year", int),
    ("young_a_time", int),  # the most columns that `newborn` can have
    ("samples_per_year", int),
    ("intervals", int),  # in a season
    ("continuous", bool),  # whether there are births within it
    ("ageing", bool),  # whether rates see those turn a year older, in the middle of an interval
    ("random", bool),
    ("fished", bool),  # in a pulse, or by a fleet whose F is solved for
    ("trial", bool),  # whether this season only tries out an F, and ends before its spawning
    ("catch_rates", int),  # rows of them, if it is fished all through the season
    ("steered", bool),  # by forcing, an event, a change of category or merging
    ("first_forced", int),  # the row of `forced` that is the first year's
    ("waits_to_open", bool),  # for Python to say what continuous births are like
    ("waits_to_spawn", bool),  # likewise for a pulse, or for changes of category
    ("answered", bool),
    ("dated", bool),  # whether the model has functions that are `on_days`
    ("birthdays", bool),  # whether steps then also stop where a cohort turns a year older
    ("broods", int),  # the most times in a year that newborn cohorts are added
    ("spawns_at_end", bool),  # as all do but those whose clutches are all earlier
    ("spawning", bool),  # whether the births that are due are a pulse
    ("next_item", int),  # on the agenda
    ("passed", float),  # if `dated`, the share of the season at which ages are taken
    ("year", int),
    ("day", float),  # of the census: 0, unless the run serves only to observe
    ("interval", int),  # how many have ended in this season
    ("second_half", bool),  # of this interval, if `ageing`
    ("numbers_changed", bool),
    ("at_census", bool),
    ("samples", int),  # recorded so far
    ("steps_to_check", int),  # until the kernel is next compared with plain Python
    ("branches", bool),  # whether the model has any `if`s
    ("checks_left", int),  # for cohorts that take a new branch
    ("least_rate", float),  # of death or birth; a lower one is reported
]


class PopulationArrays(Bundle):
    """All that the compiled cycle reads and writes, apart from the stepper."""

    plan: Any  # a record of the fields in `PLAN`
    system: System
    table: Floats  # [row, cohort], oldest first
    lake: Floats  # the environment, and then each species' births since the last census
    newborn: Floats  # a table too: see newborn.py
    negligible: Floats  # for each environment variable, then each state
    observed: Floats  # the kernel's answer to OBSERVE
    checked: Floats  # 1 for each branch that has been checked, at its `branch_of`
    cohort_history: Floats  # [the table's rows and then the outputs, sample, slot]
    lake_history: Floats  # [variable, sample]
    catch: Floats  # [row as in fishery.py, the census that ends a year, slot at the one before]
    slots: Integers  # each cohort's at the last census
    agenda: Floats  # [time and what is due, item] within the season; the last time is infinite
    # For each year: the constants that forcing changes, and last a 1 if the year is to be checked.
    # Without rows, Python changes them.
    forced: Floats
    forced_places: Integers  # among the constants


def kind_rows(model: Model) -> list[int]:
    """The rows of the species and of each category."""
    return [SPECIES, *(FIRST_STATE + k for k in spec(model).category_rows)]


def is_probe(table: Floats) -> NDArray[np.bool_]:
    """Cohorts too rare to matter are marked by a negative COUNTED, which no year changes."""
    return np.asarray(table[COUNTED] < 0)


def whole_ages(time: float | Floats, birth_year: Floats) -> Floats:
    """In completed years, as a model's functions see them."""
    return np.asarray(np.floor(time + AGE_ROUNDING - birth_year).clip(min=0))


def moment_of(
    table: Floats,
    environment: Floats,
    time: float,
    day: float = 0.0,
    clock: tuple[float, ...] = (0.0,),
) -> Moment:
    """A table for the model's plain functions, with the ages at this `time`."""
    ages = whole_ages(time, table[BIRTH_YEAR])
    return Moment(day, environment, table[NUMBER], table[SPECIES], ages, table[FIRST_STATE:], clock)


def cohort_in(p: PopulationArrays, y: Floats, i: int | slice) -> Cohort:
    """Cohort i of y, or several, for Python."""
    states, work = len(p.table) - FIRST_STATE, p.system.work
    return Cohort(
        [_row(p, y[whole_blocks(len(p.lake)) :], k)[i] for k in range(1 + states)],
        _row(p, work, SHARE_ROW)[i],
        [_row(p, work, AT_BIRTH_ROW + k)[i] for k in range(states)],
    )


def moment_in(p: PopulationArrays, y: Floats, day: float, environment: int) -> Moment:
    """All of y, for Python."""
    everyone = slice(p.system.size.count)
    species, age = (_row(p, p.system.work, k)[everyone].copy() for k in (SPECIES_ROW, AGE_ROW))
    cohorts = cohort_in(p, y, everyone)
    with np.errstate(all="ignore"):
        number, states = cohorts.number, np.array(cohorts.states or np.zeros((0, len(age))))
    clock = tuple(p.system.clock.tolist())
    return Moment(day, y[:environment].copy(), number, species, age, states, clock)


def current_moment(p: PopulationArrays, s: Stepper) -> Moment:
    return moment_in(p, s.y, float(s.now.time), int(s.now.fast))


def outputs_in(p: PopulationArrays) -> Floats:
    """[output, lane], by the kernel's latest answer to OBSERVE."""
    row = p.system.size.row
    rows = p.observed[(1 + len(p.table) - FIRST_STATE) * row : branch_row(p)]
    return rows.reshape(len(p.cohort_history) - len(p.table), row)


def recorded_outputs(p: PopulationArrays, outputs: list[Output]) -> dict[Output, Floats]:
    """For each cohort, at the census that has just been recorded."""
    rows = p.cohort_history[len(p.table) :, p.plan.samples - 1, : p.system.size.count]
    return dict(zip(outputs, rows.copy(), strict=True))


def samples_in(p: PopulationArrays, environment: int) -> list[tuple[Floats, Floats]]:
    tables, lakes = p.cohort_history[: len(p.table)].swapaxes(0, 1), p.lake_history[:environment].T
    return [(t[:, np.isfinite(t[NUMBER])], e) for t, e in zip(tables, lakes, strict=True)]


def _row(p: PopulationArrays, rows: Floats, k: int) -> Floats:
    length = p.system.size.row
    return rows[k * length : (k + 1) * length]


@inlined
def branch_row(p: PopulationArrays) -> int:
    """Where the row of the cohorts' branches starts in `observed`."""
    return int((len(p.cohort_history) - FIRST_STATE + 1) * p.system.size.row)


@inlined
def branch_of(p: PopulationArrays, i: int) -> int:
    """Cohort i's place in `checked`, by the kernel's latest answer to OBSERVE."""
    branch = p.observed[branch_row(p) + i]
    return int(branch % len(p.checked)) if abs(branch) < 1e15 else 0


@inlined
def born_in_a_year(p: PopulationArrays) -> int:
    """The most cohorts that a year can add."""
    return int(p.plan.young_a_time * p.plan.broods)


@seldom
def take_forced_constants(p: PopulationArrays) -> None:
    plan, count = p.plan, len(p.forced_places)
    row = plan.first_forced + plan.year - plan.first_year
    for k in range(count):
        p.system.constants[p.forced_places[k]] = p.forced[row, k]
    if p.forced[row, count]:
        plan.steps_to_check, p.forced[row, count] = 0, 0.0


@seldom
def add_newborn(p: PopulationArrays, birth_year: float) -> None:
    """Append the newborn cohorts to the table, with nobody in them as yet."""
    size = p.system.size
    for part in range(p.newborn.shape[1]):
        for k in range(len(p.table)):
            p.table[k, size.count] = p.newborn[k, part]
        p.table[NUMBER, size.count], p.table[BIRTH_YEAR, size.count] = 0.0, birth_year
        size.count += 1


@inlined
def any_extinct(p: PopulationArrays, s: Stepper) -> bool:
    size, first = p.system.size, whole_blocks(len(p.lake))
    return bool(math.exp(least(s.y[first:], size.count - size.open)) < p.plan.extinction_density)


@seldom
def remove_extinct(p: PopulationArrays) -> None:
    size, kept = p.system.size, 0
    for i in range(size.count):
        if p.table[NUMBER, i] >= p.plan.extinction_density or i >= size.count - size.open:
            for k in range(len(p.table) if kept < i else 0):
                p.table[k, kept] = p.table[k, i]
            p.slots[kept] = p.slots[i]
            kept += 1
    size.count = kept


@compiled
def load_stepper(p: PopulationArrays, s: Stepper) -> None:
    """Lay the table out as y. Copies of the last cohort, which no sum counts, fill the lanes."""
    plan, size, table, work, rtol = p.plan, p.system.size, p.table, p.system.work, s.now.rtol
    first, states = whole_blocks(len(p.lake)), len(table) - FIRST_STATE
    if size.row != whole_blocks(size.count):  # the sorted orders are laid out by the row's length
        for k in range(len(p.system.orders)):
            p.system.orders[k] = 0
    row = size.row = whole_blocks(size.count)
    s.now.variables = first + (1 + states) * row
    s.now.row, s.now.tallied = row, plan.catch_rates * row
    for k in range(len(p.lake)):
        s.y[k], s.relative[k] = p.lake[k], rtol
        # The count of births is as accurate as the open cohorts are.
        s.absolute[k] = rtol * p.negligible[k] if k < s.now.fast else math.inf
    passed = min(plan.interval + 0.5 * plan.second_half, plan.intervals - 1 + 0.5 * plan.ageing)
    now = plan.year + (plan.passed if plan.dated else passed / plan.intervals) + AGE_ROUNDING
    _fill_row(p, work[SPECIES_ROW * row :], SPECIES)
    _fill_row(p, work[AGE_ROW * row :], BIRTH_YEAR)
    for lane in range(0, row, WIDTH):
        age = floor(now - load(work, AGE_ROW * row + lane))
        store(work, AGE_ROW * row + lane, maximum(age, spread(0.0)))
        store(work, PRESENT_ROW * row + lane, spread(1.0))
    for lane in range(size.count, row):
        work[PRESENT_ROW * row + lane] = 0.0
    for k in range(1 + states):
        start = first + k * row
        smallest = rtol * p.negligible[s.now.fast + k - 1] if k else _NUMBERS_SHARE * rtol
        _fill_row(p, s.y[start:], FIRST_STATE + k - 1 if k else NUMBER)
        for place in range(start, start + row, WIDTH):
            store(s.y, place, load(s.y, place) if k else log(load(s.y, place)))
            store(s.relative, place, spread(rtol if k else 0.0))
            store(s.absolute, place, spread(smallest))
    _load_open_cohorts(p, s)


@seldom
def _fill_row(p: PopulationArrays, lanes: Floats, k: int) -> None:
    """Copy row k of the table."""
    size, own = p.system.size, p.table[k]
    whole = size.count // WIDTH * WIDTH
    for lane in range(0, whole, WIDTH):
        store(lanes, lane, load(own, lane))
    for lane in range(whole, size.row):
        lanes[lane] = own[min(lane, size.count - 1)]


@inlined
def _load_open_cohorts(p: PopulationArrays, s: Stepper) -> None:
    size, work, first = p.system.size, p.system.work, whole_blocks(len(p.lake))
    row, closed = size.row, size.count - size.open
    for lane in range(0, row, WIDTH):
        store(work, SHARE_ROW * row + lane, spread(0.0))
    for lane in range(closed, row if size.open else 0):
        i, place = min(lane, size.count - 1), first + lane
        work[SHARE_ROW * row + lane] = p.newborn[NUMBER, i - closed]
        number = s.y[place] = p.table[NUMBER, i]
        s.relative[place] = s.now.rtol
        for k in range(len(p.table) - FIRST_STATE):
            place += row
            born = work[(AT_BIRTH_ROW + k) * row + lane] = p.newborn[FIRST_STATE + k, i - closed]
            s.y[place] = number * (s.y[place] - born)


@seldom
def allow_for_growing_from_nothing(p: PopulationArrays, s: Stepper) -> None:
    """An open cohort's errors count against what it will be when it closes, not what it is."""
    plan, size, first = p.plan, p.system.size, whole_blocks(len(p.lake))
    closed, interval = size.count - size.open, plan.season_length / plan.intervals
    for lane in range(closed, size.row if size.open else 0):
        i, place = min(lane, size.count - 1), first + lane
        number = _OPEN_SLACK * max(s.slopes[0, place] * interval, plan.extinction_density)
        s.absolute[place] = s.now.rtol * number
        for k in range(len(p.table) - FIRST_STATE):
            place += size.row
            own = p.table[FIRST_STATE + k, i]
            next_older = p.table[FIRST_STATE + k, max(closed - 1, 0)]
            s.absolute[place] = number * max(
                s.absolute[place], s.now.rtol * abs(own), s.now.rtol * abs(next_older)
            )


@compiled
def update_table(p: PopulationArrays, y: Floats) -> None:
    size, first = p.system.size, whole_blocks(len(p.lake))
    for k in range(len(p.lake)):
        p.lake[k] = y[k]
    closed, states = size.count - size.open, len(p.table) - FIRST_STATE
    for i in range(0, size.row, WIDTH):
        store(p.observed, i, exp(load(y, first + i)))  # which is free between observations
    for i in range(size.count):
        p.table[NUMBER, i] = p.observed[i] if i < closed else y[first + i]
    for k in range(states):
        values, own = y[first + (1 + k) * size.row :], p.table[FIRST_STATE + k]
        for i in range(closed):
            own[i] = values[i]
        for i in range(closed, size.count):
            number = max(abs(p.table[NUMBER, i]), EMPTY)
            own[i] = p.newborn[FIRST_STATE + k, i - closed] + values[i] / number
