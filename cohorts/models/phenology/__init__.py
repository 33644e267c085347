"""The breeding-time game. game_model.py has the equations."""

from cohorts.models.phenology.game_model import Phenology

__all__ = ["Phenology"]
