"""For which predation windows do perch settle down?

Sweeps the longest victim that a cannibal takes, and marks an unstable equilibrium inside a cycle.
"""

import numpy as np

import cohorts
from cohorts.models import Perch

model = Perch(voracity=200, window_lower=0)
grid = cohorts.sweep(model, {"window_upper": np.arange(24, 82, 7) / 100}, years=300, keep=50)
print(grid[["regime", "period", "regime_label"]].to_dataframe())

hidden = cohorts.equilibrium(model.replace(window_upper=0.24))
print(f"At 0.24 the equilibrium has a spectral radius of {hidden.spectral_radius:.2f}.")

ax = cohorts.plots.bifurcation(grid)
ax.plot(0.24, hidden.abundance, "kx")
ax.figure.savefig("perch_bifurcation.png")
