"""The steady problems of a biomass model: the zero of its rates, or else of its change in a year.

A lineage is a variable that stays at 0 once it is there, or several that do so together, as the
stages of a consumer. x has an entry for each variable, and then each lineage's total. For a member
of a lineage, the entry is its share of that total.
"""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.life_equations import lineages_in
from cohorts.compiler.kernels.plain import Moment, PlainBiology
from cohorts.compiler.kernels.summaries import plain_summary
from cohorts.core.errors import (
    CohortsError,
    ModelError,
    NotComputed,
    SimulationError,
    Unsupported,
    joined,
)
from cohorts.core.model import spec
from cohorts.core.results import Labelled
from cohorts.core.run import Request
from cohorts.core.state import Complex, Floats, Integers, State
from cohorts.engines.biomass.biomass_run import (
    BiomassRun,
    as_state,
    labelled_variables,
    variables_in,
)
from cohorts.engines.lifetime.relaxation import relaxed
from cohorts.engines.moving.compiled_rates import compiled_for
from cohorts.engines.steady.problem import COMMON, SMALL, SteadyProblem
from cohorts.engines.steady.yearly import NEAR, YearlyProblem
from cohorts.families.harvest import QUOTA, RATE
from cohorts.numerics import differences
from cohorts.numerics.eigenvalues import by_real_part, perron_vector

_PLAIN_YEARS = 200  # before a search from afar, so that it ends where the start leads
_SHAPINGS, _SHAPING_STEP = 3, 1e-3  # for the stable shares of a rare lineage's stages
_SIZING_YEARS, _SAMPLES = 10, 24  # of a run that shows how large the variables get
# A lineage that is this share of its `negligible` shows its rise within a year. One that rises more
# than a bloom does is taken to be rare only lower down, but not below what a run can follow.
_TRACE, _BLOOM, _RAREST = 1e-15, 100, 1e-80
_CONSERVED = 1e-11  # the least singular value of the rates in many states, over the greatest


class _ByLineage(SteadyProblem):
    tolerance, settled_residual, largest_residual = 1e-9, 1e-10, 1e-7

    model: Any  # a BiomassModel, which the compiler takes as a cohort model without states

    def __init__(self, model: Any, request: Request, varied: Collection[str] = ()) -> None:
        self.model, self._request, name = model, request, type(model).__name__
        self.start = variables_in(model, request.initial)
        try:
            self._traced = compiled_for(model).equations
        except ModelError as error:
            if request.method.parameters["compiled"]:
                raise
            reason = "its renewal cannot be compiled, so it is not known which variables stay at 0."
            raise Unsupported(name, f"{reason} Simulate it, and ask cohorts.regime.") from error
        if self._traced.reads_time:
            raise Unsupported(
                name, "it reads lake.time, so no two years need be alike. Use cohorts.simulate."
            )
        zero = frozenset(x for x, value in model.parameters.items() if value == 0) - {*varied}
        found = lineages_in(tuple(self._traced.environment_rates), zero)
        self._members = [own for own in found if (self.start[own] >= 0).all()]
        if not spec(model).has_event:
            self._refuse_a_conserved_sum()
        self._sizes = abs(self.start)
        if not self.start.all():  # a variable that starts at 0 shows its size in a run
            self._sizes = np.where(self.start, self._sizes, self._peaks(self.start, _SIZING_YEARS))

    def _peaks(self, start: Floats, years: int) -> Floats:
        """The greatest size of each variable in a run, as far as that goes."""
        method = self._request.method.replace(compiled=True)
        request = Request(as_state(self.model, start), 0, years, _SAMPLES, method, None)
        try:
            run = BiomassRun(self.model, request)
        except CohortsError:
            return abs(start)
        with suppress(SimulationError):
            run.finish()
        return np.asarray(abs(run.records()[1][:-1]).max(axis=1))

    def _change(self, variables: Floats) -> Floats:
        """By a season's worth of the rates, or over the period."""
        raise NotImplementedError

    def _plainly(self, variables: Floats, work: Any, day: float = 0.0) -> Floats:
        biology, moment = _biology_of(self.model), _moment(variables, day)
        try:
            with np.errstate(all="ignore"):
                return np.array(biology.at(moment, lambda _, x: work(biology, x)), dtype=float)
        except ArithmeticError, ValueError:  # as in compiled code
            return np.nan * variables

    def _refuse_a_conserved_sum(self) -> None:
        """Each amount of it has an equilibrium of its own, and a search would lose the amount."""
        if spec(self.model).harvest in (RATE, QUOTA):
            return
        random, count = np.random.default_rng(0), len(self.start)
        sizes = np.where(self.start, self.start, abs(self.start).max() or 1)
        states = sizes * 10 ** random.uniform(-3, 3, (20 + 4 * count, count))
        days = random.uniform(0, self.model.season_length, len(states))
        moments = zip(states, days, strict=True)
        rates = np.array([self._plainly(x, equations.environment_rates, t) for x, t in moments])
        rates = rates[np.isfinite(rates).all(axis=1) & rates.any(axis=1)]
        if len(rates) <= count:
            return
        for axis in (1, 0):
            rates /= np.maximum(abs(rates).max(axis=axis, keepdims=True), 1e-300)
        _, values, weights = np.linalg.svd(rates)
        if values[-1] < _CONSERVED * values[0]:
            names = np.extract(abs(weights[-1]) > 1e-6, [*spec(self.model).environment]).tolist()
            what = f"a weighted sum of {joined(names)}" if names[1:] else names[0]
            raise Unsupported(
                type(self.model).__name__,
                f"{what} never changes, so its equilibrium depends on that amount. Make the amount "
                f"a parameter, from which {names[-1]} follows. Or use cohorts.simulate.",
            )

    def at(self, census: Floats) -> Self:
        problem = self.replace(x=self._unknowns(census))
        problem._lay_out(problem.x, [], 0.0)
        # What is next to 0 has no size of its own.
        unseen = [COMMON * x.negligible for x in spec(self.model).environment.values()]
        sizes = np.where(self._sizes, self._sizes, unseen)
        sizes = np.append(sizes, [sizes[own].sum() for own in self._members])
        problem.typical = np.where(abs(problem.x) > 10 * self.rare * sizes, abs(problem.x), sizes)
        for own in self._members:
            problem.typical[own], problem.lower[own], problem.upper[own] = 1 / SMALL, 0, np.inf
        return problem.rescaled()

    def _unknowns(self, census: Floats) -> Floats:
        x = np.append(census, [max(census[own].sum(), 0) for own in self._members])
        for own, total in zip(self._members, x[len(census) :], strict=True):
            x[own] = census[own].clip(0) / total if total else 1 / len(own)
        return x

    def _variables(self, x: Floats) -> Floats:
        variables, totals = np.split(x.copy(), [self.n_environment])
        for own, total in zip(self._members, totals, strict=True):
            variables[own] *= total / variables[own].sum()
        return variables

    def census(self) -> Floats:
        return self._variables(np.where(np.isin(range(len(self.x)), self.absent), 0, self.x))

    def state(self) -> State:
        return as_state(self.model, self.census())

    def of_the_present(self) -> Integers:
        gone = [j for k in self.absent for j in (k, *self._members[k - self.n_environment])]
        return np.setdiff1d(range(len(self.x)), gone).astype(int)

    @property
    def is_empty(self) -> bool:
        """Nothing tells which variables are the population, so any equilibrium will do."""
        return False

    @property
    def lost_for_good(self) -> Integers:
        """Nothing is set to 0 for being rare."""
        lacking = [not self.start[self._members[k - self.n_environment]].any() for k in self.absent]
        return np.extract(lacking, self.absent)

    def leading_exponents(self) -> Complex:
        found = super().leading_exponents()  # which has a stand-in if all are absent
        return found if len(self.exponents) or len(found) == 1 else found[np.isfinite(found)]

    def switched(self, invader: int) -> Self:
        own, x = self._members[invader - self.n_environment], self.x.copy()
        x[own] = self._when_rare(invader)[0] if invader in self.absent else 1 / len(own)
        return super().switched(invader).replace(x=x)

    def _when_rare(self, lineage: int) -> tuple[Floats, float]:
        """The stable shares of an absent lineage, and its `_change` per head."""
        own, rare = self._members[lineage - self.n_environment], self.rare * self.typical[lineage]

        def change(shares: Floats) -> Floats:
            variables = self.census()
            variables[own] = rare * shares
            return np.asarray(self._change(variables)[own] / rare)

        shares, units = np.full(len(own), 1 / len(own)), np.eye(len(own))
        for _ in range(_SHAPINGS if len(own) > 1 else 0):
            steps = np.transpose([change(shares + _SHAPING_STEP * x) for x in units])
            shares = perron_vector(np.nan_to_num(steps - change(shares)[:, None]))
        return shares, float(change(shares).sum())

    @cached_property
    def growth(self) -> Floats:
        return np.array([self._when_rare(lineage)[1] for lineage in self.absent])


class ConstantBiomass(_ByLineage):
    """For rates that are the same at all times. They are asked as plain Python."""

    precision, step, central = 1e-7, 1e-5, True

    _flows: Floats  # for each equation, the size of the terms that cancel in it

    def __init__(self, model: Any, request: Request, varied: Collection[str] = ()) -> None:
        super().__init__(model, request, varied)
        pulses = spec(model).has_event or spec(model).harvest in (RATE, QUOTA)
        if pulses or self._traced.follows_the_clock:
            raise Unsupported(type(model).__name__, "it changes within the year.")

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        problem = self.at(near.census() if near else self.start)
        if located:
            return problem
        with suppress(SimulationError):
            if abs(problem.residual).max() < NEAR:
                return problem.corrected()
        with suppress(SimulationError, ModelError):  # it only gives a first guess
            method = self._request.method.replace(compiled=True)
            start = Request(problem.state(), 0, _PLAIN_YEARS, 1, method, None)
            (run := BiomassRun(self.model, start)).finish()
            history = run.environment_history()[:-1]
            late = history[:, _PLAIN_YEARS // 2 :].mean(axis=1)
            for own in self._members:  # one that is in a trough is not to be taken for absent
                late[own] = np.maximum(late[own], SMALL**2 * history[own].mean(axis=1))
            problem = self.at(late)
        return self.at(relaxed(problem).census()).corrected()  # in scales of its own

    def _change(self, variables: Floats) -> Floats:
        rates = self._plainly(variables, equations.environment_rates)
        return np.asarray(rates * self.model.season_length)

    def _rates(self, columns: Floats) -> Floats:
        """Of the unknowns: per head for a total. The shares of the absent stay as they are."""
        found = np.empty_like(columns)
        for rates, x in zip(found.T, columns.T, strict=True):
            rates[: self.n_environment] = self._change(variables := self._variables(x))
            for k, own in enumerate(self._members, self.n_environment):
                rates[k] = rates[own].sum() / x[k]
                rates[own] = (rates[own] - variables[own] * rates[k]) / x[k]
                rates[own] *= len(own) > 1 and k not in self.absent
        return found

    def equations(self, columns: Floats) -> Floats:
        changes = self._rates(columns) / self._flows[:, None]
        for k, own in enumerate(self._members, self.n_environment):  # the shares must add up to 1
            shares = 1 / len(own) if k in self.absent else columns[own] / columns[own].sum(axis=0)
            changes[own] += shares - columns[own]
        return changes

    def rescaled(self, small: float = SMALL) -> Self:
        other = super().rescaled(small)
        x, everyone = other.inhabited_x(), other.replace(absent=[])
        with np.errstate(all="ignore"):
            steps = self.step * np.where(x, abs(x), other.scale)
            rates = everyone._rates(differences.stencil(x, steps)[0])
        flows = np.nansum(abs(differences.across(rates)), axis=1) / (2 * self.step)
        flows += np.nan_to_num(abs(rates[:, 0]))
        # The rates may be per second, and then no exponent of a short season is near 1.
        rates = flows / np.where(np.isin(range(len(x)), self.lineages), 1, other.scale)
        rates[[k for own in self._members for k in own]] = 0
        pace = min(rates.max(), 1.0) or 1.0
        flows = np.where(flows > 0, flows, 1.0)
        return other.replace(_flows=flows, pace=pace, neutral=SteadyProblem.neutral * pace)

    @cached_property
    def exponents(self) -> Complex:
        """The eigenvalues of the rates' Jacobian, times the season's length."""
        present = [k for k in self.of_the_present() if k < self.n_environment]
        variables, scale = self.census(), self.scale[: self.n_environment].copy()
        for k, own in enumerate(self._members, self.n_environment):
            scale[own] = variables[own] + SMALL**2 * self.scale[k]
        ends, gaps = differences.stencil(variables, self.step * scale)
        changes = np.transpose([self._change(x) for x in ends.T])
        jacobian = (differences.across(changes) / gaps)[np.ix_(present, present)]
        if not np.isfinite(jacobian).all():
            raise NotComputed("a rate is not finite right beside the equilibrium")
        return by_real_part(jacobian)

    def invasion_rates(self) -> Floats:
        return self.growth

    def check(self, thorough: bool = True) -> None:
        self.require_no_residual()

    def summaries(self) -> dict[str, Labelled]:
        model, variables = self.model, self.census()
        found = dict(zip(spec(model).environment, variables, strict=True))
        if spec(model).harvest:
            catch = self._plainly(variables, equations.birth_rates)[0]
            found["catch_biomass"] = catch * model.season_length
        for name in spec(model).summaries:
            found[name] = plain_summary(_biology_of(model), name, _moment(variables))
        return labelled_variables(model, found, ())


class YearlyBiomass(_ByLineage, YearlyProblem[Floats]):
    """For a model with an event or a pulse of harvest, or one that reads the day."""

    rtol, precision, step, accurate_step = 1e-11, 1e-6, 1e-6, 1e-4
    settled_residual = largest_residual = 1e-9

    def __init__(self, model: Any, request: Request, varied: Collection[str] = ()) -> None:
        super().__init__(model, request, varied)
        self._one_year = Request(request.initial, 0, 1, 1, request.method, self.rtol)
        self._latest = [(model, BiomassRun(model, self._one_year))]  # which all copies share
        self._members = [own for own in self._members if not self._is_stocked(own)]
        # One that is to be rare must stay so at the height of its season too.
        if (rise := max(map(self._rise_within_a_year, self._members), default=1.0)) > _BLOOM:
            self.rare = max(self.rare / rise**2, _RAREST)

    def _rise_within_a_year(self, members: list[int]) -> float:
        start, declared = self.start.copy(), [*spec(self.model).environment.values()]
        start[members] = [_TRACE * declared[k].negligible for k in members]
        return float(self._peaks(start, 1)[members].sum() / start[members].sum())

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        try:
            return super().solved(near, located, empty)
        except SimulationError:
            if located or self.period > 1:
                raise
        # Damped years can stall while several lineages die out, which a long run gets over with.
        late = self.after(self.start, 10 * _PLAIN_YEARS)
        for own in self._members:
            late[own] *= late[own].sum() > 10 * self.rare * self.start[own].sum()
        return YearlyProblem.solved(self.replace(start=late))

    def _is_stocked(self, members: list[int]) -> bool:
        without = self.start.copy()
        without[members] = 0
        return spec(self.model).has_event and bool(self.year(without)[members].any())

    def year(self, census: Floats) -> Floats:
        model, run = self._latest[0]
        if model is not self.model:
            if not run.restart(self.model, self._one_year):
                run = BiomassRun(self.model, self._one_year)
            self._latest[0] = self.model, run
        run.rewind(run.census[0], census)
        run.finish()
        return run.census[1]

    def _change(self, variables: Floats) -> Floats:
        return self.after(variables) - variables

    def following(self, x: Floats) -> Floats:
        later = self._unknowns(self.after(self._variables(x)))
        for k in self.absent:
            own = self._members[k - self.n_environment]
            later[own] = 1 / len(own)
        return later

    def change_until(self, census: xr.Dataset) -> float:
        now, later = self.census(), variables_in(self.model, census)
        small = [x.negligible for x in spec(self.model).environment.values()]
        return float((abs(later - now) / (abs(now) + small)).max())


def _moment(variables: Floats, day: float = 0.0) -> Moment:
    nobody = np.zeros(0)
    return Moment(day, variables, nobody, nobody, nobody, np.zeros((0, 0)))


_biology_of = lru_cache(maxsize=8)(PlainBiology)
