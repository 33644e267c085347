"""How far replicates spread: their quantiles, as arrays and as text."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.description import aligned
from cohorts.studies.inspecting.summary import title


def quantiles(values: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Among the replicates that have a value. One that has died out has no mean length."""
    if "replicate" not in values.dims:
        values = values.expand_dims("replicate")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return values.quantile(levels, "replicate", keep_attrs=True)


def spread_summary(runs: xr.Dataset) -> str:
    """Each summary at the last census."""
    rows = [("", "median", "5%", "95%", "unit")]
    for name, values in runs.isel(time=-1).data_vars.items():
        if {*values.dims} <= {"replicate", "species"}:
            spread = quantiles(values, [0.5, 0.05, 0.95])
            for own in spread.T if "species" in spread.dims else [spread]:
                label = f"{name}, {own.species.item()}" if "species" in spread.dims else str(name)
                median, low, high = ("-" if np.isnan(x) else f"{x:.4g}" for x in own.values)
                rows.append((label, median, low, high, values.attrs["units"]))
    heading = f"{runs.sizes['replicate']:,} replicates at time {runs.time.values[-1]:g}"
    return f"{title(runs)}, {heading}\n{aligned(rows)}"
