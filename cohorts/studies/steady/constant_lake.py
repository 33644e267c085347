"""The equilibrium of a model with continuous births, from one individual's life history.

The unknowns are the environment, each species' births b in a unit of time, the totals that rates
read, and the sums over pairs at some ages. They make a lake. A life in that lake gives R0, which
must be 1, and integrals, which times b must be those sums and leave the environment as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from cohorts.compiler.kernels.life_equations import self_renewing
from cohorts.core.errors import SimulationError, warn
from cohorts.core.results import labelled, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.lifetime import life_check, steady_population
from cohorts.engines.lifetime.characteristic import Characteristic, nudged
from cohorts.engines.lifetime.growth_rate import growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.life_start import births_of, lake_at_start
from cohorts.engines.lifetime.steady_population import knots_for, sums_of
from cohorts.engines.moving.cohort_result import summary_unit
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.steady.balance import SMALL, Balance, Slopes
from cohorts.studies.steady.relaxation import relaxed

_BARREN = 1e-3  # added to R0, so that it has a logarithm where nobody matures
_KNOTS = (13, 25, 49, 97, 193, 385)  # for the sums over pairs, until they no longer matter
# The relative change on half as many, for one equilibrium and for the many of a curve.
_PAIRS_AIM, _PAIRS_AIM_OF_A_CURVE, _PAIRS_WARNING = 1e-5, 1e-4, 3e-4


class ConstantLake(Balance):
    tolerance, precision, nudge, central, most_dense = 1e-9, 1e-7, 1e-5, True, 20
    rare = 1e-11
    _large: Surroundings  # the scale of the whole lake
    _flows: Floats  # and of the environment's rates

    def __init__(
        self, life: LifeHistory, around: Surroundings, births: Floats, varied: Collection[str]
    ) -> None:
        model, head = life.model, np.append(around.environment, births)
        renewing = self_renewing(model, life.traced, varied)
        super().__init__([*model._environment.values()], renewing, head)
        self.typical[self.lake :][births == 0] = 1e9 * model.extinction_density
        self.life_of: Callable[[CohortModel], LifeHistory] = lru_cache(8)(life.replace)
        self._equations, self._kinds = life.equations, len(life.kinds)
        self._first, self.knots = around.environment, around.knots

    def unpacked(self, x: Floats) -> tuple[Surroundings, Floats]:
        """The surroundings and the births, for columns of x. Totals that nobody feels are 0."""
        e, lakes = self._equations, x.shape[1]
        totals, pairs = np.zeros((len(e.sums), lakes)), x[self.head + len(e.felt) :]
        totals[e.felt] = x[self.head : self.head + len(e.felt)]
        if len(self.knots):
            pairs = pairs.reshape(self._kinds, -1, len(self.knots), lakes)
        return Surroundings(x[: self.lake], totals, self.knots, pairs), x[self.lake : self.head]

    def packed(self, around: Surroundings, births: Floats) -> Floats:
        pairs = around.pairs.reshape(-1, births.shape[1])
        return np.vstack([around.environment, births, around.totals[self._equations.felt], pairs])

    def changes(self, model: CohortModel, x: Floats) -> Floats:
        life, (around, births) = self.life_of(model), self.unpacked(x)
        brought, young = sums_of(life, around, births)
        changes = (self.packed(brought, births) - x) / self.scale[:, None]
        changes[: self.lake] = self._renewal(life, brought) / self._flows[:, None]
        changes[self.lake : self.head] = np.log((young + _BARREN) / (1 + _BARREN))
        for k in self._equations.constant:
            changes[k] = (self._first[k] - x[k]) / self.scale[k]
        return changes

    def _renewal(self, life: LifeHistory, around: Surroundings) -> Floats:
        rates, renewing = life.renewal(*around[:2]), self.invaders[self.invaders < self.lake]
        rates[renewing] /= around.environment[renewing]
        return rates

    def rescaled(self, model: CohortModel, x: Floats, small: float = SMALL) -> Self:
        other, life = super().rescaled(model, x, small), self.life_of(model)
        around, births = other.unpacked(other.levels(x[:, None]))
        large = other.scale[self.lake :, None]
        both = sums_of(life, around.lakes([0, 0]), np.hstack([births, large]))[0]
        brought, large_sums = both.lakes([0]), both.lakes([1])
        totals, pairs = np.maximum(abs(large_sums.totals), abs(around.totals)), large_sums.pairs
        if len(self.knots):
            pairs = np.maximum(abs(pairs), abs(around.pairs))
            pairs = pairs + 0.1 * pairs.max(axis=2, keepdims=True)
        totals, pairs = (np.where(sums > 0, sums, 1.0) for sums in (totals, pairs))
        other._large = Surroundings(other.scale[: self.lake, None], totals, self.knots, pairs)
        other.scale = other.packed(other._large, large)[:, 0]

        # A rate of the environment counts against the flows that cancel in it.
        lake = np.vstack(brought[:2])[:, 0]
        nudges = self.nudge * np.append(abs(lake[: self.lake]), totals)
        nudges[nudges == 0] = self.nudge * np.vstack(other._large[:2])[nudges == 0, 0]
        lakes = nudged(lake, nudges)[0]
        with np.errstate(all="ignore"):
            rates = other._renewal(life, Surroundings(lakes[: self.lake], lakes[self.lake :]))
        flows = np.nansum(abs(rates[:, ::2] - rates[:, 1::2]), axis=1) / (2 * self.nudge)
        flows += abs(rates[:, :1]).sum(axis=1)
        other._flows = np.where(flows > 0, flows, 1.0)
        return other

    def lake_at(self, model: CohortModel, x: Floats) -> tuple[LifeHistory, Surroundings, Floats]:
        """The life history, its surroundings with every total, and the births."""
        life, (around, births) = self.life_of(model), self.unpacked(x[:, None])
        e, lives = life.equations, np.flatnonzero(births).tolist()
        totals = sum(births[k] * life.per_birth(k, around)[e.totals] for k in lives)
        return life, around._replace(totals=totals + 0 * around.totals), births[:, 0]

    def characteristic(self, model: CohortModel, x: Floats) -> Characteristic:
        still = [*self.absent, *self._equations.constant]
        variables = [k for k in range(self.lake) if k not in still]
        return Characteristic(*self.lake_at(model, x), variables, self._large)

    def exponents(self, model: CohortModel, x: Floats, slopes: Callable[[], Slopes]) -> Any:
        with np.errstate(all="ignore"):
            return self.characteristic(model, x).roots() * model.season_length

    def all_exponents(self, model: CohortModel, x: Floats) -> tuple[Any, bool]:
        """With both of a pair and the growth of the absent; and if the first is a mere limit."""
        characteristic = self.characteristic(model, x)
        with np.errstate(all="ignore"):
            roots = characteristic.roots()
        found = [*roots, *roots[roots.imag > 0].conj()] or [characteristic.slowest_decay]
        life, (around, _) = self.life_of(model), self.unpacked(x[:, None])
        for k, growth in zip(self.absent, self.growth(model, x), strict=True):
            species = k - self.lake
            found += [
                growth * self._flows[k] if species < 0 else growth_rate(life, species, around)
            ]
        exponents = np.array(found, complex)
        exponents = exponents[np.isfinite(exponents)] * model.season_length
        exponents = exponents[np.lexsort((-exponents.imag, -exponents.real))]
        return exponents, exponents[0] == characteristic.slowest_decay * model.season_length

    def census(self, model: CohortModel, x: Floats) -> dict[str, xr.Variable]:
        around, births = self.unpacked(x[:, None])
        found = steady_population.summaries(self.life_of(model), around, births[:, 0])

        dims, species = (("species",), slice(None)) if model.species else ((), 0)
        census = {
            name: shared(name, dims, x[species], summary_unit(model, name))
            for name, x in found.items()
        }
        for (name, declared), value in zip(model._environment.items(), x, strict=False):
            census[name] = labelled((), value, declared.unit, declared.about or name)
        return census

    def check(self, model: CohortModel, x: Floats) -> None:
        around, births = self.unpacked(self.levels(x[:, None]))
        life = self.life_of(model)
        life_check.check(life, around, births[:, 0])
        if len(self.knots):  # twice as many should not upset the equations of the head
            finer, x = self.on_knots(x, knots_for(life, around, 2 * len(self.knots) - 1))
            finer = finer.rescaled(model, x)
            x[self.head :] += (finer.scale * finer.misfit(model, x))[self.head :]
            if (error := abs(finer.misfit(model, x)[: self.head]).max()) > _PAIRS_WARNING:
                warn(
                    f"The sums over pairs change too abruptly with age, so the equilibrium may be "
                    f"off by a share of {error:.0e}. Smooth the interaction, or check by a run."
                )

    def on_knots(self, x: Floats, knots: Floats) -> tuple[Self, Floats]:
        around, births = self.unpacked(x[:, None])
        spline = CubicSpline(self.knots, around.pairs, axis=2)
        around = around._replace(knots=knots, pairs=spline(np.minimum(knots, self.knots[-1])))
        return self.replace(knots=knots), self.packed(around, births)[:, 0]


def solve(
    model: CohortModel, request: Request, varied: Collection[str] = (), located: bool = False
) -> tuple[ConstantLake, Floats]:
    """From the request's start. If that is `located`, its head is taken as it is."""
    life = LifeHistory(model, request.method)
    around, numbers = lake_at_start(life, request)
    if pairs := life.equations.pairs.stop - life.equations.pairs.start:
        try:
            level, knots = 0.0, knots_for(life, around, _KNOTS[0])
        except SimulationError:  # all deaths may come from those sums, as in Lotka-Volterra
            level, ages = numbers.sum(), np.array([0, model.season_length])
            sums = np.full((len(life.kinds), pairs, 2, 1), level)
            knots = knots_for(life, around._replace(knots=ages, pairs=sums), _KNOTS[0])
        around = around._replace(
            knots=knots, pairs=np.full((len(life.kinds), pairs, len(knots), 1), level)
        )
    births = births_of(life, around, numbers, request)
    balance = ConstantLake(life, around, births, varied)
    x, held = balance.packed(around, births[:, None])[:, 0], balance.head * located
    if len(x) > balance.head and isinstance(request.initial, xr.Dataset):
        balance, x = relaxed(balance, model, x, balance.head)  # it may be an equilibrium already
    balance, x = relaxed(balance, model, x, held)
    # The start may have been far off, and says no more of what is typical.
    present = np.setdiff1d(balance.invaders, balance.absent)
    balance.typical[present] = np.where(x[present] > 0, x[present], balance.typical[present])
    balance, x = relaxed(balance, model, x, held)
    for count in _KNOTS[1:] if pairs else ():
        before = x[: balance.head]
        around = balance.unpacked(balance.levels(x[:, None]))[0]
        balance, x = balance.on_knots(x, knots_for(life, around, count))
        balance, x = relaxed(balance, model, x, held)
        error = (abs(x[: balance.head] - before) / balance.scale[: balance.head]).max()
        if error < (_PAIRS_AIM_OF_A_CURVE if varied else _PAIRS_AIM) and count > _KNOTS[1]:
            break
    return balance.rescaled(model, x), x
