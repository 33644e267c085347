"""Standard errors from the curvature of the negative log-likelihood (its Hessian) at an estimate.

Over too short a step, the curvature is that of the solver's noise. So it is measured along the
principal axes of the estimates, over ever longer steps, until two in a row agree. No step is longer
than a standard error. Everything here is on the scale of `Bounds`.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from cohorts.core.state import Floats
from cohorts.numerics.differences import derivative
from cohorts.studies.fitting.likelihood import Surface
from cohorts.studies.fitting.search import principal_axes

_STEPS = (0.01, 0.03, 0.1, 0.3, 1.0)  # in standard errors
_AGREEMENT = 0.03
_ROUGH = 2.0  # the ratio of curvatures over the two longest steps, beyond which neither is trusted
_FLAT = 1.0  # the curvature at which a standard error reaches from bound to bound
_COLLINEAR = 1e4  # the factor by which the other parameters inflate one's variance


class Curvature:
    """The `covariance`, and masks of the parameters for which it cannot be taken at its word.

    A parameter that is on a bound is held there. In a flat direction, only the bounds set a limit.
    """

    def __init__(self, surface: Surface, point: Floats) -> None:
        self._surface, self.on_bound = surface, _on_bounds(surface, point)
        self.point, size = point, len(point)
        self._least, free = surface(point), np.eye(size)[~self.on_bound]
        directions, errors = (
            principal_axes(surface, point, free, True) if len(free) else (free, free)
        )
        measured = [self._along(*axis) for axis in zip(directions, errors, strict=True)]
        self._directions, self._steps = directions, np.array([x[0] for x in measured])
        rough = np.array([x[2] for x in measured], dtype=bool)
        hessian = np.diag([x[1] for x in measured])
        for i, j in combinations(np.flatnonzero(np.diag(hessian) > _FLAT), 2):
            first, second = (self._steps[k] * directions[k] for k in (i, j))
            mixed = self._bend(first + second) - self._bend(first) - self._bend(second)
            if math.isfinite(mixed):
                hessian[i, j] = hessian[j, i] = mixed / (2 * self._steps[i] * self._steps[j])
            else:
                rough[[i, j]] = True

        curvatures, turned = np.linalg.eigh(hessian)
        self._inverse = turned / np.maximum(curvatures, _FLAT) @ turned.T
        self.covariance: Floats = directions.T @ self._inverse @ directions
        self.errors = np.sqrt(np.diag(self.covariance))

        parts = (turned.T @ directions) ** 2 / np.maximum(curvatures, _FLAT)[:, None]
        self.rough = _mostly(directions**2 * np.diag(self._inverse)[:, None], rough)
        self.rough |= _mostly(parts, curvatures < -_FLAT)
        self.flat = _mostly(parts, abs(curvatures) <= _FLAT) & ~self.rough
        precision = np.diag(directions.T @ hessian @ directions)
        self.collinear = (precision * self.errors**2 > _COLLINEAR) & ~self.rough & ~self.flat
        slope = self._derivatives(lambda x: np.array([surface(x)]))[:, 0] * (
            np.diag(hessian) > _FLAT
        )
        self.shift: Floats = -directions.T @ self._inverse @ (slope * ~rough)  # to the true least
        # A search that ends on a slope has met a step or a kink.
        self.rough |= (np.abs(self.shift) > 0.3 * self.errors) & ~self.flat

    def partners(self, parameter: int) -> list[int]:
        """The others that can make up for a change in this one."""
        tied = np.abs(self.covariance[parameter]) > 0.8 * self.errors * self.errors[parameter]
        return [other for other in np.flatnonzero(tied).tolist() if other != parameter]

    def variances(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """Those of some functions of the point, by the delta method."""
        derivatives = self._derivatives(quantities)
        return np.einsum("iq,ij,jq->q", derivatives, self._inverse, derivatives)  # type: ignore[no-any-return]

    def influences(self, residuals: Callable[[Floats], Floats]) -> Floats:
        """[parameter, residual]: how far an estimate moves with each observation."""
        return self._directions.T @ self._inverse @ self._derivatives(residuals)  # type: ignore[no-any-return]

    def moved(self, parameter: int, to: float, start: Floats | None = None) -> Floats:
        """The point with this parameter changed, and the others following it as they covary."""
        start = self.point if start is None else start
        point = start.copy()
        if variance := self.covariance[parameter, parameter]:
            point += self.covariance[parameter] / variance * (to - start[parameter])
        point[parameter] = to
        return point.clip(0, 1)

    def _along(self, direction: Floats, error: float) -> tuple[float, float, bool]:
        """A step, the curvature over it, and whether that depends on the step."""
        room = np.minimum(self.point, 1 - self.point) / np.maximum(np.abs(direction), 1e-300)
        longest = min(error, room.min() / 2)  # two steps are taken together
        if error >= _FLAT**-0.5:
            step = _STEPS[0] * longest
            return (step if math.isfinite(self._bend(step * direction)) else 0.0), 0.0, False

        def over(step: float) -> float:
            return self._bend(step * direction) / step**2

        for shorter, longer in pairwise(share * longest for share in _STEPS):
            if not math.isfinite(over(shorter) + over(longer)):
                return 0.0, error**-2, True
            if abs(over(shorter) - over(longer)) < _AGREEMENT * max(over(longer), _FLAT):
                return shorter, over(shorter), False
        steady = over(longer) / _ROUGH < over(shorter) < over(longer) * _ROUGH
        return longer, over(longer), not steady

    def _bend(self, step: Floats) -> float:
        return self._surface(self.point + step) + self._surface(self.point - step) - 2 * self._least

    def _derivatives(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """[principal axis, quantity]."""

        def along(direction: Floats, step: float) -> Floats:
            return quantities(self.point + step * direction)

        found = np.zeros((len(self._steps), len(quantities(self.point))))
        for axis in np.flatnonzero(self._steps):
            found[axis] = derivative(partial(along, self._directions[axis]), self._steps[axis])
        return found


def _on_bounds(surface: Surface, point: Floats) -> Any:
    """A search only approaches a bound, so this asks whether the bound itself fits as well."""
    distance = np.minimum(point, 1 - point)
    found = distance < 1e-6
    for k in np.flatnonzero((distance < 0.01) & ~found):
        there = np.where(np.arange(len(point)) == k, point.round(), point)
        found[k] = surface(there) < surface(point) + 1e-3
    return found


def _mostly(variances: Floats, chosen: Any) -> Any:
    """The parameters that have much of their variance from the `chosen` directions."""
    return variances[chosen].sum(axis=0) > 0.3 * variances.sum(axis=0)
