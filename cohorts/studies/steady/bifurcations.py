"""The test for each kind of bifurcation: to locate it on a branch, or to follow it.

fold              the tangent has no part along the parameter
transcritical     an absent invader's growth is 0
Hopf              a pair of exponents has no real part; with a yearly step, Neimark-Sacker
period doubling   a multiplier is -1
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

# As a result names them.
FOLD, TRANSCRITICAL, HOPF, PERIOD_DOUBLING = "fold", "invasion", "oscillation", "period doubling"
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
        before, after, row = first.problem, there.point.problem, first.scaled(last.tangent)

        def locate(kind: str, test: Callable[[Equilibrium], float], *ends: float) -> Equilibrium:
            xtol = before.precision * (_GROWTH_PRECISION if kind == TRANSCRITICAL else 1)
            share, point = self.locate(last, reached, lambda x: test(x.accurate), ends, xtol)
            found[share], point.accurate.kind = point.accurate, kind
            return point.accurate

        for k in np.flatnonzero(before.growth * after.growth < 0).tolist():
            growth = partial(_growth, invader := before.absent[k])
            locate(TRANSCRITICAL, growth, before.growth[k], after.growth[k]).invader = invader
        ends = row[0], first.scaled(there.tangent)[0]
        if ends[0] * ends[1] < 0 and max(map(abs, ends)) > 10 * before.precision:
            locate(FOLD, lambda x: x.scaled(self.frame(x, row).tangent)[0], *ends)
        with suppress(NotComputed):
            ends = (
                (_leading_pair(first).real, _leading_pair(there.point).real)
                if self._stability
                else (0, 0)
            )
            if ends[0] * ends[1] < 0 and _is_stable(first if ends[0] < 0 else there.point):
                point = locate(HOPF, lambda x: _leading_pair(x).real, *ends)
                _note_crossing(point, _leading_pair(point))
                if abs(point.exponent.real) > _JUMP * abs(ends[0] - ends[1]) + before.precision:
                    found.popitem()  # it jumps past 0, as where two real ones become a pair
        return [found[share] for share in sorted(found)]


class BifurcationCurve(LevelCurve[Equilibrium]):
    """One kind of bifurcation over two parameters, in a problem of this `precision`."""

    def __init__(self, kind: str, precision: float) -> None:
        super().__init__(kind, precision * (_GROWTH_PRECISION if kind == TRANSCRITICAL else 20))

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


def _note_crossing(point: Equilibrium, exponent: complex) -> None:
    point.exponent = exponent
    point.kind = PERIOD_DOUBLING if point.problem.period_doubles(exponent) else HOPF


def _is_stable(point: Equilibrium) -> bool:
    """Without the absent, and but for the one exponent that is 0 at a fold or an invasion."""
    exponents = point.problem.exponents
    if point.kind and len(exponents):
        exponents = exponents[abs(exponents) > abs(exponents).min(initial=1e-5)]
    return bool((exponents.real < 0).all())
