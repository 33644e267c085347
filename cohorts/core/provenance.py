"""What every result records about where it came from."""

from __future__ import annotations

import enum
import json
from typing import TYPE_CHECKING, Any

from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import xarray as xr


def provenance(model: Model, method: Method | None = None) -> dict[str, Any]:
    """Attributes for a result. NetCDF holds only text and numbers, so parameters go in as JSON."""
    return {
        "model": type(model).__name__,
        **({"preset": model._preset} if model._preset else {}),
        "parameters": json.dumps(dict(model.parameters), default=_as_plain),
        "cohorts_version": __version__,
        "cohorts_format": FORMAT_VERSION,
        **({"method": type(method).__name__} if method else {}),
        **({"method_settings": json.dumps(dict(method.parameters))} if method else {}),
    }


def cut_short(result: xr.Dataset, why: str) -> xr.Dataset:
    return result.assign_attrs(status="partial", stopped_by=why)


def _as_plain(value: object) -> Any:
    return value.value if isinstance(value, enum.Enum) else str(value)
