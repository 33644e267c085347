"""What forcing adds to the cost of a year, with set-up.

python analysis/benchmarks/forcing_speed.py
"""

import timing  # isort: skip

from functools import partial

import numpy as np
import pandas as pd

import cohorts
from cohorts.models import FoodWeb, Perch, PikeCannibalism, PikeMaternal

# Each model, how many years to run it for, and the parameters to force in turn.
CASES = [
    (Perch.preset("four_year"), 400, ["resource_capacity"]),
    (PikeCannibalism(), 200, ["recruitment_slope", "growth_coefficient"]),
    (PikeMaternal(mesh_size=62), 200, ["temperature"]),
    (PikeMaternal(), 20, ["temperature"]),
    (FoodWeb(), 200, ["carrying_capacity", "growth_rate"]),
]

if __name__ == "__main__":
    timing.heading("CPU ms for a year", "model", "forced", "plain", "forced", "ratio")
    for model, years, names in CASES:
        for name in names:
            value = model.parameters[name]
            plain = partial(cohorts.simulate, model, years)
            forced = partial(plain, forcing={name: cohorts.Normal(value, 0.02 * value)}, seed=0)
            calls = (partial(timing.cpu_seconds, call) for call in (plain, forced))
            without, with_it = (1e3 * x / years for x in timing.best_of(3, *calls))
            timing.row(
                [model, name, f"{without:.2g}", f"{with_it:.2g}", f"{with_it / without:.1f}"]
            )

    timing.heading("CPU ms for a year", "model", "forced", "yearly", "daily", "ratio")
    for model, name in [(CASES[0][0], "resource_capacity"), (FoodWeb(), "carrying_capacity")]:
        days = int(model.season_length)
        values = model.parameters[name] * np.random.default_rng(0).normal(1, 0.02, 100 * days + 1)
        series = values[::days], pd.Series(values, np.arange(len(values)) / days)
        runs = (partial(cohorts.simulate, model, 100, forcing={name: x}) for x in series)
        calls = (partial(timing.cpu_seconds, run) for run in runs)
        yearly, daily = (10 * x for x in timing.best_of(3, *calls))
        timing.row([model, name, f"{yearly:.2g}", f"{daily:.2g}", f"{daily / yearly:.1f}"])
