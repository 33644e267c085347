"""A cohort model with a whole number of individuals in each cohort.

Between two draws a cohort falls as expected. At a draw, each of those counted at the last one has
survived with that chance. Births are Poisson. None of this costs more in a larger lake.
"""

from __future__ import annotations

from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.chance import Chance
from cohorts.engines.methods import Individuals
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.run import CohortRun
from cohorts.engines.moving.start import starting_point
from cohorts.engines.moving.years import BIRTH_YEAR, COUNTED, DEATHS_DUE, NUMBER

# A starving cohort's rates grow without bound, so it cannot be followed all the way to its next
# draw. It goes once the chance that even one is left is this small.
_NOBODY = 1e-9


class RandomRun(CohortRun):
    def __init__(self, model: CohortModel, method: Individuals, request: Request) -> None:
        self._chance = Chance(request.seed, method._lake)
        super().__init__(model, request)
        plan = self._population.plan
        plan.draws, plan.extinction_density = method.draws_per_season, _NOBODY / method._lake
        self._chance.begin_year(request.first_year)

    def _start(self, newborn: Floats) -> tuple[Floats, Floats]:
        request = self._request
        table, environment = starting_point(
            self._model, request.initial, request.first_year, newborn, 0
        )
        table[NUMBER] = table[COUNTED] = self._chance.start(table[NUMBER])
        return table[:, table[NUMBER] > 0], environment

    def _draw(self, due: int) -> None:
        p = self._population
        table = p.table[:, : p.system.size.count]
        if due == DEATHS_DUE:
            table[NUMBER] = self._chance.surviving(table[COUNTED], table[NUMBER] / table[COUNTED])
        else:
            young = table[BIRTH_YEAR] == p.plan.year
            table[NUMBER, young] = self._chance.born(table[NUMBER, young])
            self._chance.begin_year(int(p.plan.year))
        table[COUNTED] = table[NUMBER]
