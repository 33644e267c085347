"""An equilibrium as the zero of a function, in a form that also holds where some are absent.

The unknowns x begin with a head: the environment, and then a density for each species. The rest,
such as a size structure, follows from those. An invader is whatever stays at 0 once it is there: a
species, or a variable such as a predator. Its equation is either that its growth per head is 0, or
that it is absent. The two meet at an invasion, and neither is singular there.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse.linalg as iterative
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.state import Floats
from cohorts.families.declarations import Quantity

Slopes = Any  # a matrix, or a LinearOperator if it is too large to form

SMALL = 0.03  # of its typical size: from there on down, a variable's changes count as absolute


class Balance:
    """It is never changed: the functions that adapt it give a new one."""

    tolerance: float  # of x, in units of `scale`
    precision: float  # of what is worked out from slopes
    nudge: float
    rare = 1e-10  # of its typical density: an absent invader's, at which its growth is measured
    central = False  # whether slopes are differences to both sides
    most_dense: int  # unknowns; for more, the slopes are used only in products
    scale: Floats  # for each unknown, a change that would be large

    def __init__(
        self, environment: Sequence[Quantity], renewing: Sequence[int], head: Floats
    ) -> None:
        self.head, self.lake = len(head), len(environment)
        self.invaders = np.array([*renewing, *range(self.lake, self.head)], int)
        self.absent = self.invaders[head[self.invaders] == 0]
        self.typical = abs(head)  # the greatest so far
        self.lowest, self.highest = np.full((2, self.head), [[-np.inf], [np.inf]])
        for k, declared in enumerate(environment):
            self.lowest[k], self.highest[k] = declared.range.lowest, declared.range.highest
            self.typical[k] = self.typical[k] or declared.negligible / SMALL
        self.lowest[self.invaders[head[self.invaders] >= 0]] = 0
        self.invaders = self.invaders[head[self.invaders] >= 0]

    def changes(self, model: Any, x: Floats) -> Floats:
        """For each column of x, pure numbers that are above 0 where an unknown is too low."""
        raise NotImplementedError

    def rescaled(self, model: Any, x: Floats, small: float = SMALL) -> Self:
        """With a `scale` for the neighbourhood of x."""
        typical = np.maximum(self.typical, abs(x[: self.head]))
        return self.replace(typical=typical, scale=abs(x[: self.head]) + small * typical)

    def resized(self, model: Any, x: Floats) -> tuple[Self, Floats]:
        """With as many unknowns as this equilibrium needs. It is itself if it has them."""
        return self, x

    def sharper(self) -> Self:
        """With slopes of its full `precision`, if they cost more."""
        return self

    def exponents(self, model: Any, x: Floats, slopes: Callable[[], Slopes]) -> Any:
        """Logarithms of the leading yearly multipliers, without those of the absent."""
        raise NotImplementedError

    def period_doubles(self, exponent: complex) -> bool:
        return False

    def census(self, model: Any, x: Floats) -> dict[str, xr.Variable] | xr.Dataset:
        """What a curve holds for this point."""
        raise NotImplementedError

    def check(self, model: Any, x: Floats) -> None:
        """Compare shortcuts with the plain calculation, unless they see to that themselves."""

    def replace(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def switched(self, invader: int) -> Self:
        """With an absent invader present, or the reverse."""
        return self.replace(absent=np.setxor1d(self.absent, [invader]).astype(int))

    def levels(self, x: Floats) -> Floats:
        """Columns of x with every invader just above 0, so that it has a growth per head."""
        x = x.copy()
        x[self.absent] = 0
        x[self.invaders] += self.rare * self.typical[self.invaders, None]
        return x

    def growth(self, model: Any, x: Floats) -> Floats:
        """For each of the absent, a number that is above 0 if it can invade."""
        if not len(self.absent):
            return np.zeros(0)
        return np.asarray(self.changes(model, self.levels(x[:, None]))[self.absent, 0])

    def misfits(self, model: Any, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            misfits = self.changes(model, self.levels(x))
        misfits[self.absent] = -x[self.absent] / self.scale[self.absent, None]
        return misfits

    def misfit(self, model: Any, x: Floats) -> Floats:
        return self.misfits(model, x[:, None])[:, 0]

    def slopes(self, model: Any, x: Floats) -> Slopes:
        """Of the misfit, in units of the scale."""
        size, head, scale = len(x), self.head, self.scale[:, None]
        room = np.full((2, size, 1), np.inf)
        room[:, :head, 0] = x[:head] - self.lowest, self.highest - x[:head]
        below, above = room / scale
        here = None if self.central else self.misfit(model, x)[:, None]

        def along(directions: Floats, nudge: float = self.nudge) -> Floats:
            lengths = nudge / np.maximum(abs(directions).max(axis=0), 1e-300)
            moves = lengths * directions
            forward, back = (((-below <= m) & (m <= above)).all(axis=0) for m in (moves, -moves))
            # To one side only at a limit, and beyond it only if there is one on both sides.
            high = np.where(back & ~forward, 0.0, 1.0)
            if here is not None:
                high = 2 * high - 1
                nudged = self.misfits(model, x[:, None] + scale * moves * high)
                return np.asarray((nudged - here) / (lengths * high))
            both = x[:, None] + scale * np.hstack([moves * high, -moves * back])
            ahead, behind = np.hsplit(self.misfits(model, both), 2)
            return np.asarray((ahead - behind) / (lengths * (high + back)))

        if size <= self.most_dense:
            matrix = along(np.eye(size))
            for nudge in self.nudge * np.array([1, 1e-2]) if self.central else ():
                if (steep := abs(matrix).max(axis=0) * nudge > 1e-2).any():  # and so not straight
                    matrix[:, steep] = along(np.eye(size)[:, steep], nudge / 100)
            return matrix
        return iterative.LinearOperator(
            (size, size), lambda v: along(v.reshape(-1, 1)), dtype=float
        )

    def within_limits(self, x: Floats) -> Floats:
        """What is 0 but for rounding is made so, since a rate may ask whether it is."""
        x = np.where(abs(x) < 1e-13 * self.scale, 0.0, x)
        x[: self.head] = np.clip(x[: self.head], self.lowest, self.highest)
        return x


def solved(matrix: Slopes, right: Floats, rtol: float = 1e-4) -> Floats:
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.linalg.solve(matrix, right))
    return np.asarray(iterative.gmres(matrix, right, rtol=rtol, restart=100, maxiter=2)[0])


def shifted(slopes: Slopes, rows: Floats, diagonal: Floats, kept: NDArray[np.intp]) -> Slopes:
    """diag(`diagonal`) + diag(`rows`) × slopes, for those unknowns that are `kept`."""
    if isinstance(slopes, np.ndarray):
        return (np.diag(diagonal) + rows[:, None] * slopes)[np.ix_(kept, kept)]

    def times(part: Floats) -> Floats:
        whole = np.zeros(len(rows))
        whole[kept] = part.ravel()
        return np.asarray((diagonal * whole + rows * (slopes @ whole))[kept])

    return iterative.LinearOperator((len(kept), len(kept)), times, dtype=float)
