"""The published models. The command line knows each by its name in snake case."""

from cohorts.models.perch import Perch

__all__ = ["Perch"]
