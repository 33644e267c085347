"""Do life stages help fish to persist in a food web?

Runs the same random webs under each life history, and counts the fish species left after 300 years.
Give the number of webs as an argument.
"""

import sys

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts.models import FoodWeb

webs = int(sys.argv[1]) if len(sys.argv) > 1 else 8

figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
persists = []
for life_history in ("original", "unlinked", "linked"):
    species, variation = np.zeros(webs, dtype=int), np.zeros(webs)
    for seed in range(webs):
        run = cohorts.simulate(FoodWeb(web_seed=seed, life_history=life_history), years=300)
        total = run.total_biomass.sel(time=slice(201, None))
        species[seed], variation[seed] = run.fish_species[-1], total.std(ddof=1) / total.mean()
    shares = 100 * np.bincount(species, minlength=4) / webs
    persists.append(species > 0)
    print(
        f"{life_history}: {shares.round(1)}% of the webs keep 0, 1, 2 and 3 fish species, "
        f"and in {np.mean(variation > 0.01):.0%} the total biomass varies by more than 1%."
    )
    ax.plot(range(4), shares, "o-", label=life_history)

somewhere, everywhere = np.any(persists, axis=0).mean(), np.all(persists, axis=0).mean()
print(
    f"Fish persist under some life history in {somewhere:.1%}, and under all in {everywhere:.1%}."
)

ax.set(xlabel="fish species left", ylabel=f"share of {webs} webs (%)", xticks=range(4), ylim=0)
ax.legend(frameon=False)
figure.savefig("food_web_life_histories.png")
