"""What `rtol` buys on perch settings that are drawn over the paper's ranges.

Each setting runs for ten years from the standard start. Its error is the greatest relative error of
any summary at any census, against the same run at an rtol of 1e-12.

    python analysis/benchmarks/perch_accuracy.py
"""

import timing  # isort: skip

import time

import numpy as np
from numpy.typing import NDArray

from cohorts.engines.moving.cohort_run import DEFAULT_RTOL
from cohorts.models import Perch
from cohorts.studies.rerun import Rerun

DRAWS, YEARS, EXACT = 200, 10, 1e-12
TOLERANCES = DEFAULT_RTOL, 1e-7, 3e-8, 1e-8, 1e-9
SUMMARIES = "resource", "births", "abundance", "total_biomass", "max_length"
RANGES = {  # of the paper's Figures 3 and 10
    "voracity": (0, 1000),
    "window_lower": (0, 0.1),
    "window_optimum": (0.15, 0.2),
    "window_upper": (0.24, 1),
}

random = np.random.default_rng(1)
SETTINGS = [{name: random.uniform(*x) for name, x in RANGES.items()} for _ in range(DRAWS)]


def summaries(rtol: float) -> tuple[NDArray[np.float64], float]:
    """[setting, summary, census], and the CPU seconds."""
    run = Rerun(Perch(), tuple(RANGES), YEARS, rtol=rtol)
    run(SETTINGS[0])  # which reads and compiles the model
    began = time.process_time()
    found = [np.array([series[name] for name in SUMMARIES]) for series in map(run, SETTINGS)]
    return np.array(found), time.process_time() - began


def main() -> None:
    exact, runs = summaries(EXACT)[0], {rtol: summaries(rtol) for rtol in TOLERANCES}
    columns = "median", "95th percentile", "worst", "over 1e-4", "time", "the worst is"
    timing.heading(f"Perch's summaries on {DRAWS} drawn settings", "rtol", *columns)
    for rtol, (found, seconds) in runs.items():
        with np.errstate(all="ignore"):  # births are 0 in many years
            errors = np.nan_to_num(np.abs(found / exact - 1))
        worst = errors.max(axis=(1, 2))
        draw, summary, year = np.unravel_index(errors.argmax(), errors.shape)
        timing.row(
            [
                f"{rtol:g}",
                *(f"{x:.0e}" for x in np.percentile(worst, [50, 95, 100])),
                f"{(worst > 1e-4).mean():.1%}",
                f"{seconds / runs[DEFAULT_RTOL][1]:.2f}",
                f"{SUMMARIES[summary]} in year {year} of draw {draw}",
            ]
        )


if __name__ == "__main__":
    main()
