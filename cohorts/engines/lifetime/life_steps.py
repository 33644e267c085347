"""The compiled steps from birth to death. It takes any kernel, and so is compiled once.

Each lane is one life. A set of lanes shares its steps, so that the differences between lives in
nearly the same lake are free of the noise of choosing steps.
"""

import math
from typing import Any

import numba

from cohorts.core.state import Floats, Integers
from cohorts.numerics import stepper
from cohorts.numerics.compiling import BLOCK, MATRIX, VECTOR, compiled, inlined
from cohorts.numerics.lanes import spread, store
from cohorts.numerics.runge_kutta import Stepper, evaluate
from cohorts.numerics.vectors import WIDTH

NO_STEP, IMMORTAL = -1, -2  # why `live` failed
TOO_LAX = 0  # where in `earlier` it says whether the lives are to be lived again

# A life ends at the first survival if its integrals no longer grow, and at the second if it has
# had no young.
_RARE, _GONE = math.log(1e-9), math.log(1e-40)
_NEGLIGIBLE = 1e-10  # of an integral: what a second life as long would add to it
_GROWN = 1e-9  # the change in a state, while the age doubles, from which it counts as constant
_OLDEST = 1e9  # years
_LONGEST_STEP = 0.2  # of the age, for features that no switch shows


def signature(s: Stepper) -> Any:
    return numba.int64(
        *(numba.typeof(s), VECTOR, numba.int64[::1], BLOCK, BLOCK, VECTOR, BLOCK, MATRIX),
        *(VECTOR, VECTOR, numba.int64, numba.int64, numba.boolean, numba.float64, numba.float64),
        numba.int64,
    )


def signature_of_ask(s: Stepper) -> Any:
    own = numba.typeof(s), VECTOR, numba.int64[::1]
    return numba.void(*own, numba.int64, MATRIX, VECTOR, MATRIX, VECTOR, MATRIX)


def ask(
    s: Stepper,
    work: Floats,
    places: Integers,
    task: int,
    given: Floats,
    ages: Floats,
    variables: Floats,
    out: Floats,
    answers: Floats,
) -> None:
    """The kernel's `answers` for each individual. They differ in age, so each fills all lanes."""
    for i in range(len(ages)):
        for k in range(len(places)):
            store(work, places[k] * WIDTH, spread(given[k, i]))
        for k in range(s.now.variables // WIDTH):
            store(s.y, k * WIDTH, spread(variables[k, i] if k < len(variables) else 0.0))
        evaluate(s, task, ages[i], s.y, out)
        for k in range(len(answers)):
            answers[k, i] = out[k * WIDTH]


def live(
    s: Stepper,
    work: Floats,
    places: Integers,
    given: Floats,
    starts: Floats,
    ages: Floats,
    seen: Floats,
    path: Floats,
    earlier: Floats,
    sizes: Floats,
    young: int,
    counted: int,
    ageless: bool,
    year: float,
    longest: float,
    max_steps: int,
) -> int:
    """Go from each of `ages` to the next, of which the last may be infinite.

    `given`, `starts` and `seen` are [stretch, row, lane]. The first goes to these `places` in
    `work`, and the second into y, for as many stretches as they have. `seen` gets y at each one's
    end. `path` gets a row for each step: the age, whether a switch was passed, and the first
    lane's variables. Returns the number of those rows, or why it failed.

    `earlier` has room for survival and the states. If the rates are `ageless`, they stay as they
    are once the states do, and the rest of the life has a closed form. Errors count against each
    row's `sizes`, which a whole life brings up to date.
    """
    rows, lanes, states, steps = seen.shape[1], seen.shape[2], len(earlier) // WIDTH, 0
    s.now.max_steps = max_steps
    for k in range(rows):
        store(s.absolute, k * WIDTH, spread(s.now.rtol * sizes[k]))
    for first in range(0, lanes, WIDTH):
        stepper.begin_season(s, year, 1e-3)
        next_look, grown = max(year, ages[len(given) - 1]) if ageless else math.inf, False
        earlier[WIDTH] = math.nan
        for stretch in range(len(ages) - 1):
            for lane in range(WIDTH):
                own, start = min(first + lane, lanes - 1), min(first + lane, starts.shape[2] - 1)
                for k in range(len(places) if stretch < len(given) else 0):
                    work[places[k] * WIDTH + lane] = given[stretch, k, own]
                for k in range(rows if stretch < len(starts) else 0):
                    s.y[k * WIDTH + lane] = starts[stretch, k, start] if k < states else 0.0
            if stretch < max(len(given), len(starts)):
                stepper.restart(s)
            end = ages[stretch + 1]
            while s.now.time < end:
                if end == math.inf and _is_over(s, states, young, counted):
                    break
                if s.now.time > _OLDEST * year:
                    return IMMORTAL
                if s.now.time > next_look and not grown:
                    next_look, grown = 2 * s.now.time, _stays_as(s, earlier)
                s.now.end = end if end < math.inf else 2 * s.now.time + year
                if grown:
                    _fade(s, states)
                elif not _stepped(s, year, longest):
                    return NO_STEP
                if first == 0 and steps < len(path):
                    _note(s, rows, path[steps])
                    steps += 1
            for k in range(rows):
                for lane in range(min(WIDTH, lanes - first)):
                    seen[stretch, k, first + lane] = s.y[k * WIDTH + lane]
    earlier[TOO_LAX] = ages[-1] == math.inf and _resized(sizes, seen[-1], states, counted)
    return steps


@compiled
def _resized(sizes: Floats, ends: Floats, states: int, counted: int) -> bool:
    """An integral begins at 0, so its errors count against what it will come to. A first life finds
    that out. Returns whether one came to far less, and so is to be lived again.
    """
    too_lax = False
    for k in range(states, counted):
        found = 0.0
        for end in ends[k]:
            found = max(found, abs(end))
        if found > 0:
            too_lax |= found < 1e-2 * sizes[k]
            sizes[k] = max(found, 1e-250)
    return too_lax


@inlined
def _stepped(s: Stepper, year: float, longest: float) -> bool:
    s.now.longest = min(longest, _LONGEST_STEP * (s.now.time + _LONGEST_STEP * year))
    s.now.finest = s.now.longest / 64
    h = stepper.find_step(s)
    if h > 0:
        stepper.take_step(s, h)
    return h > 0


@compiled
def _stays_as(s: Stepper, earlier: Floats) -> bool:
    """Whether the states are as they were when it was last asked."""
    same = True
    for i in range(WIDTH, len(earlier)):
        same &= abs(s.y[i] - earlier[i]) <= _GROWN * abs(s.y[i])
        earlier[i] = s.y[i]
    return same


@compiled
def _fade(s: Stepper, states: int) -> None:
    """A step in which only survival changes, and so every integral's rate falls with it."""
    now = s.now
    h = min(now.end - now.time, max(0.5 / abs(s.slopes[0, 0]), 0.02 * now.time))
    for lane in range(WIDTH):
        rate = s.slopes[0, lane]
        lived, left = math.expm1(rate * h) / rate if rate != 0 else h, math.exp(rate * h)
        s.y[lane] += rate * h
        for i in range(states * WIDTH + lane, now.variables, WIDTH):
            s.y[i] += lived * s.slopes[0, i]
            s.slopes[0, i] *= left
    now.time, now.since_stop = now.end if h >= now.end - now.time else now.time + h, 2


@inlined
def _note(s: Stepper, rows: int, step: Floats) -> None:
    step[0], step[1] = s.now.time, s.now.since_stop == 0
    for k in range(rows):
        step[2 + k] = s.y[k * WIDTH]


@compiled
def _is_over(s: Stepper, states: int, young: int, counted: int) -> bool:
    """The integrals follow so many rows of `states`, up to `counted`. The `young` are one."""
    for lane in range(WIDTH):
        if s.y[lane] > (_RARE if s.y[young * WIDTH + lane] > 0 else _GONE):
            return False
    for i in range(states * WIDTH, counted * WIDTH):
        if abs(s.slopes[0, i]) * s.now.time > _NEGLIGIBLE * abs(s.y[i]):
            return False
    return True
