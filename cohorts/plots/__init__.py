"""Results in, matplotlib axes out."""

from cohorts.plots.moving import densities, environment, growth_curves
from cohorts.plots.overviews import overview

__all__ = ["densities", "environment", "growth_curves", "overview"]
