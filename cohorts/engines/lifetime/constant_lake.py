"""The equilibrium of a model with continuous births, from one individual's life history.

The unknowns are the environment, each species' births b in a unit of time, the totals that rates
read, and the sums over pairs at some ages. They make a lake. A life in that lake gives R0, which
must be 1, and integrals, which times b must be those sums and leave the environment as it is.
"""

from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.core.errors import SimulationError, joined, warn
from cohorts.core.model import spec
from cohorts.core.results import MEANINGS, Labelled, as_declared, shared
from cohorts.core.run import Request
from cohorts.core.state import Complex, Floats, State
from cohorts.engines.fishing import fleet_axis
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.characteristic import Characteristic
from cohorts.engines.lifetime.growth_rate import growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.life_start import births_of, first_life, lake_at_start
from cohorts.engines.lifetime.offspring import born_in
from cohorts.engines.lifetime.relaxation import relaxed
from cohorts.engines.lifetime.steady_population import (
    as_state,
    knots_for,
    summaries,
    sums_of,
    young_as_if_in,
)
from cohorts.engines.moving.cohort_result import labelled_catch, summary_unit
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.steady.problem import SMALL, SteadyProblem
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import effort
from cohorts.families.methods import MovingCohorts
from cohorts.numerics.differences import across, stencil

_BARREN = 1e-3  # added to R0, so that it has a logarithm where nobody matures
_KNOTS = (13, 25, 49, 97, 193, 385)  # for the sums over pairs, until they no longer matter
# The relative change on half as many, for one equilibrium and for the many of a curve.
_PAIRS_AIM, _PAIRS_AIM_OF_A_CURVE, _PAIRS_WARNING = 1e-5, 1e-4, 3e-4


class ConstantLake(SteadyProblem):
    tolerance, precision, step, central, most_dense = 1e-9, 1e-7, 1e-5, True, 20
    settled_residual, largest_residual, rare = 1e-10, 1e-6, 1e-11

    model: CohortModel
    knots: Floats  # the ages at which the sums over pairs are unknowns
    _first: Floats  # the environment at the start
    _large: Surroundings  # the scale of the whole lake
    _flows: Floats  # and of the environment's rates
    _far = False  # how far left the characteristic equation is searched for roots

    def __init__(self, model: CohortModel, request: Request, varied: Collection[str] = ()) -> None:
        life = first_life(model, request)
        self.model, self._request, self._life_of = model, request, lru_cache(8)(life.replace)
        self._equations, self._kinds = life.equations, life.n_slots
        self._renewing = self_renewing(model, life.traced, varied)
        self._aim = _PAIRS_AIM_OF_A_CURVE if varied else _PAIRS_AIM

    @property
    def life(self) -> LifeHistory:
        """With the newborn of this lake."""
        life = self._life_of(self.model)
        if not life.young_vary:
            return life
        return born_in(life, self.unpacked_x(inhabited=True)[0])

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        if near:
            around, births = near.unpacked_x()
        else:
            around, births = _first_guess(self._life_of(self.model), self._request)
        problem = self.replace(knots=around.knots, _first=around.environment)
        scalars = np.append(around.environment, births)
        problem._lay_out(scalars, self._renewing, self.model.extinction_density)
        problem.x, held = problem.packed(around, births)[:, 0], len(scalars) * located
        if len(problem.x) > len(scalars) and (
            near or isinstance(self._request.initial, xr.Dataset)
        ):
            problem = relaxed(problem, len(scalars))  # it may be an equilibrium already
        problem = relaxed(problem, held)
        # The start may have been far off, and says no more of what is typical.
        present = np.setdiff1d(problem.invaders[problem.x[problem.invaders] > 0], problem.absent)
        problem.typical[present] = problem.x[present]
        problem = relaxed(problem, held)._on_enough_knots(held).rescaled()
        if not empty:
            problem.require_a_population()
        return problem

    def polished(self, held: int = 0) -> Self:
        return self.corrected(held)._on_enough_knots(held)

    def _on_enough_knots(self, held: int) -> Self:
        problem, scalars = self, slice(self.n_scalars)
        for count in _KNOTS[1:] if len(self.knots) else ():
            before, problem = problem.x[scalars], relaxed(problem._on_knots(count), held)
            error = (abs(problem.x[scalars] - before) / problem.scale[scalars]).max()
            if error < self._aim and count > _KNOTS[1]:
                break
        return problem

    def _on_knots(self, count: int) -> Self:
        knots = knots_for(self.life, self.unpacked_x(inhabited=True)[0], count)
        around, births = self.unpacked_x()
        spline = CubicSpline(self.knots, around.pairs, axis=2)
        around = around._replace(knots=knots, pairs=spline(np.minimum(knots, self.knots[-1])))
        return self.replace(knots=knots, x=self.packed(around, births)[:, 0])

    def unpacked(self, x: Floats) -> tuple[Surroundings, Floats]:
        """The surroundings and the births, for columns of x. Totals that nobody feels are 0."""
        e, lakes, count = self._equations, x.shape[1], self.n_scalars
        totals, pairs = np.zeros((len(e.sums), lakes)), x[count + len(e.felt) :]
        totals[e.felt] = x[count : count + len(e.felt)]
        if len(self.knots):
            pairs = pairs.reshape(self._kinds, -1, len(self.knots), lakes)
        return Surroundings(x[: self.n_environment], totals, self.knots, pairs), x[self.lineages]

    def unpacked_x(self, inhabited: bool = False) -> tuple[Surroundings, Floats]:
        """Those of x itself. If it is to be `inhabited`, rare and absent invaders are above 0."""
        return self.unpacked((self.inhabited_x() if inhabited else self.x)[:, None])

    def packed(self, around: Surroundings, births: Floats) -> Floats:
        pairs, felt = around.pairs.reshape(-1, births.shape[1]), self._equations.felt
        return np.concatenate([around.environment, births, around.totals.take(felt, 0), pairs])

    def equations(self, columns: Floats) -> Floats:
        around, births = self.unpacked(columns)
        brought, young = sums_of(self._life_of(self.model), around, births)
        changes = (self.packed(brought, births) - columns) / self.scale[:, None]
        changes[: self.n_environment] = self._renewal(brought) / self._flows[:, None]
        changes[self.lineages] = np.log((young + _BARREN) / (1 + _BARREN))
        for k in self._equations.constant:
            changes[k] = (self._first[k] - columns[k]) / self.scale[k]
        return changes

    def _renewal(self, around: Surroundings) -> Floats:
        """The environment's rates: per head for an invader."""
        rates = self._life_of(self.model).renewal(around.environment, around.totals)
        for k in self.invaders[: -len(self.lineages)].tolist():
            rates[k] /= around.environment[k]
        return rates

    def rescaled(self, small: float = SMALL) -> Self:
        other, count = super().rescaled(small), self.n_environment
        around, births = other.unpacked_x(inhabited=True)
        large = other.scale[count:, None]
        life = self._life_of(self.model)
        brought, large_sums = (sums_of(life, around, x)[0] for x in (births, large))
        totals, pairs = np.maximum(abs(large_sums.totals), abs(around.totals)), large_sums.pairs
        if len(self.knots):
            pairs = np.maximum(abs(pairs), abs(around.pairs))
            pairs = pairs + 0.1 * pairs.max(axis=2, keepdims=True)
        totals, pairs = (np.where(sums > 0, sums, 1.0) for sums in (totals, pairs))
        other._large = Surroundings(other.scale[:count, None], totals, self.knots, pairs)
        other.scale = other.packed(other._large, large)[:, 0]
        # A rate of the environment counts against the flows that cancel in it.
        lake = np.append(brought.environment, brought.totals)
        sizes = np.append(np.where(lake[:count], abs(lake[:count]), other.scale[:count]), totals)
        lakes = stencil(lake, self.step * sizes)[0]
        with np.errstate(all="ignore"):
            rates = other._renewal(Surroundings(lakes[:count], lakes[count:]))
        flows = np.nansum(abs(across(rates)), axis=1) / (2 * self.step)
        flows += abs(rates[:, :1]).sum(axis=1)
        other._flows = np.where(flows > 0, flows, 1.0)
        return other

    def lake(self) -> tuple[Surroundings, Floats]:
        """The surroundings with every total, and the births."""
        life, (around, births) = self.life, self.unpacked_x()
        e, lives = life.equations, np.flatnonzero(births).tolist()
        totals = sum(births[k] * life.per_birth(k, around)[e.totals] for k in lives)
        return around._replace(totals=totals + 0 * around.totals), births[:, 0]

    @cached_property
    def characteristic(self) -> Characteristic:
        still = [*self.absent, *self._equations.constant]
        variables = [k for k in range(self.n_environment) if k not in still]
        with np.errstate(all="ignore"):
            return Characteristic(self.life, *self.lake(), variables, self._large, self._far)

    @cached_property
    def exponents(self) -> Complex:
        with np.errstate(all="ignore"):
            return np.asarray(self.characteristic.roots() * self.model.season_length)

    def looking_further(self) -> Self:
        return self if len(self.exponents) else self.replace(_far=True)

    def fading_limit(self) -> float:
        return float(self.characteristic.slowest_decay * self.model.season_length)

    def invasion_rates(self) -> Floats:
        around, count = self.unpacked_x()[0], self.n_environment
        rates = [
            growth * self._flows[k] if k < count else growth_rate(self.life, k - count, around)
            for k, growth in zip(self.absent, self.growth, strict=True)
        ]
        return np.asarray(np.multiply(rates, self.model.season_length))

    def state(self) -> State:
        return as_state(self.life, *self.lake(), cast(MovingCohorts, self._request.method))

    def summaries(self) -> dict[str, Labelled]:
        model, (around, births) = self.model, self.unpacked_x()
        dims, species = (("species",), slice(None)) if model.species else ((), 0)
        each = {k: x[species] for k, x in summaries(self.life, around, births[:, 0]).items()}
        found = {k: shared(k, dims, each[k], summary_unit(model, k)) for k in each if k in MEANINGS}
        if spec(model).fleets:
            each["mortality_by_fleet"] = np.array([effort(model, x) for x in spec(model).fleets])
            ours = [k for k in each if k not in MEANINGS and not hasattr(model, k)]
            found |= {k: labelled_catch(model, k, each[k]) for k in ours}
            found["fleet"] = fleet_axis(model)
        for (name, declared), value in zip(spec(model).environment.items(), self.x, strict=False):
            found[name] = as_declared(name, (), value, declared)
        own = spec(model).summaries
        return found | {
            x: as_declared(x, (), y, own[x]) for x, y in self._users_summaries().items()
        }

    def _users_summaries(self) -> dict[str, float]:
        if not (names := spec(self.model).summaries):
            return {}
        found = self.life.users_summaries(self.lake()[0])
        if rough := [name for name in names if name not in found]:
            warn(
                f"{joined(rough)} cannot be integrated over a life, so cohorts are summed, as "
                "in a run. Raise cohorts_per_year in the method to see if that matters.",
                topic="summed over cohorts",
            )
            request = Request(self.state(), 0, 0, 1, self._request.method, None)
            series = CohortRun(self.model, request).series()
            found |= {name: float(series[name][0]) for name in rough}
        return found

    def recruits(self) -> Floats:
        life, (around, births) = self.life, self.unpacked_x()
        year = life.model.season_length
        alive = [np.exp(life.at_ages(k, around, np.array([year]))[0, 0, 0]) for k in life.kinds]
        return np.asarray(year * births[:, 0] * np.bincount(life.species, life.shares * alive))

    def births_of(self, other: Self) -> Floats:
        around, births = other.unpacked_x()
        lake = self.unpacked_x()[0]
        young = [young_as_if_in(lake, other.life, kind, around) for kind in other.life.kinds]
        per_birth = np.bincount(other.life.species, other.life.shares * young)
        return np.asarray(self.model.season_length * births[:, 0] * per_birth)

    def with_rare_recruits(self) -> Self:
        x, gone = self.x.copy(), np.intersect1d(self.absent, self.lineages)
        x[gone] = self.rare * self.typical[gone]
        return self.replace(x=x) if len(gone) else self

    def check(self, thorough: bool = True) -> None:
        self.require_no_residual()
        around, births = self.unpacked_x(inhabited=True)
        life_check.check(self.life, around, births[:, 0])
        if len(self.knots) and thorough:  # twice as many should not upset the scalars' equations
            finer = self._on_knots(2 * len(self.knots) - 1).rescaled()
            moves = np.where(np.arange(len(finer.x)) < self.n_scalars, 0, finer.residual)
            finer = finer.replace(x=finer.x + finer.scale * moves)
            if (error := abs(finer.residual[: self.n_scalars]).max()) > _PAIRS_WARNING:
                warn(
                    f"The sums over pairs change too abruptly with age, so the equilibrium may be "
                    f"off by a share of {error:.0e}. Smooth the interaction, or check by a run.",
                    topic="sums over pairs",
                )


def _first_guess(life: LifeHistory, request: Request) -> tuple[Surroundings, Floats]:
    """The lake and the births that a start stands for."""
    around, numbers = lake_at_start(life, request)
    if pairs := life.equations.pairs.stop - life.equations.pairs.start:
        try:
            level, knots = 0.0, knots_for(born_in(life, around), around, _KNOTS[0])
        except SimulationError:  # all deaths may come from those sums, as in Lotka-Volterra
            level, ages = numbers.sum(), np.array([0, life.model.season_length])
            around = around._replace(knots=ages, pairs=np.full((life.n_slots, pairs, 2, 1), level))
            knots = knots_for(born_in(life, around), around, _KNOTS[0])
        sums = np.full((life.n_slots, pairs, len(knots), 1), level)
        around = around._replace(knots=knots, pairs=sums)
    return around, births_of(life, around, numbers, request)[:, None]
