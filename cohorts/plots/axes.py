"""What all plots share: axes to draw on, labels with units, and colours."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorizer import ColorizingArtist
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, MaxNLocator
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")

_LABEL_WIDTH = 32  # characters that fit beside a panel


def axes_or_new(ax: Axes | None, inches: tuple[float, float] = (8, 3.2)) -> Axes:
    ax = ax or pyplot.subplots(figsize=inches, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    figure: Figure, count: int, inches: tuple[float, float], across: int = 1, share: str = ""
) -> list[Axes]:
    """Size the figure and fill it, row by row, with panels that `share` the axes "x" or "xy"."""
    figure.set_size_inches(inches)
    down = math.ceil(count / across)
    grid = figure.subplots(down, across, sharex="x" in share, sharey="y" in share, squeeze=False)
    for spare in range(count, grid.size):
        grid.flat[spare].remove()
        grid.flat[spare - across].tick_params(labelbottom=True)
    return [axes_or_new(ax) for ax in grid.flat[:count]]


def label(variable: xr.DataArray, name: str | None = None) -> str:
    """An axis label with its unit, such as "length (mm)"."""
    unit = variable.attrs.get("units", "1")
    text = name or str(variable.attrs.get("long_name", variable.name))
    return plain(textwrap.fill(text if unit == "1" else f"{text} ({unit})", _LABEL_WIDTH))


def name_label(variable: xr.DataArray) -> str:
    """As `label`, but with the variable's name in place of its longer meaning."""
    return label(variable, str(variable.name).replace("_", " "))


def species_title(ax: Axes, species: object) -> None:
    ax.set_title(plain(species), loc="left", fontsize="medium")


def time_of(result: xr.Dataset) -> xr.DataArray:
    """What a plot shows as time: that which has elapsed, if the model's season is no year."""
    has_elapsed = "time_unit" in result.attrs and "elapsed" in result.coords
    return result["elapsed" if has_elapsed else "time"]


def plain(text: object) -> str:
    """Users' names are text, even with dollar signs in them."""
    escaped = str(text).replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped  # or a legend would skip it


def legend_beside(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def heat_map(ax: Axes, x: ArrayLike, y: ArrayLike, values: ArrayLike, meaning: str) -> None:
    """Colours are on a root scale, or the numerous young would hide everything else."""
    norm = PowerNorm(0.4, vmin=0, vmax=None if np.any(values) else 1)
    mesh = ax.pcolormesh(x, y, values, cmap="Blues", norm=norm, rasterized=True)
    colour_bar(ax, mesh, meaning, MaxNLocator(4))  # more ticks would collide at the scale's top


def signed_map(ax: Axes, x: ArrayLike, y: ArrayLike, values: xr.DataArray, meaning: str) -> None:
    norm = CenteredNorm(halfrange=float(abs(values).max()) or 1)
    colour_bar(ax, ax.pcolormesh(x, y, values, cmap="RdBu", norm=norm, rasterized=True), meaning)


def colour_bar(
    ax: Axes, colours: ColorizingArtist, meaning: str, ticks: Locator | None = None
) -> None:
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=meaning, ticks=ticks)


def require(result: xr.Dataset, plot: str, *names: str) -> None:
    if not isinstance(result, xr.Dataset):
        raise ParameterError(f"{plot} plots a result, not a {type(result).__name__}.")
    for name in names:
        if name not in result.variables:
            raise ParameterError(f"{plot} needs {name!r}, which this result does not have.")
