"""The unknowns of a cohort model's equilibrium or cycle, and what its years do to them.

The unknowns are the environment and each lineage's first-years, and then for each cohort the
logarithm of its number over those, and its states. The cohorts stay the same until they are
`resized`, so a lineage can become as rare as it likes. The cohorts of an absent lineage are the
survivors of one year's young, and its growth is R0 - 1.

In a cycle, or where fish are stocked, there may be no first-years. There a lineage is measured by
its total, and one that is absent has no cohorts among the unknowns.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.core.errors import ModelError, SimulationError
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats, Integers, State
from cohorts.engines.moving.category_invaders import lineages_of
from cohorts.engines.moving.census_by_age import Census, YearByAge, mixed, side_by_side
from cohorts.engines.moving.cohort_start import has_exact_ages
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.steady.problem import SMALL
from cohorts.engines.steady.yearly import NEAR, YearlyProblem, reflected
from cohorts.families.cohort_model import CohortModel

_OLDEST = 1000  # years
ROUGH = 1e-6  # the rtol of the years that only lead towards a solution
LENIENT = 1e-60  # of the extinction density, in a year that has to keep a rare lineage
# An absent lineage is followed until its young of an age are this share of those at any other, or
# if it has had none, until its survivors are the next share of its newborn.
_LAST_YOUNG, LAST_BARREN = 1e-9, 1e-40
_LAST_SURVIVORS = 1e-12  # in place of both, where the young cannot be told by their parents' age
_ROUNDING = 1e-9  # of what is negligible
_DWARFED = 100  # a variable's response to the others, over its own size, if that is as good as 0
_YEARS_TRIED = 10  # before a search, to see whether changes of category rule it out
_SHAPING_YEARS = 200  # in which the cohorts of an absent lineage settle
_TAIL = 0.01  # of a lineage: the old, whose numbers may be computed afresh from the young's


class EquationsByAge(YearlyProblem[Census]):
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
        self._plain_pulse = not (declared.has_event or has_exact_ages(model))
        # For each environment variable, and then each state:
        states = [declared.states[name] for name in declared.growing_states]
        variables = [*declared.environment.values(), *states]
        self._ranges = np.transpose([(x.range.lowest, x.range.highest) for x in variables])
        self._negligible = np.array([x.negligible for x in variables])
        sizes = abs(_extremes(self.start)).max(axis=0)  # which may all be tiny, in a large unit
        self._negligible = np.where(
            sizes > 0, np.minimum(sizes, self._negligible), self._negligible
        )
        self._signs = np.zeros((2, len(variables)), dtype=bool)  # seen below 0, and above
        self._note_signs(census := self.start)
        for age in range(_YEARS_TRIED * year.run.breeding.changes_category):
            year.require_alike(model, census, ROUGH, oldest=age)  # of those born since the start
            census = self.year(census)

    def year(self, census: Census) -> Census:
        later = self._year.advanced(self.model, census, ROUGH)[0]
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
        nobody = census.emptied()
        with suppress(SimulationError), np.errstate(all="ignore"):  # it may need somebody there
            return self.year(nobody) if spec(self.model).has_event else nobody
        return nobody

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
        return problem._keeping(census.places, with_log_numbers(census.cohorts))._with_sizes()

    def _with_sizes(self) -> Self:
        """A variable in which gains and losses cancel has no size of its own to measure changes by.

        It is measured by how far it moves when the others change by theirs.
        """
        count, typical = self.n_environment, self.typical.copy()
        typical[:count] = np.maximum(abs(self.x[:count]), self._negligible[:count] / SMALL)
        problem, x = self.replace(typical=typical).rescaled(), self.inhabited_x()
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
        return scalars, places, before, with_log_numbers(after)

    def _a_period_on(self, x: Floats) -> tuple[Census, Floats]:
        """Each absent lineage has a year of its own, so that the others have the model's own."""
        census, owners = self._as_census(x), self._owning(self._places)
        is_absent = np.zeros(self.n_scalars, bool)
        is_absent[self.absent] = True
        present = ~is_absent[owners]
        rare = (self.x[: self.n_scalars] < SMALL * self.typical)[owners[present]].any()
        later, fecundity = self._advanced(census.only(present), LENIENT if rare else 1.0)
        if is_absent[self._owning(later.places)].any():
            raise SimulationError(
                "Some who were absent now come from an event or from another category. Start with "
                "some of them."
            )
        self._note_signs(later)
        for lineage in np.unique(owners[~present]):
            invaded, spawned = self._advanced(census.only(present | (owners == lineage)), LENIENT)
            own = self._owning(invaded.places) == lineage
            order = np.argsort(np.append(later.places, invaded.places[own]), kind="stable")
            later, fecundity = later.plus(invaded.only(own)), np.append(fecundity, spawned[own])
            fecundity = fecundity[order]
        return later, fecundity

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
        least[self.absent] = LAST_BARREN if self._plain_pulse else _LAST_SURVIVORS
        gone = np.intersect1d(self.absent, self._owners[self._by_total])
        problem, may_drop = self, True
        for _ in range(_OLDEST):
            x = problem._nearest_possible(problem.inhabited_x())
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
        problem = self._keeping(places[~cut], cohorts[~cut]).rescaled().resized().rescaled()
        # The young of an absent lineage may depend on its adults, which it has only now.
        for _ in range(_SHAPING_YEARS if len(self.absent) else 0):
            change = problem.residual.copy()
            change[: self.n_scalars] = change[problem.of_the_present()] = 0
            if abs(change).max() < NEAR / 2:
                break
            problem = problem.replace(x=problem.x + problem.scale * change).resized().rescaled()
        return problem

    def _keeping(self, places: Integers, cohorts: Floats) -> Self:
        return self.replace(_places=places, x=np.append(self.x[: self.n_scalars], cohorts))

    def of_the_present(self) -> Integers:
        owners = np.repeat(self._owning(self._places), self.start.cohorts.shape[1])
        return np.flatnonzero(~np.isin(np.append(np.arange(self.n_scalars), owners), self.absent))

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
        return x[self.n_scalars :].reshape(-1, self.start.cohorts.shape[1])

    def _by_variable(self, x: Floats) -> Floats:
        """The greatest entry for each environment variable and each state."""
        states = self._cohorts_in(x)[:, 1:].max(axis=0, initial=0)
        return np.append(x[: self.n_environment], states)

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


def with_log_numbers(cohorts: Floats) -> Floats:
    return np.column_stack([np.log(cohorts[:, 0]), cohorts[:, 1:]])
