"""The test for each kind of bifurcation: to locate it on a branch, or to follow it.

fold              the tangent has no part along the parameter
transcritical     an absent invader's growth is 0
Hopf              a pair of exponents has no real part; with a yearly step, Neimark-Sacker
period doubling   a multiplier is -1
branch point      a multiplier is 1 at neither a fold nor an invasion, as in a pitchfork
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from cohorts.core.errors import NotComputed, SimulationError
from cohorts.core.state import Complex, Floats
from cohorts.numerics.arclength import Curve, Frame
from cohorts.numerics.level_curve import LevelCurve
from cohorts.studies.steady.branches import Equilibrium
from cohorts.studies.steady.doubling import doubled, halving_between

# As a result names them.
FOLD, TRANSCRITICAL, HOPF, PERIOD_DOUBLING = "fold", "invasion", "oscillation", "period doubling"
BRANCH_POINT = "branch point"
HALVES = "period halves"  # the ending of a cycle that meets the one of half its period
_JUMP = 0.02  # of an exponent's change over a step, that may be left of it at a Hopf bifurcation
_GROWTH_PRECISION = 1e-2  # of the problem's own, since an invader's growth needs no Jacobian


class EquilibriumCurve(Curve[Equilibrium]):
    """Over one parameter. Without `stability`, only folds and invasions are looked for."""

    def __init__(self, stability: bool) -> None:
        super().__init__()
        self._stability = stability

    def special_points(
        self, last: Frame[Equilibrium], reached: Equilibrium, there: Frame[Equilibrium]
    ) -> list[Equilibrium]:
        first, found = last.point, dict[float, Equilibrium]()
        if shorter := halving_between(last, reached):
            end = doubled(shorter)
            end.kind, end.ending, end.shorter = PERIOD_DOUBLING, HALVES, shorter
            return [end]
        before, after, row = first.problem, there.point.problem, first.scaled(last.tangent)

        def locate(kind: str, test: Callable[[Equilibrium], float], *ends: float) -> Equilibrium:
            xtol = before.precision * (_GROWTH_PRECISION if kind == TRANSCRITICAL else 1)
            share, point = self.locate(last, reached, lambda x: test(x.accurate), ends, xtol)
            found[share], point.accurate.kind = point.accurate, kind
            return point.accurate

        for invader in np.setxor1d(before.invading, after.invading).tolist():
            ends = _growth(invader, first), _growth(invader, there.point)
            if ends[0] * ends[1] < 0:
                locate(TRANSCRITICAL, partial(_growth, invader), *ends).invader = invader
        ends = row[0], first.scaled(there.tangent)[0]
        if ends[0] * ends[1] < 0 and max(map(abs, ends)) > 10 * before.precision * before.pace:
            locate(FOLD, lambda x: _above_noise(x, x.scaled(self.frame(x, row).tangent)[0]), *ends)
        # At a fold or an invasion a real exponent crosses too, and that is not a second point.
        explained = found or first.kind or there.point.is_without_an_invader
        tests = [_leading_pair, *([] if explained else [_leading_real])] if self._stability else []
        for leading in tests:
            with suppress(NotComputed):
                ends = leading(first).real, leading(there.point).real
                crosses = ends[0] * ends[1] < 0 and min(map(abs, ends)) > before.neutral
                crosses &= first.kind != PERIOD_DOUBLING or abs(ends[0]) > 1e3 * before.precision
                if crosses and _is_stable(first if ends[0] < 0 else there.point):
                    point = locate(HOPF, partial(_real_part, leading), *ends)
                    _note_crossing(point, leading(point))
                    noise = before.precision * before.pace
                    if abs(point.exponent.real) > _JUMP * abs(ends[0] - ends[1]) + noise:
                        found.popitem()  # it jumps past 0, as where two real ones become a pair
        return [found[share] for share in sorted(found)]


class BifurcationCurve(LevelCurve[Equilibrium]):
    """One kind of bifurcation over two parameters, in a problem of this `precision`."""

    def __init__(self, kind: str, precision: float) -> None:
        cheap = kind == TRANSCRITICAL
        super().__init__(kind, precision * (_GROWTH_PRECISION if cheap else 20), cheap)

    def start(self, point: Equilibrium) -> Frame[Equilibrium]:
        point = point if self.name == TRANSCRITICAL else point.accurate
        point.kind, problem = self.name, point.problem
        if self.name == TRANSCRITICAL:
            point.invader = problem.absent[abs(problem.growth).argmin()]
        elif self.name != FOLD:
            pairs = _pairs(point)
            point.exponent = pairs[abs(pairs.real).argmin()] if len(pairs) else math.nan
        return super().start(point)

    def test(self, last: Equilibrium, point: Equilibrium, rows: Floats) -> float:
        if self.name == TRANSCRITICAL:
            return _growth(point.invader, point)
        if self.name == FOLD:  # some direction on the surface changes neither parameter
            return float(np.linalg.det(point.tangents(rows)[:, :2] / point.scale[:2]))
        if not len(pairs := _pairs(point)):
            raise SimulationError("The oscillation ends there: its period has become endless.")
        _note_crossing(point, pairs[abs(pairs - last.exponent).argmin()])
        return point.exponent.real


def _growth(invader: int, point: Equilibrium) -> float:
    return float(point.problem.growth[point.problem.absent == invader][0])


def _pairs(point: Equilibrium) -> Complex:
    """The exponents that turn. A negative multiplier is among them."""
    return point.problem.exponents[point.problem.exponents.imag > 0]


def _leading_pair(point: Equilibrium) -> complex:
    return complex(max(_pairs(point), key=np.real, default=-1))


def _leading_real(point: Equilibrium) -> complex:
    exponents = point.problem.exponents
    return complex(exponents[exponents.imag == 0].real.max(initial=-1))


def _real_part(leading: Callable[[Equilibrium], complex], point: Equilibrium) -> float:
    return _above_noise(point, leading(point).real)


def _above_noise(point: Equilibrium, value: float) -> float:
    """0 ends a search that would only chase the noise."""
    return value if abs(value) > point.problem.noise else 0.0


def _note_crossing(point: Equilibrium, exponent: complex) -> None:
    point.exponent, point.kind = exponent, HOPF if exponent.imag else BRANCH_POINT
    if point.problem.period_doubles(exponent):
        point.kind = PERIOD_DOUBLING


def _is_stable(point: Equilibrium) -> bool:
    """Without the absent, and but for the one exponent that is 0 at a fold or an invasion."""
    exponents = point.problem.exponents
    if point.kind and len(exponents):
        exponents = exponents[abs(exponents) > abs(exponents).min(initial=1e-5)]
    return bool((exponents.real < 0).all())
