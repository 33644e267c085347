"""Variation in the size of the young steadies pike. Does it steady perch?

Sweeps the variation in mass at birth, for each of the three published cycles.

None comes to a fixed point. The single-cohort cycle is untouched up to a CV in birth mass of 0.8,
and the 4-year cycle shrinks by an eighth at 0.6. Dwarfs and giants are untouched at 0.2, but by 0.4
have given way to cannibal-driven fluctuations with a third of the CV in abundance. That holds with
5, 9 and 15 nodes.
"""

from matplotlib import pyplot

import cohorts
from cohorts.models import Perch

over = {"birth_mass_cv": [0, 0.1, 0.2, 0.4, 0.6, 0.8]}
method = cohorts.MovingCohorts(offspring_nodes=5)

figure, axes = pyplot.subplots(3, sharex=True, figsize=(8, 8), layout="constrained")
for preset, ax in zip(["single_cohort", "four_year", "dwarfs_giants"], axes, strict=True):
    grid = cohorts.sweep(Perch.preset(preset), over, years=300, keep=72, method=method)
    grid["cv"] = grid.abundance.std("time") / grid.abundance.mean("time")
    print(preset, grid[["regime", "period", "regime_label", "cv"]].to_pandas(), sep="\n")

    cohorts.plots.bifurcation(grid, ax=ax).set_title(preset)
    ax.label_outer()
figure.savefig("perch_birth_size.png")
