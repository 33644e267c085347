"""Survival and births by age, for the life table of continuous births in a fixed lake."""

import math
from functools import cached_property

import numpy as np

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.life_cycle import Schedule
from cohorts.engines.lifetime.fixed_lake import FixedLake
from cohorts.engines.lifetime.life_history import Trajectory
from cohorts.engines.lifetime.steady_population import remaining

_CLASSES = 1000  # of age
_LAST = 1e-7  # of the years lived and of the young, that are left beyond the oldest class


class FixedLakeWithSchedule(FixedLake):
    @cached_property
    def _whole_lives(self) -> list[Trajectory]:
        """Of each kind of newborn. All species' tables get their ages from these."""
        try:
            return [self._life.path(kind, self._around) for kind in self._life.kinds]
        except SimulationError as error:
            raise ParameterError(f"There is no life table. {error}") from None

    def schedule(self, species: int) -> Schedule:
        life, around, e, paths = self._life, self._around, self._life.equations, self._whole_lives
        kinds, year = np.flatnonzero(life.species == species).tolist(), life.model.season_length
        oldest = max(x.ages[(remaining(life, x).max(axis=0) < _LAST).argmax()] for x in paths)
        edges = np.linspace(0, oldest, _CLASSES + 1)
        ends = np.append(edges[1:], math.inf)
        lives = [life.at_ages(kind, around, ends)[:-1, :, 0] for kind in kinds]
        gains = np.diff(np.tensordot(life.shares[kinds], lives, 1), axis=0, prepend=0)
        # A step ends where breeding begins.
        chances, ages = np.zeros((2, len(kinds)))
        for k, path in enumerate(paths[kind] for kind in kinds):
            if (bred := path.variables[e.young] > 0).any():
                step = bred.argmax() - 1
                chances[k], ages[k] = math.exp(path.variables[0, step]), path.ages[step] / year
        chances *= life.shares[kinds]
        return Schedule(
            (edges[:-1] + edges[1:]) / 2 / year,
            gains[:, e.summaries["number"]] / year,
            gains[:, e.young],
            (float(chances.sum()), float(np.average(ages, weights=chances))),
        )
