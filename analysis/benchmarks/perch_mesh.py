"""The errors of perch on a mesh against moving cohorts, for docs/numerics.md and docs/perch.md."""

import time
import warnings

import numpy as np

import cohorts
from cohorts.models import Perch

CLASSES = [25, 50, 100, 200, 400, 800, 1600]
TOTALS = ["abundance", "total_biomass", "mean_length", "births", "recruits", "resource"]
YEARS, LATE = 200, slice(-72, None)  # a whole number of each cycle
GIANT = 250  # mm


def describe(model, method):
    began = time.process_time()
    run = cohorts.simulate(model, YEARS, method=method, rtol=1e-9)
    seconds, found, late = time.process_time() - began, cohorts.regime(run), run.isel(time=LATE)
    giants = late.number.where(late.length > GIANT).sum("cohort").max()
    print(
        f"{method!s:20} {found.regime.item():14} period {found.period:<4g} longest "
        f"{late.max_length.max():.1f} mm, giants {giants:.1e}, {run.sizes['cohort']} cohorts, "
        f"{seconds:.2f} s"
    )
    return np.array([late[name].mean() for name in TOTALS])


warnings.filterwarnings("ignore", "The result is coarse")
for preset in ("fixed_point", "four_year", "single_cohort", "dwarfs_giants"):
    print(preset)
    perch = Perch.preset(preset)
    exact = describe(perch, cohorts.MovingCohorts())
    errors = [abs(describe(perch, cohorts.Mesh(classes=n)) / exact - 1).max() for n in CLASSES]
    order = -np.polyfit(np.log(CLASSES[2:]), np.log(errors[2:]), 1)[0]
    print("errors", *(f"{x:.0e}" for x in errors), f"order {order:.1f} from {CLASSES[2]} classes")
