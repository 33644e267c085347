"""The residents of a cohort model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.ownership import species_with_own
from cohorts.core.errors import ParameterError, SimulationError, suggestion
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import as_state, starting_point
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, SPECIES
from cohorts.engines.moving.newborn import depends_on_the_moment, newborn_table
from cohorts.engines.mutants.growth import Habitat
from cohorts.engines.mutants.lineages import Lineages
from cohorts.engines.mutants.lives import Lives
from cohorts.engines.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.studies.evolution.residents import (
    AT_HOME,
    DiesOut,
    NoEquilibrium,
    Resident,
    Residents,
    from_census,
    spread_of,
)
from cohorts.studies.evolution.steady_habitat import SteadyHabitat, moved_to
from cohorts.studies.inspecting.regimes import FIXED
from cohorts.studies.steady import constant_lake

_COHORTS_IN_A_GENERATION = 20


class _Equilibrium(NamedTuple):
    balance: constant_lake.ConstantLake
    x: Floats
    value: float  # of the first trait
    habitat: SteadyHabitat


class CohortResidents(Residents):
    def __init__(
        self,
        model: CohortModel,
        request: Request,
        tried: Mapping[str, Floats],
        species: str | None,
        stability: bool,
        own_method: bool,
    ) -> None:
        super().__init__(model, request, tried)
        self.species, self._stability = _species_that_mutates(model, tried, species), stability
        self._mixture, self._own_method = Mixture(model, self.names, self.species), own_method
        self._first = starting_point(model, request, 0.0)
        if self.species not in self._first[0][SPECIES]:
            raise DiesOut
        if self._mixture.breeds_alike(model, table := self._mixture.table(model, self._first[0])):
            for pick in (np.min, np.max):  # which shows early whether the traits are inherited
                values = np.array([pick(x) for x in tried.values()])
                self._mixture.young(model, self._mixture.typical(model, table), values, 1)

    @property
    def own_values(self) -> Floats:
        table = self._mixture.table(self.model, self._first[0])
        return np.asarray(self._mixture.typical(self.model, table)[self.species])

    def _settled(self, value: float | None, start: Any) -> Resident:
        is_state, request = self.names[0] in self.model._states, self.request
        model, (table, lake) = self._with(None if is_state else value), self._first
        if isinstance(start, xr.Dataset):
            request = from_census(request, start)
            table, lake = starting_point(model, request, 0.0)
        table, lake = table.copy(), lake[: len(model._environment)]
        if is_state and value is not None:
            table[self._mixture.rows[0], table[SPECIES] == self.species] = value
        # Where a neighbour had to be simulated, that is likely to be needed again.
        solvable = model._continuous and not isinstance(start, xr.Dataset)
        if solvable and (resident := self._in_a_constant_lake(model, table, lake, start)):
            return resident
        state = as_state(model, table, lake, request.first_year)
        census, regime, period = self._attractor(model, state)
        if model._continuous and not solvable and regime == FIXED:
            table, lake = starting_point(model, from_census(request, census), 0.0)
            lake = lake[: len(model._environment)]
            table[BIRTH_YEAR] += self.request.first_year - int(census.time)
            if resident := self._in_a_constant_lake(model, table, lake, None):
                return resident
        return Resident(*self._habitat(model, census, period), regime, census)

    def _in_a_constant_lake(
        self, model: CohortModel, table: Floats, lake: Floats, near: _Equilibrium | None
    ) -> Resident | None:
        """None if no equilibrium is found, or if it is not known to be stable."""
        mixture, table = self._mixture, self._mixture.table(model, table)
        if not mixture.breeds_alike(model, table):
            return None
        typical = mixture.typical(model, table)
        mixed, value = mixture.model(model, typical), typical[self.species, 0]
        try:
            if near and not len(near.balance.knots):  # those must suit the new life history
                balance, x = moved_to(*near[:2], partial(self._between, table, near.value, value))
            else:
                state = as_state(mixed, table, lake, self.request.first_year)
                request = dataclasses.replace(self.request, initial=state)
                balance, x = constant_lake.solve(mixed, request)
        except ParameterError:  # its lake is never constant
            return None
        except SimulationError as error:
            if self._stability:
                self._suit_the_method(near and near.habitat)
                return None
            raise NoEquilibrium(str(error)) from None
        habitat = SteadyHabitat(mixed, mixture, balance, x)
        if not habitat.births[self.species]:
            raise DiesOut
        if not self._checked:
            balance.check(mixed, x)
            habitat.check(np.array([values[0] for values in self._tried.values()]))
            self._checked = True
        if self._stability and not habitat.is_stable(self.request):
            self._suit_the_method(habitat)
            return None
        regime = FIXED if self._stability else "equilibrium"
        return Resident(habitat, False, regime, _Equilibrium(balance, x, value, habitat))

    def _between(self, table: Floats, first: float, last: float, share: float) -> CohortModel:
        value = last if share == 1 else first + share * (last - first)
        model = self._with(None if self.names[0] in self.model._states else value)
        typical = self._mixture.typical(model, table)
        typical[self.species, 0] = value
        return self._mixture.model(model, typical)

    def _suit_the_method(self, habitat: SteadyHabitat | None) -> None:
        """Unless the user chose one. A long-lived species needs few cohorts in a year."""
        if habitat and self._own_method:
            method, most = self.request.method, MovingCohorts.cohorts_per_year
            enough = math.ceil(_COHORTS_IN_A_GENERATION / habitat.generation_time)
            method = method.replace(cohorts_per_year=min(enough, most))
            self.request = dataclasses.replace(self.request, method=method)

    def _habitat(
        self, model: CohortModel, census: xr.Dataset, period: int | None
    ) -> tuple[Habitat, bool]:
        """And whether it averages."""
        request, mixture = from_census(self.request, census), self._mixture
        run = CohortRun(model, dataclasses.replace(request, years=period or 1))
        run.finish()
        censuses = run.samples()[:-1]
        if self.species not in censuses[0][0][SPECIES]:
            raise DiesOut
        one_life_serves = not (
            model._continuous or run.reads_time or run._breeding.changes_category
        ) and all(mixture.breeds_alike(model, mixture.table(model, x)) for x, _ in censuses)
        if period and one_life_serves:
            lives = Lives(model, mixture, request, censuses)
            if abs(lives.at_home) < AT_HOME:
                return lives, False
        return Lineages(model, mixture, request, censuses[0], self._years), True


def _species_that_mutates(model: CohortModel, tried: Mapping[str, Floats], asked: Any) -> int:
    kind, able = type(model).__name__, set(range(len(model.species) or 1))
    if asked is not None and asked not in model.species:
        raise ParameterError(f"{kind} has no species {asked!r}. {suggestion(asked, model.species)}")
    if asked is not None:
        able = {model.species.index(asked)}
    for name, values in tried.items():
        if name not in model._states:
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
    everyone = range(len(model.species) or 1)
    if depends_on_the_moment(model):
        return [*everyone]
    tables = [newborn_table(x, 3) for x in (model, *(model.replace(**{name: x}) for x in values))]
    return [k for k in everyone if len({x[:, x[SPECIES] == k].tobytes() for x in tables}) > 1]
