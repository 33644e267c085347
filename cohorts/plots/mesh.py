"""Plots of the runs of integral projection models and matrix models."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.core.results import own_summaries
from cohorts.plots.axes import (
    COLOURS,
    axes_or_new,
    heat_map,
    label,
    legend_beside,
    panels,
    plain,
    require,
    time_of,
)
from cohorts.plots.categories import category_of, name_ticks
from cohorts.plots.moving import environment
from cohorts.studies.inspecting.sizes import size_name, size_range, size_shares

_BINS = 60  # for cohorts, which have no classes


def totals(
    run: xr.Dataset, names: Sequence[str] = ("abundance", "recruits"), ax: Axes | None = None
) -> Axes:
    """Time series with a common unit, on a log scale if they span more than two decades."""
    names = [names] if isinstance(names, str) else names
    require(run, "totals", "time", *names)
    ax = axes_or_new(ax)
    for name, colour in zip(names, cycle(COLOURS)):
        text = plain(name.replace("_", " "))
        ax.plot(time_of(run), run[name], color=colour, linewidth=1.2, label=text)
    _scale_to(ax, run[names[0]])
    ax.set(
        xlabel=label(time_of(run)),
        ylabel=label(run[names[0]], "number" if len(names) > 1 else None),
    )
    if len(names) > 1:
        legend_beside(ax)
    return ax


def size_distribution(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of each size class through time. Year classes show as rising bands."""
    require(run, "size_distribution", "time", "number", "abundance")
    ax = axes_or_new(ax)
    if (name := size_name(run)) is None:
        raise ParameterError("size_distribution needs a result with sizes. Try plots.overview.")
    bounds = np.linspace(*size_range(run, name), run.sizes.get("size_class", _BINS) + 1)
    middles, shares = (bounds[1:] + bounds[:-1]) / 2, size_shares(run, name, bounds)
    heat_map(ax, time_of(run), middles, shares.T, "share in the class")
    ax.set(xlabel=label(time_of(run)), ylabel=label(run[name]))
    return ax


def draw_overview(run: xr.Dataset, figure: Figure) -> None:
    sized, groups = size_name(run) is not None and "number" in run, _numbers_by_group(run)
    sized &= category_of(run) is None or "size_class" in run.dims
    rows = 1 + sized + len(groups) + len(own := own_summaries(run))
    axes = panels(figure, rows, (9, 1.2 + 2.2 * rows), share="x")
    totals(run, [name for name in ("abundance", "recruits") if name in run], axes[0])
    if sized:
        size_distribution(run, ax=axes[1])
    for ax, (dim, numbers) in zip(axes[1 + sized :], groups.items(), strict=False):
        _draw_groups(numbers, dim, ax)
    for ax, name in zip(axes[rows - len(own) :], own, strict=True):
        environment(run, name, ax)
    for ax in axes:
        ax.label_outer()


def _numbers_by_group(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """The numbers in each value of a category and in each stage, by their dimension."""
    groups = {}
    if category := category_of(run):
        groups[category] = run.number.sum({"size_class"} & {*run.dims}, keep_attrs=True)
    if "stage" in run.dims:
        groups["stage"] = run["stage_number" if "stage_number" in run else "number"]
    return groups


def _draw_groups(numbers: xr.DataArray, dim: str, ax: Axes) -> None:
    values, time = numbers[dim].values, numbers.time
    meaning = label(numbers, "number in the stage" if dim == "stage" else f"number by {dim}")
    if len(values) > len(COLOURS) and dim != "stage":
        heat_map(ax, time, range(len(values)), numbers.transpose(dim, "time"), meaning)
        name_ticks(ax.yaxis, values)
        ax.set(xlabel=label(time), ylabel=plain(dim))
        return
    for value, colour in zip(values, cycle(COLOURS)):
        ax.plot(time, numbers.sel({dim: value}), color=colour, label=plain(value))
    _scale_to(ax, numbers.sum(dim))
    ax.set(xlabel=label(time), ylabel=meaning)
    legend_beside(ax)


def _scale_to(ax: Axes, series: xr.DataArray) -> None:
    if 0 < 100 * series.min() < series.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
