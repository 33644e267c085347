"""The stability of an equilibrium with continuous births, from its characteristic equation.

Let the environment, the totals and the births all be disturbed in proportion to exp(λt). Everyone
has then met that disturbance at each age of their life, and their sum disturbs the totals and the
births in turn. The λ for which the two agree are the roots of a determinant.

A life is cut into stretches, with each jump in the middle of one of its own. Finite differences
give the response of each stretch to its first state and to the lake, a jump's earlier or later
arrival included. Those are chained for any λ. Taking the lake as constant within a stretch errs at
second order, which a second cut into thirds removes.

The roots with a positive real part are counted by the argument principle, so none is missed. Their
values, and those of the slowest stable ones, come from the secant method.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.core.errors import NotComputed, SimulationError
from cohorts.core.model import spec
from cohorts.core.state import Complex, Floats
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings, Trajectory
from cohorts.engines.lifetime.steady_population import remaining
from cohorts.numerics.differences import stencil

_STRETCHES = 128
_STEP = 1e-6
_MOST_SAMPLES = 20_000  # of the determinant, along the imaginary axis
_TRUSTED = 0.8, 0.95  # of the decay up to which a life's integrals converge, near and far
_STARTS = 16  # of the secant method, besides one for each unstable root
_TURN = 0.6  # radians between two of them


class Characteristic:
    """The determinant as a function of λ. Only these `variables` of the environment take part."""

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
        if len(around.knots) and births.any():
            raise NotComputed("individuals interact in pairs")
        self._life, self._around, self._births = life, around, births
        e, count = life.equations, len(around.environment)
        self._lake = np.vstack([around.environment, around.totals])[:, 0]
        self._scale = np.vstack([scale.environment, scale.totals])[:, 0]
        self._inputs = [*variables, *(count + k for k in e.felt)]
        self._variables, self._species = variables, np.flatnonzero(births)

        lakes, steps = stencil(self._lake, _STEP * self._scale)
        rates = life.renewal(lakes[:count], lakes[count:])
        self._renewal = (rates[:, ::2] - rates[:, 1::2]) / steps
        self._stretches: list[tuple[int, float, Floats, Floats]] = []
        self.slowest_decay, self._lifespan = -math.inf, 0.0
        for kind in np.flatnonzero(births[life.species]).tolist():
            # A disturbance that fades gives the old more weight, as a negative discount does.
            path = longer = life.path(kind, around)
            discount = 0.0
            with suppress(SimulationError):
                for _ in range(1 + far):
                    lower = discount - 14 / _last_age(life, longer)
                    longer, discount = life.path(kind, around, lower), lower
            edges, trusted = _edges(life, path, longer), _TRUSTED[far]
            self.slowest_decay = max(self.slowest_decay, trusted * (discount - 15 / edges[-1]))
            self._lifespan = max(self._lifespan, _last_age(life, path))
            thirds = np.interp(np.arange(3 * len(edges) - 2) / 3, np.arange(len(edges)), edges)
            for weight, cut in ((-1 / 8, edges), (9 / 8, thirds)):
                try:
                    responses = self._responses(kind, path, cut)
                except SimulationError:
                    raise NotComputed("a disturbed life cannot be followed") from None
                self._stretches.append((kind, weight, np.diff(cut), responses))

    def _responses(self, kind: int, path: Trajectory, edges: Floats) -> Floats:
        """[stretch, states and integrals at its end, states at its start and inputs]."""
        life, e, count = self._life, self._life.equations, len(self._around.environment)
        states = life.at_ages(kind, self._around, edges[1:-1])[:, : e.states, 0]
        states = np.vstack([life.at_birth(kind)[: e.states], states]).T
        largest = abs(path.variables[: e.states]).max(axis=1, keepdims=True)
        sizes = abs(states) + 1e-2 * np.where(largest > 0, largest, 1)
        sizes[0] = 1
        inputs, own = np.array(self._inputs, int), 2 * e.states
        varied, state_steps = stencil(states, _STEP * sizes)
        for row in spec(life.model).category_rows:
            varied[1 + row] = states[1 + row]
        starts = np.zeros((len(edges) - 1, e.rows, own + 2 * len(inputs)))
        starts[:, : e.states] = states.T[..., None]
        starts[:, : e.states, :own] = varied.transpose(2, 0, 1)
        varied, lake_steps = stencil(self._lake, _STEP * self._scale)
        lakes = np.tile(self._lake[:, None], starts.shape[-1])
        lakes[:, own:] = varied[:, (2 * inputs[:, None] + [0, 1]).ravel()]
        ends = life.stretches(kind, Surroundings(lakes[:count], lakes[count:]), edges, starts)
        steps = np.hstack([state_steps.T, np.tile(lake_steps[inputs], (len(starts), 1))])
        jacobians = (ends[..., ::2] - ends[..., 1::2])[:, : e.young + 1] / steps[:, None]
        return np.ascontiguousarray(jacobians)

    def __call__(self, exponents: Complex) -> Complex:
        life, e, count = self._life, self._life.equations, len(self._around.environment)
        inputs, own, species = len(self._inputs), len(self._variables), self._species
        chained = entry_point(_chain, _CHAIN, "the characteristic equation")
        # Births count by their relative change, and follow the inputs.
        totals = np.zeros((len(exponents), len(e.sums), inputs + len(species)), complex)
        matrix = np.zeros((len(exponents), *[inputs + len(species)] * 2), complex)
        for kind, weight, widths, responses in self._stretches:
            out = np.zeros((len(exponents), len(e.sums) + 1, inputs + 1), complex)
            chained(exponents, widths, responses, np.zeros((2, inputs + 1, e.states), complex), out)
            out *= weight * life.shares[kind]
            place = inputs + int(np.searchsorted(species, life.species[kind]))
            totals[..., [*range(inputs), place]] += self._births[life.species[kind]] * out[:, :-1]
            matrix[:, place, [*range(inputs), place]] -= out[:, -1]
        renewal = self._renewal[self._variables]
        matrix[:, :own] = -renewal[:, count:] @ totals
        matrix[:, :own, :own] -= renewal[:, self._variables]
        matrix[:, own:inputs] = -totals[:, e.felt]
        for k in range(matrix.shape[1]):
            matrix[:, k, k] += exponents if k < own else 1
        sizes = np.append(self._scale[self._inputs], np.ones(len(species)))
        return np.linalg.det(matrix * sizes / sizes[:, None])  # type: ignore[no-any-return]

    def roots(self) -> Complex:
        """The rightmost roots first, and of each conjugate pair only the upper.

        Further left than `slowest_decay` the old outweigh the young, and no root can be told.
        """
        if not self._stretches:  # nobody lives in the lake
            found = np.linalg.eigvals(self._renewal[np.ix_(self._variables, self._variables)])
            return np.sort(found[found.imag >= 0].astype(complex))[::-1]
        samples, values = self._along_a_line(0.0)
        turns = np.angle(values[1:] / values[:-1]).sum() / math.pi
        unstable = len(self._variables) / 2 - turns
        if not abs(unstable - round(unstable)) < 0.2 or round(unstable) < 0:
            raise NotComputed("the characteristic equation does not settle at high frequencies")
        real = self.slowest_decay * np.array([0.7, 0.3, -0.1, -1, -10, -100])
        starts: Complex = np.append(_dips(samples, values, _STARTS + round(unstable)), real)
        found = _secant(self, starts, self.slowest_decay)
        if found.real.max(initial=-math.inf) < 0.3 * self.slowest_decay:  # too far to show there
            nearer = _dips(*self._along_a_line(0.75 * self.slowest_decay))
            found = _secant(self, np.concatenate([found, nearer, real]), self.slowest_decay)
        if (found.real > 0).sum() + ((found.real > 0) & (found.imag > 0)).sum() < round(unstable):
            grid = np.geomspace(0.1, 1e3, 9) * -self.slowest_decay
            starts = np.append(found, grid[:, None] + 1j * np.append(0, grid))
            found = _secant(self, starts, self.slowest_decay)
        rightmost = found.real.max(initial=self.slowest_decay)
        if (rightmost > 0) != (round(unstable) > 0) and abs(rightmost) * self._lifespan > 1e-3:
            raise NotComputed("the roots of the characteristic equation were not all found")
        return found

    def _along_a_line(self, real: float) -> tuple[Complex, Complex]:
        """Values of λ with this real part, close enough for the determinant to turn little."""
        fastest = abs(np.diag(self._renewal)).max(initial=0)
        fastest = max([fastest, *(1 / np.median(widths) for _, _, widths, _ in self._stretches)])
        low, high = 1 / self._lifespan, 1e3 * max(fastest, 1 / self._lifespan)
        samples = 1j * np.append(0, np.geomspace(low, high, round(10 * math.log(high / low))))
        samples, values = real + samples, self(real + samples)
        while len(samples) < _MOST_SAMPLES:
            change = abs(np.log(values[1:] / values[:-1]))
            if not np.isfinite(change).all():
                break
            coarse = np.flatnonzero((change > _TURN) & (abs(np.diff(samples)) > 1e-7 * low))
            if not len(coarse):
                return samples, values
            middles = (samples[coarse] + samples[coarse + 1]) / 2
            samples = np.insert(samples, coarse + 1, middles)
            values = np.insert(values, coarse + 1, self(middles))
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
    found = found.real + 1j * np.where(
        abs(found.imag) < 1e-6 * (abs(found) + size), 0, abs(found.imag)
    )
    found = found[np.argsort(-found.real)]
    same = abs(found[:, None] - found) < 1e-5 * (abs(found) + size)
    return found[~np.tril(same, -1).any(axis=1)]  # type: ignore[no-any-return]


def _last_age(life: LifeHistory, path: Trajectory) -> float:
    return float(path.ages[(remaining(life, path).max(axis=0) < 1e-10).argmax()])


def _progress(life: LifeHistory, path: Trajectory, ages: Floats) -> Floats:
    """From 0 to 1: quick where the integrals grow, and where much of them is still to come."""
    left, widths = remaining(life, path), np.diff(path.ages)
    mean_ages = left[:, 1:] @ widths + 1e-3 * path.ages[1]
    weight = (-np.diff(left) / widths + left[:, :-1] / mean_ages[:, None]).sum(axis=0)
    passed = np.append(0, np.cumsum(np.cbrt(weight) * widths))
    return np.asarray(np.interp(ages, path.ages, passed / passed[-1]))


def _edges(life: LifeHistory, path: Trajectory, longer: Trajectory) -> Floats:
    """The ages that bound the stretches, up to the end of the `longer` life."""
    ages = longer.ages[longer.ages <= _last_age(life, longer)]
    passed = _progress(life, path, ages) + 0.6 * ages / ages[-1]
    edges = np.interp(np.linspace(0, passed[-1], _STRETCHES + 1), passed, ages)
    jumps = longer.switches[
        (longer.switches < edges[-1] * 0.9) & (longer.switches > 1e-6 * edges[1])
    ]
    jumps = jumps[np.diff(jumps, prepend=0) > 1e-6 * jumps]  # those that coincide count as one
    gaps = np.diff(jumps, prepend=0, append=math.inf)
    room = np.diff(edges)[np.searchsorted(edges, jumps) - 1]
    half = np.minimum(0.15 * room, 0.4 * np.minimum(gaps[:-1], gaps[1:]))
    inside = (abs(edges[:, None] - jumps) < 1.2 * half).any(axis=1)
    return np.sort(np.concatenate([edges[~inside], jumps - half, jumps + half]))


_CHAIN = numba.void(
    numba.complex128[::1],
    numba.float64[::1],
    numba.float64[:, :, ::1],
    numba.complex128[:, :, ::1],
    numba.complex128[:, :, ::1],
)


def _chain(
    exponents: Complex, widths: Floats, responses: Floats, room: Complex, out: Complex
) -> None:
    """Add to `out` [λ, integral, input] a life's response. The last input is its own number.

    `room[0]` is the disturbance of the states at an age, over that of the lake at the same moment.
    """
    states, inputs = room.shape[2], out.shape[2] - 1
    for n in range(len(exponents)):
        for source in range(inputs + 1):
            for i in range(states):
                room[0, source, i] = 1.0 if source == inputs and i == 0 else 0.0
        for j in range(len(widths)):
            z, own = exponents[n] * widths[j], responses[j]
            fading = np.exp(-z)
            if z.real**2 + z.imag**2 < 1e-6:
                mean, within = 1 - z / 2 + z * z / 6, z * z / 24 - z / 6
            else:  # the mean of exp(-λt) over the stretch, and its like for a response within it
                inverse = 1 / z
                mean = (1 - fading) * inverse
                within = (1 - mean) * inverse - 0.5
            for source in range(inputs + 1):
                for row in range(len(own)):
                    carried, caused = 0j, 0.0
                    for i in range(states):
                        carried += own[row, i] * room[0, source, i]
                    direct = own[row, states + source] if source < inputs else 0.0
                    if row < states:
                        room[1, source, row] = fading * carried + mean * direct
                        continue
                    for i in range(states if source < inputs else 0):
                        caused += own[row, i] * own[i, states + source]
                    out[n, row - states, source] += mean * carried + within * caused + direct
                for i in range(states):
                    room[0, source, i] = room[1, source, i]
