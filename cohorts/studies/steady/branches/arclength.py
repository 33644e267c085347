"""Following a curve of equilibria by pseudo-arclength steps, and locating its special points.

A step goes along the tangent, and Newton's method comes back to the curve at right angles. So a
fold is a point like any other. A step that would pass a limit ends on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cohorts.core.errors import CohortsError, SimulationError
from cohorts.core.state import Floats
from cohorts.engines.lifetime.not_computed import NotComputed
from cohorts.studies.steady.branches.points import Point

FOLD, INVASION, PERIOD_DOUBLING, OSCILLATION = "fold", "invasion", "period doubling", "oscillation"
# The ends that need no warning.
AT_LIMIT, CLOSED, ABSENT = "limit of the range", "closed loop", "dies out"

MOST_STEPS = 1000
_FIRST, _LONGEST, _CORNER, _SHORTEST = 0.03, 0.1, 2e-3, 1e-4  # steps
_TURN = 0.3  # radians in a step, but at a corner
_UNBOUNDED = 1e3  # a variable's growth, while the parameters move by 1 over this of their range


class Heading(NamedTuple):
    """A point and its way onwards, as changes of y whose fronts have length 1."""

    point: Point
    tangent: Floats
    across: Floats | None = None  # with two parameters: to other equilibria, off the curve

    def reversed(self) -> Heading:
        return self._replace(tangent=-self.tangent)


class Curve:
    """Over one parameter."""

    def __init__(self, stability: bool) -> None:
        self.stability = stability

    def begun(self, point: Point) -> Heading:
        """From a point that is nearly on the curve, towards higher values of the parameter."""
        row = point.in_units(any_directions(point)[0])
        return self.heading(point.corrected(point.y, row[None]), row * math.copysign(1, row[0]))

    def heading(self, point: Point, row: Floats) -> Heading:
        """The way that leads along `row`."""
        (tangent,) = point.directions(row[None])
        return Heading(point, tangent / np.linalg.norm(point.in_units(tangent)))

    def onwards(self, last: Heading, point: Point) -> Heading:
        return self.heading(point, point.in_units(last.tangent))

    def reconsidered(self, here: Heading) -> Heading:
        """After a step from here has failed."""
        return here

    def settled(self, last: Heading, guess: Floats, row: Floats) -> Point:
        return last.point.corrected(guess, row[None])

    def followed(self, start: Heading) -> Iterator[Point]:
        """The points after the start. The last gets its `ending` afterwards, be it the start."""
        here, length, first, anchor = start, _FIRST, start.point, start.point
        for steps in range(MOST_STEPS):
            point = here.point
            guess, row, limit = _ahead(here, length)
            if (
                limit is not None
                and abs(guess[limit] - point.y[limit]) <= 1e-12 * point.scale[limit]
            ):
                self._end_at(point, limit)
                return
            chord = point.in_units(guess - point.y)
            if closes := steps > 4 and _passes(start, here, chord):
                guess[: point.front], row = first.y[: point.front], point.in_units(start.tangent)
            try:
                with np.errstate(all="ignore"):
                    reached = self.settled(here, guess, row)
                    if limit is not None and not closes:
                        y = np.where(np.arange(len(guess)) == limit, guess, reached.y)
                        reached = Point(point.space, point.balance, y).standing_for(reached)
                    there, strain = self._next(here, reached, guess, length)
                    found = self.between(here, reached, there)
            except (CohortsError, np.linalg.LinAlgError) as error:
                length = min(length, float(np.linalg.norm(chord))) / 3
                with suppress(CohortsError, np.linalg.LinAlgError):
                    here = self.reconsidered(here)
                if length < _SHORTEST:
                    point.ending = str(error)
                    return
                continue
            yield from [*found, there.point]
            here, length = there, min(length * min(0.7 / max(strain, 0.1), 2), _LONGEST)
            length = max(length, _SHORTEST)
            if closes:
                here.point.ending = CLOSED
                return
            point, space = here.point, first.space
            if (
                abs(point.values - anchor.values) * _UNBOUNDED > space.highest - space.lowest
            ).any():
                anchor = point
            grown = point.balance.typical > _UNBOUNDED * anchor.balance.typical
            if (grown & (anchor.x[: len(grown)] != 0)).any():
                here.point.ending = "It grows without bound."
                return
        here.point.ending = f"It has taken {MOST_STEPS} steps."

    def _next(
        self, last: Heading, reached: Point, guess: Floats, length: float
    ) -> tuple[Heading, float]:
        """The heading there, and how much the curve has bent: up to 1 is accepted."""
        off = np.linalg.norm(last.point.in_units(reached.y - guess)) / length
        at_corner = length <= _CORNER
        if off > (5 if at_corner else _TURN):
            raise SimulationError("The equilibrium jumps there.")
        point = _inheriting(reached.adapted(), reached)
        if not np.array_equal(point.y, reached.y):
            rows = [point.in_units(x) for x in last[1:] if x is not None]
            if (pinned := np.isin(point.y[: point.front], point.limits)).any():
                rows[0] = pinned.astype(float)
            point = _inheriting(point.corrected(point.y, np.array(rows)), reached)
        there = self.onwards(last, point)
        before, after = (last.point.in_units(x.tangent) for x in (last, there))
        turn = math.acos(np.clip(before @ after / np.linalg.norm(after), -1, 1))
        if turn > _TURN and not at_corner:
            raise SimulationError("The curve has a corner there.")
        return there, min(turn / _TURN, 1.0) * (not at_corner)

    def _end_at(self, point: Point, limit: int) -> None:
        invader = limit - point.space.count
        if invader in point.balance.invaders and point.x[invader] == 0:
            point.kind, point.invader, point.ending = INVASION, invader, ABSENT
        else:
            point.ending = AT_LIMIT

    def between(self, last: Heading, reached: Point, there: Heading) -> list[Point]:
        """The special points of a step, in their order. `there` is `reached`, adapted."""
        a, b, found = last.point, there.point, list[tuple[float, Point]]()
        row = a.in_units(last.tangent)

        def locate(kind: str, test: Callable[[Point], float], ends: tuple[float, float]) -> Point:
            points: dict[float, Point] = {}

            def at(share: float) -> Point:
                if share not in points:
                    guess = a.y + share * (reached.y - a.y)
                    points[share] = self.settled(last, guess, row).sharper()
                return points[share]

            known = dict(zip((0.0, 1.0), ends, strict=True))
            xtol = a.balance.precision * (1e-2 if kind == INVASION else 1)
            share = brentq(lambda s: known[s] if s in known else test(at(s)), 0, 1, xtol=xtol)
            at(share).kind = kind
            found.append((share, at(share)))
            return at(share)

        for k in np.flatnonzero(a.growth * b.growth < 0):
            ends = a.growth[k], b.growth[k]
            point = locate(INVASION, lambda x, k=k: x.growth[k], ends)  # type: ignore[misc]
            point.invader = a.balance.absent[k]
        ends = row[0], a.in_units(there.tangent)[0]
        if ends[0] * ends[1] < 0 and max(map(abs, ends)) > 10 * a.balance.precision:
            locate(FOLD, lambda x: x.in_units(self.heading(x, row).tangent)[0], ends)
        with suppress(NotComputed):
            ends = (_oscillating(a).real, _oscillating(b).real) if self.stability else (0, 0)
            if ends[0] * ends[1] < 0 and _is_stable(a if ends[0] < 0 else b):
                point = locate(OSCILLATION, lambda x: _oscillating(x).real, ends)
                point.exponent = _oscillating(point)
                if point.balance.period_doubles(point.exponent):
                    point.kind = PERIOD_DOUBLING
                if abs(point.exponent.real) > 0.02 * abs(ends[0] - ends[1]) + a.balance.precision:
                    found.pop()  # it jumps past 0, as where two real ones become a pair
        return [point for _, point in sorted(found, key=lambda pair: pair[0])]


def any_directions(point: Point) -> Floats:
    """Changes of y that keep the equilibrium, with fronts of length 1 and at right angles."""
    rows = np.random.default_rng(0).normal(size=(point.space.count, point.front))
    directions = point.directions(rows)
    triangle = np.linalg.qr(np.transpose([*map(point.in_units, directions)]))[1]
    return np.asarray(np.linalg.solve(triangle.T, directions))


def _inheriting(new: Point, old: Point) -> Point:
    new.kind, new.exponent, new.invader = old.kind, old.exponent, old.invader
    return new


def _ahead(here: Heading, length: float) -> tuple[Floats, Floats, int | None]:
    """A guess, the row along which it is to stay, and which entry of y is at its limit, if any."""
    point, tangent = here.point, here.tangent[: here.point.front]
    row = point.in_units(tangent)
    ends = np.where(tangent > 0, point.limits[1], point.limits[0])
    with np.errstate(all="ignore"):
        room = np.where(abs(row) > 1e-9, (ends - point.y[: point.front]) / tangent, math.inf)
    limit = int(room.argmin())
    if room[limit] > 1.2 * length:
        return point.y + length * here.tangent, row, None
    guess = point.y + room[limit] * here.tangent
    guess[limit] = ends[limit]
    return guess, np.eye(point.front)[limit], limit


def _passes(start: Heading, here: Heading, chord: Floats) -> bool:
    """Whether a step comes by the start again."""
    to_start = here.point.in_units(
        start.point.y[: start.point.front] - here.point.y[: start.point.front]
    )
    share = to_start @ chord / (chord @ chord)
    aside = np.linalg.norm(to_start - share * chord) / np.linalg.norm(chord)
    return bool(0 < share <= 1.1 and aside < 0.2 and here.point.in_units(start.tangent) @ chord > 0)


def _oscillating(point: Point) -> complex:
    """The least stable of the exponents that turn."""
    turning = point.exponents[point.exponents.imag > 0]
    return complex(turning[turning.real.argmax()]) if len(turning) else -1.0


def _is_stable(point: Point) -> bool:
    """Without the absent, and but for the one exponent that is 0 at a fold or an invasion."""
    exponents = point.exponents
    if point.kind and len(exponents):
        exponents = exponents[abs(exponents) > min(abs(exponents).min(), 1e-5)]
    return bool((exponents.real < 0).all())
