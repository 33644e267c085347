"""Does variation in the size of the young steady a population of cannibals?

Runs the same pike with narrow and with wide offspring lengths.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import PikeCannibalism

figure, axes = pyplot.subplots(
    2, 2, sharex=True, sharey="row", figsize=(11, 6), layout="constrained"
)
for variance, (above, below) in zip([3, 10], axes.T, strict=True):
    model = PikeCannibalism(offspring_length_variance=variance)
    late = cohorts.simulate(model, years=1000).sel(time=slice(950, None))
    print(
        f"Variance {variance}: from {late.abundance.min():.0f} to {late.abundance.max():.0f} fish."
    )

    cohorts.plots.totals(late, "abundance", ax=above).set(
        title=f"variance {variance} cm²", xlabel=""
    )
    cohorts.plots.size_distribution(late, ax=below)
figure.savefig("pike_offspring_variance.png")
