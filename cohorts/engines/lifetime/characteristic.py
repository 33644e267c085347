"""The stability of an equilibrium with continuous births, from its characteristic equation.

Let the lake and the births be disturbed in proportion to exp(λt). Everyone has then met that
disturbance at each age of their life, and their sum disturbs the lake and the births in turn. The λ
for which the two agree are the roots of a determinant, which disturbances.py gives.

The roots with a positive real part are counted by the argument principle, so none is missed. Their
values, and those of the slowest stable ones, come from the secant method.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from cohorts.core.errors import NotComputed, SimulationError
from cohorts.core.state import Complex, Floats
from cohorts.engines.lifetime.disturbances import Disturbances
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings, Trajectory
from cohorts.engines.lifetime.steady_population import last_age, remaining
from cohorts.numerics.eigenvalues import by_real_part

_STRETCHES = 128
_LEFT = 1e-10  # of any integral, at the age where a life is taken to end
_KNOTS = (30, 60, 120)  # for the disturbance of a sum over pairs, until the leading root stays
_AGREED = 2e-3  # of that root's modulus, plus the rate at which the old die
_MOST_SAMPLES = 20_000  # of the determinant, along the imaginary axis
_TRUSTED = 0.8, 0.95  # of the decay up to which a life's integrals converge, near and far
# Beyond so many times the fastest rate, a stretch averages a disturbance out, and few samples do.
_SMOOTH, _BEYOND = 5, 1.55 ** np.arange(1, 13)
_STARTS = 16  # of the secant method, besides one for each unstable root
_TURN = 0.6  # radians between two of them


class Characteristic:
    """The roots of the determinant. Only these `variables` of the environment take part."""

    def __init__(
        self,
        life: LifeHistory,
        around: Surroundings,
        births: Floats,
        variables: list[int],
        scale: Surroundings,
        far: bool = False,
    ) -> None:
        """`around` has every total, and `scale` a large change of each.

        To look `far` follows the old for longer, which shows roots that fade faster. Any further,
        and the stretches grow so long that they give spurious ones.
        """
        self._edges: dict[int, tuple[Trajectory, Floats]] = {}
        self.slowest_decay, self._lifespan = -math.inf, 0.0
        for kind in np.flatnonzero(births[life.species]).tolist():
            # A disturbance that fades gives the old more weight, as a negative discount does.
            path = longer = life.path(kind, around)
            discount = 0.0
            with suppress(SimulationError):
                for _ in range(1 + far):
                    lower = discount - 14 / last_age(life, longer, _LEFT)
                    longer, discount = life.path(kind, around, lower), lower
            edges, trusted = _edges(life, path, longer), _TRUSTED[far]
            self.slowest_decay = max(self.slowest_decay, trusted * (discount - 15 / edges[-1]))
            self._lifespan = max(self._lifespan, last_age(life, path, _LEFT))
            self._edges[kind] = path, edges
        self._on_knots = partial(Disturbances, life, around, births, variables, scale, self._edges)
        self._variables, self._has_pairs = len(variables), bool(len(around.knots))

    def roots(self) -> Complex:
        """The rightmost roots first, and of each conjugate pair only the upper.

        Further left than `slowest_decay` the old outweigh the young, and no root can be told.
        """
        self._determinant = self._on_knots(_KNOTS[0])
        if not self._edges:  # nobody lives in the lake
            return by_real_part(self._determinant.renewal)
        found = self._searched()
        if not (self._has_pairs and len(found)):
            return found
        for count in _KNOTS[1:]:
            self._determinant = self._on_knots(count)
            coarse, found = found, _secant(self._determinant, found, self.slowest_decay)
            allowed = _AGREED * (abs(coarse[0]) - self.slowest_decay)
            change = abs(found[0] - coarse[0]) if len(found) else math.inf
            if change < allowed:
                return found
            # So coarse a search may have missed a root.
            if count < _KNOTS[-1] and change > 10 * allowed and not len(found := self._searched()):
                return found
        raise NotComputed("the sums over pairs change too abruptly with age")

    def _searched(self) -> Complex:
        determinant, leftmost = self._determinant, self.slowest_decay
        samples, values = self._along_a_line(0.0)
        turns = np.angle(values[1:] / values[:-1]).sum() / math.pi
        unstable = self._variables / 2 - turns
        if not abs(unstable - round(unstable)) < 0.2 or round(unstable) < 0:
            raise NotComputed("the characteristic equation does not settle at high frequencies")
        real = leftmost * np.array([0.7, 0.3, -0.1, -1, -10, -100])
        starts: Complex = np.append(_dips(samples, values, _STARTS + round(unstable)), real)
        found = _secant(determinant, starts, leftmost)
        if found.real.max(initial=-math.inf) < 0.3 * leftmost:  # too far to show there
            nearer = _dips(*self._along_a_line(0.75 * leftmost))
            found = _secant(determinant, np.concatenate([found, nearer, real]), leftmost)
        if (found.real > 0).sum() + ((found.real > 0) & (found.imag > 0)).sum() < round(unstable):
            grid = np.geomspace(0.1, 1e3, 9) * -leftmost
            starts = np.append(found, grid[:, None] + 1j * np.append(0, grid))
            found = _secant(determinant, starts, leftmost)
        rightmost = found.real.max(initial=leftmost)
        if (rightmost > 0) != (round(unstable) > 0) and abs(rightmost) * self._lifespan > 1e-3:
            raise NotComputed("the roots of the characteristic equation were not all found")
        return found

    def _along_a_line(self, real: float) -> tuple[Complex, Complex]:
        """Values of λ with this real part, close enough for the determinant to turn little."""
        fastest = self._determinant.fastest_rate
        low, high = 1 / self._lifespan, _SMOOTH * max(fastest, 1 / self._lifespan)
        close = np.geomspace(low, high, round(10 * math.log(high / low)))
        samples = 1j * np.concatenate([[0], close, high * _BEYOND])
        samples, values = real + samples, self._determinant(real + samples)
        while len(samples) < _MOST_SAMPLES:
            change = abs(np.log(values[1:] / values[:-1]))
            if not np.isfinite(change).all():
                break
            coarse = np.flatnonzero((change > _TURN) & (abs(np.diff(samples)) > 1e-7 * low))
            if not len(coarse):
                return samples, values
            middles = (samples[coarse] + samples[coarse + 1]) / 2
            samples = np.insert(samples, coarse + 1, middles)
            values = np.insert(values, coarse + 1, self._determinant(middles))
        raise NotComputed("the characteristic equation cannot be resolved")


def _dips(samples: Complex, values: Complex, most: int = _STARTS) -> Complex:
    """Each root near a line shows as a dip in the distance that the secant points to."""
    moves = np.diff(samples) * values[1:] / np.diff(values)
    reach = np.pad(abs(moves), 1, constant_values=math.inf)
    dips = np.flatnonzero((reach[1:-1] < reach[:-2]) & (reach[1:-1] <= reach[2:]))
    return np.asarray((samples[1:] - moves)[dips[np.argsort(abs(moves[dips]))][:most]])


def _secant(function: Callable[[Complex], Complex], starts: Complex, leftmost: float) -> Complex:
    """The distinct roots that these lead to, to the right of `leftmost`."""
    now = np.maximum(starts.real, 0.9 * leftmost) + 1j * starts.imag
    before, found = now + 1e-3 * (abs(now) + abs(now).min()), np.zeros(0, complex)
    size, last = abs(now).min(), function(before)
    for _ in range(30):
        values = function(now)
        move = (now - before) * values / (values - last)
        before, now = now, now - move
        done = abs(move) < 1e-8 * (abs(now) + size)
        inside = (now.real > leftmost) & np.isfinite(now)
        found, going = np.append(found, now[done & inside]), inside & ~done
        before, now, last = before[going], now[going], values[going]
        if not len(now):
            break
    is_real = abs(found.imag) < 1e-6 * (abs(found) + size)
    found = found.real + 1j * np.where(is_real, 0, abs(found.imag))
    found = found[np.argsort(-found.real)]
    same = abs(found[:, None] - found) < 1e-5 * (abs(found) + size)
    return found[~np.tril(same, -1).any(axis=1)]  # type: ignore[no-any-return]


def _progress(life: LifeHistory, path: Trajectory, ages: Floats) -> Floats:
    """From 0 to 1: quick where the integrals grow, and where much of them is still to come."""
    left, widths = remaining(life, path), np.diff(path.ages)
    mean_ages = left[:, 1:] @ widths + 1e-3 * path.ages[1]
    weight = (-np.diff(left) / widths + left[:, :-1] / mean_ages[:, None]).sum(axis=0)
    passed = np.append(0, np.cumsum(np.cbrt(weight) * widths))
    return np.asarray(np.interp(ages, path.ages, passed / passed[-1]))


def _edges(life: LifeHistory, path: Trajectory, longer: Trajectory) -> Floats:
    """The ages that bound the stretches, up to the end of the `longer` life."""
    ages = longer.ages[longer.ages <= last_age(life, longer, _LEFT)]
    passed = _progress(life, path, ages) + 0.6 * ages / ages[-1]
    edges = np.interp(np.linspace(0, passed[-1], _STRETCHES + 1), passed, ages)
    jumps = longer.switches
    jumps = jumps[(jumps < edges[-1] * 0.9) & (jumps > 1e-6 * edges[1])]
    jumps = jumps[np.diff(jumps, prepend=0) > 1e-6 * jumps]  # those that coincide count as one
    gaps = np.diff(jumps, prepend=0, append=math.inf)
    room = np.diff(edges)[np.searchsorted(edges, jumps) - 1]
    half = np.minimum(0.15 * room, 0.4 * np.minimum(gaps[:-1], gaps[1:]))
    inside = (abs(edges[:, None] - jumps) < 1.2 * half).any(axis=1)
    return np.sort(np.concatenate([edges[~inside], jumps - half, jumps + half]))
