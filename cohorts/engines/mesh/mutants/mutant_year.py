"""Mutants of an IPM: a linear model, whose vital rates see the residents' population."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cohorts.core.habitat import UnfitTrait
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.baranov import ByFleet
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.vital_rates.population import MeshPopulation
from cohorts.families.arguments import Function, Population
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.numerics.matrices import Map

Sums = dict[object, Floats]  # interactions with the residents, by kernel and weight


class ResidentPopulation(Population):
    """The residents, as a mutant's functions see them. What they sum over is the residents' too."""

    def __init__(self, residents: MeshPopulation, mutant: IntegralProjectionModel, sums: Sums):
        self._residents, self._mutant, self._sums, self._looks = residents, mutant, sums, 0

    def total(self, function: Function | None = None) -> Value:
        self._looks += 1
        return self._residents.total(self._of_residents(function))

    def interaction(self, kernel: Function, size: Value, weight: Function | None = None) -> Value:
        self._looks += 1
        residents = self._residents
        kernel, weight = self._of_residents(kernel), self._of_residents(weight)
        if not any(size is x for x in residents._classes.sizes[:1]):
            return residents.interaction(kernel, size, weight)
        if (kernel, weight) not in self._sums:  # for all mutants
            self._sums[kernel, weight] = residents.interaction(kernel, size, weight)
        return self._sums[kernel, weight].copy()

    def _of_residents(self, function: Any) -> Any:
        if getattr(function, "__self__", None) is not self._mutant:
            return function
        return function.__func__.__get__(self._residents._answers.model)

    def __getattr__(self, name: str) -> Value:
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
        self.seen = [(x, Sums()) for x in (census, year.population(left), survivors)]
        recruit_survival = year.recruit_survival(survivors)
        self.following, _ = year.renewed(routes, self.numbers, grown, recruit_survival)
        has_quota = catch.has_quota(year.model)
        self.effort = year._capture(census, self.numbers)[0].effort if has_quota else {}


class MutantYear(Year):
    def __init__(self, year: Year, model: IntegralProjectionModel) -> None:
        if traits_of(model) != traits_of(year.model):
            raise UnfitTrait("This parameter moves the mesh, so it is no individual's trait.")
        vars(self).update(vars(year.of(model)), _answers=year._answers.under(model), _varying=set())

    def among(self, residents: ResidentYear, view: Callable[..., Any] = ResidentPopulation) -> Map:
        """The mutant's linear step in that year."""
        *self._seen, survivors = (view(x, self.model, sums) for x, sums in residents.seen)
        self._effort = residents.effort
        routes, recruits = self.net_routes(residents.numbers), self.recruit_survival(survivors)

        def step(vector: Floats) -> Floats:
            numbers = self.classes.split(vector)
            grown = self.survivors(routes, numbers)
            return np.asarray(self.renewed(routes, numbers, grown, recruits)[0])

        return step

    def population(self, numbers: Numbers) -> Any:
        """`net_routes` asks for the census, and then for those whom the fishery has left."""
        return self._seen.pop(0)

    def _held_effort(self, census: MeshPopulation) -> ByFleet:
        return self._effort
