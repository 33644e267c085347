"""A cohort model's year as a function of one vector.

The vector holds the environment, and then log N and the states of each age from 0 up, and within an
age of each kind: a species, with a value of each category. An age at which a species has no cohort
is NaN. At an equilibrium there is none such, and the oldest cohort dies out within the year just as
a new one is born. Other places without a cohort are filled up with copies that are just too rare to
exist.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, warn
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.reflection import reflected
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import Quantity

_ROUNDING = 1e-9  # of what is negligible


class CohortMap:
    # Multipliers are differences between years that start 1e-4 apart, so each must be far finer.
    rtol: float | None = 1e-12

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._lake = model, len(model._environment)
        self._year, self._kind_rows = request.first_year, [SPECIES]
        self._kind_rows += [FIRST_STATE + row for row in model._category_rows]
        self._kind_shape = [len(model.species) or 1, *map(len, model._category_values.values())]
        self._kinds = math.prod(self._kind_shape)
        method = request.method.replace(merge_width=None)
        request = dataclasses.replace(request, years=1, rtol=self.rtol, method=method)
        self._run = CohortRun(model, request)
        if model._continuous:
            raise ParameterError(_one_of_each_age("these births are continuous"))
        self._filler = self._run.newborn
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
        table, environment = self._run.census
        if self._run.reads_time:
            raise ParameterError(
                f"{type(self._model).__name__} reads lake.time, so no two years need be alike, and "
                "it has no equilibrium. Use lake.day for what is the same each year."
            )
        places = self._places(table, self._year + 1)
        if (repeated := np.flatnonzero(np.bincount(places) > 1)).size:
            at_birth = "these newborns vary in size, unless offspring_nodes=1"
            moved = "here those who change their category differ from those whom they join"
            raise ParameterError(_one_of_each_age(at_birth if repeated[0] < self._kinds else moved))
        following = self._vector(table, environment, self._year + 1)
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
        ages, kinds = np.divmod(places, self._kinds)
        table = np.zeros((len(self._filler), len(places)))
        table[NUMBER], table[FIRST_STATE:] = np.exp(rows[places, 0]), rows[places, 1:].T
        table[BIRTH_YEAR] = self._year - ages
        table[self._kind_rows] = np.unravel_index(kinds, self._kind_shape)
        return cohort_start.oldest_first(table)

    def _places(self, table: Floats, year: int) -> NDArray[np.intp]:
        kinds = np.ravel_multi_index(tuple(table[self._kind_rows].astype(int)), self._kind_shape)
        return np.asarray((year - table[BIRTH_YEAR]).astype(int) * self._kinds + kinds)

    def _vector(self, table: Floats, environment: Floats, year: int) -> Floats:
        rarest, kinds, number = self._model.extinction_density, self._kinds, table[NUMBER]
        places = self._places(table, year)
        size = (places.max(initial=0) // kinds + 1) * kinds
        totals = np.bincount(places, number, size)
        with np.errstate(all="ignore"):
            states = [
                np.bincount(places, number * row, size) / totals for row in table[FIRST_STATE:]
            ]
            rows = np.column_stack([np.log(totals), *states])
        rows[totals < rarest] = np.nan
        shape = (self._kind_shape[0], kinds // self._kind_shape[0], 1 + len(states))
        rows, lifetime, too_rare = rows.reshape(-1, *shape), 0, np.log(0.999 * rarest)
        for species, own in enumerate(rows.swapaxes(0, 1)):  # [age, categories, variable]
            present = np.isfinite(own[..., 0])
            copies = own[np.arange(len(own)), present.argmax(axis=1)]
            ages = np.flatnonzero(present.any(axis=1)).max(initial=-1) + 1
            newborn = self._filler[FIRST_STATE:, self._filler[SPECIES] == species][:, 0]
            copies[ages:] = copies[ages - 1] if ages else [0, *newborn]
            copies[np.isfinite(copies[:, 0]), 0] = too_rare
            own[:] = np.where(present[..., None], own, copies[:, None])
            lifetime = max(lifetime, ages)
        rows[..., [1 + row for row in self._model._category_rows]] = 0  # its place says which
        return np.append(environment, rows[:lifetime])


def _one_of_each_age(why: str) -> str:
    return (
        f"An equilibrium needs one cohort of each age, and {why}. "
        "Simulate the model, and ask cohorts.regime."
    )
