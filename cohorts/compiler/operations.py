"""The one list of what the compiler understands, for cohort models and IPMs alike.

A stand-in takes the place of a number in a user's function. numpy hands it every operator and
function that is applied to it, and it looks them up here, by numpy's names.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Primitive(NamedTuple):
    plain: Callable[..., Any]
    code: str  # the same in compiled code, on `Lanes`. Truth is 1 or 0.


_FROM_C = "sin cos tan arcsin arccos arctan sinh cosh tanh log1p expm1"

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
    "power": Primitive(np.power, "each(math.pow, {}, {})"),
    "erf": Primitive(np.vectorize(math.erf), "each(math.erf, {})"),
    **{
        name: Primitive(getattr(np, name), f"each(math.{name.replace('arc', 'a')}, {{}})")
        for name in _FROM_C.split()
    },
}

# The names that the code of the primitives uses.
IMPORTS = """\
import math
from cohorts.numerics.elementary import exp, log, log_magnitude
from cohorts.numerics.lanes import *
"""


def _clip(x: Any, lowest: Any, highest: Any) -> Any:
    x = x if lowest is None else np.maximum(x, lowest)
    return x if highest is None else np.minimum(x, highest)


def _interpolate(x: Any, xp: Any, fp: Any) -> Any:
    """As a sum of ramps."""
    ramps = [
        (high - low) * _clip((x - left) / (right - left), 0, 1)
        for (left, low), (right, high) in itertools.pairwise(zip(xp, fp, strict=True))
    ]
    return sum(ramps, fp[0])


# Functions that are written in terms of the primitives.
DERIVED: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "logical_and": lambda a, b: np.where(a, np.where(b, 1, 0), 0),
    "logical_or": lambda a, b: np.where(a, 1, np.where(b, 1, 0)),
    "logical_not": lambda x: np.where(x, 0, 1),
    "negative": lambda x: -1 * x,
    "positive": lambda x: x,
    "sign": lambda x: (x > 0) - (x < 0),
    "ceil": lambda x: -np.floor(-x),
    "floor_divide": lambda a, b: np.floor(apply("divide", a, b)),
    "remainder": lambda a, b: a - b * (a // b),
    "square": lambda x: x * x,
    "cbrt": lambda x: np.where(x < 0, -1, 1) * abs(x) ** (1 / 3),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "clip": _clip,
    "interp": _interpolate,
}

SYNONYMS = {
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "fabs": "absolute", "pow": "power"},
    **{"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"},
}


def apply(primitive: str, *inputs: Any) -> Any:
    """A primitive as it stands, whatever a stand-in would rather make of it."""
    for value in inputs:
        if isinstance(value, StandIn):
            return value._primitive(primitive, *inputs)
    return PRIMITIVES[primitive].plain(*inputs)


class StandIn(NDArrayOperatorsMixin):
    """It never passes for a value: what it cannot follow, it refuses."""

    _own: dict[str, Callable[..., Any]] = {}  # functions that this kind does in its own way

    def _primitive(self, name: str, *inputs: Any) -> Any:
        raise NotImplementedError

    def _call(self, name: str, *inputs: Any, **options: Any) -> Any:
        name = SYNONYMS.get(name, name)
        if function := self._own.get(name) or DERIVED.get(name):
            return function(*inputs, **options)
        if name not in PRIMITIVES or options or len(inputs) != PRIMITIVES[name].code.count("{}"):
            self._refuse(f"this use of {name} is not among the functions that can be compiled")
        return self._primitive(name, *inputs)

    def _refuse(self, why: str) -> NoReturn:
        raise TypeError(why)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and options.get("out", [None])[0] is self and not np.ndim(self):
            del options["out"]  # `x += 1` makes a new number
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return self._call(name, *inputs, **options)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        return self._call(function.__name__, *inputs, **options)

    def _no_value(self, *_: object, **__: object) -> NoReturn:
        self._refuse(
            "this needs an actual number, and compiled functions can only do arithmetic with "
            "parameters and states. Use operators, `if`, and the usual functions of numpy or math"
        )

    def __bool__(self) -> bool:
        self._no_value()

    __float__ = __int__ = __index__ = __round__ = __hash__ = _no_value
