"""Whether the mesh is wide enough, and fine enough, for the population that is on it."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from cohorts.core.errors import warn
from cohorts.engines.mesh.size_classes.shares import beyond_edges, class_shares
from cohorts.engines.mesh.vital_rates.flows import Destination, Route
from cohorts.families.trait import Trait

# A yearly loss of 0.1% is 0.001 off the growth rate. Those who are put back only have the wrong
# size, which matters far less.
_LOST, _MISPLACED = 1e-3, 2e-2
# Below half a class, the classes' own width adds a third to the variance, and biases the mean.
_NARROW = 0.5

Trouble = tuple[str, Trait, str]  # the route, the trait, and "lower", "upper" or "narrow"


def troubles(
    routes: list[Route], numbers: dict[str | None, Any], worth: dict[str | None, Any]
) -> dict[Trouble, float]:
    """The share of next year's population that each trouble touches, weighed by its `worth`."""
    touched: dict[Trouble, float] = defaultdict(float)
    everyone = 0.0
    for route in routes:
        leaving, value = route.rate * numbers[route.origin], worth[route.to.stage]
        arriving = leaving * route.to.transfer.pull(value)
        everyone += np.sum(arriving)
        for k, (sizes, trait) in enumerate(route.to.sizes):
            narrow = sizes._spread() < _NARROW * trait._width
            touched[route.name, trait, "narrow"] += np.sum(arriving * narrow)
            for edge, chance in zip(["lower", "upper"], beyond_edges(sizes, trait), strict=True):
                at_edge = _worth_at_edge(route.to, k, edge, value) if np.any(chance) else 0.0
                touched[route.name, trait, edge] += np.sum(leaving * chance * at_edge)
    everyone += sum(
        x for (_, t, kind), x in touched.items() if kind != "narrow" and t.edges == "lose"
    )
    return {trouble: x / everyone for trouble, x in touched.items()} if everyone > 0 else {}


def _worth_at_edge(to: Destination, k: int, edge: str, value: Any) -> Any:
    """The worth of the end class stands in for that of the sizes beyond it."""
    end = np.zeros(to.sizes[k][1].classes)
    end[0 if edge == "lower" else -1] = 1
    shares = [end if i == k else class_shares(*pair) for i, pair in enumerate(to.sizes)]
    return to.transfer_by(shares).pull(value)


def edge_loss(found: dict[Trouble, float]) -> float:
    return float(sum(share for (_, _, kind), share in found.items() if kind != "narrow"))


def warn_of(found: dict[Trouble, float], measure: str) -> None:
    for (route, trait, kind), share in found.items():
        if kind == "narrow" and share > _MISPLACED:
            message = (
                f"For {share:.1%} of {measure}, the sd of {route} is under half a class of "
                f"{trait.name} ({trait._width:.3g}). It is integrated over the classes, but that "
                "blurs it. Use more: method=cohorts.Mesh(classes=...)."
            )
        elif kind != "narrow" and share > (_LOST if trait.edges == "lose" else _MISPLACED):
            fate = "is lost" if trait.edges == "lose" else "has to be put back"
            message = (
                f"Each year {route} carries {share:.2%} of {measure} past the {kind} edge of "
                f"{trait.name} ({getattr(trait, kind):g}), where it {fate}. Widen its range."
            )
        else:
            continue
        warn(message)
