"""Going from a cycle to the one of twice its period at a period doubling, and back.

Seen every 2n years, a doubling of an n-year cycle is a pitchfork, at which the equations are
singular. So it is always located on the shorter cycle, and the longer is begun a little way off.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.optimize import root_scalar

from cohorts.core.errors import NotComputed, SimulationError
from cohorts.numerics.arclength import Curve, Frame
from cohorts.studies.steady.branches import Equilibrium

if TYPE_CHECKING:
    from cohorts.engines.registry import YearlyProblem

_AMPLITUDES = 3e-2 / 3.0 ** np.arange(7)  # of the first point, in units of the scale
_NEAR_ONE = 0.3  # the exponent up to which no other bifurcation can have been passed
_SHRUNK = 0.3  # of the difference between a cycle's halves, that must be left after a step


def doubled(point: Equilibrium) -> Equilibrium:
    """The same censuses, as a cycle of twice the length."""
    problem = _yearly(point)
    return point.of(problem.with_period(2 * problem.period, problem.census()))


def switch_at_doubling(curve: Curve[Equilibrium], doubling: Equilibrium) -> Frame[Equilibrium]:
    """Branch switching: the longer cycle's first point, heading away from the `doubling`."""
    problem, origin = _yearly(doubling), doubled(doubling)
    for amplitude in _AMPLITUDES:
        with suppress(SimulationError, NotComputed):
            guess = origin.of(problem.with_period(2 * problem.period, problem.flipped(amplitude)))
            row = -guess.towards(origin)
            row = row / np.linalg.norm(row)
            point = guess.corrected(guess.y, row[None])
            if abs(point.problem.exponents).min() < _NEAR_ONE:
                return curve.frame(point, row)
    raise SimulationError("No cycle of twice the period was found near it.")


def halving_between(last: Frame[Equilibrium], reached: Equilibrium) -> Equilibrium | None:
    """Where a cycle's halves become alike within or just after this step, as the shorter cycle.

    If they only come much closer, the step is refused, since it may have slipped onto that cycle.
    """
    if (first := last.point).problem.period % 2:
        return None
    problem, half = _yearly(first), first.problem.period // 2
    before, after = problem.change_in(half), _yearly(reached).change_in(half)
    if before @ after > _SHRUNK * (before @ before):
        return None
    census, space = problem.census(), first.space
    mean = problem.mixed(census, problem.after(census, half), 0.5)
    shorter = problem.with_period(half, mean)

    def exponent(value: float) -> float:
        nonlocal shorter
        shorter = shorter.replace(model=space.model_at(float(value))).polished().accurate()
        return min((float(x.real) for x in shorter.exponents if shorter.period_doubles(x)), key=abs)

    value, tolerance = first.values[0], problem.precision * space.range[0]
    way = np.sign(space.lower[0] + space.upper[0] - 2 * value) or 1
    with suppress(ValueError, NotComputed):  # no multiplier is negative
        root = root_scalar(exponent, x0=value, x1=value + way * 10 * tolerance, xtol=tolerance)
        exponent(root.root)
        point = first.of(shorter, np.array([root.root]))
        there, step = first.towards(doubled(point)), first.towards(reached)
        ahead = there @ first.scaled(last.tangent) > 0 and abs(there).max() < 3 * abs(step).max()
        if root.converged and ahead and space.lower[0] <= root.root <= space.upper[0]:
            return point
    raise SimulationError("The two halves of the cycle become alike there.")


def _yearly(point: Equilibrium) -> YearlyProblem[Any]:
    return cast("YearlyProblem[Any]", point.problem)
