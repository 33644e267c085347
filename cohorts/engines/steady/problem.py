"""An equilibrium as the zero of a function, in a form that also holds where some are absent.

The unknowns x begin with the scalars: the environment, and then a density for each lineage. A
lineage is a species, or those of its stages or categories that can be absent while the others are
present. The rest of x, such as a size structure, follows from the scalars.

An invader is whatever stays at 0 once it is there: a lineage, or a variable such as a predator. Its
equation is either that its growth per head is 0, or that it is absent. The two meet at a
transcritical bifurcation, where neither is singular.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Self, cast

import numpy as np
import xarray as xr

from cohorts.core.errors import DiesOut, SimulationError
from cohorts.core.model import Model, spec
from cohorts.core.results import Labelled
from cohorts.core.state import Complex, Floats, Integers, State
from cohorts.numerics import differences
from cohorts.numerics.matrices import Matrix, shifted
from cohorts.numerics.newton import NoConvergence, newton

MULTIPLIERS = 4  # that are reported
SMALL = 0.03  # of its typical size: from there on down, a variable's changes count as absolute
UNCHANGED = 1e-5  # the relative change in a year, above which a point is no equilibrium
COMMON = 1e9  # times the cutoff: the typical density of a species that has not been seen
_JACOBIANS = 8  # in one try of Newton's method


class SteadyProblem:
    """The equations of a `model`, at the point `x`. `replace` gives those at another."""

    tolerance: float  # of x, in units of the scale
    settled_residual: float  # which needs no correction
    largest_residual: float  # of a solution
    precision: float  # of what comes from the Jacobian
    step: float  # of finite differences, in units of the scale
    central = False  # whether those are to both sides
    most_dense = math.inf  # unknowns; for more, the Jacobian is used only in products
    neutral = 1e-7  # a growth, or an exponent, that cannot be told from 0
    pace = 1.0  # the size of the rates in a year, if that is less
    noise = 0.0  # of an accurate exponent, if rounding is not all
    rare = 1e-10  # of its typical density: an absent invader's, at which its growth is measured
    rtol: float | None = None  # for a run that is to stay at the equilibrium
    count: Callable[[int], None] | None = None  # is told of evaluations, for a progress bar

    period = 1  # the years after which a cycle repeats itself

    model: Model
    x: Floats
    scale: Floats  # for each unknown, a change that would be large

    def _lay_out(self, scalars: Floats, renewing: Sequence[int], rarest: float) -> None:
        """Note which scalars are invaders, and their limits and typical sizes.

        The `renewing` environment variables stay at 0 once there. `rarest` is a species' cutoff.
        """
        environment = spec(self.model).environment.values()
        self.n_scalars, self.n_environment = len(scalars), len(environment)
        self.lineages = np.arange(self.n_environment, self.n_scalars)
        invaders = np.array([*renewing, *self.lineages], int)
        self.invaders = invaders[scalars[invaders] >= 0]
        self.absent = invaders[scalars[invaders] == 0]
        least = [x.negligible / SMALL for x in environment] + [COMMON * rarest] * len(self.lineages)
        self.typical = np.where(scalars != 0, abs(scalars), least)  # the greatest so far
        ranges = [(x.range.lowest, x.range.highest) for x in environment]
        self.lower, self.upper = np.transpose(ranges + [(0, np.inf)] * len(self.lineages))
        self.lower[self.invaders] = 0

    # What each engine supplies.

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        """The equilibrium that a search finds from the request's start, or from one `near` it.

        The start of a `located` one is an equilibrium already, and may be singular. Unless it may
        be `empty`, a population that dies out raises `DiesOut`.
        """
        raise NotImplementedError

    def equations(self, columns: Floats) -> Floats:
        """For each column of unknowns, pure numbers that are above 0 where one is too low."""
        raise NotImplementedError

    @cached_property
    def exponents(self) -> Complex:
        """Logarithms of the leading multipliers: one of a pair, and none of the absent."""
        raise NotImplementedError

    def fading_limit(self) -> float:
        """Exponents below this cannot be told."""
        return -math.inf

    def looking_further(self) -> Self:
        """With a lower `fading_limit`, if no exponent was above it."""
        return self

    def invasion_rates(self) -> Floats:
        """For each of the absent, the logarithm of its growth in a period when rare."""
        raise NotImplementedError

    def state(self) -> State:
        raise NotImplementedError

    def summaries(self) -> dict[str, Labelled]:
        """The summaries that are known better than a run from the `state` would give them."""
        return {}

    def change_until(self, census: xr.Dataset) -> float:
        """The relative change from the `state` to the census that a run has a period later."""
        raise NotImplementedError

    def recruits(self) -> Floats:
        """For each species, the number that reach age 1 in a year."""
        raise NotImplementedError

    def births_of(self, other: Self) -> Floats:
        """Each species' yearly births in another equilibrium, at this one's fecundities."""
        raise NotImplementedError

    def with_rare_recruits(self) -> Self:
        """An absent species gets the stock that a few young in every year would build up."""
        raise NotImplementedError

    def rescaled(self, small: float = SMALL) -> Self:
        """With a `scale` for the neighbourhood of x."""
        scalars = abs(self.x[: self.n_scalars])
        typical = np.maximum(self.typical, scalars)
        return self.replace(typical=typical, scale=scalars + small * typical)

    def resized(self) -> Self:
        """With as many unknowns as this equilibrium needs. It is itself if it has them."""
        return self

    def on_a_curve(self) -> Self:
        """As accurate as each of many points needs to be."""
        return self

    def accurate(self) -> Self:
        """With a Jacobian of the full `precision`, if that costs more."""
        return self

    def by_parameters(self, differences: Callable[[Self, float], Floats], step: float) -> Floats:
        """The `differences` of a problem over a step, for which an engine may have quicker ones."""
        return differences(self, step)

    def period_doubles(self, exponent: complex) -> bool:
        return False

    def check(self, thorough: bool = True) -> None:
        """Hold the solution against the model's own rates, where no run is asked to do so."""

    # What follows from those.

    def replace(self, **changes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        for name in _cached_in(cast(type, type(self))):
            if name not in changes:
                vars(other).pop(name, None)
        return other

    def known_as(self, other: Self) -> Self:
        """With the Jacobian and exponents of a point that is all but the same, if it has them."""
        return self.replace(
            **{x: vars(other)[x] for x in ("jacobian", "exponents") if x in vars(other)}
        )

    def switched(self, invader: int) -> Self:
        """With an absent invader present, or the reverse."""
        return self.replace(absent=np.setxor1d(self.absent, [invader]).astype(int))

    @property
    def is_empty(self) -> bool:
        return bool(np.isin(self.lineages, self.absent).all())

    @property
    def lost_for_good(self) -> Integers:
        """The absent that a run from the start would not have, however well they could grow."""
        return np.asarray(self.absent)

    def require_a_population(self) -> None:
        if self.is_empty:
            raise DiesOut(
                "The population dies out from this start, so the only equilibrium found is an "
                "empty one. Try another `initial`, or other parameters."
                + " For the environment by itself, start without individuals."
                * (self.n_environment > 0)
            )

    def require_no_change(self, census: xr.Dataset) -> None:
        if not (change := self.change_until(census)) < UNCHANGED:
            raise SimulationError(
                f"What was found is no equilibrium: a run from it changes by a share of "
                f"{change:.2g} in {'a year' if self.period == 1 else 'its period'}. A rate may "
                "jump there, or depend on more than the census."
            )

    def require_no_residual(self) -> None:
        if not (residual := abs(self.residual).max()) < UNCHANGED:
            raise SimulationError(f"The rates miss a balance there, by a share of {residual:.2g}.")

    def inhabited(self, columns: Floats) -> Floats:
        """With each rare or absent invader just above 0, so that it has a growth per head."""
        columns = columns.copy()
        columns[self.absent] = 0
        rare = self.invaders[self.x[self.invaders] < SMALL * self.typical[self.invaders]]
        columns[rare] += self.rare * self.typical[rare, None]
        return columns

    def inhabited_x(self) -> Floats:
        return self.inhabited(self.x[:, None])[:, 0]

    def residuals(self, columns: Floats) -> Floats:
        if self.count:
            self.count(columns.shape[1])
        with np.errstate(all="ignore"):
            residuals = self.equations(self.inhabited(columns))
        residuals[self.absent] = -columns[self.absent] / self.scale[self.absent, None]
        return residuals

    @cached_property
    def residual(self) -> Floats:
        return self.residuals(self.x[:, None])[:, 0]

    @cached_property
    def growth(self) -> Floats:
        """For each of the absent, a number that is above 0 if it can invade."""
        if not len(self.absent):
            return np.zeros(0)
        with np.errstate(all="ignore"):
            return np.asarray(self.equations(self.inhabited(self.x[:, None]))[self.absent, 0])

    @property
    def invading(self) -> Integers:
        """The absent invaders that can grow. One that is neutral stays as rare as it is."""
        return np.extract(self.growth > self.neutral, self.absent)

    def is_stable(self) -> bool:
        return not len(self.invading) and bool((self.exponents.real < -self.neutral).all())

    @cached_property
    def jacobian(self) -> Matrix:
        """Of the residual, in units of the scale."""
        return self._by_differences(dense=len(self.x) <= self.most_dense)

    def _by_differences(self, dense: bool) -> Matrix:
        free = np.full(len(self.x) - self.n_scalars, np.inf)
        limits = np.append(self.lower, -free), np.append(self.upper, free)
        value = None if self.central else self.residual
        return differences.jacobian(
            self.residuals, self.x, self.scale, self.step, limits, value, dense
        )

    def feasible(self, x: Floats) -> Floats:
        """Within the limits. What is 0 but for rounding is made so, since a rate may ask."""
        x = np.where(abs(x) < 1e-13 * self.scale, 0.0, x)
        x[: self.n_scalars] = x[: self.n_scalars].clip(self.lower, self.upper)
        return x

    def corrected(self, held: int = 0) -> Self:
        """The solution nearby, by Newton's method. The first unknowns may be `held`."""
        problem, before = self, math.inf
        for _ in range(_JACOBIANS):
            if (size := abs(problem.residual[held:]).max(initial=0)) < self.settled_residual:
                return problem
            if not size < 2 * before:
                break
            try:
                return problem._by_one_jacobian(held)
            except NoConvergence as failure:
                if np.array_equal(x := np.append(problem.x[:held], failure.best), problem.x):
                    raise
                problem, before = problem.replace(x=x).rescaled(), size
        raise NoConvergence("Newton's method does not converge.")

    def _by_one_jacobian(self, held: int) -> Self:
        whole = partial(np.append, self.x[:held])
        found = newton(
            lambda free: self.residuals(whole(free)[:, None])[held:, 0],
            shifted(self.jacobian, 1.0, 0.0, np.arange(held, len(self.x))),
            self.x[held:],
            self.scale[held:],
            self.tolerance,
            self.largest_residual,
            lambda free: self.feasible(whole(free))[held:],
        )
        solution = self.replace(x=whole(found))
        unmoved = (abs(solution.x - self.x) < 10 * self.tolerance * self.scale).all()
        return solution.known_as(self) if unmoved else solution

    def polished(self, held: int = 0) -> Self:
        """Corrected, and with the unknowns that the solution needs."""
        problem = self.corrected(held)
        for _ in range(_JACOBIANS):
            if (resized := problem.resized()) is problem:
                return problem
            problem = resized.rescaled().corrected(held)
        raise NoConvergence("The oldest cohort comes and goes.")

    def leading_exponents(self) -> Complex:
        """Logarithms of the largest multipliers: both of a pair, and those of the absent."""
        own, rates = self.exponents, self.invasion_rates()
        conjugates = [x.conjugate() for x in own if x.imag > 0 and not self.period_doubles(x)]
        found = np.array([*(own if len(own) else [self.fading_limit()]), *conjugates], complex)
        found = np.append(found, rates[np.isfinite(rates)])
        return found[np.lexsort((-found.imag, -found.real.round(12)))][:MULTIPLIERS]


@cache
def _cached_in(kind: type) -> list[str]:
    """The names of all that a problem keeps of its own point."""
    members = (member for owner in kind.__mro__ for member in vars(owner).items())
    return [*{name for name, member in members if isinstance(member, cached_property)}]
