"""The published models. The command line knows each by its name in snake case."""

from cohorts.models.food_web import FoodWeb
from cohorts.models.perch import Perch
from cohorts.models.phenology import Phenology

__all__ = ["FoodWeb", "Perch", "Phenology"]
