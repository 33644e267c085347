"""Following the solutions of F(x; parameters) = 0 by pseudo-arclength continuation.

A point is the vector y: the parameters, and then the unknowns x. The predictor goes along the
tangent, and the corrector comes back to the curve at right angles, so a fold is a point like any
other. A step that would pass a limit ends on it. Lengths and angles are in units of the scale, and
count only the leading entries of y, which are the `measured` ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from cohorts.core.errors import CohortsError, SimulationError
from cohorts.core.state import Floats
from cohorts.numerics.matrices import Matrix, operator, solve
from cohorts.numerics.newton import newton

AT_LIMIT, CLOSED = "limit of the range", "closed loop"
MOST_STEPS = 1000
_SHORTEST = 1e-4  # step
_CORNER = 2e-3  # a step so short that it may turn by any angle
_TURN = 0.3  # radians in any other step
_EARLIER = 3  # points that a guess is extrapolated from, besides the last two
_STRETCH = 1.2  # of a step, to reach a limit
_SLACK, _LARGEST_RESIDUAL = 10, 1e3  # of the tolerance: beyond a limit, and at a solution


class Point:
    """A point on or near the curve. A subclass supplies F."""

    def __init__(
        self,
        y: Floats,
        scale: Floats,
        limits: tuple[Floats, Floats],
        n_parameters: int,
        tolerance: float,
    ) -> None:
        """There are `limits` for each of the measured entries."""
        self.y, self.scale, self.limits, self.tolerance = y, scale, limits, tolerance
        self.n_parameters, self.measured = n_parameters, len(limits[0])
        self.borrowed: Floats | None = None  # a Jacobian by the parameters that is near enough
        self.ending = ""  # why the curve ends here
        self.limit: int | None = None  # the entry that is at its limit, if that is why

    def moved(self, y: Floats) -> Self:
        """The point nearest to y that is within all limits, with the same equations and scale."""
        raise NotImplementedError

    def adapted(self) -> Self:
        """With a scale and unknowns that suit its neighbourhood. It may need correcting."""
        raise NotImplementedError

    def inheriting(self, other: Self) -> Self:
        """With whatever is costly and known at a point that is all but the same."""
        raise NotImplementedError

    def residual(self) -> Floats:
        raise NotImplementedError

    def jacobians(self) -> tuple[Floats, Matrix]:
        """By the parameters and by the unknowns, in units of the scale."""
        raise NotImplementedError

    def scaled(self, change: Floats) -> Floats:
        """The measured part of a change in y, in units of the scale."""
        return change[: self.measured] / self.scale[: self.measured]

    def towards(self, other: Point) -> Floats:
        return self.scaled(other.y[: self.measured] - self.y[: self.measured])

    def tangents(self, rows: Floats) -> Floats:
        """Changes of y that keep F at 0. Each is 1 along its row, and 0 along any other."""
        matrix, units = self._bordered(rows), np.eye(len(rows), len(self.y))
        return np.array([self.scale * solve(matrix, unit, rtol=1e-5) for unit in units])

    def orthonormal_tangents(self) -> Floats:
        rows = np.random.default_rng(0).normal(size=(self.n_parameters, self.measured))
        tangents = self.tangents(rows)
        triangle = np.linalg.qr(np.transpose([*map(self.scaled, tangents)]))[1]
        return solve(triangle.T, tangents)

    def corrected(
        self,
        guess: Floats,
        rows: Floats,
        test: Callable[[Self], float] | None = None,
        tolerance: float = 0.0,
    ) -> Self:
        """The solution that differs from `guess` along none of the `rows`, by this Jacobian.

        With a `test`, the last row is instead about its gradient, and the test is made 0. A wider
        `tolerance` is for a point that is only a step on the way.
        """
        point = self

        def feasible(y: Floats) -> Floats:
            nonlocal point
            beyond = y[: self.measured] - y[: self.measured].clip(*self.limits)
            if not abs(self.scaled(beyond)).max() <= _SLACK * self.tolerance:
                raise SimulationError("No equilibrium lies just beyond, within the limits.")
            return (point := self.moved(y)).y

        def residual(_: Floats) -> Floats:
            values = np.concatenate([np.zeros(self.n_parameters), -point.residual()])
            values[self.n_parameters - 1] = test(point) if test else 0.0
            return values

        tolerance = max(tolerance, self.tolerance)
        tolerances = tolerance, _LARGEST_RESIDUAL * tolerance
        newton(residual, self._bordered(rows), guess, self.scale, *tolerances, feasible)
        return point

    @property
    def has_jacobians(self) -> bool:
        return "_jacobians" in vars(self)

    def borrowing(self, near: Self) -> Self:
        """With the Jacobian by the parameters of a point nearby, if that has one."""
        self.borrowed = near._jacobians[0] if near.has_jacobians else None
        return self

    @cached_property
    def _jacobians(self) -> tuple[Floats, Matrix]:
        return self.jacobians()

    def _bordered(self, rows: Floats) -> Matrix:
        """One of `rows` for each parameter, above the Jacobian of -F.

        With this order and sign the matrix is near the identity, which GMRES needs.
        """
        count, (by_parameters, by_unknowns) = self.n_parameters, self._jacobians
        rows = np.hstack([rows, np.zeros((len(rows), len(self.y) - self.measured))])
        if isinstance(by_unknowns, np.ndarray):
            return np.vstack([rows, -np.hstack([by_parameters, by_unknowns])])
        return operator(
            len(self.y),
            lambda v: np.append(rows @ v, -(by_parameters @ v[:count] + by_unknowns @ v[count:])),
        )


class Frame[AnyPoint: Point](NamedTuple):
    """A point and its unit tangent."""

    point: AnyPoint
    tangent: Floats
    normal: Floats | None = None  # with two parameters: across the curve, within the surface F = 0

    def reversed(self) -> Frame[AnyPoint]:
        return self._replace(tangent=-self.tangent)


class Curve[AnyPoint: Point]:
    """The solutions over one parameter."""

    def __init__(self, first_step: float = 0.03, longest_step: float = 0.1) -> None:
        self._first_step, self._longest_step = first_step, longest_step

    def start(self, point: AnyPoint) -> Frame[AnyPoint]:
        """From a point that is nearly on the curve, towards higher values of the parameter."""
        row = point.scaled(point.orthonormal_tangents()[0])
        return self.frame(point.corrected(point.y, row[None]), row * math.copysign(1, row[0]))

    def frame(self, point: AnyPoint, row: Floats) -> Frame[AnyPoint]:
        """With the tangent that leads along `row`."""
        (tangent,) = point.tangents(row[None])
        return Frame(point, tangent / np.linalg.norm(point.scaled(tangent)))

    def next_frame(self, last: Frame[AnyPoint], point: AnyPoint) -> Frame[AnyPoint]:
        return self.frame(point, point.scaled(last.tangent))

    def after_failure(self, here: Frame[AnyPoint]) -> Frame[AnyPoint]:
        """The frame from which to try a shorter step."""
        return here

    def corrected(self, last: Frame[AnyPoint], guess: Floats, row: Floats) -> AnyPoint:
        return last.point.corrected(guess, row[None])

    def special_points(
        self, last: Frame[AnyPoint], reached: AnyPoint, there: Frame[AnyPoint]
    ) -> list[AnyPoint]:
        """The bifurcations within a step, in their order. `there` is at `reached`, adapted."""
        return []

    def locate(
        self,
        last: Frame[AnyPoint],
        reached: AnyPoint,
        test: Callable[[AnyPoint], float],
        ends: Sequence[float],
        xtol: float,
    ) -> tuple[float, AnyPoint]:
        """The share of a step, and the point, at which a test with these `ends` is 0."""
        first, row, points = last.point, last.point.scaled(last.tangent), dict[float, AnyPoint]()

        def at(share: float) -> AnyPoint:
            if share not in points:
                points[share] = self.corrected(last, first.y + share * (reached.y - first.y), row)
            return points[share]

        known = dict(zip((0.0, 1.0), ends, strict=True))
        share = brentq(lambda s: known[s] if s in known else test(at(s)), 0, 1, xtol=xtol)
        return share, at(share)

    def followed(self, start: Frame[AnyPoint]) -> Iterator[AnyPoint]:
        """The points after the start. The last gets its `ending` afterwards, be it the start."""
        here, length, earlier = start, self._first_step, list[Floats]()
        for steps in range(MOST_STEPS):
            point, (guess, row, limit) = here.point, _predicted(here, length)
            chord = point.scaled(guess - point.y)
            if limit is not None and abs(chord[limit]) <= 1e-12:
                point.ending, point.limit = AT_LIMIT, limit
                return
            if closes := steps > 4 and _passes(start, here, chord):
                guess[: point.measured] = start.point.y[: point.measured]
                row, limit = point.scaled(start.tangent), None
            try:
                with np.errstate(all="ignore"):
                    reached = self.corrected(here, _extrapolated(earlier, point, guess, row), row)
                    there, bend = self._accepted(here, reached, guess, length, limit)
                    found = self.special_points(here, reached, there)
            except CohortsError as error:
                length, earlier = min(length, float(np.linalg.norm(chord))) / 3, []
                with suppress(CohortsError):
                    here = self.after_failure(here)
                if length < _SHORTEST:
                    point.ending = str(error)
                    return
                continue
            yield from [*found, there.point]
            if closes:
                there.point.ending = CLOSED
                return
            earlier = [*earlier[-_EARLIER:], point.y]
            here, growth = there, min(0.7 / max(bend, 0.1), 2)
            length = min(max(length * growth, _SHORTEST), self._longest_step)
        here.point.ending = f"It has taken {MOST_STEPS} steps."

    def _accepted(
        self,
        last: Frame[AnyPoint],
        reached: AnyPoint,
        guess: Floats,
        length: float,
        limit: int | None,
    ) -> tuple[Frame[AnyPoint], float]:
        """The frame there, and how much the curve has bent, from 0 to the most that is allowed."""
        at_corner = length <= _CORNER
        if (
            np.linalg.norm(last.point.scaled(reached.y - guess))
            > (5 if at_corner else _TURN) * length
        ):
            raise SimulationError("The equilibrium jumps there.")
        if limit is not None:
            y = np.where(np.arange(len(guess)) == limit, guess, reached.y)  # but for rounding
            reached = reached.moved(y).inheriting(reached)
        point = reached.adapted()
        if not np.array_equal(point.y, reached.y):
            rows = [point.scaled(x) for x in (last.tangent, last.normal) if x is not None]
            if limit is not None:
                rows[0] = np.eye(point.measured)[limit]
            point = point.corrected(point.y, np.array(rows))
        there = self.next_frame(last, point)
        before, after = (last.point.scaled(x.tangent) for x in (last, there))
        turn = math.acos(np.clip(before @ after / np.linalg.norm(after), -1, 1))
        if turn > _TURN and not at_corner:
            raise SimulationError("The curve has a corner there.")
        return there, min(turn / _TURN, 1.0) * (not at_corner)


def _predicted[AnyPoint: Point](
    here: Frame[AnyPoint], length: float
) -> tuple[Floats, Floats, int | None]:
    """A guess, the row along which it is to stay, and which entry of y is at its limit, if any."""
    point, tangent = here.point, here.tangent[: here.point.measured]
    row = point.scaled(tangent)
    ends = np.where(tangent > 0, point.limits[1], point.limits[0])
    with np.errstate(all="ignore"):
        room = np.where(abs(row) > 1e-9, (ends - point.y[: point.measured]) / tangent, math.inf)
    limit = int(room.argmin())
    if room[limit] > _STRETCH * length:
        return point.y + length * here.tangent, row, None
    guess = point.y + room[limit] * here.tangent
    guess[limit] = ends[limit]
    return guess, np.eye(point.measured)[limit], limit


def _extrapolated(earlier: list[Floats], point: Point, guess: Floats, row: Floats) -> Floats:
    """The guess moved across `row`, onto a polynomial through the last points, if that is near."""
    known = np.array([*(y for y in earlier if len(y) == len(guess)), point.y]) - point.y
    along = np.array([row @ point.scaled(y) for y in (*known, guess - point.y)])
    gaps = np.diff(along) * np.sign(along[-1])
    if len(known) < 3 or not gaps.min() > 0.1 * gaps.max():
        return guess
    weights = solve(np.vander(along[:-1] / along[-1]).T, np.ones(len(known)))
    bent = point.y + weights @ known
    way, length = (np.linalg.norm(point.scaled(y - guess)) for y in (bent, point.y))
    within = np.array_equal(bent[: point.measured].clip(*point.limits), bent[: point.measured])
    return bent if within and way < _TURN * length / 2 else guess


def _passes[AnyPoint: Point](start: Frame[AnyPoint], here: Frame[AnyPoint], chord: Floats) -> bool:
    """Whether a step comes by the start again."""
    to_start = here.point.towards(start.point)
    share = to_start @ chord / (chord @ chord)
    aside = np.linalg.norm(to_start - share * chord) / np.linalg.norm(chord)
    return bool(0 < share <= 1.1 and aside < 0.2 and here.point.scaled(start.tangent) @ chord > 0)
