"""A run that carries a few cohorts too rare to matter, or only looks at them."""

from dataclasses import replace

import numpy as np

from cohorts.compiler.kernels.equations import Output
from cohorts.core.state import Floats, Integers
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import COUNTED, is_probe, recorded_outputs
from cohorts.engines.moving.quotas import show_mean_mortality


class ProbedRun(CohortRun):
    def advance_probes(
        self, rare: Floats, residents: Floats, environment: Floats
    ) -> tuple[Floats, Integers]:
        """Run one year. Returns the `rare` cohorts that are left, and their first columns."""
        table = np.hstack([rare, residents])
        table[COUNTED, : rare.shape[1]] = -1 - np.arange(rare.shape[1])  # see `is_probe`
        self.rewind(table, environment)
        self.finish()
        table = self.census[0]
        left = table[:, is_probe(table)]
        return left, -1 - left[COUNTED].astype(int)

    def move_to(self, year: int) -> None:
        """Make this the year to which an unforced run is rewound."""
        plan, self._request = self._population.plan, replace(self._request, first_year=year)
        plan.first_year, plan.last_year = year, year + self._request.years

    def fish_as(self, other: CohortRun) -> None:
        """Observe with the mean F that landed each fleet's quota in the other's first year."""
        assert other._quota is not None
        show_mean_mortality(self._population, other._quota, 0)

    def observe(self, table: Floats, environment: Floats, day: float) -> dict[Output, Floats]:
        """Each output of these cohorts at one moment. It leaves the run in need of a `rewind`."""
        self.rewind(table, environment)
        self._population.plan.day = day
        self._work(1)
        self._population.plan.day = 0.0
        return recorded_outputs(self._population, self.rates.outputs)
