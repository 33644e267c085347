"""What the switches did in the latest trial step."""

from __future__ import annotations

import math

from cohorts.numerics import tableaux
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import (
    WIDTH,
    absolute,
    all_lanes,
    greatest_lane,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
)
from cohorts.numerics.runge_kutta import END, Stepper


@inlined
def crossed_a_stop(s: Stepper) -> bool:
    zero = spread(0.0)
    for i in range(s.now.variables, s.now.variables + s.now.stops, WIDTH):
        if not all_lanes((zero < load(s.slopes, i)) == (zero < load(s.slopes[END], i))):
            return True
    return False


@inlined
def first_stop(s: Stepper) -> float:
    """When a stop will first change sign, on a straight line, in units of the trial step."""
    first = math.inf
    for i in range(s.now.variables, s.now.variables + s.now.stops):
        before, after = s.slopes[0, i], s.slopes[END, i]
        if after < before if before > 0 else after > before:
            first = min(first, before / (before - after))
    return first


@compiled
def may_hide_a_feature(s: Stepper, implicit: bool) -> bool:
    """Whether a cohort has a switch that turned near zero, or two that came near it.

    One bend alone leaves its mark on the step's end. Two can open a window and shut it again.
    """
    now, width = s.now, s.slopes.shape[1]
    times = tableaux.IMPLICIT_TIMES if implicit else tableaux.EXPLICIT_TIMES
    doubts, zero = s.error[now.variables :], spread(0.0)  # which has room to spare
    for i in range(0, now.row, WIDTH):
        store(doubts, i, zero)
    for first in range(now.variables, now.variables + now.switches, max(now.row, 1)):
        largest = zero
        for i in range(first, first + now.row, WIDTH):
            largest = maximum(largest, absolute(load(s.slopes, i)))
        noise = max(10 * now.rtol, 1e-10) * greatest_lane(largest)
        for i in range(first, first + now.row, WIDTH):
            before, after = load(s.slopes, i), load(s.slopes[END], i)
            bulge = zero  # from the straight line between the two
            for stage in range(2, 5):
                straight = before + times[stage] * (after - before)
                bulge = maximum(bulge, absolute(load(s.slopes, stage * width + i) - straight))
            near = where(
                before * after < 0,
                1,
                minimum(absolute(before), absolute(after)) < 2 * (bulge - noise),
            )
            turned = absolute(after - before) < 8 * (bulge - noise)
            doubt = load(doubts, i - first) + near * (1 + turned)
            if not all_lanes(doubt < 2):
                return True
            store(doubts, i - first, doubt)
    return False
