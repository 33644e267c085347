"""A model's vital rates, checked and put as flows from each origin to its destinations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cohorts.core import memory
from cohorts.core.errors import ModelError, listed
from cohorts.core.state import Value
from cohorts.engines.mesh.size_classes import transfers
from cohorts.engines.mesh.size_classes.categories import (
    AmongCategories,
    ByChance,
    ForCertain,
    NextValue,
    OverCategory,
)
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.size_classes.shares import beyond_edges, class_shares
from cohorts.engines.mesh.vital_rates.values import (
    CHANCE,
    FINITE,
    POSITIVE,
    ROUNDING,
    as_values,
    checked,
    checked_rate,
    checked_stage,
    compact,
)
from cohorts.families.distributions import Distribution, as_distribution
from cohorts.families.projection_model import Flow
from cohorts.families.trait import Category, Trait

# Below half a class, the classes' own width adds a third to the variance, and biases the mean.
_NARROW = 0.5
_EXACT = 0.1  # of a class; so narrow a distribution around a midpoint stays within that class
_MANY_SHARES = 1e7  # fewer take too little memory to ask whether it is free


@dataclass
class Destination:
    """A stage, or else a distribution for one trait or for both."""

    classes: Classes
    stage: str | None
    sizes: list[tuple[Distribution, Trait | Category]]

    @cached_property
    def transfer(self) -> transfers.Transfer:
        return self.transfer_by([class_shares(sizes, trait) for sizes, trait in self.sizes])

    @cached_property
    def mesh_errors(self) -> list[tuple[Trait, str, Value, transfers.Transfer]]:
        """Where the mesh is too coarse ("narrow"), or evicts at its "lower" or "upper" edge.

        Each comes with the share of every source that it touches, and with where those end up.
        """
        found = []
        for k, (sizes, trait) in enumerate(self.sizes):
            if isinstance(trait, Category):
                continue
            if np.count_nonzero(narrow := _blurred(sizes, trait)):
                found.append((trait, "narrow", narrow, self.transfer))
            for edge, chance in zip(["lower", "upper"], beyond_edges(sizes, trait), strict=True):
                if np.count_nonzero(chance):
                    end = np.zeros(trait.classes)
                    end[0 if edge == "lower" else -1] = 1
                    shares = [end if i == k else class_shares(*x) for i, x in enumerate(self.sizes)]
                    found.append((trait, edge, chance, self.transfer_by(shares)))
        return found

    def transfer_by(self, shares: list[Value]) -> transfers.Transfer:
        if self.stage:
            return transfers.IntoStage()
        if not self.classes.traits:
            return OverCategory(shares[0], self.classes.count)
        if self.classes.category:
            return AmongCategories(shares[0], shares[1], self.classes.shape)
        first, *second = self.classes.traits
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
    rate: Value
    to: Destination
    birth: bool


def moved(routes: list[Route], numbers: Numbers, *, birth: bool) -> Numbers:
    """The young, or else the survivors, that arrive at each place."""
    arrived: Numbers = {}
    for route in routes:
        if route.birth == birth:
            arriving = route.to.transfer.push(route.rate * numbers[route.origin])
            place = route.to.stage
            arrived[place] = arrived[place] + arriving if place in arrived else arriving
    return arrived


def total_survival(routes: list[Route], origin: str | None) -> Value:
    return sum(route.rate for route in routes if route.origin == origin and not route.birth)


def checked_destination(
    name: str, to: object, classes: Classes, origin: str | None = None, newborn: bool = False
) -> Destination:
    category, is_stage = classes.category, isinstance(to, str) and to in classes.stages
    if category and not (classes.traits or is_stage):
        following = _next_value(f"{category.name} from {name}", to, classes, category, origin)
        return Destination(classes, None, [(following, category)])
    if isinstance(to, str):
        return Destination(classes, checked_stage(to, classes), [])
    if not classes.names:
        raise ModelError(f"The model has no trait, so {name} must lead to one of its stages.")
    if category:
        return _with_category(name, to, classes, category, origin, newborn)
    given = [as_distribution(part) for part in (to if isinstance(to, tuple) else [to])]
    distributions = [part for part in given if part is not None]
    if len(distributions) < len(given) or not 0 < len(given) <= len(classes.traits):
        raise ModelError(
            f"{name} must give a distribution such as cohorts.Normal(mean, sd), or one for each "
            f"trait, not a {type(to).__name__}."
        )
    # Survivors keep their second trait. Newcomers have none yet, and take one size for both.
    traits = classes.traits[-1:] if len(given) == 1 and (newborn or origin) else classes.traits
    sizes: list[tuple[Distribution, Trait | Category]] = [
        (_checked_distribution(name, distribution, trait, classes, origin), trait)
        for distribution, trait in zip(distributions, traits, strict=False)
    ]
    return Destination(classes, None, sizes)


def _with_category(
    name: str, to: Any, classes: Classes, category: Category, origin: str | None, newborn: bool
) -> Destination:
    """Survivors keep their category, unless they are given another."""
    if not (isinstance(to, tuple) or newborn or origin):
        to = to, classes.sizes[1]
    sizes = as_distribution(to[0]) if isinstance(to, tuple) and len(to) == 2 else None
    if sizes is None:
        raise ModelError(
            f"{name} must give a distribution of sizes, and then the {category.name} as a value or "
            f"as a dictionary of chances: cohorts.Normal(mean, sd), {category.values[0]!r}."
        )
    trait = classes.traits[0]
    sizes = _checked_distribution(name, sizes, trait, classes, origin)
    following = _next_value(f"{category.name} from {name}", to[1], classes, category, origin)
    return Destination(classes, None, [(sizes, trait), (following, category)])


def _next_value(
    name: str, given: Any, classes: Classes, category: Category, origin: str | None
) -> NextValue:
    values = np.asarray(list(given) if isinstance(given, Mapping) else given)
    if values.dtype.kind == "O" and all(isinstance(x, str) for x in values.flat):
        values = values.astype(str)
    if values.dtype.kind not in "Ubiuf":
        raise ModelError(f"The {name} must be one of its values, or a dictionary of their chances.")
    places = category._places(values)
    beyond = values[places < 0].tolist()
    # An age may pass the last where nobody survives, which `check_next_values` sees to.
    if beyond and (isinstance(given, Mapping) or values.dtype.kind == "U"):
        stages = f" The stages are {listed(classes.stages)}." if classes.stages else ""
        raise ModelError(
            f"The {name} cannot be {beyond[0]!r}. It has {listed(category.values)}.{stages}"
        )
    if not isinstance(given, Mapping):
        shape = () if origin else classes.shape
        certain = ForCertain({"place": compact(as_values(f"The {name}", places, shape))})
        certain.beyond = beyond[0] if beyond else None
        return certain
    limits, chances = (-ROUNDING, *CHANCE[1:]), {}
    for place, (value, x) in zip(places.tolist(), given.items(), strict=True):
        chance = checked(f"The chance of {value!r} as {name}", x, classes, origin, *limits)
        chances[place] = compact(np.maximum(chance, 0))
    total, what = sum(chances.values()), f"The sum of the chances of {name}"
    checked(what, total, classes, origin, 1 - ROUNDING, 1 + ROUNDING, "1")
    return ByChance(chances)


def check_next_values(routes: list[Route], classes: Classes) -> None:
    for route in routes:
        for following, category in route.to.sizes:
            if isinstance(following, ForCertain) and following.beyond is not None:
                lost = route.rate * (following.arguments["place"] < 0)
                if np.max(lost) > 0:
                    raise ModelError(
                        f"From {route.origin or classes.place(lost > 0)}, {route.name} leads to "
                        f"{category.name} {following.beyond}, which is not among its values. Keep "
                        "them in the last with np.minimum, or let none survive there."
                    )


def checked_flows(function: str, flows: object, classes: Classes) -> list[Route]:
    if not (isinstance(flows, list | tuple) and all(isinstance(flow, Flow) for flow in flows)):
        raise ModelError(f"{function} must return a list of cohorts.Flow.")
    routes, mesh = [], "the size classes" if classes.traits else "the classes"
    for flow in flows:
        origin = None if flow.origin is None else checked_stage(flow.origin, classes)
        if not (origin or classes.names):
            raise ModelError("The model has no trait, so each Flow needs a stage as its origin.")
        target = flow.to if isinstance(flow.to, str) else mesh
        name = f"the flow from {origin or mesh} to {target}"
        to = checked_destination(name, flow.to, classes, origin, flow.birth)
        rate = checked_rate(name, flow.rate, classes, origin)
        routes.append(Route(name, origin, rate, to, flow.birth))
    return routes


def check_survival(routes: list[Route], classes: Classes) -> None:
    name = "survival, with all flows that are not births,"
    for origin in [None, *classes.stages]:
        checked(name, total_survival(routes, origin), classes, origin, *CHANCE)


def _checked_distribution(
    name: str, sizes: Distribution, trait: Trait, classes: Classes, origin: str | None
) -> Distribution:
    arguments = {}
    for key, values in sizes.arguments.items():
        limits = POSITIVE if key in sizes._positive else FINITE
        arguments[key] = compact(checked(f"The {key} of {name}", values, classes, origin, *limits))
    sizes = sizes._with(arguments)
    # A minimum far above the mean leaves nothing, and scipy answers bad arguments with NaN.
    if not sizes._smooth or (
        "minimum" in arguments and np.any(arguments["minimum"] > arguments["mean"])
    ):
        with np.errstate(invalid="ignore"):
            chance = sizes._above(-np.inf)
        checked(f"The total chance of {name}", chance, classes, origin, 1.0, 1.0, "1")
    if classes.count * trait.classes > _MANY_SHARES:
        sources = math.prod(np.broadcast_shapes(*(x.shape for x in arguments.values())))
        memory.require(
            4 * 8.0 * sources * trait.classes, f"On this mesh, {name} needs", "Use fewer classes."
        )
    return sizes


def _blurred(sizes: Distribution, trait: Trait) -> Value:
    """Where the classes are too wide for a distribution, unless it picks out one of them."""
    spread = sizes._spread() / trait._width
    if not np.any(spread < _EXACT):
        return spread < _NARROW
    off_centre = abs((sizes._nodes(1)[0][..., 0] - trait.lower) / trait._width % 1 - 0.5)
    return (spread < _NARROW) & ~((spread < _EXACT) & (off_centre < 1e-6))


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
