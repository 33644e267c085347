"""The biomass that a run starts from, checked against its model."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, listed, warn
from cohorts.core.run import Request, Start
from cohorts.core.state import Floats, State, require_names

FIRST_TRANSFER = "first_transfer"  # an attribute of a result, where that year is not 1


class SeasonsEnd(State):
    """A start that a season has led up to, as it has to an equilibrium."""


def first_transfer(start: Start) -> int:
    """The first year that begins with a transfer. No winter precedes a web's first season."""
    if isinstance(start, State):
        return 0 if isinstance(start, SeasonsEnd) else 1
    return int(start.attrs.get(FIRST_TRANSFER, 1))


def starting_point(
    request: Request, names: Sequence[str], threshold: Floats | float
) -> tuple[Floats, Floats]:
    """Each node's biomass, and since when it has been empty."""
    if isinstance(request.initial, State):
        biomass, known = biomass_in(request.initial, names), np.full(len(names), np.nan)
    else:
        biomass, known = _from_census(request.initial, names)
    if scarce := list(compress(names, (biomass > 0) & (biomass <= threshold))):
        warn(
            f"The start has no more than extinction_threshold ({np.max(threshold):g}) of "
            f"{listed(scarce)}. They are left out; lower extinction_threshold to keep them."
        )
    return without_the_scarce(biomass, known, threshold, request.first_year)


def without_the_scarce(
    biomass: Floats, empty_since: Floats, threshold: Floats | float, year: float
) -> tuple[Floats, Floats]:
    # A census from the middle of a result comes with extinctions that lie in its future.
    empty, since = biomass <= threshold, np.fmin(empty_since, year)
    return np.where(empty, 0.0, biomass), np.where(empty, since, np.nan)


def biomass_in(start: State, names: Sequence[str]) -> Floats:
    nodes = len(names)
    if start.cohorts is not None:
        raise ParameterError("This model has nodes, not cohorts. Write State(biomass=[...]).")
    require_names("State", start.environment, ["biomass"])
    biomass = start._aligned_by_labels("biomass", names)
    if biomass.shape not in [(), (nodes,)]:
        raise ParameterError(
            f"The start's biomass needs one value for each of the {nodes} nodes, "
            f"but has the shape {biomass.shape}."
        )
    return _checked(np.broadcast_to(biomass, nodes), names)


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
    return _checked(np.array(census.biomass, dtype=float), names), np.array(known, dtype=float)


def _checked(biomass: Floats, names: Sequence[str]) -> Floats:
    if not (valid := np.isfinite(biomass) & (biomass >= 0)).all():
        node = int(valid.argmin())
        raise ParameterError(
            f"The start's biomass must be from 0 up, but {names[node]!r} has {biomass[node]:g}."
        )
    return biomass
