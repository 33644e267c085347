"""Plots of a model without individuals."""

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.results import own_summaries
from cohorts.plots.axes import COLOURS, label, panels
from cohorts.plots.moving import environment


def draw_overview(run: xr.Dataset, figure: Figure) -> None:
    names = _shown(run) + ["catch_biomass"] * ("catch_biomass" in run)
    across = math.ceil(len(names) / 6)
    inches = 6 + 3 * across, 1.8 * math.ceil(len(names) / across) + 1.2
    for name, ax in zip(names, panels(figure, len(names), inches, across, "x"), strict=True):
        environment(run[[name]].dropna("time"), name, ax)
        if across == 1:
            ax.label_outer()
    figure.align_ylabels()


def draw_levels(census: xr.Dataset, ax: Axes) -> None:
    """A bar for each variable and summary of an equilibrium."""
    names = _shown(census)
    values = [census[name].item() for name in names]
    bars = ax.barh([label(census[name], name) for name in names], values, color=COLOURS[0])
    ax.bar_label(bars, fmt="%.4g", padding=3)
    ax.margins(x=0.15)
    ax.invert_yaxis()


def _shown(result: xr.Dataset) -> list[str]:
    return [x for x in result.attrs["environment"].split() if x in result] + own_summaries(result)
