"""Finding the least negative log-likelihood, with scipy's optimisers.

Least squares on deviance residuals needs far fewer runs than a general optimiser does, but stops at
a kink or a jump. So points around its end are tried, and the simplex goes on from a better one.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import optimize

from cohorts.core.state import Floats
from cohorts.numerics.differences import derivative
from cohorts.numerics.eigenvalues import jacobi_eigh
from cohorts.numerics.matrices import Map
from cohorts.studies.fitting.bounds import Bounds
from cohorts.studies.fitting.surface import Surface

LEGS = 10  # after which a search has not converged
_SCOUTS = 10  # for each parameter: random points, of which the best is a start
_ROUNDS, _ITERATIONS = 3, 15  # of least squares in a leg, each round with the spreads held
_HYPERCUBES = 5  # to draw, if every point of the earlier ones fails
_POLISHED = 1e-7  # the gain below which another round changes no digit that is shown
_POLISHING_REACH = 1000  # in standard errors
_PROBES = (1, -1, 0.2, -0.2)  # in standard errors along each principal axis, around a search's end
_LONGEST_PROBE = 0.1  # of the way between the bounds, along an axis that the data leave flat
# Changes in the residuals over a finite difference. The solver's noise may hide a smaller one than
# the first, and one beyond the second, which is a standard error, need not be linear.
_LEAST_CHANGE, _MOST_CHANGE = 1e-3, 1.0
_AGREEMENT = 0.03  # of the derivatives over two steps
_SHORTER = 10.0 ** -np.arange(1, 9)  # the factors on a step that is too long


def scouted(
    bounds: Bounds, objective: Callable[[Floats], float], rng: np.random.Generator
) -> Floats:
    """The best of a Latin hypercube. If all of it fails, more are drawn.

    Between very wide bounds it would miss all values like the model's own, so they get one too.
    """
    size = len(bounds)
    count, boxes = _SCOUTS * size, np.unique([bounds.ends, bounds.nearby(bounds.closest())], axis=0)
    for _ in range(_HYPERCUBES):
        strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
        shares = (strata + rng.random((count, size))) / count
        points = np.vstack([least + shares * (most - least) for least, most in boxes])
        best: Floats = min(points, key=objective)
        if objective(best) < math.inf:
            break
    return best


def descended(surface: Surface, point: Floats, held: Sequence[int] = ()) -> tuple[Floats, bool]:
    """All the legs of a search: where it ends, and whether it has converged."""
    for _ in range(LEGS):
        point, converged = leg(surface, point, held)
        if converged:
            break
    return point, converged


def leg(surface: Surface, point: Floats, held: Sequence[int] = ()) -> tuple[Floats, bool]:
    """A part of a search, short enough that losing it to Ctrl-C does not matter."""
    free = np.delete(np.eye(len(point)), [*held], axis=0)
    if not len(free) or surface(point) == math.inf:
        return point, not len(free)
    for _ in range(_ROUNDS):
        box = surface.bounds.nearby(point)
        before, point = surface(point), _least_squares(surface, point, free, box)
        if before - surface(point) < surface.gain:
            break
    else:
        return point, False
    directions, errors = principal_axes(surface, point, free)
    axes = directions * np.minimum(errors, _LONGEST_PROBE)[:, None]
    shares = [x for x in _PROBES if x**2 > 100 * surface.noise or abs(x) == 1]
    around = [surface.bounds.clip(point + share * axis) for share in shares for axis in axes]
    if surface(best := min(around, key=surface)) > surface(point) - surface.gain:
        return point, True
    return _simplex(surface, best, axes), False


def polished(surface: Surface, point: Floats) -> Floats:
    """The optimum to more digits than its uncertainty calls for, which no start then affects."""
    if surface.noise:  # which would decide those digits
        return point
    free = np.eye(len(point))
    directions, errors = principal_axes(surface, point, free, central=True)
    reach = _POLISHING_REACH * np.sqrt(errors**2 @ directions**2)
    for _ in range(_ROUNDS):
        box = (point + np.outer([-1, 1], reach)).clip(*surface.bounds.nearby(point))
        before, point = surface(point), _least_squares(surface, point, free, box, finely=True)
        if before - surface(point) < _POLISHED:
            break
    return point


def principal_axes(
    surface: Surface, point: Floats, free: Floats, central: bool = False
) -> tuple[Floats, Floats]:
    """Directions in which the estimates are about independent, and a standard error along each.

    The Hessian is that of Gauss-Newton. An error is at most 1, the way from bound to bound.
    """
    if not len(free):
        return free, free
    jacobian = _jacobian(surface, surface.residuals_near(point), point, free, central)
    curvatures, directions = jacobi_eigh(jacobian.T @ jacobian)
    return directions.T @ free, np.maximum(curvatures, 1) ** -0.5


def _jacobian(
    surface: Surface, residuals: Map, point: Floats, free: Floats, central: bool
) -> Floats:
    """Steps are far above the solver's noise, and go the other way at a bound or a failure."""
    steps = (
        free
        @ surface.bounds.steps(point, math.sqrt(max(surface.trials.noise, surface.noise / 10))).T
    )

    def within_bounds(there: Floats) -> Floats:
        inside = surface.bounds.contain(there) or (there == point).all()
        return residuals(there) if inside else np.nan * residuals(point)

    def column(axis: Floats, step: float, longest: float) -> Floats:
        def over(step: float) -> Floats:
            return derivative(lambda length: within_bounds(point + length * axis), step, central)

        while np.linalg.norm(first := over(step)) * step < _LEAST_CHANGE and step < longest:
            step = min(100 * step, longest)
        if np.linalg.norm(first) * step <= _MOST_CHANGE:
            return first
        for longer, shorter in pairwise(chain([first], map(over, step * _SHORTER))):
            if np.linalg.norm(longer - shorter) < _AGREEMENT * np.linalg.norm(shorter):
                return shorter
        return first

    columns = [column(axis, *own) for axis, own in zip(free, steps, strict=True)]
    return np.nan_to_num(columns).T


def _least_squares(
    surface: Surface, start: Floats, free: Floats, box: Floats, finely: bool = False
) -> Floats:
    """A search within a `box` of [end, parameter], whose size sets the scale of each parameter."""
    residuals, fixed = surface.residuals_near(start), start * (1 - free.sum(axis=0))
    least, most = box @ free.T
    width = most - least

    def point(x: Floats) -> Floats:
        """x runs from 1 to 2, since scipy sizes its first step and its tolerance by x."""
        return surface.bounds.clip(fixed + (least + (x - 1) * width) @ free)

    def residuals_at(x: Floats) -> Floats:
        return residuals(point(x))

    def jacobian(x: Floats) -> Floats:
        return np.asarray(_jacobian(surface, residuals, point(x), free, finely) * width)

    first = (1 + (free @ start - least) / width).clip(1 + 1e-9, 2 - 1e-9)
    if not np.isfinite(at_first := residuals_at(first)).all():
        return start
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            residuals_at,
            first,
            jacobian,
            bounds=(1, 2),
            ftol=max(1e-12 if finely else 1e-7, surface.noise / (sum(at_first**2) + 1)),
            xtol=1e-9 if finely else 1e-6,
            max_nfev=_ITERATIONS * (3 if finely else 1),
        )
    return np.array(min(start, point(found.x), key=surface))


def _simplex(surface: Surface, start: Floats, axes: Floats) -> Floats:
    def point(x: Floats) -> Floats:
        return surface.bounds.clip(start + x @ axes)

    def objective(x: Floats) -> float:
        return surface(point(x))

    corners = np.vstack([np.zeros(len(axes)), np.eye(len(axes))])
    options: Any = {
        "initial_simplex": corners,
        "maxfev": 25 * len(axes),
        "fatol": surface.gain,
        "xatol": 0.05,
    }
    with np.errstate(all="ignore"):
        found = optimize.minimize(objective, corners[0], method="Nelder-Mead", options=options)
    return point(found.x)
