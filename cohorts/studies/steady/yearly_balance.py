"""The fixed point of a yearly map as a `Balance`: densities, and their structure."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr

from cohorts.core.errors import collected_warnings
from cohorts.core.model import Model
from cohorts.core.run import Request, YearlyMap
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.studies.steady import fixed_point
from cohorts.studies.steady.balance import SMALL, Balance, Slopes, shifted
from cohorts.studies.steady.census import census_of


class YearlyBalance(Balance):
    """Its changes are those of x in a year: over the scale, or for an invader over its density."""

    most_dense = 100
    _request: Request
    _year_of: Callable[[Any], YearlyMap]

    def _use(self, request: Request) -> None:
        @lru_cache(4)
        def year_of(model: Model) -> YearlyMap:
            with collected_warnings():  # about the start, which is not used
                return registry.yearly_map(model, request)

        self._request, self._year_of = request, year_of

    def following(self, model: Any, x: Floats) -> Floats:
        """x a year later."""
        raise NotImplementedError

    def state(self, model: Any, x: Floats) -> State:
        raise NotImplementedError

    def of_the_present(self, size: int) -> Any:
        """The places in x of all but the absent and their structure."""
        raise NotImplementedError

    def changes(self, model: Any, x: Floats) -> Floats:
        following = np.transpose([self.following(model, column) for column in x.T])
        changes = (following - x) / self.scale[:, None]
        changes[self.invaders] = following[self.invaders] / x[self.invaders] - 1
        return np.asarray(changes)

    def exponents(self, model: Any, x: Floats, slopes: Callable[[], Slopes]) -> Any:
        rows, kept = np.ones(len(x)), self.of_the_present(len(x))
        rows[self.invaders] = x[self.invaders] / self.scale[self.invaders]
        if not len(kept):
            return np.zeros(0, complex)
        multipliers = fixed_point.largest_eigenvalues(
            shifted(slopes(), rows, np.ones(len(x)), kept)
        )
        multipliers = multipliers[(multipliers.imag >= 0) & (multipliers != 0)]
        return np.log(abs(multipliers)) + 1j * abs(np.angle(multipliers))

    def period_doubles(self, exponent: complex) -> bool:
        return exponent.imag > math.pi - 1e-6

    def census(self, model: Any, x: Floats) -> xr.Dataset:
        with collected_warnings():  # that some are absent
            state = self.state(model, x)
        return census_of(model, state, self._request.method, 1, self._year_of(model).rtol)


class MeshBalance(YearlyBalance):
    """x is the total number, and then each class's share of it."""

    tolerance, precision, nudge = 1e-9, 1e-6, 1e-7

    def __init__(self, request: Request, total: float) -> None:
        super().__init__([], [], np.array([total]))
        self._use(request)

    def following(self, model: Model, x: Floats) -> Floats:
        numbers = self._year_of(model).step(x[0] * x[1:] / x[1:].sum())
        return np.append(numbers.sum(), numbers / numbers.sum())

    def rescaled(self, model: Model, x: Floats, small: float = SMALL) -> Self:
        other = super().rescaled(model, x, small)
        return other.replace(scale=np.append(other.scale, np.full(len(x) - 1, x[1:].max())))

    def of_the_present(self, size: int) -> Any:
        return np.arange(0 if len(self.absent) else size)

    def state(self, model: Model, x: Floats) -> State:
        year = self._year_of(model)
        return year.as_state(year.repaired(x[0] * x[1:]))
