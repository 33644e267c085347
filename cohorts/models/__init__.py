"""The published models. The command line knows each by its name in snake case."""

from cohorts.models.food_web import FoodWeb
from cohorts.models.perch import Perch
from cohorts.models.phenology import Phenology
from cohorts.models.pike_cannibalism import PikeCannibalism
from cohorts.models.pike_maternal import PikeMaternal

__all__ = ["FoodWeb", "Perch", "Phenology", "PikeCannibalism", "PikeMaternal"]
