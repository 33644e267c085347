"""A life cycle's growth rate and its sums over a lifetime, by the cheapest way that is sound."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg as iterative
from numpy.typing import NDArray

from cohorts.core.errors import SimulationError
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.state import Floats
from cohorts.numerics.eigenvalues import (
    TIE,
    Dominant,
    by_arnoldi,
    by_inverse_iteration,
    eigenvalues,
    largest,
    rightmost,
)
from cohorts.numerics.matrices import operator

_LONGEST_LIFE = 1e10  # years; any longer cannot be told from immortality
_RENEWAL_ROUNDS = 100
_TOLERANCE = 1e-12  # of an iteration, relative; rounding allows little less
_LONGEST_PERIOD = 1000  # years
_MOST_DENSE = 4000  # classes, where iteration has failed; so many take most of a minute

type Fractions = Floats | NDArray[np.bool_] | float


class FundamentalMatrix:
    """N = (1 - survival)^-1, which sums over a lifetime and needs no eigenvector."""

    def __init__(self, cycle: LifeCycle) -> None:
        self._cycle = cycle

    @cached_property
    def matrices(self) -> tuple[Floats, Floats]:
        if not self._cycle.small and self._cycle.size > _MOST_DENSE:
            raise SimulationError(
                "The life cycle could not be solved by iteration: parts of it grow at nearly the "
                f"same rate, or hardly anyone dies. Try {_MOST_DENSE:,} classes or fewer in all."
            )
        return self._cycle.matrices()

    @cached_property
    def mortal(self) -> bool:
        """Whether everyone dies in the end."""
        cycle = self._cycle
        if cycle.persistence is not None:
            return cycle.persistence < 1 - 1 / _LONGEST_LIFE
        if cycle.small:
            return bool(abs(eigenvalues(self.matrices[0])).max() < 1 - 1 / _LONGEST_LIFE)
        dying = cycle.survive(np.ones(cycle.size), backwards=True) < 1 - 1 / _LONGEST_LIFE
        if not cycle.leading_to(dying).all():
            return False
        lives = self.times(np.ones(cycle.size), backwards=True)
        return bool(lives.min() > 0 and lives.max() < _LONGEST_LIFE)

    def times(self, vector: Floats, backwards: bool = False) -> Floats:
        """N @ vector: the censuses that these individuals will spend in each class."""
        cycle = self._cycle
        if cycle.persistence is not None:
            return cycle.accumulate(vector, 1.0, backwards)
        if not cycle.small and "_factors" not in vars(self):
            dying = operator(cycle.size, lambda x: x - cycle.survive(x, backwards))
            solution, failed = iterative.gmres(
                dying, vector, rtol=_TOLERANCE, restart=200, maxiter=10
            )
            if not failed:
                return np.asarray(solution)
        return np.asarray(scipy.linalg.lu_solve(self._factors, vector, trans=1 if backwards else 0))

    def net_reproduction(self) -> float:
        """R0, the dominant eigenvalue of the next-generation matrix, fertility @ N."""
        cycle = self._cycle

        def next_generation(young: Floats) -> Floats:
            return cycle.reproduce(self.times(young))

        if not cycle.small and (found := rightmost(next_generation, np.ones(cycle.size))):
            return found[0]
        generation = scipy.linalg.lu_solve(self._factors, self.matrices[1].T, trans=1)
        return float(abs(eigenvalues(generation)).max())

    @cached_property
    def _factors(self) -> Any:
        survival = self.matrices[0]
        return scipy.linalg.lu_factor(np.eye(len(survival)) - survival)


class Spectrum:
    """`growth` is λ, and `stable` and `value` are its vectors, in any scaling.

    `repeated` tells that λ is a double eigenvalue, and then the vectors mean nothing.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self._cycle, self.fundamental = cycle, FundamentalMatrix(cycle)
        found = None
        if not cycle.small:
            found = _by_renewal(cycle) or by_arnoldi(
                cycle.size, cycle.project, partial(cycle.project, backwards=True)
            )
        found = found or by_inverse_iteration(self.matrix)
        self.growth, self.repeated = max(float(found.growth), 0.0), found.repeated
        self.stable, self.value = np.abs(found.stable), np.abs(found.value)

    @property
    def matrix(self) -> Floats:
        return np.asarray(np.add(*self.fundamental.matrices))

    @property
    def periodic(self) -> bool:
        """Whether a class's descendants come back to it only at multiples of some period."""
        elasticity = self.stable * self.value / (self.stable @ self.value)
        home, period = elasticity.argmax(), 0
        descendants = np.eye(1, self._cycle.size, home)[0]
        for year in range(1, min(3 * self._cycle.size, _LONGEST_PERIOD) + 1):
            descendants = self._cycle.project(descendants) / self.growth
            if descendants[home] > TIE * elasticity[home]:
                period = math.gcd(period, year)
            if period == 1:
                break
        return period > 1

    def second_modulus(self) -> float | None:
        """The modulus of the largest eigenvalue but λ. None if iteration does not find it."""
        cycle = self._cycle
        if cycle.small:
            return float(np.sort(np.append(abs(eigenvalues(self.matrix)), 0))[-2])
        along = self.growth * self.value / (self.value @ self.stable)
        deflated = operator(cycle.size, lambda x: cycle.project(x) - self.stable * (along @ x))
        # Those near it are sought too, or one of them might pass for it.
        found = largest(deflated, count=4, tolerance=1e-10, restarts=50)
        return None if found is None else float(abs(found[0]))


def _by_renewal(cycle: LifeCycle) -> Dominant | None:
    """The Euler-Lotka equation: λ is the discount at which a generation just replaces itself.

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
        iterates = [(next_young, young), (value, worth)]
        if all(np.abs(new - old).max() < _TOLERANCE * old.max() for new, old in iterates):
            return Dominant(growth, stable, value)
        generation_time = growth * (value @ stable) / (replacement * overlap)
        newton = float(growth * replacement ** (1 / generation_time))
        growth = max(newton, (growth + cycle.persistence) / 2)
        young, worth = next_young / next_young.max(), value / value.max()
    return None


class Restricted(LifeCycle):
    """A life cycle in which only a share of each class is `leaving` it, and `arriving` in it."""

    def __init__(self, whole: LifeCycle, leaving: Fractions, arriving: Fractions = 1.0) -> None:
        self._whole, self.size, self.small = whole, whole.size, whole.small
        self._shares = leaving, arriving

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        before, after = self._shares[:: -1 if backwards else 1]
        return np.asarray(after * self._whole.survive(before * vector, backwards))

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        before, after = self._shares[:: -1 if backwards else 1]
        return np.asarray(after * self._whole.reproduce(before * vector, backwards))
