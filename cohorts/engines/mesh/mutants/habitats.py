"""The habitats that the residents of an IPM offer to mutants."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.habitat import AT_HOME, Habitat, Habitats, Years, averaged, spread_of
from cohorts.core.model import Model, spec
from cohorts.core.run import Request, Start
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats
from cohorts.engines.mesh.mesh_problem import MeshProblem
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.mutants.mutant_year import MutantYear, ResidentYear
from cohorts.engines.mesh.mutants.ownership import require_own
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.numerics.eigenvalues import growth_factor

_ERROR = 1e-10  # of an eigenvalue
_SAMPLED_YEARS = 8  # of an irregular attractor, in which to see whose a parameter is


class MeshHabitats(Habitats[IntegralProjectionModel]):
    model: IntegralProjectionModel

    def __init__(self, model: IntegralProjectionModel, request: Request) -> None:
        super().__init__(model, request)
        MeshProblem(model, request)  # which refuses residents that nothing regulates

    @property
    def heritable(self) -> Mapping[str, Quantity]:
        second = traits_of(self.model)[1]
        if second is None or any(isinstance(x, str) for x in getattr(second, "values", ())):
            return {}
        return {second.name: Quantity("state", getattr(second, "unit", ""), "")}

    def choose(self, tried: Mapping[str, Floats], species: str | None) -> None:
        super().choose(tried, species)
        if species is not None:
            raise ParameterError(f"{type(self.model).__name__} has no species. Leave that out.")
        if (states := tried.keys() & self.heritable) and len(tried) > 1:
            raise ParameterError(f"Mutants in an IPM's {min(states)} can differ in nothing else.")

    def residents(self, value: float | None, near: xr.Dataset | None) -> tuple[Model, Start]:
        name, start = self.names[0], self.request.initial if near is None else near
        if value is not None and name in self.heritable:
            raise ParameterError(f"For residents of each {name}, make it a parameter of the IPM.")
        return self.model if value is None else self.model.replace(**{name: value}), start

    def among(
        self, model: IntegralProjectionModel, census: xr.Dataset, period: int | None, years: Years
    ) -> Habitat:
        year = Year(model, self.request.method.parameters["classes"])
        vector = year.starting_numbers(census)
        habitat = MeshHabitat(year, vector, self.names, period, years)
        if not self._checked:
            cycle = sorted(habitat.cycle, key=lambda x: x.vector.sum())
            for name, values in self._tried.items():
                for residents in {cycle[0], cycle[-1]} if name not in self.heritable else ():
                    require_own(year, residents, name, spread_of(values))
            self._checked = True
        if period and not abs(habitat.at_home) < AT_HOME:
            return MeshHabitat(year, vector, self.names, None, years)
        return habitat


class MeshHabitat:
    """From the residents' numbers, for one `period` of their cycle, or else for the `years`."""

    def __init__(
        self, year: Year, vector: Floats, names: Sequence[str], period: int | None, years: Years
    ) -> None:
        self._year, self._vector, self._names = year, vector, names
        self._period, self._years, self.averaged = period, years, not period

    @cached_property
    def cycle(self) -> list[ResidentYear]:
        """For an irregular attractor, its first few years."""
        years = [ResidentYear(self._year, self._vector)]
        while len(years) < (self._period or _SAMPLED_YEARS):
            years.append(ResidentYear(self._year, years[-1].following))
        return years

    @cached_property
    def at_home(self) -> float:
        """The fitness of the residents' own type, which should be 0."""
        return self._in_a_cycle(MutantYear(self._year, self._year.model), self._vector)

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        lineages = [self._lineage(values) for values in mutants]
        if not self._period:
            fitness, error = averaged(self._gains(lineages))
            return fitness, error + 1e-12
        fitness = np.array([self._in_a_cycle(*lineage) for lineage in lineages])
        return fitness - self.at_home, np.full(len(fitness), _ERROR)

    def _lineage(self, values: Floats) -> tuple[MutantYear, Floats]:
        """A mutant's year, and the numbers that its lineage begins with."""
        if self._names[0] not in spec(self._year.model).parameters:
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

    def _in_a_cycle(self, mutant: MutantYear, vector: Floats) -> float:
        steps = [mutant.among(residents) for residents in self.cycle]
        factor = growth_factor(lambda x: reduce(lambda y, step: step(y), steps, x), vector)
        return math.log(factor) / len(steps) if factor else -math.inf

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
