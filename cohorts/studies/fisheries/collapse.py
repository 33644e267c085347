"""The fishing mortality at which an equilibrium's stock collapses.

The branch is followed until the stock reaches 0, which is where it would just replace itself when
rare. With an Allee effect the branch ends before that, at a fold, and at an extinction threshold it
ends with a jump. The stock is then looked for just beyond, where it may have another equilibrium.
"""

from collections.abc import Callable

import numpy as np

from cohorts.core.errors import SimulationError, collected_warnings
from cohorts.engines import registry
from cohorts.studies.fisheries.stocks import Stocks, fished_part, present_in
from cohorts.studies.steady.bifurcations import FOLD, EquilibriumCurve
from cohorts.studies.steady.branches import Branch, Equilibrium, ParameterSpace
from cohorts.studies.steady.equilibrium import checked_census

_BEYOND = 1e-3, 1e-2, 1e-1  # of the way left: how far past its end the stock is looked for
_MOST_JUMPS = 30  # a food web has one wherever a stage touches the extinction threshold


def collapse_between(
    stocks: Stocks, branch: Branch, species: int, last: float, lost: float
) -> float:
    """The species persists at F = `last`, and does not at `lost`."""

    def persists(problem: registry.SteadyProblem) -> bool:
        with collected_warnings():  # about a census that is not returned
            census = checked_census(problem, stocks.method, thorough=False)
        return bool(present_in(fished_part(census, problem.model))[species])

    for _ in range(_MOST_JUMPS):
        end = _end_of(ParameterSpace(stocks.model_at, [(last, lost)]), branch.at(last), persists)
        mortality = float(end.values[0])
        if not persists(end.problem):
            return mortality
        if mortality == lost:
            break
        for share in _BEYOND:
            last = mortality + share * (lost - mortality)
            try:
                if not persists(branch.at(last)):
                    return mortality
                break
            except SimulationError:  # so near its end, the stock dies out too slowly for a search
                if end.kind == FOLD:
                    return mortality
                if share == _BEYOND[-1]:
                    raise
    raise SimulationError(f"It lies between F = {last:.4g} and {lost:.4g}. {end.ending}")


def _end_of(
    space: ParameterSpace,
    first: registry.SteadyProblem,
    persists: Callable[[registry.SteadyProblem], bool],
) -> Equilibrium:
    """The branch is followed past the extinction of any others."""
    curve, end = EquilibriumCurve(stability=False), Equilibrium(space, space.lower, first)
    while True:
        start = curve.frame(end, np.eye(end.measured)[0])
        for end in curve.followed(start):
            if end.kind == FOLD:
                return end
        if end.dying_out is None or not persists(end.problem):
            return end
        end = end.of(end.problem.switched(end.dying_out))
