"""Results in, matplotlib axes out."""

from cohorts.plots.demography import elasticities, kernel, vital_rates
from cohorts.plots.diagrams import branches
from cohorts.plots.evolution import pairwise_invasibility
from cohorts.plots.fitting import fitted, profiles, residuals, size_frequencies
from cohorts.plots.food_web import biomass, web
from cohorts.plots.mesh import size_distribution, totals
from cohorts.plots.moving import densities, environment, growth_curves
from cohorts.plots.overviews import overview
from cohorts.plots.phenology import fitness, schedule
from cohorts.plots.sweeps import bifurcation, regime_map

__all__ = [
    "bifurcation",
    "biomass",
    "branches",
    "densities",
    "elasticities",
    "environment",
    "fitness",
    "fitted",
    "growth_curves",
    "kernel",
    "overview",
    "pairwise_invasibility",
    "profiles",
    "regime_map",
    "residuals",
    "schedule",
    "size_distribution",
    "size_frequencies",
    "totals",
    "vital_rates",
    "web",
]
