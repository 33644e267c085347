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
_DIES_OUT = (
    "The population dies out from this start, so the only equilibrium found is an empty one. Try "
    "another `initial`, or other parameters."
)

_DAMPING = ((0.4, 200), (0.15, 600), (0.05, 1200))  # the share, and how many times
_NEWTON_EVERY = 50
_NEWTON_ROUNDS = 12
_NEAR = 0.1  # the misfit from which Newton is tried
_NUDGE = 1e-5
_NUDGE_OVER_SEASONS = 1e-4  # for multipliers; with less, a year's error of 1e-9 shows in perch's
_ROUNDING = 1e-15 / _NUDGE  # in a slope; over n ages, its nth root would pass for a multiplier
# An entry's response to the others, over its own size, from which it is as good as 0.
_DWARFED = 100
_MOST_DENSE = 100  # entries; for more, the Jacobian is used only in products


class OnlyEmpty(SimulationError):
    def __init__(self, message: str = _DIES_OUT) -> None:  # pickle passes it
        super().__init__(message)


def solve(year: YearlyMap) -> tuple[Floats, float]:
    """The fixed point, and its misfit: the greatest relative change in a year."""
    census, best = year.start, np.inf
    for share, rounds in _DAMPING:
        for done in range(rounds):
            following = year.step(census)
            if year.is_empty(census):
                raise OnlyEmpty
            misfit = _misfit(census, following, year.scale(census))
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
    nudge = _NUDGE if year.rtol is None else _NUDGE_OVER_SEASONS
    jacobian = _jacobian(year, census, scale_of(year, census), nudge=nudge)
    # Cohorts are nudged one entry at a time. In products, the seasons' small errors would be passed
    # from age to age, and add spurious multipliers; so would a rate that switches at a state of 0.
    return largest_eigenvalues(jacobian if year.rtol is None else jacobian @ np.eye(len(census)))


def largest_eigenvalues(jacobian: Any) -> NDArray[np.complex128]:
    values: Any
    if isinstance(jacobian, np.ndarray):
        values = np.linalg.eigvals(np.where(abs(jacobian) < _ROUNDING, 0, jacobian))
    else:
        size = jacobian.shape[0]
        start = np.random.default_rng(0).random(size)
        try:
            options: Any = {"v0": start, "ncv": 40, "tol": 1e-7, "maxiter": 30}
            values = iterative.eigs(jacobian, MULTIPLIERS, **options)[0]
        except iterative.ArpackError:
            values = np.linalg.eigvals(jacobian @ np.eye(size))
    order = np.lexsort((-values.imag, -np.abs(values).round(12)))
    return np.asarray(values[order][:MULTIPLIERS], dtype=complex)


def _newton(year: YearlyMap, census: Floats) -> tuple[Floats, float] | None:
    # A season's many steps, and the kinks in its rates, leave an error of some 1,000 times rtol.
    tolerance, before = max(1e4 * (year.rtol or 0), 1e-11), np.inf
    jacobian: Any = None
    try:
        for _ in range(_NEWTON_ROUNDS):
            following = year.step(census)
            scale = scale_of(year, census)
            misfit = _misfit(census, following, scale)
            if year.is_empty(following) or not misfit < max(2 * before, 100 * tolerance):
                return None
            if len(following) != len(census):  # the oldest came or went, and matter little
                census = np.append(census[: len(following)], following[len(census) :])
                continue
            if misfit < tolerance and not census[following == 0].any():
                return census, misfit
            # A dense Jacobian is costly, and is kept for as long as it does well.
            kept = isinstance(jacobian, np.ndarray) and len(jacobian) == len(census)
            if not (kept and misfit < before / 10):
                jacobian = _jacobian(year, census, scale, following)
            change = (following - census) / scale
            if isinstance(jacobian, np.ndarray):
                move = np.linalg.solve(np.eye(len(census)) - jacobian, change)
            else:
                identity = iterative.LinearOperator(jacobian.shape, lambda x: x, dtype=float)
                move = iterative.gmres(
                    identity - jacobian, change, rtol=1e-4, restart=100, maxiter=2
                )[0]
            census = year.repaired(census + scale * move / max(1, 2 * abs(move).max()))
            census[following == 0] = 0  # exactly, since a rate may ask whether it is
            if year.is_empty(census):
                return None
            before = misfit
    except (SimulationError, ParameterError, np.linalg.LinAlgError):  # it left the possible
        pass
    return None


def _misfit(census: Floats, following: Floats, scale: Floats) -> float:
    shared = min(len(census), len(following))
    change = np.abs(following[:shared] - census[:shared]) / scale[:shared]
    return float(np.nan_to_num(change, nan=np.inf, posinf=np.inf).max(initial=0))


def scale_of(year: YearlyMap, census: Floats) -> Floats:
    """An entry in which gains and losses cancel has no size of its own to measure changes by.

    It is measured by how far it moves when the others change by theirs.
    """
    scale = year.scale(census)
    nudge = _NUDGE * scale * np.random.default_rng(0).uniform(0.5, 1, len(census)) * (census != 0)
    if not np.isfinite(scale).all():
        return scale
    low, middle, high = (_stepped(year, census + k * nudge) for k in (-1, 0, 1))
    response = np.minimum(abs(high - middle), abs(middle - low)) / _NUDGE  # a jump is on one side
    return np.where(response > _DWARFED * scale, response, scale)


def _stepped(year: YearlyMap, census: Floats) -> Floats:
    after = year.step(census)[: len(census)]
    return np.append(after, np.full(len(census) - len(after), np.nan))


def _jacobian(
    year: YearlyMap,
    census: Floats,
    scale: Floats,
    following: Floats | None = None,
    nudge: float = _NUDGE,
) -> Any:
    """In units of the scale. By central differences, or by cheaper ones from `following`."""
    size = len(census)

    def stepped(move: Floats) -> Floats:
        return _stepped(year, census + scale * move)

    def times(direction: Floats) -> Floats:
        direction = direction.ravel()
        length = nudge / (np.abs(direction).max() or 1)
        if following is None:
            slope = (stepped(length * direction) - stepped(-length * direction)) / (2 * length)
        else:
            slope = (stepped(length * direction) - following) / length
        return np.asarray(np.nan_to_num(slope / scale))  # a cohort on the brink has no say

    if size <= _MOST_DENSE:
        return np.transpose([times(unit) for unit in np.eye(size)])
    return iterative.LinearOperator((size, size), times, dtype=float)
