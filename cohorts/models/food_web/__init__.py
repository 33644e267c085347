"""Food webs with fish life stages. model.py has the equations."""

from cohorts.models.food_web.model import FoodWeb

__all__ = ["FoodWeb"]
