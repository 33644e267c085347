"""A cohort model with a whole number of individuals in each cohort.

Between two draws a cohort falls as expected. At a draw, each of those counted at the last one has
survived with that chance. Births are Poisson. None of this costs more in a larger lake.
"""

from typing import cast

from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.chance import Chance
from cohorts.engines.moving.cohort_cycle import DAY_DUE, DEATHS_DUE, YEAR_OVER
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import by_species, starting_point
from cohorts.engines.moving.cohort_table import COUNTED, NUMBER
from cohorts.engines.moving.fishery import DrawnCatch
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import Individuals

# A starving cohort's rates grow without bound, so it cannot be followed all the way to its next
# draw. It goes once the chance that even one is left is this small.
_NOBODY = 1e-9


class RandomRun(CohortRun):
    def __init__(self, model: CohortModel, request: Request) -> None:
        method = cast(Individuals, request.method)
        self._chance, self._draws = Chance(request.seed, method._lake), method.draws_per_season
        self._catch = DrawnCatch(model)
        super().__init__(model, request)
        self._chance.begin_year(request.first_year)

    def _start(self) -> tuple[Floats, Floats]:
        return starting_point(self._model, self._request, self._rarest(), self._chance.start)

    def _rarest(self) -> float:
        return _NOBODY / self._chance.lake

    def _intervals(self) -> int:
        return self._draws

    def _share_of(self, numbers: Floats, chance: Floats) -> Floats:
        return self._chance.surviving(numbers, chance)

    def _attend_to(self, due: int) -> None:
        p, table = self._population, self._table
        new = table[COUNTED] == 0  # born since the last draw
        if due == DEATHS_DUE:
            counted, expected = table[COUNTED, ~new], table[NUMBER].copy()
            table[NUMBER, ~new] = self._share_of(counted, expected[~new] / counted)
            if p.plan.catch_rates:
                self._catch.draw(p, expected, self._share_of)
        table[NUMBER, new] = self._chance.born(table[NUMBER, new].clip(min=0))
        if due in (DAY_DUE, YEAR_OVER):
            births = by_species(self._model, table, table[NUMBER] * new)
            p.lake[len(spec(self._model).environment) :] += births
        super()._attend_to(due)
        table = self._table
        if due in (DAY_DUE, YEAR_OVER) and spec(self._model).has_event:
            table[NUMBER] = self._chance.rounded(table[NUMBER])
        if due == DAY_DUE and p.plan.catch_rates:
            self._catch.recount(self._population)
        if due == YEAR_OVER:
            self._chance.begin_year(int(p.plan.year))
        table[COUNTED] = table[NUMBER]
