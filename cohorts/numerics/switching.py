"""What the switches did in the latest trial step."""

import math

from cohorts.core.state import Floats
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import (
    Lanes,
    absolute,
    all_lanes,
    greatest_lane,
    load,
    spread,
    store,
    where,
)
from cohorts.numerics.runge_kutta import END, MIDDLE, Stepper
from cohorts.numerics.vectors import WIDTH

# Of a switch's largest value. A smaller bulge may be the error of the step's stages, or rounding.
_NOISE_PER_RTOL, _LEAST_NOISE = 10, 1e-10
_TINY = 1e-300  # taken from a switch, so that one at zero counts as below it


@inlined
def end_of_switches(s: Stepper) -> int:
    shared = s.now.shared_stops + s.now.shared_kinks + s.now.shared_bends
    return int(_end_of_rows(s) + shared * WIDTH)


@inlined
def _end_of_rows(s: Stepper) -> int:
    return int(s.now.variables + (s.now.bends + s.now.kinks + s.now.stops) * s.now.row)


@inlined
def _stopped_at(s: Stepper, kinks: bool) -> tuple[int, int]:
    """The part of `out` that has the stops, with or without the kinks."""
    now = s.now
    own, shared = now.stops + kinks * now.kinks, now.shared_stops + kinks * now.shared_kinks
    return _end_of_rows(s) - own * now.row, _end_of_rows(s) + shared * WIDTH


@inlined
def crossed_a_stop(s: Stepper) -> bool:
    first, end = _stopped_at(s, s.now.credit >= 1)
    return _crossed(s, first, end)


@inlined
def crossed_a_kink(s: Stepper) -> bool:
    """Whether the step crossed a kink, when kinks were too many to stop at."""
    first, end = _stopped_at(s, True)
    return bool(s.now.credit < 1 and _crossed(s, first, end))


@inlined
def _crossed(s: Stepper, first: int, end: int) -> bool:
    zero = spread(0.0)
    for i in range(first, end, WIDTH):
        if not all_lanes((zero < load(s.slopes, i)) == (zero < load(s.slopes[END], i))):
            return True
    return False


@inlined
def nearest_stop(s: Stepper, row: int) -> float:
    """When a stop will next change sign, on a straight line through the trial step.

    It is counted in such steps, from the one's start (`row` 0) or its `END`.
    """
    zero, nearest = spread(0.0), spread(math.inf)
    first, end = _stopped_at(s, s.now.credit >= 1)
    for i in range(first, end, WIDTH):
        value, fall = load(s.slopes[row], i), load(s.slopes, i) - load(s.slopes[END], i)
        distance = (value - _TINY) / fall
        distance = where(zero < distance, distance, math.inf)
        nearest = where(distance < nearest, distance, nearest)
    return float(-greatest_lane(zero - nearest))


@compiled
def may_hide_a_feature(s: Stepper, times: Floats) -> bool:
    """Whether a cohort has a switch that turned near zero, or two that came near it.

    One bend alone leaves its mark on the step's end. Two can open a window and shut it again.
    `times` are those of the stages within the step, from `MIDDLE` on.
    """
    now, shared = s.now, spread(0.0)
    for i in range(_end_of_rows(s), end_of_switches(s), WIDTH):
        shared += _doubt(s, times, i, _noise(s, i, WIDTH))
    doubts = s.error[now.variables :]  # which has room to spare
    for i in range(0, now.row, WIDTH):
        store(doubts, i, shared)
    for first in range(now.variables, _end_of_rows(s), max(now.row, 1)):
        noise = _noise(s, first, now.row)
        for i in range(0, now.row, WIDTH):
            doubt = load(doubts, i) + _doubt(s, times, first + i, noise)
            if not all_lanes(doubt < 2):
                return True
            store(doubts, i, doubt)
    return not all_lanes(shared < 2)


@inlined
def _noise(s: Stepper, first: int, count: int) -> float:
    largest = spread(0.0)
    for i in range(first, first + count, WIDTH):
        size = absolute(load(s.slopes, i))
        largest = where(largest < size, size, largest)
    return float(max(_NOISE_PER_RTOL * s.now.rtol, _LEAST_NOISE) * greatest_lane(largest))


@inlined
def _doubt(s: Stepper, times: Floats, i: int, noise: float) -> Lanes:
    """1 for a switch that came near zero, and 2 if it also turned."""
    before, after = load(s.slopes, i), load(s.slopes[END], i)
    bulge = spread(0.0)  # from the straight line between the two
    for k in range(len(times)):
        off = absolute(load(s.slopes[MIDDLE + k], i) - (before + times[k] * (after - before)))
        bulge = where(bulge < off, off, bulge)
    near = (absolute(before) < 2 * (bulge - noise)) + (absolute(after) < 2 * (bulge - noise))
    turned = absolute(after - before) < 8 * (bulge - noise)
    return where(near + (before * after < 0), 1 + turned, 0)
