"""How a distribution is shared among the classes of a trait."""

import numpy as np

from cohorts.core.state import Floats, Value
from cohorts.families.distributions import Distribution, Normal
from cohorts.families.trait import Category, Trait

# With a standard deviation of this many class widths, the midpoint rule is off by 1e-4 at most. Its
# error is 2 exp(-2 pi^2 sd^2), so it fails quickly below that.
_RESOLVED = 0.7
_UNDERFLOW = 39  # standard deviations, beyond which a normal density rounds to 0
BLOCK = 50  # rows of a matrix, whose intermediate arrays stay in the processor's cache


def class_shares(
    sizes: Distribution, trait: Trait | Category, like: Distribution | None = None
) -> Value:
    """For each individual, along a new last axis, the share that goes to each class.

    Whether midpoints will do is judged on `like`, so that a derivative sees no change of rule.
    A category's chances are its shares already.
    """
    if isinstance(trait, Category):
        return sizes
    sizes = sizes._mapped(_column)
    like = like._mapped(_column) if like else sizes
    if trait.rule == "cells" or not sizes._smooth or "minimum" in sizes.arguments:
        shares = _between(sizes, trait._bounds)
    else:
        shares = _at_midpoints(sizes, trait)
        if _any(narrow := like._spread() < _RESOLVED * trait._width):
            shares = np.where(narrow, _between(sizes, trait._bounds), shares)
    if trait.edges == "lose":
        return shares
    inside = shares.sum(axis=-1, keepdims=True)
    kept = trait.edges == "keep" or inside < 1e-200  # nothing to rescale: the nearest class it is
    if _any(kept):
        below, above = beyond_edges(sizes, trait)
        shares[..., :1] += kept * below
        shares[..., -1:] += kept * above
        inside = inside + kept * (below + above)
    if isinstance(shares, np.ndarray):
        return np.multiply(shares, 1 / inside, out=shares)  # on two traits, a copy would be large
    return shares * (1 / inside)


def beyond_edges(sizes: Distribution, trait: Trait) -> tuple[Floats, Floats]:
    """For each individual, the chance of falling below the trait's range, and above it."""
    return 1 - sizes._above(trait.lower), sizes._above(trait.upper)


def _at_midpoints(sizes: Distribution, trait: Trait) -> Value:
    """A large matrix is made a block of rows at a time, without the columns that would be 0."""
    count, shapes = trait.classes, {np.shape(x) for x in sizes.arguments.values()} - {()}
    if not (isinstance(sizes, Normal) and shapes == {(count, 1)} and count > 2 * BLOCK):
        return sizes._density(trait._midpoints) * trait._width
    (centre, width), scaled = sizes._centre_and_width(), sizes._scale(trait._midpoints)
    first, last = (np.searchsorted(scaled, centre + k * width) for k in (-_UNDERFLOW, _UNDERFLOW))
    shares = np.zeros((count, count))
    for top in range(0, count, BLOCK):
        rows = slice(top, top + BLOCK)
        columns = slice(first[rows].min(), last[rows].max())
        some = sizes._with({k: x[rows] if np.ndim(x) else x for k, x in sizes.arguments.items()})
        np.multiply(some._density(trait._midpoints[columns]), trait._width, shares[rows, columns])
    return shares


def _between(sizes: Distribution, bounds: Floats) -> Value:
    if isinstance(sizes, Normal):
        from cohorts.engines.mesh.size_classes.normal_cells import normal_cells  # imports numba

        return normal_cells(sizes._scale(bounds), *sizes._centre_and_width(), sizes._cut())
    above = sizes._above(bounds)
    return np.maximum(above[..., :-1] - above[..., 1:], 0)  # rounding may reverse a tiny step


def _any(mask: Value) -> Value:
    """For one distribution, as of all offspring, `np.any` would take ten times as long."""
    return np.any(mask) if getattr(mask, "ndim", 0) else mask


def _column(values: Value) -> Value:
    return values[..., None] if np.ndim(values) else values
