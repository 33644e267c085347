"""Writes down what a year does to the population's numbers, so that machine.py can repeat it.

The year is run once in Python with `Recorded` numbers. Whatever does not depend on them is ordinary
numpy, and is thereby computed only this once. Each `if` on them becomes a guard: the recording
holds for as long as its guards come out as they did. What cannot be recorded is refused,
and the model then runs as plain numpy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cohorts.compiler.operations import PRIMITIVES
from cohorts.compiler.stand_in import StandIn, refuse
from cohorts.core.state import Floats


class Tape:
    """Each entry is a value, the operation that made it, and the entries that it was made from."""

    def __init__(self) -> None:
        self.entries: list[tuple[Floats, str, tuple[int, ...]]] = []
        self._known: dict[Any, int] = {}

    def given(self, value: Any, operation: str = "constant") -> Recorded:
        value = np.array(value, dtype=float)
        if value.ndim > 1 or value.shape == (1,):
            refuse("only numbers and vectors can be recorded")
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


def _reduction(function: Any) -> Callable[..., Any]:
    def reduced(x: Recorded, *, axis: Any = None, keepdims: bool = False) -> Any:
        """The keywords change nothing for a vector."""
        return x.tape.record(function.__name__, function, x) if x.value.ndim else x

    return reduced


class Recorded(StandIn):
    """A number or vector that depends on the population, or on a forced parameter."""

    _own = {
        **{function.__name__: _reduction(function) for function in (np.sum, np.max, np.min)},
        "any": lambda x: np.max(abs(x)) > 0,
        "all": lambda x: np.min(abs(x)) > 0,
        "ndim": lambda x: x.value.ndim,
        "shape": lambda x: x.value.shape,
    }

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index, self.value = tape, index, tape.entries[index][0]

    def times(self, matrix: Floats) -> Recorded:
        return self.tape.record("times", np.matmul, self.tape.matrix(matrix), self)

    def __bool__(self) -> bool:
        self.tape.record("guard", bool, self)
        return bool(self.value)

    __array__ = __str__ = StandIn._no_value

    def _primitive(self, name: str, *inputs: Any) -> Recorded:
        if name == "multiply" and any(map(_is_one, inputs)):
            return self  # as for each optional vital rate that a model does not have
        if name == "add" and all(map(_may_be_mask, inputs)):
            refuse("numpy adds two masks as `or`, where a recording would make 2")
        return self.tape.record(name, PRIMITIVES[name].plain, *inputs)


def _is_one(value: Any) -> bool:
    return not isinstance(value, Recorded) and np.ndim(value) == 0 and value == 1


def _may_be_mask(x: Any) -> bool:
    if not isinstance(x, Recorded):
        return np.asarray(x).dtype == bool
    made_by = x.tape.entries[x.index][1]
    return (
        made_by in ("less", "less_equal", "equal", "where")
        and np.isin(x.value, (0, 1)).all().item()
    )
