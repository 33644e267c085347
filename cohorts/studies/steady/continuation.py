"""How a model's equilibria, stable or not, depend on one or two of its parameters."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import xarray as xr

from cohorts.core.datasets import provenance
from cohorts.core.errors import NotComputed, ParameterError, SimulationError, warn
from cohorts.core.model import Model
from cohorts.core.parameters import true_or_false, whole_number
from cohorts.core.progress import watched
from cohorts.core.run import Method
from cohorts.core.settings import declaration
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.numerics.matrices import Singular
from cohorts.studies.requests import checked_run, study
from cohorts.studies.steady.bifurcations import BRANCH_POINT, BifurcationCurve, EquilibriumCurve
from cohorts.studies.steady.branches import Equilibrium, ParameterSpace
from cohorts.studies.steady.diagram import Diagram, name_in

Limits = dict[str, tuple[float, float]]


@study
def continuation(
    model: Model,
    over: Mapping[str, Sequence[float]],
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    stability: bool = True,
    max_period: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Follow the model's equilibria between the limits of a parameter, as in {"rate": (0, 2)}.

    It goes both ways from the model's own value, round folds, and on along the other branch at each
    invasion. The result is over `point`, with `stable`, a `branch` number, the kind of each located
    `bifurcation`, and the `ending` of each branch.

    over
        With two parameters it follows one bifurcation, which is then given as `initial`.
    initial
        Where the search for the first equilibrium begins, a cycle that `equilibrium` has found,
        or a point of an earlier curve.
    stability
        False leaves out `stable`, oscillations and period doublings, which is quicker.
    max_period
        At a period doubling it also follows the longer cycle, up to so many years. By default that
        is 1 from an equilibrium. From a cycle it is twice the period, and at least 8.

    Ctrl-C or SIGTERM raises `Interrupted`, whose `partial` holds the points found.
    """
    limits = _checked_limits(model, over)
    stability = true_or_false("stability", stability)
    point = initial if isinstance(initial, xr.Dataset) and "varied" in initial.attrs else None
    kind, model = _bifurcation_at(point, len(limits)), _at_first_point(model, limits, point)
    request = checked_run(model, 1, initial, method)[0]
    names, period = list(limits), _period_of(initial, point)
    if max_period is None:
        max_period = max(2 * period, 8) if period > 1 else 1
    max_period = whole_number("max_period", max_period, least=period)
    diagram = Diagram(model, request.method, names, stability, max_period)
    space = ParameterSpace(
        lambda *x: model.replace(**dict(zip(names, x, strict=True))), [*limits.values()]
    )
    with watched(progress, diagram.result, names) as points:
        points.begin(0, "point")
        try:
            problem = registry.steady_problem(model, request, names, period).on_a_curve()
            problem = problem.solved(located=point is not None, empty=True)
            first = Equilibrium(space, np.array([model.parameters[x] for x in names]), problem)
            if len(names) == 1:
                first.kind = kind
                diagram.draw(EquilibriumCurve(stability), first, points)
            else:
                diagram.draw(BifurcationCurve(kind, problem.precision), first, points)
        except NotComputed as reason:
            raise ParameterError(f"No {kind} can be followed here, since {reason}.") from None
        except Singular:
            raise SimulationError(
                "The equilibrium is not isolated, so it has no one branch. Is something conserved?"
            ) from None
    if diagram.why_not_computed:
        warn(f"Stability was not computed at some points or all, since {diagram.why_not_computed}.")
    return cast(xr.Dataset, diagram.result())


def _checked_limits(model: Model, over: object) -> Limits:
    example = 'Give one or two parameters and their limits, as in {"rate": (0, 2)}'
    if not (isinstance(over, Mapping) and len(over) in (1, 2)):
        raise ParameterError(f"{example}, not {over!r:.60}.")
    limits = {}
    for name, ends in over.items():
        declared = declaration(model, name, " to follow")
        try:
            low, high = sorted(map(float, ends))
        except TypeError, ValueError:
            raise ParameterError(f"{example}, not {ends!r:.60}.") from None
        if declared.kind not in (float, float | None) or not 0 < high - low < math.inf:
            raise ParameterError(f"{name} must be continuous, and its two limits finite and apart.")
        if low == declared.range.above:  # which is itself left out
            low += 1e-6 * (high - low)
        limits[name] = declared.checked(low), declared.checked(high)
    return limits


def _bifurcation_at(point: xr.Dataset | None, parameters: int) -> str:
    """The kind, if `point` is one of an earlier curve."""
    kind = ""
    if point is not None:
        kinds = point[name_in(point, "bifurcation")]
        if kinds.ndim:
            raise ParameterError(
                "initial is a whole curve. Select one point, as in curve.isel(point=3)."
            )
        kind = str(kinds.item())
    if parameters == 2 and kind in ("", BRANCH_POINT):
        raise ParameterError(
            "Over two parameters, continuation follows a fold, an invasion or a cycle's onset. "
            "Find one over a single parameter, and pass it as initial=curve.isel(point=...)."
        )
    return kind


def _period_of(initial: object, point: xr.Dataset | None) -> int:
    if point is not None:
        return int(point[name_in(point, "period")]) if "max_period" in point.attrs else 1
    return int(initial.attrs.get("period", 1)) if isinstance(initial, xr.Dataset) else 1


def _at_first_point(model: Model, limits: Limits, point: xr.Dataset | None) -> Model:
    values = {} if point is None else {x: point[x].item() for x in point.attrs["varied"].split()}
    if point is not None:
        ours = json.loads(str(provenance(model.replace(**values))["parameters"]))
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
