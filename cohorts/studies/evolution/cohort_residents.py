"""The residents of a cohort model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cohorts.compiler.kernels.ownership import species_with_own
from cohorts.core.errors import ParameterError, SimulationError, suggestion
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.lifetime import NotComputed
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import as_state, starting_point
from cohorts.engines.moving.cohort_table import SPECIES
from cohorts.engines.moving.newborn import depends_on_the_moment, newborn_table
from cohorts.engines.mutants.lineages import Lineages
from cohorts.engines.mutants.lives import Lives
from cohorts.engines.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.evolution.residents import (
    AT_HOME,
    DiesOut,
    Resident,
    Residents,
    from_census,
    spread_of,
)
from cohorts.studies.evolution.steady_habitat import SteadyHabitat
from cohorts.studies.inspecting.regimes import FIXED
from cohorts.studies.steady import constant_lake
from cohorts.studies.steady.relaxation import relaxed


class _Equilibrium(NamedTuple):
    balance: constant_lake.ConstantLake
    x: Floats


class CohortResidents(Residents):
    def __init__(
        self,
        model: CohortModel,
        request: Request,
        tried: Mapping[str, Floats],
        species: str | None,
        stability: bool,
    ) -> None:
        super().__init__(model, request, tried)
        self.species, self._stability = _species_that_mutates(model, tried, species), stability
        self._mixture = Mixture(model, self.names, self.species)
        self._first = starting_point(model, request, 0.0)
        if self.species not in self._first[0][SPECIES]:
            raise DiesOut

    @property
    def own_values(self) -> Floats:
        table = self._mixture.table(self.model, self._first[0])
        return np.asarray(self._mixture.typical(self.model, table)[self.species])

    def _settled(self, value: float | None, start: Any) -> Resident:
        is_state, request = self.names[0] in self.model._states, self.request
        model, (table, lake) = self._with(None if is_state else value), self._first
        if start is not None and not isinstance(start, _Equilibrium):
            request = from_census(request, start)
            table, lake = starting_point(model, request, 0.0)
        table, lake = table.copy(), lake[: len(model._environment)]
        if is_state and value is not None:
            table[self._mixture.rows[0], table[SPECIES] == self.species] = value
        if model._continuous and (resident := self._in_a_constant_lake(model, table, lake, start)):
            return resident
        return self._by_simulation(model, as_state(model, table, lake, request.first_year))

    def _in_a_constant_lake(
        self, model: CohortModel, table: Floats, lake: Floats, start: Any
    ) -> Resident | None:
        """None if the model has no such equilibrium, or if it is not known to be stable."""
        mixture, table, found = self._mixture, self._mixture.table(model, table), None
        if not mixture.breeds_alike(model, table):
            return None
        mixed = mixture.model(model, mixture.typical(model, table))
        if isinstance(start, _Equilibrium) and not len(start.balance.knots):
            with suppress(SimulationError):
                found = relaxed(start.balance, mixed, start.x)
        try:
            state = as_state(mixed, table, lake, self.request.first_year)
            request = dataclasses.replace(self.request, initial=state)
            balance, x = found or constant_lake.solve(mixed, request, self.names)
            habitat = SteadyHabitat(mixed, mixture, balance, x)
            if not habitat.births[self.species]:
                raise DiesOut
            if self._stability and (balance.exponents(mixed, x, np.empty).real >= 0).any():
                return None
        except DiesOut:
            raise
        except (ParameterError, SimulationError, NotComputed):
            if self._stability:
                return None
            raise
        if not self._checked:
            balance.check(mixed, x)
            habitat.check(np.array([values[0] for values in self._tried.values()]))
            self._checked = True
        regime = FIXED if self._stability else "equilibrium"
        return Resident(habitat, regime, False, _Equilibrium(balance, x))

    def _by_simulation(self, model: CohortModel, start: Any) -> Resident:
        census, regime, period = self._attractor(model, start)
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
                return Resident(lives, regime, False, census)
        return Resident(Lineages(model, mixture, request, censuses[0]), regime, True, census)


def _species_that_mutates(model: CohortModel, tried: Mapping[str, Floats], asked: Any) -> int:
    kind, able = type(model).__name__, set(range(len(model.species) or 1))
    if asked is not None and asked not in model.species:
        raise ParameterError(f"{kind} has no species {asked!r}. {suggestion(asked, model.species)}")
    if asked is not None:
        able = {model.species.index(asked)}
    for name, values in tried.items():
        if name not in model._states:
            values = spread_of(values)
            able &= {*species_with_own(model, name, values), *_born_otherwise(model, name, values)}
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
