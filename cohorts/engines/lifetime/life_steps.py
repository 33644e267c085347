"""The compiled steps from birth to death. It takes any kernel, and so is compiled once.

Each lane is one life. A set of lanes shares its steps, so that the differences between lives in
nearly the same lake are free of the noise of choosing steps.
"""

from __future__ import annotations

import math
from typing import Any

import numba

from cohorts.core.state import Floats
from cohorts.numerics import stepper
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import WIDTH
from cohorts.numerics.runge_kutta import Stepper

NO_STEP, IMMORTAL = -1, -2  # why `live` failed

# A life ends at the first survival if its integrals no longer grow, and at the second if it has
# had no young.
_RARE, _GONE = math.log(1e-9), math.log(1e-40)
_NEGLIGIBLE = 1e-10  # of an integral: what a second life as long would add to it
_OLDEST = 1e9  # years
_LONGEST_STEP = 0.2  # of the age, for features that no switch shows


def signature(s: Stepper) -> Any:
    vector, matrix, block = numba.float64[::1], numba.float64[:, ::1], numba.float64[:, :, ::1]
    return numba.int64(
        *(numba.typeof(s), vector, numba.int64[::1], block, block, vector, block, matrix),
        *(numba.int64, numba.int64, numba.float64, numba.float64),
    )


def live(
    s: Stepper,
    work: Floats,
    places: Any,
    given: Floats,
    starts: Floats,
    ages: Floats,
    seen: Floats,
    path: Floats,
    states: int,
    young: int,
    year: float,
    longest: float,
) -> int:
    """Go from each of `ages` to the next, of which the last may be infinite.

    `given`, `starts` and `seen` are [stretch, row, lane]. The first goes to these `places` in
    `work`, and the second into y, for as many stretches as they have. `seen` gets y at each one's
    end. `path` gets a row for each step: the age, whether a switch was passed, and the first
    lane's variables. Returns the number of those rows, or why it failed.
    """
    rows, steps = seen.shape[1], 0
    for first in range(0, seen.shape[2], WIDTH):
        stepper.begin_season(s, year, 1e-3)
        for stretch in range(len(ages) - 1):
            for lane in range(WIDTH):
                for k in range(len(places) if stretch < len(given) else 0):
                    work[places[k] * WIDTH + lane] = given[stretch, k, first + lane]
                for k in range(rows if stretch < len(starts) else 0):
                    s.y[k * WIDTH + lane] = starts[stretch, k, first + lane]
            if stretch < max(len(given), len(starts)):
                stepper.restart(s)
            end = ages[stretch + 1]
            while s.now.time < end and not (end == math.inf and _is_over(s, states, young)):
                if s.now.time > _OLDEST * year:
                    return IMMORTAL
                s.now.end = end if end < math.inf else 2 * s.now.time + year
                s.now.longest = min(longest, _LONGEST_STEP * (s.now.time + _LONGEST_STEP * year))
                s.now.finest = s.now.longest / 64
                h = stepper.find_step(s)
                if h == 0:
                    return NO_STEP
                stepper.take_step(s, h)
                if first == 0 and steps < len(path):
                    _note(s, rows, path[steps])
                    steps += 1
            for k in range(rows):
                for lane in range(WIDTH):
                    seen[stretch, k, first + lane] = s.y[k * WIDTH + lane]
    return steps


@inlined
def _note(s: Stepper, rows: int, step: Floats) -> None:
    step[0], step[1] = s.now.time, s.now.since_stop == 0
    for k in range(rows):
        step[2 + k] = s.y[k * WIDTH]


@compiled
def _is_over(s: Stepper, states: int, young: int) -> bool:
    """The integrals follow so many rows of `states`, and the `young` are one of them."""
    for lane in range(WIDTH):
        if s.y[lane] > (_RARE if s.y[young * WIDTH + lane] > 0 else _GONE):
            return False
    for i in range(states * WIDTH, s.now.variables):
        if abs(s.slopes[0, i]) * s.now.time > _NEGLIGIBLE * abs(s.y[i]):
            return False
    return True
