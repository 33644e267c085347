"""A model's arithmetic written down as a graph, in the form that is quickest to evaluate.

Equal formulas are one object. So a length that five functions ask for is computed once.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cohorts.compiler.operations import PRIMITIVES, Primitive
from cohorts.core.state import Floats
from cohorts.numerics.elementary import LOG_OF_ZERO

# The primitives, and quicker forms of some. A fixed limit needs no check for NaN.
OPERATIONS = PRIMITIVES | {
    "at_least": Primitive(np.maximum, "where({0} < {1}, {1}, {0})"),
    "at_most": Primitive(np.minimum, "where({1} < {0}, {1}, {0})"),
    "signed": Primitive(
        lambda x, test, sign: np.where(test < 0, x * sign, x), "{} * where({} < 0, {}, 1)"
    ),
    "log_magnitude": Primitive(
        lambda x: np.maximum(np.log(np.abs(x)), LOG_OF_ZERO), "log_magnitude({})"
    ),
    "polyline": Primitive(lambda value, *_: value, "{}"),  # then its argument and corners
    "reciprocal": Primitive(np.reciprocal, "1.0 / {}"),
    "rounded_product": Primitive(np.multiply, "rounded_product({}, {})"),
}


def _looked_up(index: Any, *values: Any) -> Any:
    if np.ndim(index):
        return np.select([np.floor(index) == k for k in range(len(values))], values, math.nan)
    return values[int(index)] if 0 <= index < len(values) else math.nan


# These read a table, which is all their parts but the first, and is fixed.
TABLES = {
    "looked_up": Primitive(_looked_up, "looked_up({}, {})"),
    "interpolated": Primitive(
        lambda x, *table: np.interp(x, *np.reshape(table, (2, -1))), "interpolated({}, {})"
    ),
    # Only switches use these two, and no switch is fixed.
    "knot_below": Primitive(NotImplemented, "knot_below({}, {})"),
    "knot_above": Primitive(NotImplemented, "knot_above({}, {})"),
}
OPERATIONS |= TABLES
COMPARISONS = ("less", "less_equal", "equal")
PRODUCTS = ("multiply", "rounded_product")
EXTREMES = ("maximum", "minimum", "at_least", "at_most")
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "where", "absolute", *EXTREMES)


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on `parts`, or else an input, which has a `label`.

    Besides `OPERATIONS` there are sums over the cohorts. A `total` is one number for the lake. A
    `pair_total` is one for each individual, and within it `other` reads the cohort summed over.
    """

    operation: str
    parts: tuple[Formula, ...]
    label: Any
    depends_on: frozenset[str]  # any of: individual, other, environment, lake, time

    @property
    def fixed(self) -> bool:
        """Whether the parameters alone decide it."""
        return not self.depends_on


_KNOWN: WeakValueDictionary[tuple[object, ...], Formula] = WeakValueDictionary()
memoised = lru_cache(maxsize=4096)  # a model is read again for every run


def new_formula(
    operation: str, parts: tuple[Formula, ...], depends_on: Iterable[str], label: object = None
) -> Formula:
    new = Formula(operation, parts, label, frozenset(depends_on))
    return _KNOWN.setdefault((operation, parts, repr(label)), new)


def number(value: float) -> Formula:
    return new_formula("number", (), (), float(value))


@memoised
def parameter(name: str) -> Formula:
    return new_formula("parameter", (), (), name)


def environment(index: int) -> Formula:
    return new_formula("environment", (), ["environment", "lake", "time"], index)


def state(row: int) -> Formula:
    """A row of the stepper's variables. Row 0 is the logarithm of the cohort's number."""
    return new_formula("state", (), ["individual", "time"], row)


def at_birth(row: int) -> Formula:
    """For an open cohort, the state in that row with which its members are born."""
    return new_formula("at_birth", (), ["individual"], row)


def clock(index: int) -> Formula:
    """The year, and from 1 on each parameter that varies within the season."""
    return new_formula("clock", (), ["lake", "time"], index)


YEAR = clock(0)
DAY = new_formula("day", (), ["lake", "time"])
AGE = new_formula("age", (), ["individual"])
PRESENT = new_formula("present", (), ["individual"])  # 0 for the copies that fill up the last lanes
SPECIES = new_formula("species", (), ["individual"])
SHARE = new_formula("share", (), ["individual"])  # of the continuous births; 0 unless it is open
ZERO, ONE = number(0), number(1)


@memoised
def apply(operation: str, *parts: Formula) -> Formula:
    if operation != "reciprocal" and all(part.operation == "number" for part in parts):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation].plain(*(part.label for part in parts)))
    if operation in (*COMPARISONS, "floor"):
        parts = tuple(map(_exact, parts))
    if operation == "multiply" and ONE in parts:
        return parts[0] if parts[1] is ONE else parts[1]
    if operation == "add" and ZERO in parts:
        return parts[0] if parts[1] is ZERO else parts[1]
    if operation == "subtract" and parts[1] is ZERO:
        return parts[0]
    if operation == "where" and (parts[0] is ONE or parts[1] is parts[2]):
        return parts[1]
    if operation in ("maximum", "minimum") and parts[0].fixed != parts[1].fixed:
        value, limit = sorted(parts, key=lambda part: part.fixed)
        return apply("at_least" if operation == "maximum" else "at_most", value, limit)
    return new_formula(operation, parts, frozenset().union(*(part.depends_on for part in parts)))


@memoised
def _exact(x: Formula) -> Formula:
    """x rounded as Python rounds it. Where it is compared, the last digit can decide a branch."""
    if x.operation == "other":
        return other(_exact(x.parts[0]))
    if x.fixed or x.operation not in _ARITHMETIC:
        return x
    parts = [_exact(part) for part in x.parts]
    if x.operation != "multiply":
        return apply(x.operation, *parts)
    theirs = parts[1].operation == "other"
    factor = parts[1].parts[0] if theirs else parts[1]
    if factor.operation != "reciprocal":
        return apply("rounded_product", *parts)
    divisor = _exact(factor.parts[0])
    return apply("divide", parts[0], other(divisor) if theirs else divisor)


@memoised
def power(base: Formula, exponent: Formula) -> Formula:
    """As exp(exponent * log(base)), so that all the powers of a mass share one logarithm."""
    if exponent.operation == "number" and exponent.label in (0, 1, 2, 3, 4):
        return product([base] * int(exponent.label))
    if exponent.operation == "number" and exponent.label == 0.5:
        return apply("sqrt", base)
    if "time" not in base.depends_on | exponent.depends_on:  # such as 2**age, which must be whole
        return apply("power", base, exponent)
    magnitude = apply("exp", apply("multiply", exponent, _log_magnitude(base)))
    # A negative base has real powers only where the exponent is whole.
    whole = apply("equal", apply("floor", exponent), exponent)
    half = apply("multiply", exponent, number(0.5))
    even = apply("equal", apply("floor", half), half)
    if_negative = apply("where", whole, apply("where", even, ONE, number(-1)), number(math.nan))
    return apply("signed", magnitude, _sign_of(base), if_negative)


def _sign_of(x: Formula) -> Formula:
    """A formula with the sign of x that costs no more to compute, and often less."""
    if x.operation == "multiply" and not x.fixed:
        return product([_sign_of(part) for part in x.parts if part.operation != "exp"])
    return x


def _log_magnitude(x: Formula) -> Formula:
    """log |x|, taken apart where that lets it reuse a logarithm or undo an exp."""
    if x.operation == "exp":
        return x.parts[0]
    if x.operation == "signed":
        return _log_magnitude(x.parts[0])
    if x.operation == "multiply" and not x.fixed:
        return apply("add", *map(_log_magnitude, x.parts))
    return apply("log_magnitude", x)


@memoised
def other(x: Formula) -> Formula:
    """`x` for the cohort that is summed over, not for the individual that the sum is about."""
    return new_formula("other", (x,), x.depends_on - {"individual"} | {"other"})


def held(x: Formula) -> Formula:
    """`x` as it was when the stepper last passed a switch."""
    return new_formula("held", (x,), ["individual", "environment"])


def product(factors: list[Formula]) -> Formula:
    return reduce(lambda a, b: apply("multiply", a, b), factors, ONE)


def walk(
    formulas: Iterable[Formula],
    stop: Callable[[Formula], bool] = lambda _: False,
    parts_of: Callable[[Formula], tuple[Formula, ...]] = lambda x: x.parts,
) -> Iterator[Formula]:
    """Each formula that these are made of, once, after its parts. Leaves out those that `stop`."""
    seen: set[Formula] = set()
    waiting = [(formula, False) for formula in reversed(list(formulas))]
    while waiting:
        formula, parts_done = waiting.pop()
        if parts_done:
            yield formula
        elif formula not in seen and not stop(formula):
            seen.add(formula)
            waiting += [(formula, True), *((part, False) for part in reversed(parts_of(formula)))]


def place_in[Item](found: list[Item], x: Item) -> int:
    """The index of x, which is appended if it is new."""
    if x not in found:
        found.append(x)
    return found.index(x)


class Constants:
    """The values of formulas that the parameters alone decide."""

    def __init__(self, fixed: Sequence[Formula]) -> None:
        self._fixed, self._order = fixed, list(walk(fixed))
        self._values: dict[Formula, np.float64] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constants) and self._fixed == other._fixed

    def __call__(self, parameters: Mapping[str, Any]) -> Floats:
        """Only what has changed is computed again, since a forced run asks every year."""
        values, changed = dict(self._values), set[Formula]()  # threads may share this object
        with np.errstate(all="ignore"):
            for x in self._order:
                if not x.parts:
                    value = parameters[x.label] if x.operation == "parameter" else x.label
                elif changed.isdisjoint(x.parts):
                    continue
                else:
                    value = OPERATIONS[x.operation].plain(*(values[part] for part in x.parts))
                if values.get(x) != value:
                    values[x] = np.float64(value)
                    changed.add(x)
        self._values = values
        return np.array([values[x] for x in self._fixed])
