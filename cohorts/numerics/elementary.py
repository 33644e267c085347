"""exp and log on `Lanes`, as accurate as the C library's to within a few units in the last place.

Allometric rates are mostly powers, and the C library takes one number at a time. Each function here
splits off a power of two and sums a short series for the rest. The series are grouped in pairs so
that their terms do not wait for each other. Extreme arguments go to the C library.
"""

from __future__ import annotations

import math

from cohorts.numerics.compiling import inlined
from cohorts.numerics.lanes import (
    Lanes,
    absolute,
    all_lanes,
    binary_exponent,
    each,
    maximum,
    nearest_whole,
    power_of_two,
    spread,
)

LOG_OF_ZERO = -1e300  # finite, so that 0 ** 0 = exp(0 * log(0)) is 1

# ln 2 in two parts. The first has few enough bits that a multiple of it is exact.
_LN2_HIGH = 726817 / 2**20
_LN2_LOW = 4.7493250390316726e-07
_LOG2_E = 1 / math.log(2)
_ROOT_2 = math.sqrt(2)

_EXP = tuple(1 / math.factorial(n) for n in range(13))  # the next term is under 2e-16
_LOG = tuple(2 / (2 * n + 1) for n in range(10))  # the next term is under 3e-17 of the first


@inlined
def exp(x: Lanes) -> Lanes:
    if not all_lanes(absolute(x) < 700.0):
        return each(math.exp, x)
    k = nearest_whole(x * _LOG2_E)
    r = x - k * _LN2_HIGH - k * _LN2_LOW  # |r| <= ln(2) / 2
    c = _EXP
    r2 = r * r
    r4 = r2 * r2
    low = (c[1] + c[2] * r) + (c[3] + c[4] * r) * r2
    middle = (c[5] + c[6] * r) + (c[7] + c[8] * r) * r2
    high = (c[9] + c[10] * r) + (c[11] + c[12] * r) * r2
    return (1.0 + r * (low + (middle + high * r4) * r4)) * power_of_two(k)


@inlined
def log(x: Lanes) -> Lanes:
    return _ordinary_log(x) if _is_ordinary(x) else each(math.log, x)


@inlined
def log_magnitude(x: Lanes) -> Lanes:
    """log |x|, for powers."""
    x = absolute(x)
    return _ordinary_log(x) if _is_ordinary(x) else maximum(each(math.log, x), spread(LOG_OF_ZERO))


@inlined
def _is_ordinary(x: Lanes) -> bool:
    return bool(all_lanes(spread(1e-300) < x) and all_lanes(x < 1e300))


@inlined
def _ordinary_log(x: Lanes) -> Lanes:
    k = binary_exponent(x * _ROOT_2)
    nearest = power_of_two(k)
    s = (x - nearest) / (x + nearest)  # log(x / nearest) = 2 atanh(s), with |s| <= 0.172
    c = _LOG
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (c[0] + c[1] * s2) + (c[2] + c[3] * s2) * s4
    middle = (c[4] + c[5] * s2) + (c[6] + c[7] * s2) * s4
    high = c[8] + c[9] * s2
    return k * _LN2_HIGH + (k * _LN2_LOW + s * (low + (middle + high * s8) * s8))
