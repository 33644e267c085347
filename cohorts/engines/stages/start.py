"""The biomass that a run starts from, checked against its model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, listed, warn
from cohorts.core.run import Request
from cohorts.core.state import Floats, State, require_names


def starting_point(
    request: Request, names: Sequence[str], threshold: float
) -> tuple[Floats, Floats]:
    """Each node's biomass, and since when it has been empty."""
    if isinstance(request.initial, State):
        biomass, known = _from_state(request.initial, len(names)), np.full(len(names), np.nan)
    else:
        biomass, known = _from_census(request.initial, names)
    for node in np.flatnonzero(~(np.isfinite(biomass) & (biomass >= 0))).tolist():
        raise ParameterError(
            f"The start's biomass must be from 0 up, but {names[node]!r} has {biomass[node]:g}."
        )
    empty = biomass <= threshold
    if scarce := [names[node] for node in np.flatnonzero(empty & (biomass > 0)).tolist()]:
        warn(
            f"The start has no more than extinction_threshold ({threshold:g}) of {listed(scarce)}. "
            "They are left out; lower extinction_threshold to keep them."
        )
    # A census from the middle of a result comes with extinctions that lie in its future.
    since = np.fmin(known, request.first_year)
    return np.where(empty, 0.0, biomass), np.where(empty, since, np.nan)


def _from_state(start: State, nodes: int) -> Floats:
    if start.cohorts is not None:
        raise ParameterError("This model has nodes, not cohorts. Write State(biomass=[...]).")
    require_names("State", start.environment, ["biomass"])
    biomass = start.environment["biomass"]
    if biomass.shape not in [(), (nodes,)]:
        raise ParameterError(
            f"The start's biomass needs one value for each of the {nodes} nodes, "
            f"but has the shape {biomass.shape}."
        )
    return np.broadcast_to(biomass, nodes)


def _from_census(census: xr.Dataset, names: Sequence[str]) -> tuple[Floats, Floats]:
    if "biomass" not in census or census.biomass.dims != ("node",):
        raise ParameterError(
            "This model cannot go on from a result that has no single biomass for each node. "
            "Pass a whole result of one run of the same kind of model."
        )
    if sorted(census.node.values) != sorted(names):
        odd = sorted(set(map(str, census.node.values)) ^ set(names))
        raise ParameterError(
            f"This model cannot go on from a result with other nodes: only one of them has "
            f"{listed(odd)}. Pass the model that made the result."
        )
    census = census.sel(node=list(names))
    known = census.get("extinction_time", np.full(len(names), np.nan))
    return np.array(census.biomass, dtype=float), np.array(known, dtype=float)
