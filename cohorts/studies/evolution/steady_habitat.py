"""Mutants with continuous births, in the constant lake of the residents' equilibrium."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np

from cohorts.core.errors import SimulationError, collected_warnings
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.growth_rate import discounted_young, growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.not_computed import NotComputed
from cohorts.engines.lifetime.steady_population import as_state, pair_sums
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER
from cohorts.engines.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.studies.steady.balance import solved
from cohorts.studies.steady.constant_lake import ConstantLake
from cohorts.studies.steady.relaxation import relaxed

_ERROR = 1e-9  # of a fitness: the tolerance of the equilibrium
_ROUNDS, _NEWTON_ROUNDS, _ATTEMPTS = 200, 12, 12
_GENERATIONS, _COHORTS_IN_A_GENERATION = 24, 6  # in the run that tries an equilibrium
_NUDGE = 1e-3  # of the way from one resident to the next


class SteadyHabitat:
    """`mixed` is the model of the `mixture`, and x its equilibrium."""

    def __init__(self, mixed: CohortModel, mixture: Mixture, balance: ConstantLake, x: Floats):
        self._mixture, self._typical = mixture, np.array(mixed.parameters["traits_at_birth"])
        self._life, self._around, self.births = balance.lake_at(mixed, x)
        self._exponents = partial(balance.exponents, mixed, x, lambda: None)

    @cached_property
    def generation_time(self) -> float:
        """In years."""
        year = self._life.model.season_length
        return discounted_young(self._life, self._mixture.species, self._around, 0, year)[1] / year

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        rates = np.array([self._rate(*self._life_of(values)) for values in mutants])
        return rates, np.full(len(rates), _ERROR)

    def is_stable(self, request: Request) -> bool:
        """By the characteristic equation, or where that cannot tell, by a short run."""
        try:
            return bool((self._exponents().real < 0).all())
        except NotComputed:
            with collected_warnings():  # that the run is coarse
                return self._recovers(request)

    def _recovers(self, request: Request) -> bool:
        """Whether the births clearly settle again, after a fifth has been added to all numbers."""
        model, generation = self._life.model, self.generation_time
        cohorts = min(math.ceil(_COHORTS_IN_A_GENERATION / generation), 20)
        method = cast(MovingCohorts, request.method.replace(cohorts_per_year=cohorts))
        state = as_state(self._life, self._around, self.births, method)
        start = dataclasses.replace(request, initial=state, first_year=0, method=method, rtol=1e-6)
        table, lake = cohort_start.starting_point(model, start, 0.0)
        table[NUMBER] *= 1.2
        rarest = 1e-6 * self.births[self.births > 0].min() * model.season_length / cohorts
        model, table = model.replace(extinction_density=rarest), table[:, table[NUMBER] > rarest]
        state = cohort_start.as_state(model, table, lake[: len(model._environment)], 0)
        third = max(math.ceil(_GENERATIONS * generation / 3), 4)
        run = CohortRun(model, dataclasses.replace(start, initial=state, years=3 * third))
        try:
            run.finish()
        except SimulationError:
            return False
        births = run.glimpse()[len(model._environment) :][self.births > 0, 1:]
        swings = np.ptp(births.reshape(len(births), 3, third), axis=2) / births.max(axis=1)[:, None]
        return bool((swings[:, 2] < np.maximum(swings[:, 1] / 3, 1e-4)).all())

    def check(self, values: Floats) -> None:
        """That a mutant keeps its traits, and that its compiled rates are those of plain Python."""
        life, around = self._life_of(values)
        for kind in np.flatnonzero(life.species == self._mixture.species).tolist():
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


def moved_to(
    balance: ConstantLake, x: Floats, model_at: Callable[[float], CohortModel]
) -> tuple[ConstantLake, Floats]:
    """The equilibrium x of `model_at(0)`, followed to `model_at(1)`. It gives up soon."""
    done, step, slope = 0.0, 1.0, None
    for _ in range(_ATTEMPTS):
        share = min(done + step, 1.0)
        try:
            with np.errstate(all="ignore"):
                if slope is None:
                    misfit = balance.misfit(model_at(done + _NUDGE), x)
                    slope = -balance.scale * solved(balance.slopes(model_at(done), x), misfit)
                guess = x + slope * (share - done) / _NUDGE
                alive = balance.invaders[x[balance.invaders] > 0]  # these change in proportion
                guess[alive] = x[alive] * np.exp((guess[alive] / x[alive] - 1).clip(-1, 1))
                guess = balance.within_limits(guess)
                (balance, x), slope = _newton(balance, model_at(share), guess), None
        except (SimulationError, np.linalg.LinAlgError):
            step /= 2
            continue
        if (done := share) == 1:
            return balance, x
    raise SimulationError("The residents' equilibrium cannot be followed there.")


def _newton(balance: ConstantLake, model: CohortModel, x: Floats) -> tuple[ConstantLake, Floats]:
    length = 1.0
    for _ in range(_NEWTON_ROUNDS):
        if length > 0.3:
            balance = balance.rescaled(model, x)
        if length > 1e-3:
            slopes = balance.slopes(model, x)
        move = solved(slopes, -balance.misfit(model, x))
        length, ahead = abs(move).max(), abs(move[: balance.head]).max()
        if not (ahead < 1e3 and np.isfinite(length)):
            break
        x = balance.within_limits(x + balance.scale * move / max(1, 2 * ahead))
        if (x[balance.invaders] == 0).sum() > len(balance.absent):  # someone has died out
            return relaxed(balance, model, x)
        if length < 1e-7:
            return balance, x
    raise SimulationError("Newton's method does not converge.")
