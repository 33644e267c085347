"""Merging cohorts and sharing them between nodes, with the same number and the same mean states."""

import numpy as np

from cohorts.core.model import spec
from cohorts.core.state import Floats, Integers
from cohorts.core.timetable import has_clutches
from cohorts.core.user_code import reached_from
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    COUNTED,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    kind_rows,
)
from cohorts.families.cohort_model import CohortModel

_ROUNDING = 1e-9  # relative spread of a state, below which it does not vary


def without_twins(table: Floats) -> Floats:
    """The table with cohorts pooled that have the same birth year, species and states."""
    return pooled(table, table[[BIRTH_YEAR, *range(SPECIES, len(table))]])


def merged(model: CohortModel, table: Floats, size: Floats, width: float, age: Floats) -> Floats:
    """Pool cohorts that have the same `age`, and fall into one bin of `size` and of each state.

    Another state has as many bins over its range as size has.
    """
    if len(size) < 2:
        return table
    others = bins_of_states(model, table, max(np.ptp(size) / width, 1), but=spec(model).size)
    table = pooled(table, np.array([table[SPECIES], age, size // width, *others]))
    if not (spec(model).continuous_births or has_clutches(model)):
        table[BIRTH_YEAR] = table[BIRTH_YEAR].round()
    return table


def bins_of_states(model: CohortModel, table: Floats, bins: float, but: str) -> list[Floats]:
    """Keys for `pooled`: each category, and the bin of each state that varies, over its range."""
    keys = []
    for (name, declared), row in zip(spec(model).states.items(), table[FIRST_STATE:], strict=True):
        if declared.values:
            keys.append(row)
        elif name != but and (spread := np.ptp(row)) > _ROUNDING * abs(row).max():
            keys.append((row - row.min()) // (spread / bins))
    return keys


def between_nodes(nodes: Floats, values: Floats) -> tuple[Integers, Floats]:
    """The node below each value, and the share that the next must get for the mean to be kept.

    A value beyond the nodes goes wholly to the last one on its side.
    """
    place = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    return below, place - below


def condensed(model: CohortModel, young: Floats, nodes: int) -> Floats:
    """At most so many cohorts for each species and category. If there are more, they are replaced
    by the Gauss quadrature of their first state that varies, which keeps its variance and skew.
    """
    young = without_twins(young)
    kinds = young[kind_rows(model)]
    groups = [young[:, (kind == kinds.T).all(axis=1)] for kind in np.unique(kinds.T, axis=0)]
    return np.hstack([x if x.shape[1] <= nodes else _quadrature(x, nodes) for x in groups])


def pooled(table: Floats, keys: Floats) -> Floats:
    """Cohorts with the same column of `keys` take the place of the first of them."""
    present = table[NUMBER] > 0
    table, keys = table[:, present], keys[:, present]
    order = np.lexsort(keys)
    begins = np.append(True, np.diff(keys[:, order]).any(axis=0))[: len(order)]
    table, starts, group = table[:, order], np.flatnonzero(begins), np.cumsum(begins) - 1
    if len(starts) == 0:
        return table
    first, number = table[:, starts], np.add.reduceat(table[NUMBER], starts)
    # From the first, so that equal states stay equal to the last digit.
    offsets = np.add.reduceat((table - first[:, group]) * table[NUMBER], starts, axis=1)
    pooled = first + offsets / number
    pooled[NUMBER], pooled[COUNTED] = number, np.add.reduceat(table[COUNTED], starts)
    return np.asarray(pooled[:, np.argsort(order[starts])])


def _quadrature(young: Floats, nodes: int) -> Floats:
    """By Lanczos's method (Golub & Welsch 1969). Other states get their mean near each node."""
    weights, states = young[NUMBER] / young[NUMBER].sum(), young[FIRST_STATE:]
    mean = states[:, 0] + (states - states[:, :1]) @ weights
    offsets = states - mean[:, None]
    variance = offsets**2 @ weights
    varies = variance > (_ROUNDING * mean) ** 2
    basis, leading = np.sqrt(weights)[None], offsets[varies.argmax()]
    while varies.any() and len(basis) < nodes:
        following = leading * basis[-1]
        for _ in range(2):  # the second time against rounding
            following -= basis @ following @ basis
        if (length := np.linalg.norm(following)) < _ROUNDING * abs(leading).max():
            break
        basis = np.vstack([basis, following / length])
    rotation = np.linalg.eigh(basis * leading @ basis.T)[1]
    shares, at_nodes = rotation[0] ** 2, offsets @ ((rotation.T @ basis) ** 2).T
    at_nodes -= (at_nodes @ shares)[:, None]
    table = np.repeat(young[:, :1], len(shares), axis=1)
    table[NUMBER], table[FIRST_STATE:] = shares * young[NUMBER].sum(), mean[:, None] + at_nodes
    return table


def mentions_age(model: type[CohortModel]) -> bool:
    """Whether the model's code mentions `age`, which can be told without compiling it."""
    owners = model.__mro__[: model.__mro__.index(CohortModel)]
    members = [x for owner in owners for x in vars(owner).values()]
    return any("age" in code.co_names for code in reached_from(members).codes)
