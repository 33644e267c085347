"""The largest eigenvalues of a matrix, and the dominant one of a non-negative matrix."""

import math
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg as iterative
from scipy.sparse.csgraph import connected_components

from cohorts.core.errors import SimulationError
from cohorts.core.state import Complex, Floats
from cohorts.numerics.matrices import Map, Matrix, operator, shifted

TIE = 1e-7  # eigenvalues this close cannot be told from a double one, which rounding splits so far
GONE = 1e-12  # a λ that counts as 0
_SWEEPS, _ROUNDING = 30, 1e-15  # of Jacobi's rotations, which converge quadratically
_POWER_ITERATIONS = 300
_FEW, _MOST_DENSE = 30, 4000  # rows: too few for ARPACK, and the most for LAPACK where that fails


class Dominant(NamedTuple):
    """The eigenvalue, its right and left vectors in any scaling, and whether it is double."""

    growth: float
    stable: Floats
    value: Floats
    repeated: bool = False


def eigenvalues(matrix: Floats) -> Complex:
    """Block by block of classes that lead to each other. Else rounding would split a tie."""
    count, block = connected_components(matrix > 0, connection="strong")
    members = (np.flatnonzero(block == k) for k in range(count))
    return np.concatenate([np.linalg.eigvals(matrix[np.ix_(own, own)]) for own in members])


def by_real_part(matrix: Floats) -> Complex:
    """The eigenvalues from right to left, and of each conjugate pair only the upper."""
    values = np.linalg.eigvals(matrix).astype(complex)
    return np.asarray(np.sort(values[values.imag >= 0])[::-1])


def spectral_radius(matrix: Floats) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def leading_eigenvector(matrix: Floats) -> Complex:
    """That of the rightmost eigenvalue of a small matrix, in any scaling."""
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(vectors[:, values.real.argmax()])


def perron_vector(matrix: Floats) -> Floats:
    """The leading eigenvector as shares, where it is known to have one sign."""
    vector = abs(leading_eigenvector(matrix))
    return np.asarray(vector / vector.sum())


def by_inverse_iteration(matrix: Floats) -> Dominant:
    """LAPACK's own vectors are poor in classes that hardly anyone reaches, which it scales away."""
    values = eigenvalues(matrix)
    growth, stable, value = values.real.max(), np.ones(len(matrix)), np.ones(len(matrix))
    repeated = np.count_nonzero(abs(values - growth) <= TIE * growth) > 1
    if growth <= GONE or repeated:
        return Dominant(growth, stable, value, bool(repeated))
    factors = scipy.linalg.lu_factor((1 + 1e-10) * np.eye(len(matrix)) - matrix / growth)
    for _ in range(4):
        stable = scipy.linalg.lu_solve(factors, stable / abs(stable).max())
        value = scipy.linalg.lu_solve(factors, value / abs(value).max(), trans=1)
    found = Dominant(growth, stable, value)
    return _polished(found, matrix.dot, matrix.T.dot) or found


def by_arnoldi(size: int, forwards: Map, backwards: Map) -> Dominant | None:
    """None if it does not converge, or if the two directions disagree, as they do at some ties."""
    start = np.ones(size)
    right, left = rightmost(forwards, start), rightmost(backwards, start)
    if not (right and left and abs(right[0] - left[0]) <= 1e-9 * right[0]):
        return None
    # If the eigenvalue is double, its vector depends on the start.
    again = rightmost(forwards, np.random.default_rng(0).random(size))
    if not again:
        return None
    (growth, stable), value = right, left[1]
    if growth == 0 or np.abs(again[1] - stable).sum() > 1e-5:
        return Dominant(growth, stable, value, repeated=True)
    return _polished(Dominant(growth, stable, value), forwards, backwards)


def _polished(found: Dominant, forwards: Map, backwards: Map) -> Dominant | None:
    """Rare classes are known less well, and may be those that matter. Power iteration mends it."""
    growth, stable, value = found.growth, abs(found.stable), abs(found.value)
    for _ in range(_POWER_ITERATIONS):
        next_stable, next_value = forwards(stable) / growth, backwards(value) / growth
        miss = value @ abs(next_stable - stable) + stable @ abs(next_value - value)
        if miss < 1e-9 * (value @ stable):
            return Dominant(growth, stable, value)
        stable, value = next_stable, next_value
    return None


def rightmost(step: Map, start: Floats) -> tuple[float, Floats] | None:
    """The dominant eigenvalue and its vector, which adds up to 1. None if it does not converge.

    It asks for no further eigenvalue: in an age-structured life cycle, those crowd together.
    """
    # Classes that empty for good, like ages without births, would give spurious eigenvalues.
    occupied = len(start) + 1
    while 0 < np.count_nonzero(start) < occupied:
        occupied, start = int(np.count_nonzero(start)), step(start / start.max())
    if not start.any():
        return 0.0, start
    found = _arpack(operator(len(start), step), 1, start, 1e-13, 200, "LR")
    if not found:
        return None
    (growth,), vector = found[0], found[1][:, 0]
    if abs(vector.sum()) < (1 - 1e-6) * abs(vector).sum():  # the dominant vector has one sign
        return None
    return float(growth.real), abs(vector) / abs(vector).sum()


def growth_factor(step: Map, start: Floats) -> float:
    """The dominant eigenvalue among the classes that can be reached from this start."""
    reached = start > 0
    while ((wider := reached | (step(reached.astype(float)) > 0)) != reached).any():
        reached = wider
    part = shifted(operator(len(start), step), 1.0, 0.0, np.flatnonzero(reached))
    size = part.shape[0]
    if size > _FEW and (found := rightmost(part.dot, np.ones(size))):
        return found[0]
    if size > _MOST_DENSE:
        raise SimulationError("Parts of a life cycle grow at nearly one rate. Try fewer classes.")
    return max(float(eigenvalues(part @ np.eye(size)).real.max()), 0.0)


def largest(matrix: Matrix, count: int, tolerance: float, restarts: int) -> Complex | None:
    """By modulus, largest first. None if iteration does not find those of an operator."""
    start = np.random.default_rng(0).random(size := matrix.shape[0])
    if isinstance(matrix, np.ndarray):
        values = np.linalg.eigvals(matrix).astype(complex)
    elif found := _arpack(matrix, min(count, size - 2), np.asarray(start), tolerance, restarts):
        values = found[0]
    else:
        return None
    return np.asarray(values[np.lexsort((-values.imag, -abs(values).round(12)))][:count])


def jacobi_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """A symmetric matrix's eigenvalues in rising order, and its eigenvectors as columns.

    numpy's `eigh` is accurate only relative to the greatest eigenvalue. Jacobi's rotations also
    keep the small ones, where the rows are on very different scales.
    """
    a, vectors = matrix.copy(), np.eye(len(matrix))
    for _ in range(_SWEEPS):
        is_diagonal = True
        for i, j in combinations(range(len(a)), 2):
            if abs(a[i, j]) > _ROUNDING * abs(a[i, i]) ** 0.5 * abs(a[j, j]) ** 0.5:
                gap, pair, is_diagonal = a[j, j] - a[i, i], [i, j], False
                angle = math.atan2(2 * a[i, j] * math.copysign(1, gap), abs(gap)) / 2
                cos, sin = math.cos(angle), math.sin(angle)
                for columns in (a, a.T, vectors):
                    columns[:, pair] = columns[:, pair] @ [[cos, sin], [-sin, cos]]
                a[i, j] = a[j, i] = 0
        if is_diagonal:
            break
    order = np.argsort(np.diag(a))
    return np.diag(a)[order], vectors[:, order]


def _arpack(
    matrix: Matrix,
    count: int,
    start: Floats,
    tolerance: float,
    restarts: int,
    which: Literal["LM", "LR"] = "LM",
) -> tuple[Complex, Complex] | None:
    """Eigenvalues and their vectors, by Arnoldi's method."""
    several = 40 if tolerance > 1e-8 else 60  # ARPACK makes them all before it looks at any
    vectors = min(30 if count == 1 else several, len(start))
    try:
        return iterative.eigs(
            matrix, count, which=which, v0=start, ncv=vectors, maxiter=restarts, tol=tolerance
        )
    except iterative.ArpackError:
        return None
