"""What merging saves, with continuous births and with yearly migration.

python analysis/benchmarks/merging_speed.py
"""

import timing  # isort: skip

from functools import partial

import numpy as np

import cohorts
from cohorts import MovingCohorts
from tests.engines.test_cohort_categories import Migrant
from tests.food_chain import FoodChain


def food_chain(cohorts_per_year: int, merge_width: float | None) -> np.ndarray:
    """The resource and the predators, every ten days for 5,000."""
    method = MovingCohorts(cohorts_per_year=cohorts_per_year, merge_width=merge_width)
    run = cohorts.simulate(FoodChain(), 500, method=method)
    return np.array([run.resource, run.predators])


class CrowdedMigrant(Migrant):
    def fecundity(self, fish, lake):
        return 2 / (1 + lake.total(lambda other: 1e-3))


if __name__ == "__main__":
    coarse, fine = food_chain(20, None), food_chain(40, None)
    exact = fine + (fine - coarse) / 3  # the error is of second order
    timing.heading("The food chain", "merge_width", "worst error", "CPU s", "times as fast")
    calls = {width: partial(food_chain, 10, width) for width in (None, 0.3, 1, 1.5, 2)}
    seconds = timing.best_of(3, *(partial(timing.cpu_seconds, call) for call in calls.values()))
    for (width, call), own in zip(calls.items(), seconds, strict=True):
        error = abs(call() / exact - 1).max()
        timing.row([width, f"{error:.2g}", f"{own:.2g}", f"{seconds[0] / own:.1f}"])

    timing.heading("Two habitats", "years", "cohorts", "CPU ms for a year")
    model, method = CrowdedMigrant(river_length=60), MovingCohorts(merge_width=1)
    for years in (100, 1000):
        call = partial(cohorts.simulate, model, years, method=method)
        timing.row([years, call().sizes["cohort"], f"{1e3 * timing.cpu_seconds(call) / years:.2g}"])
