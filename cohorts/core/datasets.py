"""How every result is put together, and what it records about where it came from."""

from __future__ import annotations

import enum
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

from cohorts.core.model import Model
from cohorts.core.results import Labelled
from cohorts.core.run import Method
from cohorts.core.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import xarray as xr


def dataset(
    layout: str,
    variables: Mapping[str, Labelled],
    coords: Mapping[str, Labelled],
    model: Model | None = None,
    method: Method | None = None,
    /,
    **attributes: object,
) -> xr.Dataset:
    """A result. Its `layout` tells plots and tables what it is. Attributes of None are left out."""
    import xarray as xr

    given = {name: value for name, value in attributes.items() if value is not None}
    return xr.Dataset(variables, coords, provenance(model, method) | {"layout": layout} | given)


def provenance(model: Model | None, method: Method | None = None) -> dict[str, object]:
    """NetCDF holds only text and numbers, so parameters go in as JSON."""
    found: dict[str, object] = {}
    if model is not None:
        found["model"] = type(model).__name__
        found |= {"preset": model._preset} if model._preset else {}
        found["parameters"] = json.dumps(dict(model.parameters), default=_as_plain)
    found |= {"cohorts_version": __version__, "cohorts_format": FORMAT_VERSION}
    if method:
        found["method"] = type(method).__name__
        found["method_settings"] = json.dumps(dict(method.parameters))
    return found


def cut_short(result: xr.Dataset, why: str) -> xr.Dataset:
    return result.assign_attrs(status="partial", stopped_by=why)


def _as_plain(value: object) -> object:
    return value.value if isinstance(value, enum.Enum) else str(value)
