"""Sums over all pairs of cohorts, in linear time, for a window that is made of straight lines.

For each cohort i, the sum is of weight_j * window(own_i * theirs_j) over j. Along one straight
piece of the window that needs only the sums of weight and of weight * theirs over a stretch of the
cohorts sorted by `theirs`. From one evaluation to the next their order hardly changes, so sorting
is cheap.
"""

import math

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.bundles import array_at
from cohorts.numerics.compiling import compiled, inlined

FEWEST = 64  # cohorts; for fewer, going through all pairs in lanes is quicker


def window_sums(
    count: int,
    row: int,
    corner_count: int,
    own: Floats,
    theirs: Floats,
    weight: Floats,
    corners: Floats,
    sums: Floats,
    scratch_start: Floats,
    orders_start: Integers,
) -> bool:
    """Fill `sums`, or return False if this way does not apply.

    A kernel calls this, so the arrays are pointers. `corners` has the window's x values and then
    its heights. The orders have two halves, kept between calls.
    """
    if count < FEWEST:
        return False
    knots = corner_count // 2
    for i in range(count):
        if not (0 < own[i] < math.inf and 0 < theirs[i] < math.inf):
            return False
    for k in range(1, knots):
        if not corners[k - 1] < corners[k]:
            return False
    half = row + 1
    orders, scratch = array_at(orders_start, 2 * half), array_at(scratch_start, 5 * half)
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
        after = corners[corner_count - 1] if k == knots - 2 else 0.0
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
    for i in range(count, row):
        sums[i] = sums[count - 1]  # the copies that fill up the last lanes
    return True


@inlined
def _add(sums: Floats, place: int, term: float) -> None:
    """Compensated summation, without which a million larvae would hide a giant."""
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
    """Insertion sort, from the last order. Ties go by index, so the past leaves no trace."""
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
