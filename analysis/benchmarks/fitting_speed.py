"""What a likelihood costs beside the stepping of its run, and what a whole fit costs.

python analysis/benchmarks/fitting_speed.py [likelihood | fit]

The targets: for 40 years of perch, at most 1.3 times the stepping; and four parameters from eight
starts in under a minute on two cores.
"""

import timing  # isort: skip

import sys
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd

import cohorts
from cohorts.models import Perch, PikeCannibalism
from cohorts.studies.simulation import Simulation

YEARS, CALLS = 40, 64  # so many hold one of the runs whose shortcuts are checked in full
PERCH = {
    "background_mortality": (0.005, 0.02),
    "voracity": (50, 800),
    "resource_capacity": (50, 200),
    "resource_turnover": (0.05, 0.2),
}
PIKE = {
    "max_survival": (0.5, 0.95),
    "growth_coefficient": (0.1, 0.35),
    "cannibalism_intensity": (0.003, 0.03),
    "recruitment_slope": (1e-4, 2e-3),
}
CASES = [
    (Perch.preset("dwarfs_giants"), PERCH, ["abundance", "total_biomass", "resource"]),
    (Perch.preset("fixed_point"), PERCH, ["abundance", "total_biomass", "resource"]),
    (PikeCannibalism(), PIKE, ["abundance", "recruits", "mean_length"]),
]


def series_of(model, names):
    run, rng = cohorts.simulate(model, YEARS), np.random.default_rng(1)
    return [cohorts.Observed(run[x][1:] * rng.lognormal(0, 0.1, YEARS), x) for x in names]


def sizes_of(model):
    """Their values do not matter to the cost."""
    middles = np.arange(5, 250, 10) * (1 if isinstance(model, Perch) else 0.5)
    table = pd.DataFrame({"midpoint": middles, **dict.fromkeys(range(1, YEARS + 1), 10)})
    return cohorts.ObservedSizes(table, cv=0.1 if isinstance(model, Perch) else None)


@contextmanager
def stepping():
    """Collects the CPU seconds in which runs advance."""
    seconds, advance = [], Simulation._advance

    def timed(simulation):
        seconds.append(timing.cpu_seconds(lambda: advance(simulation)))

    with mock.patch.object(Simulation, "_advance", timed):
        yield seconds


def time_likelihoods():
    timing.heading(
        "CPU ms for a likelihood of 40 years", "model", "data", "all", "stepping", "ratio"
    )
    for model, bounds, names in CASES:
        series, own = series_of(model, names), np.array([model.parameters[x] for x in bounds])
        for kind, data in [("3 series", series), ("and 40 samples", [*series, sizes_of(model)])]:
            function = cohorts.likelihood(model, data, bounds)
            points = own * np.random.default_rng(0).uniform(0.999, 1.001, (16 + CALLS, len(own)))
            assert np.isfinite([*map(function, points[:16])]).all()
            with stepping() as seconds:
                whole = timing.cpu_seconds(lambda f=function, x=points: [*map(f, x[16:])])
            each, steps = 1e3 * whole / CALLS, 1e3 * sum(seconds) / CALLS
            timing.row([model, kind, f"{each:.1f}", f"{steps:.1f}", f"{each / steps:.2f}"])


def time_fits():
    columns = "model", "seconds", "trials", "starts at the best", "greatest error"
    timing.heading("Four parameters from eight starts, on two workers", *columns)
    for model, bounds, names in CASES:
        data, truth = series_of(model, names), np.array([model.parameters[x] for x in bounds])
        guess = model.replace(**dict(zip(bounds, 0.85 * truth, strict=True)))
        began = time.perf_counter()
        fit = cohorts.fit(guess, data, bounds, seed=1, workers=2)
        seconds = time.perf_counter() - began
        best = int((fit.start_negative_log_likelihood < fit.negative_log_likelihood + 0.5).sum())
        error = np.abs(fit.estimate.values / truth - 1).max()
        timing.row([model, f"{seconds:.1f}", fit.trials.item(), best, f"{error:.1%}"])


if __name__ == "__main__":
    if "fit" not in sys.argv:
        time_likelihoods()
    if "likelihood" not in sys.argv:
        time_fits()
