"""The `Balance` of a cohort model whose births come in a pulse.

The unknowns are the environment and each species' births, and then for each cohort the logarithm of
its number over those births, and its states. The census of cohort_map.py loses a cohort when it
gets too rare. Here the cohorts stay the same until they are `resized`, so a species can become as
rare as it likes. The growth of an absent one is its R0, less 1.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any, Self

import numpy as np

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.core.errors import ModelError, SimulationError, collected_warnings
from cohorts.core.run import Request, YearlyMap
from cohorts.core.state import Floats, State
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import FIRST_STATE, SPECIES
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.steady import fixed_point
from cohorts.studies.steady.balance import SMALL
from cohorts.studies.steady.yearly_balance import YearlyBalance

_OLDEST = 1000  # years


class ByAge(YearlyBalance):
    """Its `rows` are [age, species, category, log number and the states]."""

    # A year errs by some 1e-9, which leaves a multiplier good to 2e-4, or `sharper` to 1e-5.
    tolerance, precision, nudge, most_dense = 1e-7, 2e-5, 3e-5, 10**9
    kept: Any  # which of the rows are among the unknowns
    _last: Floats  # the unknowns when it was last adapted

    def __init__(self, model: CohortModel, head: Floats, varied: Collection[str]) -> None:
        renewing = []
        with suppress(ModelError):  # it runs uncompiled
            renewing = self_renewing(model, trace_model(model), varied)
        super().__init__([*model._environment.values()], renewing, head)
        self.typical[self.lake :][head[self.lake :] == 0] = 1e9 * model.extinction_density
        self._shape = _shape_of_an_age(model)

    def sharper(self) -> Self:
        return self.replace(central=True, nudge=1e-4)

    def _as_census(self, x: Floats) -> Floats:
        rows = np.full((len(self.kept), *self._shape), np.nan)
        rows[self.kept] = x[self.head :].reshape(-1, self._shape[-1])
        rows[0, ..., 0] -= np.log(_births(rows))[:, None]
        with np.errstate(divide="ignore"):
            rows[..., 0] += np.log(x[self.lake : self.head, None])
        return np.append(x[: self.lake], rows)

    def _stepped(self, model: CohortModel, x: Floats) -> tuple[Floats, Floats]:
        """The head after a year, and the rows, with one age more."""
        rare = (x[: self.head] < SMALL * self.typical)[self.lake :].any()
        rarest = model.extinction_density * (1e-14 if rare else 1e-3)
        census = self._year_of(_with_rarest(model, rarest)).step(self._as_census(x))
        rows = _rows(census[self.lake :], self._shape, len(self.kept) + 1, rarest)
        births, before = _births(rows), x[self.lake : self.head]
        absent = np.isin(np.arange(self.lake, self.head), self.absent) | (births == 0)
        rows[0, ..., 0] -= np.log(np.where(births > 0, births, 1))[:, None]
        rows[1:, ..., 0] -= np.log(np.where(absent, before, births))[:, None]
        return np.append(census[: self.lake], births), rows

    def following(self, model: CohortModel, x: Floats) -> Floats:
        head, rows = self._stepped(model, x)
        following = np.append(head, rows[:-1][self.kept])
        return np.where(np.isnan(following), self._last, following)  # the gone have no say

    def rescaled(self, model: CohortModel, x: Floats, small: float = SMALL) -> Self:
        other, rows = super().rescaled(model, x, small), abs(x[self.head :])
        rows = rows.reshape(-1, self._shape[-1])
        rows = np.where(rows > 1e-9 * rows.max(axis=0), rows, rows.max(axis=0))
        rows[:, 1:] += [state.negligible for state in model._states.values()]
        rows[:, 0] = 1
        return other.replace(scale=np.append(other.scale, rows), _last=x)

    def resized(self, model: CohortModel, x: Floats) -> tuple[Self, Floats]:
        births = np.maximum(x[: self.head], SMALL * self.typical)[self.lake :, None]
        other, least = self, np.log(model.extinction_density / births)
        while len(other.kept) < _OLDEST:
            rows = other._stepped(model, other.levels(x[:, None])[:, 0])[1]
            before = np.append(other.kept, np.zeros_like(other.kept[:1]), axis=0)
            kept = (rows[..., 0] >= least) | (before & (other is not self))
            kept[0] |= before[0] & ~kept[0].any(axis=1, keepdims=True)  # it has no young just now
            if (kept == before).all():
                return other, x
            rows[before] = x[self.head :].reshape(-1, self._shape[-1])
            x = np.append(x[: self.head], rows[kept])
            other = other.replace(kept=kept[: np.nonzero(kept)[0].max() + 1], _last=x)
        raise SimulationError(f"Some live for over {_OLDEST} years: their mortality is too low.")

    def of_the_present(self, size: int) -> Any:
        owners = self.lake + np.repeat(np.nonzero(self.kept)[1], self._shape[-1])
        return np.flatnonzero(~np.isin(np.append(np.arange(self.head), owners), self.absent))

    def state(self, model: CohortModel, x: Floats) -> State:
        return self._year_of(model).as_state(self._as_census(x))


def begun(
    model: CohortModel,
    request: Request,
    year: YearlyMap,
    census: Floats,
    dies_out: bool,
    varied: Collection[str],
) -> tuple[ByAge, Floats]:
    """From a census of the `year`. Of a species that is absent there are only the newborn."""
    lake, shape = len(model._environment), _shape_of_an_age(model)
    ages = max(len(census[lake:]) // math.prod(shape), 1)
    rows = _rows(census[lake:], shape, ages, math.inf if dies_out else model.extinction_density)
    births, newborn = _births(rows), CohortRun(model, request).newborn
    rows[..., 0] -= np.log(np.where(births > 0, births, np.nan))[:, None]
    for k in np.flatnonzero(births == 0):
        rows[0, k] = [-math.log(shape[1]), *newborn[FIRST_STATE:, newborn[SPECIES] == k][:, 0]]
    head = np.append(census[:lake], births)
    balance = ByAge(model, head, varied)
    # A variable whose gains and losses cancel at 0 has no size of its own.
    sizes = np.fmax(abs(year.start[:lake]), abs(head[:lake]))
    if not dies_out:
        sizes = np.fmax(sizes, fixed_point.scale_of(year, census)[:lake])
    balance.typical[:lake] = np.fmax(sizes, balance.typical[:lake])
    for k in np.setdiff1d(balance.invaders[balance.invaders < lake], balance.absent):
        if head[k] < 1e-7 * sizes[k]:  # the search only gets near to 0
            head[k], balance = 0, balance.switched(k)
    balance.kept = np.isfinite(rows[..., 0])
    balance._last = x = np.append(head, rows[balance.kept])
    with collected_warnings():  # a cohort map takes a variable to keep the signs of its start
        start = year.as_state(census) if births.any() else request.initial
    balance._use(dataclasses.replace(request, initial=start))
    return balance, x


def _shape_of_an_age(model: CohortModel) -> tuple[int, int, int]:
    categories = math.prod(map(len, model._category_values.values()))
    return len(model.species) or 1, categories, 1 + len(model._states)


def _rows(cohorts: Floats, shape: tuple[int, ...], ages: int, rarest: float) -> Floats:
    """For so many ages, with NaN where there is no cohort."""
    rows, given = np.full((ages, *shape), np.nan), cohorts.reshape(-1, *shape)[:ages]
    rows[: len(given)] = np.where(given[..., :1] >= math.log(rarest), given, np.nan)
    return rows


def _births(rows: Floats) -> Floats:
    return np.asarray(np.nansum(np.exp(rows[0, ..., 0]), axis=1))


@lru_cache(4)
def _with_rarest(model: CohortModel, density: float) -> CohortModel:
    return model.replace(extinction_density=density)
