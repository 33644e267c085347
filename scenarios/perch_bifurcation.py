"""For which predation windows do perch settle down?

Sweeps the longest victim that a cannibal can take, and marks where the equilibrium is stable.
"""

import numpy as np

import cohorts
from cohorts.models import Perch

model = Perch(voracity=200, window_lower=0)
grid = cohorts.sweep(model, {"window_upper": np.arange(24, 82, 4) / 100}, years=400, keep=50)
print(grid[["regime", "period", "regime_label"]].to_dataframe())

edge = cohorts.stability_threshold(model, "window_upper", (0.28, 0.31))
print(f"The equilibrium becomes stable at {edge:.4f}.")

ax = cohorts.plots.bifurcation(grid)
ax.axvline(edge, color="0.5", linestyle=":")
ax.figure.savefig("perch_bifurcation.png")
