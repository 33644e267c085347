"""The steady problem of a cohort model whose years are alike, but whose lake is not constant.

equations_by_age.py has its unknowns. Here are its Jacobian, its invaders and what studies read.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import NotComputed, collected_warnings, warn
from cohorts.core.state import Complex, Floats, Integers
from cohorts.engines.euler_lotka import yearly_rate
from cohorts.engines.moving.category_invaders import FEW, all_in, when_rare
from cohorts.engines.moving.census_by_age import Census, Stocking, pooled, side_by_side
from cohorts.engines.moving.equations_by_age import (
    LAST_BARREN,
    LENIENT,
    ROUGH,
    EquationsByAge,
    with_log_numbers,
)
from cohorts.engines.moving.spawning_potential import BreedingYear
from cohorts.families.fleets import quota_fleets
from cohorts.numerics.eigenvalues import largest
from cohorts.numerics.matrices import Matrix, operator
from cohorts.numerics.refinement import NEAR_THE_CIRCLE, refined
from cohorts.numerics.repeating import CHOOSING, COLUMNS, NOTING, REPEATING

_TINY = 1e-7  # the perturbation of a year that repeats its steps
_MOST_STEPS = 5000  # that can be noted, for each year
_MOST_COLUMNS = 1500  # for the multipliers that are reported
_CUT_SHORT = 1e-5  # of the young: what the oldest cohort may have at an invasion


class _Strayed(Exception):
    """A perturbed year could not repeat the steps of the unperturbed one."""


class CohortProblem(EquationsByAge):
    """Its `jacobian` comes from rough years, and is corrected with a few fine ones."""

    most_dense, noise = 300, 3e-5
    _repeats = True  # or else all columns come from fine years
    _logging, _log = CHOOSING, np.empty((0, 0))

    def _a_period_on(self, x: Floats) -> tuple[Census, Floats]:
        if not self._logging:
            return super()._a_period_on(x)
        (run := self._year.run).log_steps(self._log, self._logging)
        try:
            later = super()._a_period_on(x)
            if run.logging != self._logging:
                raise _Strayed
            return later
        finally:
            run.log_steps(self._log, CHOOSING)

    @cached_property
    def _repeating(self) -> Self | None:
        """The problem with rough years that repeat the steps which they take at this point."""
        if quota_fleets(self.model):  # its trial seasons differ in number
            return None
        log = np.zeros((_MOST_STEPS * self.period, COLUMNS))
        rough = self.replace(rtol=ROUGH, step=_TINY, central=False, _log=log, _logging=REPEATING)
        with suppress(_Strayed):
            rough.replace(_logging=NOTING).following(self.inhabited_x())
            return rough
        return None

    def by_parameters(self, differences: Callable[[Self, float], Floats], step: float) -> Floats:
        with suppress(_Strayed):
            if self._repeating and not self._is_nearly_singular:
                return differences(self._repeating, _TINY)
        return differences(self.replace(rtol=type(self).rtol), step)

    @property
    def _is_nearly_singular(self) -> bool:
        """As near a fold or a period doubling, where small errors turn the tangent."""
        year = self._linearised()
        return isinstance(year, np.ndarray) and any(
            abs(np.linalg.eigvals(year) - 1) < NEAR_THE_CIRCLE
        )

    @cached_property
    def jacobian(self) -> Matrix:
        if not self._repeats:
            return super().jacobian
        is_dense = isinstance(self._rough, np.ndarray)
        return self._refined(self._rough) if is_dense or self.central else self._rough

    @cached_property
    def _rough(self) -> Matrix:
        if not self._repeating:
            return self._by_differences(dense=len(self.x) <= self.most_dense)
        repeated = self._repeating._by_differences(dense=False)

        def product(direction: Floats) -> Floats:
            try:
                return np.asarray(repeated @ direction)
            except _Strayed:
                return np.asarray(self._by_differences(dense=False) @ direction)

        if len(self.x) > self.most_dense:
            return operator(len(self.x), product)
        return np.transpose([product(unit) for unit in np.eye(len(self.x))])

    def on_a_curve(self) -> Self:
        """Years that are good to about 1e-8 take half the time."""
        coarser = {"tolerance": 1e-6, "settled_residual": 1e-7, "largest_residual": 1e-7}
        return self.replace(rtol=1e-10, step=3e-4, **coarser)

    def accurate(self) -> Self:
        if self.central:
            return self
        known = {"_rough": self.jacobian} if "jacobian" in vars(self) else {}
        return self.replace(central=True, step=self.accurate_step, rtol=type(self).rtol, **known)

    def _refined(self, jacobian: Matrix) -> Matrix:
        """Unless it is to be `accurate`, only until no multiplier can be on the wrong side of 1."""

        def tolerance(moduli: Floats) -> Floats:
            return np.maximum(abs(moduli - 1) / 4 * (not self.central), 5 * self.precision)

        fine, present = self._by_differences(dense=False), self.of_the_present()
        if not (isinstance(jacobian, np.ndarray) and len(present)):
            return fine
        rough, exact = (self.replace(jacobian=x)._linearised() for x in (jacobian, fine))
        change = refined(np.asarray(rough), exact.dot, tolerance) - np.asarray(rough)
        factors, mended = self._per_head()[present, None], jacobian.copy()
        mended[np.ix_(present, present)] += change / np.where(factors == 0, np.inf, factors)
        return mended

    def _largest(self, year: Matrix, count: int) -> Complex | None:
        """The table's end makes a ring of small multipliers, which iteration is slow to resolve."""
        if isinstance(year, np.ndarray) or not self._repeats:
            return super()._largest(year, count)
        count, tolerance = (1, 1e-4) if self.central else (count, 1e-3)
        return largest(year, count, tolerance, restarts=30)

    def _require_a_derivative(self) -> None:
        """A refined Jacobian is only rough in most directions, so fine years are asked anew."""
        jacobian = self._by_differences(dense=False) if self._repeats else self.jacobian
        EquationsByAge._require_a_derivative(self.replace(jacobian=jacobian))

    def looking_further(self) -> Self:
        """The smaller multipliers are sensitive to all columns."""
        return self.replace(_repeats=False, rtol=type(self).rtol, most_dense=_MOST_COLUMNS)

    @cached_property
    def growth(self) -> Floats:
        growth = super().growth.copy()
        for place in np.flatnonzero(np.isin(self.absent, self._owners[self._by_total])):
            growth[place] = np.expm1(self._when_rare(self._owners == self.absent[place])[0])
        return growth

    def invasion_rates(self) -> Floats:
        rates = super().invasion_rates()
        for place in np.flatnonzero(np.isin(self.absent, self._owners[~self._by_total])):
            if self._plain_pulse and not self._year.run.breeding.young_vary:
                with np.errstate(divide="ignore"):
                    rates[place] = yearly_rate(np.log(self._young_by_age(self.absent[place]))[None])
            else:
                rates[place] = self._when_rare(self._owners == self.absent[place])[0]
        return rates

    def _when_rare(self, kinds: NDArray[np.bool_]) -> tuple[float, Census]:
        """The logarithm of the growth of a few of these kinds in a period, and their structure."""
        year, residents = self._year, self._residents()
        few = young = year.newborn().only(kinds)
        for kind in np.flatnonzero(kinds).tolist():  # as many as there are residents, of every age
            few = pooled(few.plus(all_in(year, residents, kind)))
        typical = residents.number.sum() or self.typical[self._owners[kinds]].max()
        few, young = few.with_total(FEW * typical), young.with_total(FEW * typical)
        others = residents
        for _ in range(self.period if self.period > 1 else 0):  # some are born in each of its years
            later = year.advanced(self.model, others.plus(few), self.rtol, LENIENT)[0]
            theirs = kinds[year.kinds(later.places)]
            others, few = later.only(~theirs), later.only(theirs)
            few = pooled(few.with_total(young.number.sum()).plus(young))
        return when_rare(self._leniently, residents, few, lambda x: kinds[year.kinds(x)], typical)

    def _missing_year_classes(self) -> float:
        """The logarithm of their growth in a cycle that lacks some. -inf unless they renew."""
        year, residents = self._year, self._residents()
        taken = np.union1d(residents.places, self._leniently(residents).places)
        census, few = residents, residents.emptied()
        for _ in range(self.period - 1):  # they are like those of the cycle's other years
            census = self.year(census)
            few = pooled(few.plus(census.only(~np.isin(census.places, taken))))
        oldest = year.ages(np.append(few.places, residents.places)).max(initial=0) + self.period

        def are_missing(places: Integers) -> NDArray[np.bool_]:
            return np.asarray(~np.isin(places, taken) & (year.ages(places) <= oldest))

        typical = residents.number.sum()
        for _ in range(int(oldest) // self.period + 1):
            if len(few.places):
                few = self._leniently(residents.plus(few.with_total(FEW * typical)))
                few = few.only(are_missing(few.places))
        if not len(few.places):
            return -np.inf
        return when_rare(self._leniently, residents, few, are_missing, typical)[0]

    def _residents(self) -> Census:
        return (census := self.census()).only(census.number > 0)

    def _leniently(self, census: Census) -> Census:
        """A period later, with the extinction density so low that the rare are kept."""
        return self._advanced(census, LENIENT)[0]

    def switched(self, invader: int) -> Self:
        other, kinds = super().switched(invader), self._owners == invader
        if not self._by_total[kinds].any():
            return other
        own = Census(self.x, self._places, self._cohorts_in(self.x))
        own = own.only(self._owning(self._places) != invader)
        if invader in self.absent:
            few = self._when_rare(kinds)[1].with_total(1)
            own = own.plus(few._replace(cohorts=with_log_numbers(few.cohorts)))
        return other._keeping(own.places, own.cohorts).rescaled()

    def _young_by_age(self, lineage: int) -> Floats:
        """From age 1 on, for each of the lineage's births."""
        later, fecundity = self._a_period_on(x := self.inhabited_x())
        own = (self._owning(later.places) == lineage) & ~self._counted(later.places)
        ages = self._year.ages(later.places[own]).astype(int)
        return np.bincount(ages, (later.number * fecundity)[own], 2)[1:] / float(x[lineage])

    @cached_property
    def exponents(self) -> Complex:
        """The unknowns leave out an empty category or year class, so its growth is found apart."""
        try:
            exponents, kinds = self._of_the_jacobian(), np.arange(self._year.n_kinds)
        except NotComputed:  # a steep rate needs shorter steps in some columns
            if not self._repeats:
                raise
            return self.looking_further().exponents
        is_rough = not (self.central or isinstance(self.jacobian, np.ndarray))
        if is_rough and abs(exponents.real.max(initial=-1)) < NEAR_THE_CIRCLE:
            return self.accurate().exponents
        empty = ~np.isin(kinds, self._year.kinds(self._places))
        empty &= ~np.isin(self._owners, self.absent)
        rates = [self._when_rare(empty)[0]] if empty.any() else []
        rates += [self._missing_year_classes()] if self.period > 1 else []
        rates = [rate for rate in rates if self.precision < abs(rate) < np.inf]
        return np.sort(np.append(exponents, rates))[::-1] if rates else exponents

    def check(self, thorough: bool = True) -> None:
        """Where a lineage has just reached 0, the extinction density may have cut its lives."""
        self._year.require_alike(self.model, self.census(), self.rtol)
        for lineage in np.setdiff1d(self.lineages[self.x[self.lineages] == 0], self.absent):
            young = self._young_by_age(lineage)
            ages = self._year.ages(self._places[self._owning(self._places) == lineage])
            if (oldest := young[int(ages.max(initial=0)) :].sum()) > _CUT_SHORT * np.nansum(young):
                warn(
                    f"extinction_density cuts lives short while they still have "
                    f"{oldest / np.nansum(young):.0e} of their young in a year, which moves the "
                    "invasion at which a branch dies out. Lower it.",
                    topic="lives cut short",
                )

    def change_until(self, census: xr.Dataset) -> float:
        """Cohorts count by their numbers, and the extinction density may take one of each place."""
        now, later = pooled(self.census()), pooled(self._year.census_of(self.model, census))
        places, before, after = side_by_side(now, later)
        before, after, sizes = *np.nan_to_num([before, after]), self._by_variable(self.scale)
        states = abs(after - before)[:, 1:] / sizes[self.n_environment :]
        moved = np.minimum(before, after)[:, 0] * states.max(axis=1) + abs(after - before)[:, 0]
        moved, total = (
            np.bincount(self._owning(places), x, self.n_scalars)[self.lineages]
            for x in (moved, before[:, 0])
        )
        total = total + self.scale[self.lineages]
        lake = abs(later.environment - now.environment) / sizes[: self.n_environment]
        cutoff = len(self._places) * self.model.extinction_density / total.min()
        return float(np.append(moved / total, lake).max() - cutoff)

    def recruits(self) -> Floats:
        """With those who are stocked when they are older."""
        year, census = self._year, self.census()
        if self._plain_pulse:
            yearlings = census.number * (year.ages(census.places) == 1)
            species = year.species[year.kinds(census.places)]
            return np.bincount(species, yearlings, year.species[-1] + 1).astype(float)
        found = year.recruits(self.model, census, self.rtol)
        if len(self._stocked(census).places):
            empty_lake = year.request_from(self.model, census.emptied(), self.rtol)
            found += Stocking(self.model, empty_lake).added()
        return found

    def births_of(self, other: Self) -> Floats:
        return other._breeding_year.births_among(self._breeding_year)

    @cached_property
    def _breeding_year(self) -> BreedingYear:
        with collected_warnings():  # the run that checks the equilibrium has given them
            request = self._year.request_from(self.model, self.census(), self.rtol)
            return BreedingYear(self.model, request)

    def with_rare_recruits(self) -> Self:
        species, absent = self._year.species, np.isin(self._owners, self.absent)
        if not len(gone := self._owners[~np.isin(species, species[~absent])]):
            return self
        x = self.x.copy()
        x[gone] = self.rare * self.typical[gone]
        rarest = min(self.rare * self.model.extinction_density, LAST_BARREN * x[gone].min())
        return self.replace(x=x, model=self.model.replace(extinction_density=rarest))
