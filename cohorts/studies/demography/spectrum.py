"""The dominant eigenvalue of a life cycle and its vectors, by the cheapest way that is sound."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg as iterative

from cohorts.core.errors import SimulationError
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.state import Floats

_TIE = 1e-7  # eigenvalues this close cannot be told from a double one, which rounding splits so far
_RENEWAL_ROUNDS = 100

Map = Callable[[Floats], Floats]


class Spectrum:
    """`growth` is λ, and `stable` and `value` are its vectors, in any scaling.

    `repeated` tells that λ is a double eigenvalue, and `periodic` that another is as large.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self._cycle = cycle
        others: Any = np.zeros(0)
        if cycle.small:
            growth, stable, value, others = _by_inverse_iteration(np.add(*self.matrices))
        elif solved := _by_renewal(cycle):
            growth, stable, value = solved
        else:
            growth, stable, others = _by_arnoldi(cycle.size, self._year(backwards=False))
            value = _by_arnoldi(cycle.size, self._year(backwards=True))[1]
        self.growth = max(float(growth), 0.0)
        self.stable, self.value = np.abs(stable), np.abs(value)
        self.repeated = bool((abs(others - growth) <= _TIE * growth).any())
        self.periodic = bool((abs(others) >= (1 - _TIE) * growth).any())

    @cached_property
    def matrices(self) -> tuple[Floats, Floats]:
        return self._cycle.matrices()

    @cached_property
    def persistence(self) -> float:
        """The yearly survival of those who last longest."""
        if self._cycle.persistence is not None:
            return self._cycle.persistence
        return self._radius(self._cycle.survive)

    def lifetime(self, vector: Floats, backwards: bool = False) -> Floats:
        """(1 - survival)^-1 @ vector: the censuses that these will spend in each class."""
        cycle = self._cycle
        if cycle.persistence is not None:
            return cycle.accumulate(vector, 1.0, backwards)
        if cycle.small:
            return np.asarray(
                scipy.linalg.lu_solve(self._factors, vector, trans=1 if backwards else 0)
            )
        dying = _operator(cycle.size, lambda x: x - cycle.survive(x, backwards))
        solution, failed = iterative.gmres(dying, vector, rtol=1e-12, restart=200, maxiter=10)
        if failed:
            raise SimulationError("The sum over a lifetime did not converge. Is anyone immortal?")
        return np.asarray(solution)

    def net_reproduction(self) -> float:
        return self._radius(lambda young: self._cycle.reproduce(self.lifetime(young)))

    @cached_property
    def _factors(self) -> Any:
        return scipy.linalg.lu_factor(np.eye(self._cycle.size) - self.matrices[0])

    def _radius(self, step: Map) -> float:
        if not self._cycle.small:
            return _by_arnoldi(self._cycle.size, step)[0]
        matrix = np.transpose([step(unit) for unit in np.eye(self._cycle.size)])
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def _year(self, backwards: bool) -> Map:
        return lambda x: self._cycle.survive(x, backwards) + self._cycle.reproduce(x, backwards)


def _by_inverse_iteration(matrix: Floats) -> tuple[float, Floats, Floats, Any]:
    """LAPACK's own vectors are poor in classes that hardly anyone reaches, which it scales away."""
    values = np.linalg.eigvals(matrix)
    best = np.argmax(values.real)
    growth, stable, value = values[best].real, np.ones(len(matrix)), np.ones(len(matrix))
    if growth > 1e-12:
        factors = scipy.linalg.lu_factor((1 + 1e-10) * np.eye(len(matrix)) - matrix / growth)
        for _ in range(4):
            stable = scipy.linalg.lu_solve(factors, stable / abs(stable).max())
            value = scipy.linalg.lu_solve(factors, value / abs(value).max(), trans=1)
    return growth, stable, value, np.delete(values, best)


def _by_renewal(cycle: LifeCycle) -> tuple[float, Floats, Floats] | None:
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
            return growth, stable, value
        generation_time = growth * (value @ stable) / (replacement * overlap)
        newton = float(growth * replacement ** (1 / generation_time))
        growth = max(newton, (growth + cycle.persistence) / 2)
        young, worth = next_young / next_young.max(), value / value.max()
    return None


def _by_arnoldi(size: int, step: Map) -> tuple[float, Floats, Any]:
    """The rightmost eigenvalue, its vector, and the next few eigenvalues."""
    start = step(np.ones(size))
    if not start.any():
        return 0.0, start, np.zeros(1)
    try:
        values, vectors = iterative.eigs(
            _operator(size, step), k=min(3, size - 2), v0=start, tol=1e-13, maxiter=300
        )
    except iterative.ArpackError as error:
        raise SimulationError(
            "The dominant eigenvalue did not converge: several are nearly equal. Try fewer classes."
        ) from error
    best = np.argmax(values.real)
    return float(np.abs(values).max()), np.abs(vectors[:, best]), np.delete(values, best)


def _operator(size: int, step: Map) -> Any:
    return iterative.LinearOperator((size, size), matvec=step, dtype=float)
