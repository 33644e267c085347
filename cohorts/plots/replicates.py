"""Replicates over time: their median, and the bands in which most of them lie."""

import math
from itertools import cycle, product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, label, name_label, panels, plain, time_of
from cohorts.studies.inspecting.spread import quantiles

_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
_APART = "model", "species"  # each of these has a colour of its own
_MOST_PANELS = 8
_LOGARITHMIC = 1e3  # a ratio of the greatest to the least value
_LAST = "births", "recruits", "young_of_year", "juveniles", "adults", "mean_length", "max_length"


def draw_overview(runs: xr.Dataset, figure: Figure) -> None:
    allowed = {"replicate", "time", *_APART}
    names = [str(x) for x in runs if "time" in runs[x].dims and allowed.issuperset(runs[x].dims)]
    if not names:
        raise ParameterError("overview needs a summary over time, which this result does not have.")
    controlled = runs.attrs.get("controlled", "").split()
    shown = sorted(names, key=lambda name: (name not in controlled, name in _LAST))[:_MOST_PANELS]
    across = 1 + (len(shown) > 3)
    inches = 4 + 3.5 * across, 1.2 + 1.9 * math.ceil(len(shown) / across)
    axes = panels(figure, len(shown), inches, across, share="x")
    for ax, name in zip(axes, [name for name in names if name in shown], strict=True):
        draw_bands(ax, runs[name], time_of(runs))
    for ax in axes[-across:]:
        ax.set_xlabel(label(time_of(runs)))
    draw_legend(runs, figure, axes)


def draw_legend(runs: xr.Dataset, figure: Figure, axes: list[Axes]) -> None:
    handles = {line.get_label(): line for ax in axes for line in ax.lines}
    handles = {k: x for k, x in handles.items() if not str(k).startswith("_")}  # with no label
    count = runs.sizes.get("replicate", 1)
    most = "up to " * ("model" in runs.dims and _lacks_replicates(runs))
    about = (
        f"median of {most}{count:,} replicates, with the middle 50% and 90%" if count > 1 else None
    )
    figure.legend(
        handles=list(handles.values()) if any(dim in runs.dims for dim in _APART) else [],
        title=about,
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )


def _lacks_replicates(runs: xr.Dataset) -> bool:
    known = [x.notnull().any("time") for x in runs.values() if "replicate" in x.dims]
    return bool(known) and not any(x.all() for x in known)


def draw_bands(ax: Axes, values: xr.DataArray, times: xr.DataArray) -> None:
    spread = quantiles(values, _LEVELS).dropna("time", how="all")
    dims = [dim for dim in _APART if dim in spread.dims]
    for colour, labels in zip(cycle(COLOURS), product(*(spread[dim].values for dim in dims))):
        own = spread.sel(dict(zip(dims, labels, strict=True)))
        time, (lowest, low, median, high, highest) = times.sel(time=own.time).values, own.values
        ax.fill_between(time, lowest, highest, color=colour, alpha=0.15, linewidth=0)
        ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.plot(time, median, color=colour, label=plain(", ".join(map(str, labels))))
    known = spread.values[np.isfinite(spread.values)]
    if known.size and 0 < _LOGARITHMIC * known.min() < known.max():
        ax.set_yscale("log")
    ax.set_ylabel(name_label(values))
