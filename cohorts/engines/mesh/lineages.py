"""The parts of an IPM's population that can be absent while the others are present.

A block is a stage, or all the sizes of one category. Blocks that lead to each other are one
lineage. One that only lives off others, as the post-reproductive do, is counted with them. So are
two that need each other. The links are found by giving the year a few individuals in one block and
nobody else.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, shortest_path

from cohorts.core.errors import CohortsError
from cohorts.core.state import Floats, Integers
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.numerics.matrices import Map

_FEW = 1e-3  # of the start
_MATING = 1.01  # the gain by which two blocks need each other
_YEARS = 200  # in which a lineage must grow by itself


def lineages_of(classes: Classes, years: Sequence[Map], total: float) -> Integers:
    """For each class its lineage, from 0. `years` are those of the model at some parameters."""
    blocks = classes.blocks(classes.shape[0] if classes.category else 1)
    try:
        with np.errstate(all="ignore"):
            return _grouped(years, blocks, _FEW * total / len(blocks))[blocks]
    except CohortsError:  # a rate may need everyone to be there, as a sex ratio does
        return np.zeros_like(blocks)


def _grouped(years: Sequence[Map], blocks: Integers, few: float) -> Integers:
    """For each block its lineage."""

    def after(filled: NDArray[np.bool_], year: Map = years[0]) -> Floats:
        return np.bincount(blocks, year(np.where(filled[blocks], few, 0.0))).astype(float)

    def members(
        links: NDArray[np.bool_], connection: Literal["weak", "strong"]
    ) -> NDArray[np.bool_]:
        count, labels = connected_components(links, connection=connection)
        return np.asarray(labels == np.arange(count)[:, None])

    def grows(own: NDArray[np.bool_]) -> bool:
        return bool(after(own)[own].any()) and _grows_alone(
            years[0], np.where(own[blocks], few, 0.0)
        )

    all_one = np.zeros(blocks[-1] + 1, np.int64)
    if len(all_one) == 1:
        return all_one
    links = np.array(
        [sum(after(x, y) for y in years) > 0 for x in np.eye(len(all_one), dtype=bool)]
    )
    if len(parts := members(links, "strong")) == 1:
        return all_one
    together, barren = parts.T @ parts, np.zeros(len(all_one), bool)
    for own in parts:
        barren |= own & (not grows(own))
    together |= links & barren
    for one, other in combinations([x for x in members(together, "weak") if barren[x].all()], 2):
        if (after(one | other) > _MATING * (after(one) + after(other))).any():  # as two sexes do
            together |= np.outer(one, other)
    lineages, leads_to = members(together, "weak"), np.isfinite(shortest_path(links))
    if barren.all() and not any(map(grows, lineages)):
        return all_one
    for own in lineages:
        if after(~(own | leads_to[:, own].any(axis=1)))[own].any():  # two others make it together
            return all_one
    return lineages.argmax(axis=0)


def _grows_alone(year: Map, start: Floats) -> bool:
    numbers, totals = start, []
    for _ in range(_YEARS):
        numbers = (numbers + year(numbers) * (start > 0)) / 2  # which damps cycles
        totals.append(numbers.sum() / start.sum())
        if not _FEW < totals[-1] < 1 / _FEW:
            return bool(totals[-1] > 1)
    return bool(totals[-1] > (1 - _FEW) * totals[_YEARS // 2])
