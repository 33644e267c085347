"""The habitats that the residents of an IPM offer to mutants."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import DiesOut, ParameterError, SimulationError
from cohorts.core.habitat import (
    AT_HOME,
    RETURNING,
    Habitat,
    Habitats,
    UnfitTrait,
    Years,
    averaged,
    require_neutral,
    spread_of,
    unless_the_mutant_fails,
)
from cohorts.core.model import Model, spec
from cohorts.core.run import Request, Start
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats, Integers, State
from cohorts.engines.mesh.mesh_problem import MeshProblem
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.mutants.mutant_year import MutantYear, ResidentYear
from cohorts.engines.mesh.mutants.ownership import require_own
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.families.trait import Trait
from cohorts.numerics.eigenvalues import growth_factor
from cohorts.numerics.matrices import Map

type Mask = NDArray[np.bool_]

_ERROR = 1e-10  # of an eigenvalue
_SAMPLED_YEARS = 8  # of an irregular attractor, in which to see whose a parameter is


class MeshHabitats(Habitats[IntegralProjectionModel]):
    model: IntegralProjectionModel

    def __init__(self, model: IntegralProjectionModel, request: Request) -> None:
        super().__init__(model, request)
        MeshProblem(model, request)  # which refuses residents that nothing regulates
        self.has_mesh = isinstance(traits_of(model)[0], Trait)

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
            raise UnfitTrait(f"For residents of each {name}, make it a parameter of the IPM.")
        return self.model if value is None else self.model.replace(**{name: value}), start

    def reintroduced(self, model: IntegralProjectionModel, census: xr.Dataset) -> State | None:
        classes = Classes(model, self.request.method.parameters["classes"])
        now, few = classes.starting_numbers(census), classes.starting_numbers(self.request.initial)
        few, kinds = RETURNING * few, _kinds(classes)
        lost = (np.bincount(kinds, now) < np.bincount(kinds, few))[kinds]
        return classes.state_of(np.where(lost, few, now)) if lost.any() else None

    def among(
        self, model: IntegralProjectionModel, census: xr.Dataset, period: int | None, years: Years
    ) -> Habitat:
        year = Year(model, self.request.method.parameters["classes"])
        vector = year.starting_numbers(census)
        cycle = [ResidentYear(year, vector)]
        while len(cycle) < (period or _SAMPLED_YEARS):
            cycle.append(ResidentYear(year, cycle[-1].following))
        if not self._checked:
            by_number = sorted(cycle, key=lambda x: x.vector.sum())
            self._bearers = self._checked_bearers(year, {by_number[0], by_number[-1]})
            self._checked = True
        own = np.where(self._bearers, vector, 0.0)
        if not own.any():
            raise DiesOut
        following = MutantYear(year, model).among(cycle[0])(vector)
        require_neutral(abs(following - cycle[0].following).sum() / following.sum())
        habitat = MeshHabitat(year, cycle, self._bearers, self.names, None if period else years)
        if period and not abs(habitat.at_home) < AT_HOME:
            start = year.starting_numbers(self.request.initial)
            if habitat.at_home < 0 and own.sum() < RETURNING * start[self._bearers].sum():
                raise DiesOut  # and others live on
            return MeshHabitat(year, cycle, self._bearers, self.names, years)
        return habitat

    def _checked_bearers(self, year: Year, samples: set[ResidentYear]) -> Mask:
        """The classes whose rates depend on the traits, and all that they lead to.

        The others, such as a predator's stage, are of another species, and hold no mutants.
        """
        kinds = _kinds(year.classes)
        if self.names[0] in self.heritable:
            return np.ones(len(kinds), bool)
        bearers, steps = np.zeros(len(kinds), bool), []
        for residents in samples:
            steps.append(plain := MutantYear(year, year.model).among(residents))
            for name, values in self._tried.items():
                mutants = dict(_viable(year, residents, name, values))
                require_own(year, residents, name, [*mutants])
                steps += mutants.values()
                for kind in np.unique(kinds[~bearers]):
                    members = 1.0 * (kinds == kind)
                    theirs = plain(members)
                    if any((step(members) != theirs).any() for step in mutants.values()):
                        bearers[kinds == kind] = True
        while (more := ~bearers & (sum(step(1.0 * bearers) for step in steps) > 0)).any():
            bearers |= more
        return bearers if bearers.any() else ~bearers


def _kinds(classes: Classes) -> Integers:
    """A kind is a stage, a category or a class of the second trait."""
    return classes.blocks(classes.shape[0] if classes.category or classes.traits[1:] else 1)


def _viable(
    year: Year, residents: ResidentYear, name: str, values: Floats
) -> Iterator[tuple[float, Map]]:
    """A few of the values, each with its mutant's step."""
    for value in spread_of(values):
        with unless_the_mutant_fails():
            step = MutantYear(year, year.model.replace(**{name: value})).among(residents)
            step(residents.vector)
            yield value, step


class MeshHabitat:
    """In the residents' `cycle`, or if there are `years` to average over, from its start on."""

    at_once = 32

    def __init__(
        self,
        year: Year,
        cycle: list[ResidentYear],
        bearers: Mask,
        names: Sequence[str],
        years: Years | None,
    ) -> None:
        self._year, self._cycle, self._bearers, self._names = year, cycle, bearers, names
        self._vector = np.where(bearers, cycle[0].vector, 0.0)
        self._years, self.averaged = years, years is not None

    @cached_property
    def at_home(self) -> float:
        """The fitness of the residents' own type, which should be 0."""
        return self._in_a_cycle(MutantYear(self._year, self._year.model), self._vector)

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        lineages = [self._lineage(values) for values in mutants]
        if self._years:
            fitness, error = averaged(self._gains(lineages, self._years))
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
            raise UnfitTrait(
                f"A mutant's {name} must be that of one of its classes, in a model without stages, "
                f"and {value:g} is not. Make {name} a parameter, to try any value."
            )
        mutant = MutantYear(year, year.model)
        vector = np.outer(own, self._vector.reshape(len(own), -1).sum(axis=0)).ravel()
        following = mutant.among(self._cycle[0])(np.repeat(own * 1.0, len(vector) // len(own)))
        if following.reshape(len(own), -1)[~own].sum() > 1e-12 * following.sum():
            raise UnfitTrait(
                f"A mutant's {name} must stay the same for life and in its young. Return it as it "
                "is from growth and offspring."
            )
        return mutant, vector

    def _in_a_cycle(self, mutant: MutantYear, vector: Floats) -> float:
        steps = [mutant.among(residents) for residents in self._cycle]
        factor = growth_factor(lambda x: reduce(lambda y, step: step(y), steps, x), vector)
        return math.log(factor) / len(steps) if factor else -math.inf

    def _gains(self, lineages: list[tuple[MutantYear, Floats]], years: Years) -> Floats:
        """[mutant, year]: by how much the logarithm of its numbers gains on the residents'."""
        gains, vector = [list[float]() for _ in lineages], self._cycle[0].vector
        shares = [numbers / numbers.sum() for _, numbers in lineages]
        for year in years():
            residents = ResidentYear(self._year, vector)
            if not (growth := residents.following @ self._bearers / (vector @ self._bearers)) > 0:
                raise SimulationError(f"The residents die out after {year} more years.")
            for k, (mutant, _) in enumerate(lineages):
                following = mutant.among(residents)(shares[k])
                total = following.sum()
                gains[k].append(math.log(total / growth) if total else -math.inf)
                shares[k] = following / (total or 1)
            vector = residents.following
        return np.array(gains)
