"""The steady problem of a cohort model whose births come in a pulse.

The unknowns are the environment and each lineage's births, and then for each cohort the logarithm
of its number over those births, and its states. There is one cohort of each age and kind. The
cohorts stay the same until they are `resized`, so a lineage can become as rare as it likes. The
cohorts of an absent lineage are the survivors of one year's young, and its growth is R0 - 1.
"""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.core.errors import ModelError, SimulationError, warn
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Complex, Floats, Integers, State
from cohorts.engines.euler_lotka import yearly_rate
from cohorts.engines.moving.category_invaders import lineages_of, rate_when_rare
from cohorts.engines.moving.census_by_age import Census, YearByAge, mixed, padded
from cohorts.engines.moving.cohort_table import SPECIES
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.steady.problem import SMALL
from cohorts.engines.steady.yearly import NEAR, YearlyProblem, reflected
from cohorts.families.cohort_model import CohortModel

_OLDEST = 1000  # years
_LENIENT = 1e-60  # of the extinction density, in a year that has to keep a rare lineage
# An absent lineage is followed until its young of an age are this share of those at any other, or
# if it has had none, until its survivors are the next share of its newborn.
_LAST_YOUNG, _LAST_BARREN = 1e-9, 1e-40
_CUT_SHORT = 1e-5  # of the young: what the oldest cohort may have at an invasion
_ROUNDING = 1e-9  # of what is negligible
_DWARFED = 100  # a variable's response to the others, over its own size, if that is as good as 0
_TAIL = 0.01  # of a lineage: the old, whose numbers may be computed afresh from the young's


class CohortProblem(YearlyProblem[Census]):
    # Multipliers are differences between years that start 1e-4 apart, so each must be far finer.
    # With its many steps and kinks, a year then errs by some 1e-9. That leaves a multiplier good to
    # 2e-4 by forward differences, and to 1e-4 or better by central ones.
    rtol, tolerance, precision, step, accurate_step = 1e-12, 1e-7, 2e-5, 3e-5, 1e-4
    settled_residual = largest_residual = 1e-8

    model: CohortModel
    kept: NDArray[np.bool_]  # [age, kind]: the cohorts that are among the unknowns
    _owners: Integers  # for each kind, the place of its lineage in x

    def __init__(self, model: CohortModel, request: Request, varied: Collection[str] = ()) -> None:
        declared = spec(model)
        self.model, self._year = model, YearByAge(model, request, self.rtol)
        run, self._renewing = self._year.run_of(model, 1.0), []
        first = np.searchsorted(run.newborn[SPECIES], self._year.species)
        self._newborn = run.newborn[self._year.state_rows][:, first].T  # of each kind
        with suppress(ModelError):  # it can only run uncompiled
            traced = run.rates.equations if isinstance(run.rates, Compiled) else trace_model(model)
            self._renewing = self_renewing(model, traced, varied)
        self.start, self._lineages = (
            self._year.census_of(model, request.initial),
            self._year.species,
        )
        # For each environment variable, and then each state:
        variables = [
            *declared.environment.values(),
            *(x for x in declared.states.values() if not x.values),
        ]
        self._ranges = np.transpose([(x.range.lowest, x.range.highest) for x in variables])
        self._negligible = np.array([x.negligible for x in variables])
        sizes = abs(_extremes(self.start)).max(axis=0)  # which may all be tiny, in a large unit
        self._negligible = np.where(
            sizes > 0, np.minimum(sizes, self._negligible), self._negligible
        )
        self._signs = np.zeros((2, len(variables)), dtype=bool)  # seen below 0, and above
        self._note_signs(self.start)

    def year(self, census: Census) -> Census:
        return self._advanced(census, 1.0)[0]

    def _advanced(self, census: Census, leniency: float) -> tuple[Census, Floats]:
        later, fecundity = self._year.advanced(self.model, census, leniency)
        self._note_signs(later)
        return later, fecundity

    def mixed(self, first: Census, second: Census, share: float) -> Census:
        return mixed(first, second, share)

    def at(self, census: Census) -> Self | None:
        cohorts, rarest = census.cohorts.copy(), self.model.extinction_density
        cohorts[cohorts[..., 0] < rarest] = 0
        if cohorts.any():  # once all have died out, the strains that they had must do
            self._lineages = lineages_of(self._year, self.model, census)
        lineages = self._lineages
        births = np.bincount(lineages, cohorts[0, :, 0])
        if cohorts[:, absent := births[lineages] == 0].any():
            return None
        cohorts[0, absent, 0] = 1 / np.bincount(lineages)[lineages[absent]]
        cohorts[0, absent, 1:] = self._newborn[absent]
        cohorts[:, ~absent, 0] /= births[lineages[~absent]]
        kept, scalars = cohorts[..., 0] > 0, np.append(census.environment, births)
        x, owners = np.append(scalars, _logged(cohorts[kept])), len(census.environment) + lineages
        problem = self.replace(kept=kept, x=x, _owners=owners)
        problem._lay_out(scalars, self._renewing, rarest)
        return problem._with_sizes()

    def _with_sizes(self) -> Self:
        """A variable in which gains and losses cancel has no size of its own to measure changes by.

        It is measured by how far it moves when the others change by theirs.
        """
        count, typical = self.n_environment, self.typical.copy()
        typical[:count] = np.maximum(abs(self.x[:count]), self._negligible[:count] / SMALL)
        problem, x = self.replace(typical=typical).rescaled(), self.inhabited(self.x[:, None])[:, 0]
        shares = np.random.default_rng(0).uniform(0.5, 1, len(x)) * (self.x != 0)
        low, middle, high = (
            problem.following(x + k * self.step * problem.scale * shares) for k in (-1, 0, 1)
        )
        response = np.minimum(abs(high - middle), abs(middle - low))  # a jump is on one side only
        response, sizes = (problem._by_variable(v) for v in (response / self.step, problem.scale))
        least = np.where(response > _DWARFED * sizes, response, self._negligible)
        typical[:count] = np.maximum(typical[:count], least[:count] / SMALL)
        return self.replace(typical=typical, _negligible=least).rescaled()

    def census(self) -> Census:
        return self._as_census(self._nearest_possible(self.x))

    def state(self) -> State:
        return self._year.state_of(self.model, self.census())

    def following(self, x: Floats) -> Floats:
        def year(x: Floats) -> Floats:
            scalars, cohorts = self._stepped(x)
            following = np.append(scalars, cohorts[:-1][self.kept])
            # Cohorts that died out keep their last values.
            return np.where(np.isnan(following), self.x, following)

        nearest = self._nearest_possible(x)
        return year(x) if np.array_equal(x, nearest) else reflected(year, x, nearest)

    def _stepped(self, x: Floats) -> tuple[Floats, Floats]:
        """The scalars after a year, and the cohorts with one age more. They are NaN if gone."""
        environment, cohorts = self._a_year_on(x)[0]
        scalars = np.append(environment, self._by_lineage(cohorts[0, :, 0]))
        births = scalars[self._owners]
        as_survivors = np.isin(self._owners, self.absent) | (births == 0)
        cohorts[0, :, 0] /= np.where(births > 0, births, 1)
        cohorts[1:, :, 0] /= np.where(as_survivors, x[self._owners], births)
        cohorts[cohorts[..., 0] == 0] = np.nan
        return scalars, _logged(cohorts)

    def _a_year_on(self, x: Floats) -> tuple[Census, Floats]:
        """Each absent lineage has a year of its own, so that the others have the model's own."""
        census, present = self._as_census(x), ~np.isin(self._owners, self.absent)
        rare = (self.x[: self.n_scalars] < SMALL * self.typical)[self._owners[present]].any()
        later, fecundity = self._advanced(census.only(present), _LENIENT if rare else 1.0)
        if later.number[:, ~present].any():
            raise SimulationError(
                "A category that was absent is now fed by the others. Start with some in it."
            )
        cohorts, fecundity = (padded(y, len(self.kept) + 1) for y in (later.cohorts, fecundity))
        for own in self._owners == self.absent[self.absent >= self.n_environment, None]:
            invaded, spawned = self._advanced(census.only(present | own), _LENIENT)
            cohorts[:, own] = padded(invaded.cohorts, len(cohorts))[:, own]
            fecundity[:, own] = padded(spawned, len(cohorts))[:, own]
        return later._replace(cohorts=cohorts), fecundity

    def invasion_rates(self) -> Floats:
        rates = super().invasion_rates()
        for place in np.flatnonzero(self.absent >= self.n_environment):
            rates[place] = yearly_rate(self._young_by_age(self.absent[place])[None])
        return rates

    def _young_by_age(self, lineage: int) -> Floats:
        """From age 1 on, for each of the lineage's births."""
        x = self.inhabited(self.x[:, None])[:, 0]
        later, fecundity = self._a_year_on(x)
        young = (later.number * fecundity)[1:, self._owners == lineage].sum(axis=1)
        return np.asarray(young / x[lineage])

    @cached_property
    def exponents(self) -> Complex:
        """The unknowns leave out a category that is empty, so its growth is found apart."""
        exponents = self._of_the_jacobian()
        empty = ~self.kept.any(axis=0) & ~np.isin(self._owners, self.absent)
        rate = rate_when_rare(self._year, self.model, self.census(), empty) if empty.any() else 0
        if not self.precision < abs(rate) < np.inf:
            return exponents
        return np.sort(np.append(exponents, rate))[::-1]

    def rescaled(self, small: float = SMALL) -> Self:
        other, cohorts = super().rescaled(small), abs(self._cohorts_in(self.x))
        greatest = cohorts.max(axis=0)
        cohorts = np.where(cohorts > _ROUNDING * greatest, cohorts, greatest)
        cohorts[:, 1:] += self._negligible[self.n_environment :]
        cohorts[:, 0] = 1
        return other.replace(scale=np.append(other.scale, cohorts))

    def resized(self) -> Self:
        """Older ages are added, a year at a time, until a cohort would be too rare to exist."""
        births = np.maximum(self.x[self._owners], SMALL * self.typical[self._owners])
        problem, absent = self, np.isin(self._owners, self.absent)
        least = np.log(np.where(absent, _LAST_BARREN, self.model.extinction_density / births))
        while len(problem.kept) < _OLDEST:
            x = problem._nearest_possible(problem.inhabited(problem.x[:, None])[:, 0])
            cohorts, before = problem._stepped(x)[1], padded(problem.kept, len(problem.kept) + 1)
            kept = cohorts[..., 0] >= least
            if absent.any():
                kept[1:] &= ~absent | problem._is_breeding_on(x, cohorts[1:, :, 0])
            kept |= before & (problem is not self)
            kept[0] |= before[0] & ~np.isin(self._owners, self._owners[kept[0]])  # none just now
            if (kept == before).all():
                return problem
            cohorts[before] = problem._cohorts_in(problem.x)
            problem = problem._keeping(kept, cohorts)
        raise SimulationError(f"Some live for over {_OLDEST} years: their mortality is too low.")

    def _is_breeding_on(self, x: Floats, log_numbers: Floats) -> NDArray[np.bool_]:
        """[age - 1, kind]: whether so many could add to the young, as fecund as any so far."""
        fecundity, kin = (
            np.nan_to_num(self._a_year_on(x)[1][1:]),
            self._owners[:, None] == self._owners,
        )
        fecundity = np.maximum.accumulate((fecundity[:, None] * kin).max(axis=2))
        young = np.nan_to_num(np.exp(log_numbers)) * fecundity
        return np.asarray(young >= _LAST_YOUNG * np.maximum.accumulate(young))

    def check(self, thorough: bool = True) -> None:
        """Where a lineage has just reached 0, the extinction density may have cut its lives."""
        for lineage in np.setdiff1d(self.lineages[self.x[self.lineages] == 0], self.absent):
            young = self._young_by_age(lineage)
            if (oldest := young[young > 0][-1:].sum()) > _CUT_SHORT * young.sum():
                warn(
                    f"extinction_density cuts lives short while they still have "
                    f"{oldest / young.sum():.0e} of their young in a year, which moves the "
                    "invasion at which a branch dies out. Lower it.",
                    topic="lives cut short",
                )

    def shaped(self) -> Self:
        """Damped years are slow to fill a long table of ages, so its tail is cut and regrown."""
        cohorts, unsettled = np.zeros_like(self.census().cohorts), np.zeros_like(self.kept)
        cohorts[self.kept] = self._cohorts_in(self.x)
        unsettled[self.kept] = abs(self._cohorts_in(self.residual)).max(axis=1) >= NEAR
        unsettled[0], share = False, np.exp(cohorts[..., 0]) * self.kept
        older = share[::-1].cumsum(axis=0)[::-1]
        in_the_tail = (older <= _TAIL * older[0]) | np.isin(self._owners, self.absent)
        cut = np.logical_or.accumulate(unsettled & in_the_tail)
        return self._keeping(self.kept & ~cut, cohorts).rescaled().resized().rescaled()

    def _keeping(self, kept: NDArray[np.bool_], cohorts: Floats) -> Self:
        x = np.append(self.x[: self.n_scalars], cohorts[kept])
        return self.replace(kept=kept[: np.nonzero(kept)[0].max() + 1], x=x)

    def of_the_present(self) -> Integers:
        owners = np.repeat(self._owners[np.nonzero(self.kept)[1]], 1 + len(self._year.state_rows))
        return np.flatnonzero(~np.isin(np.append(np.arange(self.n_scalars), owners), self.absent))

    def change_until(self, census: xr.Dataset) -> float:
        """Cohorts count by their numbers, and the extinction density may take one of each age."""
        now, later = self.census(), self._year.census_of(self.model, census)
        before, after = (padded(x.cohorts, len(self.kept) + 1) for x in (now, later))
        total = self._by_lineage(now.number.sum(axis=0)) + self.scale[self.lineages]
        total, sizes = total[self._owners - self.n_environment], self._by_variable(self.scale)
        states = abs(after - before)[..., 1:] / sizes[self.n_environment :]
        moved = np.minimum(before, after)[..., 0] * states.max(axis=2) + abs(after - before)[..., 0]
        lake = abs(later.environment - now.environment) / sizes[: self.n_environment]
        change = np.append(moved.sum(axis=0) / total, lake).max()
        return float(change - self.kept.size * self.model.extinction_density / total.min())

    def recruits(self) -> Floats:
        return np.bincount(self._year.species, padded(self.census().number, 2)[1])

    def births_of(self, other: Self) -> Floats:
        """Where the states at an age are not the same in both, the births are as they are."""
        (own, fecundity), (theirs, spawned) = (x._advanced(x.census(), 1.0) for x in (self, other))
        own_cohorts, fecundity = (padded(x, len(spawned)) for x in (own.cohorts, fecundity))
        both = (own_cohorts[..., 0] > 0) & (theirs.number > 0)
        differ = both & ~np.isclose(own_cohorts, theirs.cohorts, 1e-6, 0)[..., 1:].all(axis=2)
        species = self._year.species
        as_they_are = np.isin(species, species[differ.any(axis=0)]) | ~both
        births = theirs.number * np.where(as_they_are, spawned, fecundity)
        return np.bincount(species, np.nansum(births[1:], axis=0))

    def with_rare_recruits(self) -> Self:
        species, absent = self._year.species, np.isin(self._owners, self.absent)
        if not len(gone := self._owners[~np.isin(species, species[~absent])]):
            return self
        x = self.x.copy()
        x[gone] = self.rare * self.typical[gone]
        rarest = min(self.rare * self.model.extinction_density, _LAST_BARREN * x[gone].min())
        return self.replace(x=x, model=self.model.replace(extinction_density=rarest))

    def _note_signs(self, census: Census) -> None:
        """Few declare that a variable cannot change its sign, so that is assumed until it does."""
        self._signs |= _extremes(census) * [[-1], [1]] > _ROUNDING * self._negligible

    def _nearest_possible(self, x: Floats) -> Floats:
        (lowest, highest), (negative, positive) = self._ranges, self._signs
        negative = negative | (highest <= 0)
        lowest = np.where(negative, lowest, np.maximum(lowest, 0))
        highest = np.where(negative & ~positive, np.minimum(highest, 0), highest)
        x, count = x.copy(), self.n_environment
        x[:count] = x[:count].clip(lowest[:count], highest[:count])
        states = self._cohorts_in(x)[:, 1:]
        states[:] = states.clip(lowest[count:], highest[count:])
        return x

    def _cohorts_in(self, x: Floats) -> Floats:
        return x[self.n_scalars :].reshape(-1, 1 + len(self._year.state_rows))

    def _by_variable(self, x: Floats) -> Floats:
        """The greatest entry for each environment variable and each state."""
        return np.append(x[: self.n_environment], self._cohorts_in(x)[:, 1:].max(axis=0))

    def _by_lineage(self, by_kind: Floats) -> Floats:
        return np.bincount(self._owners - self.n_environment, by_kind)

    def _as_census(self, x: Floats) -> Census:
        cohorts = np.zeros((*self.kept.shape, 1 + len(self._year.state_rows)))
        cohorts[self.kept] = self._cohorts_in(x)
        number = np.exp(cohorts[..., 0]) * self.kept
        number[0] /= self._by_lineage(number[0])[self._owners - self.n_environment]
        cohorts[..., 0] = number * x[self._owners]
        return Census(x[: self.n_environment], cohorts)


def _extremes(census: Census) -> Floats:
    """[least and greatest, variable], with 0 among the values."""
    states = census.cohorts.reshape(-1, census.cohorts.shape[-1])[:, 1:]
    ends = states.min(axis=0, initial=0), states.max(axis=0, initial=0)
    return np.array([np.append(census.environment, end) for end in ends])


def _logged(cohorts: Floats) -> Floats:
    return np.concatenate([np.log(cohorts[..., :1]), cohorts[..., 1:]], axis=-1)
