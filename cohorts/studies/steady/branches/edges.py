"""Following one special point over two parameters.

The equilibria then make a surface, on which a test is 0 along a curve. A step is first brought back
to the surface, and then moved across it by the secant method until the test is 0. So the test is
never differentiated by all the unknowns.
"""

from __future__ import annotations

import math

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.studies.steady.branches.arclength import (
    FOLD,
    INVASION,
    OSCILLATION,
    PERIOD_DOUBLING,
    Curve,
    Heading,
    any_directions,
)
from cohorts.studies.steady.branches.points import Point

_PROBE = 3e-3  # a step for the test's slope, which is long enough for its noise
_ROUNDS = 8


class Edge(Curve):
    def __init__(self, kind: str, stability: bool) -> None:
        super().__init__(stability)
        self._kind, self._slope = kind, 1.0  # that of the test, across the curve

    def begun(self, point: Point) -> Heading:
        if self._kind == INVASION:
            point.invader = point.balance.absent[abs(point.growth).argmin()]
        elif self._kind != FOLD:
            turning = point.exponents[point.exponents.imag > 0]
            point.exponent = turning[abs(turning.real).argmin()] if len(turning) else math.nan
        directions, slopes = any_directions(point), []
        rows = np.array([*map(point.in_units, directions)])
        here = self._test(point, point.corrected(point.y, rows), rows)
        # Along each parameter's own axis there is room to one side at least, even in a corner.
        inwards = np.where(point.values < (point.space.lowest + point.space.highest) / 2, 1, -1)
        for mix in (
            [1, 0],
            [0, 1],
            [-1, 0],
            [0, -1],
            *np.linalg.pinv(rows[:, :2]) * inwards[:, None],
        ):
            mix = np.divide(mix, np.linalg.norm(mix))
            if len(slopes) == 2 or (slopes and abs(mix @ slopes[0][:2]) > 0.999):
                continue
            try:
                near = point.corrected(point.y + _PROBE * mix @ directions, rows)
            except SimulationError:
                continue
            slopes.append(np.append(mix, (self._test(point, near, rows) - here) / _PROBE))
        if len(slopes) < 2:
            raise SimulationError(f"This {self._kind} cannot be followed: it has no neighbours.")
        gradient = np.linalg.solve(np.array(slopes)[:, :2], np.array(slopes)[:, 2])
        self._slope = float(np.linalg.norm(gradient))
        across = gradient / self._slope
        tangent = across[::-1] * [1, -1] @ directions
        start = Heading(point, tangent * math.copysign(1, tangent[1]), across @ directions)
        row = point.in_units(tangent)
        for k in np.flatnonzero(np.isin(point.values, point.limits)):
            row = np.eye(point.front)[k]
        return start._replace(point=self.settled(start, point.y, row))

    def _test(self, last: Point, point: Point, rows: Floats) -> float:
        if self._kind == INVASION:
            point.invader = last.invader
            return float(point.growth[point.balance.absent == last.invader][0])
        if self._kind == FOLD:  # some direction on the surface changes neither parameter
            return float(np.linalg.det(point.directions(rows)[:, :2] / point.scale[:2]))
        turning = point.exponents[point.exponents.imag > 0]
        if not len(turning):
            raise SimulationError("The oscillation ends there: its period has become endless.")
        point.exponent = turning[abs(turning - last.exponent).argmin()]
        return float(point.exponent.real)

    def settled(self, last: Heading, guess: Floats, row: Floats) -> Point:
        assert last.across is not None
        base, tangent, across = last
        frame = np.array([base.in_units(tangent), base.in_units(across)])
        across = across - tangent * (row @ frame[1]) / (row @ frame[0])
        rows, slope, before = np.array([row, base.in_units(across)]), self._slope, None
        for _ in range(_ROUNDS):
            point = base.corrected(guess, rows)
            value = self._test(base, point, frame)
            if before is not None:
                slope = (value - before[0]) / before[1]
            move = -value / slope
            if abs(move) < 10 * base.balance.precision:
                self._slope, point.kind = slope, self._kind
                if self._kind in (OSCILLATION, PERIOD_DOUBLING):
                    doubles = point.balance.period_doubles(point.exponent)
                    point.kind = PERIOD_DOUBLING if doubles else OSCILLATION
                return point
            if not abs(move) < 0.2:
                break
            guess, before = point.y + move * across, (value, move)
        raise SimulationError(f"The {self._kind} is lost there.")

    def onwards(self, last: Heading, point: Point) -> Heading:
        """On a circle the tangent would turn twice as far as the chord. Less keeps errors fading."""
        assert last.across is not None
        frame = np.array([last.point.in_units(x) for x in (last.tangent, last.across)])
        along, aside = frame @ last.point.in_units(
            point.y[: point.front] - last.point.y[: point.front]
        )
        turn = 1.5 * math.atan2(aside, along)
        rows = frame * point.scale[: point.front] / last.point.scale[: point.front]
        forwards, sideways = point.directions(rows)
        tangent = math.cos(turn) * forwards + math.sin(turn) * sideways
        tangent /= np.linalg.norm(point.in_units(tangent))
        across = math.cos(turn) * sideways - math.sin(turn) * forwards
        across -= tangent * (point.in_units(across) @ point.in_units(tangent))
        return Heading(point, tangent, across / np.linalg.norm(point.in_units(across)))

    def between(self, last: Heading, reached: Point, there: Heading) -> list[Point]:
        return []
