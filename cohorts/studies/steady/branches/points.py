"""An equilibrium together with its parameters, and Newton's method from one to the next.

A point is the vector y: the varied parameters, and then the unknowns of a `Balance`. Lengths and
angles are measured in units of its scale, and only over its front: the parameters and the head.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse.linalg as iterative

from cohorts.core.errors import SimulationError
from cohorts.core.model import Model
from cohorts.core.state import Floats
from cohorts.studies.steady.balance import Balance, Slopes, solved

_NUDGE = 1e-5  # of a parameter
_ROUNDS = 14
_WIDER = 2  # than a balance's scale


class Space:
    """The varied parameters and their limits."""

    def __init__(self, model: Model, limits: Mapping[str, tuple[float, float]]) -> None:
        self.names, self.count = list(limits), len(limits)
        self.lowest, self.highest = np.array(list(limits.values())).T
        self.model_at = lru_cache(8)(
            lambda *values: model.replace(**dict(zip(limits, values, strict=True)))
        )


class Point:
    """What is worked out about it is kept."""

    def __init__(self, space: Space, balance: Balance, y: Floats) -> None:
        self.space, self.balance, self.y = space, balance, y
        self.values, self.x = y[: space.count], y[space.count :]
        self.front = space.count + balance.head
        self.model = space.model_at(*self.values.tolist())
        self.kind = self.ending = ""
        self.exponent = 0j  # the one that crosses, at an oscillation or a period doubling
        self.invader = -1  # at an invasion

    @cached_property
    def scale(self) -> Floats:
        """A step of 0.1 is a 25th of a parameter's range, or a fifth of a variable."""
        return np.append(
            0.4 * (self.space.highest - self.space.lowest), _WIDER * self.balance.scale
        )

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Of the front."""
        space, balance = self.space, self.balance
        return np.append(space.lowest, balance.lowest), np.append(space.highest, balance.highest)

    def in_units(self, change: Floats) -> Floats:
        """The front of a change in y, in units of the scale."""
        return change[: self.front] / self.scale[: self.front]

    def adapted(self) -> Point:
        """With a balance that suits its neighbourhood. If that has other unknowns it is a guess."""
        balance, x = self.balance.resized(self.model, self.x)
        rescaled = balance.rescaled(self.model, x)
        still_suits = balance is self.balance and np.allclose(rescaled.scale, balance.scale, 0.5, 0)
        if still_suits and "slopes" in vars(self):
            return self
        return Point(self.space, rescaled, np.append(self.values, x))

    def sharper(self) -> Point:
        balance = self.balance.sharper()
        return self if balance is self.balance else Point(self.space, balance, self.y)

    def standing_for(self, other: Point) -> Point:
        """With the costly results of a point that is all but the same."""
        costly = vars(other).keys() & {"slopes", "exponents", "kind", "exponent", "invader"}
        vars(self).update({name: vars(other)[name] for name in costly})
        return self

    @cached_property
    def growth(self) -> Floats:
        return self.balance.growth(self.model, self.x)

    @cached_property
    def slopes(self) -> Slopes:
        return self.balance.slopes(self.model, self.x)

    @cached_property
    def exponents(self) -> Any:
        return self.balance.exponents(self.model, self.x, lambda: self.slopes)

    @cached_property
    def _by_parameters(self) -> Floats:
        return np.transpose([self._by_parameter(k) for k in range(self.space.count)])

    def _by_parameter(self, k: int) -> Floats:
        space = self.space
        nudge = _NUDGE * (abs(self.values) + 0.03 * (space.highest - space.lowest))
        nudge[np.arange(space.count) != k] = 0
        for _ in range(3):
            sides = np.clip([self.values + nudge, self.values - nudge], space.lowest, space.highest)
            high, low = (self.balance.misfit(space.model_at(*x), self.x) for x in sides.tolist())
            if not abs(high - low).max() > 1e3 * _NUDGE:
                break
            nudge /= 100  # the equilibrium is very sensitive to it
        return np.asarray((high - low) * self.scale[k] / (sides[0, k] - sides[1, k]))

    def _bordered(self, rows: Floats) -> Slopes:
        """One of `rows` for each parameter, over the slopes by which the misfit falls.

        In this order the matrix is near the identity, which an iterative solver needs.
        """
        count, size = self.space.count, len(self.y)
        rows = np.pad(rows, [(0, 0), (0, size - self.front)])
        if isinstance(self.slopes, np.ndarray):
            return np.vstack([rows, -np.hstack([self._by_parameters, _WIDER * self.slopes])])

        def times(v: Floats) -> Floats:
            rises = self._by_parameters @ v[:count] + _WIDER * (self.slopes @ v[count:])
            return np.append(rows @ v, -rises)

        return iterative.LinearOperator((size, size), times, dtype=float)

    def directions(self, rows: Floats) -> Floats:
        """Changes of y that keep the equilibrium. Each is 1 along its row and 0 along the other."""
        matrix, units = self._bordered(rows), np.eye(len(rows), len(self.y))
        return np.array([self.scale * solved(matrix, unit, 1e-5) for unit in units])

    def corrected(self, guess: Floats, rows: Floats) -> Point:
        """The equilibrium nearby that differs from `guess` in none of the `rows`.

        It takes this point's slopes, and improves them on the way by Broyden's method.
        """
        matrix, (lowest, highest) = self._bordered(rows), self.limits
        y, moves, count = guess.copy(), list[Floats](), self.space.count
        slack = 10 * self.balance.tolerance * self.scale[: self.front]
        for _ in range(_ROUNDS):
            if not (abs(y[: self.front] - y[: self.front].clip(lowest, highest)) <= slack).all():
                break
            values = y[:count].clip(self.space.lowest, self.space.highest)
            y = np.append(values, self.balance.within_limits(y[count:]))
            point = Point(self.space, self.balance, y)
            if moves and abs(moves[-1]).max() < self.balance.tolerance:
                return point
            misfit = self.balance.misfit(point.model, point.x)
            if not np.isfinite(misfit).all():
                raise SimulationError("The rates are not finite there.")
            move = solved(matrix, np.append(np.zeros(count), misfit), 1e-3)
            for before, after in itertools.pairwise(moves):
                move += after * (before @ move) / (before @ before)
            if moves:
                move /= 1 - moves[-1] @ move / (moves[-1] @ moves[-1])
            if not abs(move).max() < (3 * abs(moves[0]).max() if moves else 1):
                break
            moves.append(move)
            y = y + self.scale * move
        raise SimulationError("No equilibrium lies just beyond, so a rate may jump there.")
