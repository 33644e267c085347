"""Through which vital rates does a warmer lake change the growth of a pike population?

Splits the elasticity to temperature by rate and length, for two ideas of what eggs need.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import PikeMaternal

figure, axes = pyplot.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
for preset, ax in zip(["interaction", "egg_weight"], axes, strict=True):
    life = cohorts.demography(PikeMaternal.preset(preset, mesh_size=124), decompose=["temperature"])
    per_degree = life.sensitivity.sel(parameter="temperature")
    print(f"{preset}: growth rate {life.population_growth_rate:.3f}, {per_degree:+.3f} per °C")

    cohorts.plots.elasticities(life, "temperature", ax=ax).set_title(preset)
figure.savefig("pike_temperature.png")
