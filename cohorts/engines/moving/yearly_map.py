"""A cohort model's year as a function of one vector.

The vector holds the environment, and then log N and the states of each age from 0 up. An age that
has no cohort is NaN. At an equilibrium there is none such, and the oldest cohort dies out within
the year just as a new one is born.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines.methods import MovingCohorts
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.run import CohortRun
from cohorts.engines.moving.start import newborn_cohorts
from cohorts.engines.moving.years import BIRTH_YEAR, FIRST_STATE, NUMBER


class CohortMap:
    # Multipliers are differences between years that start 1e-5 apart, so each must be far finer.
    rtol: float | None = 1e-12

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._lake = model, len(model._environment)
        if not isinstance(request.method, MovingCohorts):
            raise ParameterError(
                "Only a method without chance has an equilibrium. Use MovingCohorts."
            )
        self._run = CohortRun(model, dataclasses.replace(request, years=1, rtol=self.rtol))
        if len(newborn_cohorts(model, self._run.equations, request.method.offspring_nodes)[1]) > 1:
            raise ParameterError(
                "An equilibrium needs one cohort of each age, and these newborns vary in size. "
                "Simulate the model, and ask cohorts.regime."
            )
        self._year = request.first_year
        self.start = self._vector(*self._run.census, self._year)

    def step(self, census: Floats) -> Floats:
        environment, ages, numbers, states = self._parts(census)
        table = np.vstack([numbers, self._year - ages, np.zeros(len(ages)), numbers, states])
        self._run.rewind(table[:, ::-1], environment)
        self._run.finish()
        return self._vector(*self._run.census, self._year + 1)

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        """At each age the numbers add up, and the states are the mean over all individuals."""
        parts = [self._parts(first), self._parts(second)]
        environment = (1 - share) * parts[0][0] + share * parts[1][0]
        ages, numbers, states = (np.hstack([part[k] for part in parts]) for k in (1, 2, 3))
        numbers[: len(parts[0][1])] *= 1 - share
        numbers[len(parts[0][1]) :] *= share
        return self._vector(np.vstack([numbers, -ages, ages, numbers, states]), environment, 0)

    def scale(self, census: Floats) -> Floats:
        scale = np.abs(census)
        states = self._model._states.values()
        scale[: self._lake] += [x.negligible for x in self._model._environment.values()]
        rows = scale[self._lake :].reshape(-1, 1 + len(states))
        rows[:, 0] = np.where(np.isnan(rows[:, 0]), np.nan, 1.0)
        rows[:, 1:] += [x.negligible for x in states]
        return scale

    def repaired(self, census: Floats) -> Floats:
        return census

    def is_empty(self, census: Floats) -> bool:
        return len(census) == self._lake

    def as_state(self, census: Floats) -> State:
        environment, ages, numbers, states = self._parts(census)
        columns = dict(zip(self._model._states, states, strict=True))
        lake = dict(zip(self._model._environment, environment, strict=True))
        return State(Cohorts(number=numbers, age=ages, **columns), **lake)

    def _parts(self, census: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The environment, and the cohorts' ages, numbers and states, youngest first."""
        rows = census[self._lake :].reshape(-1, 1 + len(self._model._states))
        ages = np.flatnonzero(np.isfinite(rows[:, 0]))
        return census[: self._lake], ages.astype(float), np.exp(rows[ages, 0]), rows[ages, 1:].T

    def _vector(self, table: Floats, environment: Floats, year: int) -> Floats:
        table = table[:, table[NUMBER] > 0]
        ages, number = (year - table[BIRTH_YEAR]).astype(int), table[NUMBER]
        totals = np.bincount(ages, number)
        with np.errstate(all="ignore"):
            states = [np.bincount(ages, number * row) / totals for row in table[FIRST_STATE:]]
            rows = np.column_stack([np.log(totals), *states])
        rows[totals < self._model.extinction_density] = np.nan
        present = np.flatnonzero(np.isfinite(rows[:, 0]))
        return np.append(environment, rows[: present.max(initial=-1) + 1])
