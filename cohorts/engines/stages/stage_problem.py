"""The steady problem of a model of stages, such as a food web.

A lineage is a node, or the stages that the transfer joins in a cycle. x has an entry for each
lineage, and then each node's share of its lineage's biomass B. With the extinction threshold θ, a
lineage's entry is

    (B / θ)^(1/5) - 1

It is 0 where a run would empty the lineage, so an absent one's growth is that of a trace of θ. The
root is taken because losses per head go as a low power of B, which is B^0.2 with the usual Hill
exponent. Against B itself, growth would have no finite slope where a lineage dies out.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import root
from scipy.sparse.csgraph import connected_components

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.run import Request
from cohorts.core.state import Floats, Integers, State
from cohorts.engines.stages.stage_run import StageRun
from cohorts.engines.stages.stage_start import SeasonsEnd, starting_point
from cohorts.engines.steady.problem import COMMON, SMALL
from cohorts.engines.steady.yearly import YearlyProblem, reflected
from cohorts.families.stage_model import StageModel
from cohorts.numerics.matrices import Matrix

_ROOT = 5
_LENIENT = 1e-100  # of the threshold, for the nodes that a year has to spare
_SCARCE = 1e3  # times the threshold: a lineage with less may touch it within a season
_OF_SPARING = 1e-3  # the share by which sparing such a lineage may change another
_PLAIN_YEARS = 500  # before a search from afar; most extinctions are over by then
_SHAPING_YEARS, _SHAPED, _SETTLED = 300, 1e-2, 1e-9  # for the shares of a trace
_MODELS_KEPT, _YEARS_KEPT = 4, 256  # many columns of a Jacobian have the same census


class StageProblem(YearlyProblem[Floats]):
    # A disturbance is followed only to rtol over its own size, so that sets the precision.
    rtol, tolerance, precision, step, accurate_step = 1e-10, 1e-9, 1e-6, 1e-6, 1e-4
    settled_residual = largest_residual = 1e-9
    neutral = 1e-9  # a top predator at the threshold has an exponent of about -θ

    model: StageModel

    def __init__(self, model: StageModel, request: Request, varied: Collection[str] = ()) -> None:
        model._check_request(request)
        self.model, nodes, self._varied = model, model._nodes(), varied
        self.start = starting_point(request, nodes.names, model.extinction_threshold)[0]
        self._request = request
        self._one_year = Request(State(biomass=0), 0, 1, 1, request.method, self.rtol)
        self._run_of = lru_cache(_MODELS_KEPT)(partial(StageRun, request=self._one_year))
        self._year = lru_cache(_YEARS_KEPT)(self._a_year_on)
        linked = nodes.transfer != 0
        for name in (x for x in varied if model.parameters[x] == 0):
            with suppress(ParameterError):  # above 0 it may link the stages
                linked |= model.replace(**{name: self.accurate_step})._nodes().transfer != 0
        self._owners: Integers = connected_components(linked, connection="strong")[1].astype(int)
        self._even = 1 / np.bincount(self._owners)[self._owners]
        self._on_a_branch, self._spared = False, np.zeros(len(self.start), dtype=bool)

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        """A plain run comes first, since damped years would save the nodes that it loses."""
        guess = self.replace(_on_a_branch=located).at(near.census() if near else self.start)
        if not (solution := guess and guess._if_near()):
            start = near.state() if near else self._request.initial
            run = StageRun(self.model, replace(self._request, initial=start, years=_PLAIN_YEARS))
            run.finish()
            solution = YearlyProblem.solved(self.replace(start=run.biomass), empty=True)
        elif self.period > 1 and not located:  # it may be a shorter cycle
            solution = super().solved(near)
        if not empty:
            solution.require_a_population()
        return solution.replace(_on_a_branch=bool(self._varied))

    def year(self, census: Floats) -> Floats:
        thresholds = self.model.extinction_threshold * np.where(self._spared, _LENIENT, 1)
        return self._year(self.model, census.tobytes(), thresholds.tobytes()).copy()

    def _a_year_on(self, model: StageModel, census: bytes, thresholds: bytes) -> Floats:
        """The arrays come as bytes, which a cache can look up."""
        run, least = self._run_of(model), np.frombuffer(thresholds)
        run.set_thresholds(least)
        run.restart(model, replace(self._one_year, initial=_as_start(np.frombuffer(census), least)))
        run.finish()
        return run.biomass.copy()

    def _sparing_the_scarce(self) -> Self:
        """A run empties a lineage that touches the threshold on any day. A branch goes on to 0."""
        scarce = ((1 + self.x[self.lineages]) ** _ROOT < _SCARCE)[self._owners] & ~self._is_absent
        return self.replace(_spared=scarce & self._on_a_branch)

    def at(self, census: Floats) -> Self | None:
        census = census * (self._totals(census) > self.model.extinction_threshold)[self._owners]
        absent = self._totals(census) == 0
        if self._totals(self.after(census))[absent].any():  # an event stocks them
            return None
        x = self._roots_and_shares(census)
        roots = x[: len(absent)]
        roots -= ~absent
        problem = self.replace(x=x)
        problem._lay_out(roots, [], (roots.max() or 1) / COMMON)
        return problem.rescaled()

    def inhabited(self, columns: Floats) -> Floats:
        """With (B / θ)^(1/5) itself for each lineage, which is how `following` has it."""
        columns = columns.copy()
        columns[self.absent] = 0
        columns[self.lineages] += 1
        return columns

    def following(self, x: Floats) -> Floats:
        census, after = self._as_census(x), self._sparing_the_scarce().after
        later = after(census) if census.min() >= 0 else reflected(after, census, census.clip(0))
        if self._totals(later)[self.absent].any():
            raise SimulationError(
                "A node that was absent is now filled by the event. Start where it is present."
            )
        return self._roots_and_shares(later)

    def census(self) -> Floats:
        return self._as_census(self.inhabited_x()).clip(0)

    def _as_census(self, x: Floats) -> Floats:
        roots, shares = np.split(x, [self.n_scalars])
        totals = self.model.extinction_threshold * roots**_ROOT
        totals[self.absent] = 0
        return np.asarray(totals[self._owners] * (shares / self._totals(shares)[self._owners]))

    def _roots_and_shares(self, census: Floats) -> Floats:
        """An empty lineage has even shares."""
        totals = self._totals(census)
        own = totals[self._owners]
        shares = np.divide(census, own, out=self._even.copy(), where=own > 0)
        return np.append((totals / self.model.extinction_threshold) ** (1 / _ROOT), shares)

    def _totals(self, biomass: Floats) -> Floats:
        return np.bincount(self._owners, biomass).astype(float)

    def feasible(self, x: Floats) -> Floats:
        return np.maximum(super().feasible(x), 0)

    def rescaled(self, small: float = SMALL) -> Self:
        """A stage with a tiny share may grow manyfold in a season, so its changes are relative."""
        other, (roots, shares) = super().rescaled(small), np.split(self.x, [self.n_scalars])
        least = np.minimum(_SCARCE * (1 + roots) ** -_ROOT, SMALL)[self._owners]
        return other.replace(scale=np.append(other.scale + 1, shares + least))

    def shaped(self) -> Self:
        shares = np.where(self._is_absent, self._even, self.x[self.n_scalars :])
        return self.replace(x=np.append(self.x[self.lineages], shares)).rescaled()

    def switched(self, invader: int) -> Self:
        other = super().switched(invader).shaped()
        if invader in self.absent:
            own = self._owners == invader
            other.x[self.n_scalars :][own] = self._trace_of(invader)[0][own]
        return other

    @property
    def _is_absent(self) -> NDArray[np.bool_]:
        return np.isin(self._owners, self.absent)

    def of_the_present(self) -> Integers:
        return np.flatnonzero(~np.isin(np.append(self.lineages, self._owners), self.absent))

    def _linearised(self, plus: float = 0.0) -> Matrix:
        roots = self.inhabited_x()  # the residual is per head of these
        return YearlyProblem._linearised(self.replace(x=roots, jacobian=self.jacobian), plus)

    @cached_property
    def growth(self) -> Floats:
        return np.log([max(self._trace_of(lineage)[1], _LENIENT) for lineage in self.absent])

    def invasion_rates(self) -> Floats:
        return self.growth

    def _trace_of(self, lineage: int) -> tuple[Floats, float]:
        """The stable shares of the nodes in a trace of an absent lineage, and its multiplier."""
        residents, absent, trace = self.census(), self._is_absent, self.model.extinction_threshold
        after = self.replace(_spared=absent | self._sparing_the_scarce()._spared).after

        def grown(shares: Floats) -> Floats:
            return np.asarray(after(residents + trace * abs(shares)) * absent / trace)

        def change(shares: Floats) -> Floats:
            later = grown(shares)
            return later / later.sum() - shares if later.any() else 0 * shares

        shares = self._even * (self._owners == lineage)
        for _ in range(_SHAPING_YEARS):
            if abs(step := change(shares)).max() < _SHAPED:
                break
            shares = shares + step / 2
        if abs(step).max() > _SETTLED:
            units = np.eye(len(shares))[shares > 0]

            def residual(held: Floats) -> Floats:
                return np.asarray(units @ change(held @ units))

            shares = root(residual, units @ shares, tol=_SETTLED).x @ units
            if not abs(change(shares)).max() < self.precision:
                raise SimulationError("The stages of an absent species settle in no proportions.")
        return shares, float(grown(shares).sum())

    def state(self) -> State:
        return _as_start(self.census(), self.model.extinction_threshold)

    def change_until(self, census: xr.Dataset) -> float:
        """The run spares nobody, and may differ a little for that."""
        now, scarce = self.census(), _SCARCE * self.model.extinction_threshold
        change, totals = self._totals(abs(census.biomass.values - now)), self._totals(now)
        if self._sparing_the_scarce()._spared.any():
            change -= scarce + _OF_SPARING * totals
        return float((change / (totals + scarce)).max(initial=0))


def _as_start(census: Floats, threshold: Floats | float) -> State:
    return SeasonsEnd(biomass=np.where(census > threshold, census, 0))
