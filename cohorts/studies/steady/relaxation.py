"""Finding the zero of a `Balance` from far away, by pseudo-transient continuation.

Each unknown is let drift the way that its misfit points: births rise while R0 is above 1, and so
on. That has the equilibria of the population, but none of its delays, and so seldom cycles. The
steps are implicit. As they grow they turn into Newton's, which also settle on an unstable state.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.studies.steady.balance import Balance, shifted, solved

AnyBalance = TypeVar("AnyBalance", bound=Balance)

_SPEEDS = (0.01, 0.3, 3e-4)  # of the invaders' drift against the others', in one attempt each
_ROUNDS, _NEWTON_ROUNDS = 250, 15
_NEAR = 0.3  # the misfit from which Newton's method is tried first
_LONGEST = 0.7  # move, in units of the scale, so that nothing jumps past 0
_NEARLY_NONE = 1e-6  # of a variable's typical size


def relaxed(balance: AnyBalance, model: Any, x: Floats, held: int = 0) -> tuple[AnyBalance, Floats]:
    """The first unknowns may be `held`. Invaders that are there at first may die out."""
    balance = balance.rescaled(model, x, _NEARLY_NONE)
    near = abs(balance.misfit(model, x)[held:]).max(initial=0) < _NEAR
    failure = ""
    for speed in (*[math.inf] * bool(near), *_SPEEDS):
        try:
            with suppress(np.linalg.LinAlgError):
                return _drifted(balance, model, x, held, speed)
        except SimulationError as error:
            failure = f" {error}"
    raise SimulationError(
        f"No equilibrium was found.{failure} Pass as `initial` an equilibrium at nearby "
        "parameters, or the end of a run. There may also be none."
    )


def _drifted(
    balance: AnyBalance, model: Any, x: Floats, held: int, speed: float
) -> tuple[AnyBalance, Floats]:
    moving, newton, step = np.arange(held, len(x)), speed == math.inf, 0.5
    first = balance
    inertia = np.full(len(x), 0.0 if newton else 1.0)
    inertia[balance.invaders] /= speed
    misfit, move = balance.misfit(model, x), np.zeros(len(x))
    for _ in range(_NEWTON_ROUNDS if newton else _ROUNDS):
        slopes = balance.slopes(model, x)
        for _ in range(40):
            matrix = shifted(slopes, -np.ones(len(x)), inertia / step, moving)
            move[moving] = solved(matrix, misfit[moving])
            length = abs(move).max()
            if length <= _LONGEST:
                trial = balance.within_limits(x + balance.scale * move)
                with suppress(SimulationError):
                    surprise = abs(balance.misfit(model, trial) - inertia * move / step)[moving]
                    if newton or surprise.max(initial=0) < max(0.5 * abs(misfit).max(), 0.05):
                        break
            if newton:
                raise SimulationError("Newton's method leads too far.")
            step /= 3
        else:
            raise SimulationError("The rates jump or fail on the way.")
        x, step = trial, min(2.5 * step, 1e12)

        before = balance
        balance = balance if held else _with_those_left(balance, model, x, misfit, first)
        step = step if balance is before else min(step, 100)
        settled = balance is before and length < 10 * balance.tolerance
        balance = balance.rescaled(model, x, _NEARLY_NONE)
        misfit = balance.misfit(model, x)
        if settled and abs(misfit[moving]).max(initial=0) < 1e3 * balance.tolerance:
            return balance, x
    raise SimulationError(f"The search ended with a misfit of {abs(misfit[moving]).max():.2g}.")


def _with_those_left(
    balance: AnyBalance, model: Any, x: Floats, misfit: Floats, first: Balance
) -> AnyBalance:
    """Those who fall to 0 are absent, until they could grow again if they were there at `first`."""
    now = balance
    for k in np.setdiff1d(now.invaders, now.absent):
        if x[k] == 0 and misfit[k] < 0:
            typical = balance.typical.copy()
            # The start may have been far too high, so first look at far lower densities.
            looked = typical[k] < first.typical[k]
            typical[k] = first.typical[k] * (1 if looked else _NEARLY_NONE)
            balance = (balance.switched(k) if looked else balance).replace(typical=typical)
    for k, growth in zip(now.absent, now.growth(model, x), strict=True):
        if growth > 0 and k not in first.absent:
            balance = balance.switched(k)
    return balance
