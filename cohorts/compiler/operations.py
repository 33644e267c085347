"""The one list of what the compiler understands, for cohort models and IPMs alike.

The names are numpy's. stand_in.py looks them up here.
"""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from cohorts.core.state import Value


class Primitive(NamedTuple):
    plain: Callable[..., Value]
    code: str  # the operation in compiled code, on `Lanes`. Truth is 1 or 0.


_FROM_C = "sin cos tan arcsin arccos arctan sinh cosh tanh log1p expm1 log2 log10"

PRIMITIVES = {
    "multiply": Primitive(np.multiply, "{} * {}"),
    "add": Primitive(np.add, "{} + {}"),
    "subtract": Primitive(np.subtract, "{} - {}"),
    "divide": Primitive(np.divide, "{} / {}"),
    "less": Primitive(np.less, "{} < {}"),
    "less_equal": Primitive(np.less_equal, "{} <= {}"),
    "equal": Primitive(np.equal, "{} == {}"),
    "where": Primitive(np.where, "where({}, {}, {})"),
    "maximum": Primitive(np.maximum, "maximum({}, {})"),
    "minimum": Primitive(np.minimum, "minimum({}, {})"),
    "absolute": Primitive(np.absolute, "absolute({})"),
    "floor": Primitive(np.floor, "floor({})"),
    "sqrt": Primitive(np.sqrt, "sqrt({})"),
    "exp": Primitive(np.exp, "exp({})"),
    "log": Primitive(np.log, "log({})"),
    "power": Primitive(np.power, "power({}, {})"),
    "erf": Primitive(np.vectorize(math.erf), "erf({})"),
    "erfc": Primitive(np.vectorize(math.erfc), "erfc({})"),
    **{name: Primitive(getattr(np, name), name + "({})") for name in _FROM_C.split()},
}

# The names that the code of the primitives uses.
IMPORTS = """\
from cohorts.numerics.elementary import *
from cohorts.numerics.lanes import *
from cohorts.numerics.lookups import interpolated, knot_above, knot_below, looked_up
"""


def _clip(
    x: Value, a_min: Value = None, a_max: Value = None, *, min: Value = None, max: Value = None
) -> Value:
    for lower in (a_min, min):
        x = x if lower is None else np.maximum(x, lower)
    for upper in (a_max, max):
        x = x if upper is None else np.minimum(x, upper)
    return x


def ramps(x: Value, xp: Value, fp: Value) -> Value:
    """Straight lines through the knots, and level beyond them."""
    rises = [
        (high - low) * _clip((x - left) / (right - left), 0, 1)
        for (left, low), (right, high) in itertools.pairwise(zip(xp, fp, strict=True))
    ]
    return sum(rises, fp[0] + 0 * x if not rises else fp[0])


def interp(
    x: Value,
    xp: Value,
    fp: Value,
    left: Value = None,
    right: Value = None,
    period: Value = None,
    *,
    by: Callable[..., Value] = ramps,
) -> Value:
    xp, fp = list(xp), list(fp)  # by position, also from a pandas Series
    if period is not None:
        x, period, left, right = x % abs(period), abs(period), None, None
        order = np.argsort(np.asarray(xp, dtype=float) % period)
        xp, fp = [xp[k] % period for k in order], [fp[k] for k in order]
        xp, fp = [xp[-1] - period, *xp, xp[0] + period], [fp[-1], *fp, fp[0]]
    value = by(x, xp, fp)
    value = value if left is None else np.where(x < xp[0], left, value)
    return value if right is None else np.where(x > xp[-1], right, value)


def _rint(x: Value) -> Value:
    """Halves go to the even neighbour."""
    nearest = np.floor(x + 0.5)
    return nearest - np.where(nearest - x == 0.5, nearest % 2, 0)


def _round(x: Value, decimals: int = 0) -> Value:
    return apply("divide", _rint(x * 10.0**decimals), 10.0**decimals) if decimals else _rint(x)


def _select(condlist: Value, choicelist: Value, default: Value = 0) -> Value:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _searchsorted(a: Value, v: Value, side: str = "left") -> Value:
    return sum(v > edge if side == "left" else v >= edge for edge in a)


# Functions that are written in terms of the primitives.
DERIVED: dict[str, Callable[..., Value]] = {
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: np.equal(np.equal(a, b), 0),
    "logical_and": lambda a, b: np.where(a, np.where(b, 1, 0), 0),
    "logical_or": lambda a, b: np.where(a, 1, np.where(b, 1, 0)),
    "logical_xor": lambda a, b: np.where(a, np.where(b, 0, 1), np.where(b, 1, 0)),
    "logical_not": lambda x: np.where(x, 0, 1),
    "isnan": lambda x: x != x,
    "isfinite": lambda x: abs(x) < math.inf,
    "negative": lambda x: -1 * x,
    "positive": lambda x: x,
    "sign": lambda x: (x > 0) - (x < 0),
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, x > 0),
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.where(x < 0, np.ceil(x), np.floor(x)),
    "round": _round,
    "floor_divide": lambda a, b: np.floor(apply("divide", a, b)),
    "remainder": lambda a, b: a - b * (a // b),
    "divmod": lambda a, b: (a // b, a % b),
    "square": lambda x: x * x,
    "cbrt": lambda x: np.where(x < 0, -1, 1) * abs(x) ** (1 / 3),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "radians": lambda x: x * (math.pi / 180),
    "exp2": lambda x: 2.0**x,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "ndtr": lambda x: apply("erfc", -x / math.sqrt(2)) / 2,
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "fmax": lambda a, b: np.where(b != b, a, np.where(a != a, b, np.maximum(a, b))),
    "fmin": lambda a, b: -np.fmax(-a, -b),
    "copysign": lambda size, sign: np.where(sign < 0, -abs(size), abs(size)),
    "logit": lambda x: np.log(x / (1 - x)),
    "polyval": lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p, 0),
    "clip": _clip,
    "interp": interp,
    "select": _select,
    "searchsorted": _searchsorted,
    "digitize": lambda x, bins: sum(x >= b if bins[0] <= bins[-1] else x < b for b in bins),
}

SYNONYMS = {
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "fabs": "absolute", "pow": "power"},
    **{"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"},
    **{"bitwise_xor": "logical_xor", "rint": "round", "around": "round", "deg2rad": "radians"},
    **{"float_power": "power", "amax": "max", "amin": "min"},
}


def apply(primitive: str, *inputs: Value) -> Value:
    """Apply a primitive directly, bypassing any special version that a stand-in has."""
    for value in inputs:
        if hasattr(value, "_primitive"):
            return value._primitive(primitive, *inputs)
    return PRIMITIVES[primitive].plain(*inputs)
