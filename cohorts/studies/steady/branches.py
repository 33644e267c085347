"""Equilibria along parameters: the points of a branch, and going from one value to another."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from typing import Self

import numpy as np

from cohorts.core.errors import CohortsError
from cohorts.core.model import Model
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.numerics import differences
from cohorts.numerics.arclength import Curve, Point
from cohorts.numerics.matrices import Matrix

# With these scales a step of 0.1 is a 25th of a parameter's range, or a fifth of a variable.
_OF_THE_RANGE, _OF_A_VARIABLE = 0.4, 2
_STEP, _NEAR_ZERO = 1e-5, 0.03  # of a parameter, for differences; of its range, added to its size
_MOST_STEPS = 8  # between two values, after which a search is quicker


class ParameterSpace:
    """The models that the values of one or two parameters give, within their limits."""

    def __init__(self, model_at: Callable[..., Model], limits: Sequence[Sequence[float]]) -> None:
        self.model_at, (self.lower, self.upper) = lru_cache(8)(model_at), np.transpose(limits)
        self.range = self.upper - self.lower


class Equilibrium(Point):
    """A steady problem at some `values` of the parameters. Its scalars are what is measured."""

    kind = ""  # of bifurcation
    exponent = 0j  # the one that crosses, at a Hopf bifurcation or a period doubling
    invader = -1  # at a transcritical bifurcation
    shorter: Equilibrium | None = None  # at a period doubling: as a cycle of half the period

    def __init__(
        self, space: ParameterSpace, values: Floats, problem: registry.SteadyProblem
    ) -> None:
        self.space, self.values, self.problem = space, values, problem
        super().__init__(
            np.append(values, problem.x),
            np.append(_OF_THE_RANGE * space.range, _OF_A_VARIABLE * problem.scale),
            (np.append(space.lower, problem.lower), np.append(space.upper, problem.upper)),
            len(values),
            problem.tolerance,
        )

    def of(self, problem: registry.SteadyProblem, values: Floats | None = None) -> Self:
        """Along a curve of bifurcations, it is one of the same kind."""
        other = type(self)(self.space, self.values if values is None else values, problem)
        other.exponent, other.invader = self.exponent, self.invader
        other.kind = self.kind if self.n_parameters == 2 else ""
        return other

    def moved(self, y: Floats) -> Self:
        space, (values, x) = self.space, np.split(y, [self.n_parameters])
        values = values.clip(space.lower, space.upper)
        model = space.model_at(*values.tolist())
        return self.of(self.problem.replace(model=model, x=self.problem.feasible(x)), values)

    def adapted(self) -> Self:
        resized = self.problem.resized()
        rescaled = resized.rescaled()
        suits = resized is self.problem and np.allclose(rescaled.scale, resized.scale, 0.5, 0)
        return self if suits and "jacobian" in vars(resized) else self.of(rescaled)

    def inheriting(self, other: Self) -> Self:
        return other.of(self.problem.known_as(other.problem), self.values)

    @cached_property
    def accurate(self) -> Self:
        return self.of(self.problem.accurate())

    def residual(self) -> Floats:
        return self.problem.residual

    def jacobians(self) -> tuple[Floats, Matrix]:
        space, problem = self.space, self.problem
        if self.borrowed is not None:
            return self.borrowed, problem.jacobian * _OF_A_VARIABLE
        sizes, limits = abs(self.values) + _NEAR_ZERO * space.range, (space.lower, space.upper)

        def by_values(problem: registry.SteadyProblem, step: float) -> Floats:
            def residuals(columns: Floats) -> Floats:
                models = (space.model_at(*values) for values in columns.T.tolist())
                return np.transpose([problem.replace(model=model).residual for model in models])

            return np.asarray(differences.jacobian(residuals, self.values, sizes, step, limits))

        by_parameters = problem.by_parameters(by_values, _STEP)
        by_parameters *= self.scale[: self.n_parameters] / sizes
        return by_parameters, problem.jacobian * _OF_A_VARIABLE

    @property
    def is_without_an_invader(self) -> bool:
        """Whether one that counts as present has just reached 0."""
        return not self.problem.x[np.setdiff1d(self.problem.invaders, self.problem.absent)].all()

    @property
    def dying_out(self) -> int | None:
        """The invader that has reached 0, if that ends the branch here."""
        invader = -1 if self.limit is None else self.limit - self.n_parameters
        return invader if invader in self.problem.invaders and not self.problem.x[invader] else None


class Branch:
    """The equilibria of the models along one parameter, as they follow from the first one asked.

    Unless they may be `empty`, a population that dies out raises `DiesOut`.
    """

    def __init__(
        self,
        model_at: Callable[[float], Model],
        request: Request,
        varied: Collection[str] = (),
        empty: bool = False,
        problem_of: Callable[..., registry.SteadyProblem] = registry.steady_problem,
    ) -> None:
        self._problem_of = problem_of
        self._model_at, self._request, self._varied, self._empty = model_at, request, varied, empty
        self.known: dict[float, registry.SteadyProblem] = {}

    def at(self, value: float) -> registry.SteadyProblem:
        """The branch is followed there. Beyond a fold or a jump, a search begins at the nearest."""
        if value not in self.known:
            # Whoever has died out further on would not come back on the way from there.
            low, high = sorted([next(iter(self.known), value), value])
            before = (x for x in self.known if low <= x <= high)
            nearest = min(before, key=lambda known: abs(known - value), default=None)
            found = None
            with suppress(CohortsError):
                found = None if nearest is None else self._followed(nearest, value)
            if found is None:
                model = self._model_at(value)
                near = None if nearest is None else self.known[nearest]
                problem = self._problem_of(model, self._request, self._varied).on_a_curve()
                found = problem.solved(near, empty=self._empty)
            if not self._empty:
                found.require_a_population()
            self.known[value] = found
        return self.known[value]

    def stability_at(self, value: float) -> registry.SteadyProblem:
        """With accurate exponents. Its Jacobian then serves for the next step too."""
        self.known[value] = self.at(value).accurate()
        return self.known[value]

    def _followed(self, origin: float, target: float) -> registry.SteadyProblem | None:
        space, way = (
            ParameterSpace(self._model_at, [sorted([origin, target])]),
            np.sign(target - origin),
        )
        last = Equilibrium(space, np.array([origin]), self.known[origin])
        curve = Curve[Equilibrium](1 / _OF_THE_RANGE, 1 / _OF_THE_RANGE)
        while True:
            start = curve.frame(last, way * np.eye(last.measured)[0])
            for point in islice(curve.followed(start), _MOST_STEPS):
                if point.values[0] == target:
                    return point.problem.polished()
                if way * (point.values[0] - last.values[0]) < 0:
                    return None
                last = point
            if last.dying_out is None:
                return None
            last = last.of(last.problem.switched(last.dying_out))
