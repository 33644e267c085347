"""At what size should perch mature, in each of their regimes?

Mutants that mature at another mass try to invade each preset. The paper's perch mature at 4.6 g.

The answer depends on the regime. At the fixed point the mass evolves down to 3.6 g, and in the
four-year cycle up to 7.0 g. Both strategies are continuously stable. Among dwarfs and giants,
selection is all but absent: 0.03% a year for each gram, towards smaller masses. It is 0.5% that way
in the cycle of single cohorts, which other masses can make irregular. Neither of those two has a
strategy between 3 and 8 g that the search can tell from its error.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

figure, axes = pyplot.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
axes[0].axhline(0, color="0.6", linewidth=0.8)
for preset in ("fixed_point", "dwarfs_giants", "single_cohort", "four_year"):
    model = Perch.preset(preset)
    found = cohorts.evolution(model, {"maturation_mass": (3, 8)}, points=2, years=500, rtol=1e-8)
    print(f"{preset}: the gradient at 4.6 g is {found.selection_gradient.sel(resident=4.6):+.4f}.")
    for mass, kind in zip(found.maturation_mass.values, found.kind.values, strict=True):
        print(f"    {mass:.1f} g is {kind}.")
    sure = found.selection_gradient.where(found.selection_gradient_se < 0.01)
    axes[0].plot(found.resident, sure, ".-", label=preset)

masses = found.maturation_mass.item() + np.linspace(-1, 1, 7) ** 3  # closer near the strategy
grid = cohorts.invasion_fitness(model, {"maturation_mass": masses}, residents=masses)
cohorts.plots.pairwise_invasibility(grid, found, ax=axes[1]).set_title(preset)
axes[0].set(xlabel="mass at maturation (g)", ylabel="selection gradient (1/year/g)")
axes[0].legend(frameon=False)
figure.savefig("perch_maturation.png")
