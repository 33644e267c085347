"""Stand-ins for numbers, which write down the arithmetic that a user's function does with them."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cohorts.compiler import operations
from cohorts.compiler.operations import DERIVED, PRIMITIVES
from cohorts.compiler.stand_in import StandIn, refuse
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import Formula
from cohorts.compiler.tracing.paths import Question, current_path, current_trace
from cohorts.compiler.tracing.whole_numbers import is_whole, limits
from cohorts.core.state import Value

_NUMERIC: Any = numbers.Real | np.bool_ | np.ndarray
_SEQUENCE = list, tuple, np.ndarray
_SUMS = "add", "subtract"
_MOST_RAMPS = 8  # knots; between a pair of cohorts, so few are quicker than a table


def _divide(a: object, b: object) -> Value:
    """Multiplying is quicker, where one reciprocal serves many divisions."""
    a, b = as_symbol(a), as_symbol(b)
    shared = b.formula.fixed or len(b.about) < len({*a.about, *b.about})
    if shared and "time" in a.formula.depends_on and a.formula is not formulas.DAY:
        return a * operations.apply("reciprocal", b)
    return operations.apply("divide", a, b)


def _polyline(x: Value, xp: list[Value], fp: list[Value]) -> Value:
    x, table = as_symbol(x), [as_symbol(value) for value in [*xp, *fp]]
    if len(xp) != len(fp) or not xp:
        raise ValueError("np.interp needs as many values as knots")
    knots = [x.formula.label for x in table[: len(xp)] if x.formula.operation == "number"]
    if knots != sorted(knots):
        refuse("np.interp gives nonsense unless its knots rise. Sort them, with their values")
    fixed = all(value.formula.fixed for value in table)
    heights = [value.formula for value in table[len(xp) :]]
    if fixed and len(x.about) == 2 and len(xp) == 3 and heights[0] is heights[2] is formulas.ZERO:
        value = table[4] * _tent(x, *table[:3])
    elif not fixed or (len(x.about) == 2 and len(xp) <= _MOST_RAMPS):
        value = as_symbol(operations.ramps(x, xp, fp))
    else:
        value = operations.apply("interpolated", x, *table)
    return operations.apply("polyline", value, x, *table) if len(x.about) == 2 else value


def _tent(x: Symbol, left: Symbol, top: Symbol, right: Symbol) -> Value:
    """The commonest window, in half the instructions of two ramps."""
    rising, falling = 1 + (x - top) / (top - left), 1 - (x - top) / (right - top)
    return np.maximum(operations.apply("at_most", rising, falling), 0)


def _floor(x: Symbol) -> Value:
    return x if is_whole(x.formula) else operations.apply("floor", x)


def _trunc(x: Symbol) -> Value:
    return _floor(x) if is_whole(x.formula) or limits(x.formula)[0] >= 0 else DERIVED["trunc"](x)


def _floor_divide(a: Value, b: Value) -> Value:
    if not is_whole(as_symbol(b).formula):
        _check_each_age(as_symbol(a))
    return DERIVED["floor_divide"](a, b)


def _round(x: Symbol, decimals: int = 0) -> Value:
    if decimals:
        _check_each_age(x)
    return DERIVED["round"](x, decimals)


def _check_each_age(x: Symbol) -> None:
    """A function of age can stay right at a jump, where Python rounds in its own way: 7 // 0.1."""
    if x.formula.depends_on == {"individual"}:
        _check_each_value(formulas.AGE, x.about)


def _check_each_value(x: Formula, about: tuple[int, ...]) -> None:
    if current_path.get() is not None:
        current_trace.get().questions.setdefault(Question(x, about, True), {})


def _is_truth(value: object) -> bool:
    x = as_symbol(value).formula
    return is_whole(x) and 0 <= limits(x)[0] <= limits(x)[1] <= 1


def _is_mask(value: Value) -> bool:
    if type(value) in (Symbol, _Whole):
        return value.formula.operation != "number" and _is_truth(value)
    return type(value) not in (int, float) and np.asarray(value).dtype == bool


def _can_hold_symbols(out: tuple[Value, ...] = (), **others: object) -> bool:
    """Whether these options of a ufunc are none, or those of `rates *= x` on such an array."""
    return not others and all(isinstance(x, np.ndarray) and x.dtype == object for x in out)


class Symbol(StandIn):
    """A formula, and whom it is about: nobody, one individual, or a pair.

    An individual is known by how many sums it is within. Of a pair, the later is being summed over.
    """

    _own = {
        "divide": _divide,
        "floor": _floor,
        "floor_divide": _floor_divide,
        "round": _round,
        "trunc": _trunc,
        "interp": partial(operations.interp, by=_polyline),
        "ndim": lambda _: 0,
        "shape": lambda _: (),
        "zeros_like": lambda _: as_symbol(0),
        "ones_like": lambda _: as_symbol(1),
        **dict.fromkeys(["sum", "max", "min", "mean", "item", "conjugate"], lambda x: x),
    }

    def __init__(
        self, formula: Formula, about: tuple[int, ...] = (), kind: type | None = None
    ) -> None:
        self.formula, self.about, self._kind = formula, about, kind

    def __repr__(self) -> str:
        """The text may be meant as a key, so the check is to see each whole value."""
        if is_whole(self.formula):
            _check_each_value(self.formula, self.about)
        return "<a number, known once the model runs>"

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance` and `match`: the type of the number that it stands for."""
        if self.formula.operation in formulas.COMPARISONS:
            return self._kind or bool
        return self._kind or (int if is_whole(self.formula) else float)

    def __bool__(self) -> bool:
        if (path := current_path.get()) is not None:
            return bool(path.answer(Question(self.formula, self.about, False)))
        if self.formula.operation == "equal":  # it was left as a key in a cache of the user's
            return False
        raise TypeError(
            "a value was kept from when the model was compiled. Keep none between calls"
        )

    def __index__(self) -> int:
        """Each value gets a path of its own."""
        if (path := current_path.get()) is None or not is_whole(self.formula):
            self._no_value()
        return path.answer(Question(self.formula, self.about, True))

    def __eq__(self, other: object) -> Value:
        return np.equal(self, other) if isinstance(other, _NUMERIC) else NotImplemented

    def __ne__(self, other: object) -> Value:
        return np.not_equal(self, other) if isinstance(other, _NUMERIC) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.__index__())

    def __int__(self) -> int:
        return int(_trunc(self).__index__())

    def __getattr__(self, name: str) -> Callable[..., Value]:
        """On an array of symbols, `np.exp` calls each one's `exp`."""
        if name not in PRIMITIVES and name not in ("clip", "conjugate", "item", "round"):
            raise AttributeError(f"a number has no {name!r}")
        return partial(self._call, name, self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Value
    ) -> Value:
        arrays = any(issubclass(type(x), _SEQUENCE) and np.ndim(x) for x in inputs)
        if arrays and method == "__call__" and _can_hold_symbols(**options):
            each = np.frompyfunc(ufunc, ufunc.nin, 1)
            return each(*(np.asarray(x, dtype=object) for x in inputs), **options)
        if ufunc.__name__.startswith(("bitwise", "invert")) and not all(map(_is_truth, inputs)):
            refuse("&, |, ^ and ~ can be compiled only for comparisons")
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _primitive(self, name: str, *inputs: Value) -> Symbol:
        build = formulas.power if name == "power" else partial(formulas.apply, name)
        try:
            symbols = [as_symbol(value) for value in inputs]
        except TypeError as error:
            refuse(str(error))
        subjects = {symbol.about for symbol in symbols} - {()}
        if len(subjects) < 2:
            about, parts = min(subjects, default=()), [s.formula for s in symbols]
        elif len(about := tuple(sorted({each for s in symbols for each in s.about}))) > 2:
            refuse("a formula can be about two individuals, but not about three")
        else:
            parts = [
                formulas.other(s.formula) if s.about == about[1:] else s.formula for s in symbols
            ]
        formula = build(*parts)
        if name in formulas.COMPARISONS and (path := current_path.get()):
            path.note(Question(formula, about, False))
        elif name in _SUMS and all(map(_is_mask, inputs)) and current_path.get():
            current_trace.get().checks_comparisons = True
        return new_symbol(formula, about)


class _Whole(Symbol):
    def __call__(self, table: object) -> int:
        """pandas takes no symbol as a key, but calls a key that is a function with its table."""
        if not hasattr(table, "iloc"):
            raise TypeError("a number is no function")
        return self.__index__()


def new_symbol(formula: Formula, about: tuple[int, ...], kind: type | None = None) -> Symbol:
    return (_Whole if is_whole(formula) else Symbol)(formula, about, kind)


def as_symbol(value: object) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return value if isinstance(value, Symbol) else Symbol(formulas.number(single_number(value)))


def single_number(value: object) -> np.float64:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"expected a single number, but got {value!r}")
    return np.float64(value)
