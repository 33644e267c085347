"""The parts of an IPM's population that can be absent while the others are present.

A block is a stage, or all the sizes of one category. Blocks that lead to each other are one
lineage. One that only lives off others, as the post-reproductive do, is counted with them. The
links are found by giving the year a few individuals in one block and nobody else.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, shortest_path

from cohorts.core.errors import CohortsError
from cohorts.core.state import Floats, Integers
from cohorts.engines.mesh.mesh_year import Year

_FEW = 1e-3  # of the start
_YEARS = 200  # in which a lineage must grow by itself


def lineages_of(years: Sequence[Year], total: float) -> Integers:
    """For each class its lineage, from 0. `years` are those of the model at some parameters."""
    classes = years[0].classes
    categories = classes.shape[0] if classes.category else 1
    blocks = np.arange(classes.count) * categories // max(classes.count, 1)
    blocks = np.append(blocks, blocks.max(initial=-1) + 1 + np.arange(len(classes.stages)))
    try:
        with np.errstate(all="ignore"):
            return _grouped(years, blocks, _FEW * total / len(blocks))[blocks]
    except CohortsError:  # a rate may need everyone to be there, as a sex ratio does
        return np.zeros_like(blocks)


def _grouped(years: Sequence[Year], blocks: Integers, few: float) -> Integers:
    """For each block its lineage."""

    def reached_from(filled: NDArray[np.bool_]) -> NDArray[np.bool_]:
        numbers = sum(year.step(few * filled[blocks])[0] for year in years)
        return np.bincount(blocks, numbers) > 0

    all_one = np.zeros(blocks[-1] + 1, np.int64)
    if len(all_one) == 1:
        return all_one
    links = np.array([reached_from(x) for x in np.eye(len(all_one), dtype=bool)])
    count, parts = connected_components(links, connection="strong")
    if count == 1:
        return all_one
    together, any_grows = parts[:, None] == parts, False
    for own in parts == np.arange(count)[:, None]:
        grows = links[own][:, own].any() and _grows_alone(years[0], few * own[blocks])
        any_grows |= grows
        together[:, own] |= links[:, own] & (not grows)
    count, lineages = connected_components(together, directed=False)
    leads_to = np.isfinite(shortest_path(links))
    for own in lineages == np.arange(count)[:, None]:
        if reached_from(~leads_to[:, own].any(axis=1))[own].any():  # two others make it together
            return all_one
    return lineages.astype(np.int64) if any_grows else all_one


def _grows_alone(year: Year, start: Floats) -> bool:
    numbers, totals = start, []
    for _ in range(_YEARS):
        numbers = (numbers + year.step(numbers)[0] * (start > 0)) / 2  # which damps cycles
        totals.append(numbers.sum() / start.sum())
        if not _FEW < totals[-1] < 1 / _FEW:
            return bool(totals[-1] > 1)
    return bool(totals[-1] > (1 - _FEW) * totals[_YEARS // 2])
