"""Does selection favour the variation in offspring size that steadies pike?

Pike cycle while the variance of length at age 1 is below 5.45 cm². Here a mutant mother's young
vary more or less than the residents' do, around the same mean.

It does. The gradient is 1.0 to 1.4% a year for each cm², in the cycles and at the fixed point
alike, so the variance evolves past the threshold, and on. Steadiness is a by-product. The model
charges nothing for the variance, and up to 19 cm² there is no strategy at which this ends.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import PikeCannibalism

model = PikeCannibalism(mesh_size=200)
found = cohorts.evolution(model, {"offspring_length_variance": (1, 19)}, points=7, years=2000)
print(found[["regime", "selection_gradient", "selection_gradient_se"]].to_dataframe().to_string())
print(f"Singular strategies: {found.sizes['strategy']}")

(ax,) = cohorts.plots.overview(found)
ax.axvspan(1, 5.45, color="0.92", zorder=0, label="the residents cycle")
ax.set_xlabel("variance of length at age 1 (cm²)")
ax.legend(frameon=False, loc="center right")
pyplot.savefig("pike_variance_evolution.png")
