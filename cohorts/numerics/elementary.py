"""Elementary functions of `Lanes`: our own exp and log, and the others from the C library.

Allometric rates are mostly powers, and the C library takes one number at a time. exp and log
split off a power of two and sum a short series for the rest. The series are grouped in pairs so
that their terms do not wait for each other. Extreme arguments go to the C library,
from which the results differ by a few units in the last place at most.
"""

import math
from collections.abc import Callable

from llvmlite import ir

from cohorts.numerics import vectors
from cohorts.numerics.lanes import (
    Lanes,
    absolute,
    all_lanes,
    binary_exponent,
    maximum,
    nearest_whole,
    on_lanes,
    power_of_two,
    spread,
)

LOG_OF_ZERO = -1e300  # finite, so that 0 ** 0 = exp(0 * log(0)) is 1

# Within these limits a result's power of two is a normal float, as the series need.
_LARGEST_EXPONENT, _SMALLEST, _LARGEST = 700.0, 1e-300, 1e300

# ln 2 in two parts. The first has few enough bits that a multiple of it is exact.
_LN2_HIGH = 726817 / 2**20
_LN2_LOW = 4.7493250390316726e-07
_LOG2_E = 1 / math.log(2)
_ROOT_2 = math.sqrt(2)

_EXP = tuple(1 / math.factorial(n) for n in range(13))  # the next term is under 2e-16
_LOG = tuple(2 / (2 * n + 1) for n in range(10))  # the next term is under 3e-17 of the first


def _from_c(name: str) -> Callable[..., Lanes]:
    def each(*inputs: Lanes) -> Lanes:
        lanes = zip(*(vectors.lanes_of(vectors.raw(x)) for x in inputs), strict=True)
        return vectors.joined([vectors.called(name, vectors.FLOAT, *lane) for lane in lanes])

    return on_lanes((lambda x, y: each(x, y)) if name == "pow" else lambda x: each(x))


sin, cos, tan, sinh, cosh, tanh = map(_from_c, ["sin", "cos", "tan", "sinh", "cosh", "tanh"])
arcsin, arccos, arctan, erf, erfc = map(_from_c, ["asin", "acos", "atan", "erf", "erfc"])
log1p, expm1, log2, log10, power = map(_from_c, ["log1p", "expm1", "log2", "log10", "pow"])
_any_exp, _any_log = map(_from_c, ["exp", "log"])


@on_lanes
def exp(x: Lanes) -> Lanes:
    ordinary = all_lanes(absolute(x) < _LARGEST_EXPONENT)
    return vectors.either(ordinary, lambda: _ordinary_exp(x), lambda: _any_exp(x))


def _ordinary_exp(x: Lanes) -> Lanes:
    k = nearest_whole(x * _LOG2_E)
    r = x - k * _LN2_HIGH - k * _LN2_LOW  # |r| <= ln(2) / 2
    c = _EXP
    r2 = r * r
    r4 = r2 * r2
    low = (c[1] + c[2] * r) + (c[3] + c[4] * r) * r2
    middle = (c[5] + c[6] * r) + (c[7] + c[8] * r) * r2
    high = (c[9] + c[10] * r) + (c[11] + c[12] * r) * r2
    return (1.0 + r * (low + (middle + high * r4) * r4)) * power_of_two(k)


@on_lanes
def log(x: Lanes) -> Lanes:
    return vectors.either(_is_ordinary(x), lambda: _ordinary_log(x), lambda: _any_log(x))


@on_lanes
def log_magnitude(x: Lanes) -> Lanes:
    """log |x|, for powers."""
    x = absolute(x)
    return vectors.either(
        _is_ordinary(x), lambda: _ordinary_log(x), lambda: maximum(_any_log(x), spread(LOG_OF_ZERO))
    )


def _is_ordinary(x: Lanes) -> ir.Value:
    return vectors.writer().and_(all_lanes(x > _SMALLEST), all_lanes(x < _LARGEST))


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
