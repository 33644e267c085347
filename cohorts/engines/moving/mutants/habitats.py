"""Choosing how the mutants of a cohort model are followed among its residents."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.ownership import species_with_own
from cohorts.core.errors import DiesOut, ParameterError, suggestion
from cohorts.core.habitat import (
    AT_HOME,
    RETURNING,
    Habitat,
    Habitats,
    Years,
    spread_of,
    unless_the_mutant_fails,
)
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats, State
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import as_state, starting_point
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES, kind_rows
from cohorts.engines.moving.mutants.lineages import Lineages
from cohorts.engines.moving.mutants.mixed_model import Mixture
from cohorts.engines.moving.mutants.mutant_cohorts import MutantCohorts
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel, newborn_takes, newborn_varies


class CohortHabitats(Habitats[CohortModel]):
    rtol = 1e-9  # a selection gradient is a difference between mutants that are all but the same

    def __init__(self, model: CohortModel, request: Request) -> None:
        super().__init__(model, dataclasses.replace(request, rtol=request.rtol or self.rtol))

    @property
    def heritable(self) -> Mapping[str, Quantity]:
        return {name: spec(self.model).states[name] for name in spec(self.model).growing_states}

    def choose(self, tried: Mapping[str, Floats], species: str | None) -> None:
        super().choose(tried, species)
        model = self.model
        if (states := tried.keys() & spec(model).states) and "mother" not in newborn_takes(model):
            name = min(states)
            raise ParameterError(
                f"{name} is a state, and is not inherited. Write newborn(self, mother), and return "
                f"mother.{name} for it."
            )
        self.species = _species_that_mutates(model, tried, species)
        self._mixture = mixture = Mixture(model, self.names, self.species)
        self._first = starting_point(model, self.request, 0.0)
        if self.species not in self._first[0][SPECIES]:
            raise DiesOut
        if mixture.breeds_alike(model, table := mixture.table(model, self._first[0])):
            for pick in (np.min, np.max):  # which shows early whether the traits are inherited
                values = np.array([pick(x) for x in tried.values()])
                with unless_the_mutant_fails():
                    mixture.young(model, mixture.typical(model, table), values, 1)

    @property
    def own_values(self) -> Floats:
        table = self._mixture.table(self.model, self._first[0])
        return np.asarray(self._mixture.typical(self.model, table)[self.species])

    def residents(self, value: float | None, near: xr.Dataset | None) -> tuple[CohortModel, State]:
        model, request, (table, lake) = self._with(value), self.request, self._first
        if near is not None:
            table, lake = starting_point(model, request := request.from_census(near), 0.0)
        if value is not None and self.names[0] in spec(model).states:
            table = table.copy()
            table[self._mixture.rows[0], table[SPECIES] == self.species] = value
        environment = lake[: len(spec(model).environment)]
        return model, as_state(model, table, environment, request.first_year)

    def reintroduced(self, model: CohortModel, census: xr.Dataset) -> State | None:
        request = self.request.from_census(census)
        (table, lake), few = starting_point(model, request, 0.0), self._first[0].copy()
        few[NUMBER] = np.maximum(RETURNING * few[NUMBER], 2 * model.extinction_density)
        few[BIRTH_YEAR] += request.first_year - self.request.first_year
        if self.names[0] in spec(model).states:  # they have the value of these residents
            row = FIRST_STATE + list(spec(model).states).index(self.names[0])
            if len(own := np.unique(table[row, table[SPECIES] == self.species])) == 1:
                few[row, few[SPECIES] == self.species] = own[0]
        labels = np.hstack([table, few])[kind_rows(model)]
        kinds = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
        now, first = np.split(kinds, [table.shape[1]])
        numbers = np.bincount(now, table[NUMBER], len(kinds))
        lost = numbers < np.bincount(first, few[NUMBER], len(kinds))
        count = len(spec(model).environment)
        environment, least = lake[:count], RETURNING * self._first[1][:count]
        gone = (environment >= 0) & (environment < least)
        if not (lost.any() or gone.any()):
            return None
        table = np.hstack([table[:, ~lost[now]], few[:, lost[first]]])
        return as_state(model, table, np.where(gone, least, environment), request.first_year)

    def among(
        self, model: CohortModel, census: xr.Dataset, period: int | None, years: Years
    ) -> Habitat:
        request, mixture = self.request.from_census(census), self._mixture
        run = CohortRun(model, dataclasses.replace(request, years=period or 1))
        run.finish()
        censuses = run.samples()[:-1]
        if self.species not in censuses[0][0][SPECIES]:
            raise DiesOut
        one_life_serves = not (
            spec(model).continuous_births or run.reads_time or run.breeding.changes_category
        ) and all(mixture.breeds_alike(model, mixture.table(model, x)) for x, _ in censuses)
        if period and one_life_serves:
            habitat = MutantCohorts(model, mixture, request, censuses)
            if abs(habitat.at_home) < AT_HOME + 10 * (request.rtol or 0):
                return habitat
        return Lineages(model, mixture, request, censuses[0], years)

    def _with(self, value: float | None) -> CohortModel:
        """The model at this value of the first trait, if that is a parameter."""
        name, model = self.names[0], self.model
        unchanged = value is None or name in spec(model).states
        return model if unchanged else model.replace(**{name: value})


def _species_that_mutates(
    model: CohortModel, tried: Mapping[str, Floats], asked: str | None
) -> int:
    kind, able = type(model).__name__, set(range(spec(model).n_species))
    if asked is not None and asked not in model.species:
        raise ParameterError(f"{kind} has no species {asked!r}. {suggestion(asked, model.species)}")
    if asked is not None:
        able = {model.species.index(asked)}
    for name, values in tried.items():
        if name not in spec(model).states:
            some = spread_of(values)
            able &= {*species_with_own(model, name, some), *_born_otherwise(model, name, some)}
        if not able:
            raise ParameterError(
                f"No rate of a mutant{f' {asked}' * bool(asked)} depends on its own {name} in "
                f"{kind}, so selection cannot act on it."
            )
    if len(able) > 1:
        raise ParameterError(
            f"The mutant could be any of {', '.join(model.species[k] for k in sorted(able))}. Say "
            f"which, as in species={model.species[min(able)]!r}."
        )
    return able.pop()


def _born_otherwise(model: CohortModel, name: str, values: list[float]) -> list[int]:
    """The species whose newborn may depend on the parameter."""
    everyone = range(spec(model).n_species)
    if newborn_varies(model):
        return [*everyone]
    tables = [newborn_table(model, 3)]
    for value in values:
        with unless_the_mutant_fails():
            tables.append(newborn_table(model.replace(**{name: value}), 3))
    return [k for k in everyone if len({x[:, x[SPECIES] == k].tobytes() for x in tables}) > 1]
