"""An IPM's year with one parameter or trait changed a little, in all vital rates or in one."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.state import Value
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.families.arguments import Function
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.numerics.step_sizes import SCALE_AT_ZERO

Perturbation = Callable[[Classes], Year]  # the changed year, for individuals in these classes

STEP = 1e-6  # of a value's own size, for central differences


@dataclass(frozen=True)
class FiniteDifference:
    """A finite difference from `by(low)` to `by(high)`. At a limit, one of the steps is 0."""

    name: str
    by: Callable[[float], Perturbation]
    low: float
    high: float
    scale: float  # the parameter's value, or a typical difference in the trait
    possible: Callable[[float], float] = float  # a step, or 0 if it would pass a limit

    def with_step(self, step: float) -> FiniteDifference:
        return replace(self, low=self.possible(-step), high=self.possible(step))


def unchanged(year: Year) -> Perturbation:
    return functools.partial(year.of, year.model)


def of_parameter(year: Year, name: str, rate: str | None = None) -> FiniteDifference | None:
    """A change in one `rate`, or in all. None if the parameter is discrete or moves the mesh."""
    model, value = year.model, year.model.parameters.get(name)
    if not isinstance(value, float):
        return None

    @functools.cache
    def perturbed(h: float) -> IntegralProjectionModel:
        return model.replace(**{name: value + h}) if h else model

    def possible(h: float) -> float:
        try:
            perturbed(h)
        except ParameterError:
            return 0.0
        return h

    def by(h: float) -> Perturbation:
        if rate is None:
            return functools.partial(year.of, perturbed(h))
        outside, inside = _only_in(year, perturbed(h), rate)
        # Selectivity stands for the whole fishery, which reads more than that one function.
        return functools.partial(year.of, inside if rate == "selectivity" else outside)

    step = STEP * (abs(value) or SCALE_AT_ZERO)
    low, high = possible(-step), possible(step)
    if low == high or any(traits_of(perturbed(h)) != traits_of(model) for h in (low, high)):
        return None
    return FiniteDifference(name, by, low, high, value, possible)


def of_trait(year: Year, k: int, rate: str) -> FiniteDifference:
    """Individuals are larger as far as one vital `rate` is concerned."""

    def shifted(h: float, classes: Classes) -> Year:
        sizes, larger = classes.sizes[k], copy.copy(classes)
        larger.sizes = [z + h if z is sizes else z for z in classes.sizes]
        outside, inside = _only_in(year, year.model, rate, sizes, larger.sizes[k])
        # The size limits are no function of the model's, and see the classes themselves.
        return year.of(inside, larger) if rate == "selectivity" else year.of(outside, classes)

    name, scale = year.classes.traits[k].name, float(np.ptp(year.classes.sizes[k])) / 10
    step = STEP * scale
    return FiniteDifference(name, lambda h: functools.partial(shifted, h), -step, step, scale)


def _only_in(
    year: Year,
    perturbed: IntegralProjectionModel,
    rate: str,
    sizes: object = None,
    moved: object = None,
) -> tuple[IntegralProjectionModel, IntegralProjectionModel]:
    """A model in which only this `rate` has the `perturbed` parameters, or `moved` for `sizes`.

    Where that rate calls another vital rate, the other is as it was. The second model is the one
    that the rate itself sees, and is to be asked about `moved`.
    """
    outside, inside = copy.copy(year.model), copy.copy(perturbed)

    def swapping(function: Function, old: object, new: object) -> Function:
        def swap(value: object) -> object:
            return new if value is old else value

        @functools.wraps(function)
        def call(*values: object, **keywords: object) -> Value:
            return function(*map(swap, values), **{k: swap(v) for k, v in keywords.items()})

        return call

    vars(outside)[rate] = swapping(getattr(inside, rate), sizes, moved)
    for other in set(year.vital_rates) - {rate}:
        vars(inside)[other] = swapping(getattr(outside, other), moved, sizes)
    return outside, inside
