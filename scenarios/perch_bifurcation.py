"""For which predation windows do perch settle down?

Sweeps the longest victim that a cannibal takes, as Claessen and others (2002) did. Over that it
draws the equilibrium, stable or not, and the 2-year cycles that branch from it at both ends.
"""

import numpy as np

import cohorts
from cohorts.models import Perch

model = Perch(voracity=200, window_lower=0, window_upper=0.5)
grid = cohorts.sweep(model, {"window_upper": np.arange(24, 82, 7) / 100}, years=300, keep=50)
print(grid[["regime", "period", "regime_label"]].to_dataframe())

curve = cohorts.continuation(model, {"window_upper": (0.24, 0.8)}, max_period=2)
special = curve.isel(point=curve.bifurcation != "")
print(special[["period", "bifurcation"]].to_dataframe())

ax = cohorts.plots.branches(curve, ax=cohorts.plots.bifurcation(grid))
ax.figure.savefig("perch_bifurcation.png")
