"""The slope and the curvature of fitness in the mutant, by finite differences.

A threshold makes fitness a staircase: a size at flowering matters only when it passes the midpoint
of a class, and an age at maturity when it passes a whole age. Differences are then taken between
the middles of treads, which is where a mesh is right.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cohorts.core.state import Floats

type Fitness = Callable[[Floats], Floats]  # [fitness and error, value of one trait]

SURE = 2.4  # times the noise, as 95% need with the eight blocks of an average
_NEAREST = 2e-5  # of the range: the first stretch in which a jump is looked for
_ASIDE = 11.3  # such stretches, so that the search does not begin on a jump at a round value
_HALVINGS = 9  # of the stretch that holds a jump
_KEPT = 0.3  # of its height, which a jump keeps while its stretch is halved
_SAMPLES = 24  # of the slope, in which ripples are looked for


class Estimate(NamedTuple):
    """A derivative. Its `noise` comes from the errors of fitness."""

    value: float = math.nan
    noise: float = math.nan
    disagreement: float = math.nan  # between two step sizes

    @property
    def error(self) -> float:
        return self.noise + self.disagreement

    @property
    def has_a_sign(self) -> bool:
        return abs(self.value) > SURE * self.noise + self.disagreement


class Tread(NamedTuple):
    """The values of a trait between two jumps of fitness."""

    middle: float
    width: float


def derivatives(
    fitness: Fitness, value: float, step: float, limits: Floats, beyond: float = 0.0
) -> tuple[Estimate, Estimate]:
    """The slope and the curvature at the residents' `value`, where fitness is 0.

    They are those of a polynomial through four mutants, one and two steps away if the limits allow
    it. The nearest two alone give the estimate to compare with. A mutant up to so far `beyond` a
    limit is taken at the limit.
    """
    moves = np.array([1, -1, 2, -2, 3, -3, 4, -4])
    values = value + step * moves
    moves = moves[(limits[0] - beyond <= values) & (values <= limits[1] + beyond)][:4]
    if len(moves) < 2:
        return Estimate(), Estimate()
    found, errors = fitness(np.clip(value + step * moves, *limits))
    known = np.isfinite(found)  # a mutant may die out, and the others must do
    moves, found, errors = moves[known], found[known], errors[known]
    if len(moves) < 2:
        return Estimate(), Estimate()
    near = min(len(moves) - 1, 2)
    best, rough = _weights(moves), _weights(moves[:near])
    units = np.array([step, step**2])
    noise = abs(_weights(moves[:2])) @ errors[:2] / units
    estimates = best @ found / units
    disagreement = abs(estimates - rough @ found[:near] / units)
    slope, curvature = np.column_stack([estimates, noise, disagreement]).tolist()
    return Estimate(*slope), Estimate(*curvature)


def _weights(moves: Floats) -> Floats:
    """[first and second derivative, move], of the polynomial through these and through 0 at 0."""
    inverse = np.linalg.inv(moves[:, None] ** np.arange(1, len(moves) + 1))
    return np.asarray(np.vstack([inverse, 0 * moves])[:2] * [[1], [2]])


def ripple(fitness: Fitness, grid: Floats) -> float:
    """The share by which the slope of fitness wavers, as it does from class to class of a mesh.

    Where fitness is smooth, a cubic through the slopes at four points gives that in their middle.
    """
    order = np.arange(_SAMPLES)
    places = (order + 0.2 + 0.6 * (order * math.sqrt(2) % 1)) / _SAMPLES  # unevenly spaced
    x = np.interp(places, np.linspace(0, 1, len(grid)), grid)
    step = np.gradient(x) / 100
    (below, above), (error, _) = fitness(np.append(x - step, x + step)).reshape(2, 2, -1)
    with np.errstate(invalid="ignore"):
        slopes, noise = (above - below) / (2 * step), error / step
    shares = []
    for k in range(2, _SAMPLES - 2):
        others = k + np.array([-2, -1, 1, 2])
        if 100 * noise[k] < (size := abs(slopes[k - 2 : k + 3]).max()) < math.inf:
            smooth = np.polyfit(places[others] - places[k], slopes[others], 3)[-1]
            shares.append(abs(slopes[k] - smooth) / size)
    return 2 * float(np.median(shares)) if len(shares) > _SAMPLES / 3 else 0.0


def tread_at(fitness: Fitness, value: float, limits: Floats) -> Tread | None:
    """None where fitness is no staircase. A tread that a limit cuts off is as wide as the next."""
    least = _NEAREST * np.ptp(limits)
    value += math.copysign(_ASIDE * least, limits.mean() - value)
    jumps = [x for end in limits if (x := _next_jump(fitness, value, end, least)) is not None]
    if len(jumps) == 2:
        return Tread((jumps[0] + jumps[1]) / 2, jumps[1] - jumps[0])
    if not jumps:
        return None
    edge, upwards = jumps[0], jumps[0] > value
    beyond = edge + (edge - value) / 100
    if (far := _next_jump(fitness, beyond, limits[int(upwards)], least)) is None:
        return None
    width = abs(far - edge)
    # Far out in a tail of the size distribution, jumps are too low to be seen.
    passed = max(math.floor(abs(value - edge) / width - 0.01), 0)
    return Tread(edge + math.copysign((passed + 0.5) * width, value - edge), width)


def _next_jump(fitness: Fitness, start: float, end: float, least: float) -> float | None:
    """Over stretches that double in length, a smooth function's changes of slope double too."""
    if (doublings := math.floor(math.log2(max(abs(end - start) / least, 1)))) < 3:
        return None
    x = start + (end - start) * 0.5 ** np.arange(doublings, -1, -1)
    y, errors = fitness(x)
    y = np.where(np.isfinite(y), y, np.nan)
    lengths = np.diff(x)
    slopes = np.diff(y) / lengths
    for k in range(2, len(slopes)):
        change = slopes[k - 1] - slopes[k - 2]
        smooth = slopes[k - 1] + 2 * change
        height = (slopes[k] - smooth) * lengths[k]
        if abs(height) > abs(change * lengths[k]) / 2 + 10 * errors[k]:
            jump = _bisected(fitness, x[k : k + 2], y[k : k + 2], smooth, _KEPT * abs(height))
            if jump is not None:
                return jump
    return None


def _bisected(fitness: Fitness, x: Floats, y: Floats, slope: float, least: float) -> float | None:
    """Where the rise in this stretch exceeds the `slope`. None if that is spread out."""
    for _ in range(_HALVINGS):
        x, y = np.insert(x, 1, x.mean()), np.insert(y, 1, fitness(x.mean(keepdims=True))[0])
        heights = abs(np.diff(y) - slope * np.diff(x))
        if not least < heights[k := heights.argmax()] < math.inf:
            return None
        x, y = x[k : k + 2], y[k : k + 2]
    return float(x.mean())
