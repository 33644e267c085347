"""Writes down what a year does to the population's numbers, so that machine.py can repeat it.

The year is run once in Python with `Recorded` numbers. Whatever does not depend on them is ordinary
numpy, and is thereby computed only this once. Each `if` on them becomes a guard: the recording
holds for as long as its guards come out as they did. What cannot be recorded is refused,
and the model then runs as plain numpy.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np

from cohorts.compiler.operations import PRIMITIVES
from cohorts.compiler.replay.matrices import Banded, Matrix, Moves
from cohorts.compiler.stand_in import StandIn, refuse
from cohorts.core.state import Floats, Integers, Value

_NEUTRAL = {"multiply": 1.0, "add": 0.0}


class Tape:
    """Each entry is a value, the operation that made it, and the entries that it was made from."""

    def __init__(self, axes: int = 1, signed: bool = False) -> None:
        self.axes = axes  # those of the mesh. With more, a value is a kernel, and too large.
        self.signed = signed  # whether numbers may be below 0, as in a finite difference
        self.entries: list[tuple[Any, str, tuple[int, ...]]] = []
        self._known: dict[Hashable, int] = {}  # what two functions both compute is done once

    def given(self, value: Value, operation: str = "constant") -> Recorded:
        return Recorded(self, self._index_of(value, operation))

    def record(self, operation: str, function: Callable[..., Value], *inputs: Value) -> Recorded:
        parts = tuple([x.index if type(x) is Recorded else self._index_of(x) for x in inputs])
        if (key := (operation, parts)) not in self._known:
            value = function(*[self.entries[part][0] for part in parts])
            self._add(key, np.asarray(value, dtype=float), operation, parts)
        return Recorded(self, self._known[key])

    def _index_of(self, value: Value, operation: str = "constant") -> int:
        key: Hashable
        if isinstance(value, Matrix):
            key, operation = id(value), "matrix"
        else:
            value = np.array(value, dtype=float)
            key = operation, value.shape, value.tobytes()
        if key not in self._known:
            self._add(key, value, operation, ())
        return self._known[key]

    def _add(self, key: Hashable, value: Value, operation: str, parts: tuple[int, ...]) -> None:
        if operation != "matrix" and (value.ndim > self.axes or not value.size):
            refuse("only numbers and values over the mesh can be recorded")
        self._known[key] = len(self.entries)
        self.entries.append((value, operation, parts))


def _reduction(name: str) -> Callable[..., Value]:
    def reduced(
        x: Recorded, *, axis: int | tuple[int, ...] | None = None, keepdims: bool = False
    ) -> Value:
        """A single result is a number, whatever the keywords."""
        if x.ndim < 2 or axis is None or np.size(axis) == x.ndim:
            return x.tape.record(name, getattr(np.ndarray, name), x) if x.ndim else x
        if name != "sum":
            refuse(f"{name} along an axis cannot be recorded")
        sums = x.value.sum(axis=axis, keepdims=True)
        targets = np.broadcast_to(_places(sums), x.shape)
        shape = sums.shape if keepdims else (sums.size,)
        return x.times(Moves(_places(x.value), targets, shape))

    return reduced


def _places(values: Floats | Integers) -> Integers:
    return np.arange(values.size).reshape(values.shape)


def end_to_end(parts: list[Value]) -> Value:
    """One vector of all their entries, whether or not any are `Recorded`."""
    parts = [x for x in parts if math.prod(np.shape(x))] or parts
    if not (recorded := [x for x in parts if isinstance(x, Recorded)]):
        return _joined(*parts)
    if len(parts) == 1:
        return recorded[0].ravel()
    return recorded[0].tape.record("joined", _joined, *parts)


def _joined(*parts: Value) -> Floats:
    return np.concatenate(parts, axis=None, dtype=float)


def _matrix_product(matrix: Value, vector: Value) -> Recorded:
    if not (type(matrix) is np.ndarray and matrix.ndim == 2 and vector.ndim == 1):
        refuse("only a constant matrix times a vector can be recorded")
    return cast(Recorded, vector).times(Banded(matrix.astype(float)))


def _operator(name: str, reflected: bool = False) -> Callable[[Recorded, Value], Recorded]:
    if reflected:
        return lambda x, other: x._primitive(name, other, x)
    return lambda x, other: x._primitive(name, x, other)


class Recorded(StandIn):
    """A number or array that depends on the population, or on a forced parameter."""

    _own = {
        **{name: _reduction(name) for name in ("sum", "max", "min")},
        "any": lambda x: np.max(abs(x)) > 0,
        "all": lambda x: np.min(abs(x)) > 0,
        "matmul": _matrix_product,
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

    def times(self, matrix: Matrix) -> Recorded:
        return self.tape.record(matrix.operation, type(matrix).times, matrix, self)

    def __getitem__(self, key: Any) -> Recorded:
        return self._rearranged(_places(self.value)[key])

    def reshape(self, shape: tuple[int, ...]) -> Recorded:
        return self._rearranged(_places(self.value).reshape(shape))

    def ravel(self) -> Recorded:
        return self.reshape((-1,))

    def _rearranged(self, sources: Integers) -> Recorded:
        if np.array_equal(sources, _places(self.value)):
            return self
        return self.times(Moves(sources, _places(sources), sources.shape))

    def __bool__(self) -> bool:
        self.tape.record("guard", bool, self)
        return bool(self.value)

    __array__ = __str__ = __iter__ = StandIn._no_value

    def _primitive(self, name: str, *inputs: Value) -> Recorded:
        if name == "add" and all(map(_may_be_mask, inputs)):
            refuse("numpy adds two masks as `or`, where a recording would make 2")
        if name in _NEUTRAL and any(_is_all(x, _NEUTRAL[name], self.shape) for x in inputs):
            return self  # as for each optional vital rate that a model does not have
        if self.tape.axes > 1:
            shape = np.broadcast_shapes(*map(np.shape, inputs))
            inputs = tuple(_broadcast(x, shape) for x in inputs)
        return self.tape.record(name, PRIMITIVES[name].plain, *inputs)


def _broadcast(x: Value, shape: tuple[int, ...]) -> Value:
    """The machine can itself repeat only a single number."""
    if not isinstance(x, Recorded):
        return x if np.size(x) == 1 else np.broadcast_to(x, shape)
    return x if x.value.size == 1 else x._rearranged(np.broadcast_to(_places(x.value), shape))


def _is_all(value: object, number: float, shape: tuple[int, ...]) -> bool:
    if type(value) is np.ndarray:
        return value.shape in ((), shape) and bool((value == number).all())
    return isinstance(value, (float, int)) and value == number


def _may_be_mask(x: Value) -> bool:
    if not isinstance(x, Recorded):
        return np.issubdtype(np.asarray(x).dtype, bool)
    _, made_by, parts = x.tape.entries[x.index]
    if made_by in ("multiply", "maximum", "minimum"):
        return all(_may_be_mask(Recorded(x.tape, part)) for part in parts)
    return made_by in ("less", "less_equal", "equal", "where", "constant") and bool(
        ((x.value == 0) | (x.value == 1)).all()
    )
