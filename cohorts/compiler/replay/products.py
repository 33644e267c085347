"""A matrix that multiplies a new vector every year, stored so that little of it has to be read."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cohorts.compiler.replay.matrices import NEGLIGIBLE, Banded
from cohorts.compiler.replay.recording import Recorded
from cohorts.core.state import Floats, Value

_RANK_TOLERANCE = 1e-13  # of the largest singular value
_FIRST_PROBES = 40  # doubled until they exceed the rank
_OVERSAMPLING = 8  # with so many probes to spare, the chance of having missed anything is nil


class Product:
    """`matrix @ vector`. A recorded year uses `factors`, whose product is the matrix."""

    def __init__(self, matrix: Floats, factorise: Callable[[Floats], list[Banded]]) -> None:
        self.matrix, self._factorise = matrix, factorise

    @classmethod
    def of_shares(cls, matrix: Floats) -> Product:
        """Nobody grows far in a year, so most shares are below rounding and need not be read."""
        return cls(matrix, lambda shares: [Banded(shares, NEGLIGIBLE)])

    @classmethod
    def of_interaction(cls, matrix: Floats) -> Product:
        """Neighbouring sizes interact much alike, so a smooth kernel has a low rank."""
        return cls(matrix, lambda kernel: [*map(Banded, _low_rank(kernel))])

    def transposed(self) -> Product:
        return Product(self.matrix.T, lambda _: [Banded(x.matrix.T) for x in self._factors[::-1]])

    @cached_property
    def _factors(self) -> list[Banded]:
        return self._factorise(self.matrix)

    @cached_property
    def _never_negative(self) -> bool:
        return bool(self.matrix.min() >= 0)

    def __call__(self, vector: Value) -> Value:
        if not isinstance(vector, Recorded):
            return self.matrix @ vector
        result = vector
        for factor in reversed(self._factors):
            result = result.times(factor)
        if len(self._factors) == 1 or vector.tape.signed:
            return result
        if self._never_negative and vector.min() >= 0:
            return np.maximum(result, 0.0)  # the factors' rounding errors have either sign
        return result


def _low_rank(matrix: Floats) -> list[Floats]:
    """Two thin factors if there are any, from random probes (Halko, Martinsson & Tropp 2011)."""
    random = np.random.default_rng(0)
    probes = _FIRST_PROBES
    while 3 * probes < min(matrix.shape):
        basis = np.linalg.qr(matrix @ random.standard_normal((matrix.shape[1], probes)))[0]
        projected = basis.T @ matrix
        _, strengths, left = np.linalg.svd(np.linalg.qr(projected.T, mode="r"))
        rank = max(1, int(np.sum(strengths > _RANK_TOLERANCE * strengths[0])))
        if rank <= probes - _OVERSAMPLING:
            return [basis @ left[:rank].T, left[:rank] @ projected]
        probes *= 2
    return [matrix]
