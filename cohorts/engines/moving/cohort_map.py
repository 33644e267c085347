"""A cohort model's year as a function of one vector.

The vector holds the environment, and then log N and the states of each age from 0 up, and within an
age of each species. An age that has no cohort is NaN. At an equilibrium there is none such, and the
oldest cohort dies out within the year just as a new one is born. A species that does not live as
long as another is filled up with copies of its oldest, which are just too rare to exist.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, warn
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.engines.reflection import reflected
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import Quantity

_ROUNDING = 1e-9  # of what is negligible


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

        # For each environment variable, then log N, and then each state:
        log_number = Quantity("state", "", "", negligible=1.0)
        declared = [*model._environment.values(), log_number, *model._states.values()]
        self._limits = np.array([(x.range.lowest, x.range.highest) for x in declared]).T
        self._negligible = np.array([x.negligible for x in declared])
        self._was_negative = np.array([x is log_number for x in declared])
        self._was_positive = self._was_negative.copy()
        at_start = np.zeros(len(declared))
        np.fmax.at(at_start, self._variables(self.start), np.abs(self.start))
        tiny = (at_start > 0) & (at_start < self._negligible)  # as in a large unit
        self._negligible[tiny] = at_start[tiny]
        self._note_signs(self.start)

    def step(self, census: Floats) -> Floats:
        nearest = self.repaired(census)
        if (abs(census - nearest) > 0).any():
            return reflected(self._following, census, nearest)
        return self._following(census)

    def _following(self, census: Floats) -> Floats:
        self._run.rewind(self._table(census), census[: self._lake])
        self._run.finish()
        following = self._vector(*self._run.census, self._year + 1)
        self._note_signs(following)
        return following

    def _note_signs(self, census: Floats) -> None:
        """Few declare that a state cannot change its sign, so that is assumed until it does."""
        variables = self._variables(census)
        rounding = _ROUNDING * self._negligible[variables]
        self._was_negative[variables[census < -rounding]] = True
        self._was_positive[variables[census > rounding]] = True

    def _variables(self, census: Floats) -> NDArray[np.intp]:
        """Which variable each entry is a value of."""
        of_cohorts = np.arange(len(census) - self._lake) % (1 + len(self._model._states))
        return np.append(np.arange(self._lake), self._lake + of_cohorts)

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        """At each age the numbers add up, and the states are the mean over all individuals."""
        tables = self._table(first, copies=True), self._table(second, copies=True)
        tables[0][NUMBER] *= 1 - share
        tables[1][NUMBER] *= share
        environment = (1 - share) * first[: self._lake] + share * second[: self._lake]
        mixed = self._vector(np.hstack(tables), environment, self._year)
        # A state that the year leaves at 0 must get there exactly: a rate may ask whether it is.
        shared = min(len(mixed), len(second))
        mixed[:shared][second[:shared] == 0] = 0
        return mixed

    def scale(self, census: Floats) -> Floats:
        variables = self._variables(census)
        scale = np.abs(census) + self._negligible[variables]
        return np.where((variables == self._lake) & np.isfinite(census), 1.0, scale)

    def repaired(self, census: Floats) -> Floats:
        lowest, highest = self._limits
        negative = self._was_negative | (highest <= 0)
        lowest = np.where(negative, lowest, np.maximum(lowest, 0))
        highest = np.where(negative & ~self._was_positive, np.minimum(highest, 0), highest)
        variables = self._variables(census)
        return np.clip(census, lowest[variables], highest[variables])

    def is_empty(self, census: Floats) -> bool:
        return len(census) == self._lake

    def as_state(self, census: Floats) -> State:
        census = self.repaired(census)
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
