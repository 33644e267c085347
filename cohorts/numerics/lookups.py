"""Reading a table of numbers for each lane. A table is data, so its length costs no compiling."""

from __future__ import annotations

import math

from cohorts.core.state import Floats
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import WIDTH, Lanes, lane, with_lane

_FAR = 1e300  # stands for a knot beyond the last


@compiled
def looked_up(index: Lanes, values: Floats) -> Lanes:
    """NaN beyond the table's ends."""
    for k in range(WIDTH):
        i = lane(index, k)
        index = with_lane(index, values[int(i)] if 0 <= i < len(values) else math.nan, k)
    return index


@compiled
def interpolated(x: Lanes, table: Floats) -> Lanes:
    """As `np.interp`. The table has the knots, and then the values there."""
    count = len(table) // 2
    knots, values = table[:count], table[count:]
    for k in range(WIDTH):
        at = lane(x, k)
        i = _passed(at, knots)
        if 0 < i < count:
            slope = (values[i] - values[i - 1]) / (knots[i] - knots[i - 1])
            x = with_lane(x, values[i - 1] + slope * (at - knots[i - 1]), k)
        elif at == at:
            x = with_lane(x, values[min(i, count - 1)], k)
    return x


@compiled
def knot_below(x: Lanes, knots: Floats) -> Lanes:
    for k in range(WIDTH):
        i = _passed(lane(x, k), knots)
        x = with_lane(x, knots[i - 1] if i > 0 else -_FAR, k)
    return x


@compiled
def knot_above(x: Lanes, knots: Floats) -> Lanes:
    for k in range(WIDTH):
        i = _passed(lane(x, k), knots)
        x = with_lane(x, knots[i] if i < len(knots) else _FAR, k)
    return x


@inlined
def _passed(x: float, knots: Floats) -> int:
    """How many knots are at or below x."""
    low, high = 0, len(knots)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if knots[middle] <= x else (low, middle)
    return low
