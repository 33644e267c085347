"""A model's vital rates, checked and put as flows from each origin to its destinations."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cohorts.compiler.replay.recording import Recorded
from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.engines.mesh.size_classes import transfers
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.engines.mesh.size_classes.shares import beyond_edges, class_shares
from cohorts.families.distributions import Distribution, as_distribution
from cohorts.families.projection_model import Flow
from cohorts.families.trait import Trait

CHANCES = ("survival", "recruit_survival", "selectivity")
_ROUNDING, _LARGEST = 1e-9, sys.float_info.max
# Below half a class, the classes' own width adds a third to the variance, and biases the mean.
_NARROW = 0.5


@dataclass
class Destination:
    """A stage, or else a distribution for one trait or for both."""

    classes: Classes
    stage: str | None
    sizes: list[tuple[Distribution, Trait]]

    @cached_property
    def transfer(self) -> transfers.Transfer:
        return self.transfer_by([class_shares(sizes, trait) for sizes, trait in self.sizes])

    @cached_property
    def ill_served(self) -> list[tuple[Trait, str, Any, transfers.Transfer]]:
        """Where the mesh is too coarse ("narrow"), or evicts at its "lower" or "upper" edge.

        Each comes with the share of every source that it touches, and with where those end up.
        """
        found = []
        for k, (sizes, trait) in enumerate(self.sizes):
            if np.count_nonzero(narrow := sizes._spread() < _NARROW * trait._width):
                found.append((trait, "narrow", narrow, self.transfer))
            for edge, chance in zip(["lower", "upper"], beyond_edges(sizes, trait), strict=True):
                if np.count_nonzero(chance):
                    end = np.zeros(trait.classes)
                    end[0 if edge == "lower" else -1] = 1
                    shares = [end if i == k else class_shares(*x) for i, x in enumerate(self.sizes)]
                    found.append((trait, edge, chance, self.transfer_by(shares)))
        return found

    def transfer_by(self, shares: list[Any]) -> transfers.Transfer:
        first, *second = self.classes.traits
        if self.stage:
            return transfers.IntoStage()
        if not second:
            return transfers.OverOneTrait(*shares)
        if len(shares) == 2:
            return transfers.OverBothTraits(*shares)
        if self.sizes[0][1] is first:
            return transfers.OverFirstTrait(*shares)
        return transfers.OntoTheDiagonal(shares[0], self.classes.shape, _offset(first, *second))


@dataclass
class Route:
    """A checked `Flow`. Its `origin` is a stage's name, or None for the size classes."""

    name: str
    origin: str | None
    rate: Any
    to: Destination
    birth: bool


def checked_rate(name: str, values: Any, classes: Classes, origin: str | None = None) -> Any:
    highest = 1 + _ROUNDING if name in CHANCES else _LARGEST
    allowed = "from 0 to 1" if name in CHANCES else "a finite number from 0 up"
    return _checked(name, values, classes, origin, 0.0, highest, allowed)


def checked_destination(
    name: str, to: Any, classes: Classes, origin: str | None = None, newborn: bool = False
) -> Destination:
    if isinstance(to, str):
        return Destination(classes, _stage(to, classes), [])
    given = [as_distribution(part) for part in (to if isinstance(to, tuple) else [to])]
    distributions = [part for part in given if part is not None]
    if len(distributions) < len(given) or not 0 < len(given) <= len(classes.traits):
        raise ModelError(
            f"{name} must give a distribution such as cohorts.Normal(mean, sd), or one for each "
            f"trait, not a {type(to).__name__}."
        )
    # Survivors keep their second trait. Newcomers have none yet, and take one size for both.
    traits = classes.traits[-1:] if len(given) == 1 and (newborn or origin) else classes.traits
    sizes = [
        (_checked_distribution(name, distribution, trait, classes, origin), trait)
        for distribution, trait in zip(distributions, traits, strict=False)
    ]
    return Destination(classes, None, sizes)


def checked_flows(flows: Any, classes: Classes) -> list[Route]:
    if not (isinstance(flows, list | tuple) and all(isinstance(flow, Flow) for flow in flows)):
        raise ModelError("flows must return a list of cohorts.Flow.")
    routes = []
    for flow in flows:
        origin = None if flow.origin is None else _stage(flow.origin, classes)
        target = flow.to if isinstance(flow.to, str) else "the size classes"
        name = f"the flow from {origin or 'the size classes'} to {target}"
        to = checked_destination(name, flow.to, classes, origin, flow.birth)
        rate = checked_rate(name, flow.rate, classes, origin)
        routes.append(Route(name, origin, rate, to, flow.birth))
    return routes


def check_survival(routes: list[Route], classes: Classes) -> None:
    for origin in [None, *classes.stages]:
        alive = sum(route.rate for route in routes if route.origin == origin and not route.birth)
        name = "survival, with all flows that are not births,"
        _checked(name, alive, classes, origin, 0.0, 1 + _ROUNDING, "from 0 to 1")


def _checked_distribution(
    name: str, sizes: Distribution, trait: Trait, classes: Classes, origin: str | None
) -> Distribution:
    arguments = {}
    for key, values in sizes.arguments.items():
        lowest, allowed = (1e-150, "above 0") if key in sizes._positive else (-_LARGEST, "finite")
        what = f"The {key} of {name}"
        arguments[key] = _compact(
            _checked(what, values, classes, origin, lowest, _LARGEST, allowed)
        )
    sizes = sizes._with(arguments)
    # A minimum far above the mean leaves nothing, and scipy answers bad arguments with NaN.
    if not sizes._smooth or (
        "minimum" in arguments and np.any(arguments["minimum"] > arguments["mean"])
    ):
        with np.errstate(invalid="ignore"):
            chance = sizes._above(-np.inf)
        _checked(f"The total chance of {name}", chance, classes, origin, 1.0, 1.0, "1")
    if classes.count * trait.classes > 1e7:
        sources = math.prod(np.broadcast_shapes(*(x.shape for x in arguments.values())))
        if shortage := memory.shortage(4 * 8.0 * sources * trait.classes):
            raise ParameterError(f"On this mesh, {name} needs {shortage}. Use fewer classes.")
    return sizes


def _checked(
    name: str,
    values: Any,
    classes: Classes,
    origin: str | None,
    lowest: float,
    highest: float,
    allowed: str,
) -> Any:
    values = as_values(name, values, () if origin else classes.shape)
    least, most = (values.min(), values.max()) if values.ndim else (values, values)
    if least >= lowest and most <= highest:
        return values
    wrong = ~((values >= lowest) & (values <= highest))
    place = f"in the stage {origin}" if origin else f"at {classes.place(wrong)}"
    raise ParameterError(
        f"{name} is {values[wrong].flat[0]:.6g} {place}, but must be {allowed}. Check that "
        "function and its parameters, or narrow the trait's range."
    )


def as_values(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """What a user's function returned, as an array that can stand for one of `shape`."""
    try:
        if not isinstance(values, Recorded):
            values = np.asarray([] if values is None else values, dtype=float)
        if values.shape in (shape, ()) or np.broadcast_shapes(values.shape, shape) == shape:
            return values
    except (TypeError, ValueError):
        pass
    wanted = "a number, or an array like the trait's" if shape else "a single number"
    raise ModelError(f"{name} must give {wanted}.")


def _compact(values: Any) -> Any:
    """Without the repeats along an axis, so that equal sources share one row of shares."""
    if isinstance(values, Recorded) or not values.ndim:
        return values
    for axis in range(values.ndim):
        if (values == (first := values.take([0], axis))).all():
            values = first
    return values.reshape(()) if values.size == 1 else values


def _stage(name: str, classes: Classes) -> str:
    if name not in classes.stages:
        raise ModelError(
            f"{name!r} is not among the model's `stages`. {suggestion(name, classes.stages)}"
        )
    return name


def _offset(first: Trait, second: Trait) -> int:
    """The class of the first trait at which those of the second begin."""
    offset = round((second.lower - first.lower) / first._width)
    shared = first._midpoints[max(offset, 0) : offset + second.classes]
    if len(shared) != second.classes or not np.allclose(shared, second._midpoints):
        raise ModelError(
            f"With one distribution, newcomers have the same {first.name} and {second.name}, so "
            "the second trait's classes must be some of the first's. Or give a pair of them."
        )
    return offset
