"""A result's summaries as a CSV table, with a column for each variable and a row for each time."""

import math
import re

import numpy as np
import pandas as pd
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError
from cohorts.core.results import swept_dims
from cohorts.io.writing import AnyPath, replacing

# A summary varies over these and the swept parameters, and not over cohorts, classes or nodes.
_SUMMARY_DIMS = ("model", "species", "time", "laying_date")
# For some layouts, one more.
_OWN_DIMS = {
    "evolution": "strategy",
    "life_table": "age",
    "reference_points": "harvest_mortality",
}
_BYTES_PER_CELL = 3 * 8  # pandas may hold three copies of a number at once

# Where a spreadsheet would begin a formula. One that expects semicolons begins a cell at each.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-+=@])")
_NUMBER = re.compile(r"[-+][\d.]+(e[-+]?\d+)?")


def save_table(result: xr.Dataset, path: AnyPath) -> None:
    table = _tidy(result)
    texts = [*table.columns]
    for name, column in table.items():
        if column.dtype.kind == "b":
            table[name] = np.where(column, "TRUE", "FALSE")  # as both R and spreadsheets spell it
        elif column.dtype.kind == "O":
            texts += map(str, distinct := column.dropna().unique())
            table[name] = column.map({value: _without_formulas(value) for value in distinct})
    # Excel needs the byte-order mark to see UTF-8, and some other readers trip over it.
    encoding = "utf-8" if "".join(map(str, texts)).isascii() else "utf-8-sig"
    header = [_without_formulas(name) for name in table.columns]
    with replacing(path) as draft:
        table.to_csv(draft, header=header, index=False, encoding=encoding, lineterminator="\r\n")


def _tidy(result: xr.Dataset) -> pd.DataFrame:
    """The labels come first, then the variables, and last whether the run was finished."""
    layout, result = result.attrs.get("layout", ""), _fleets_side_by_side(result)
    own = list(result.dims) if layout == "invasion_fitness" else [_OWN_DIMS.get(layout)]
    replicates = ["replicate"] * (layout == "replicates")
    summary_dims = [*swept_dims(result), *replicates, *_SUMMARY_DIMS, *filter(None, own)]
    if layout == "fit":  # a row for each parameter, without any history
        summary_dims = [*swept_dims(result), "model", "parameter"]
    names = [name for name, values in result.items() if {*values.dims} <= {*summary_dims}]
    chosen = result[names] if names else _selection(result)
    dims = dict.fromkeys([*(dim for dim in summary_dims if dim in chosen.dims), *chosen.dims])
    sizes = {dim: chosen.sizes[dim] for dim in dims}
    columns = dict.fromkeys([*sizes, *chosen.coords, *chosen.data_vars])
    rows = math.prod(sizes.values())
    memory.require(
        _BYTES_PER_CELL * rows * len(columns),
        f"A table of {rows:,} rows needs",
        "Save a part, as in result.isel(time=-1).",
    )
    table = pd.DataFrame(
        {name: chosen[name].variable.set_dims(sizes).values.ravel() for name in columns}
    )
    if not names:  # such as the empty slots of cohorts
        table = table.dropna(how="all", subset=list(chosen.data_vars))
    if "status" in result.attrs:
        table["run_status" if "status" in table else "status"] = result.attrs["status"]
    return table


def _fleets_side_by_side(result: xr.Dataset) -> xr.Dataset:
    """A column for each fleet, such as mortality_by_fleet_nets, so that no total is repeated."""
    names = [str(x) for x in result if str(x).endswith("_by_fleet") and "fleet" in result[x].dims]
    columns = {
        f"{name}_{fleet}": result[name].sel(fleet=fleet, drop=True)
        for name in names
        for fleet in result.fleet.values
    }
    return result.drop_vars(names).assign(columns)


def _selection(result: xr.Dataset) -> xr.Dataset:
    """Variables that were picked out of a result, such as `run[["biomass"]]`."""
    used = {dim for values in result.values() for dim in values.dims}
    if not any({*values.dims} == used for values in result.values()):
        raise ParameterError(
            "This result has no summaries, and its variables do not fit one table. Choose some "
            'that have the same dimensions, as in result[["number", "length"]].'
        )
    return result[list(result.data_vars)]


def _without_formulas(value: object) -> str:
    """The text, with an apostrophe before what a spreadsheet would calculate."""
    text = str(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
