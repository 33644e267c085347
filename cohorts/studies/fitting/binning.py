"""From a model's cohorts or classes to the numbers that a gear would catch in observed classes."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats, Integers

Gear = Callable[[Floats], Floats] | None

_PARTS = 4  # of an observed class, each with the selectivity at its own middle
_PARTS_OF_AN_OPEN_END = 12  # which are spread out ever more widely
_OPEN_END = 1.5  # how far those parts reach beyond the last edge, as a multiple of that edge


def classes_in_classes(numbers: Floats, middles: Floats, gear: Gear, edges: Floats) -> Floats:
    """Each of the model's classes is spread evenly over its width, so that the result is smooth."""
    if len(middles) < 2 or not (np.diff(middles) > 0).all():
        raise ParameterError("The result's size classes must rise, or else ObservedSizes needs cv.")
    between = (middles[1:] + middles[:-1]) / 2
    own = np.concatenate([[2 * middles[0] - between[0]], between, [2 * middles[-1] - between[-1]]])
    below = ((edges - own[:-1, None]) / np.diff(own)[:, None]).clip(0, 1)
    return np.asarray((numbers * gear(middles) if gear else numbers) @ np.diff(below))


def values_in_classes(numbers: Floats, values: Floats, gear: Gear, edges: Floats) -> Floats:
    """Each age, or value of a category, is wholly in one class, which includes its lower edge."""
    inside = (edges[:-1] <= values[..., None]) & (values[..., None] < edges[1:])
    return np.asarray(np.vecmat(numbers * gear(values) if gear else numbers, inside.astype(float)))


def scattered_in_classes(
    numbers: Floats, sizes: Floats, cv: float, gear: Gear, edges: Floats
) -> Floats:
    """Each cohort's members are lognormal, with its size as their mean."""
    if ((sizes <= 0) & (numbers > 0)).any():
        raise ParameterError("A cv needs sizes above 0, and the model has others.")
    fine, firsts = _subdivided(edges) if gear else (edges, np.arange(len(edges) - 1))
    sd = math.sqrt(math.log1p(cv**2))
    medians = np.log(np.where(sizes > 0, sizes, 1.0)) - sd**2 / 2
    below = special.ndtr((np.log(fine.clip(1e-300)) - medians[..., None]) / sd)
    present: Floats = np.vecmat(numbers, np.diff(below))
    if gear is None:
        return present
    inner = np.nan_to_num(fine, posinf=fine[-2]).clip(0)
    return np.add.reduceat(present * gear((inner[1:] + inner[:-1]) / 2), firsts, axis=-1)


def _subdivided(edges: Floats) -> tuple[Floats, Integers]:
    """Finer edges, and the first part of each class."""
    closed = edges[np.isfinite(edges)]
    steps = np.arange(_PARTS) / _PARTS
    parts = [*(closed[:-1, None] + np.diff(closed)[:, None] * steps)]
    reach = 1 + (np.arange(_PARTS_OF_AN_OPEN_END) / (_PARTS_OF_AN_OPEN_END - 1)) ** 2 * _OPEN_END
    if edges[0] == -math.inf:
        parts.insert(0, np.append(-math.inf, closed[0] / reach[:0:-1]))
    if edges[-1] == math.inf:
        parts.append(closed[-1] * reach)
    return np.concatenate([*parts, edges[-1:]]), np.cumsum([0, *map(len, parts[:-1])])
