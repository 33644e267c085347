"""95% intervals and draws: from the curvature, from profile likelihoods, or by bootstrap."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from cohorts.core.state import Floats
from cohorts.numerics.eigenvalues import jacobi_eigh
from cohorts.studies.fitting.bounds import Bounds
from cohorts.studies.fitting.curvature import Curvature
from cohorts.studies.fitting.search import descended
from cohorts.studies.fitting.surface import RandomSurface, Surface

RISE = float(special.ndtri(0.975)) ** 2 / 2  # of the negative log-likelihood at a limit: 1.92
_MOST_STEPS = 30  # along one side of a profile
_MOST_FAILURES = 2  # of its points in a row, beyond which the walk does not go on
_PRECISION = 1e-3  # of a limit, as a share of the step in which it lies
_HIGHEST_RISE = 50  # stands in for the infinite rise of a failed trial, which brentq cannot take
_MOST_BATCHES = 1000  # of draws, before too few are taken to lie within the bounds


class Profile(NamedTuple):
    """One side of a parameter's profile, on the scale of `Bounds`."""

    places: Floats
    rises: Floats
    limit: float  # the bound if that comes first, and NaN if trials fail first


def degrees_of_freedom(surface: Surface, curvature: Curvature) -> Floats:
    """Each parameter's degrees of freedom: those of the series' errors, weighted by influence.

    So what only a short series determines is as uncertain as that series' error. With process
    error they are those of the years, since each year's shock shows in all that is observed.
    """
    if isinstance(surface, RandomSurface):
        years = len(np.unique(np.concatenate([x.times for x in surface.observations]) // 1))
        known = sum(x.count for x in surface.observations) - len(curvature.point)
        return np.full(len(curvature.point), max(min(years - 1, known), 1.0))
    residuals = surface.residuals_near(curvature.point)
    weights, leverages = curvature.influences(residuals) ** 2, curvature.variances(residuals)
    ends = np.cumsum([len(x.residuals) for x in surface.compared(curvature.point)])
    reciprocal = np.zeros(len(curvature.point))
    for observation, end in zip(surface.observations, ends, strict=True):
        if {"sd", "dispersion"} & {*observation.estimated}:
            own = slice(end - observation.count, end)
            left = observation.count - leverages[own].sum() - len(observation.estimated)
            reciprocal += weights[:, own].sum(axis=1) / max(left, 1)
    return 1 / np.maximum(reciprocal / np.maximum(weights.sum(axis=1), 1e-300), 1e-9)


def t_quantile(freedom: float | Floats) -> Floats:
    """Half a 95% interval, in standard errors."""
    return np.asarray(special.stdtrit(freedom, 0.975))


def drawn(
    bounds: Bounds, curvature: Curvature, freedom: float, count: int, rng: np.random.Generator
) -> Floats:
    """Draws from a multivariate t distribution, cut off at the bounds."""
    point, (variances, axes) = curvature.point, jacobi_eigh(curvature.covariance)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    kept = np.zeros((0, len(point)))
    for _ in range(_MOST_BATCHES):
        widths = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        points = point + widths * rng.standard_normal((count, len(point))) @ root
        kept = np.vstack([kept, points[bounds.contain(points)]])
        if len(kept) >= count:
            return kept[:count]
    return np.full((count, len(point)), np.nan)


def profiled(surface: Surface, point: Floats, parameter: int, stride: Floats) -> Profile:
    """Walk from the estimate, fitting the other parameters again at each step.

    `stride` is the first step: of this parameter, and of the others as they would follow it.
    """
    bounds, least, follow = surface.bounds, surface(point), stride / stride[parameter]
    found = {float(point[parameter]): point}

    def rise(place: float) -> float:
        if place not in found:
            near = min(found, key=lambda x: abs(x - place) if surface(found[x]) < math.inf else 2)
            starts = bounds.clip(np.array([found[near] + (place - near) * follow, found[near]]))
            starts[:, parameter] = place
            found[place] = descended(surface, min(starts, key=surface), [parameter])[0]
        return surface(found[place]) - least

    inner, step = float(point[parameter]), float(stride[parameter])
    ends = bounds.ends[:, parameter].tolist()
    bound, limit = ends[step > 0], math.nan
    for left in reversed(range(_MOST_STEPS)):
        tries = np.clip(inner + step * np.arange(1, _MOST_FAILURES + 2), *ends).tolist()
        outer = next((x for x in tries if rise(x) < math.inf), tries[0]) if left else bound
        if rise(outer) > RISE:
            # A step may be far too long between wide bounds, and the precision is a share of it.
            while rise(nearer := inner + (outer - inner) / 10) > RISE:
                outer = nearer
            precision = _PRECISION * abs(outer - inner)
            limit = optimize.brentq(
                lambda x: min(rise(x), _HIGHEST_RISE) - RISE, inner, outer, xtol=precision
            )
            beyond = min((x for x in found if rise(x) > RISE), key=lambda x: abs(x - limit))
            limit = limit if rise(beyond) < math.inf else math.nan
            break
        if outer == bound:
            limit = bound
            break
        is_flat = rise(outer) - rise(inner) < RISE / 20  # so the limit is still far off
        inner, step = outer, step * (2 if is_flat else 1.1)
    places = np.sort([*found])
    return Profile(places, np.array([rise(x) for x in places.tolist()]), limit)


def refitted(surface: Surface, point: Floats, rng: np.random.Generator) -> tuple[Surface, Floats]:
    """The estimate from observations that are drawn again about the fit. NaN if none is found."""
    fits = zip(surface.observations, surface.compared(point), strict=True)
    again = Surface(surface.trials, [observation.redrawn(fit, rng) for observation, fit in fits])
    estimate, converged = descended(again, point)
    return again, estimate if converged else np.full(len(point), np.nan)
