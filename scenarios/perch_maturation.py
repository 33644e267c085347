"""At what size should perch mature, in each of their regimes?

Mutants that mature at another mass try to invade each preset. The paper's perch mature at 4.6 g.

Where cannibals keep the young down, the few survivors grow fast, and maturing late can pay. At the
fixed point the mass evolves to 3.6 g, and in the four-year cycle to 7.0 g. Both strategies are
continuously stable. In the cycle of dwarfs and giants, and in that of single cohorts, selection
favours smaller masses throughout. It is weak everywhere: 1% a year for a gram, or less.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

figure, axes = pyplot.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
axes[0].axhline(0, color="0.6", linewidth=0.8)
masses, panels = np.linspace(3, 8, 6), iter(axes[1:])
for preset in ("fixed_point", "four_year", "dwarfs_giants", "single_cohort"):
    model = Perch.preset(preset)
    found = cohorts.evolution(model, {"maturation_mass": (3, 8)}, points=3)
    axes[0].errorbar(
        found.resident, found.selection_gradient, 2 * found.gradient_error, fmt=".-", label=preset
    )
    print(f"{preset}: the gradient at 4.6 g is {found.selection_gradient.sel(resident=4.6):+.4f}.")
    for mass, kind in zip(found.maturation_mass.values, found.kind.values, strict=True):
        print(f"    {mass:.2f} g is {kind}.")
    if found.sizes["strategy"]:
        grid = cohorts.invasion_fitness(model, {"maturation_mass": masses}, residents=masses)
        cohorts.plots.pairwise_invasibility(grid, found, ax=next(panels)).set_title(preset)

axes[0].set(xlabel="mass at maturation (g)", ylabel="selection gradient (1/year/g)")
axes[0].legend(frameon=False)
figure.savefig("perch_maturation.png")
