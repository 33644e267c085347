"""Plots over a category, alone or with size."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, label, plain

MOST_NAMED = 8  # values of a category that a legend or a short axis has room for
_MOST_TICKS = 12


def category_of(result: xr.Dataset) -> str | None:
    """The name of the category, if any. Unlike a continuous second trait, it is a dimension."""
    names = result.attrs.get("traits", "").split()
    return next((name for name in names if name in result.dims), None)


def draw_by_category(sizes: xr.DataArray, curves: xr.DataArray, ax: Axes) -> None:
    """A line over size for each value. Of many, the legend names a few along a colour scale."""
    (dim,) = set(curves.dims) - {"size_class"}
    count = curves.sizes[dim]
    colours = COLOURS if count <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 1, count))
    for k, value in enumerate(curves[dim].values):
        name = plain(value) if k % (count // MOST_NAMED + 1) == 0 else None
        ax.plot(sizes, curves.isel({dim: k}), color=colours[k], label=name)
    ax.set(xlabel=label(sizes))
    ax.legend(title=plain(dim), frameon=False, fontsize="small")


def in_words(values: NDArray[Any]) -> list[str]:
    return [plain(x if isinstance(x, str) else f"{x:g}") for x in values.tolist()]


def name_ticks(axis: Axis, values: NDArray[Any]) -> None:
    """For values that are drawn at 0, 1, 2 and so on. Of many, only some are named."""
    ticks = np.arange(0, len(values), math.ceil(len(values) / MOST_NAMED))
    axis.set_ticks(ticks, in_words(values[ticks]))


def draw_blocks(
    matrix: xr.DataArray,
    traits: list[xr.DataArray],
    meaning: str,
    ax: Axes,
    draw: Callable[..., None],
) -> Axes:
    """A matrix over size and a category: a block of sizes for each pair of values."""
    sizes, values = sorted(traits, key=lambda x: "kind" in x.attrs)
    if "kind" not in values.attrs:
        raise ParameterError("A kernel over two traits cannot be drawn. Try plots.vital_rates.")
    count, width = int(sizes.count()), len(np.unique(sizes.dropna("origin")))
    draw(ax, range(count), range(count), matrix[:count, :count], meaning)
    firsts = np.arange(0, count, width)[:: count // width // _MOST_TICKS + 1]
    names = in_words(values.values[firsts])
    ax.set_xticks(firsts + width / 2, names)
    ax.set_yticks(firsts + width / 2, names)
    both = " by ".join(str(x.name).removeprefix("origin_") for x in (sizes, values))
    ax.set(xlabel=plain(f"{both} this year"), ylabel=plain(f"{both} next year"))
    return ax
