"""Plots of a fit: the data against the model, the residuals, size frequencies and profiles."""

import math
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cohorts.core.errors import ParameterError, suggestion
from cohorts.plots.axes import (
    COLOURS,
    axes_or_new,
    colour_bar,
    label,
    legend_beside,
    panels,
    plain,
    require,
    time_of,
)
from cohorts.studies.fitting.intervals import RISE

_MOST_SAMPLES = 24  # that get a panel each, evenly through the years
_PANEL_POINTS = 260  # about a panel's height, which the dots of all classes share
_LARGEST_DOT = 160.0  # square points


def fitted(fit: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Observations against the fit and its 95% band. Sizes are pooled over the years.

    `name` is one of `fit.observations`, by default the first. With process error it may also be a
    random parameter or a summary, such as "total_biomass", whose history is then drawn.
    """
    require(fit, "fitted", "estimate")
    if name and f"{name}_lower" in fit and f"{name}_observed" not in fit:
        return _history(fit, name, axes_or_new(ax))
    name = _chosen(fit, "fitted", name)
    ax, observed, predicted = axes_or_new(ax), fit[f"{name}_observed"], fit[f"{name}_fitted"]
    if observed.ndim == 2:
        weights = fit[f"{name}_sample_size"]
        _draw_classes(
            ax, fit, name, *(x.weighted(weights).mean(weights.dims) for x in (observed, predicted))
        )
        ax.set(xlabel=label(fit[f"{name}_class"]), ylabel=plain(f"share of all {_spaced(name)}"))
    else:
        time, band = fit[f"{name}_time"], [fit[f"{name}_fitted_{x}"] for x in ("lower", "upper")]
        ax.plot(time, observed, "o", color=COLOURS[-1], markersize=3.5, label="observed", zorder=3)
        ax.plot(time, predicted, color=COLOURS[0], label="fitted")
        if band[0].notnull().any():
            ax.fill_between(
                time, band[0], band[1], color=COLOURS[0], alpha=0.2, linewidth=0, label="95% band"
            )
        if 0 < 100 * observed.min() < observed.max():
            ax.set_yscale("log")
        _label_time(ax, time)
        ax.set_ylabel(label(observed, _spaced(name)))
    ax.legend(frameon=False, fontsize="small")
    return ax


def residuals(fit: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Standardised residuals, which should show no pattern. For sizes, by year and class."""
    name = _chosen(fit, "residuals", name)
    ax, residual, time = axes_or_new(ax), fit[f"{name}_residual"], fit[f"{name}_time"]
    if residual.ndim == 2 and time.size > 1:
        classes = fit[f"{name}_class"]
        x, y = np.meshgrid(time, classes, indexing="ij")
        most = max(3.0, float(abs(residual).max()))
        spacing = _PANEL_POINTS / max(time.size / 2, classes.size)
        area = min(_LARGEST_DOT, spacing**2) * abs(residual.values) / most
        norm = CenteredNorm(halfrange=most)
        dots = ax.scatter(x, y, area, residual, cmap="RdBu", norm=norm, edgecolors="0.4", lw=0.3)
        colour_bar(ax, dots, "residual")
        ax.set_ylabel(label(classes))
        _label_time(ax, time)
        return ax
    along = fit[f"{name}_class"] if residual.ndim == 2 else time
    ax.axhspan(-2, 2, color="0.93", linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.vlines(along, 0, residual.values.ravel(), color=COLOURS[0], linewidth=1)
    ax.plot(along, residual.values.ravel(), "o", color=COLOURS[0], markersize=3.5)
    _label_time(ax, along)
    ax.set_ylabel(plain(f"residual of {_spaced(name)}"))
    return ax


def size_frequencies(fit: xr.Dataset, name: str | None = None) -> list[Axes]:
    """Each year's sample against the fit. Of more than 24 years, an even selection is shown."""
    name = _chosen(fit, "size_frequencies", name, of_sizes=True)
    time = fit[f"{name}_time"]
    rows = np.linspace(0, time.size - 1, min(time.size, _MOST_SAMPLES)).round().astype(int)
    figure, axes = _new_figure(len(rows), (2.4, 1.5), share="xy")
    for ax, row in zip(axes, rows, strict=True):
        sample = fit.isel({time.name: row})
        _draw_classes(ax, fit, name, sample[f"{name}_observed"], sample[f"{name}_fitted"])
        when = f"{time.values[row]:g}, " * (time.size > 1)
        ax.set_title(f"{when}n = {sample[f'{name}_sample_size'].item():.0f}", fontsize="small")
    axes[0].legend(frameon=False, fontsize="x-small")
    figure.supxlabel(label(fit[f"{name}_class"]), fontsize="medium")
    figure.supylabel("share of the sample", fontsize="medium")
    return axes


def profiles(fit: xr.Dataset) -> list[Axes]:
    """Each parameter's profile likelihood. Its 95% interval is where that is under the line."""
    require(fit, "profiles", "estimate")
    if "profile" not in fit:
        raise ParameterError('This fit has no profiles. Fit again with intervals="profile".')
    figure, axes = _new_figure(fit.parameter.size, (2.8, 2.4), share="")
    for ax, name in zip(axes, fit.parameter.values, strict=True):
        own = fit.sel(parameter=name)
        ax.plot(own.profile_value, own.profile, ".-", color=COLOURS[0])
        ax.axhline(RISE, color=COLOURS[1], linestyle="--", linewidth=1)
        ax.set_xlabel(label(own.estimate.assign_attrs(units=own.unit.item()), _spaced(name)))
        ax.set_ylim(min(0, np.fmin.reduce(own.profile.values, initial=0)) - 0.1, 2 * RISE)
        ax.xaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel("rise in −ln likelihood", fontsize="medium")
    return axes


def draw_overview(fit: xr.Dataset, figure: Figure) -> None:
    names = fit.attrs["observations"].split()
    histories = fit.attrs.get("process_error", "").split()
    if histories:
        banded = [str(x) for x in fit if f"{x}_lower" in fit and "time" in fit[x].dims]
        histories.insert(0, next(x for x in ["total_biomass", "abundance", *banded] if x in banded))
    rows = len(names) + math.ceil(len(histories) / 2)
    figure.set_size_inches(11, 0.4 + 2.8 * rows)
    axes = (axes_or_new(figure.add_subplot(rows, 2, place + 1)) for place in range(2 * rows))
    for name in names:
        fitted(fit, name, next(axes))
        residuals(fit, name, next(axes))
    for name in histories:
        _history(fit, name, next(axes))


def _history(fit: xr.Dataset, name: str, ax: Axes) -> Axes:
    """A random parameter year by year, or a summary as a line, with 95% limits."""
    labelled_as = [fit[f"{x}_time"].attrs["long_name"] for x in fit.attrs["observations"].split()]
    time = time_of(fit) if "elapsed time" in labelled_as else fit.time
    if "calendar_year" in fit.coords:
        time = fit.calendar_year.drop_attrs().rename("year")
    columns = [fit[name + x].values.reshape(time.size, -1).T for x in ("", "_lower", "_upper")]
    parts = fit[name].isel(time=0).stack(part=[...]).part.values if fit[name].ndim > 1 else [()]
    for colour, part, values, lower, upper in zip(cycle(COLOURS), parts, *columns):
        known = ~np.isnan(values)  # what is counted once a year has no value in between
        if f"{name}_se" in fit:
            known &= fit.time.values % 1 == 0
            ax.vlines(time[known], lower[known], upper[known], color=colour, alpha=0.4)
            ax.plot(time[known], values[known], "o", color=colour, markersize=3.5)
            continue
        ax.plot(time[known], values[known], color=colour, label=plain(" ".join(map(str, part))))
        ax.fill_between(time[known], lower[known], upper[known], color=colour, alpha=0.2, lw=0)
    if len(parts) > 1:
        legend_beside(ax)
    _label_time(ax, time)
    ax.set_ylabel(label(fit[name], _spaced(name)))
    return ax


def _chosen(fit: xr.Dataset, plot: str, name: str | None, of_sizes: bool = False) -> str:
    require(fit, plot, "estimate")
    names = fit.attrs.get("observations", "").split()
    names = [x for x in names if f"{x}_class" in fit.dims or not of_sizes]
    if name not in [*names, None] or not names:
        kind = "size frequencies" if of_sizes else "observations"
        named = f" named {name!r}" if name else ""
        raise ParameterError(f"This fit has no {kind}{named}. {suggestion(name or '', names)}")
    return name or str(names[0])


def _draw_classes(
    ax: Axes, fit: xr.Dataset, name: str, observed: xr.DataArray, predicted: xr.DataArray
) -> None:
    middles, lower, upper = (
        fit[f"{name}_{x}"].values for x in ("class", "lower_edge", "upper_edge")
    )
    inner = lower[1:] + (middles - (lower + upper) / 2)[np.isfinite(lower + upper)][:1].sum()
    edges = [2 * middles[0] - inner[0], *inner, 2 * middles[-1] - inner[-1]]  # ages are centred
    ax.stairs(observed.values, edges, fill=True, color="0.8", label="observed")
    ax.plot(middles, predicted, color=COLOURS[0], label="fitted")


def _new_figure(count: int, inches: tuple[float, float], share: str) -> tuple[Figure, list[Axes]]:
    across = min(count, 4)
    down = math.ceil(count / across)
    size = max(5, 0.6 + inches[0] * across), max(3, 0.6 + inches[1] * down)
    figure = pyplot.figure(layout="constrained")
    return figure, panels(figure, count, size, across, share)


def _label_time(ax: Axes, time: xr.DataArray) -> None:
    ax.set_xlabel(label(time))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _spaced(name: str) -> str:
    return name.replace("_", " ")
