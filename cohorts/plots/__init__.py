"""Results in, matplotlib axes out."""

from cohorts.plots.demography import elasticities, kernel, vital_rates
from cohorts.plots.food_web import biomass, web
from cohorts.plots.mesh import size_distribution, totals
from cohorts.plots.moving import densities, environment, growth_curves
from cohorts.plots.overviews import overview
from cohorts.plots.phenology import fitness, schedule
from cohorts.plots.sweeps import bifurcation, regime_map

__all__ = [
    "bifurcation",
    "biomass",
    "densities",
    "elasticities",
    "environment",
    "fitness",
    "growth_curves",
    "kernel",
    "overview",
    "regime_map",
    "schedule",
    "size_distribution",
    "totals",
    "vital_rates",
    "web",
]
