"""For which predation windows do perch settle down, and which cycles take over?

Claessen and others (2002) swept both limits of the window. Over such sweeps, this draws the
equilibrium and the cycles that are solved for, stable or not.
"""

import numpy as np
from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

figure, (upper, lower) = pyplot.subplots(2, figsize=(9, 7), layout="constrained")

model = Perch(voracity=200, window_lower=0, window_upper=0.73)
grid = cohorts.sweep(model, {"window_upper": np.arange(24, 81, 4) / 100}, years=300, keep=50)
cohorts.plots.bifurcation(grid, ax=upper)
steady = cohorts.continuation(model, {"window_upper": (0.24, 0.8)})
# Below 0.7127, a cohort of this cycle comes to mature a year later, and the branch ends.
two_years = cohorts.equilibrium(model, period=2)
two_years = cohorts.continuation(model, {"window_upper": (0.714, 0.8)}, initial=two_years)

model = Perch.preset("four_year")
grid = cohorts.sweep(model, {"window_lower": np.arange(42, 59) / 1000}, years=300, keep=50)
cohorts.plots.bifurcation(grid, ax=lower)
four_years = cohorts.equilibrium(model, period=4)
four_years = cohorts.continuation(
    model, {"window_lower": (0.042, 0.0568)}, initial=four_years, max_period=4
)

for curve, ax in [(steady, upper), (two_years, upper), (four_years, lower)]:
    cohorts.plots.branches(curve, ax=ax)
    print(curve.bifurcation[curve.bifurcation != ""].to_dataframe())
figure.savefig("perch_bifurcation.png")
