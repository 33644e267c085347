"""Plots of the runs of integral projection models and matrix models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, axes_or_new, heat_map, label, legend_beside, plain, require
from cohorts.studies.inspecting.sizes import size_name, size_range, size_shares

YEARS_SHOWN = 100  # in an overview; any more and the year classes blur

_BINS = 60  # for cohorts, which have no classes


def totals(
    run: xr.Dataset, names: Sequence[str] = ("abundance", "recruits"), ax: Axes | None = None
) -> Axes:
    """Time series with a common unit, on a log scale if they span more than two decades."""
    names = [names] if isinstance(names, str) else names
    require(run, "totals", "time", *names)
    ax = axes_or_new(ax)
    for name, colour in zip(names, COLOURS * len(names), strict=False):
        ax.plot(
            run.time, run[name], color=colour, linewidth=1.2, label=plain(name.replace("_", " "))
        )
    _scale_to(ax, run[names[0]])
    ax.set(
        xlabel=label(run.time), ylabel=label(run[names[0]], "number" if len(names) > 1 else None)
    )
    if len(names) > 1:
        legend_beside(ax)
    return ax


def size_distribution(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of each size class through time. Year classes show as rising bands."""
    require(run, "size_distribution", "time", "number", "abundance")
    ax = axes_or_new(ax)
    if (name := size_name(run)) is None:
        raise ParameterError("size_distribution needs a result with sizes.")
    bounds = np.linspace(*size_range(run, name), run.sizes.get("size_class", _BINS) + 1)
    middles, shares = (bounds[1:] + bounds[:-1]) / 2, size_shares(run, name, bounds)
    heat_map(ax, run.time, middles, shares.T, "share in the class")
    ax.set(xlabel=label(run.time), ylabel=label(run[name]))
    return ax


def draw_overview(run: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9, 5.6)
    above, below = figure.subplots(2, sharex=True)
    totals(run, ax=above).label_outer()
    if size_name(run):
        size_distribution(run, ax=below)
        return
    for stage, colour in zip(run.stage.values, COLOURS * run.stage.size, strict=False):
        below.plot(run.time, run.number.sel(stage=stage), color=colour, label=plain(stage))
    _scale_to(axes_or_new(below), run.abundance)
    below.set(xlabel=label(run.time), ylabel="number in the stage")
    legend_beside(below)


def _scale_to(ax: Axes, series: xr.DataArray) -> None:
    if 0 < 100 * series.min() < series.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
