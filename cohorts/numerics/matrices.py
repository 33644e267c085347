"""Matrices that may be too large to form, and are then known only by their products."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg as iterative
from numpy.typing import NDArray

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats

Map = Callable[[Floats], Floats]
type Matrix = "Floats | iterative.LinearOperator[np.float64]"

_MOST_DIRECTIONS = 200
_STALLED = 0.9  # of the residual, left after a step
_NEW = 1e-10  # of an image: a smaller part outside the earlier ones is only rounding


class Singular(SimulationError):
    """A linear system has no one solution."""


class _Operator(iterative.LinearOperator):
    """Products with a vector skip scipy's checks, which can take longer than they do."""

    def __init__(self, size: int, product: Map) -> None:
        super().__init__(np.float64, (size, size))
        self._product = product
        self._directions = self._images = np.zeros((0, size))

    def _matvec(self, vector: Floats) -> Floats:
        return self._product(vector.ravel()).ravel()

    def __matmul__(self, other: Any) -> Any:
        is_vector = isinstance(other, np.ndarray) and other.ndim == 1
        return self._matvec(other) if is_vector else super().__matmul__(other)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, int | float):
            return super().__mul__(other)
        return operator(self.shape[0], lambda vector: other * self._matvec(vector))

    def solve(self, right: Floats, rtol: float) -> Floats:
        """The least residual over ever more directions, which are kept for the next right side.

        Their images are orthonormal. This is GMRES in the form of Jiránek & Rozložník (2010).
        """
        count = len(self._images) if len(self._images) < _MOST_DIRECTIONS / 2 else 0
        directions, images = np.empty((2, min(_MOST_DIRECTIONS, len(right)), len(right)))
        directions[:count], images[:count] = self._directions[:count], self._images[:count]
        residual = right - images[:count] @ right @ images[:count]
        enough, before = rtol * math.sqrt(right @ right), math.inf
        while count < len(images) and (length := math.sqrt(residual @ residual)) > enough:
            # A residual that has hardly changed would be no new direction.
            direction = residual / length if length < _STALLED * before else images[count - 1]
            image = self._matvec(direction)
            weights = images[:count] @ image
            image = image - weights @ images[:count]
            if (size := math.sqrt(image @ image)) <= _NEW * math.sqrt(weights @ weights):
                break
            directions[count] = (direction - weights @ directions[:count]) / size
            images[count] = image / size
            residual -= images[count] @ residual * images[count]
            count, before = count + 1, length
        self._directions, self._images = directions[:count].copy(), images[:count].copy()
        return np.asarray(self._images @ right @ self._directions)


def operator(size: int, product: Map) -> iterative.LinearOperator[np.float64]:
    return _Operator(size, product)


def solve(matrix: Matrix, right: Floats, rtol: float = 1e-4) -> Floats:
    """By LU decomposition, or for an `operator` by GMRES, to `rtol`."""
    if not isinstance(matrix, np.ndarray):
        own = matrix if isinstance(matrix, _Operator) else _Operator(len(right), matrix.matvec)
        return own.solve(right, rtol)
    try:
        return np.asarray(np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        raise Singular("The Jacobian is singular there.") from None


def shifted(
    matrix: Matrix, factors: Floats | float, diagonal: Floats | float, kept: NDArray[np.intp]
) -> Matrix:
    """diag(`diagonal`) + diag(`factors`) × `matrix`, for the rows and columns that are `kept`."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        whole: Floats = diagonal * np.eye(size) + np.reshape(factors, (-1, 1)) * matrix
        return whole[np.ix_(kept, kept)]

    def product(part: Floats) -> Floats:
        vector = np.zeros(size)
        vector[kept] = part
        return np.asarray((diagonal * vector + factors * (matrix @ vector))[kept])

    return operator(len(kept), product)
