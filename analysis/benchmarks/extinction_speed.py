"""`extinction_risk` for 10,000 replicates of 50 years, against a vectorised numpy loop.

python analysis/benchmarks/extinction_speed.py
"""

import timing  # isort: skip

from functools import partial

import numpy as np

import cohorts

YEARS, REPLICATES, THRESHOLD = 50, 10_000, 500
CASES = [(2, 2), (6, 4), (6, 30), (20, 10)]  # stages, and matrices to draw from


def numpy_loop(matrices: np.ndarray) -> np.ndarray:
    random, stages = np.random.default_rng(1), matrices.shape[1]
    numbers = np.full((REPLICATES, stages), 1000 / stages)
    gone, risk = np.zeros(REPLICATES, dtype=bool), np.zeros(YEARS + 1)
    for year in range(1, YEARS + 1):
        drawn = matrices[random.integers(len(matrices), size=REPLICATES)]
        numbers = np.einsum("rij,rj->ri", drawn, numbers)
        gone |= numbers.sum(axis=1) < THRESHOLD
        risk[year] = gone.mean()
    return risk


def library(matrices: np.ndarray) -> np.ndarray:
    model, years = cohorts.MatrixModel(matrix=matrices[0]), cohorts.Resampled({"matrix": matrices})
    options = {"threshold": THRESHOLD, "replicates": REPLICATES, "seed": 1}
    return cohorts.extinction_risk(model, YEARS, forcing=years, **options).risk.values


if __name__ == "__main__":
    timing.heading("CPU ms", "stages", "matrices", "numpy", "cohorts", "ratio", "their risks")
    for stages, count in CASES:
        matrices = np.random.default_rng(0).random((count, stages, stages))
        matrices *= np.linspace(0.9, 1.1, count)[:, None, None] / matrices.sum(1, keepdims=True)
        runs = [partial(run, matrices) for run in (numpy_loop, library)]
        risks = ", ".join(f"{run()[-1]:.3f}" for run in runs)
        plain, ours = timing.best_of(3, *(partial(timing.cpu_seconds, run) for run in runs))
        timing.row(
            [stages, count, f"{1e3 * plain:.0f}", f"{1e3 * ours:.0f}", f"{ours / plain:.2f}", risks]
        )
