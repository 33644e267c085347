"""What all plots share: axes to draw on, labels with units, and colours."""

import textwrap
from typing import Any

import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, PowerNorm

from cohorts.core.errors import ParameterError

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")


def axes_or_new(ax: Axes | None, inches: tuple[float, float] = (8, 3.2)) -> Axes:
    ax = ax or pyplot.subplots(figsize=inches, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(variable: xr.DataArray, name: str | None = None) -> str:
    """Such as "length (mm)"."""
    unit = variable.attrs.get("units", "1")
    text = name or str(variable.attrs.get("long_name", variable.name))
    return plain(textwrap.fill(text if unit == "1" else f"{text} ({unit})", 32))


def plain(text: object) -> str:
    """Users' names are text, even with dollar signs in them."""
    escaped = str(text).replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped  # or a legend would skip it


def legend_beside(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, **options)


def heat_map(ax: Axes, x: Any, y: Any, values: Any, meaning: str) -> None:
    """On a root scale, or the young would outshine everything."""
    mesh = ax.pcolormesh(x, y, values, cmap="Blues", norm=PowerNorm(0.4, vmin=0), rasterized=True)
    colour_bar(ax, mesh, meaning)


def signed_map(ax: Axes, x: Any, y: Any, values: Any, meaning: str) -> None:
    norm = CenteredNorm(halfrange=float(abs(values).max()) or 1)
    colour_bar(ax, ax.pcolormesh(x, y, values, cmap="RdBu", norm=norm, rasterized=True), meaning)


def colour_bar(ax: Axes, colours: Any, meaning: str) -> None:
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=meaning)


def require(result: xr.Dataset, plot: str, *names: str) -> None:
    if not isinstance(result, xr.Dataset):
        raise ParameterError(f"{plot} plots a result, not a {type(result).__name__}.")
    for name in names:
        if name not in result.variables:
            raise ParameterError(f"{plot} needs {name!r}, which this result does not have.")
