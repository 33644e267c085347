"""The fixed point of a yearly map as a `Balance`: densities, and the structure that goes with them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr

from cohorts.core.errors import ModelError, SimulationError, collected_warnings
from cohorts.core.model import Model
from cohorts.core.run import Request, YearlyMap
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.steady import fixed_point
from cohorts.studies.steady.balance import SMALL, Balance, Slopes, shifted
from cohorts.studies.steady.census import census_of
from cohorts.studies.steady.relaxation import relaxed

_OLDEST = 1000  # years
_SETTLING = 150  # years in which the structure of the absent takes shape


class YearlyBalance(Balance):
    """Its changes are those of x in a year: over the scale, or for an invader over its density."""

    most_dense = 100
    _request: Request
    _year_of: Callable[[Any], YearlyMap]

    def _use(self, request: Request) -> None:
        @lru_cache(4)
        def year_of(model: Model) -> YearlyMap:
            with collected_warnings():  # about the start, which is not used
                return registry.yearly_map(model, request)

        self._request, self._year_of = request, year_of

    def following(self, model: Any, x: Floats) -> Floats:
        """x a year later."""
        raise NotImplementedError

    def state(self, model: Any, x: Floats) -> State:
        raise NotImplementedError

    def of_the_present(self, size: int) -> Any:
        """The places in x of all but the absent and their structure."""
        raise NotImplementedError

    def changes(self, model: Any, x: Floats) -> Floats:
        following = np.transpose([self.following(model, column) for column in x.T])
        changes = (following - x) / self.scale[:, None]
        changes[self.invaders] = following[self.invaders] / x[self.invaders] - 1
        return np.asarray(changes)

    def exponents(self, model: Any, x: Floats, slopes: Callable[[], Slopes]) -> Any:
        rows, kept = np.ones(len(x)), self.of_the_present(len(x))
        rows[self.invaders] = x[self.invaders] / self.scale[self.invaders]
        if not len(kept):
            return np.zeros(0, complex)
        multipliers = fixed_point.largest_eigenvalues(
            shifted(slopes(), rows, np.ones(len(x)), kept)
        )
        multipliers = multipliers[(multipliers.imag >= 0) & (multipliers != 0)]
        return np.log(abs(multipliers)) + 1j * abs(np.angle(multipliers))

    def period_doubles(self, exponent: complex) -> bool:
        return exponent.imag > math.pi - 1e-6

    def census(self, model: Any, x: Floats) -> xr.Dataset:
        with collected_warnings():  # that some are absent
            state = self.state(model, x)
        return census_of(model, state, self._request.method, 1, 1e-10 if self.lake else None)


class OnMesh(YearlyBalance):
    """x is the total number, and then each class's share of it."""

    tolerance, precision, nudge = 1e-9, 1e-6, 1e-7

    def __init__(self, request: Request, total: float) -> None:
        super().__init__([], [], np.array([total]))
        self._use(request)

    def following(self, model: Model, x: Floats) -> Floats:
        numbers = self._year_of(model).step(x[0] * x[1:] / x[1:].sum())
        return np.append(numbers.sum(), numbers / numbers.sum())

    def rescaled(self, model: Model, x: Floats, small: float = SMALL) -> Self:
        other = super().rescaled(model, x, small)
        return other.replace(scale=np.append(other.scale, np.full(len(x) - 1, x[1:].max())))

    def of_the_present(self, size: int) -> Any:
        return np.arange(0 if len(self.absent) else size)

    def state(self, model: Model, x: Floats) -> State:
        year = self._year_of(model)
        return year.as_state(year.repaired(x[0] * x[1:]))


class ByAge(YearlyBalance):
    """x is the environment and each species' births, and then its log survival and states by age.

    The census of cohort_map.py loses a cohort when it gets too rare. Here the ages stay the same
    until `resized`, and so a species can become as rare as it likes. The growth of an absent one
    is its R0, less 1.
    """

    tolerance, precision, nudge, most_dense = 1e-7, 2e-4, 3e-6, 10**9

    def __init__(self, model: CohortModel, request: Request, head: Floats, varied: Any) -> None:
        from cohorts.compiler.kernels.life_equations import self_renewing  # numba is slow to import
        from cohorts.compiler.kernels.trace_model import trace_model

        renewing = []
        with suppress(ModelError):  # it runs uncompiled
            renewing = self_renewing(model, trace_model(model), varied)
        super().__init__([*model._environment.values()], renewing, head)
        self.typical[self.lake :][head[self.lake :] == 0] = 1e9 * model.extinction_density
        self._width = 1 + len(model._states)
        self.ages = np.ones(self.head - self.lake, int)
        self._use(request)

    def _rows(self, census: Floats, ages: int) -> Floats:
        """[species, age, log N and the states], with NaN for those that the census lacks."""
        rows = census[self.lake :].reshape(-1, len(self.ages), self._width).swapaxes(0, 1)[:, :ages]
        return np.pad(rows, [(0, 0), (0, ages - rows.shape[1]), (0, 0)], constant_values=np.nan)

    def _kept(self, ages: int) -> Any:
        return np.arange(ages) < self.ages[:, None]

    def _as_census(self, x: Floats) -> Floats:
        rows = np.full((len(self.ages), self.ages.max(), self._width), np.nan)
        rows[self._kept(self.ages.max())] = x[self.head :].reshape(-1, self._width)
        rows[:, 0, 0] = 0
        with np.errstate(divide="ignore"):
            rows[..., 0] += np.log(x[self.lake : self.head, None])
        return np.append(x[: self.lake], rows.swapaxes(0, 1))

    def _stepped(self, model: CohortModel, x: Floats) -> tuple[Floats, Floats]:
        """The head after a year, and the rows: one age more, and NaN where they are gone."""
        rare = (x < SMALL * self.typical[self.lake :].max())[self.lake : self.head].any()
        rarest = model.extinction_density * (1e-14 if rare else 1e-3)
        census = self._year_of(_with_rarest(model, rarest)).step(self._as_census(x))
        rows = self._rows(census, self.ages.max() + 1)
        rows[~(rows[..., 0] >= math.log(rarest))] = np.nan
        births = np.nan_to_num(np.exp(rows[:, 0, 0]))
        base = np.where(births > 0, births, x[self.lake : self.head])
        absent = self.absent[self.absent >= self.lake]
        base[absent - self.lake] = x[absent]
        rows[..., 0] -= np.log(base)[:, None]
        rows[:, 0, 0] = 0
        return np.append(census[: self.lake], births), rows

    def following(self, model: CohortModel, x: Floats) -> Floats:
        head, rows = self._stepped(model, x)
        following = np.append(head, rows[self._kept(rows.shape[1])])
        return np.where(np.isnan(following), x, following)  # those who are gone have no say

    def rescaled(self, model: CohortModel, x: Floats, small: float = SMALL) -> Self:
        other, rows = (
            super().rescaled(model, x, small),
            abs(x[self.head :].reshape(-1, self._width)),
        )
        negligible = [1, *(state.negligible for state in model._states.values())]
        rows = np.where(rows > 1e-9 * rows.max(axis=0), rows, rows.max(axis=0)) + negligible
        rows[:, 0] = 1
        return other.replace(scale=np.append(other.scale, rows))

    def resized(self, model: CohortModel, x: Floats) -> tuple[Self, Floats]:
        births = np.maximum(x[: self.head], SMALL * self.typical)[self.lake :]
        other, least = self, np.log(model.extinction_density / births)
        while other.ages.max() < _OLDEST:
            rows = other._stepped(model, other.levels(x[:, None])[:, 0])[1]
            counted = rows[..., 0] >= least[:, None]
            counted[:, 0] = True
            ages = np.minimum(np.pad(counted, [(0, 0), (0, 1)]).argmin(axis=1), other.ages + 1)
            ages = np.where(other is self, ages, np.maximum(ages, other.ages))
            if (ages == other.ages).all():
                return other, x
            rows[other._kept(rows.shape[1])] = x[self.head :].reshape(-1, self._width)
            other = other.replace(ages=ages)
            x = np.append(x[: self.head], rows[other._kept(rows.shape[1])])
        raise SimulationError(f"Some live for over {_OLDEST} years: their mortality is too low.")

    def of_the_present(self, size: int) -> Any:
        owners = np.repeat(np.arange(self.lake, self.head), self.ages * self._width)
        return np.flatnonzero(~np.isin(np.append(np.arange(self.head), owners), self.absent))

    def state(self, model: CohortModel, x: Floats) -> State:
        return self._year_of(model).as_state(self._as_census(x))

    def begun(self, model: CohortModel, census: Floats, head: Floats) -> tuple[Self, Floats]:
        """From a census, with the newborn alone for a species that is absent."""
        from cohorts.engines.moving.cohort_table import FIRST_STATE
        from cohorts.engines.moving.newborn import newborn_table

        rows = self._rows(census, max(len(census) // self._width, 1))
        there = (rows[..., 0] >= math.log(model.extinction_density)) & (head[self.lake :, None] > 0)
        rows[..., 0] -= rows[:, :1, 0]
        rows[:, 0, 0], rows[:, 0, 1:] = 0, newborn_table(model)[FIRST_STATE:].T
        other = self.replace(ages=np.maximum(np.pad(there, [(0, 0), (0, 1)]).argmin(axis=1), 1))
        return other, np.append(head, rows[other._kept(rows.shape[1])])

    def knowing_signs(self, model: CohortModel, x: Floats) -> None:
        """A cohort map takes a variable to keep the signs that it starts with."""
        with collected_warnings():
            self._use(dataclasses.replace(self._request, initial=self.state(model, x)))


@lru_cache(4)
def _with_rarest(model: CohortModel, density: float) -> CohortModel:
    return model.replace(extinction_density=density)


def solve(
    model: Model, request: Request, varied: Collection[str], located: bool
) -> tuple[YearlyBalance, Floats]:
    """From the request's start, or at it if it is `located`. The population may be absent."""
    year = registry.yearly_map(model, request)
    census, empty = year.start, False
    try:
        census = census if located else fixed_point.solve(year)[0]
    except SimulationError as error:
        if not (empty := str(error) == fixed_point.DIES_OUT):
            raise
    balance: YearlyBalance
    if isinstance(model, CohortModel):
        lake, species = len(model._environment), len(model.species) or 1
        newborn = np.append(census[lake :: 1 + len(model._states)], [np.nan] * species)[:species]
        births = np.where(np.exp(newborn) >= model.extinction_density, np.exp(newborn), 0)
        head = np.append(census[:lake], births * (not empty))
        by_age = ByAge(model, request, head, varied)
        for k in by_age.invaders[by_age.invaders < lake]:  # the search only gets near to 0
            if (
                0
                < head[k]
                < 1e-6 * [*model._environment.values()][k].negligible + 1e-9 * year.start[k]
            ):
                head[k], by_age = 0, by_age.switched(k)
        if not empty:
            by_age.typical[:lake] = np.fmax(
                by_age.typical, fixed_point.scale_of(year, census)[: by_age.head]
            )[:lake]
        by_age.typical[:lake] = np.maximum(by_age.typical[:lake], abs(year.start[:lake]))
        balance, x = by_age.begun(model, census, head)
        balance.knowing_signs(model, x)
    else:
        balance = OnMesh(request, census.sum() * (not empty))
        balance.typical[0] = census.sum() or 1
        shape = census if census.any() else np.ones(len(census))
        x = np.append(census.sum() * (not empty), shape / shape.sum())
    for _ in range(_SETTLING * (empty or not census.any())):
        following = balance.following(model, balance.levels(x[:, None])[:, 0])
        x = np.where(np.isin(np.arange(len(x)), balance.absent), 0, (x + following) / 2)
    balance, x = balance.resized(model, x)
    if empty:
        balance, x = relaxed(balance, model, x)
    return balance.rescaled(model, x), x
