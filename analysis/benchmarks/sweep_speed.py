"""Sweeps: two cores against one, pike against dense numpy, and what a point costs the caller.

python analysis/benchmarks/sweep_speed.py [two_cores | pike | memory | dask] [seconds or points]
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr

import cohorts
from cohorts.models import FoodWeb, Perch, PikeCannibalism
from cohorts.parallel import batches
from cohorts.parallel.cluster import LONGEST_BATCH
from cohorts.parallel.local import stop_idle

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.models.plain_pike import cannibal_matrices, cannibal_years

PERCH = Perch(window_lower=0, window_optimum=0.15, window_upper=0.42)
SMALL = ["abundance", "total_biomass", "resource"]

# Each point returns 100 years of one perch run, which costs nothing to make.
STORED = f"""
import sys, time, cohorts
model = cohorts.models.Perch.preset("dwarfs_giants")
run = cohorts.simulate(model, 99)
over = {{"voracity": range(int(sys.argv[1]) // 100), "window_lower": [x / 1e4 for x in range(100)]}}
began = time.process_time()
grid = cohorts.sweep(
    model, over, analysis=lambda _: run, variables={SMALL}, store=sys.argv[2], workers=2
)
seconds = time.process_time() - began
grid.abundance.sel(voracity=0).values
print(seconds, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3)
"""


def elapsed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def two_cores(seconds: int = 20) -> None:
    """The first sweep on two cores has to start its workers, and the second finds them running."""
    timing.heading("Elapsed seconds", "sweep", "one core", "two", "ratio", "two, again", "ratio")
    for name, model, over, years in [
        ("perch runs", PERCH, lambda n: {"voracity": np.linspace(0, 1000, n)}, 800),
        ("food webs", FoodWeb(), lambda n: {"web_seed": range(n)}, 300),
    ]:
        cohorts.simulate(model, 1)
        trial = elapsed(partial(cohorts.sweep, model, over(20), years, keep=100, workers=1))
        points = round(20 * seconds / trial)
        study = partial(cohorts.sweep, model, over(points), years, keep=100)

        def afresh(study: Callable[..., object] = study) -> float:
            stop_idle()
            return elapsed(partial(study, workers=2))

        with_workers = [partial(elapsed, partial(study, workers=count)) for count in (1, 2)]
        one, cold, warm = timing.best_of(2, with_workers[0], afresh, with_workers[1])
        figures = (f"{x:.2f}" for x in (one, cold, one / cold, warm, one / warm))
        timing.row([f"{points} {name}, {years} years", *figures])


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


def memory(most: int = 100_000) -> None:
    columns = "points", "caller's peak resident MB", "MB on disk", "caller's CPU, ms per point"
    timing.heading("Two local workers, three variables kept in a store", *columns)
    for points in (most // 100, most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "a.sweep")
            command = [sys.executable, "-c", STORED, str(points), store]
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            seconds, peak = map(float, printed.split())
            size = store.stat().st_size / 1e6
        timing.row([points, f"{peak:.0f}", f"{size:.0f}", f"{1e3 * seconds / points:.2f}"])


def dask(points: int = 20_000) -> None:
    """The scheduler is in this process, so its CPU time is all that no worker can take over.

    On 1,000 cores a batch holds only a few perch runs. So the cost is also measured with batches
    of that size, which two workers then return as fast as they can.
    """
    from distributed import LocalCluster

    over = {"voracity": np.linspace(0, 1000, 10)}
    cohorts.simulate(PERCH, 1)
    runs = partial(cohorts.sweep, PERCH, over, 800, keep=100, variables=SMALL, workers=1)
    perch_seconds = timing.cpu_seconds(runs) / 10
    on_1000_cores = int(batches._FILLED * LONGEST_BATCH / perch_seconds)

    @cache
    def run() -> xr.Dataset:
        """Each worker makes its own, so the job is no bulkier than a simulation's."""
        return cohorts.simulate(Perch.preset("dwarfs_giants"), 99)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    columns = "kept", "most points in a batch", "CPU, ms per point", "10^6 points on 1,000 cores"
    with LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as client:
        study = partial(cohorts.sweep, PERCH, analysis=lambda _: run(), client=client)
        study({"voracity": range(20)})
        timing.heading(f"Dask's scheduler and the caller; a run is {perch_seconds:.2f} s", *columns)
        for variables, most, count in [
            (SMALL, batches._MOST_TASKS, points),
            (SMALL, on_1000_cores, points // 2),
            (None, on_1000_cores, points // 10),
        ]:
            with (
                tempfile.TemporaryDirectory() as folder,
                patch.object(batches, "_MOST_TASKS", most),
            ):
                call = partial(study, {"voracity": range(count)}, store=Path(folder, "a.sweep"))
                serial = timing.cpu_seconds(partial(call, variables=variables)) / count
            minutes = f"{1e6 * max(serial, perch_seconds / 1000) / 60:.0f} minutes"
            kept = "three variables" if variables else f"all, {run().nbytes / 1e3:.0f} kB"
            timing.row(
                [kept, most, f"{1e3 * serial:.2f}", minutes if most == on_1000_cores else ""]
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (two_cores, pike, memory, dask)}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
