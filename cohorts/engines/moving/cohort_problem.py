"""The steady problem of a cohort model whose births come in a pulse.

The unknowns are the environment and each species' births, and then for each cohort the logarithm of
its number over those births, and its states. There is one cohort of each age, species and category.
The cohorts stay the same until they are `resized`, so a species can become as rare as it likes. The
cohorts of an absent species are the survivors of one year's young, and its growth is R0 - 1.
"""

import dataclasses
import math
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.core.errors import ModelError, SimulationError, Unsupported, collected_warnings
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.euler_lotka import yearly_rate
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.moving.merging import pooled
from cohorts.engines.steady.problem import SMALL
from cohorts.engines.steady.yearly import YearlyProblem, reflected
from cohorts.families.cohort_model import CohortModel

_OLDEST = 1000  # years
_LENIENT = 1e-14  # of the extinction density, in a year that has to keep a rare species
_ROUNDING = 1e-9  # of what is negligible
_DWARFED = 100  # a variable's response to the others, over its own size, if that is as good as 0


class Census(NamedTuple):
    environment: Floats
    cohorts: Floats  # [age, species, category, number and then each growing state]; 0 if none


class CohortProblem(YearlyProblem[Census]):
    # Multipliers are differences between years that start 1e-4 apart, so each must be far finer.
    # With its many steps and kinks, a year then errs by some 1e-9. That leaves a multiplier good to
    # 2e-4 by forward differences, and to 1e-5 by central ones.
    rtol, tolerance, precision, step, accurate_step = 1e-12, 1e-7, 2e-5, 3e-5, 1e-4
    settled_residual = largest_residual = 1e-8

    model: CohortModel
    kept: NDArray[np.bool_]  # [age, species, category]: the cohorts that are among the unknowns

    def __init__(self, model: CohortModel, request: Request, varied: Collection[str] = ()) -> None:
        declared, method = spec(model), request.method.replace(merge_width=None)
        request = dataclasses.replace(request, years=1, rtol=self.rtol, method=method)

        @lru_cache(4)
        def run_of(model: CohortModel, leniency: float) -> CohortRun:
            with collected_warnings():  # about the start, which is not used
                rarest = leniency * model.extinction_density
                return CohortRun(model.replace(extinction_density=rarest), request)

        self.model, self._run_of, self._year = model, run_of, request.first_year
        self._kinds = declared.n_species, *map(len, declared.categories.values())
        self._kind_rows = [SPECIES, *(FIRST_STATE + k for k in declared.category_rows)]
        growing = {
            FIRST_STATE + k: x for k, x in enumerate(declared.states.values()) if not x.values
        }
        self._state_rows, self._renewing = list(growing), []
        self._newborn, rates = run_of(model, 1.0).newborn, run_of(model, 1.0).rates
        with suppress(ModelError):  # it can only run uncompiled
            traced = rates.equations if isinstance(rates, Compiled) else trace_model(model)
            self._renewing = self_renewing(model, traced, varied)
        table, lake = cohort_start.starting_point(model, request, model.extinction_density)
        self.start = Census(lake[: len(declared.environment)], self._by_age(table, self._year))
        # For each environment variable, and then each state:
        variables = [*declared.environment.values(), *growing.values()]
        self._ranges = np.transpose([(x.range.lowest, x.range.highest) for x in variables])
        self._negligible = np.array([x.negligible for x in variables])
        sizes = abs(_extremes(self.start)).max(axis=0)  # which may all be tiny, in a large unit
        self._negligible = np.where(
            sizes > 0, np.minimum(sizes, self._negligible), self._negligible
        )
        self._signs = np.zeros((2, len(variables)), dtype=bool)  # seen below 0, and above
        self._note_signs(self.start)

    def year(self, census: Census) -> Census:
        table, environment = self._advanced(census, 1.0)
        return Census(environment, self._by_age(table, self._year + 1))

    def _advanced(self, census: Census, leniency: float) -> tuple[Floats, Floats]:
        """The table and the environment a year later."""
        run = self._run_of(self.model, leniency)
        run.rewind(self._table(census.cohorts, leniency), census.environment)
        run.finish()
        table, environment = run.census
        if run.reads_time:
            raise Unsupported(
                type(self.model).__name__,
                "it reads lake.time, so no two years need be alike, and "
                "it has no equilibrium. Use lake.day for what is the same each year.",
            )
        if len(repeated := np.flatnonzero(np.bincount(self._places(table, self._year + 1)) > 1)):
            at_birth = "these newborns vary in size, unless offspring_nodes=1"
            moved = "here those who change their category differ from those whom they join"
            raise Unsupported(
                type(self.model).__name__,
                "an equilibrium needs one cohort of each age, and "
                f"{at_birth if repeated[0] < math.prod(self._kinds) else moved}. "
                "Simulate the model, and ask cohorts.regime.",
            )
        self._note_signs(Census(environment, table[[NUMBER, *self._state_rows]].T))
        return table, environment

    def mixed(self, first: Census, second: Census, share: float) -> Census:
        """At each age the numbers add up, and the states are the mean over all individuals."""
        ages = max(len(first.cohorts), len(second.cohorts))
        old, new = (_padded(x.cohorts, ages) for x in (first, second))
        number = (1 - share) * old[..., :1] + share * new[..., :1]
        weight = share * new[..., :1] / np.maximum(number, 1e-300)

        def between(old: Floats, new: Floats, weight: Floats | float) -> Floats:
            """What the year leaves at 0 must get there exactly: a rate may ask whether it is."""
            return np.where((new == 0) & (weight > 0), 0.0, old + weight * (new - old))

        cohorts = np.concatenate([number, between(old, new, weight)[..., 1:]], axis=-1)
        return Census(between(first.environment, second.environment, share), cohorts)

    def at(self, census: Census) -> Self | None:
        cohorts, rarest = census.cohorts.copy(), self.model.extinction_density
        cohorts[cohorts[..., 0] < rarest] = 0
        births = cohorts[0, ..., 0].sum(axis=1)
        if cohorts[:, births == 0].any():
            return None
        for k in np.flatnonzero(births == 0):
            newborn = self._newborn[self._state_rows][:, self._newborn[SPECIES] == k]
            cohorts[0, k] = [1 / cohorts.shape[2], *newborn[:, 0]]
        cohorts[..., 0] /= np.where(births > 0, births, 1)[:, None]
        kept, scalars = cohorts[..., 0] > 0, np.append(census.environment, births)
        problem = self.replace(kept=kept, x=np.append(scalars, _logged(cohorts[kept])))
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
        environment, cohorts = self.census()
        return cohort_start.as_state(self.model, self._table(cohorts, 1.0), environment, self._year)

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
        table, environment = self._tables(x)
        cohorts = _padded(self._by_age(table, self._year + 1), len(self.kept) + 1)
        births = cohorts[0, ..., 0].sum(axis=1)
        as_survivors = np.isin(self.species, self.absent) | (births == 0)
        cohorts[0, ..., 0] /= np.where(births > 0, births, 1)[:, None]
        cohorts[1:, ..., 0] /= np.where(as_survivors, x[self.species], births)[:, None]
        cohorts[cohorts[..., 0] == 0] = np.nan
        return np.append(environment, births), _logged(cohorts)

    def _tables(self, x: Floats) -> tuple[Floats, Floats]:
        """Absent species have a year of their own, so that the others have the model's own."""
        census, absent = self._as_census(x), np.isin(self.species, self.absent)
        rare = (self.x[self.species] < SMALL * self.typical[self.species]) & ~absent
        present = census._replace(cohorts=census.cohorts * ~absent[:, None, None])
        table, environment = self._advanced(present, _LENIENT if rare.any() else 1.0)
        if absent.any():
            everyone = self._advanced(census, _LENIENT)[0]
            table = np.hstack([table, everyone[:, absent[everyone[SPECIES].astype(int)]]])
        return table, environment

    def invasion_rates(self) -> Floats:
        rates, x = super().invasion_rates(), self.inhabited(self.x[:, None])[:, 0]
        for place in np.flatnonzero(self.absent >= self.n_environment):
            table, invader = self._tables(x)[0], self.absent[place]
            table = table[:, table[SPECIES] == invader - self.n_environment]
            ages = (self._year + 1 - table[BIRTH_YEAR]).astype(int)
            young = np.bincount(ages, table[NUMBER] * table[FECUNDITY] / x[invader], 2)
            rates[place] = yearly_rate(young[None, 1:].astype(float))
        return rates

    def rescaled(self, small: float = SMALL) -> Self:
        other, cohorts = super().rescaled(small), abs(self._cohorts_in(self.x))
        greatest = cohorts.max(axis=0)
        cohorts = np.where(cohorts > _ROUNDING * greatest, cohorts, greatest)
        cohorts[:, 1:] += self._negligible[self.n_environment :]
        cohorts[:, 0] = 1
        return other.replace(scale=np.append(other.scale, cohorts))

    def resized(self) -> Self:
        """Older ages are added, a year at a time, until a cohort would be too rare to exist."""
        births = np.maximum(self.x[self.species], SMALL * self.typical[self.species])
        problem, least = self, np.log(self.model.extinction_density / births[:, None])
        while len(problem.kept) < _OLDEST:
            x = problem._nearest_possible(problem.inhabited(problem.x[:, None])[:, 0])
            cohorts, before = problem._stepped(x)[1], _padded(problem.kept, len(problem.kept) + 1)
            kept = (cohorts[..., 0] >= least) | (before & (problem is not self))
            kept[0] |= before[0] & ~kept[0].any(axis=1, keepdims=True)  # it has no young just now
            if (kept == before).all():
                return problem
            cohorts[before] = problem._cohorts_in(problem.x)
            x = np.append(self.x[: self.n_scalars], cohorts[kept])
            problem = problem.replace(kept=kept[: np.nonzero(kept)[0].max() + 1], x=x)
        raise SimulationError(f"Some live for over {_OLDEST} years: their mortality is too low.")

    def of_the_present(self) -> NDArray[np.intp]:
        owners = np.repeat(self.species[np.nonzero(self.kept)[1]], 1 + len(self._state_rows))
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
        return x[self.n_scalars :].reshape(-1, 1 + len(self._state_rows))

    def _by_variable(self, x: Floats) -> Floats:
        """The greatest entry for each environment variable and each state."""
        return np.append(x[: self.n_environment], self._cohorts_in(x)[:, 1:].max(axis=0))

    def _as_census(self, x: Floats) -> Census:
        cohorts = np.zeros((*self.kept.shape, 1 + len(self._state_rows)))
        cohorts[self.kept] = self._cohorts_in(x)
        number = np.exp(cohorts[..., 0]) * self.kept
        number[0] /= number[0].sum(axis=1, keepdims=True)
        cohorts[..., 0] = number * x[self.species, None]
        return Census(x[: self.n_environment], cohorts)

    def _places(self, table: Floats, year: int) -> NDArray[np.intp]:
        kinds = np.ravel_multi_index(tuple(table[self._kind_rows].astype(int)), self._kinds)
        return np.asarray((year - table[BIRTH_YEAR]).astype(int) * math.prod(self._kinds) + kinds)

    def _by_age(self, table: Floats, year: int) -> Floats:
        """Cohorts that share a place, as in a start, are pooled."""
        table = pooled(table, self._places(table, year)[None].astype(float))
        places, kinds = self._places(table, year), math.prod(self._kinds)
        cohorts = np.zeros(
            ((places.max(initial=0) // kinds + 1) * kinds, 1 + len(self._state_rows))
        )
        cohorts[places] = table[[NUMBER, *self._state_rows]].T
        return cohorts.reshape(-1, self._kinds[0], kinds // self._kinds[0], cohorts.shape[1])

    def _table(self, cohorts: Floats, leniency: float) -> Floats:
        rows = cohorts.reshape(-1, cohorts.shape[-1])
        places = np.flatnonzero(rows[:, 0] >= leniency * self.model.extinction_density)
        ages, kinds = np.divmod(places, math.prod(self._kinds))
        table = np.zeros((len(self._newborn), len(places)))
        table[[NUMBER, *self._state_rows]], table[BIRTH_YEAR] = rows[places].T, self._year - ages
        table[self._kind_rows] = np.unravel_index(kinds, self._kinds)
        return cohort_start.oldest_first(table)


def _extremes(census: Census) -> Floats:
    """[least and greatest, variable], with 0 among the values."""
    states = census.cohorts.reshape(-1, census.cohorts.shape[-1])[:, 1:]
    ends = states.min(axis=0, initial=0), states.max(axis=0, initial=0)
    return np.array([np.append(census.environment, end) for end in ends])


def _padded[Scalar: np.generic](by_age: NDArray[Scalar], ages: int) -> NDArray[Scalar]:
    padded = np.zeros((ages, *by_age.shape[1:]), by_age.dtype)
    padded[: len(by_age)] = by_age[:ages]
    return padded


def _logged(cohorts: Floats) -> Floats:
    return np.concatenate([np.log(cohorts[..., :1]), cohorts[..., 1:]], axis=-1)
