"""Mutants with continuous births, in the constant lake of the residents' equilibrium."""

from __future__ import annotations

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.growth_rate import growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.steady_population import pair_sums
from cohorts.engines.moving.cohort_table import FIRST_STATE
from cohorts.engines.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.steady.constant_lake import ConstantLake

_ERROR = 1e-10  # of a fitness, for a life that is followed to an rtol of 1e-11
_ROUNDS = 200


class SteadyHabitat:
    """`mixed` is the model of the `mixture`, and x its equilibrium."""

    def __init__(self, mixed: CohortModel, mixture: Mixture, balance: ConstantLake, x: Floats):
        self._mixture, self._typical = mixture, np.array(mixed.parameters["traits_at_birth"])
        self._life, self._around, self.births = balance.lake_at(mixed, x)
        self._at_home: float | None = None
        self.checked = False

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        if self._at_home is None:
            self._at_home = self._rate(self._life, self._around)
        rates = np.array([self._rate(*self._life_of(values)) for values in mutants])
        return rates - self._at_home, np.full(len(rates), _ERROR)

    def check(self, values: Floats) -> None:
        """That a mutant keeps its traits, and that its compiled rates are those of plain Python."""
        life, around = self._life_of(values)
        for kind in np.flatnonzero(life.species == self._mixture.species):
            states = life.path(kind, around).variables[1 : life.equations.states]
            self._mixture.require_inheritance(np.pad(states, [(FIRST_STATE, 0), (0, 0)]), values)
        life_check.check(life, around, self.births)

    def _rate(self, life: LifeHistory, around: Surroundings) -> float:
        return growth_rate(life, self._mixture.species, around) * life.model.season_length

    def _life_of(self, values: Floats) -> tuple[LifeHistory, Surroundings]:
        """Its sums over pairs depend on how it grows, and that on them."""
        born_with = self._mixture.mutated(self._typical, values).tolist()
        life = self._life.replace(self._life.model.replace(traits_at_birth=born_with))
        own = self._around
        if not len(own.knots):
            return life, own
        own = own._replace(pairs=own.pairs[np.searchsorted(self._life.species, life.species)])
        for _ in range(_ROUNDS):
            pairs = pair_sums(life, self._life, self._around, self.births[:, None], own)
            change, own = abs(pairs - own.pairs), own._replace(pairs=pairs)
            if (change <= 1e-10 * abs(pairs).max(axis=(0, 2), keepdims=True)).all():
                return life, own
        raise SimulationError(f"The life of the mutant {values} among the residents was not found.")
