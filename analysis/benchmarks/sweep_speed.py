"""Sweeps: two cores against one, pike against dense numpy, memory with a store, and Dask's cost.

python analysis/benchmarks/sweep_speed.py
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import loky
import numpy as np

import cohorts
from cohorts.models import FoodWeb, Perch, PikeCannibalism

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.models.plain_pike import cannibal_matrices, cannibal_years

# Each point returns 100 years of one perch run, which costs nothing to make.
STORED = """
import sys, cohorts
model = cohorts.models.Perch.preset("dwarfs_giants")
run = cohorts.simulate(model, 99)
over = {"voracity": range(int(sys.argv[1]))}
grid = cohorts.sweep(model, over, analysis=lambda _: run, store=sys.argv[2])
grid.abundance.sel(voracity=7).values
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3)
"""


def elapsed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def two_cores() -> None:
    """The first sweep on two cores has to start its workers, and the second finds them running."""
    timing.heading("Elapsed seconds", "sweep", "one core", "two", "ratio", "two, again", "ratio")
    perch = Perch(window_lower=0, window_optimum=0.15, window_upper=0.42)
    for name, model, over, years in [
        ("perch", perch, {"voracity": range(0, 1000, 15)}, 800),
        ("food webs", FoodWeb(), {"web_seed": range(250)}, 300),
    ]:
        study = partial(cohorts.sweep, model, over, years, keep=100)
        cohorts.simulate(model, 1)

        def afresh(study: Callable[..., object] = study) -> float:
            loky.get_reusable_executor().shutdown()
            return elapsed(partial(study, workers=2))

        with_workers = [partial(elapsed, partial(study, workers=count)) for count in (1, 2)]
        one, cold, warm = timing.best_of(2, with_workers[0], afresh, with_workers[1])
        timing.row([name, *(f"{x:.2f}" for x in (one, cold, one / cold, warm, one / warm))])


def pike() -> None:
    model, variances = PikeCannibalism(), np.linspace(0.5, 20, 100)

    def dense() -> None:
        for variance in variances:
            parameters = model.parameters | {"offspring_length_variance": variance}
            cannibal_years(cannibal_matrices(parameters), 1000)

    over = {"offspring_length_variance": variances}
    ours = partial(cohorts.sweep, model, over, 1000, keep=100, workers=1)
    theirs, mine = timing.best_of(2, *(partial(timing.cpu_seconds, call) for call in (dense, ours)))
    timing.heading("100 pike runs on one core, CPU seconds", "numpy", "cohorts", "ratio")
    timing.row([f"{theirs:.1f}", f"{mine:.2f}", f"{theirs / mine:.1f}"])


def memory(folder: str) -> None:
    timing.heading("With a store", "points", "peak resident MB of the caller", "MB on disk")
    for points in (1000, 10_000):
        store = Path(folder, f"{points}.sweep")
        command = [sys.executable, "-c", STORED, str(points), store]
        peak = float(subprocess.run(command, capture_output=True, check=True).stdout)
        timing.row([points, f"{peak:.0f}", f"{store.stat().st_size / 1e6:.0f}"])
        store.unlink()


def dask(folder: str, points: int = 1500) -> None:
    """The scheduler is in this process, so its CPU time is all that no worker can take over."""
    from distributed import LocalCluster

    model = Perch.preset("dwarfs_giants")
    run = cohorts.simulate(model, 99)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, cluster.get_client() as client:
        study = partial(cohorts.sweep, model, analysis=lambda _: run, client=client)
        study({"voracity": range(20)})
        began = time.perf_counter()
        serial = timing.cpu_seconds(
            partial(study, {"voracity": range(points)}, store=Path(folder, "d"))
        )
        whole = time.perf_counter() - began
    timing.heading("Dask with a store, ms per point", "elapsed", "CPU of caller and scheduler")
    timing.row([f"{1e3 * whole / points:.1f}", f"{1e3 * serial / points:.1f}"])


if __name__ == "__main__":
    two_cores()
    pike()
    with tempfile.TemporaryDirectory() as folder:
        memory(folder)
        dask(folder)
