"""What it costs to check that a run has enough cohorts, as a share of the time without the check.

python analysis/benchmarks/coarseness_speed.py
"""

import timing  # isort: skip

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import cohorts
from cohorts.models import Perch, PikeCannibalism

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.examples import Daphnia

CASES = {
    "perch": (Perch.preset("four_year"), None),
    "perch of varying birth size": (Perch.preset("four_year").replace(birth_mass_cv=0.2), None),
    "Daphnia": (Daphnia(), cohorts.MovingCohorts(cohorts_per_year=10)),
    "pike as moving cohorts": (PikeCannibalism(), cohorts.MovingCohorts()),
}


def extra(work: Callable[[], object]) -> str:
    def unchecked() -> float:
        with patch("cohorts.studies.simulate.warn_if_coarse", lambda *_: None):
            return timing.cpu_seconds(work)

    without, checked = timing.best_of(2, unchecked, partial(timing.cpu_seconds, work))
    return f"{checked / without - 1:.0%} of {without:.2f} s"


if __name__ == "__main__":
    columns = "10 years", "100 years", "500 years", "a sweep of 64 times 10 years"
    timing.heading("Further CPU time", "model", *columns)
    for name, (model, method) in CASES.items():
        runs = [partial(cohorts.simulate, model, x, progress=False) for x in (10, 100, 500)]
        over = {"harvest_rate": np.linspace(0, 0.01, 64)}
        runs.append(partial(cohorts.sweep, model, over, 10, workers=1, progress=False))
        timing.row([name, *(extra(partial(run, method=method)) for run in runs)])
