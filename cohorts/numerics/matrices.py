"""Matrices that may be too large to form, and are then known only by their products."""

from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg as iterative
from numpy.typing import NDArray

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats

Map = Callable[[Floats], Floats]
type Matrix = "Floats | iterative.LinearOperator[np.float64]"


class Singular(SimulationError):
    """A linear system has no one solution."""


def operator(size: int, product: Map) -> iterative.LinearOperator[np.float64]:
    return iterative.LinearOperator((size, size), lambda x: product(x.ravel()), dtype=np.float64)


def solve(matrix: Matrix, right: Floats, rtol: float = 1e-4) -> Floats:
    """By LU decomposition, or for an operator by GMRES, to `rtol`."""
    if not isinstance(matrix, np.ndarray):
        return np.asarray(iterative.gmres(matrix, right, rtol=rtol, restart=100, maxiter=2)[0])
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
