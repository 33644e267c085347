"""Standard errors from the curvature of the negative log-likelihood (its Hessian) at an estimate.

Over too short a step, the curvature is that of the solver's noise. So it is measured along the
principal axes of the estimates, over ever longer steps, until two in a row agree. No step is longer
than a standard error. Everything here is on the scale of `Bounds`.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, pairwise

import numpy as np

from cohorts.core.state import Floats
from cohorts.numerics.differences import directional_derivatives, second_difference
from cohorts.numerics.eigenvalues import jacobi_eigh
from cohorts.studies.fitting.error_families import Mask
from cohorts.studies.fitting.search import principal_axes
from cohorts.studies.fitting.surface import Surface

_STEPS = (0.01, 0.03, 0.1, 0.3, 1.0)  # in standard errors
_NOISY_STEPS = (0.1, 0.2, 0.5, 1.0)  # for a likelihood that is known to have noise
_AGREEMENT = 0.03
_ROUGH = 2.0  # the ratio of curvatures over the two longest steps, beyond which neither is trusted
_FLAT = 1.0  # the curvature at which a standard error reaches from bound to bound
_COLLINEAR = 1e4  # the factor by which the other parameters inflate one's variance
_CORRELATED = 0.8  # the correlation beyond which one estimate can make up for another
_MUCH = 0.3  # of a parameter's variance, or of its standard error
# Shares of the way. The last stops short, as a model may fail on the bound, such as a rate of 0.
_TOWARDS_A_BOUND = (0.01, 0.5, 1 - 1e-9)


class Curvature:
    """The `covariance`, and masks of the parameters for which it cannot be taken at its word.

    A parameter that is on a bound is held there. In a flat direction, only the bounds set a limit.
    """

    def __init__(self, surface: Surface, point: Floats) -> None:
        self._surface, self._bounds = surface, surface.bounds
        self.on_bound, is_idle = _on_bounds(surface, point)
        self.point, size = point, len(point)
        self._least, free = surface(point), np.eye(size)[~self.on_bound]
        directions, errors = principal_axes(surface, point, free, central=True)
        measured = [self._along(*axis) for axis in zip(directions, errors, strict=True)]
        self._directions, self._steps = directions, np.array([x[0] for x in measured])
        rough = np.array([x[2] for x in measured], dtype=bool)
        hessian = np.diag([x[1] for x in measured])
        for i, j in combinations(np.flatnonzero(np.diag(hessian) > _FLAT), 2):
            first, second = (self._steps[k] * directions[k] for k in (i, j))
            mixed = (
                self._difference(first + second)
                - self._difference(first)
                - self._difference(second)
            )
            if math.isfinite(mixed):
                hessian[i, j] = hessian[j, i] = mixed / (2 * self._steps[i] * self._steps[j])
            else:
                rough[[i, j]] = True

        curvatures, eigenvectors = jacobi_eigh(hessian)
        self._inverse = eigenvectors / np.maximum(curvatures, _FLAT) @ eigenvectors.T
        self.covariance: Floats = directions.T @ self._inverse @ directions
        self.errors = np.sqrt(np.diag(self.covariance))

        parts = (eigenvectors.T @ directions) ** 2 / np.maximum(curvatures, _FLAT)[:, None]
        self.rough = _mostly(directions**2 * np.diag(self._inverse)[:, None], rough)
        self.rough |= _mostly(parts, curvatures < -_FLAT)
        self.flat = _mostly(parts, abs(curvatures) <= _FLAT) & ~self.rough | is_idle
        precision = np.diag(directions.T @ hessian @ directions)
        self.collinear = (precision * self.errors**2 > _COLLINEAR) & ~self.rough & ~self.flat
        gradient = self._derivatives(lambda x: np.array([surface(x)]))[:, 0]
        gradient *= (np.diag(hessian) > _FLAT) & ~rough
        self.newton_step: Floats = -directions.T @ self._inverse @ gradient
        # A search that ends where the gradient is not 0 has met a jump or a kink.
        self.rough |= (np.abs(self.newton_step) > _MUCH * self.errors) & ~self.flat

    def partners(self, parameter: int) -> list[int]:
        """The other parameters that can make up for a change in this one."""
        tied = (
            np.abs(self.covariance[parameter]) > _CORRELATED * self.errors * self.errors[parameter]
        )
        return [other for other in np.flatnonzero(tied).tolist() if other != parameter]

    def variances(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """The variances of some functions of the point, by the delta method."""
        derivatives = self._derivatives(quantities)
        return np.einsum("iq,ij,jq->q", derivatives, self._inverse, derivatives)  # type: ignore[no-any-return]

    def jacobian(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """[quantity, parameter]. It is 0 for a parameter that is on a bound."""
        return self._derivatives(quantities).T @ self._directions

    def influences(self, residuals: Callable[[Floats], Floats]) -> Floats:
        """[parameter, residual]: how far an estimate moves with each observation."""
        return self._directions.T @ self._inverse @ self._derivatives(residuals)

    def moved(self, parameter: int, to: float) -> Floats:
        """The point with this parameter changed, and the others following it as they covary."""
        point = self.point.copy()
        if variance := self.covariance[parameter, parameter]:
            point += self.covariance[parameter] / variance * (to - self.point[parameter])
        point[parameter] = to
        return self._bounds.clip(point)

    def _along(self, direction: Floats, error: float) -> tuple[float, float, bool]:
        """A step, the curvature over it, and whether that depends on the step."""
        room = np.abs(self._bounds.ends - self.point) / np.maximum(np.abs(direction), 1e-300)
        longest = min(error, room.min() / 2)  # two steps are taken together
        if error >= _FLAT**-0.5:
            step = _STEPS[0] * longest
            return (step if math.isfinite(self._difference(step * direction)) else 0.0), 0.0, False

        def over(step: float) -> float:
            return self._difference(step * direction) / step**2

        shares: Sequence[float] = _STEPS
        if noise := self._surface.noise:
            shares = [
                x for x in _NOISY_STEPS if x**2 * _AGREEMENT >= noise or x >= _NOISY_STEPS[-2]
            ]
        for shorter, longer in pairwise(share * longest for share in shares):
            if not math.isfinite(over(shorter) + over(longer)):
                return 0.0, error**-2, True
            if abs(over(shorter) - over(longer)) < _AGREEMENT * max(over(longer), _FLAT):
                return shorter, over(shorter), False
        steady = over(longer) / _ROUGH < over(shorter) < over(longer) * _ROUGH
        return longer, over(longer), not steady

    def _difference(self, step: Floats) -> float:
        return second_difference(self._surface, self.point, step, self._least)

    def _derivatives(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """[principal axis, quantity]."""
        found = np.zeros((len(self._steps), len(quantities(self.point))))
        if (used := self._steps != 0).any():
            axes = self._directions[used], self._steps[used]
            found[used] = directional_derivatives(quantities, self.point, *axes)
        return found


def _on_bounds(surface: Surface, point: Floats) -> tuple[Mask, Mask]:
    """The parameters that fit as well on their nearer bound, and those that do so on both.

    A search only approaches a bound, and no distance from it is small on every scale.
    """
    ends, least = surface.bounds.ends, surface(point)

    def fits_up_to(parameter: int, bound: float) -> bool:
        move = np.eye(len(point))[parameter] * (bound - point[parameter])
        points = (surface.bounds.clip(point + share * move) for share in _TOWARDS_A_BOUND)
        return all(surface(there) < least + surface.gain for there in points)

    nearer, farther = np.take_along_axis(ends, np.abs(ends - point).argsort(axis=0), axis=0)
    on_bound = [fits_up_to(k, bound) for k, bound in enumerate(nearer)]
    on_both = [on_bound[k] and fits_up_to(k, bound) for k, bound in enumerate(farther)]
    return np.array(on_bound), np.array(on_both)


def _mostly(variances: Floats, chosen: Mask) -> Mask:
    """The parameters that have much of their variance from the `chosen` directions."""
    return variances[chosen].sum(axis=0) > _MUCH * variances.sum(axis=0)
