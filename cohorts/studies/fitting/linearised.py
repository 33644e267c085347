"""The observations as a linear function of the process error, for Laplace's approximation.

The innovations u are standard normal. With the Pearson residuals r, and J the change of the
predictions with u in the same standardised units,

    joint             f = -ln p(observations | u) + uᵀu / 2
    its gradient      g = u - Jᵀr
    information       H = I + JᵀJ, which is the Hessian of f that is expected
    -ln L at the mode   = f + ln det H / 2

That is exact for a linear model with normal errors. For any other it is closer with the Hessian of
f itself, as in TMB, but that takes a run for each pair of years.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohorts.core.state import Floats


@dataclass(frozen=True)
class Linearised:
    """The lists have an array for each observation, with an axis for its times."""

    innovations: Floats
    joint: float
    expected: list[Floats]
    residuals: list[Floats]
    jacobians: list[Floats]
    hessian: Floats | None = None

    @cached_property
    def jacobian(self) -> Floats:
        return np.vstack([x.reshape(-1, len(self.innovations)) for x in self.jacobians])

    @cached_property
    def gradient(self) -> Floats:
        return self.innovations - np.concatenate(self.residuals, axis=None) @ self.jacobian

    @cached_property
    def information(self) -> Floats:
        return np.eye(len(self.innovations)) + self.jacobian.T @ self.jacobian

    @property
    def precision(self) -> Floats:
        """The inverse of the innovations' covariance, given the observations."""
        return self.information if self.hessian is None else self.hessian

    @cached_property
    def negative_log_likelihood(self) -> float:
        return self.joint + float(np.linalg.slogdet(self.precision)[1]) / 2

    def length(self, step: Floats) -> float:
        """In standard errors."""
        return float(np.sqrt(step @ self.information @ step))
