"""Following the curve on which a test function is 0, within the solutions over two parameters.

Those solutions make a surface. A step is first brought back to the surface, and then moved across
it by the secant method until the test is 0. So the test is never differentiated by all unknowns.
"""

import math
from contextlib import suppress

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.numerics.arclength import Curve, Frame, Point
from cohorts.numerics.matrices import solve

_STEP = 3e-3  # for the test's gradient; long enough for its noise
_ITERATIONS, _LONGEST_MOVE = 8, 0.2  # of the secant method
_ANGLES = np.array([0, 2, 4, 6, 1, 3, 5, 7]) * math.pi / 4  # to try, since some may pass a limit


class LevelCurve[AnyPoint: Point](Curve[AnyPoint]):
    """`name` is what the test finds, and `tolerance` how near to it a point must be.

    A test that is as `cheap` as F is first tried as one more equation of Newton's method.
    """

    def __init__(self, name: str, tolerance: float, cheap: bool = False) -> None:
        super().__init__()
        self.name, self._tolerance, self._cheap = name, tolerance, cheap
        self._slope = 1.0  # of the test, across the curve
        self._measured: AnyPoint | None = None  # the last whose tangent is not from a chord

    def test(self, last: AnyPoint, point: AnyPoint, rows: Floats) -> float:
        """At a `point` near the `last`, where these `rows` span the surface."""
        raise NotImplementedError

    def start(self, point: AnyPoint) -> Frame[AnyPoint]:
        start = self._by_gradient(point)
        row = point.scaled(start.tangent)
        for k in np.flatnonzero(np.isin(point.y[:2], point.limits)):
            row = np.eye(point.measured)[k]
        self._measured = self.corrected(start, point.y, row)
        start = start._replace(point=self._measured)
        return start if start.tangent[1] > 0 else start.reversed()

    def after_failure(self, here: Frame[AnyPoint]) -> Frame[AnyPoint]:
        if here.point is self._measured:
            return here
        self._measured, again = here.point, self._by_gradient(here.point)
        same_way = here.point.scaled(again.tangent) @ here.point.scaled(here.tangent) > 0
        return again if same_way else again.reversed()

    def _by_gradient(self, point: AnyPoint) -> Frame[AnyPoint]:
        tangents, tried, slopes = point.orthonormal_tangents(), list[Floats](), []
        rows = np.array([*map(point.scaled, tangents)])
        here = self.test(point, point, rows)
        for direction in np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]):
            if len(tried) < 2 and all(abs(direction @ other) < 0.9 for other in tried):
                with suppress(SimulationError):
                    near = point.corrected(point.y + _STEP * direction @ tangents, rows)
                    slopes.append((self.test(point, near, rows) - here) / _STEP)
                    tried.append(direction)
        if len(tried) < 2:
            raise SimulationError(f"The {self.name} has no neighbours there.")
        gradient = solve(np.array(tried), np.array(slopes))
        self._slope = float(np.linalg.norm(gradient))
        normal = gradient / self._slope
        return Frame(point, normal[::-1] * [1, -1] @ tangents, normal @ tangents)

    def corrected(self, last: Frame[AnyPoint], guess: Floats, row: Floats) -> AnyPoint:
        base, tangent, normal = last
        assert normal is not None
        surface = np.array([base.scaled(tangent), base.scaled(normal)])
        across = normal - tangent * (row @ surface[1]) / (row @ surface[0])
        rows, slope, before = np.array([row, base.scaled(across)]), self._slope, None
        if self._cheap:
            along = np.array([row, surface[1]])  # the normal stands in for the test's gradient
            with suppress(SimulationError):
                return base.corrected(guess, along, lambda x: self.test(base, x, surface) / slope)
        nearest = base  # of the points whose Jacobians are known
        for _ in range(_ITERATIONS):
            point = nearest.corrected(guess, rows, tolerance=self._tolerance)
            if nearest is not base:
                point.borrowing(nearest)
            value = self.test(base, point, surface)
            nearest = point if point.has_jacobians else base
            if before is not None:
                slope = (value - before[0]) / before[1]
            if not abs(value) < _LONGEST_MOVE * abs(slope):
                break
            move = -value / slope
            if abs(move) < self._tolerance * (5 if before else 1):
                self._slope = slope
                found = nearest.corrected(point.y + move * across, rows)
                return found.inheriting(point).borrowing(point)
            guess, before = point.y + move * across, (value, move)
        raise SimulationError(f"The {self.name} is lost there.")

    def next_frame(self, last: Frame[AnyPoint], point: AnyPoint) -> Frame[AnyPoint]:
        """On a circle the tangent turns twice as far as the chord. With less, errors fade."""
        base, measured = last.point, point.measured
        surface = np.array([base.scaled(x) for x in (last.tangent, last.normal) if x is not None])
        along, aside = surface @ base.towards(point)
        turn = 1.5 * math.atan2(aside, along)
        forwards, sideways = point.tangents(
            surface * point.scale[:measured] / base.scale[:measured]
        )
        tangent = math.cos(turn) * forwards + math.sin(turn) * sideways
        tangent /= np.linalg.norm(point.scaled(tangent))
        normal = math.cos(turn) * sideways - math.sin(turn) * forwards
        normal -= tangent * (point.scaled(normal) @ point.scaled(tangent))
        return Frame(point, tangent, normal / np.linalg.norm(point.scaled(normal)))
