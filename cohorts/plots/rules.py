"""Control rules: what they have set in one run, and several of them by risk and yield."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.parameters import FROM_ZERO, Parameter, Range
from cohorts.plots.axes import COLOURS, axes_or_new, label, panels, plain, time_of
from cohorts.plots.replicates import draw_bands, draw_legend

_THRESHOLD = Parameter(0, "", "", Range(FROM_ZERO), "", "threshold")
_CATCHES = "catch_biomass", "catch_number"
_INCHES = 1.4  # the height of a controlled parameter's panel


def add_controlled(run: xr.Dataset, figure: Figure) -> None:
    """A panel for each controlled parameter, below those that the figure has."""
    if not (names := [x for x in run.attrs.get("controlled", "").split() if x in run]):
        return
    places = {ax: place for ax in figure.axes if (place := ax.get_subplotspec())}
    old, (width, height) = next(iter(places.values())).get_gridspec(), figure.get_size_inches()
    rows = np.array(old.get_height_ratios(), dtype=float)
    heights = [*(rows * height / rows.sum()), *[_INCHES] * len(names)]
    grid = figure.add_gridspec(len(heights), old.ncols, height_ratios=heights)
    figure.set_size_inches(width, sum(heights))
    for ax, place in places.items():
        ax.set_subplotspec(grid[place.rowspan.start, place.colspan.start])
    for row, name in enumerate(names, old.nrows):
        ax = axes_or_new(figure.add_subplot(grid[row, :], sharex=figure.axes[0]))
        ax.step(time_of(run), run[name], where="post", color=COLOURS[0], linewidth=1.2)
        ax.set(xlabel=label(time_of(run)), ylabel=label(run[name]))


def compares_harvests(runs: xr.Dataset) -> bool:
    return {"model", "replicate"} <= {*runs.dims} and any(name in runs for name in _CATCHES)


def draw_comparison(
    runs: xr.Dataset, figure: Figure, threshold: float | None, of: str | None
) -> None:
    """The risk is the share of replicates whose stock is ever below `threshold` after the start."""
    catch = next(runs[name] for name in _CATCHES if name in runs)
    names = [str(x) for x in runs if x not in (*_CATCHES, "exploitation_rate", "quota_shortfall")]
    of = of or next((x for x in ("total_biomass", "abundance", *names) if x in runs), "abundance")
    if of not in runs:
        raise ParameterError(f"These runs have no {of!r} in common. {suggestion(of, names)}")
    stock, times = runs[of], time_of(runs)
    if threshold is None:
        levels = stock.isel(time=0, drop=True).median("replicate") / 2
    else:
        levels = xr.full_like(runs.model, _THRESHOLD.checked(threshold), dtype=float)
    axes = panels(figure, 3, (13, 4.4), across=3)
    for ax, values in zip(axes, (stock, catch), strict=False):
        draw_bands(ax, values, times)
        ax.set(xlabel=label(times), yscale="linear", ylim=0)
    draw_legend(runs, figure, axes)
    alike = len(set(levels.values)) == 1
    for colour, level in zip(cycle(["0.3"] if alike else COLOURS), levels.values):
        axes[0].axhline(level, color=colour, linestyle=":")
    # Runs may differ in their replicates and their years. Only the years of all are compared.
    was_run = catch.notnull().any("time")
    shared = catch.notnull().any("replicate").all("model") & (runs.time > runs.time[0])
    risks = ((stock < levels) & shared).any("time").where(was_run).mean("replicate")
    _draw_risks(axes[2], catch.where(shared).mean(["time", "replicate"]), risks)
    step = runs.time.attrs.get("units", "year")
    when = "ever" if shared[1:].all() else f"up to time {times[shared].max().item():g}"
    below = f"{levels.values[0]:,.5g}" * alike + ", " * (alike and threshold is None)
    below += "half of its start" * (threshold is None)
    axes[2].set(
        xlabel=label(catch, f"mean yield per {step}"),
        ylabel=plain(f"risk of {of.replace('_', ' ')} {when}\nbelow {below}"),
    )


def _draw_risks(ax: Axes, yields: xr.DataArray, risks: xr.DataArray) -> None:
    for colour, x, y in zip(cycle(COLOURS), yields.values, risks.values):
        ax.plot(x, y, "o", color=colour, markersize=8, clip_on=False)
    ax.set_xlim(0, 1.25 * np.nan_to_num(yields).max() or 1)
    ax.set_ylim(0, min(1.2 * risks.max().item() + 0.05, 1))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:.0%}")
