"""A kernel's reading of a table, for each lane. A table is data, and costs no compiling."""

import math
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from cohorts.numerics import vectors
from cohorts.numerics.lanes import Lanes, where

_FAR = 1e300  # stands for a knot beyond the last


class LookupTable(NamedTuple):
    start: ir.Value  # a pointer
    length: int


def looked_up(index: Lanes, values: LookupTable, beyond: float = math.nan) -> Lanes:
    builder, within = vectors.writer(), (index > -1) * (index < values.length)
    places = builder.fptosi(vectors.raw(where(within, index, 0)), vectors.BITS)
    found = [builder.load(builder.gep(values.start, [k])) for k in vectors.lanes_of(places)]
    return where(within, vectors.joined(found), beyond)


def interpolated(x: Lanes, table: LookupTable) -> Lanes:
    """As `np.interp`. The table has the knots, and then the values there."""
    count = table.length // 2
    passed = _passed(x, table._replace(length=count))
    below, above = passed - (passed > 0), passed - (passed == count)
    left, right, low, high = (
        looked_up(k, table) for k in (below, above, below + count, above + count)
    )
    between = low + (high - low) / (right - left) * (x - left)
    return where(below < above, between, where(x == x, low, x))


def knot_below(x: Lanes, knots: LookupTable) -> Lanes:
    return looked_up(_passed(x, knots) - 1, knots, beyond=-_FAR)


def knot_above(x: Lanes, knots: LookupTable) -> Lanes:
    return looked_up(_passed(x, knots), knots, beyond=_FAR)


def _passed(x: Lanes, knots: LookupTable) -> Lanes:
    """How many knots are at or below x, by bisection."""
    builder, bits = vectors.writer(), knots.length.bit_length()
    passed = cgutils.alloca_once_value(builder, vectors.FLOATS(0.0))
    stride = cgutils.alloca_once_value(builder, vectors.FLOATS(2.0**bits))
    with cgutils.for_range(builder, vectors.WHOLE(bits)):
        sure, half = vectors.read(passed), vectors.read(stride) * 0.5
        vectors.write(passed, sure + half * (looked_up(sure + half - 1, knots) <= x))
        vectors.write(stride, half)
    return vectors.read(passed)
