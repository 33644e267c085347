"""Writes down what a year does to the population's numbers, so that machine.py can repeat it.

The year is run once in Python with `Recorded` numbers. Whatever does not depend on them is ordinary
numpy, and is thereby computed only this once. Each `if` on them becomes a guard: the recording
holds for as long as its guards come out as they did. What cannot be recorded is refused,
and the model then runs as plain numpy.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cohorts.compiler.operations import PRIMITIVES
from cohorts.compiler.stand_in import StandIn, refuse
from cohorts.core.state import Floats, Integers


class Tape:
    """Each entry is a value, the operation that made it, and the entries that it was made from."""

    def __init__(self) -> None:
        self.entries: list[tuple[Any, str, tuple[int, ...]]] = []
        self._known: dict[Any, int] = {}  # what two functions both work out is done once

    def given(self, value: Any, operation: str = "constant") -> Recorded:
        return Recorded(self, self._index_of(value, operation))

    def record(self, operation: str, function: Callable[..., Any], *inputs: Any) -> Recorded:
        parts = tuple([x.index if type(x) is Recorded else self._index_of(x) for x in inputs])
        if (key := (operation, parts)) not in self._known:
            value = function(*[self.entries[part][0] for part in parts])
            self._add(key, np.asarray(value, dtype=float), operation, parts)
        return Recorded(self, self._known[key])

    def _index_of(self, value: Any, operation: str = "constant") -> int:
        key: Any
        if type(value) is Banded:
            key, operation = id(value), "matrix"
        else:
            value = np.array(value, dtype=float)
            if value.ndim > 1 or value.shape == (1,):
                refuse("only numbers and vectors can be recorded")
            key = operation, value.tobytes()
        if key not in self._known:
            self._add(key, value, operation, ())
        return self._known[key]

    def _add(self, key: Any, value: Any, operation: str, parts: tuple[int, ...]) -> None:
        self._known[key] = len(self.entries)
        self.entries.append((value, operation, parts))


class Banded:
    """A matrix, which is put in the machine's order once for all the recordings that use it."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix, self.size = matrix, matrix.size

    @cached_property
    def in_bands(self) -> tuple[Floats, Integers]:
        from cohorts.numerics.banded import in_bands  # numba is slow to import

        return in_bands(self.matrix)

    def times(self, vector: Floats) -> Floats:
        return self.matrix @ vector


def _reduction(name: str) -> Callable[..., Any]:
    def reduced(x: Recorded, *, axis: Any = None, keepdims: bool = False) -> Any:
        """The keywords change nothing for a vector."""
        return x.tape.record(name, getattr(np.ndarray, name), x) if x.ndim else x

    return reduced


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    if reflected:
        return lambda x, other: x._primitive(name, other, x)
    return lambda x, other: x._primitive(name, x, other)


class Recorded(StandIn):
    """A number or vector that depends on the population, or on a forced parameter."""

    _own = {
        **{name: _reduction(name) for name in ("sum", "max", "min")},
        "any": lambda x: np.max(abs(x)) > 0,
        "all": lambda x: np.min(abs(x)) > 0,
        "ndim": lambda x: x.ndim,
        "shape": lambda x: x.shape,
    }
    sum, max, min = _own["sum"], _own["max"], _own["min"]

    # The commonest operators are spared the way through numpy, which is half of their cost.
    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", reflected=True)

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index, self.value = tape, index, tape.entries[index][0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape  # type: ignore[no-any-return]

    @property
    def ndim(self) -> int:
        return len(self.value.shape)

    def times(self, matrix: Banded) -> Recorded:
        return self.tape.record("times", Banded.times, matrix, self)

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
    number = isinstance(value, (float, int)) or (type(value) is np.ndarray and not value.ndim)
    return number and bool(value == 1)


def _may_be_mask(x: Any) -> bool:
    if not isinstance(x, Recorded):
        return np.asarray(x).dtype == bool
    made_by = x.tape.entries[x.index][1]
    return (
        made_by in ("less", "less_equal", "equal", "where")
        and np.isin(x.value, (0, 1)).all().item()
    )
