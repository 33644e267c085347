"""A continuous trait with the classes that it is cut into, and a category."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import ModelError
from cohorts.core.state import Floats, Integers

Edges = Literal["lose", "rescale", "keep"]
Rule = Literal["midpoint", "cells"]

MOST_CLASSES = 20_000  # a dense matrix over so many takes 3 GB


@dataclass(frozen=True)
class Trait:
    """A size or other continuous trait, from `lower` to `upper` in `classes` of equal width.

    edges
        How eviction from that range is handled. "lose": the evicted are lost. "rescale": the
        distribution is truncated, and scaled up to 1. "keep": they stay in the end class.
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


@dataclass(frozen=True)
class Category:
    """A trait with exact `values`, such as ages, sexes or sites: alone, or as the second trait.

    They are all text or all numbers: `Category("site", ("low", "high"))`, or
    `Category("age", range(22))`.
    """

    name: str
    values: Sequence[Any]

    def __post_init__(self) -> None:
        ordered = isinstance(self.values, Iterable) and not isinstance(self.values, str | set)
        first = islice(self.values if ordered else (), MOST_CLASSES + 1)
        given = [x.item() if isinstance(x, np.generic) else x for x in first]
        if len(given) > MOST_CLASSES:
            raise ModelError(
                f"The category {self.name} can have {MOST_CLASSES:,} values at most. For a "
                "quantity that is nearly continuous, use a Trait."
            )
        texts = all(isinstance(x, str) and x for x in given)
        if not (given and (texts or all(isinstance(x, Real) and math.isfinite(x) for x in given))):
            raise ModelError(
                f"The category {self.name} needs a sequence of values that are all text or all "
                f'numbers, such as ("low", "high") or range(10), not {self.values!r:.60}.'
            )
        if len(set(given)) < len(given):
            twice = next(x for x in given if given.count(x) > 1)
            raise ModelError(f"The category {self.name} has the value {twice!r} twice.")
        object.__setattr__(self, "values", tuple(given))

    @cached_property
    def _array(self) -> NDArray[Any]:
        values = np.array(self.values)
        values.flags.writeable = False  # a user's `age += 1` must not change them
        return values

    def _places(self, values: ArrayLike) -> Integers:
        """Where each of these values stands among the category's own, or -1."""
        values, order = np.asarray(values), np.argsort(self._array)
        if (values.dtype.kind == "U") != (self._array.dtype.kind == "U"):
            return np.full(values.shape, -1)
        places = order[np.searchsorted(self._array[order], values).clip(max=len(order) - 1)]
        return np.where(self._array[places] == values, places, -1)
