"""How hard can pike be fished, under a minimum size and under a slot limit?

Finds the steady catch at each harvest rate, and how many large fish are left in the lake. These
pike spawn before they can be caught, and taking cannibals spares the young, so the catch keeps
rising. The price is paid in large fish.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts.models import PikeCannibalism


class WeighedPike(PikeCannibalism):
    @cohorts.output(unit="kg")
    def mass(self, length):
        return 8e-6 * length**3  # a round figure, 1 kg at 50 cm: put in your own lake's


rules = {
    "minimum of 50 cm": WeighedPike(mesh_size=250, harvest_min_size=50),
    "slot from 50 to 70 cm": WeighedPike(mesh_size=250, harvest_min_size=50, harvest_max_size=70),
}
figure, axes = pyplot.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for rule, model in rules.items():
    grid = cohorts.sweep(model, {"harvest_rate": np.linspace(0, 1, 11)}, 300, keep=100, workers=1)
    mean = grid[["catch_biomass", "catch_number", "number"]].mean("time")
    large = mean.number.where(mean.length > 80).sum("size_class")
    kilograms, left = (x.sel(harvest_rate=0.5) for x in (mean.catch_biomass, large))
    print(f"{rule}, half of them caught: {kilograms:.0f} kg a year, and {left:.0f} large fish left")

    for ax, series in zip(axes, [mean.catch_biomass, mean.catch_number, large], strict=True):
        ax.plot(grid.harvest_rate, series, marker=".", label=rule)
for ax, label in zip(
    axes, ["kg landed a year", "fish landed a year", "fish over 80 cm"], strict=True
):
    ax.set(xlabel="share of the legal fish caught each year", ylabel=label, ylim=0)
axes[0].legend()
figure.savefig("pike_yield.png")
