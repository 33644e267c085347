"""How does cannibalism on pupae drive flour beetles into chaos?

Costantino et al. (1997) fixed the adults' mortality at 0.96, and raised the rate at which adults
eat pupae. Their LPA model has three stages and no trait, and a step of two weeks. As the rate
rises, the numbers pass through cycles and chaos, and end in a cycle of three steps.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts import Flow


class Beetles(cohorts.IntegralProjectionModel):
    pupae_eaten: float = cohorts.parameter(0.35, about="cannibalism on pupae, per adult")
    adult_death: float = cohorts.parameter(0.96, within=(0, 1))
    stages = ("larvae", "pupae", "adults")

    def start(self):
        return cohorts.State(larvae=250, pupae=5, adults=100)

    def flows(self, population):
        eggs_eaten = 0.01209 * population.larvae + 0.01155 * population.adults
        return [
            Flow(6.598 * np.exp(-eggs_eaten), origin="adults", to="larvae", birth=True),
            Flow(1 - 0.2055, origin="larvae", to="pupae"),
            Flow(np.exp(-self.pupae_eaten * population.adults), origin="pupae", to="adults"),
            Flow(1 - self.adult_death, origin="adults", to="adults"),
        ]


grid = cohorts.sweep(Beetles(), {"pupae_eaten": np.arange(101) / 100}, 2000, keep=100, workers=1)
for rate in (0, 0.05, 0.1, 0.25, 0.35, 0.5, 1):  # the experiment's treatments
    point = grid.sel(pupae_eaten=rate)
    period = f" of {point.period:.3g} steps" if point.regime == "cycle" else ""
    print(f"{rate:4}: {point.regime.item()}{period}")

cohorts.plots.bifurcation(grid)
pyplot.savefig("beetle_chaos.png")
