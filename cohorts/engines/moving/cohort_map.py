"""A cohort model's year as a function of one vector.

The vector holds the environment, and then log N and the states of each age from 0 up, and within an
age of each species. An age that has no cohort is NaN. At an equilibrium there is none such, and the
oldest cohort dies out within the year just as a new one is born. A species that does not live as
long as another is filled up with copies of its oldest, which are just too rare to exist.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from cohorts.core.errors import ParameterError, warn
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel


class CohortMap:
    # Multipliers are differences between years that start 1e-5 apart, so each must be far finer.
    rtol: float | None = 1e-12

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._lake = model, len(model._environment)
        self._year, self._kinds = request.first_year, len(model.species) or 1
        self._run = CohortRun(model, dataclasses.replace(request, years=1, rtol=self.rtol))
        self._newborn = newborn_table(model, request.method.parameters["offspring_nodes"])
        if model._continuous or self._newborn.shape[1] > self._kinds:
            why = "births are continuous" if model._continuous else "newborns vary in size"
            raise ParameterError(
                f"An equilibrium needs one cohort of each age, and these {why}. "
                "Simulate the model, and ask cohorts.regime."
            )
        self.start = self._vector(*self._run.census, self._year)

    def step(self, census: Floats) -> Floats:
        self._run.rewind(self._table(census), census[: self._lake])
        self._run.finish()
        return self._vector(*self._run.census, self._year + 1)

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        """At each age the numbers add up, and the states are the mean over all individuals."""
        tables = self._table(first, copies=True), self._table(second, copies=True)
        tables[0][NUMBER] *= 1 - share
        tables[1][NUMBER] *= share
        environment = (1 - share) * first[: self._lake] + share * second[: self._lake]
        return self._vector(np.hstack(tables), environment, self._year)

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
        table = self._table(census)
        for index, name in enumerate(self._model.species):
            if index not in table[SPECIES]:
                warn(f"This equilibrium has no {name}. Its stability says nothing of an invasion.")
        return cohort_start.as_state(self._model, table, census[: self._lake], self._year)

    def _table(self, census: Floats, copies: bool = False) -> Floats:
        rows = census[self._lake :].reshape(-1, 1 + len(self._model._states))
        places = np.flatnonzero(
            np.exp(rows[:, 0]) >= (0 if copies else self._model.extinction_density)
        )
        ages, species = np.divmod(places, self._kinds)
        table = np.zeros((len(self._newborn), len(places)))
        table[NUMBER], table[FIRST_STATE:] = np.exp(rows[places, 0]), rows[places, 1:].T
        table[BIRTH_YEAR], table[SPECIES] = self._year - ages, species
        return cohort_start.oldest_first(table)

    def _vector(self, table: Floats, environment: Floats, year: int) -> Floats:
        rarest, kinds, number = self._model.extinction_density, self._kinds, table[NUMBER]
        places = ((year - table[BIRTH_YEAR]) * kinds + table[SPECIES]).astype(int)
        size = (places.max(initial=0) // kinds + 1) * kinds
        totals = np.bincount(places, number, size)
        with np.errstate(all="ignore"):
            states = [
                np.bincount(places, number * row, size) / totals for row in table[FIRST_STATE:]
            ]
            rows = np.column_stack([np.log(totals), *states])
        rows[totals < rarest] = np.nan
        rows, lifetime = rows.reshape(-1, kinds, 1 + len(states)), 0
        for own, newborn in zip(rows.swapaxes(0, 1), self._newborn[FIRST_STATE:].T, strict=True):
            ages = np.flatnonzero(np.isfinite(own[:, 0])).max(initial=-1) + 1
            own[ages:] = [np.log(0.999 * rarest), *(own[ages - 1, 1:] if ages else newborn)]
            lifetime = max(lifetime, ages)
        return np.append(environment, rows[:lifetime])
