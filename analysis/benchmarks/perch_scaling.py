"""How perch's cost grows with the years, and what a new process pays before its first result.

python analysis/benchmarks/perch_scaling.py
"""

import timing  # isort: skip

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import cohorts
from cohorts.models import Perch


def peak_megabytes(model: Perch, years: int) -> float:
    tracemalloc.start()
    cohorts.simulate(model, years)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def command_seconds(cache: str, *words: str) -> float:
    began = time.perf_counter()
    environment = os.environ | {"COHORTS_CACHE_DIR": cache}
    command = [sys.executable, "-m", "cohorts", *words]
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    columns = [
        "800 years, s",
        "8,000 years, s",
        "ratio",
        "800 years, MB",
        "8,000 years, MB",
        "ratio",
    ]
    timing.heading("At the default rtol", "workload", *columns)
    for name in ("fixed_point", "four_year", "dwarfs_giants"):
        model = Perch.preset(name)
        runs = [partial(cohorts.simulate, model, years) for years in (800, 8000)]
        seconds = timing.best_of(3, *(partial(timing.cpu_seconds, run) for run in runs))
        memory = [peak_megabytes(model, years) for years in (800, 8000)]
        figures = [*seconds, seconds[1] / seconds[0], *memory, memory[1] / memory[0]]
        timing.row([name, *(f"{figure:.3g}" for figure in figures)])

    timing.heading("A new process", "command", "elapsed, s")
    with tempfile.TemporaryDirectory() as cache:
        timing.row(["run perch, first time", f"{command_seconds(cache, 'run', 'perch'):.1f}"])
        timing.row(["run perch, again", f"{command_seconds(cache, 'run', 'perch'):.1f}"])
        timing.row(["--help", f"{command_seconds(cache, '--help'):.2f}"])
