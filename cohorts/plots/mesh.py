"""Plots of integral projection models and matrix models: their runs, rates and demography."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.engines.mesh.model import IntegralProjectionModel
from cohorts.plots.axes import COLOURS, axes_or_new, label, legend_beside, plain, require
from cohorts.studies.demography import projection_matrices
from cohorts.studies.simulate import checked_method, require_model
from cohorts.studies.sizes import size_name, size_range, size_shares

YEARS_SHOWN = 100  # in an overview; any more and the year classes blur

_MOST_PARAMETERS = 12
_BINS = 60  # for cohorts, which have no classes


def totals(
    run: xr.Dataset, names: Sequence[str] = ("abundance", "recruits"), ax: Axes | None = None
) -> Axes:
    """Time series with a common unit, on a log scale if they span more than two decades."""
    names = [names] if isinstance(names, str) else names
    require(run, "totals", "time", *names)
    ax = axes_or_new(ax)
    for name, colour in zip(names, COLOURS * len(names), strict=False):
        ax.plot(
            run.time, run[name], color=colour, linewidth=1.2, label=plain(name.replace("_", " "))
        )
    _scale_to(ax, run[names[0]])
    ax.set(
        xlabel=label(run.time), ylabel=label(run[names[0]], "number" if len(names) > 1 else None)
    )
    if len(names) > 1:
        legend_beside(ax)
    return ax


def size_distribution(run: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of each size class through time. Year classes show as rising bands."""
    require(run, "size_distribution", "time", "number", "abundance")
    ax = axes_or_new(ax)
    if (name := size_name(run)) is None:
        raise ParameterError("size_distribution needs a result with sizes.")
    bounds = np.linspace(*size_range(run, name), run.sizes.get("size_class", _BINS) + 1)
    middles, shares = (bounds[1:] + bounds[:-1]) / 2, size_shares(run, name, bounds)
    _heat_map(ax, run.time, middles, shares.T, "share in the class")
    ax.set(xlabel=label(run.time), ylabel=label(run[name]))
    return ax


def kernel(model: Model, ax: Axes | None = None) -> Axes:
    """The matrix of a linear model with one trait: survivors and young, from size to size."""
    matrices = projection_matrices(model)
    return _matrix(
        matrices.survival + matrices.fertility, "individuals per head", axes_or_new(ax, (5.5, 4.4))
    )


def vital_rates(model: Model) -> list[Axes]:
    """A panel for each vital rate over size. Density dependence is as at the start."""
    require_model(model)
    if not isinstance(model, IntegralProjectionModel):
        raise ParameterError("vital_rates draws an integral projection model.")
    rates = model._vital_rates(checked_method(model, None))
    names = [str(name) for name in rates.data_vars]
    figure = pyplot.figure(layout="constrained")
    rows = (len(names) + 2) // 3
    figure.set_size_inches(10, 2.7 * rows + 0.3)
    sizes = _sizes(rates, "vital_rates")
    for i, name in enumerate(names):
        ax, rate = axes_or_new(figure.add_subplot(rows, 3, i + 1)), rates[name]
        if "quantile" in rate.dims:
            low, middle, high = rate.transpose("quantile", ...)
            ax.fill_between(sizes, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
            ax.plot(sizes, middle, color=COLOURS[0])
        else:
            ax.plot(sizes, rate, color=COLOURS[0])
            ax.set_ylim(bottom=min(0, float(rate.min())))
        ax.set(xlabel=label(sizes), ylabel=label(rate))
    figure.suptitle(plain(rates.attrs["about"]))
    return figure.axes


def elasticities(life: xr.Dataset, variable: str | None = None, ax: Axes | None = None) -> Axes:
    """The parameters that matter most to λ. Or, for a decomposed `variable`, its effect by size."""
    ax = axes_or_new(ax)
    if variable is None:
        require(life, "elasticities", "elasticity")
        top = life.elasticity.sortby(abs(life.elasticity))[-_MOST_PARAMETERS:]
        ax.barh([plain(name) for name in top.parameter.values], top, color=COLOURS[0])
        ax.axvline(0, color="0.25", linewidth=0.8)
        ax.set(xlabel="elasticity of λ", ylim=(min(len(top) - 6, 0) - 0.6, len(top) - 0.4))
        return ax
    if "rate_elasticity" not in life or variable not in life["variable"]:
        raise ParameterError(f"For this plot, call demography with decompose=[{variable!r}].")
    sizes, parts = _sizes(life, "elasticities"), life.rate_elasticity.sel(variable=variable)
    colours = dict(zip(parts.vital_rate.values, COLOURS * len(parts), strict=False))
    for part in parts.sortby(-abs(parts.sum("size_class"))):
        if abs(part).sum() > 1e-8:
            name = part.vital_rate.item()
            text = plain(f"{name.replace('_', ' ')} ({float(part.sum()):.3f})")
            ax.plot(sizes, part / float(sizes[1] - sizes[0]), color=colours[name], label=text)
    ax.set(
        xlabel=label(sizes), ylabel=plain(f"elasticity to {variable},\nper unit of {sizes.name}")
    )
    legend_beside(ax)
    return ax


def draw_run(run: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9, 5.6)
    above, below = figure.subplots(2, sharex=True)
    totals(run, ax=above).label_outer()
    if size_name(run):
        size_distribution(run, ax=below)
        return
    for stage, colour in zip(run.stage.values, COLOURS * run.stage.size, strict=False):
        below.plot(run.time, run.number.sel(stage=stage), color=colour, label=plain(stage))
    _scale_to(axes_or_new(below), run.abundance)
    below.set(xlabel=label(run.time), ylabel="number in the stage")
    legend_beside(below)


def draw_demography(life: xr.Dataset, figure: Figure) -> None:
    require(life, "overview", "stable_distribution", "reproductive_value")
    variables: Any = life["variable"].values if "rate_elasticity" in life else []
    kernel_known, parameters_known = "kernel_elasticity" in life, "elasticity" in life
    cells = [["stable", "value"], ["kernel", "parameters" if parameters_known else "."]]
    axes: Any = figure.subplot_mosaic(cells + [[f"by {v}"] * 2 for v in variables])  # type: ignore[arg-type]
    figure.set_size_inches(11, 3.2 * (2 + len(variables)))
    stable = life.stable_distribution
    share = _by_size(stable)
    # Over a second trait, the value of a size is the mean over those who have it.
    value = _by_size(stable * life.reproductive_value) / share.where(share > 0)
    _profile(axes["stable"], share, "stable distribution (share)")
    _profile(
        axes["value"], value if stable.ndim > 1 else life.reproductive_value, "reproductive value"
    )
    if kernel_known:
        _matrix(life.kernel_elasticity, "elasticity of λ", axes_or_new(axes["kernel"]))
    else:
        _profile(axes["kernel"], _by_size(stable * life.reproductive_value), "elasticity of λ")
    if parameters_known:
        elasticities(life, ax=axes["parameters"])
    for variable in variables:
        elasticities(life, variable, ax=axes[f"by {variable}"])


def _profile(ax: Axes, values: xr.DataArray, meaning: str) -> None:
    if "stage" in values.dims:
        axes_or_new(ax).bar(
            [plain(stage) for stage in values.stage.values], values, color=COLOURS[0]
        )
    else:
        sizes = _sizes(values, "overview")
        axes_or_new(ax).plot(
            sizes, values, ".-" if values.isnull().any() else "-", color=COLOURS[0]
        )
        ax.set(xlabel=label(sizes), ylim=(0, None))
    ax.set(ylabel=meaning)


def _matrix(matrix: xr.DataArray, meaning: str, ax: Axes) -> Axes:
    if "origin" in matrix.indexes:
        names = [plain(name) for name in matrix.origin.values]
        _heat_map(ax, range(len(names)), range(len(names)), matrix, meaning)
        ax.set_xticks(range(len(names)), names, rotation=20, ha="right")
        ax.set_yticks(range(len(names)), names)
        ax.set(xlabel="stage this year", ylabel="stage next year")
        return ax
    traits = [
        c for name, c in matrix.coords.items() if c.dims == ("origin",) and name != "origin_stage"
    ]
    if len(traits) > 1:
        raise ParameterError("A kernel over two traits cannot be drawn. Try plots.vital_rates.")
    sized, name = traits[0].notnull().values, str(traits[0].name).removeprefix("origin_")
    _heat_map(ax, traits[0][sized], traits[0][sized], matrix[sized, sized], meaning)
    ax.set(
        xlabel=label(traits[0], f"{name} this year"), ylabel=label(traits[0], f"{name} next year")
    )
    return ax


def _heat_map(ax: Axes, x: Any, y: Any, values: Any, meaning: str) -> None:
    """On a root scale, or the young would outshine everything."""
    mesh = ax.pcolormesh(x, y, values, cmap="Blues", norm=PowerNorm(0.4, vmin=0), rasterized=True)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=meaning)


def _scale_to(ax: Axes, series: xr.DataArray) -> None:
    if 0 < 100 * series.min() < series.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)


def _sizes(result: xr.Dataset | xr.DataArray, plot: str) -> xr.DataArray:
    for coordinate in result.coords.values():
        if coordinate.dims == ("size_class",):
            return result[coordinate.name]
    raise ParameterError(f"{plot} needs a result with size classes.")


def _by_size(values: xr.DataArray) -> xr.DataArray:
    """Summed over any second trait."""
    return values.sum([dim for dim in values.dims if dim not in ("size_class", "stage")])
