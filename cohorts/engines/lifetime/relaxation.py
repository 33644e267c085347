"""Solving a steady problem from far away, by pseudo-transient continuation.

Each unknown is let drift the way that its residual points: births rise while R0 is above 1, and so
on. That has the equilibria of the population, but none of its delays, and so seldom cycles. The
steps are implicit. As they grow they turn into Newton's, which also settle on an unstable state.
"""

from contextlib import suppress

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.engines.steady.problem import SteadyProblem
from cohorts.numerics.matrices import Singular, shifted, solve

_SPEEDS = (0.01, 0.3, 3e-4)  # of the invaders' drift against the others', in one attempt each
_STEPS, _SHORTENINGS = 250, 40
_NEAR = 0.3  # the residual from which Newton's method is tried first
_LONGEST = 0.7  # move, in units of the scale, so that nothing jumps past 0
_NEARLY_NONE = 1e-6  # of a variable's typical size


def relaxed[Problem: SteadyProblem](problem: Problem, held: int = 0) -> Problem:
    """The first unknowns may be `held`. Invaders that are there at first may die out."""
    problem, failure = problem.rescaled(_NEARLY_NONE), ""
    if abs(problem.residual[held:]).max(initial=0) < _NEAR:
        with suppress(SimulationError):
            return problem.corrected(held)
    for speed in _SPEEDS:
        try:
            with suppress(Singular):
                return _drifted(problem, held, speed)
        except SimulationError as error:
            failure = f" {error}"
    raise SimulationError(
        f"No equilibrium was found.{failure} Pass as `initial` an equilibrium at nearby "
        "parameters, or the end of a run. There may also be none."
    )


def _drifted[Problem: SteadyProblem](first: Problem, held: int, speed: float) -> Problem:
    problem, step, inertia = first, 0.5, np.ones(len(first.x))
    inertia[first.invaders] /= speed
    for _ in range(_STEPS):
        moved, length, step = _implicit_step(problem, held, inertia, step)
        left = moved if held else _with_absences_updated(moved, problem.residual, first)
        step = min(2.5 * step, 1e12 if left is moved else 100)
        problem = left.rescaled(_NEARLY_NONE)
        size = abs(problem.residual[held:]).max(initial=0)
        if left is moved and length < 10 * problem.tolerance and size < problem.largest_residual:
            return problem
    raise SimulationError(f"The search ended with a residual of {size:.2g}.")


def _implicit_step[Problem: SteadyProblem](
    problem: Problem, held: int, inertia: Floats, step: float
) -> tuple[Problem, float, float]:
    """Backward Euler, linearised. Returns the point, its distance, and the time step taken."""
    moving, move = np.arange(held, len(problem.x)), np.zeros(len(problem.x))
    allowed = max(0.5 * abs(problem.residual).max(), 0.05)
    for _ in range(_SHORTENINGS):
        matrix = shifted(problem.jacobian, -1.0, inertia / step, moving)
        move[moving] = solve(matrix, problem.residual[moving])
        if (length := abs(move).max()) <= _LONGEST:
            trial = problem.replace(x=problem.feasible(problem.x + problem.scale * move))
            with suppress(SimulationError):
                if abs(trial.residual - inertia * move / step)[moving].max(initial=0) < allowed:
                    return trial, length, step
        step /= 3
    raise SimulationError("The rates jump or fail on the way.")


def _with_absences_updated[Problem: SteadyProblem](
    now: Problem, residual: Floats, first: Problem
) -> Problem:
    """An invader that falls to 0 is absent. If it was there at `first`, it returns when it can."""
    problem = now
    for k in np.setdiff1d(now.invaders, now.absent):
        if now.x[k] == 0 and residual[k] < 0:
            typical = problem.typical.copy()
            # The start may have been far too high, so first look at far lower densities.
            looked = typical[k] < first.typical[k]
            typical[k] = first.typical[k] * (1 if looked else _NEARLY_NONE)
            problem = (problem.switched(k) if looked else problem).replace(typical=typical)
    for k, growth in zip(now.absent, now.growth, strict=True):
        if growth > 0 and k not in first.absent:
            problem = problem.switched(k)
    return problem
