"""The steady problem of an IPM. x is the total number, and then each class's share of it."""

from collections.abc import Collection
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import ModelError, ParameterError, Unsupported
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.steady.problem import COMMON, SMALL
from cohorts.engines.steady.yearly import YearlyProblem, reflected
from cohorts.families.harvest import QUOTA
from cohorts.families.projection_model import IntegralProjectionModel

_GONE = 1e-12  # of the start
_SHAPING_YEARS, _SHAPED = 150, 1e-3  # in which the shares of an absent population settle


class MeshProblem(YearlyProblem[Floats]):
    tolerance, precision, step, accurate_step = 1e-9, 1e-6, 1e-7, 1e-5
    settled_residual = largest_residual = 1e-11
    most_dense = 100

    model: IntegralProjectionModel

    def __init__(
        self, model: IntegralProjectionModel, request: Request, varied: Collection[str] = ()
    ) -> None:
        classes = request.method.parameters["classes"]
        self.model, self._year_of = model, lru_cache(4)(lambda model: Year(model, classes))
        year = self._year_of(model)
        self.start = year.starting_numbers(request.initial)
        year.step(self.start)
        if not year.density_dependence:
            study = "simulate" if spec(model).harvest == QUOTA else "demography"
            raise Unsupported(
                type(model).__name__,
                "it has no density dependence, so it grows or declines for ever. "
                f"Use cohorts.{study}.",
            )

    def year(self, census: Floats) -> Floats:
        return np.asarray(self._year_of(self.model).step(census)[0])

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        return (1 - share) * first + share * second

    def at(self, census: Floats) -> Self:
        total, start = census.sum(), self.start.sum()
        shares = census / total if total else np.full(len(census), 1 / len(census))
        problem = self.replace(x=np.append(total * (total > _GONE * start), shares))
        problem._lay_out(problem.x[:1], [], (start or 1) / COMMON)
        return problem.rescaled().resized()

    def census(self) -> Floats:
        return np.asarray(self.x[0] * np.maximum(self.x[1:], 0))

    def following(self, x: Floats) -> Floats:
        census = x[0] * x[1:] / x[1:].sum()
        try:
            numbers = self.year(census)
        except ParameterError, ModelError:  # most rates do not mind a number below 0, but some do
            if census.min() >= 0:
                raise
            numbers = reflected(self.year, census, np.maximum(census, 0))
        return np.append(total := numbers.sum(), numbers / total if total else self.x[1:])

    def feasible(self, x: Floats) -> Floats:
        return np.maximum(super().feasible(x), 0)

    def rescaled(self, small: float = SMALL) -> Self:
        other, shares = super().rescaled(small), self.x[1:]
        return other.replace(scale=np.append(other.scale, np.full(len(shares), shares.max())))

    def resized(self) -> Self:
        """The shares of an absent population take their stable distribution."""
        problem = self
        for _ in range(_SHAPING_YEARS * len(self.absent)):
            if abs(problem.residual).max() < _SHAPED:
                break
            problem = problem.replace(x=problem.x + problem.scale * problem.residual / 2)
        return problem

    def of_the_present(self) -> NDArray[np.intp]:
        return np.arange(0 if len(self.absent) else len(self.x))

    def state(self) -> State:
        return self._year_of(self.model).state_of(self.census())

    def births_of(self, other: Self) -> float:
        year = self._year_of(self.model)
        own, numbers = year.population(year.classes.split(self.census())), other.census()
        parts = year.classes.split(numbers)
        return float(year.observed(year.routes(own, own), own, parts, parts)["births"])
