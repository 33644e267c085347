"""Invasion fitness, selection gradients and pairwise invasibility."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, axes_or_new, label, legend_beside, require, signed_map

_INVADES, _EXTINCT = "#A9D3EE", "0.85"
_PIXELS = 400  # along each side, to which fitness is interpolated
_LEAST_FITNESS = -1e3  # stands for -inf, which cannot be interpolated
_ON_DIAGONAL = 1e-9  # of the mutants' range; a mutant this near is the resident
# Filled if evolution leads there, and round if no mutant can invade.
_MARKS = {
    "continuously stable": ("o", "black"),
    "branching point": ("D", "black"),
    "garden of Eden": ("o", "white"),
    "repeller": ("D", "white"),
    "undecided": ("s", "0.6"),
}


def pairwise_invasibility(
    grid: xr.Dataset, strategies: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Where mutants invade, from `invasion_fitness(..., residents=)`, with those of `evolution`."""
    require(grid, "pairwise_invasibility", "fitness")
    if "resident" not in grid.dims or grid.fitness.ndim != 2 or min(grid.fitness.shape) < 2:
        raise ParameterError(
            "pairwise_invasibility needs several residents and several mutants. Pass residents= to "
            "invasion_fitness."
        )
    (name,) = set(grid.fitness.dims) - {"resident"}
    grid, ax = grid.sortby(["resident", name]), axes_or_new(ax, (6.6, 4.6))
    residents, mutants = grid.resident.values, grid[name].values
    low, high = max(residents[0], mutants[0]), min(residents[-1], mutants[-1])

    # Fitness is 0 all along the diagonal. Divided by the distance from it, it has no saddle.
    x, y = (np.linspace(values[0], values[-1], _PIXELS) for values in (residents, mutants))
    apart = grid[name] - grid.resident
    apart = apart.where(abs(apart) > _ON_DIAGONAL * np.ptp(mutants))
    slope = grid.fitness.clip(min=_LEAST_FITNESS) / apart
    rows = [_interpolated(y, mutants, row) for row in slope.transpose("resident", name).values]
    fine = np.array([np.interp(x, residents, column) for column in np.transpose(rows)])
    fitness = fine * (y[:, None] - x)
    ax.contourf(x, y, fitness, [0, np.inf], colors=[_INVADES])
    if np.nanmin(fine) < 0 < np.nanmax(fine):
        ax.contour(x, y, fine, [0], colors=[COLOURS[0]], linewidths=1)
    ax.plot([low, high], [low, high], color=COLOURS[0], linewidth=1)
    patches = [Patch(facecolor=_INVADES, label="mutant invades")]
    if (gone := np.isnan(fine[0])).any():
        ax.fill_between(x, y[0], y[-1], where=gone.tolist(), color=_EXTINCT, zorder=2.1)
        patches.append(
            Patch(facecolor=_EXTINCT, label=_why_missing(grid, grid.fitness.isnull().all(name)))
        )
    if strategies is not None:
        require(strategies, "pairwise_invasibility", str(name), "kind")
        _mark(ax, strategies, strategies[name], strategies[name])
    ax.set(xlabel=label(grid.resident), ylabel=label(grid[name]), box_aspect=1)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    legend_beside(ax, patches + ax.get_legend_handles_labels()[0])
    return ax


def _why_missing(result: xr.Dataset, missing: xr.DataArray) -> str:
    extinct = "regime" not in result or (result.regime[missing] == "extinct").all()
    return "resident dies out" if extinct else "no result"


def _interpolated(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    known = np.isfinite(y)
    return np.asarray(np.interp(at, x[known], y[known]) if known.any() else np.nan * at)


def _mark(ax: Axes, strategies: xr.Dataset, x: xr.DataArray, y: xr.DataArray) -> None:
    for kind, (marker, fill) in _MARKS.items():
        if (own := strategies.kind.values == kind).any():
            ax.plot(
                x.values[own], y.values[own], marker, mfc=fill, mec="black", label=kind, zorder=3
            )


def _with_error(ax: Axes, x: xr.DataArray, y: xr.DataArray, error: xr.DataArray) -> None:
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.fill_between(x, y - 2 * error, y + 2 * error, color=_INVADES, linewidth=0)
    ax.plot(x, y, ".-", color=COLOURS[0])
    ax.set(xlabel=label(x), ylabel=label(y))


def draw_fitness(result: xr.Dataset, figure: Figure) -> None:
    require(result, "overview", "fitness")
    result, ax = result.squeeze(), axes_or_new(figure.add_subplot())
    dims = result.fitness.dims
    figure.set_size_inches(6.6, 4.6 if len(dims) == 2 else 3.6)
    if len(dims) == 2 and "resident" in dims:
        pairwise_invasibility(result, ax=ax)
    elif len(dims) == 2:
        finite = result.fitness.where(np.isfinite(result.fitness))
        x, y = result[dims[0]], result[dims[1]]
        signed_map(ax, x, y, finite.T, label(result.fitness))
        ax.set(xlabel=label(x), ylabel=label(y))
    elif len(dims) < 2:
        name = dims[0] if dims else result.attrs["trait"].split()[0]
        result = (result if dims else result.expand_dims(name)).sortby(name)
        _with_error(ax, result[name], result.fitness, result.standard_error)
    else:
        raise ParameterError(f"overview draws two traits at most. Select one {dims[0]} with .sel.")


def draw_strategies(result: xr.Dataset, figure: Figure) -> None:
    require(result, "overview", "selection_gradient", "kind")
    figure.set_size_inches(8, 3.6)
    ax, values = axes_or_new(figure.add_subplot()), result[result.attrs["trait"]]
    _with_error(ax, result.resident, result.selection_gradient, result.selection_gradient_se)
    missing = result.selection_gradient.isnull()
    if (gone := result.resident[missing]).size:
        ax.plot(gone, 0 * gone, "x", color="0.4", label=_why_missing(result, missing))
    _mark(ax, result, values, 0 * values)
    if ax.get_legend_handles_labels()[0]:
        legend_beside(ax)
