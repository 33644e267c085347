"""The categories of a cohort model that can be absent, and then invade.

A strain breeds true, and nobody enters or leaves it, so it is a lineage like a species. Any other
category that is empty, such as the infected, is tried by following a few of its members.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from cohorts.core.errors import CohortsError, NotComputed
from cohorts.core.state import Integers
from cohorts.engines.moving.census_by_age import Census, YearByAge, mixed, padded
from cohorts.families.cohort_model import CohortModel

_FEW = 1e-8  # of the residents
_LENIENT = 1e-14  # of the extinction density, so that those few are kept
_YEARS, _SETTLED = 2000, 1e-8  # in which their growth must change by no more than this in a year


def lineages_of(year: YearByAge, model: CohortModel, census: Census) -> Integers:
    """For each kind its lineage, from 0. A year is tried with a whole species in that kind."""
    same_species = year.species[:, None] == year.species
    if year.n_kinds == year.species[-1] + 1:
        return year.species
    links, breeds = same_species.copy(), np.zeros(year.n_kinds, bool)
    for kind, own in enumerate(same_species):
        alone = census.only(~own)
        alone.cohorts[:, kind] = _of_the_species(census, own)
        try:
            number = year.advanced(model, alone, may_pool=True)[0].number
        except CohortsError:  # a rate may need everyone to be there, as a sex ratio does
            return year.species
        links[kind], breeds[kind] = number.any(axis=0) & own, number[0, own].any()
    strains = connected_components(links, directed=False)[1]
    barren = np.bincount(strains, breeds)[strains] == 0  # as one sex is without the other
    lineages = connected_components(links | (same_species & barren), directed=False)[1]
    return lineages.astype(np.int64)


def rate_when_rare(
    year: YearByAge, model: CohortModel, residents: Census, empty: NDArray[np.bool_]
) -> float:
    """The logarithm of the yearly growth of a few in the `empty` kinds, by power iteration."""
    few, growth = residents.only(empty), math.inf
    for kind in np.flatnonzero(empty):
        few.cohorts[:, kind] = _of_the_species(residents, year.species == year.species[kind])
    total = _FEW * residents.number.sum()
    for _ in range(_YEARS):
        few.number[:] *= total / few.number.sum()
        ages = max(len(few.cohorts), len(residents.cohorts))
        everyone = padded(few.cohorts, ages) + padded(residents.cohorts, ages)
        later = year.advanced(model, residents._replace(cohorts=everyone), _LENIENT, True)[0]
        later, before = later.only(empty), growth
        if abs((growth := later.number.sum() / total) - before) < _SETTLED:
            return math.log(growth) if growth else -math.inf
        few = mixed(few, later, 0.5)  # which damps cycles
        few.cohorts[few.number < _SETTLED * _FEW * total] = 0
    raise NotComputed("the growth of a category that is absent does not settle")


def _of_the_species(census: Census, kinds: NDArray[np.bool_]) -> NDArray[np.float64]:
    """[age, number and states]: everyone of these kinds, in the states of the commonest."""
    cohorts = census.cohorts[:, kinds]
    result = cohorts[np.arange(len(cohorts)), cohorts[..., 0].argmax(axis=1)]
    result[:, 0] = cohorts[..., 0].sum(axis=1)
    return np.asarray(result)
