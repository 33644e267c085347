"""Stand-ins for numbers, which write down the arithmetic that a user's function does with them."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import Formula

_MOST_QUESTIONS = 40  # on one path through one function
_MOST_PATHS = 1000


class Symbol:
    """A formula, and whom it is about: nobody, one individual, or a pair.

    Individuals are told apart by a serial number. Of a pair, the later one is being summed over.
    """

    def __init__(self, formula: Formula, about: tuple[int, ...] = ()) -> None:
        self.formula, self.about = formula, about

    def __repr__(self) -> str:
        return "<a number, known once the model runs>"

    def __bool__(self) -> bool:
        return _PATH.get().answer(self)

    def _no_value(self, *_: object) -> NoReturn:
        raise TypeError(
            "this needs an actual number, and compiled functions can only do arithmetic with "
            "parameters and states. Use operators, `if`, and the usual functions of numpy or math"
        )

    __float__ = __int__ = __index__ = __round__ = __hash__ = _no_value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _numpy_function(ufunc.__name__)(*inputs, **options)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        return _numpy_function(function.__name__)(*inputs, **options)


def as_symbol(value: object) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol(formulas.number(single_number(value)))


def single_number(value: object) -> np.float64:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"expected a single number, but got {value!r}")
    return np.float64(value)


def _combine(build: Callable[..., Formula], *values: object) -> Symbol:
    symbols = [as_symbol(value) for value in values]
    subjects = {symbol.about for symbol in symbols} - {()}
    if len(subjects) < 2:
        return Symbol(build(*(symbol.formula for symbol in symbols)), *subjects)
    about = tuple(sorted({individual for symbol in symbols for individual in symbol.about}))
    if len(about) > 2:
        raise TypeError("a formula can be about two individuals, but not about three")
    parts = [formulas.other(s.formula) if s.about == about[1:] else s.formula for s in symbols]
    return Symbol(build(*parts), about)


def _operation(name: str) -> Callable[..., Any]:
    return partial(_combine, partial(formulas.apply, name))


def _divide(a: object, b: object) -> Any:
    """Multiplying is quicker, where one reciprocal serves many divisions."""
    a, b = as_symbol(a), as_symbol(b)
    if (b.formula.fixed and not a.formula.fixed) or len(b.about) < len({*a.about, *b.about}) == 2:
        return _multiply(a, _operation("divide")(1, b))
    return _operation("divide")(a, b)


def _interpolate(x: Any, xp: Any, fp: Any) -> Any:
    """numpy's `interp`, as a sum of ramps."""
    ramps = [
        (high - low) * _clip((x - left) / (right - left), 0, 1)
        for (left, low), (right, high) in itertools.pairwise(zip(xp, fp, strict=True))
    ]
    return _operation("polyline")(sum(ramps, fp[0]), x, *xp, *fp)


def _clip(x: Any, lowest: Any, highest: Any) -> Any:
    x = x if lowest is None else _operation("maximum")(x, lowest)
    return x if highest is None else _operation("minimum")(x, highest)


_multiply, _where, _exp, _log, _floor = map(
    _operation, ["multiply", "where", "exp", "log", "floor"]
)

# What can be done with a symbol, by numpy's names.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _operation(name) for name in formulas.OPERATIONS},
    "divide": _divide,
    "power": partial(_combine, formulas.power),
    "floor_divide": lambda a, b: _floor(_operation("divide")(a, b)),
    "remainder": lambda a, b: a - b * (a // b),
    "negative": lambda x: _multiply(-1, x),
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "cbrt": lambda x: _where(x < 0, -1, 1) * abs(x) ** (1 / 3),
    "ceil": lambda x: -_floor(-x),
    "sign": lambda x: (x > 0) - (x < 0),
    "log": lambda x, base=None: _log(x) if base is None else _log(x) / _log(base),
    "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "greater": lambda a, b: _operation("less")(b, a),
    "greater_equal": lambda a, b: _operation("less_equal")(b, a),
    "not_equal": lambda a, b: 1 - _operation("equal")(a, b),
    "logical_and": lambda a, b: _where(a, _where(b, 1, 0), 0),
    "logical_or": lambda a, b: _where(a, 1, _where(b, 1, 0)),
    "logical_not": lambda x: _where(x, 0, 1),
    "clip": _clip,
    "interp": _interpolate,
}
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "fabs": "absolute"} | {
    "pow": "power",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
}
FUNCTIONS |= {synonym: FUNCTIONS[name] for synonym, name in _SYNONYMS.items()}


def _numpy_function(name: str) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise TypeError(f"{name} is not among the functions that can be compiled")
    return FUNCTIONS[name]


def _give_operators() -> None:
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    arithmetic |= {"pow": "power", "floordiv": "floor_divide", "mod": "remainder"}
    arithmetic |= {"and": "logical_and", "or": "logical_or"}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal", "invert": "logical_not"}
    others |= {"neg": "negative", "pos": "positive", "abs": "absolute"}
    for operator, name in (arithmetic | others).items():
        setattr(Symbol, f"__{operator}__", lambda *values, f=FUNCTIONS[name]: f(*values))
    for operator, name in arithmetic.items():
        setattr(Symbol, f"__r{operator}__", lambda b, a, f=FUNCTIONS[name]: f(a, b))


_give_operators()


def extreme(builtin: Callable[..., Any], name: str, *values: Any, **options: Any) -> Any:
    """`max` or `min` as one operation. By comparisons, they would look like jumps in the rates."""
    candidates = list(values[0] if len(values) == 1 else values)
    if options or not any(isinstance(value, Symbol) for value in candidates):
        return builtin(candidates, **options)
    return reduce(FUNCTIONS[name], candidates)


class _Path:
    """One way through a function's `if`s: the answers decided beforehand, and after them True."""

    def __init__(self, answers: list[bool]) -> None:
        self.answers = list(answers)
        self.questions: list[Symbol] = []

    def answer(self, question: Symbol) -> bool:
        for asked, answer in zip(self.questions, self.answers, strict=False):
            if asked.formula is question.formula and asked.about == question.about:
                return answer
        self.questions.append(question)
        if len(self.questions) > _MOST_QUESTIONS:
            raise TypeError(
                "a loop cannot run until a condition holds. Repeat it a fixed number of times"
            )
        if len(self.questions) > len(self.answers):
            self.answers.append(True)
        return self.answers[len(self.questions) - 1]


_PATH: ContextVar[_Path] = ContextVar("path")


def along_every_path(call: Callable[[], Any]) -> Any:
    """Call once for each way through the `if`s, and join the results into one formula."""
    count = itertools.count(1)

    def explore(decided: list[bool]) -> Any:
        if next(count) > _MOST_PATHS:
            raise TypeError("there are too many ways through its `if`s. Split the function up")
        path = _Path(decided)
        token = _PATH.set(path)
        try:
            result = call()
        finally:
            _PATH.reset(token)
        for i in reversed(range(len(decided), len(path.questions))):
            result = _either(path.questions[i], result, explore([*path.answers[:i], False]))
        return result

    return explore([])


def _either(question: Symbol, yes: Any, no: Any) -> Any:
    if yes is no:
        return yes
    if isinstance(yes, Mapping) and isinstance(no, Mapping):
        if yes.keys() != no.keys():
            raise TypeError(f"it returns {list(yes)} on one branch and {list(no)} on another")
        return {key: _either(question, yes[key], no[key]) for key in yes}
    if isinstance(yes, tuple | list) and isinstance(no, tuple | list):
        return tuple(_either(question, a, b) for a, b in zip(yes, no, strict=True))
    if yes is None or no is None:
        raise TypeError("it returns nothing on one branch of an `if`")
    return _where(question, yes, no)
