"""How a model's equilibria, stable or not, depend on one or two of its parameters."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import (
    ParameterError,
    SimulationError,
    warn,
)
from cohorts.core.model import Model
from cohorts.core.provenance import cut_short, provenance
from cohorts.core.run import Method, Request
from cohorts.core.state import State
from cohorts.engines.lifetime.not_computed import NotComputed
from cohorts.studies.requests import checked_run, require_no_event, true_or_false
from cohorts.studies.steady.branches.arclength import Curve
from cohorts.studies.steady.branches.diagram import Diagram, name_in
from cohorts.studies.steady.branches.edges import Edge
from cohorts.studies.steady.branches.points import Point, Space
from cohorts.studies.steady.first_balance import first_balance
from cohorts.studies.studying import Studying
from cohorts.studies.watching import CtrlC, interrupted, progress_bar

Limits = dict[str, tuple[float, float]]


def continuation(
    model: Model,
    over: Mapping[str, Sequence[float]],
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    stability: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """Follow the model's equilibria between the limits of a parameter, as in {"rate": (0, 2)}.

    It goes both ways from the model's own value, round folds, and on along the other branch at each
    invasion. The result is over `point`, with `stable`, a `branch` number, the kind of each located
    `bifurcation`, and the `ending` of each branch.

    over
        With two parameters it follows one bifurcation, which is then given as `initial`.
    initial
        Where the search for the first equilibrium begins, or a point of an earlier curve.
    stability
        False leaves out `stable`, oscillations and period doublings, which is quicker.

    Ctrl-C or SIGTERM raises `Interrupted`, whose `partial` holds the points found.
    """
    require_no_event(model, "continuation")
    limits = _checked_limits(model, over)
    stability = true_or_false("stability", stability)
    kind, located = _special_point(initial, len(limits))
    model = _at_first_point(model, limits, initial if located else None)
    request = checked_run(model, 1, initial, method)[0]
    space = Space(model, limits)
    curve = Edge(kind, stability) if len(limits) == 2 else Curve(stability)

    def tick() -> None:
        bar.update()
        ctrl_c.check()

    diagram = Diagram(space, curve, tick)
    try:
        with (
            Studying(limits, apart=("Branch",)),
            CtrlC() as ctrl_c,
            progress_bar(0, "point", progress) as bar,
        ):
            diagram.draw(_first_point(space, model, request, located))
    except NotComputed as reason:
        raise ParameterError(f"No {kind} can be followed here, since {reason}.") from None
    except np.linalg.LinAlgError:
        raise SimulationError(
            "The equilibrium is not isolated, so it has no one branch. Is something conserved?"
        ) from None
    except KeyboardInterrupt:
        why = f"Interrupted after {sum(map(len, diagram.branches))} points."
        found = (
            cut_short(_labelled(diagram, model, request, limits), why) if diagram.branches else None
        )
        raise interrupted(why, found) from None
    if diagram.why_not_computed:
        warn(f"Stability was not computed at some points or all, since {diagram.why_not_computed}.")
    return _labelled(diagram, model, request, limits)


def _checked_limits(model: Model, over: Any) -> Limits:
    example = 'Give one or two parameters and their limits, as in {"rate": (0, 2)}'
    if not (isinstance(over, Mapping) and len(over) in (1, 2)):
        raise ParameterError(f"{example}, not {over!r:.60}.")
    limits = {}
    for name, ends in over.items():
        declared = model._declaration(name, " to follow")
        try:
            low, high = sorted(map(float, ends))
        except (TypeError, ValueError):
            raise ParameterError(f"{example}, not {ends!r:.60}.") from None
        if declared.kind not in (float, float | None) or not 0 < high - low < math.inf:
            raise ParameterError(f"{name} must be continuous, and its two limits finite and apart.")
        if low == declared.range.above:  # which is itself left out
            low += 1e-6 * (high - low)
        limits[name] = declared.checked(low), declared.checked(high)
    return limits


def _special_point(initial: Any, parameters: int) -> tuple[str, bool]:
    """Which bifurcation `initial` is, if any, and whether it is a point of a curve."""
    kind, located = "", isinstance(initial, xr.Dataset) and "varied" in initial.attrs
    if located:
        kinds = initial[name_in(initial, "bifurcation")]
        if kinds.ndim:
            raise ParameterError(
                "initial is a whole curve. Select one point, as in curve.isel(point=3)."
            )
        kind = str(kinds.item())
    if parameters == 2 and not kind:
        raise ParameterError(
            "Over two parameters, continuation follows a fold, an invasion or a loss of stability. "
            "Find one over a single parameter, and pass it as initial=curve.isel(point=...)."
        )
    return kind, located


def _at_first_point(model: Model, limits: Limits, point: Any) -> Model:
    values = {} if point is None else {x: point[x].item() for x in point.attrs["varied"].split()}
    if point is not None:
        ours = json.loads(provenance(model.replace(**values))["parameters"])
        theirs = json.loads(point.attrs["parameters"]) | values
        if differing := [name for name in ours if ours[name] != theirs.get(name, ours[name])]:
            raise ParameterError(
                f"initial is a point for {differing[0]} = {theirs[differing[0]]}, and the model "
                f"has {ours[differing[0]]}. Pass the model that the curve was made with."
            )
    for name, (low, high) in limits.items():
        value = values.get(name, getattr(model, name))
        if point is not None and not low <= (value or 0) <= high:
            raise ParameterError(f"initial has {name} = {value}, which is outside its limits.")
        values[name] = low if value is None else min(max(value, low), high)
    return model.replace(**values)


def _first_point(space: Space, model: Model, request: Request, located: bool) -> Point:
    balance, x = first_balance(model, request, space.names, located)
    return Point(space, balance, np.append([model.parameters[name] for name in space.names], x))


def _labelled(diagram: Diagram, model: Model, request: Request, limits: Limits) -> xr.Dataset:
    curve = diagram.result(model)
    curve.attrs |= provenance(model, request.method) | {"layout": "branches", "status": "complete"}
    curve.attrs |= {"varied": " ".join(limits)}
    curve.attrs["environment"] = " ".join(getattr(model, "_environment", ()))
    if diagram.why_not_computed:
        curve.attrs["stability"] = f"not computed: {diagram.why_not_computed}"
    return curve
