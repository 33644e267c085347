"""The parameters that are fitted, and the scale on which they are searched."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, spec
from cohorts.core.settings import declaration
from cohorts.core.state import Floats

_LONGEST_STEP = 0.02  # of a finite difference, so that it stays local between narrow bounds


class Bounds:
    """A `point` has each parameter from 0 at its lower bound to 1 at its upper.

    The scale between is logarithmic if the lower bound is above 0.
    """

    def __init__(self, model: Model, parameters: object) -> None:
        if not (isinstance(parameters, Mapping) and parameters):
            raise ParameterError(
                'Name the parameters to fit with their bounds, as in {"voracity": (50, 800)}.'
            )
        self.names = tuple(parameters)
        pairs = [_checked(model, name, given) for name, given in parameters.items()]
        self.lower, self.upper = np.transpose(pairs)
        self._logged = self.lower > 0
        self._first = self._scaled(self.lower)
        self._width = self._scaled(self.upper) - self._first
        # [end, parameter]: the model itself allows nothing further, so it is no mere guess.
        ranges = [spec(model).parameters[name].range for name in self.names]
        self.natural = np.array(
            [self.lower <= [x.lowest for x in ranges], self.upper >= [x.highest for x in ranges]]
        )

    def __len__(self) -> int:
        return len(self.names)

    def values(self, point: Floats) -> Floats:
        values = self._first + self._width * point
        np.exp(values, out=values, where=self._logged)
        return values.clip(self.lower, self.upper)

    def point(self, values: Floats) -> Floats:
        return (self._scaled(values) - self._first) / self._width

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def place(self, point: Floats) -> str:
        return ", ".join(f"{name}={value:.4g}" for name, value in self.named(point).items())

    def derivatives(self, point: Floats) -> Floats:
        """The derivative of each value with respect to its entry of the point."""
        return self._width * np.where(self._logged, self.values(point), 1.0)

    def steps(self, relative: float) -> Floats:
        """The steps of a point that change the values by about this share."""
        sizes = np.where(self._logged, 1.0, np.maximum(abs(self.lower), abs(self.upper)))
        return np.minimum(relative * sizes / self._width, _LONGEST_STEP)

    def own_point(self, model: Model) -> Floats | None:
        """The point of the model's own values. A value that is out of bounds goes in the middle."""
        values = np.array([model.parameters[name] for name in self.names], dtype=float)
        inside = (self.lower <= values) & (values <= self.upper)
        point = np.where(inside, self.point(np.where(inside, values, self.lower)), 0.5)
        return point.clip(0, 1) if inside.any() else None

    def _scaled(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self._logged)


def _checked(model: Model, name: str, given: Any) -> tuple[float, float]:
    declared = declaration(model, name, " to fit")
    if declared.kind not in (float, float | None):
        raise ParameterError(
            f"{name} is not a single real number, so it cannot be fitted. Fit the model at each "
            "choice and compare their aic, or give each entry of an array a parameter of its own."
        )
    try:
        lower, upper = map(float, () if isinstance(given, str) else given)
    except TypeError, ValueError:
        lower = upper = math.nan
    if not -math.inf < lower < upper < math.inf:
        raise ParameterError(
            f"The bounds of {name} are two finite numbers, the lower first, not {given!r:.60}."
        )
    for bound in (lower, upper):
        if bound not in declared.range:
            raise ParameterError(f"The bounds of {name} {declared.range.fault(bound)}.")
    return lower, upper
