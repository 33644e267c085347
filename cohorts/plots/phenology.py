"""Plots of a laying schedule, and of the fitness of each date."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.plots.axes import COLOURS, axes_or_new, label, panels, require

_SHADE = "#DDDDDD"


def schedule(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The eggs laid on each date, over their hatching success, which has the axis on the right."""
    _require_one_season(result, "schedule")
    ax = axes_or_new(ax)
    dates, success = result.laying_date.values, result.hatching_success
    scale = (float(result.eggs.max()) or 1) / float(success.max())
    ax.fill_between(dates, scale * success, color=_SHADE, linewidth=0, label="hatching success")
    width = np.diff(dates).min() if len(dates) > 1 else 1 / 365
    ax.bar(dates, result.eggs, width, color=COLOURS[0], label="eggs")
    if "stable_pulse" in result and (result.stable_pulse == 1).sum() > 1:
        stable = dates[result.stable_pulse.values == 1]
        ax.plot(stable, 0 * stable, ".", c=COLOURS[1], clip_on=False, label="stable for a pulse")
    conversions = partial(np.multiply, 1 / scale), partial(np.multiply, scale)
    right = ax.secondary_yaxis("right", functions=conversions)
    right.set_ylabel(label(success))
    ax.set(xlabel=label(result.laying_date), ylabel=label(result.eggs))
    ax.set_ylim(0, 1.2 * scale * float(success.max()))  # room for the legend
    ax.legend(frameon=False, ncols=3, loc="upper center", fontsize="small")
    return ax


def fitness(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The fitness of an egg by its laying date. In a stable schedule none is above the average."""
    _require_one_season(result, "fitness")
    ax = axes_or_new(ax)
    used = result.fitness[result.eggs > 0]
    ax.axhline(float(result.fitness_level), color=COLOURS[1], lw=1, ls="--", label="average egg")
    ax.plot(result.laying_date, result.fitness, color="0.25", linewidth=1.2, label="any date")
    ax.plot(used.laying_date, used, ".", color=COLOURS[0], label="dates with eggs")
    ax.set(xlabel=label(result.laying_date), ylabel=label(result.fitness, "fitness"))
    ax.set_ylim(0, 1.25 * float(result.fitness.max()) or None)
    ax.legend(frameon=False, ncols=3, loc="upper center", fontsize="small")
    return ax


def draw_overview(result: xr.Dataset, figure: Figure) -> None:
    above, below = panels(figure, 2, (8, 6), share="x")
    schedule(result, ax=above).label_outer()
    fitness(result, ax=below)
    if "uniqueness" in result:
        verdict = f"uniqueness: {result.uniqueness.item()}; certificate: {result.certificate:.1g}"
        above.set_title(verdict, fontsize="medium")
    figure.align_ylabels()


def _require_one_season(result: xr.Dataset, plot: str) -> None:
    require(result, plot, "eggs", "fitness", "hatching_success", "fitness_level")
    if result.eggs.dims != ("laying_date",):
        raise ParameterError(f"{plot} draws one season, over laying_date. Choose with .sel(...).")
