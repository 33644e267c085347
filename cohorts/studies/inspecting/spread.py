"""Reading results of replicates: their quantiles, and several of them side by side."""

import json
import warnings
from collections.abc import Mapping, Sequence

import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.description import aligned
from cohorts.core.errors import ParameterError, joined, warn
from cohorts.core.results import labelled
from cohorts.studies.inspecting.regroup import censuses_of, in_one_unit, split_by_species
from cohorts.studies.inspecting.summary import figures, title


def quantiles(values: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Among the replicates that have a value. One that has died out has no mean length."""
    if "replicate" not in values.dims:
        values = values.expand_dims("replicate")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return values.quantile(levels, "replicate", keep_attrs=True)


def spread_summary(runs: xr.Dataset) -> str:
    """Each summary at the last census."""
    rows = [["", "median", "5%", "95%", "unit"]]
    for name, values in split_by_species(runs.isel(time=-1).data_vars).items():
        if {*values.dims} <= {"replicate"}:
            spread = quantiles(values, [0.5, 0.05, 0.95])
            rows.append([name, *figures(spread.values), values.attrs["units"]])
    heading = f"{runs.sizes['replicate']:,} replicates at the last census"
    return f"{title(runs)}, {heading}\n{aligned(rows)}"


def compare_replicates(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """What all have over time, along `model`. A plain run is the same in every replicate."""
    if not all("time" in getattr(x, "dims", ()) for x in results.values()):
        raise ParameterError("compare takes results over time.")
    runs = {name: censuses_of(run) for name, run in split_by_species(results).items()}
    first = next(iter(runs.values()))
    names = [
        str(name)
        for name in first
        if all(name in x and {*x[name].dims} - {"replicate"} == {"time"} for x in runs.values())
    ]
    if len({(x.time.units, _season(x)) for x in runs.values()}) > 1:
        raise ParameterError("These runs differ in their time step, so no times are in common.")
    variables, unlike = {}, []
    for name in names:
        each, unit = in_one_unit([run[name].reset_coords(drop=True) for run in runs.values()])
        if unit is None:
            unlike.append(name)
            continue
        stacked = xr.concat(xr.broadcast(*each), "model").transpose("model", ..., "time")
        variables[name] = stacked.assign_attrs(first[name].attrs)
    if not variables:
        raise ParameterError("These runs have no summary in common, in units that convert.")
    if unlike:
        warn(f"The runs' units differ, so these are left out: {joined(unlike)}.")
    coords = {"model": labelled("model", list(runs), "", "model")}
    result = dataset("replicates", {}, coords, model="Comparison").assign(variables)
    if "elapsed" in first.coords and first.time.size == result.time.size:
        result.coords["elapsed"] = first.elapsed.variable
        result.attrs["time_unit"] = first.time_unit
    return result


def _season(run: xr.Dataset) -> tuple[str, float] | None:
    """The unit and the length of a season that is no year."""
    if "time_unit" not in run.attrs:
        return None
    return run.time_unit, json.loads(run.parameters)["season_length"]
