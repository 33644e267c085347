"""Results in, matplotlib axes out."""

from cohorts.plots.food_web import biomass, web
from cohorts.plots.moving import densities, environment, growth_curves
from cohorts.plots.overviews import overview
from cohorts.plots.phenology import fitness, schedule

__all__ = [
    "biomass",
    "densities",
    "environment",
    "fitness",
    "growth_curves",
    "overview",
    "schedule",
    "web",
]
