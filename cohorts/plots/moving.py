"""Plots of moving cohorts through time."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.core.results import own_summaries
from cohorts.core.state import Floats
from cohorts.plots.axes import (
    COLOURS,
    axes_or_new,
    label,
    legend_beside,
    panels,
    require,
    species_title,
    time_of,
)
from cohorts.studies.inspecting.regroup import by_birth_year, each_species

_MOST_BROODS = 40


def densities(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The young of the year, and older animals by maturity if the model knows it."""
    yearly = "time_unit" not in getattr(run, "attrs", {})
    young = ["young_of_year"] * yearly
    require(run, "densities", *young, "abundance")
    _require_one_species(run, "densities")
    ax = axes_or_new(ax)
    older = ["juveniles", "adults"] if "adults" in run else ["abundance"]
    for name, colour in zip(young + older, COLOURS, strict=False):
        texts = {"young_of_year": "young of the year", "abundance": "older" if yearly else "all"}
        shown, text = run[name].where(run[name] > 0), texts.get(name, name)
        ax.plot(time_of(run), shown, color=colour, label=text, **_style(run))
    if any((run[name] > 0).any() for name in young + older):
        ax.set_yscale("log")
    ax.set(xlabel=label(time_of(run)), ylabel=label(run.abundance, "density"))
    legend_beside(ax)
    return _name_the_species(run, ax)


def environment(run: xr.Dataset, name: str = "resource", ax: Axes | None = None) -> Axes:
    """A variable of the environment or a summary, on a log scale if it varies more than tenfold."""
    require(run, "environment", name)
    ax = axes_or_new(ax)
    series = run[name]
    ax.plot(time_of(run), series, color="0.25", **_style(run))
    if 0 < 10 * series.min() < series.max():
        ax.set_yscale("log")
    elif series.min() >= 0:
        ax.set_ylim(0, 1.1 * float(series.max()) or None)  # or rounding would look like a cycle
    ax.set(xlabel=label(time_of(run)), ylabel=label(series))
    return ax


def growth_curves(run: xr.Dataset, name: str = "length", ax: Axes | None = None) -> Axes:
    """A line for each year class: its length, or another variable that each cohort has."""
    require(run, "growth_curves", name, "birth_year")
    _require_one_species(run, "growth_curves")
    ax = axes_or_new(ax)
    curves = _year_classes if "time_unit" not in run.attrs else _broods
    for born, times, values in curves(run, name):
        alive = np.isfinite(values)
        ax.plot(times[alive], values[alive], color=COLOURS[born % len(COLOURS)], **_style(run))
    ax.set(xlabel=label(time_of(run)), ylabel=label(run[name]))
    return _name_the_species(run, ax)


def _year_classes(run: xr.Dataset, name: str) -> Iterator[tuple[int, Floats, Floats]]:
    curves = by_birth_year(run[["number", "birth_year", name]])[name]
    return zip(curves.birth_year.values, curves.time.values, curves.values, strict=True)


def _broods(run: xr.Dataset, name: str) -> Iterator[tuple[int, Floats, Floats]]:
    """Those born at one moment, for a sample of such moments. One season may hold them all."""
    born, number, values = (
        run[x].transpose("time", "cohort").values for x in ("birth_year", "number", name)
    )
    dates = np.unique(born[np.isfinite(born)])
    for k, date in enumerate(dates[:: math.ceil(len(dates) / _MOST_BROODS) or 1]):
        weights = np.where(born == date, number, 0)
        with np.errstate(invalid="ignore"):  # nobody, no mean
            yield k, time_of(run).values, np.nansum(weights * values, 1) / weights.sum(1)


def draw_overview(run: xr.Dataset, figure: Figure) -> None:
    size = "length" if "length" in run else run.attrs["states"].split()[0]
    species = each_species(run).values()
    plots: list[Callable[..., Axes]] = [
        *(partial(densities, own) for own in species),
        *(
            partial(environment, run, name)
            for name in [*run.attrs["environment"].split(), *own_summaries(run)]
        ),
        *(partial(growth_curves, own, size) for own in species),
    ]
    height = (2.3 if len(plots) < 5 else 1.8) * len(plots) + 0.6
    for plot, ax in zip(plots, panels(figure, len(plots), (9, height), share="x"), strict=True):
        plot(ax=ax).label_outer()
    figure.align_ylabels()


def _require_one_species(run: xr.Dataset, plot: str) -> None:
    if "species" in run.dims:
        first = run.species.values[0].item()
        raise ParameterError(f"{plot} draws one species. Pass run.sel(species={first!r}).")


def _name_the_species(run: xr.Dataset, ax: Axes) -> Axes:
    if "species" in run.coords:
        species_title(ax, run.species.item())
    return ax


def _style(run: xr.Dataset) -> dict[str, Any]:
    """Censuses alone get dots, so that a class that is present for one year still shows."""
    return {"linewidth": 1.2, "marker": "." if (run.time % 1 == 0).all() else "", "markersize": 4}
