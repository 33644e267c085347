"""Plots of the runs of integral projection models and matrix models, and of their categories."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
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
    sized, groups = size_name(run) is not None and "number" in run, _numbers_by_group(run)
    rows = 1 + sized + len(groups)
    figure.set_size_inches(9, 1.2 + 2.2 * rows)
    axes = figure.subplots(rows, sharex=True)
    totals(run, [name for name in ("abundance", "recruits") if name in run], axes[0])
    if sized:
        size_distribution(run, ax=axes[1])
    for ax, (dim, numbers) in zip(axes[1 + sized :], groups.items(), strict=True):
        _draw_groups(numbers, dim, axes_or_new(ax))
    for ax in axes:
        ax.label_outer()


def _numbers_by_group(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """The numbers in each value of a category and in each stage, by their dimension."""
    groups = {}
    if category := category_of(run):
        groups[category] = run.number.sum("size_class", keep_attrs=True)
    if "stage" in run.dims:
        groups["stage"] = run["stage_number" if "stage_number" in run else "number"]
    return groups


def category_of(result: xr.Dataset) -> str | None:
    """Unlike a continuous second trait, it is a dimension of its own name."""
    names = result.attrs.get("traits", "").split()[1:]
    return next((name for name in names if name in result.dims), None)


def draw_census(census: xr.Dataset, ax: Axes) -> None:
    """For a model with a category, or with stages alone."""
    if category_of(census):
        draw_by_category(census[census.traits.split()[0]], census.number, ax)
        ax.set(ylabel=label(census.number))
    else:
        ax.bar([plain(x) for x in census.stage.values], census.stage_number, color=COLOURS[0])
        ax.set(ylabel=label(census.stage_number, "number in the stage"))


def draw_by_category(sizes: xr.DataArray, curves: xr.DataArray, ax: Axes) -> None:
    """A line over size for each value. Of many, the legend names a few along a colour scale."""
    (dim,) = set(curves.dims) - {"size_class"}
    count = curves.sizes[dim]
    colours: Any = (
        COLOURS if count <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 1, count))
    )
    for k, value in enumerate(curves[dim].values):
        name = plain(value) if k % (count // 8 + 1) == 0 else None
        ax.plot(sizes, curves.isel({dim: k}), color=colours[k], label=name)
    ax.set(xlabel=label(sizes))
    ax.legend(title=plain(dim), frameon=False, fontsize="small")


def draw_blocks(
    matrix: xr.DataArray, meaning: str, ax: Axes, draw: Callable[..., None] = heat_map
) -> Axes:
    """A matrix over size and a category: a block of sizes for each pair of values."""
    traits = [
        x for name, x in matrix.coords.items() if x.dims == ("origin",) and name != "origin_stage"
    ]
    sizes, values = sorted(traits, key=lambda x: "kind" in x.attrs)
    if "kind" not in values.attrs:
        raise ParameterError("A kernel over two traits cannot be drawn. Try plots.vital_rates.")
    count, width = int(sizes.count()), len(np.unique(sizes.dropna("origin")))
    draw(ax, range(count), range(count), matrix[:count, :count], meaning)
    firsts = np.arange(0, count, width)[:: count // width // 12 + 1]
    names = [plain(x if isinstance(x, str) else f"{x:g}") for x in values.values[firsts].tolist()]
    ax.set_xticks(firsts + width / 2, names)
    ax.set_yticks(firsts + width / 2, names)
    both = " by ".join(str(x.name).removeprefix("origin_") for x in (sizes, values))
    ax.set(xlabel=plain(f"{both} this year"), ylabel=plain(f"{both} next year"))
    return ax


def _draw_groups(numbers: xr.DataArray, dim: str, ax: Axes) -> None:
    values, time = numbers[dim].values, numbers.time
    meaning = label(numbers, "number in the stage" if dim == "stage" else f"number by {dim}")
    if len(values) > len(COLOURS) and dim != "stage":
        heat_map(ax, time, range(len(values)), numbers.transpose(dim, "time"), meaning)
        ticks = range(0, len(values), len(values) // 8 + 1)
        ax.set_yticks(ticks, [plain(values[k]) for k in ticks])
        ax.set(xlabel=label(time), ylabel=plain(dim))
        return
    for value, colour in zip(values, COLOURS * len(values), strict=False):
        ax.plot(time, numbers.sel({dim: value}), color=colour, label=plain(value))
    _scale_to(ax, numbers.sum(dim))
    ax.set(xlabel=label(time), ylabel=meaning)
    legend_beside(ax)


def _scale_to(ax: Axes, series: xr.DataArray) -> None:
    if 0 < 100 * series.min() < series.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
