"""How often the 95% intervals of a fit with process error hold the truth, over simulated stocks.

python analysis/benchmarks/process_coverage.py [stocks]

Each stock has 30 year classes of its own, an index, and catches at age. The target is 90 to 98%.
An interval that is withheld counts as a miss.
"""

import timing  # isort: skip

import sys
import warnings
from collections import Counter

import numpy as np
from stocks import FORCING, Ling, ages_of, index_of

import cohorts

TRUTH, BOUNDS = {"r0": 9e5, "sigma": 0.6}, {"r0": (1e5, 1e7), "sigma": (0.05, 2)}


def held(stock):
    rng = np.random.default_rng(stock)
    run = cohorts.simulate(Ling(), 30, forcing=FORCING, seed=stock)
    index, ages = (
        index_of(run.exploitable, 0.15, rng),
        ages_of(run.catch_by_size.values[1:, 2:], rng),
    )
    observations = [
        cohorts.Observed(index, "exploitable", scale=True),
        cohorts.ObservedSizes(ages, "catch_by_size", by="age"),
    ]
    model, options = Ling(r0=1.5e6, sigma=0.4), {"starts": 1, "draws": 100, "workers": 1}
    fit = cohorts.fit(model, observations, BOUNDS, forcing=FORCING, seed=stock, **options)
    found = {x: fit.lower.loc[x] <= value <= fit.upper.loc[x] for x, value in TRUTH.items()}
    last, biomass = fit.isel(time=-1), run.total_biomass[-1]
    found["last biomass"] = last.total_biomass_lower <= biomass <= last.total_biomass_upper
    found["year classes"] = (abs(fit.shock - run.shock) <= 1.96 * fit.shock_se).mean()
    return {name: float(x) for name, x in found.items()}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    totals, doubts = Counter(), Counter()
    for stock in range(count):
        with warnings.catch_warnings(record=True, action="always") as caught:
            totals.update(held(stock))
        doubts.update({" ".join(str(x.message).split()[:8]) for x in caught})
    timing.heading(f"{count} stocks", "interval", "holds the truth")
    for name, total in totals.items():
        timing.row([name, f"{total / count:.1%}"])
    for doubt, times in doubts.most_common():
        print(f"{times} times: {doubt} ...")
