"""A continuous trait, and the classes that it is cut into."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from cohorts.core.errors import ModelError
from cohorts.core.state import Floats

Edges = Literal["lose", "rescale", "keep"]
Rule = Literal["midpoint", "cells"]

MOST_CLASSES = 20_000  # a dense matrix over so many takes 3 GB


@dataclass(frozen=True)
class Trait:
    """A size or other continuous trait, from `lower` to `upper` in `classes` of equal width.

    edges
        What becomes of those who would leave that range. "lose": they are lost. "rescale": they
        are shared out like those who stay. "keep": they stay in the end class.
    rule
        How a distribution is shared among classes. "midpoint": by its density there, which is the
        more accurate wherever the classes resolve it. "cells": by its integral over each class.
        Cells are always used for a distribution that is narrow, cut off, or taken from scipy.
    """

    name: str
    lower: float
    upper: float
    _: KW_ONLY
    classes: int = 200
    unit: str = ""
    edges: Edges = "lose"
    rule: Rule = "midpoint"

    def __post_init__(self) -> None:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise ModelError(
                f"The trait {self.name} needs lower < upper, not {self.lower} and {self.upper}."
            )
        if not (isinstance(self.classes, int | np.integer) and 2 <= self.classes <= MOST_CLASSES):
            raise ModelError(
                f"The trait {self.name} needs 2 classes or more, and {MOST_CLASSES:,} at most, "
                f"not {self.classes}."
            )
        for keyword, choices in [("edges", get_args(Edges)), ("rule", get_args(Rule))]:
            if getattr(self, keyword) not in choices:
                raise ModelError(
                    f"The {keyword} of the trait {self.name} must be one of {choices}."
                )

    @property
    def _width(self) -> float:
        return (self.upper - self.lower) / self.classes

    @cached_property
    def _bounds(self) -> Floats:
        return self.lower + self._width * np.arange(self.classes + 1.0)

    @cached_property
    def _midpoints(self) -> Floats:
        midpoints: Any = self.lower + self._width * (np.arange(self.classes) + 0.5)
        midpoints.flags.writeable = False  # a user's `z += 1` must not move the mesh
        return np.asarray(midpoints)
