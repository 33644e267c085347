"""Three ways to the dominant eigenvalue of a matrix without negative entries, and its vectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg as iterative
from scipy.sparse.csgraph import connected_components

from cohorts.core.life_cycle import LifeCycle
from cohorts.core.state import Floats

TIE = 1e-7  # eigenvalues this close cannot be told from a double one, which rounding splits so far
GONE = 1e-12  # a λ that counts as 0
_RENEWAL_ROUNDS = 100
_POLISHING_YEARS = 300

Map = Callable[[Floats], Floats]


class Dominant(NamedTuple):
    """The eigenvalue, its right and left vectors in any scaling, and whether it is double."""

    growth: float
    stable: Floats
    value: Floats
    repeated: bool = False


def eigenvalues(matrix: Floats) -> Any:
    """Block by block of classes that lead to each other. Else rounding would split a tie."""
    count, block = connected_components(matrix > 0, connection="strong")
    members = (np.flatnonzero(block == k) for k in range(count))
    return np.concatenate([np.linalg.eigvals(matrix[np.ix_(own, own)]) for own in members])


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


def by_renewal(cycle: LifeCycle) -> Dominant | None:
    """Euler and Lotka's way: λ is the discount at which a generation of young just replaces itself.

    Each round passes the young on by one generation, and takes a Newton step in log λ. This needs a
    handful of sweeps, where repeating the year needs hundreds. None if it does not settle.
    """
    if cycle.persistence is None:
        return None
    young, worth = cycle.reproduce(np.ones(cycle.size)), np.ones(cycle.size)
    growth = max(1.0, 1.1 * cycle.persistence)
    for _ in range(_RENEWAL_ROUNDS):
        if not (overlap := worth @ young) > 0:
            return None
        stable = cycle.accumulate(young, growth)
        value = cycle.accumulate(cycle.reproduce(worth, backwards=True), growth, backwards=True)
        next_young = cycle.reproduce(stable)
        if not (replacement := worth @ next_young / overlap) > 0:
            return None
        misses = [(next_young, young), (value, worth)]
        if all(np.abs(new - old).max() < 1e-12 * old.max() for new, old in misses):
            return Dominant(growth, stable, value)
        generation_time = growth * (value @ stable) / (replacement * overlap)
        newton = float(growth * replacement ** (1 / generation_time))
        growth = max(newton, (growth + cycle.persistence) / 2)
        young, worth = next_young / next_young.max(), value / value.max()
    return None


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
    """Rare classes are known less well, and may be those that matter. Plain years mend that."""
    growth, stable, value = found.growth, abs(found.stable), abs(found.value)
    for _ in range(_POLISHING_YEARS):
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
    options: Any = {"which": "LR", "v0": start, "tol": 1e-13, "maxiter": 200}
    try:
        (growth,), vectors = iterative.eigs(
            operator(len(start), step), 1, ncv=min(30, len(start)), **options
        )
    except iterative.ArpackError:
        return None
    vector = vectors[:, 0]
    if abs(vector.sum()) < (1 - 1e-6) * abs(vector).sum():  # the dominant vector has one sign
        return None
    return float(growth.real), abs(vector) / abs(vector).sum()


def largest_modulus(size: int, step: Map) -> float | None:
    """Among the eigenvalues of any map. Those near it are sought too, or one might pass for it."""
    start = np.random.default_rng(0).random(size)
    options: Any = {"v0": start, "tol": 1e-10, "maxiter": 50, "return_eigenvectors": False}
    try:
        found = iterative.eigs(operator(size, step), min(4, size - 2), ncv=min(60, size), **options)
    except iterative.ArpackError:
        return None
    return float(abs(found).max())


def operator(size: int, step: Map) -> Any:
    return iterative.LinearOperator((size, size), matvec=step, dtype=float)
