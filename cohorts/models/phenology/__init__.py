"""The breeding-time game. model.py has the equations."""

from cohorts.models.phenology.model import Phenology

__all__ = ["Phenology"]
