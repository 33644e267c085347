"""Sums over all pairs of cohorts, in linear time, for a window that is made of straight lines.

For each cohort i, the sum is of weight_j * window(own_i * theirs_j) over j. Along one straight
piece of the window that needs only the sums of weight and of weight * theirs over a stretch of the
cohorts sorted by `theirs`. From one evaluation to the next their order hardly changes, so sorting
is cheap.
"""

import math
from typing import Any

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.bundles import array_at
from cohorts.numerics.compiling import compiled, inlined

FEWEST = 64  # cohorts; for fewer, going through all pairs in lanes is quicker


def from_c(
    count: int,
    row: int,
    corner_count: int,
    own: Any,
    theirs: Any,
    weight: Any,
    corners: Any,
    sums: Any,
    scratch: Any,
    orders: Any,
) -> int:
    """`window_sums` for a kernel, which has only the arrays' addresses."""
    return window_sums(
        count,
        array_at(own, row),
        array_at(theirs, row),
        array_at(weight, row),
        array_at(corners, corner_count),
        array_at(orders, 2 * (row + 1)),
        array_at(sums, row),
        array_at(scratch, 5 * (row + 1)),
    )


@inlined
def window_sums(
    count: int,
    own: Floats,
    theirs: Floats,
    weight: Floats,
    corners: Floats,
    orders: Integers,
    sums: Floats,
    scratch: Floats,
) -> bool:
    """Fill `sums`, or return False if this way does not apply.

    `corners` has the window's x values and then its heights. `orders` has two halves, kept
    between calls.
    """
    if count < FEWEST:
        return False
    knots = len(corners) // 2
    for i in range(count):
        if not (0 < own[i] < math.inf and 0 < theirs[i] < math.inf):
            return False
    for k in range(1, knots):
        if not corners[k - 1] < corners[k]:
            return False
    half = len(orders) // 2
    _sort(own, orders, count)
    _sort(theirs, orders[half:], count)
    by_own, by_theirs = orders[1:], orders[half + 1 :]
    stride = count + 1
    keys, total, moment = scratch[:stride], scratch[stride : 3 * stride], scratch[3 * stride :]
    total[0] = total[1] = moment[0] = moment[1] = 0.0
    for place in range(count):
        j = by_theirs[place]
        keys[place] = theirs[j]
        _add(total, place, weight[j])
        _add(moment, place, weight[j] * theirs[j])
    keys[count] = math.inf
    for i in range(count):
        sums[i] = 0.0

    for k in range(knots - 1):
        left, right, height = corners[k], corners[k + 1], corners[knots + k]
        slope = (corners[knots + k + 1] - height) / (right - left)
        # Beyond its first and last corners the window is level.
        before = corners[knots] if k == 0 else 0.0
        after = corners[-1] if k == knots - 2 else 0.0
        first = last = np.uint64(0)  # unsigned, so that they are not tested for counting back
        for place in range(count - 1, -1, -1):
            i = by_own[place]
            while own[i] * keys[first] < left:
                first += np.uint64(1)
            while own[i] * keys[last] < right:
                last += np.uint64(1)
            within = _between(total, first, last)
            along = own[i] * _between(moment, first, last) - left * within
            outside = before * _between(total, np.uint64(0), first) if before else 0.0
            outside += after * _between(total, last, np.uint64(count)) if after else 0.0
            sums[i] += height * within + slope * along + outside
    for i in range(count, len(sums)):
        sums[i] = sums[count - 1]  # the copies that fill up the last lanes
    return True


@inlined
def _add(sums: Floats, place: int, term: float) -> None:
    """Each sum is kept with what rounding took from it. Or a million larvae would hide a giant."""
    before = sums[2 * place]
    after = sums[2 * place + 2] = before + term
    added = after - before
    sums[2 * place + 3] = sums[2 * place + 1] + ((before - (after - added)) + (term - added))


@inlined
def _between(sums: Floats, first: np.uint64, last: np.uint64) -> float:
    a, b, one = first + first, last + last, np.uint64(1)
    return float((sums[b] - sums[a]) + (sums[b + one] - sums[a + one]))


@compiled
def _sort(keys: Floats, order: Integers, count: int) -> None:
    """By insertion, from the last order. Ties go by index, so the past leaves no trace."""
    if order[0] != count:  # the first entry says how many the others were sorted for
        order[0] = count
        for place in range(count):
            order[1 + place] = place if keys[0] < keys[count - 1] else count - 1 - place
    order = order[1:]
    for place in range(1, count):
        i, hole = order[place], place
        while hole > 0 and (keys[order[hole - 1]], order[hole - 1]) > (keys[i], i):
            order[hole] = order[hole - 1]
            hole -= 1
        order[hole] = i
