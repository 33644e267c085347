"""Mutants of an IPM: a linear model, whose vital rates see the residents' population."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.state import Floats
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.engines.mesh.vital_rates.population import OnMesh
from cohorts.engines.mutants.growth import Years, averaged, growth_factor
from cohorts.families.arguments import Population
from cohorts.families.harvest import QUOTA
from cohorts.families.projection_model import IntegralProjectionModel, traits_of

Step = Callable[[Floats], Floats]


class Among(Population):
    """The residents, as a mutant's functions see them. What they sum over is the residents' too."""

    def __init__(self, residents: OnMesh, mutant: IntegralProjectionModel, sums: dict[Any, Any]):
        self._residents, self._mutant, self._sums, self._looks = residents, mutant, sums, 0

    def total(self, function: Callable[..., Any] | None = None) -> Any:
        self._looks += 1
        return self._residents.total(self._theirs(function))

    def interaction(
        self, kernel: Callable[[Any, Any], Any], size: Any, weight: Callable[..., Any] | None = None
    ) -> Any:
        self._looks += 1
        residents, kernel, weight = self._residents, self._theirs(kernel), self._theirs(weight)
        if not any(size is x for x in residents._classes.sizes[:1]):
            return residents.interaction(kernel, size, weight)
        if (kernel, weight) not in self._sums:  # for all mutants
            self._sums[kernel, weight] = residents.interaction(kernel, size, weight)
        return self._sums[kernel, weight].copy()

    def _theirs(self, function: Any) -> Any:
        if getattr(function, "__self__", None) is not self._mutant:
            return function
        return function.__func__.__get__(self._residents._answers.model)

    def __getattr__(self, name: str) -> Any:
        self._looks += 1
        return getattr(self._residents, name)


class ResidentYear:
    """The populations that the vital rates see in one year, and next year's `following` numbers."""

    def __init__(self, year: Year, vector: Floats) -> None:
        self.vector, self.numbers = vector, year.classes.split(vector)
        census = year.population(self.numbers)
        routes, left, _ = year.fished(census, self.numbers)
        grown = year.survivors(routes, left)
        survivors = year.population(grown)
        self.seen: list[Any] = [(x, {}) for x in (census, year.population(left), survivors)]
        self.following = year.renewed(
            routes, self.numbers, grown, year.recruit_survival(survivors)
        )[0]
        quota = year._capture(census, self.numbers)[0].totals if year._fished == QUOTA else {}
        self.exploitation_rate = quota.get("exploitation_rate")


class MutantYear(Year):
    def __init__(self, year: Year, model: IntegralProjectionModel) -> None:
        if traits_of(model) != traits_of(year.model):
            raise ParameterError("This parameter moves the mesh, so it is no individual's trait.")
        vars(self).update(vars(year.of(model)), _answers=year._answers.under(model), _varying=set())

    def among(self, residents: ResidentYear, view: Callable[..., Any] = Among) -> Step:
        """The mutant's linear step in that year."""
        *self._seen, survivors = (view(x, self.model, sums) for x, sums in residents.seen)
        self._rate = residents.exploitation_rate
        routes, recruits = self.net_routes(residents.numbers), self.recruit_survival(survivors)

        def step(vector: Floats) -> Floats:
            numbers = self.classes.split(vector)
            return np.asarray(
                self.renewed(routes, numbers, self.survivors(routes, numbers), recruits)[0]
            )

        return step

    def population(self, numbers: Numbers) -> Any:
        """`net_routes` asks for the census, and then for those whom the fishery has left."""
        return self._seen.pop(0)

    def _capture(self, census: OnMesh, numbers: Numbers) -> tuple[catch.Capture, list[Route]]:
        if self._rate is None:
            return super()._capture(census, numbers)
        selected = np.multiply(*self._selection(census))
        return catch.Capture(self._rate * selected, 1 - self._rate * selected, {}), []


class MeshHabitat:
    """From the residents' numbers, for one `period` of their cycle, or else for the `years`."""

    def __init__(
        self, year: Year, vector: Floats, names: Sequence[str], period: int | None, years: Years
    ) -> None:
        self._year, self._vector, self._names = year, vector, names
        self._period, self._years = period, years

    @cached_property
    def cycle(self) -> list[ResidentYear]:
        """For an irregular attractor, its first few years."""
        years = [ResidentYear(self._year, self._vector)]
        while len(years) < (self._period or 8):
            years.append(ResidentYear(self._year, years[-1].following))
        return years

    @cached_property
    def at_home(self) -> float:
        """The fitness of the residents' own type, which should be 0."""
        return self._in_a_cycle(MutantYear(self._year, self._year.model), self._vector)[0]

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        lineages = [self._lineage(values) for values in mutants]
        if not self._period:
            fitness, error = averaged(self._gains(lineages))
            return fitness, error + 1e-12
        fitness, error = np.transpose([self._in_a_cycle(*lineage) for lineage in lineages])
        return fitness - self.at_home, error

    def _lineage(self, values: Floats) -> tuple[MutantYear, Floats]:
        """Its year, and the numbers that it begins with."""
        if self._names[0] not in self._year.model._declared:
            return self._inheriting(values[0])
        model = self._year.model.replace(**dict(zip(self._names, values.tolist(), strict=True)))
        return MutantYear(self._year, model), self._vector

    def _inheriting(self, value: float) -> tuple[MutantYear, Floats]:
        """The trait is the second, and a mutant is a resident in another of its classes."""
        year, name = self._year, self._names[0]
        known = np.ravel(year.classes.sizes[1])
        if year.classes.stages or not (own := np.isclose(known, value, 1e-9, 1e-12)).any():
            raise ParameterError(
                f"A mutant's {name} must be that of one of its classes, in a model without stages, "
                f"and {value:g} is not. Make {name} a parameter, to try any value."
            )
        mutant = MutantYear(year, year.model)
        vector = np.outer(own, self._vector.reshape(len(own), -1).sum(axis=0)).ravel()
        following = mutant.among(self.cycle[0])(np.repeat(own * 1.0, len(vector) // len(own)))
        if following.reshape(len(own), -1)[~own].sum() > 1e-12 * following.sum():
            raise ParameterError(
                f"A mutant's {name} must stay the same for life and in its young. Return it as it "
                "is from growth and offspring."
            )
        return mutant, vector

    def _in_a_cycle(self, mutant: MutantYear, vector: Floats) -> tuple[float, float]:
        steps = [mutant.among(residents) for residents in self.cycle]
        factor, error = growth_factor(lambda x: reduce(lambda y, step: step(y), steps, x), vector)
        return math.log(factor) / len(steps) if factor else -math.inf, error

    def _gains(self, lineages: list[tuple[MutantYear, Floats]]) -> Floats:
        """[mutant, year]: by how much the logarithm of its numbers gains on the residents'."""
        gains, vector = [list[float]() for _ in lineages], self._vector
        shares = [numbers / numbers.sum() for _, numbers in lineages]
        for year in self._years():
            residents = ResidentYear(self._year, vector)
            if not (growth := residents.following.sum() / vector.sum()) > 0:
                raise SimulationError(f"The residents die out after {year} more years.")
            for k, (mutant, _) in enumerate(lineages):
                following = mutant.among(residents)(shares[k])
                total = following.sum()
                gains[k].append(math.log(total / growth) if total else -math.inf)
                shares[k] = following / (total or 1)
            vector = residents.following
        return np.array(gains)
