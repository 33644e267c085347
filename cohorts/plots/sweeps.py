"""Plots of sweeps."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cohorts.core.errors import ParameterError
from cohorts.core.results import swept_dims
from cohorts.plots.axes import (
    COLOURS,
    axes_or_new,
    label,
    legend_beside,
    name_label,
    panels,
    plain,
    require,
    species_title,
)
from cohorts.studies.inspecting.regimes import CYCLE, REGIMES
from cohorts.studies.inspecting.regroup import censuses_of, each_species

_REGIME_COLOURS = dict(zip(REGIMES, ["0.2", *COLOURS[:4]], strict=True))
_FAILED = {"": "0.9"}
_MOST_NUMBERED = 600  # cells of a map that have room for their period
_MOST_PANELS = 4
_MOST_TICKS = 8  # cells of a map that are each marked with their value
_OUTBREAK = 30  # times the median; a higher peak would flatten the rest on a linear scale


def bifurcation(grid: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Each kept census of a series over the swept parameter, coloured by regime.

    The default series is `abundance`, or else `total_biomass`, or else the first that was kept.
    """
    require(grid, "bifurcation", "time", "regime")
    name = name or _first_series(grid)
    require(grid, "bifurcation", name)
    (dim,) = _swept(grid, "bifurcation", 1)
    if set(grid[name].dims) != {dim, "time"}:
        raise ParameterError(
            f"bifurcation draws one series through time, and {name} is over {grid[name].dims}. "
            "Select from the rest, as in grid.sel(species=...)."
        )
    ax = axes_or_new(ax, (8, 4))
    values = censuses_of(grid)[name].transpose(dim, "time").values
    regimes, places = grid.regime.values, _places(grid[dim])
    for regime, colour in _REGIME_COLOURS.items():
        if (chosen := regimes == regime).any():
            x = np.repeat(places[chosen], values.shape[1])
            ax.plot(
                x, values[chosen].ravel(), ".", ms=3, color=colour, label=regime, rasterized=True
            )
    positive = values[values > 0]
    if positive.size and np.median(positive) < positive.max() / _OUTBREAK:
        ax.set_yscale("log", nonpositive="mask")
    _label_axis(ax.xaxis, grid[dim])
    ax.set_ylabel(name_label(grid[name]))
    legend_beside(ax)
    return ax


def _first_series(grid: xr.Dataset) -> str:
    kept = [
        str(x.name) for x in grid.data_vars.values() if set(x.dims) == {*swept_dims(grid), "time"}
    ]
    return next(
        (name for name in ("abundance", "total_biomass", *kept) if name in grid), "abundance"
    )


def regime_map(grid: xr.Dataset, name: str = "regime", ax: Axes | None = None) -> Axes:
    """The `regime`, with the period of each cycle, or any other label, over two parameters."""
    require(grid, "regime_map", name)
    across, up = _swept(grid, "regime_map", 2)
    ax = axes_or_new(ax, (8, 4.8))
    grid = grid[[name, "period"] if name == "regime" else [name]]
    grid = grid.sortby([across, up]).transpose(up, across)
    kinds = grid[name].values.astype(str)
    found = sorted(set(kinds.flat) - {""})
    colours = _REGIME_COLOURS if name == "regime" else dict(zip(found, cycle(COLOURS)))
    colours = {kind: colour for kind, colour in (colours | _FAILED).items() if kind in kinds}
    x, y = _places(grid[across]), _places(grid[up])
    codes = np.vectorize(list(colours).index)(kinds)
    ax.pcolormesh(
        x, y, codes, cmap=ListedColormap(list(colours.values())), vmin=-0.5, vmax=len(colours) - 0.5
    )
    if name == "regime" and kinds.size <= _MOST_NUMBERED:
        for j, i in np.argwhere(kinds == CYCLE):
            period = f"{grid.period.values[j, i]:.3g}"
            ax.text(x[i], y[j], period, ha="center", va="center", color="white", size=7)
    _label_axis(ax.xaxis, grid[across])
    _label_axis(ax.yaxis, grid[up])
    for axis, values in (ax.xaxis, grid[across]), (ax.yaxis, grid[up]):
        if values.dtype.kind in "if" and len(values) <= _MOST_TICKS:
            axis.set_ticks(values.values, [f"{value:.4g}" for value in values.values])
    patches = [Patch(color=colour, label=plain(kind or "none")) for kind, colour in colours.items()]
    legend_beside(ax, patches)
    return ax


def draw_sweep(grid: xr.Dataset, figure: Figure) -> None:
    dims = swept_dims(grid)
    if "regime" in grid and (len(dims) > 1 or "time" in grid.dims):
        parts = each_species(grid) if len(dims) == 1 else {"": grid}
        axes = panels(figure, len(parts), (9, 2.5 + 2.5 * len(parts)), share="x")
        for (species, own), ax in zip(parts.items(), axes, strict=True):
            (regime_map if len(dims) > 1 else bifurcation)(own, ax=ax).label_outer()
            species_title(ax, species)
        return
    numbers = [
        v for v in grid.data_vars.values() if set(v.dims) == set(dims) and v.dtype.kind == "f"
    ]
    numbers = sorted(numbers, key=lambda v: v.name != "spectral_radius")[:_MOST_PANELS]
    if not numbers or len(dims) > 2:
        raise ParameterError(
            "This sweep has no default figure. Select from it, and plot with xarray."
        )
    axes = panels(figure, len(numbers), (8, 2.3 * len(numbers) + 0.6), share="x")
    for values, ax in zip(numbers, axes, strict=True):
        curves = values.transpose(*dims).values.reshape(grid.sizes[dims[0]], -1)
        names = [plain(f"{dims[1]} {x}") for x in grid[dims[1]].values] if dims[1:] else None
        ax.plot(_places(grid[dims[0]]), curves, ".-", label=names)
        _label_axis(ax.xaxis, grid[dims[0]])
        ax.set_ylabel(name_label(values))
        ax.label_outer()
    if dims[1:]:
        legend_beside(axes[0])


def _swept(grid: xr.Dataset, plot: str, count: int) -> list[str]:
    dims = swept_dims(grid)
    if len(dims) != count:
        raise ParameterError(
            f"{plot} draws a sweep over {count} parameter{'s' * (count > 1)}, and this has "
            f"{dims or 'none'}. Select from the others, as in grid.sel(name=value)."
        )
    return dims


def _places(values: xr.DataArray) -> np.ndarray:
    return values.values if values.dtype.kind in "if" else np.arange(len(values))


def _label_axis(axis: Axis, values: xr.DataArray) -> None:
    axis.set_label_text(label(values))
    if values.dtype.kind not in "if":
        axis.set_ticks(_places(values), [plain(value) for value in values.values])
