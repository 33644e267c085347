"""Maximising a particle filter's likelihood, where Laplace's approximation cannot be had.

Its values are noisy. scipy's simplex comes within about a standard error of the optimum. A cubic
polynomial is then fitted to many values around there, and gives the optimum and the curvature.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import optimize

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.studies.fitting.particle_filter import Filtered
from cohorts.studies.fitting.random_trials import RandomTrials
from cohorts.studies.fitting.surface import RandomSurface
from cohorts.studies.fitting.trials import Prediction

_ROUGH = 5  # the factor by which fewer particles do for all but the last regression
_LINEAGES = 1000  # of which the fitted values are the median
_SIMPLEX, _SIMPLEX_RUNS = 0.08, 40  # its size between the bounds, and its runs for each parameter
_RADIUS = 2.0  # of a regression's points, in standard errors
_ROUNDS = 10  # of regressions
_POINTS_PER_TERM, _USUAL_ERROR, _MOST_REPEATS = 6, 0.12, 6
_LONGEST_AXIS = 0.25  # of the way between the bounds, where the likelihood is flat
_MOST_CHANGE = 3.0  # the factor on the length of an axis, from one round to the next
_SETTLED = 0.7  # standard errors by which the optimum moves, and e-folds by which an error changes


def stream_at(seed: int, point: Floats) -> np.random.Generator:
    """Each point has random numbers of its own, and the same ones every time."""
    return np.random.default_rng([seed, *np.float32(point).view(np.uint32).ravel().tolist()])


class FilterSurface(RandomSurface):
    """The filter's values, until it is `smoothed` around the optimum."""

    noise, advice = 1.0, "Pass more particles, or narrow the bounds."

    def __init__(self, trials: RandomTrials, particles: int, seed: int) -> None:
        super().__init__(trials)
        self.particles, self.seed = particles, seed
        self._polynomial: _Polynomial | None = None
        self._rough = lru_cache(maxsize=512)(self._at_key)

    def __call__(self, point: Floats) -> float:
        if not self._polynomial:
            return self._rough(self.key(point))
        if self._polynomial.distance(point) > _RADIUS:
            return self._filtered_at(point, rough=False)
        return self._polynomial(point)

    def filtered(self, point: Floats, lineages: int = 0, rough: bool = False) -> Filtered:
        count = max(self.particles // _ROUGH, 2) if rough else self.particles
        return self.trials.filtered(point, count, stream_at(self.seed, point), lineages=lineages)

    def residuals_near(self, centre: Floats) -> Callable[[Floats], Floats]:
        assert self._polynomial
        return self._polynomial.coordinates

    def leg(self, point: Floats) -> tuple[Floats, bool]:
        """As `search.leg`. A simplex that has shrunk on noise is begun again by the next."""
        least, most = self.bounds.nearby(point)
        steps = _SIMPLEX * (most - least) * np.where(point < (least + most) / 2, 1, -1)
        options: Any = {
            "initial_simplex": np.vstack([point, point + np.diag(steps)]),
            "maxfev": _SIMPLEX_RUNS * len(point),
            "fatol": self.noise / 2,
            "xatol": math.inf,
        }
        box = optimize.Bounds(*self.bounds.ends)
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                self, point, method="Nelder-Mead", bounds=box, options=options
            )
        return found.x, bool(self(point) - found.fun < self.noise)

    def smoothed(self, point: Floats) -> tuple[Floats, bool]:
        """The optimum, and whether the regressions have settled on it."""
        rng, is_last = stream_at(self.seed + 1, point), False
        axes = np.diag([self._error_along(point, axis) for axis in np.eye(len(point))])
        for _ in range(_ROUNDS):
            fitted = self._regression(point, axes, 3 if is_last else 2, rng)
            point, stretch = fitted.optimum(self.bounds.ends), fitted.stretch()
            is_near = fitted.distance(point) < (1 + is_last) * _SETTLED
            directions, lengths, _ = np.linalg.svd(axes @ stretch)
            before, axes = axes, directions * np.minimum(lengths, _LONGEST_AXIS)
            changes = np.linalg.svdvals(np.linalg.solve(before, axes))
            has_settled = is_near and bool(abs(np.log(changes)).max() < _SETTLED / (1 + is_last))
            if is_last and has_settled:
                break
            is_last = has_settled or (is_last and is_near)
        self._polynomial = fitted
        return point, is_last and is_near

    def _error_along(self, point: Floats, axis: Floats) -> float:
        """A step over which the likelihood falls by more than its noise, but not by much more."""
        step = _LONGEST_AXIS
        while step > 1e-9:
            sides = self.bounds.clip(point + np.outer([-step, step], axis))
            if np.mean([*map(self, sides)]) < self(point) + 3 * self.noise:
                break
            step /= 2
        return step / 2

    def _regression(
        self, centre: Floats, axes: Floats, degree: int, rng: np.random.Generator
    ) -> _Polynomial:
        fitted, size = _Polynomial(centre, axes, degree), len(centre)
        pairs = _POINTS_PER_TERM * len(fitted.terms) // 2 + 5
        if degree == 3:  # more points make up for a noisy filter
            excess = (self.filtered(centre).standard_error / _USUAL_ERROR) ** 2
            pairs = int(pairs * np.clip(excess, 1, _MOST_REPEATS))
        offsets = rng.standard_normal((pairs, size))
        lengths = _RADIUS * rng.random((len(offsets), 1)) ** (1 / size)
        offsets *= lengths / np.linalg.norm(offsets, axis=1, keepdims=True)
        points = self.bounds.clip(centre + np.vstack([offsets, -offsets]) @ axes.T)
        values = np.array([self._filtered_at(x, rough=degree < 3) for x in points])
        if (works := values < math.inf).sum() < len(points) / 2:
            raise SimulationError(
                f"The particle filter fails in most trials near {self.bounds.place(centre)}. "
                f"{self.first_failure or 'No particle explains the data: pass more particles.'}"
            )
        fitted.fit(points[works], values[works])
        return fitted

    def _at_key(self, point: tuple[float, ...]) -> float:
        return self._filtered_at(np.array(point), rough=True)

    def _filtered_at(self, point: Floats, rough: bool) -> float:
        found = self.attempted(lambda: self.filtered(point, rough=rough))
        return -found.log_likelihood if found else math.inf

    def _predicted(self, point: Floats) -> Prediction:
        if not (expected := self.filtered(point, _LINEAGES).expected):
            raise SimulationError("No particle explains what was observed.")
        return self._as_prediction(
            [np.median(x, axis=0) if x.ndim == 2 else x.mean(axis=0) for x in expected]
        )


class _Polynomial:
    """In the `coordinates` along some axes, which are about standard errors."""

    def __init__(self, centre: Floats, axes: Floats, degree: int) -> None:
        self._centre, self._axes, self._inverse = centre, axes, np.linalg.inv(axes)
        # Each term is a product of coordinates, after which stands a 1 for the lower degrees.
        self.terms = np.array([*combinations_with_replacement(range(len(centre) + 1), degree)])
        self._coefficients = np.zeros(len(self.terms))

    def coordinates(self, points: Floats) -> Floats:
        return (points - self._centre) @ self._inverse.T

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(self.coordinates(point)))

    def __call__(self, point: Floats) -> float:
        return float(self._products(self.coordinates(point)) @ self._coefficients)

    def fit(self, points: Floats, values: Floats) -> None:
        """Values far above the least are noisier, and further from any polynomial."""
        weights = 1 / np.maximum(values - values.min(), _RADIUS**2)
        products = self._products(self.coordinates(points)) * weights[:, None]
        self._coefficients = np.linalg.lstsq(products, values * weights)[0]

    def optimum(self, ends: Floats) -> Floats:
        """Between these bounds, and no further out than the points that were fitted."""
        limits: Any = [
            optimize.LinearConstraint(self._axes, *(ends - self._centre)),
            optimize.NonlinearConstraint(lambda x: x @ x, -1, (0.95 * _RADIUS) ** 2),
        ]

        def value(x: Floats) -> float:
            return float(self._products(x) @ self._coefficients)

        found = optimize.minimize(value, 0 * self._centre, method="SLSQP", constraints=limits)
        return np.asarray((self._centre + self._axes @ found.x).clip(*ends))

    def stretch(self) -> Floats:
        """The matrix that turns the axes into those along which the curvature is 1."""
        size = len(self._centre)
        hessian = np.zeros((size + 1, size + 1))
        for term, coefficient in zip(self.terms, self._coefficients, strict=True):
            if (term < size).sum() == 2:
                hessian[term[0], term[1]] = coefficient
        curvatures, directions = np.linalg.eigh((hessian + hessian.T)[:size, :size])
        return np.asarray(directions * curvatures.clip(_MOST_CHANGE**-2, _MOST_CHANGE**2) ** -0.5)

    def _products(self, coordinates: Floats) -> Floats:
        padded = np.insert(coordinates, coordinates.shape[-1], 1.0, axis=-1)
        return np.asarray(padded[..., self.terms].prod(axis=-1))
