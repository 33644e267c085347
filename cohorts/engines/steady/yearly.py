"""The steady problem of a model with a yearly step: the census that a year leaves unchanged.

Newton's method finds a fixed point whether or not it is stable, but only from nearby. So first the
population is moved a share of the way towards next year's, over and over. That damps the cycles
that births in pulses and delays cause, without moving the fixed point.

A cycle is a fixed point of all the years of its period. It is looked for where a run comes closest
to repeating itself.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Self, TypeGuard, cast

import numpy as np

from cohorts.core.errors import (
    CohortsError,
    NotComputed,
    ParameterError,
    SimulationError,
    Unsupported,
)
from cohorts.core.state import Complex, Floats, Integers
from cohorts.engines.steady.problem import MULTIPLIERS, SteadyProblem
from cohorts.numerics import eigenvalues, recurrence
from cohorts.numerics.matrices import Map, Matrix, shifted, solve

_DAMPING = ((0.4, 200), (0.15, 600), (0.05, 1200))  # the share, and how many times
_NEWTON_EVERY = 50
_DISTINCT = 2e-4  # the change within a cycle; right at a doubling, less is left by rounding
_CLOSER = 2  # times: how much smaller the residual must be for another try of Newton's method
_ONWARDS = 0.3  # of the way that damped years go: how far they must get, not to be idle
_MOST_IDLE = 2  # stretches of them in a row, after which they are damped more
_ENLARGEMENTS = 10.0 ** np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])  # of a growing lineage
_UNFELT = 0.3  # of its growth: the change in any residual, below which it does not feel them
_STRETCHES, _RETURNS = (100, 300, 1600), 3  # years of a run, and the tries for a cycle in each
_ON_THE_WAY_DOWN = (1, 0.5, 0.2, 0.05, 0.01)  # shares of its density, at which an invader must fall
NEAR = 0.1  # the residual from which Newton's method is tried
_SHORTER, _AGREEMENT = (1 / 4, 1 / 400), 1e-2  # of the step; and between the two derivatives
_ROUNDING = 1e-10  # in the Jacobian; over n ages, its nth root would pass for a multiplier


class YearlyProblem[Census](SteadyProblem):
    """The residual is the change in a period: over the scale, or per head for an invader."""

    accurate_step: float  # of central differences
    start: Census

    def year(self, census: Census) -> Census:
        raise NotImplementedError

    def mixed(self, first: Census, second: Census, share: float) -> Census:
        """The two populations together, with this share of the second."""
        return cast(Census, (1 - share) * np.asarray(first) + share * np.asarray(second))

    def at(self, census: Census) -> Self | None:
        """With this census as x, and a scale. None if it is too unlike an equilibrium for that."""
        raise NotImplementedError

    def census(self) -> Census:
        """The reverse of `at`."""
        raise NotImplementedError

    def following(self, x: Floats) -> Floats:
        """x a period later."""
        raise NotImplementedError

    def of_the_present(self) -> Integers:
        """The places in x of all but the absent and their structure."""
        raise NotImplementedError

    def shaped(self) -> Self:
        """With a guess of the structure that suits the scalars, where that settles slowly."""
        return self

    def outline(self, census: Census) -> Floats:
        """Numbers by which to tell whether two censuses are alike, as many for each."""
        return np.asarray(census)

    def after(self, census: Census, years: int = 0) -> Census:
        """So many years later, or else a period."""
        for _ in range(years or self.period):
            census = self.year(census)
        return census

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        census = near.census() if near else self.start
        if located and (problem := self.at(census)):
            return problem.resized().rescaled().polished(held=problem.n_scalars)
        return self._by_damping(census, empty) if self.period == 1 else self._cycle_from(census)

    def _by_damping(self, census: Census, empty: bool = False) -> Self:
        least = failed_at = math.inf  # residuals: the best, and the last from which Newton failed
        for stage, (share, years) in enumerate(_DAMPING):
            idle = 0
            for year in range(0, years, _NEWTON_EVERY):
                size = math.inf
                if guess := self.at(census):
                    if not empty:
                        guess.require_a_population()
                    size = abs(guess.residual).max()
                    if size < failed_at / _CLOSER or len(guess._fading()):
                        if solution := guess._tried(at_start=not (stage or year), late=stage > 0):
                            if not empty:
                                solution.require_a_population()
                            return solution
                        failed_at = size if size < NEAR and (stage or year) else failed_at
                    census = ahead.census() if (ahead := guess._grown_ahead()) else census
                census, is_moving = self._damped(census, share)
                idle, least = (idle + 1) * (not is_moving and size > least / 2), min(least, size)
                if idle == _MOST_IDLE:
                    break
        raise SimulationError(
            f"No equilibrium was found: the best census still changes by {least:.2g} in a year. "
            "Pass as `initial` an equilibrium at nearby parameters. There may also be none."
        )

    def _damped(self, census: Census, share: float) -> tuple[Census, bool]:
        """The census after some damped years, and whether they got anywhere, or went to and fro."""
        outlines = [self.outline(census)]
        for _ in range(_NEWTON_EVERY):
            census = self.mixed(census, self.after(census), share)
            outlines.append(self.outline(census))
            if self.count:
                self.count(1)
        net, steps = (
            recurrence.differences_over(np.array(outlines), k) for k in (_NEWTON_EVERY, 1)
        )
        return census, bool(net[0] > _ONWARDS * steps.sum())

    def _cycle_from(self, start: Census) -> Self:
        def is_cycle(solution: Self | None) -> TypeGuard[Self]:
            shorter = recurrence.shorter_periods(self.period)
            return solution is not None and all(
                abs(solution.change_in(years)).max(initial=0) > _DISTINCT for years in shorter
            )

        if (guess := self.at(start)) and is_cycle(found := guess._if_near()):
            return found
        run, best, settled = [start], start, None
        for years in _STRETCHES:
            run = run[-1:]
            for _ in range(years + 3 * self.period):
                run.append(self.year(run[-1]))
                if self.count:
                    self.count(1)
            outlines = np.array([self.outline(census) for census in run])
            times = recurrence.close_returns(outlines, self.period, _RETURNS)
            for guess in filter(None, (self.at(run[time]) for time in times)):
                if is_cycle(found := guess._tried(at_start=False, late=True)):
                    return found
            best = run[times[0]] if times else best
            if settled := recurrence.period_at_the_end(outlines):
                break
        if settled == 1 and (last := self.at(run[-1])):
            last.require_a_population()
        with suppress(SimulationError):  # a cycle that has lost its stability by doubling
            if is_cycle(found := self._by_damping(best)):
                return found
        ending = "at an equilibrium" if settled == 1 else f"in a cycle of {settled} years"
        raise SimulationError(
            f"No cycle of {self.period} years was found. "
            + f"A run from this start settles {ending}. " * bool(settled)
            + "Try another period or `initial`, or follow the cycle here from other parameters "
            "with cohorts.continuation. There may also be none."
        )

    def change_in(self, years: int) -> Floats:
        """The residual of those who are present, if the period were so long."""
        return self.replace(period=years).residual[self.of_the_present()]

    def with_period(self, period: int, census: Census) -> Self:
        if not (problem := self.replace(period=period).at(census)):
            raise SimulationError("The census is too unlike a cycle.")
        return problem.resized().rescaled()

    def flipped(self, amplitude: float) -> Census:
        """The census, moved along the eigenvector of a multiplier at -1, by inverse iteration."""
        present, x = self.of_the_present(), self.x.copy()
        vector = np.random.default_rng(0).uniform(-1, 1, len(present))
        for _ in range(2):
            vector = solve(self._linearised(plus=1.001), vector / abs(vector).max())
        x[present] += amplitude * self.scale[present] * vector / abs(vector).max()
        return self.replace(x=self.feasible(x)).census()

    def _tried(self, at_start: bool, late: bool) -> Self | None:
        """While an invader fades, Newton's method would only fail, and at great cost."""
        if at_start or not len(fading := self._fading()):
            return self._if_near()
        return (self._without(fading) or self._if_near()) if late else None

    def _grown_ahead(self) -> Self | None:
        """Where one lineage grows and all else has settled: just before it feels its numbers."""
        present = np.setdiff1d(self.lineages, self.absent)
        if not len(present):
            return None
        lineage, ahead = present[[self.residual[present].argmax()]], None
        unfelt = _UNFELT * self.residual[lineage[0]]
        if not abs(np.delete(self.residual, lineage)).max(initial=0) < unfelt:
            return None
        for factor in _ENLARGEMENTS:
            try:
                larger = self._with_scaled(lineage, factor)
                if not abs(larger.residual - self.residual).max() < unfelt:
                    return ahead
            except CohortsError:
                return ahead
            ahead = larger
        raise SimulationError(
            "No equilibrium was found: the population grows without bound, by a factor of about "
            f"{1 + self.residual[lineage[0]]:.3g} a year. Does density limit it?"
        )

    def _fading(self) -> Integers:
        """The invaders that decline, and would not come to rest at a lower density."""
        fading = np.setdiff1d(self.invaders, self.absent)
        for factor in _ON_THE_WAY_DOWN:
            if len(fading):
                fading = fading[self._with_scaled(fading, factor).residual[fading] < 0]
        return fading

    def _without(self, fading: Integers) -> Self | None:
        """An invader that dies out only approaches 0, so the census is also tried without it."""
        without = self._with_scaled(fading, 0).replace(absent=np.union1d(self.absent, fading))
        solution = without._if_near()
        return solution if solution and not np.isin(solution.invading, fading).any() else None

    def _with_scaled(self, invaders: Integers, factor: float) -> Self:
        x = self.x.copy()
        x[invaders] *= factor
        return self.replace(x=x)

    def _if_near(self) -> Self | None:
        try:
            if abs(self.residual[: self.n_scalars]).max() < NEAR:
                problem = self.shaped()
                return problem.polished() if abs(problem.residual).max() < NEAR else None
        except Unsupported:
            raise
        except SimulationError, ParameterError:  # Newton's method left the possible
            pass
        return None

    def equations(self, columns: Floats) -> Floats:
        following = np.transpose([self.following(x) for x in columns.T])
        changes = (following - columns) / self.scale[:, None]
        changes[self.invaders] = following[self.invaders] / columns[self.invaders] - 1
        return np.asarray(changes)

    def accurate(self) -> Self:
        return self if self.central else self.replace(central=True, step=self.accurate_step)

    @cached_property
    def exponents(self) -> Complex:
        return self._of_the_jacobian()

    def _linearised(self, plus: float = 0.0) -> Matrix:
        """The Jacobian of `following` for those who are present, with so much on its diagonal."""
        return shifted(self.jacobian, self._per_head(), 1 + plus, self.of_the_present())

    def _per_head(self) -> Floats:
        """The factors that turn each residual into a change over the scale."""
        factors = np.ones(len(self.x))
        factors[self.invaders] = self.x[self.invaders] / self.scale[self.invaders]
        return factors

    def _of_the_jacobian(self) -> Complex:
        present = self.of_the_present()
        # The shares of a lineage's structure add up to 1, which makes one eigenvalue 0.
        count = min(MULTIPLIERS, len(present) - len(np.intersect1d(self.lineages, present)))
        if not count:
            return np.zeros(0, complex)
        if self.central:
            self._require_a_derivative()
        year = self._linearised()
        if isinstance(year, np.ndarray):
            year[abs(year) < _ROUNDING] = 0
        found = self._largest(year, count)
        if found is None:
            found = eigenvalues.largest(year @ np.eye(len(present)), count, 0, 0)
        assert found is not None
        found = found[(found.imag >= 0) | ~np.isin(found.conj(), found)]
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(abs(found)) + 1j * abs(np.angle(found)) * (found != 0))

    def _largest(self, year: Matrix, count: int) -> Complex | None:
        return eigenvalues.largest(year, count, tolerance=1e-7, restarts=30)

    def _require_a_derivative(self) -> None:
        """In one direction, shorter steps must give what the Jacobian does."""
        direction = np.random.default_rng(0).uniform(0.5, 1, len(self.x)) * (self.x != 0)
        expected = self.jacobian @ direction
        for step in (self.step * factor for factor in _SHORTER):
            ends = self.residuals(self.x[:, None] + np.outer(self.scale * direction, [step, -step]))
            miss = abs((ends[:, 0] - ends[:, 1]) / (2 * step) - expected)
            if (miss < _AGREEMENT * (1 + abs(expected))).all():
                return
        raise NotComputed("a rate jumps at the equilibrium, which so has no Jacobian")

    def invasion_rates(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(self.growth)

    def period_doubles(self, exponent: complex) -> bool:
        return exponent.imag > math.pi - 1e-6


def reflected(year: Map, x: Floats, nearest: Floats) -> Floats:
    """A year for an x just outside the possible, in a straight line from the `nearest` inside.

    A difference across the limit then gives the derivative inside it, and the model's functions are
    never asked about the impossible.
    """
    return 2 * year(nearest) - year(2 * nearest - x)
