"""The parameters that are fitted, and the scale on which they are searched."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.parameters import Range
from cohorts.core.settings import (
    declaration_or_entry,
    entry_of,
    is_vector,
    value_or_entry,
    without_entry,
)
from cohorts.core.state import Floats
from cohorts.studies.fitting.error_families import Mask

_LONGEST_STEP = 0.02  # of a finite difference, so that it stays local between narrow bounds
_NEARBY = 10.0  # how many times its size a value is from those nearby, or how many e-folds
_WIDEST = 1e100  # of bounds on a linear scale, beyond which variances would underflow


class Entry(NamedTuple):
    """One number that is estimated."""

    name: str
    unit: str
    own: float | None  # the model's value
    lower: float
    upper: float
    allowed: Range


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
        self._entries = [x for item in parameters.items() for x in _checked(model, *item)]
        self._model, self.n_of_model = model, len(self._entries)
        self._arrange()
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise ParameterError(f"{twice[0]} has bounds twice. Name the vector, or its entries.")
        # As the model declares them, so a vector once.
        self.parameters = tuple(dict.fromkeys(without_entry(name) for name in self.names))

    def extended(self, entries: list[Entry]) -> Bounds:
        """With further quantities after the model's, which are no parameters of it."""
        other = copy.copy(self)
        other._entries = self._entries + entries
        other._arrange()
        return other

    def _arrange(self) -> None:
        self.names, self.units, own, lower, upper, allowed = zip(*self._entries, strict=True)
        self.lower, self.upper, self._own = np.array([lower, upper, own], dtype=float)
        self._logged = self.lower > 0
        self._origin = self._scaled(np.where(self._logged, self.lower, np.minimum(self.upper, 0)))
        self._width = self._scaled(self.upper) - self._scaled(self.lower)
        self.ends = np.array([self.point(self.lower), self.point(self.upper)])
        self.least, self.most = self.ends
        self._typical = np.where(np.abs(self._own) > 0, np.abs(self._own), 1.0)
        # [end, parameter]: the model itself allows nothing further, so it is no mere guess.
        self.natural = np.array(
            [self.lower <= [x.lowest for x in allowed], self.upper >= [x.highest for x in allowed]]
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

    def named(self, point: Floats) -> dict[str, Any]:
        """The values of the model's `parameters`."""
        found = dict(zip(self.names[: self.n_of_model], self.values(point).tolist(), strict=False))
        for vector in (name for name in self.parameters if name not in found):
            own = enumerate(self._model.parameters[vector])
            found[vector] = tuple(found.pop(f"{vector}[{k}]", value) for k, value in own)
        return found

    def place(self, point: Floats) -> str:
        values = zip(self.names, self.values(point), strict=True)
        return ", ".join(f"{name}={value:.4g}" for name, value in values)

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


def _checked(model: Model, name: str, given: Any) -> list[Entry]:
    declared = declaration_or_entry(model, name, " to fit")
    if is_vector(own := value_or_entry(model, name)):
        return [x for k in range(len(own)) for x in _checked(model, f"{name}[{k}]", given)]
    if declared.kind not in (float, float | None):
        raise ParameterError(
            f"{name} is not a real number or a vector of them, so it cannot be fitted. Fit the "
            "model at each choice and compare their aic, or give a matrix's entries parameters."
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
    if "[" in name:  # as the entries of a whole vector are named
        name = "{}[{}]".format(*entry_of(model, name))
    return [Entry(name, declared.unit or "1", own, lower, upper, declared.range)]
