"""Writes down what a year does to the population's numbers, so that machine.py can repeat it.

The year is run once in Python with `Recorded` numbers. Whatever does not depend on them is ordinary
numpy, and is thereby computed only this once. Each `if` on them becomes a guard: the recording
holds for as long as its guards come out as they did. What cannot be recorded raises `TypeError`,
and the model then runs as plain numpy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cohorts.core.state import Floats

# Operations on each element, by numpy's names, and then the others.
ELEMENTWISE = (
    *("add", "subtract", "multiply", "divide", "maximum", "minimum", "power"),
    *("less", "less_equal", "equal", "exp", "log", "log1p", "sqrt", "absolute", "where"),
)
OPERATIONS = (*ELEMENTWISE, "sum", "max", "min", "times", "guard")

# Functions that are written in terms of those.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "negative": lambda x: -1 * x,
    "square": lambda x: x * x,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "any": lambda x: np.max(abs(x)) > 0,
    "all": lambda x: np.min(abs(x)) > 0,
    "ndim": lambda x: x.value.ndim,
    "shape": lambda x: x.value.shape,
}


class Tape:
    """Each entry is a value, the operation that made it, and the entries that it was made from."""

    def __init__(self) -> None:
        self.entries: list[tuple[Floats, str, tuple[int, ...]]] = []
        self._known: dict[Any, int] = {}

    def given(self, value: Any, operation: str = "constant") -> Recorded:
        value = np.array(value, dtype=float)
        if value.ndim > 1 or value.shape == (1,):
            raise TypeError("only numbers and vectors can be recorded")
        return self._entry((operation, value.shape, value.tobytes()), lambda: value, operation, ())

    def matrix(self, matrix: Floats) -> Recorded:
        return self._entry(id(matrix), lambda: matrix, "matrix", ())

    def record(self, operation: str, function: Callable[..., Any], *inputs: Any) -> Recorded:
        inputs = tuple(x if isinstance(x, Recorded) else self.given(x) for x in inputs)
        parts = tuple(x.index for x in inputs)
        return self._entry(
            (operation, parts), lambda: function(*(x.value for x in inputs)), operation, parts
        )

    def _entry(
        self, key: Any, value: Callable[[], Any], operation: str, parts: tuple[int, ...]
    ) -> Recorded:
        if key not in self._known:  # what two functions both work out is done once
            self.entries.append((np.asarray(value(), dtype=float), operation, parts))
            self._known[key] = len(self.entries) - 1
        return Recorded(self, self._known[key])


class Recorded(NDArrayOperatorsMixin):
    """A number or vector that depends on the population, or on a forced parameter."""

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index, self.value = tape, index, tape.entries[index][0]

    def times(self, matrix: Floats) -> Recorded:
        return self.tape.record("times", np.matmul, self.tape.matrix(matrix), self)

    def __bool__(self) -> bool:
        self.tape.record("guard", bool, self)
        return bool(self.value)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a recorded value cannot become an array")

    def __str__(self) -> NoReturn:
        raise TypeError("a recorded value cannot become a text")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise TypeError(f"this use of {ufunc.__name__} cannot be recorded")
        return self._apply(ufunc, inputs)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        if function in (np.sum, np.max, np.min) and len(inputs) == 1:
            if options.keys() - {"axis", "keepdims"}:  # which change nothing for a vector
                raise TypeError(f"this use of {function.__name__} cannot be recorded")
            return self.tape.record(function.__name__, function, self) if self.value.ndim else self
        if options:
            raise TypeError(f"this use of {function.__name__} cannot be recorded")
        return self._apply(function, inputs)

    def _apply(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        name = function.__name__
        if name in _REWRITTEN:
            return _REWRITTEN[name](*inputs)
        if name == "multiply" and any(map(_is_one, inputs)):
            return self  # as for each optional vital rate that a model does not have
        if name not in ELEMENTWISE or (name == "where" and len(inputs) != 3):
            raise TypeError(f"{name} cannot be recorded")
        return self.tape.record(name, function, *inputs)


def _is_one(value: Any) -> bool:
    return not isinstance(value, Recorded) and np.ndim(value) == 0 and value == 1
