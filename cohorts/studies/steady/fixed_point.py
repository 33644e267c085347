"""Solving step(census) = census, and the multipliers of the step there.

Newton's method finds a fixed point whether or not it is stable, but only from nearby. So first the
population is moved a share of the way towards next year's, over and over. That damps the cycles
that births in pulses and delays cause, without moving the fixed point.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse.linalg as iterative
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.run import YearlyMap
from cohorts.core.state import Floats

MULTIPLIERS = 4

_DAMPING = ((0.4, 200), (0.15, 600), (0.05, 1200))  # the share, and how many times
_NEWTON_EVERY = 50
_NEWTON_ROUNDS = 12
_NEAR = 0.1  # the misfit from which Newton is tried
_NUDGE = 1e-5
_MOST_DENSE = 100  # entries; for more, the Jacobian is used only in products


def solve(year: YearlyMap) -> tuple[Floats, float]:
    """The fixed point, and its misfit: the greatest relative change in a year."""
    census, best = year.start, np.inf
    for share, rounds in _DAMPING:
        for done in range(rounds):
            following = year.step(census)
            if year.is_empty(census):
                raise SimulationError(
                    "The population dies out from this start, so the only equilibrium found is an "
                    "empty one. Try another `initial`, or other parameters."
                )
            misfit = _misfit(year, census, following)
            best = min(best, misfit)
            if done % _NEWTON_EVERY == 0 and misfit < _NEAR and (solved := _newton(year, census)):
                return solved
            census = year.mixed(census, following, share)
    raise SimulationError(
        f"No equilibrium was found: the best census still changes by {best:.2g} in a year. Pass as "
        "`initial` an equilibrium at nearby parameters. There may also be none."
    )


def multipliers(year: YearlyMap, census: Floats) -> NDArray[np.complex128]:
    """The largest eigenvalues of the step's Jacobian, largest first."""
    jacobian = _jacobian(year, census)
    values: Any
    if isinstance(jacobian, np.ndarray):
        values = np.linalg.eigvals(jacobian)
    else:
        start = np.random.default_rng(0).random(len(census))
        try:
            options: Any = {"v0": start, "ncv": 40, "tol": 1e-7, "maxiter": 30}
            values = iterative.eigs(jacobian, MULTIPLIERS, **options)[0]
        except iterative.ArpackError:
            values = np.linalg.eigvals(jacobian @ np.eye(len(census)))
    order = np.lexsort((-values.imag, -np.abs(values).round(12)))
    return np.asarray(values[order][:MULTIPLIERS], dtype=complex)


def _newton(year: YearlyMap, census: Floats) -> tuple[Floats, float] | None:
    # A season's many steps, and the kinks in its rates, leave an error of some 1,000 times rtol.
    tolerance, before = max(1e4 * (year.rtol or 0), 1e-11), np.inf
    jacobian: Any = None
    try:
        for _ in range(_NEWTON_ROUNDS):
            following = year.step(census)
            misfit = _misfit(year, census, following)
            if year.is_empty(following) or not misfit < max(2 * before, 100 * tolerance):
                return None
            if len(following) != len(census):  # the oldest came or went, and matter little
                census = np.append(census[: len(following)], following[len(census) :])
                continue
            if misfit < tolerance:
                return census, misfit
            scale = year.scale(census)
            # A dense Jacobian is costly, and is kept for as long as it does well.
            kept = isinstance(jacobian, np.ndarray) and len(jacobian) == len(census)
            if not (kept and misfit < before / 10):
                jacobian = _jacobian(year, census, following)
            change = (following - census) / scale
            if isinstance(jacobian, np.ndarray):
                move = np.linalg.solve(np.eye(len(census)) - jacobian, change)
            else:
                identity = iterative.LinearOperator(jacobian.shape, lambda x: x, dtype=float)
                move = iterative.gmres(
                    identity - jacobian, change, rtol=1e-4, restart=100, maxiter=2
                )[0]
            census = year.repaired(census + scale * move / max(1, 2 * abs(move).max()))
            before = misfit
    except (SimulationError, ParameterError, np.linalg.LinAlgError):  # it left the possible
        pass
    return None


def _misfit(year: YearlyMap, census: Floats, following: Floats) -> float:
    shared = min(len(census), len(following))
    change = np.abs(following[:shared] - census[:shared]) / year.scale(census)[:shared]
    return float(np.nan_to_num(change, nan=np.inf, posinf=np.inf).max(initial=0))


def _jacobian(year: YearlyMap, census: Floats, following: Floats | None = None) -> Any:
    """In units of the scale. By central differences, or by cheaper ones from `following`."""
    scale, size = year.scale(census), len(census)

    def stepped(nudge: Floats) -> Floats:
        after = year.step(census + scale * nudge)[:size]
        return np.append(after, np.full(size - len(after), np.nan))

    def times(direction: Floats) -> Floats:
        direction = direction.ravel()
        length = _NUDGE / (np.abs(direction).max() or 1)
        if following is None:
            slope = (stepped(length * direction) - stepped(-length * direction)) / (2 * length)
        else:
            slope = (stepped(length * direction) - following) / length
        return np.asarray(np.nan_to_num(slope / scale))  # a cohort on the brink has no say

    if size <= _MOST_DENSE:
        return np.transpose([times(unit) for unit in np.eye(size)])
    return iterative.LinearOperator((size, size), times, dtype=float)
