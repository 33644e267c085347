"""The parameters that are fitted, and the scale on which they are searched."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, spec
from cohorts.core.settings import declaration
from cohorts.core.state import Floats
from cohorts.studies.fitting.error_families import Mask

_LONGEST_STEP = 0.02  # of a finite difference, so that it stays local between narrow bounds
_NEARBY = 10.0  # how many times its size a value is from those nearby, or how many e-folds
_WIDEST = 1e100  # of bounds on a linear scale, beyond which variances would underflow


class Bounds:
    """A `point` has each parameter from `least` to `most`, which are 1 apart.

    The scale is logarithmic if the lower bound is above 0. Otherwise it counts from the value that
    is nearest to 0, so that a small value keeps its digits however wide the bounds are.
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
        self._origin = self._scaled(np.where(self._logged, self.lower, np.minimum(self.upper, 0)))
        self._width = self._scaled(self.upper) - self._scaled(self.lower)
        self.ends = np.array([self.point(self.lower), self.point(self.upper)])
        self.least, self.most = self.ends
        self._own = np.array([model.parameters[name] for name in self.names], dtype=float)
        self._typical = np.where(np.abs(self._own) > 0, np.abs(self._own), 1.0)
        # [end, parameter]: the model itself allows nothing further, so it is no mere guess.
        ranges = [spec(model).parameters[name].range for name in self.names]
        self.natural = np.array(
            [self.lower <= [x.lowest for x in ranges], self.upper >= [x.highest for x in ranges]]
        )

    def __len__(self) -> int:
        return len(self.names)

    def values(self, point: Floats) -> Floats:
        values = self._origin + self._width * point
        np.exp(values, out=values, where=self._logged)
        return values.clip(self.lower, self.upper)

    def point(self, values: Floats) -> Floats:
        return (self._scaled(values) - self._origin) / self._width

    def clip(self, points: Floats) -> Floats:
        return points.clip(self.least, self.most)

    def contain(self, points: Floats) -> Mask:
        return np.asarray(((self.least <= points) & (points <= self.most)).all(axis=-1))

    def nearby(self, point: Floats) -> Floats:
        """[end, parameter]: the bounds, or as much of them as is of the point's own magnitude."""
        reach = np.where(self._logged, _NEARBY, 2 * self._sizes(point)) / self._width
        return self.clip(point + np.outer([-1, 1], reach))

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def place(self, point: Floats) -> str:
        return ", ".join(f"{name}={value:.4g}" for name, value in self.named(point).items())

    def derivatives(self, point: Floats) -> Floats:
        """The derivative of each value with respect to its entry of the point."""
        return self._width * np.where(self._logged, self.values(point), 1.0)

    def steps(self, point: Floats, relative: float) -> Floats:
        """[first and longest, parameter]: steps that change the values by about this share."""
        largest = np.maximum(abs(self.lower), abs(self.upper))
        sizes = np.where(self._logged, 1.0, [np.minimum(self._sizes(point), largest), largest])
        return np.minimum(relative * sizes / self._width, _LONGEST_STEP)

    def own_point(self) -> Floats | None:
        """The point of the model's own values. A value that is out of bounds goes in the middle."""
        inside = (self.lower <= self._own) & (self._own <= self.upper)
        middle = self.nearby(self.closest()).mean(axis=0)
        return np.where(inside, self.closest(), middle) if inside.any() else None

    def closest(self) -> Floats:
        """The point that is closest to the model's own values."""
        values = np.where(np.isnan(self._own), 1.0, self._own)
        return self.clip(self.point(values.clip(self.lower, self.upper)))

    def _sizes(self, point: Floats) -> Floats:
        """A generous magnitude of each value. Near 0 it is taken from the model's own."""
        return _NEARBY * np.maximum(abs(self.values(point)), self._typical)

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
    if lower <= 0 and upper - lower > _WIDEST:
        raise ParameterError(f"The bounds of {name} can be at most {_WIDEST:g} apart. Narrow them.")
    for bound in (lower, upper):
        if bound not in declared.range:
            raise ParameterError(f"The bounds of {name} {declared.range.fault(bound)}.")
    return lower, upper
