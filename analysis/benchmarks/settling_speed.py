"""`until_settled` on the paper's map of perch regimes: the time it saves, and where it differs.

python analysis/benchmarks/settling_speed.py [POINTS]

The points are drawn from the map's 10,251. Each is run both ways in turn, as in a sweep.
"""

import timing  # isort: skip

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import cohorts
from cohorts.core.run import current_cache
from cohorts.models import Perch

YEARS = 800
PERCH = Perch(extinction_density=1e-20, window_optimum=0.15, window_upper=0.42)
SAME_PERIOD = 0.01  # relative, for those that are not whole years


def judged(model: Perch, until_settled: bool) -> xr.Dataset:
    began = time.process_time()
    run = cohorts.simulate(model, YEARS, until_settled=until_settled, progress=False)
    verdict = cohorts.regime(run, model)
    return verdict.assign(seconds=time.process_time() - began, years=run.time.values[-1])


def both_ways(model: Perch) -> xr.Dataset:
    if (sweep := current_cache.get()) and sweep.traces is None:
        sweep.traces = {}  # the model is read once, as without an analysis
    order = [False, True][:: 1 if model.voracity % 10 else -1]  # so that neither is always first
    runs = {early: judged(model, early) for early in order}
    return xr.concat([runs[False], runs[True]], "early")


def main(count: int) -> None:
    across, up = np.divmod(np.random.default_rng(2).permutation(201 * 51)[:count], 51)
    points = pd.DataFrame({"voracity": 5.0 * across, "window_lower": up / 500})
    cohorts.simulate(PERCH, 1)  # to compile
    grid = cohorts.sweep(PERCH, points, analysis=both_ways, workers=1)
    grid = grid.isel(point=grid.failure == "")
    full, early = grid.isel(early=0), grid.isel(early=1)

    timing.heading(f"{grid.point.size} points", "", f"{YEARS} years", "until settled", "ratio")
    for title, name, digits in [("CPU seconds", "seconds", 3), ("years", "years", 0)]:
        before, after = full[name].mean().item(), early[name].mean().item()
        cells = f"{before:.{digits}f}", f"{after:.{digits}f}", f"{before / after:.2f}"
        timing.row([f"{title} for each", *cells])

    periods = np.isclose(early.period, full.period, rtol=SAME_PERIOD, equal_nan=True)
    same = (early.regime == full.regime) & periods
    labelled_alike = early.regime_label == full.regime_label
    print(
        f"\n{(early.years < YEARS).mean().item():.1%} end early. {same.mean().item():.1%} have the "
        f"same regime and period, and {labelled_alike.mean().item():.1%} the same label."
    )
    timing.heading("The others", "β", "δ", f"{YEARS} years", "until settled", "in year")
    for point in np.flatnonzero(~(same & labelled_alike)):
        own = [runs.isel(point=point) for runs in (full, early)]
        found = (f"{x.regime.item()}, {x.period.item():.4g}, {x.regime_label.item()}" for x in own)
        place = (f"{own[0][name].item():g}" for name in points)
        timing.row([*place, *found, f"{own[1].years.item():g}"])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
