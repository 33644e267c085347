"""Both pike models against dense numpy matrices.

python analysis/benchmarks/pike_speed.py
"""

import timing  # isort: skip

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import cohorts
from cohorts.models import PikeCannibalism, PikeMaternal

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.models.plain_pike import cannibal_matrices, cannibal_years, maternal_matrix

EIGEN = ["population_growth_rate", "stable_distribution", "reproductive_value"]
ALL_ELASTICITIES = """
import time, cohorts
began = time.process_time()
model = cohorts.models.PikeMaternal.preset("interaction")
cohorts.demography(model, decompose=["temperature", "length", "age1_length"])
print(time.process_time() - began)
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3)
"""


def cannibalism() -> None:
    """Stepping is the difference between 1,000 years and none, on both sides."""
    model = PikeCannibalism(offspring_length_variance=3)

    def dense(years: int) -> NDArray[np.float64]:
        return cannibal_years(cannibal_matrices(model.parameters), years)

    difference = abs(cohorts.simulate(model, 1000).abundance / dense(1000).sum(axis=1) - 1).max()
    calls = [
        partial(run, years)
        for run in (dense, partial(cohorts.simulate, model))
        for years in (0, 1000)
    ]
    their_setup, theirs, our_setup, ours = timing.best_of(
        15, *(partial(timing.cpu_seconds, c) for c in calls)
    )
    timing.heading("Cannibalistic pike, 1,000 years", "", "numpy, ms", "cohorts, ms", "ratio")
    for name, a, b in [
        ("stepping", theirs - their_setup, ours - our_setup),
        ("with set-up", theirs, ours),
    ]:
        timing.row([name, f"{a * 1e3:.0f}", f"{b * 1e3:.1f}", f"{a / b:.1f}"])
    print(f"\nThe yearly totals differ by {difference:.0e} at most.")


def power_iteration(matrix: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    vector = np.full(len(matrix), 1 / len(matrix))
    while True:
        following = matrix @ vector
        growth = following.sum()
        if np.abs(following / growth - vector).sum() < 1e-12:
            return growth, following / growth
        vector = following / growth


def two_traits() -> None:
    model = PikeMaternal.preset("interaction", mesh_size=50, max_age1_length=125)

    def dense() -> float:
        matrix = maternal_matrix(model.parameters)
        power_iteration(matrix.T)
        return power_iteration(matrix)[0]

    solve = partial(cohorts.demography, model, quantities=EIGEN)
    difference = abs(solve().population_growth_rate / dense() - 1)
    theirs, ours = timing.best_of(7, *(partial(timing.cpu_seconds, c) for c in (dense, solve)))
    timing.heading("Two-trait pike, 50 x 50", "power iteration, ms", "cohorts, ms", "ratio")
    timing.row([f"{theirs * 1e3:.0f}", f"{ours * 1e3:.1f}", f"{theirs / ours:.0f}"])
    print(f"\nThe growth rates differ by {difference:.0e}.")

    done = subprocess.run([sys.executable, "-c", ALL_ELASTICITIES], capture_output=True, check=True)
    seconds, megabytes = map(float, done.stdout.split())
    timing.heading("Default mesh, all elasticities, a new process", "s", "peak resident MB")
    timing.row([f"{seconds:.1f}", f"{megabytes:.0f}"])


if __name__ == "__main__":
    cannibalism()
    two_traits()
