"""Moving numbers to their destinations, without ever forming a matrix over two traits.

`push` takes the numbers that leave each source, and gives the numbers that arrive. `pull` is its
transpose: it takes a value at each destination, and gives the mean value that each source reaches.
Shares have the sources' axes first, of length 1 wherever the source makes no difference.
"""

from typing import Protocol

import numpy as np

from cohorts.compiler.replay.products import Product
from cohorts.core.state import Floats, Value


class Transfer(Protocol):
    def push(self, leaving: Value) -> Value: ...

    def pull(self, value: Value) -> Value: ...


class IntoStage:
    def push(self, leaving: Value) -> Value:
        return np.sum(leaving)

    def pull(self, value: Value) -> Value:
        return value


class OverOneTrait:
    def __init__(self, shares: Value) -> None:
        self.shares = shares
        self._product = Product.of_shares(shares.T) if np.ndim(shares) == 2 else None

    def push(self, leaving: Value) -> Value:
        return self._product(leaving) if self._product else self.shares * np.sum(leaving)

    def pull(self, value: Floats) -> Value:
        return self.shares @ value


class OverFirstTrait:
    """The second trait stays as it is, so there is one small matrix for each of its classes."""

    def __init__(self, shares: Floats) -> None:
        self.shares = _three_axes(shares)

    def push(self, leaving: Floats) -> Value:
        if self.shares.shape[1] == 1:
            leaving = leaving.sum(axis=1, keepdims=True)
        return (leaving[:, None, :] @ self.shares)[:, 0]

    def pull(self, value: Floats) -> Value:
        return (self.shares @ value[:, :, None])[..., 0]


class OverBothTraits:
    """The two traits are drawn independently of each other."""

    def __init__(self, first: Floats, second: Floats) -> None:
        self._first, self._second = _three_axes(first), _three_axes(second)
        self._sources = np.broadcast_shapes(self._first.shape[:2], self._second.shape[:2])

    def push(self, leaving: Value) -> Value:
        weighted = _pooled(leaving, self._sources)[..., None] * self._second
        weighted = _pooled(weighted, self._first.shape[:2])
        return np.tensordot(weighted, self._first, axes=([0, 1], [0, 1]))

    def pull(self, value: Floats) -> Value:
        reached = ((self._first @ value.T) * self._second).sum(axis=-1)
        return reached.item() if reached.size == 1 else reached


class OntoTheDiagonal:
    """Both traits take the same value, as do a newborn's length and its length at birth."""

    def __init__(self, shares: Floats, shape: tuple[int, ...], offset: int) -> None:
        self._shares, self._shape = _three_axes(shares), shape
        self._diagonal = np.arange(shape[0]), offset + np.arange(shape[0])

    def push(self, leaving: Value) -> Value:
        arriving = np.zeros(self._shape)
        pooled = _pooled(leaving, self._shares.shape[:2])
        arriving[self._diagonal] = pooled.ravel() @ self._shares.reshape(pooled.size, -1)
        return arriving

    def pull(self, value: Floats) -> Value:
        reached = self._shares @ value[self._diagonal]
        return reached.item() if reached.size == 1 else reached


def _three_axes(shares: Floats) -> Floats:
    return shares.reshape((1,) * (3 - shares.ndim) + shares.shape)


def _pooled(leaving: Value, sources: tuple[int, ...]) -> Floats:
    """Summed over each of the two source axes that has length 1 in `sources`."""
    alike = tuple(axis for axis in (0, 1) if sources[axis] == 1)
    return np.asarray(np.atleast_2d(leaving).sum(axis=alike, keepdims=True))
