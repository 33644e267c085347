"""A census of a cohort model with a pulse of births, as one cohort of each age and kind.

A kind is a species with one value of each category.
"""

import dataclasses
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import Unsupported, collected_warnings
from cohorts.core.model import spec
from cohorts.core.run import Request, Start
from cohorts.core.state import Floats, Integers, State
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.merging import pooled
from cohorts.families.cohort_model import CohortModel


class Census(NamedTuple):
    environment: Floats
    cohorts: Floats  # [age, kind, number and then each growing state]; 0 if there is none

    @property
    def number(self) -> Floats:
        return self.cohorts[..., 0]

    def only(self, kinds: NDArray[np.bool_]) -> Census:
        return self._replace(cohorts=self.cohorts * kinds[:, None])


class YearByAge:
    """Takes such censuses through a year, for any parameters of the model."""

    def __init__(self, model: CohortModel, request: Request, rtol: float) -> None:
        declared, method = spec(model), request.method.replace(merge_width=None)
        self._request = dataclasses.replace(request, years=1, rtol=rtol, method=method)
        self._year, self.run_of = request.first_year, lru_cache(4)(self._run_of)
        self._shape = declared.n_species, *map(len, declared.categories.values())
        self._kind_rows = [SPECIES, *(FIRST_STATE + k for k in declared.category_rows)]
        self._n_rows, self.n_kinds = FIRST_STATE + len(declared.states), math.prod(self._shape)
        self.state_rows = [x for x in range(FIRST_STATE, self._n_rows) if x not in self._kind_rows]
        self.species = np.arange(self.n_kinds) * declared.n_species // self.n_kinds  # of each kind

    def _run_of(self, model: CohortModel, leniency: float) -> CohortRun:
        with collected_warnings():  # about the start, which is not used
            rarest = leniency * model.extinction_density
            return CohortRun(model.replace(extinction_density=rarest), self._request)

    def advanced(
        self, model: CohortModel, census: Census, leniency: float = 1.0, may_pool: bool = False
    ) -> tuple[Census, Floats]:
        """The next census, and the fecundity of each of its cohorts.

        `leniency` is a factor on the extinction density.
        """
        run = self.run_of(model, leniency)
        run.rewind(self._table(census, leniency * model.extinction_density), census.environment)
        run.finish()
        table, environment = run.census
        if run.reads_time:
            raise Unsupported(
                type(model).__name__,
                "it reads lake.time, so no two years need be alike, and "
                "it has no equilibrium. Use lake.day for what is the same each year.",
            )
        repeated = np.flatnonzero(np.bincount(self._places(table, self._year + 1)) > 1)
        if len(repeated) and not may_pool:
            at_birth = "these newborns vary in size, unless offspring_nodes=1"
            moved = "here those who change their category differ from those whom they join"
            raise Unsupported(
                type(model).__name__,
                "an equilibrium needs one cohort of each age, and "
                f"{at_birth if repeated[0] < self.n_kinds else moved}. "
                "Simulate the model, and ask cohorts.regime.",
            )
        cohorts = self._by_age(table, self._year + 1, [NUMBER, *self.state_rows, FECUNDITY])
        return Census(environment, cohorts[..., :-1]), cohorts[..., -1]

    def census_of(self, model: CohortModel, start: Start) -> Census:
        request = dataclasses.replace(self._request, initial=start)
        if isinstance(start, xr.Dataset):
            request = request.from_census(start)
        table, lake = cohort_start.starting_point(model, request, model.extinction_density)
        cohorts = self._by_age(table, request.first_year, [NUMBER, *self.state_rows])
        return Census(lake[: len(spec(model).environment)], cohorts)

    def state_of(self, model: CohortModel, census: Census) -> State:
        table = self._table(census, model.extinction_density)
        return cohort_start.as_state(model, table, census.environment, self._year)

    def _places(self, table: Floats, year: int) -> Integers:
        kinds = np.ravel_multi_index(tuple(table[self._kind_rows].astype(int)), self._shape)
        return np.asarray((year - table[BIRTH_YEAR]).astype(int) * self.n_kinds + kinds)

    def _by_age(self, table: Floats, year: int, rows: list[int]) -> Floats:
        """Cohorts that share a place, as in a start, are pooled."""
        table = pooled(table, self._places(table, year)[None].astype(float))
        places = self._places(table, year)
        cohorts = np.zeros((places.max(initial=0) // self.n_kinds + 1, self.n_kinds, len(rows)))
        cohorts.reshape(-1, len(rows))[places] = table[rows].T
        return cohorts

    def _table(self, census: Census, rarest: float) -> Floats:
        ages, kinds = np.nonzero(census.number >= rarest)
        table = np.zeros((self._n_rows, len(ages)))
        table[[NUMBER, *self.state_rows]] = census.cohorts[ages, kinds].T
        table[BIRTH_YEAR] = self._year - ages
        table[self._kind_rows] = np.unravel_index(kinds, self._shape)
        return cohort_start.oldest_first(table)


def padded[Scalar: np.generic](by_age: NDArray[Scalar], ages: int) -> NDArray[Scalar]:
    """Cut or filled with zeros to so many ages."""
    result = np.zeros((ages, *by_age.shape[1:]), by_age.dtype)
    result[: len(by_age)] = by_age[:ages]
    return result


def mixed(first: Census, second: Census, share: float) -> Census:
    """At each age the numbers add up, and the states are the mean over all individuals."""
    ages = max(len(first.cohorts), len(second.cohorts))
    old, new = (padded(x.cohorts, ages) for x in (first, second))
    number = (1 - share) * old[..., :1] + share * new[..., :1]
    weight = share * new[..., :1] / np.maximum(number, 1e-300)

    def between(old: Floats, new: Floats, weight: Floats | float) -> Floats:
        """What the year leaves at 0 must get there exactly: a rate may ask whether it is."""
        return np.where((new == 0) & (weight > 0), 0.0, old + weight * (new - old))

    cohorts = np.concatenate([number, between(old, new, weight)[..., 1:]], axis=-1)
    return Census(between(first.environment, second.environment, share), cohorts)
