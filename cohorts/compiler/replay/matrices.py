"""The constant matrices of a recording, each put in the machine's order only once."""

import math
from functools import cached_property

import numpy as np

from cohorts.core.state import Floats, Integers

NEGLIGIBLE = 1e-17  # a share that is below rounding, and need not be read


class Matrix:
    operation = "times"  # the machine's, for a product with it

    @property
    def in_bands(self) -> tuple[Floats, Integers]:
        """The matrix's entries, and the machine's table of where they belong."""
        raise NotImplementedError

    def times(self, values: Floats) -> Floats:
        raise NotImplementedError


class Banded(Matrix):
    def __init__(self, matrix: Floats, least: float | None = None) -> None:
        self.matrix, self._least = matrix, least

    @cached_property
    def in_bands(self) -> tuple[Floats, Integers]:
        from cohorts.numerics.banded import in_bands  # numba is slow to import

        return in_bands(self.matrix, self._least)

    def times(self, values: Floats) -> Floats:
        return self.matrix @ values


class Blocks(Matrix):
    """Row i of the values times `shares[which[i]]`, and then zeros up to a whole band."""

    def __init__(self, shares: Floats, which: Integers) -> None:
        self._shares, self._which = shares, which

    @cached_property
    def in_bands(self) -> tuple[Floats, Integers]:
        from cohorts.numerics.banded import in_bands

        blocks = [in_bands(x.T, NEGLIGIBLE) for x in self._shares]
        starts = np.cumsum([0, *(len(entries) for entries, _ in blocks)])
        width = self._shares.shape[1]
        bands = [
            blocks[k][1] + [i * width, i * width, starts[k]] for i, k in enumerate(self._which)
        ]
        return np.concatenate([entries for entries, _ in blocks]), np.concatenate(bands)

    def times(self, values: Floats) -> Floats:
        from cohorts.numerics.banded import BAND

        return np.pad(self.unpadded(values), [(0, 0), (0, -self._shares.shape[2] % BAND)])

    def unpadded(self, values: Floats) -> Floats:
        if len(self._shares) == 1:
            return np.asarray(values @ self._shares[0])
        if np.array_equal(self._which, np.arange(len(self._shares))):
            return (values[:, None, :] @ self._shares)[:, 0]
        products = np.empty((len(values), self._shares.shape[2]))
        for shares, rows in zip(self._shares, self._rows, strict=True):
            products[rows] = values[rows] @ shares
        return products

    @cached_property
    def _rows(self) -> list[Integers]:
        return places_of_each(self._which, len(self._shares))


class Moves(Matrix):
    """Adds the entry at each of `sources` to that at its target. Both count as if flattened.

    That serves for indexing, broadcasting, joining, and sums along an axis.
    """

    operation = "moves"

    def __init__(self, sources: Integers, targets: Integers, shape: tuple[int, ...]) -> None:
        self._sources, self._targets, self._shape = np.ravel(sources), np.ravel(targets), shape

    @cached_property
    def in_bands(self) -> tuple[Floats, Integers]:
        """A row for each stretch that moves as one: its source, its target and its length."""
        breaks = (np.diff(self._sources, prepend=-2) != 1) | (
            np.diff(self._targets, prepend=-2) != 1
        )
        first = np.flatnonzero(breaks)
        lengths = np.diff(first, append=len(breaks))
        return np.empty(0), np.column_stack([self._sources[first], self._targets[first], lengths])

    @property
    def fills_each_once(self) -> bool:
        return bool((np.bincount(self._targets, minlength=math.prod(self._shape)) == 1).all())

    def times(self, values: Floats) -> Floats:
        sums = np.bincount(self._targets, np.ravel(values)[self._sources], math.prod(self._shape))
        return np.asarray(sums, dtype=float).reshape(self._shape)


def places_of_each(labels: Integers, count: int) -> list[Integers]:
    """Where `labels` is 0, where it is 1, and so on up to `count`."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
