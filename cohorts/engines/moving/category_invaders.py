"""The categories of a cohort model that can be absent, and then invade.

A strain breeds true, and nobody enters or leaves it, so it is a lineage like a species. Any other
category that is empty, such as the infected, is tried by following a few of its members.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from cohorts.core.errors import CohortsError, NotComputed
from cohorts.core.state import Integers
from cohorts.engines.moving.census_by_age import Census, YearByAge, mixed, pooled

FEW = 1e-8  # of the residents
_SETTLED = 1e-8  # the change in their growth from one round to the next
_ROUNDS, _ROUGHLY = 2000, 1e-4  # after so many, it must be known so well


def lineages_of(year: YearByAge, step: Callable[[Census], Census], census: Census) -> Integers:
    """For each kind its lineage, from 0. A `step` is tried with a whole species in that kind."""
    same_species = year.species[:, None] == year.species
    if year.n_kinds == year.species[-1] + 1:
        return year.species
    links, breeds = same_species.copy(), np.zeros(year.n_kinds, bool)
    for kind, own in enumerate(same_species):
        others = census.only(~own[year.kinds(census.places)])
        try:
            places = step(others.plus(all_in(year, census, kind))).places
        except CohortsError:  # a rate may need everyone to be there, as a sex ratio does
            return year.species
        links[kind] = own & np.isin(np.arange(year.n_kinds), year.kinds(places))
        breeds[kind] = own[year.kinds(places[year.ages(places) < 1])].any()
    strains = connected_components(links, directed=False)[1]
    barren = np.bincount(strains, breeds)[strains] == 0  # as one sex is without the other
    lineages = connected_components(links | (same_species & barren), directed=False)[1]
    return lineages.astype(np.int64)


def all_in(year: YearByAge, census: Census, kind: int) -> Census:
    """Everyone of the species of this kind, as if they were of that kind."""
    own = census.only(year.species[year.kinds(census.places)] == year.species[kind])
    return pooled(own._replace(places=own.places - year.kinds(own.places) + kind))


def when_rare(
    step: Callable[[Census], Census],
    residents: Census,
    few: Census,
    are_theirs: Callable[[Integers], NDArray[np.bool_]],
    typical: float,
) -> tuple[float, Census]:
    """The logarithm of the growth in a `step` of a `few` in their places, and their structure then.

    It is found by power iteration, in numbers far below the `typical` one.
    """
    growth, total = math.inf, FEW * typical
    for _ in range(_ROUNDS):
        few = few.with_total(total)
        later, before = step(residents.plus(few)), growth
        later = later.only(are_theirs(later.places))
        if not (growth := later.number.sum() / total):
            return -math.inf, few
        if (change := abs(growth - before) / growth) < _SETTLED:
            break
        few = mixed(few, later.with_numbers(later.number / growth), 0.5)  # which damps cycles
        few = few.only(few.number >= _SETTLED * FEW * total)
    if change * _ROUNDS > _ROUGHLY:
        raise NotComputed("the growth of those who are absent does not settle")
    return math.log(growth), few
