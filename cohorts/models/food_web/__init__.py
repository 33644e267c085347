"""Food webs with fish life stages. web_model.py has the equations."""

from cohorts.models.food_web.web_model import FoodWeb

__all__ = ["FoodWeb"]
