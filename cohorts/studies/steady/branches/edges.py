"""Following one special point over two parameters.

The equilibria then make a surface, on which a test is 0 along a curve. A step is first brought back
to the surface, and then moved across it by the secant method until the test is 0. So the test is
never differentiated by all the unknowns.
"""

from __future__ import annotations

import math
from contextlib import suppress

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
        self._sure: Point | None = None  # the last whose tangent is not just a guess from a chord

    def begun(self, point: Point) -> Heading:
        point = point if self._kind == INVASION else point.sharper()
        if self._kind == INVASION:
            point.invader = point.balance.absent[abs(point.growth).argmin()]
        elif self._kind != FOLD:
            turning = point.exponents[point.exponents.imag > 0]
            point.exponent = turning[abs(turning.real).argmin()] if len(turning) else math.nan
        start = self._probed(point)
        row = point.in_units(start.tangent)
        for k in np.flatnonzero(np.isin(point.values, point.limits)):
            row = np.eye(point.front)[k]
        self._sure = self.settled(start, point.y, row)
        start = start._replace(point=self._sure)
        return start if start.tangent[1] > 0 else start.reversed()

    def reconsidered(self, here: Heading) -> Heading:
        if here.point is self._sure:
            return here
        self._sure, probed = here.point, self._probed(here.point)
        same_way = here.point.in_units(probed.tangent) @ here.point.in_units(here.tangent) > 0
        return probed if same_way else probed.reversed()

    def _probed(self, point: Point) -> Heading:
        """From the slopes of the test along the surface."""
        directions, tried, slopes = any_directions(point), list[Floats](), []
        rows = np.array([*map(point.in_units, directions)])
        here = self._test(point, point, rows)
        for turn in np.array([0, 2, 4, 6, 1, 3, 5, 7]) * math.pi / 4:  # some may pass a limit
            mix = np.array([math.cos(turn), math.sin(turn)])
            if len(tried) < 2 and all(abs(mix @ other) < 0.9 for other in tried):
                with suppress(SimulationError):
                    near = point.corrected(point.y + _PROBE * mix @ directions, rows)
                    slopes.append((self._test(point, near, rows) - here) / _PROBE)
                    tried.append(mix)
        if len(tried) < 2:
            raise SimulationError(f"The {self._kind} has no neighbours there.")
        gradient = np.linalg.solve(tried, slopes)
        self._slope = float(np.linalg.norm(gradient))
        across = gradient / self._slope
        return Heading(point, across[::-1] * [1, -1] @ directions, across @ directions)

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
        base, tangent, across = last
        assert across is not None
        frame = np.array([base.in_units(tangent), base.in_units(across)])
        across = across - tangent * (row @ frame[1]) / (row @ frame[0])
        rows, slope, before = np.array([row, base.in_units(across)]), self._slope, None
        near = base.balance.precision * (1e-2 if self._kind == INVASION else 20)
        for _ in range(_ROUNDS):
            point = base.corrected(guess, rows)
            value = self._test(base, point, frame)
            if before is not None:
                slope = (value - before[0]) / before[1]
            move = -value / slope
            if abs(move) < near * (5 if before else 1):
                self._slope, point.kind = slope, self._kind
                if self._kind in (OSCILLATION, PERIOD_DOUBLING):
                    doubles = point.balance.period_doubles(point.exponent)
                    point.kind = PERIOD_DOUBLING if doubles else OSCILLATION
                return base.corrected(point.y + move * across, rows).standing_for(point)
            if not abs(move) < 0.2:
                break
            guess, before = point.y + move * across, (value, move)
        raise SimulationError(f"The {self._kind} is lost there.")

    def onwards(self, last: Heading, point: Point) -> Heading:
        """On a circle the tangent turns twice as far as the chord. With less, errors fade."""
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
