"""A result in a few lines of text."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from cohorts.core.description import aligned
from cohorts.studies.inspecting.regroup import censuses_of, split_by_species


def title(run: xr.Dataset) -> str:
    """Which model a result is of, and whether it was cut short."""
    preset = f" ({run.attrs['preset']})" if "preset" in run.attrs else ""
    partial = ", partial run" if run.attrs.get("status") == "partial" else ""
    return f"{run.attrs.get('model', 'Result')}{preset}{partial}"


def _single_values(result: xr.Dataset) -> list[tuple[str, str, str]]:
    rows = [("", "value", "unit")]
    for name, variable in result.data_vars.items():
        if variable.ndim == 0 and variable.notnull():
            value = variable.item()
            shown = f"{value:.4g}" if isinstance(value, float) else str(value)
            rows.append((str(name), shown, variable.attrs["units"]))
        elif variable.dims == ("species",) and "age" in result.dims:
            for own in variable:
                rows.append((f"{name}, {own.species.item()}", f"{own.item():.4g}", own.units))
    return rows


def sweep_summary(grid: xr.Dataset) -> str:
    """How many points there are of each regime."""
    failed = grid.attrs["points_failed"]
    rows = [("points", str(grid.failure.size)), *([("failed", str(failed))] if failed else [])]
    for name in ("regime", "regime_label"):
        if name in grid:
            rows += [(kind, str(n)) for kind, n in Counter(grid[name].values.flat).items() if kind]
    return f"{title(grid)}, over {', '.join(grid.attrs['swept'].split())}\n{aligned(rows)}"


def figures(values: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(x) else f"{x:.4g}" for x in values]


def summary(run: xr.Dataset) -> str:
    """Each time series at the end, and its range over the censuses of the run's second half."""
    if "time" not in run.dims:
        return f"{title(run)}\n{aligned(_single_values(run))}"
    censuses = censuses_of(run)
    late = censuses.isel(time=slice(censuses.time.size // 2, None))
    step = "year" if run.time.attrs.get("units", "year") == "year" else "step"
    step, times = (run.time_unit, late.elapsed) if "time_unit" in run.attrs else (step, late.time)
    first, last = (f"{time:g}" for time in times.values[[0, -1]])
    rows = [["", f"{step} {last}", f"least from {first}", "greatest", "unit"]]
    for name, series in split_by_species(late.data_vars).items():
        if series.dims == ("time",):
            values = series.values.astype(float)
            shown = values[-1], np.fmin.reduce(values), np.fmax.reduce(values)
            rows.append([name, *figures(shown), series.attrs["units"]])
    return f"{title(run)}\n{aligned(rows)}"
