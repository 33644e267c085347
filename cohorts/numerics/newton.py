"""Newton's method, with Broyden's updates in place of a new Jacobian at each iteration."""

import itertools
import math

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.numerics.matrices import Map, Matrix, solve

_ITERATIONS = 14
_GROWTH = 3  # of a move over the first one, from which the iteration has diverged
_DAMPED = 0.5  # the move that is made where the first would be over 1


class NoConvergence(SimulationError):
    """`best` is an iterate from which a new Jacobian may do better."""

    best: Floats


def newton(
    residual: Map,
    jacobian: Matrix,
    x: Floats,
    scale: Floats,
    tolerance: float,
    largest_residual: float,
    feasible: Map,
) -> Floats:
    """The root near x. `jacobian` is by x / `scale`, and need only be that of a point nearby.

    It is found once a move is under `tolerance`, in units of the scale, and the residual is small
    too. `feasible` brings each iterate within its limits.
    """
    moves: list[Floats] = []
    best, least = x, math.inf
    for _ in range(_ITERATIONS):
        values = residual(x := feasible(x))
        if not np.isfinite(size := abs(values).max(initial=0)):
            break
        if not size or (moves and abs(moves[-1]).max() < tolerance and size < largest_residual):
            return x
        if size < min(tolerance, largest_residual) and len(moves) > 1 and size > least / 2:
            return x  # the noise in the residual keeps the moves from shrinking any further
        best, least = (x, size) if size < least else (best, least)
        # The updated inverse follows from the earlier moves alone (Kelley 1995, section 7.3).
        move = solve(jacobian, -values, rtol=1e-3)
        with np.errstate(all="ignore"):
            for before, after in itertools.pairwise(moves):
                move += after * (before @ move) / (before @ before)
            if moves:
                move /= 1 - moves[-1] @ move / (moves[-1] @ moves[-1])
        length = abs(move).max()
        if not moves and 1 <= length < math.inf:
            best = feasible(x + scale * move * _DAMPED / length)
        if not length < (max(_GROWTH * abs(moves[0]).max(), tolerance) if moves else 1):
            break
        moves.append(move)
        x = x + scale * move
    failure = NoConvergence("No equilibrium lies just beyond, so a rate may jump there.")
    failure.best = best
    raise failure
