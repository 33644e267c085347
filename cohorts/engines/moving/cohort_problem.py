"""The steady problem of a cohort model whose years are alike, but whose lake is not constant.

The unknowns are the environment and each lineage's first-years, and then for each cohort the
logarithm of its number over those, and its states. The cohorts stay the same until they are
`resized`, so a lineage can become as rare as it likes. The cohorts of an absent lineage are the
survivors of one year's young, and its growth is R0 - 1.

In a cycle, or where fish are stocked, there may be no first-years. There a lineage is measured by
its total, and one that is absent has no cohorts among the unknowns.
"""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property, partial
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
from cohorts.engines.moving.category_invaders import all_in, lineages_of, when_rare
from cohorts.engines.moving.census_by_age import Census, YearByAge, mixed, pooled, side_by_side
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.steady.problem import SMALL
from cohorts.engines.steady.yearly import NEAR, YearlyProblem, reflected
from cohorts.families.cohort_model import CohortModel

_OLDEST = 1000  # years
_ROUGH = 1e-6  # the rtol of the years that only lead towards a solution
_LENIENT = 1e-60  # of the extinction density, in a year that has to keep a rare lineage
# An absent lineage is followed until its young of an age are this share of those at any other, or
# if it has had none, until its survivors are the next share of its newborn.
_LAST_YOUNG, _LAST_BARREN = 1e-9, 1e-40
_LAST_SURVIVORS = 1e-12  # in place of both, where the young cannot be told by their parents' age
_CUT_SHORT = 1e-5  # of the young: what the oldest cohort may have at an invasion
_ROUNDING = 1e-9  # of what is negligible
_DWARFED = 100  # a variable's response to the others, over its own size, if that is as good as 0
_TAIL = 0.01  # of a lineage: the old, whose numbers may be computed afresh from the young's


class CohortProblem(YearlyProblem[Census]):
    # Multipliers are differences between years that start 1e-4 apart, so each must be far finer.
    # With its many steps and kinks, a year then errs by some 1e-9. That leaves a multiplier good to
    # 2e-4 by forward differences, and to 1e-4 or better by central ones.
    rtol: float = 1e-12
    tolerance, precision, step, accurate_step = 1e-7, 2e-5, 3e-5, 1e-4
    settled_residual = largest_residual = 1e-8

    model: CohortModel
    _places: Integers  # of the cohorts that are among the unknowns
    _owners: Integers  # for each kind, the place of its lineage in x
    _by_total: NDArray[np.bool_]  # for each kind, whether its lineage is measured so

    def __init__(self, model: CohortModel, request: Request, varied: Collection[str] = ()) -> None:
        declared, year = spec(model), YearByAge(model, request)
        self.model, self._year, self._renewing, rates = model, year, [], year.run.rates
        with suppress(ModelError):  # it can only run uncompiled
            traced = rates.equations if isinstance(rates, Compiled) else trace_model(model)
            self._renewing = self_renewing(model, traced, varied)
        self.start, self._lineages = year.census_of(model, request.initial), year.species
        # Only then are a year's young what a census shows of the parents' numbers and fecundity.
        self._plain_pulse = not (declared.has_event or declared.continuous_births)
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
        later = self._year.advanced(self.model, census, _ROUGH)[0]
        self._note_signs(later)
        return later

    def _advanced(self, census: Census, leniency: float = 1.0) -> tuple[Census, Floats]:
        """The census after a whole period, and its cohorts' fecundities."""
        for _ in range(self.period):
            census, fecundity = self._year.advanced(self.model, census, self.rtol, leniency)
        return census, fecundity

    def mixed(self, first: Census, second: Census, share: float) -> Census:
        return mixed(first, second, share)

    def outline(self, census: Census) -> Floats:
        year = self._year
        groups = year.ages(census.places).clip(max=2).astype(int) + 3 * year.kinds(census.places)
        return np.append(census.environment, np.bincount(groups, census.number, 3 * year.n_kinds))

    def _stocked(self, census: Census) -> Census:
        """What the event puts into an empty lake."""
        nobody = census.only(census.number < 0)
        return self.year(nobody) if spec(self.model).has_event else nobody

    def at(self, census: Census) -> Self | None:
        year, rarest = self._year, self.model.extinction_density
        census, stocked = census.only(census.number >= rarest), self._stocked(census)
        if len(census.places):  # once all have died out, the strains that they had must do
            self._lineages = lineages_of(year, self.year, census)
        owners = len(census.environment) + self._lineages
        by_total = np.isin(owners, owners[year.kinds(stocked.places)]) | (self.period > 1)
        problem = self.replace(_owners=owners, _by_total=by_total)
        scalars = problem._scalars_of(census)
        if not scalars[problem._owning(np.append(census.places, stocked.places))].all():
            return None
        census = census.with_numbers(census.number / scalars[problem._owning(census.places)])
        young = year.newborn().with_numbers(1 / np.bincount(owners)[owners])
        problem._lay_out(scalars, self._renewing, rarest)
        problem.x = scalars
        census = census.plus(young.only((scalars[owners] == 0) & ~by_total))
        return problem._keeping(census.places, _logged(census.cohorts))._with_sizes()

    def _with_sizes(self) -> Self:
        """A variable in which gains and losses cancel has no size of its own to measure changes by.

        It is measured by how far it moves when the others change by theirs.
        """
        count, typical = self.n_environment, self.typical.copy()
        typical[:count] = np.maximum(abs(self.x[:count]), self._negligible[:count] / SMALL)
        problem, x = self.replace(typical=typical).rescaled(), self._inhabited()
        shares = np.random.default_rng(0).uniform(0.5, 1, len(x)) * (self.x != 0)
        low, middle, high = (
            problem.following(x + k * self.step * problem.scale * shares) for k in (-1, 0, 1)
        )
        response = np.minimum(abs(high - middle), abs(middle - low))  # a jump is on one side only
        response, sizes = (problem._by_variable(v) for v in (response / self.step, problem.scale))
        # In a cycle, a variable may well be 100 times as large in another year.
        dwarfed = response > _DWARFED * self.period**2 * sizes
        least = np.where(dwarfed, response, self._negligible)
        typical[:count] = np.maximum(typical[:count], least[:count] / SMALL)
        return self.replace(typical=typical, _negligible=least).rescaled()

    def census(self) -> Census:
        return self._as_census(self._nearest_possible(self.x))

    def state(self) -> State:
        return self._year.state_of(self.model, self.census())

    def following(self, x: Floats) -> Floats:
        def year(x: Floats) -> Floats:
            scalars, _, own, later = self._stepped(x)
            # Cohorts that died out keep their last values.
            later = np.where(np.isnan(later), own, later)[~np.isnan(own[:, 0])]
            return np.append(scalars, later)

        nearest = self._nearest_possible(x)
        return year(x) if np.array_equal(x, nearest) else reflected(year, x, nearest)

    def _stepped(self, x: Floats) -> tuple[Floats, Integers, Floats, Floats]:
        """The scalars after a period, and this problem's cohorts `side_by_side` with those then."""
        later = self._a_period_on(x)[0]
        scalars, owners = self._scalars_of(later), self._owning(later.places)
        as_survivors = scalars == 0
        as_survivors[self.absent] = True
        older = as_survivors[owners] & ~self._counted(later.places)
        number = later.number / np.where(older, x[owners], scalars[owners])
        own = self._cohorts_in(self.x)
        rough = Census(scalars, self._places, own).with_numbers(np.exp(own[:, 0]))
        places, before, after = side_by_side(rough, later.with_numbers(number))
        before[~np.isnan(before[:, 0])] = own
        return scalars, places, before, _logged(after)

    def _a_period_on(self, x: Floats) -> tuple[Census, Floats]:
        """Each absent lineage has a year of its own, so that the others have the model's own."""
        census, owners = self._as_census(x), self._owning(self._places)
        is_absent = np.zeros(self.n_scalars, bool)
        is_absent[self.absent] = True
        present = ~is_absent[owners]
        rare = (self.x[: self.n_scalars] < SMALL * self.typical)[owners[present]].any()
        later, fecundity = self._advanced(census.only(present), _LENIENT if rare else 1.0)
        if is_absent[self._owning(later.places)].any():
            raise SimulationError(
                "Some who were absent now come from an event or from another category. Start with "
                "some of them."
            )
        self._note_signs(later)
        for lineage in np.unique(owners[~present]):
            invaded, spawned = self._advanced(census.only(present | (owners == lineage)), _LENIENT)
            own = self._owning(invaded.places) == lineage
            order = np.argsort(np.append(later.places, invaded.places[own]), kind="stable")
            later, fecundity = later.plus(invaded.only(own)), np.append(fecundity, spawned[own])
            fecundity = fecundity[order]
        return later, fecundity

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
                rates[place] = yearly_rate(self._young_by_age(self.absent[place])[None])
            else:
                rates[place] = self._when_rare(self._owners == self.absent[place])[0]
        return rates

    def _when_rare(self, kinds: NDArray[np.bool_]) -> tuple[float, Census]:
        """The logarithm of the growth of a few of these kinds in a period, and their structure."""
        year, census = self._year, self.census()
        residents, few = census.only(census.number > 0), year.newborn().only(kinds)
        for kind in np.flatnonzero(kinds).tolist():  # as many as there are residents, of every age
            few = pooled(few.plus(all_in(year, residents, kind)))
        typical = residents.number.sum() or self.typical[self._owners[kinds]].max()
        step = partial(self._advanced, leniency=_LENIENT)
        return when_rare(year, lambda x: step(x)[0], residents, few, kinds, typical)

    def switched(self, invader: int) -> Self:
        other, kinds = super().switched(invader), self._owners == invader
        if not self._by_total[kinds].any():
            return other
        own = Census(self.x, self._places, self._cohorts_in(self.x))
        own = own.only(self._owning(self._places) != invader)
        if invader in self.absent:
            few = self._when_rare(kinds)[1]
            few = few.with_numbers(few.number / few.number.sum())
            own = own.plus(few._replace(cohorts=_logged(few.cohorts)))
        return other._keeping(own.places, own.cohorts).rescaled()

    def _young_by_age(self, lineage: int) -> Floats:
        """From age 1 on, for each of the lineage's births."""
        later, fecundity = self._a_period_on(x := self._inhabited())
        own = (self._owning(later.places) == lineage) & ~self._counted(later.places)
        ages = self._year.ages(later.places[own]).astype(int)
        return np.bincount(ages, (later.number * fecundity)[own], 2)[1:] / float(x[lineage])

    @cached_property
    def exponents(self) -> Complex:
        """The unknowns leave out a category that is empty, so its growth is found apart."""
        exponents, kinds = self._of_the_jacobian(), np.arange(self._year.n_kinds)
        empty = ~np.isin(kinds, self._year.kinds(self._places))
        empty &= ~np.isin(self._owners, self.absent)
        rate = self._when_rare(empty)[0] if empty.any() else 0
        if not self.precision < abs(rate) < np.inf:
            return exponents
        return np.sort(np.append(exponents, rate))[::-1]

    def rescaled(self, small: float = SMALL) -> Self:
        other, cohorts = super().rescaled(small), abs(self._cohorts_in(self.x))
        greatest = cohorts.max(axis=0, initial=0)
        cohorts = np.where(cohorts > _ROUNDING * greatest, cohorts, greatest)
        cohorts[:, 1:] += self._negligible[self.n_environment :]
        cohorts[:, 0] = 1
        return other.replace(scale=np.append(other.scale, cohorts))

    def resized(self) -> Self:
        """Older ages are added, a period at a time, until a cohort would be too rare to exist."""
        scalars = np.maximum(self.x[: self.n_scalars], SMALL * self.typical)
        least = self.model.extinction_density / np.maximum(scalars, 1e-300)
        least[self.absent] = _LAST_BARREN if self._plain_pulse else _LAST_SURVIVORS
        gone = np.intersect1d(self.absent, self._owners[self._by_total])
        problem, may_drop = self, True
        for _ in range(_OLDEST):
            x = problem._nearest_possible(problem._inhabited())
            _, places, own, later = problem._stepped(x)
            owners, counted = self._owning(places), self._counted(places)
            before, kept = ~np.isnan(own[:, 0]), later[:, 0] >= np.log(least[owners])
            if self._plain_pulse and (absent := np.isin(owners, self.absent) & ~counted).any():
                seen = ~np.isnan(later[:, 0])
                kept[seen] &= ~absent[seen] | problem._breeding_on(x)
            kept |= before & counted & ~np.isin(owners, owners[kept & counted])  # none just now
            kept &= ~np.isin(owners, gone)
            # One at the very threshold would come and go for ever.
            may_drop &= bool((before & ~kept).any())
            kept |= before & (not may_drop)
            if (kept == before).all():
                return problem
            problem = problem._keeping(places[kept], np.where(np.isnan(own), later, own)[kept])
        raise SimulationError(f"Some live for over {_OLDEST} years: their mortality is too low.")

    def _breeding_on(self, x: Floats) -> NDArray[np.bool_]:
        """For each cohort a year on: whether it could add to the young, as fecund as any so far."""
        later, fecundity = self._a_period_on(x)
        owners, ages = self._owning(later.places), self._year.ages(later.places).astype(int)
        kinds, greatest = self._year.kinds(later.places), np.zeros((ages.max() + 1, self.n_scalars))
        np.maximum.at(greatest, (ages, owners), np.nan_to_num(fecundity) * (ages > 0))
        young = later.number * np.maximum.accumulate(greatest)[ages, owners]
        most = np.zeros((ages.max() + 1, self._year.n_kinds))
        np.maximum.at(most, (ages, kinds), young)
        return np.asarray(young >= _LAST_YOUNG * np.maximum.accumulate(most)[ages, kinds])

    def check(self, thorough: bool = True) -> None:
        """Where a lineage has just reached 0, the extinction density may have cut its lives."""
        self._year.require_alike(self.model, self.census(), self.rtol)
        for lineage in np.setdiff1d(self.lineages[self.x[self.lineages] == 0], self.absent):
            young = self._young_by_age(lineage)
            if (oldest := young[young > 0][-1:].sum()) > _CUT_SHORT * np.nansum(young):
                warn(
                    f"extinction_density cuts lives short while they still have "
                    f"{oldest / np.nansum(young):.0e} of their young in a year, which moves the "
                    "invasion at which a branch dies out. Lower it.",
                    topic="lives cut short",
                )

    def shaped(self) -> Self:
        """Damped years are slow to fill a long table of ages, so its tail is cut and regrown."""
        places, cohorts = self._places, self._cohorts_in(self.x)
        cut = abs(self._cohorts_in(self.residual)).max(axis=1) >= NEAR
        cut &= self._year.ages(places) >= 1
        for kind, owner in enumerate(self._owners):
            own = self._year.kinds(places) == kind
            older = np.exp(cohorts[own, 0])[::-1].cumsum()[::-1]
            in_the_tail = (older <= _TAIL * older[:1]) | (owner in self.absent)
            cut[own] = np.logical_or.accumulate(cut[own] & in_the_tail)
        return self._keeping(places[~cut], cohorts[~cut]).rescaled().resized().rescaled()

    def _keeping(self, places: Integers, cohorts: Floats) -> Self:
        return self.replace(_places=places, x=np.append(self.x[: self.n_scalars], cohorts))

    def of_the_present(self) -> Integers:
        owners = np.repeat(self._owning(self._places), self.start.cohorts.shape[1])
        return np.flatnonzero(~np.isin(np.append(np.arange(self.n_scalars), owners), self.absent))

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
            return self._by_species(census, year.ages(census.places) == 1)
        stocked = self._stocked(census)
        older = self._by_species(stocked, year.ages(stocked.places) > 1)
        return older + year.recruits(self.model, census, self.rtol)

    def births_of(self, other: Self) -> Floats:
        """Where the states at an age are not the same in both, the births are as they are."""

        def with_fecundity(problem: Self) -> Census:
            later, fecundity = problem._advanced(problem.census())
            return later._replace(cohorts=np.column_stack([later.cohorts, fecundity]))

        places, own, theirs = side_by_side(with_fecundity(self), with_fecundity(other))
        births, both = other._year.births(), ~np.isnan(own[:, 0] + theirs[:, 0])
        differ = both & ~np.isclose(own, theirs, 1e-6, 0)[:, 1:-1].all(axis=1)
        species = self._year.species[self._year.kinds(places)]
        alike = both & ~np.isin(species, species[differ]) & self._plain_pulse
        more = np.nan_to_num(theirs[:, 0] * (own - theirs)[:, -1]) * alike
        return births + np.bincount(species, more * (self._year.ages(places) > 0), len(births))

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

    def _inhabited(self) -> Floats:
        return self.inhabited(self.x[:, None])[:, 0]

    def _cohorts_in(self, x: Floats) -> Floats:
        return x[self.n_scalars :].reshape(-1, self.start.cohorts.shape[1])

    def _by_variable(self, x: Floats) -> Floats:
        """The greatest entry for each environment variable and each state."""
        states = self._cohorts_in(x)[:, 1:].max(axis=0, initial=0)
        return np.append(x[: self.n_environment], states)

    def _by_species(self, census: Census, counted: NDArray[np.bool_]) -> Floats:
        species = self._year.species[self._year.kinds(census.places)]
        return np.bincount(species, census.number * counted, self._year.species[-1] + 1) * 1.0

    def _owning(self, places: Integers) -> Integers:
        return self._owners[self._year.kinds(places)]

    def _counted(self, places: Integers) -> NDArray[np.bool_]:
        """Whether the cohorts in these places are those by which their lineage is measured."""
        return np.asarray((self._year.ages(places) < 1) | self._by_total[self._year.kinds(places)])

    def _scalars_of(self, census: Census) -> Floats:
        counted, size = census.number * self._counted(census.places), self._owners.max() + 1
        totals = np.bincount(self._owning(census.places), counted, size)
        return np.append(census.environment, totals[len(census.environment) :])

    def _as_census(self, x: Floats) -> Census:
        cohorts, owners = self._cohorts_in(x), self._owning(self._places)
        number, counted = np.exp(cohorts[:, 0]), self._counted(self._places)
        totals = np.bincount(owners, number * counted)[owners]
        number = x[owners] * np.where(counted, number / totals, number)
        return Census(x[: self.n_environment], self._places, cohorts).with_numbers(number)


def _extremes(census: Census) -> Floats:
    """[least and greatest, variable], with 0 among the values."""
    states = census.cohorts[:, 1:]
    ends = states.min(axis=0, initial=0), states.max(axis=0, initial=0)
    return np.array([np.append(census.environment, end) for end in ends])


def _logged(cohorts: Floats) -> Floats:
    return np.column_stack([np.log(cohorts[:, 0]), cohorts[:, 1:]])
