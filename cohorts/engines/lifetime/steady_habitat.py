"""Mutants with continuous births, in the constant lake of the residents' equilibrium."""

import math
from functools import cached_property

import numpy as np

from cohorts.core.errors import DiesOut, NotComputed, SimulationError
from cohorts.core.habitat import Habitat, SteadyResidents, require_neutral
from cohorts.core.model import spec
from cohorts.core.run import Method, Start
from cohorts.core.state import Floats, State
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.constant_lake import ConstantLake
from cohorts.engines.lifetime.growth_rate import discounted_young, growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.offspring import born_in
from cohorts.engines.lifetime.steady_population import pair_sums
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_table import FIRST_STATE, SPECIES
from cohorts.engines.moving.mutants.habitats import CohortHabitats
from cohorts.engines.moving.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts

_ERROR = 1e-9  # of a fitness: the tolerance of the equilibrium
_ROUNDS = 200
_COHORTS_OF_RESIDENTS = 20  # in a generation, where they are simulated


class SteadyHabitats(CohortHabitats):
    rtol = 1e-7  # the cohorts' width makes the error, and not the steps
    _latest: SteadyHabitat | None = None

    def steady(self, model: CohortModel, start: Start) -> SteadyResidents | None:
        if not isinstance(start, State):
            return None
        mixture, (table, environment) = self._mixture, cohort_start.from_state(model, start, 0)
        alike = mixture.breeds_alike(model, table := mixture.table(model, table))
        if not alike and spec(model).states.keys() & mixture.names:
            return None

        def model_at(value: float) -> CohortModel:
            typical = mixture.typical(self._with(value), table)
            typical[self.species, 0] = value
            return mixture.model(self._with(value), typical, alike)

        value = float(mixture.typical(model, table)[self.species, 0])
        return SteadyResidents(
            model_at, value, cohort_start.as_state(model_at(value), table, environment, 0)
        )

    def can_return(self, problem: ConstantLake) -> bool:
        (table, lake), count = self._first, problem.n_environment
        at_first = np.append(np.flatnonzero(lake[:count]), count + table[SPECIES])
        return bool(np.isin(problem.invading, at_first).any())

    def at_equilibrium(self, problem: ConstantLake, stability: bool) -> Habitat | None:
        if len(problem.knots) and problem.life.young_vary:
            return None  # a mutant's kinds, and their sums over pairs, would depend on each other
        habitat = SteadyHabitat(problem, self._mixture)
        if not habitat.births[self.species]:
            raise DiesOut
        problem.check(thorough=not self._checked)
        require_neutral(habitat.at_home * habitat.generation_time)
        for pick in (0, -1):
            values = np.array([x[pick] for x in self._tried.values()])
            self._checked = self._checked or habitat.check(values)
        self._latest = habitat
        return habitat if not stability or habitat.is_stable() else None

    def suited_method(self) -> Method:
        """A long-lived species needs few cohorts in a year."""
        if not self._latest:
            return self.request.method
        enough = math.ceil(_COHORTS_OF_RESIDENTS / self._latest.generation_time)
        return self.request.method.replace(
            cohorts_per_year=min(enough, MovingCohorts.cohorts_per_year)
        )


class SteadyHabitat:
    """The `problem` is solved, and is that of the `mixture`'s model."""

    averaged, at_once = False, 1

    def __init__(self, problem: ConstantLake, mixture: Mixture) -> None:
        self._problem, self._mixture, self._life = problem, mixture, problem.life
        self._typical = np.array(problem.model.parameters["traits_at_birth"])
        self._around, self.births = problem.lake()

    @cached_property
    def generation_time(self) -> float:
        """In years."""
        year = self._life.model.season_length
        return discounted_young(self._life, self._mixture.species, self._around, 0, year)[1] / year

    @cached_property
    def at_home(self) -> float:
        """The fitness of the residents' own type, which should be 0."""
        return self._rate(*self._life_of(self._typical[self._mixture.species]))

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        rates = np.array([self._rate(*self._life_of(values)) for values in mutants])
        return rates - self.at_home, np.full(len(rates), _ERROR)

    def is_stable(self) -> bool:
        """If that cannot be told, the residents have to be simulated all the same."""
        try:
            return bool((self._problem.exponents.real < 0).all())
        except NotComputed:
            return False

    def check(self, values: Floats) -> bool:
        """A mutant must keep its traits, and its compiled rates must be those of plain Python.

        It returns False, and checks nothing, if the mutant fails.
        """
        try:
            self.fitness(values[None])
        except Exception:
            return False
        life, around = self._life_of(values)
        life = born_in(life, around)
        for kind in life.kinds_of[self._mixture.species].tolist():
            states = life.path(kind, around).variables[1 : life.equations.states]
            self._mixture.require_inheritance(np.pad(states, [(FIRST_STATE, 0), (0, 0)]), values)
        life_check.check(life, around, self.births)
        return True

    def _rate(self, life: LifeHistory, around: Surroundings) -> float:
        return growth_rate(life, self._mixture.species, around) * life.model.season_length

    def _life_of(self, values: Floats) -> tuple[LifeHistory, Surroundings]:
        """A mutant's sums over pairs and its growth depend on each other, so they are iterated."""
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
