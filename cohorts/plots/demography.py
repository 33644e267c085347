"""Plots of a life cycle: its vital rates, its kernel and its elasticities."""

import math
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.engines.mesh.rate_curves import vital_rate_curves
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.plots.axes import (
    COLOURS,
    axes_or_new,
    heat_map,
    label,
    legend_beside,
    panels,
    plain,
    require,
    signed_map,
    species_title,
)
from cohorts.plots.categories import draw_blocks, draw_by_category, name_ticks
from cohorts.plots.stages import WITH_STAGES, draw_beside, draw_flows, draw_margins
from cohorts.studies.demography.demography import projection_matrices
from cohorts.studies.inspecting.regroup import each_species
from cohorts.studies.requests import require_model

_MOST_PARAMETERS = 12
_VISIBLE = 1e-3  # of the greatest part of the reproductive value that is in any age
_NEGLIGIBLE = 1e-8  # a vital rate with a smaller total effect does not depend on the variable


def kernel(model: Model, ax: Axes | None = None) -> Axes:
    """The matrix of a linear model with one trait: survivors and young, from size to size.

    Flows to and from any stages are drawn along its sides.
    """
    matrices = projection_matrices(model)
    whole = matrices["matrix"] if "matrix" in matrices else matrices.survival + matrices.fertility
    inches = WITH_STAGES if "origin_stage" in whole.coords else (5.5, 4.4)
    return draw_matrix(whole, "individuals per head", axes_or_new(ax, inches))


def vital_rates(model: Model) -> list[Axes]:
    """A panel for each vital rate and flow. Density dependence is as at the start."""
    require_model(model)
    if not isinstance(model, IntegralProjectionModel):
        raise ParameterError("vital_rates draws an integral projection model.")
    rates = vital_rate_curves(model)
    figure = pyplot.figure(layout="constrained")
    across = 2 if len(rates) == 4 else 3
    axes = panels(figure, len(rates), (10, 2.7 * math.ceil(len(rates) / across) + 0.3), across)
    for ax, rate in zip(axes, rates.values(), strict=True):
        _draw_rate(ax, rate)
    figure.suptitle(plain(rates.attrs["about"]))
    return figure.axes


def _draw_rate(ax: Axes, rate: xr.DataArray) -> None:
    if "size_class" not in rate.dims and rate.ndim == 2:  # the chances of each next value
        heat_map(ax, range(len(rate)), range(len(rate)), rate.T, "chance")
        for axis, dim in zip((ax.xaxis, ax.yaxis), rate.dims, strict=True):
            name_ticks(axis, rate[dim].values)
        ax.set(xlabel=label(rate[rate.dims[0]]), ylabel=label(rate))
    elif rate.dims == ("stage_flow",):
        draw_flows(ax, rate)
    elif not {*rate.dims} - {"size_class"} or "size_class" not in rate.dims:
        draw_profile(ax, rate, label(rate))
    elif {*rate.dims} - {"size_class", "quantile"}:
        draw_by_category(
            _sizes(rate, "vital_rates"), rate.isel(quantile=1, missing_dims="ignore"), ax
        )
        ax.set(ylabel=label(rate, rate.long_name.replace("5, 50, 95%", "median")))
    else:
        sizes, (low, middle, high) = _sizes(rate, "vital_rates"), rate.transpose("quantile", ...)
        ax.fill_between(sizes, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
        ax.plot(sizes, middle, color=COLOURS[0])
        ax.set(xlabel=label(sizes), ylabel=label(rate))


def elasticities(
    life: xr.Dataset,
    variable: str | None = None,
    ax: Axes | None = None,
    *,
    sensitivity: bool = False,
) -> Axes:
    """The parameters that matter most to λ. Or, for a decomposed `variable`, its effect by size.

    With `sensitivity`, it draws the derivatives of λ themselves. A result of
    `stochastic_growth_rate` gives those of λs.
    """
    ax, kind = axes_or_new(ax), "sensitivity" if sensitivity else "elasticity"
    if variable is None:
        require(life, "elasticities", kind)
        is_stochastic = life.attrs.get("layout") == "stochastic_growth"
        draw_ranking(ax, life[kind], f"{kind} of λ" + "s" * is_stochastic)
        return ax
    if f"rate_{kind}" not in life or variable not in life["variable"]:
        raise ParameterError(f"For this plot, call demography with decompose=[{variable!r}].")
    parts = life[f"rate_{kind}"].sel(variable=variable)
    stages = None if variable in life.coords else life.get(f"stage_rate_{kind}")  # not for a trait
    if stages is not None and abs(parts).sum(skipna=False) < _NEGLIGIBLE:
        parts = stages.sel(variable=variable)
    elif stages is not None:
        draw_beside(ax, stages.sel(variable=variable).sum("vital_rate", skipna=False))
    if "size_class" not in parts.dims:
        draw_profile(ax, parts.sum("vital_rate", skipna=False), plain(f"{kind} to {variable}"))
        return ax
    sizes = _sizes(life, "elasticities")
    colours = dict(zip(parts.vital_rate.values, cycle(COLOURS)))
    for part in parts.sortby(-abs(parts.sum("size_class"))):
        if abs(part).sum() > _NEGLIGIBLE:
            name = part.vital_rate.item()
            text = plain(f"{name.replace('_', ' ')} ({float(part.sum()):.3g})")
            ax.plot(sizes, part / float(sizes[1] - sizes[0]), color=colours[name], label=text)
    ax.set(xlabel=label(sizes), ylabel=plain(f"{kind} to {variable},\nper unit of {sizes.name}"))
    if stages is None and ax.lines:
        legend_beside(ax)
    elif ax.lines:
        ax.legend(frameon=False, fontsize="small")
    return ax


def draw_overview(life: xr.Dataset, figure: Figure) -> None:
    require(life, "overview", "stable_distribution", "reproductive_value")
    variables = life["variable"].values.tolist() if "rate_elasticity" in life else []
    cells = [["stable", "value"], ["kernel", "parameters" if "elasticity" in life else "."]]
    cells += [[f"by {variable}"] * 2 for variable in variables]
    width, height = WITH_STAGES if "origin_stage" in life.coords else (5.5, 3.2)
    heights = [3.2, height] + [3.2] * len(variables)
    axes: dict[str, Axes] = figure.subplot_mosaic(cells, height_ratios=heights)  # type: ignore[arg-type]
    figure.set_size_inches(2 * width, sum(heights))
    stable = life.stable_distribution
    share, weighted = by_size(stable), by_size(stable * life.reproductive_value)
    # Over a second trait, the value of a size is the mean over those who have it.
    value = weighted / share.where(share > 0) if stable.ndim > 1 else life.reproductive_value
    draw_profile(axes["stable"], share, "stable distribution (share)")
    draw_profile(axes["value"], value, "reproductive value")
    draw_beside(axes["stable"], life.get("stage_stable_distribution"))
    draw_beside(axes["value"], life.get("stage_reproductive_value"))
    if "kernel_elasticity" in life:
        draw_matrix(life.kernel_elasticity, "elasticity of λ", axes_or_new(axes["kernel"]))
    else:
        draw_profile(axes["kernel"], weighted, "elasticity of λ")
        draw_beside(axes["kernel"], life.get("stage_class_elasticity"))
    if "elasticity" in life:
        elasticities(life, ax=axes["parameters"])
    for variable in variables:
        elasticities(life, variable, ax=axes[f"by {variable}"])


def draw_ranking(ax: Axes, effects: xr.DataArray, meaning: str) -> None:
    """A bar for each of the parameters that matter most."""
    top = effects.sortby(abs(effects))[-_MOST_PARAMETERS:]
    ax.barh([plain(name) for name in top.parameter.values], top, color=COLOURS[0])
    ax.axvline(0, color="0.25", linewidth=0.8)
    ax.set(xlabel=meaning, ylim=(min(len(top) - 6, 0) - 0.6, len(top) - 0.4))


def draw_profile(ax: Axes, values: xr.DataArray, meaning: str) -> None:
    """Bars by stage or by category, or a line over size."""
    axes_or_new(ax)
    if "stage" in values.dims:
        ax.bar([plain(stage) for stage in values.stage.values], values, color=COLOURS[0])
    elif "size_class" not in values.dims:
        category = values[values.dims[0]]
        ax.bar(range(len(values)), values, color=COLOURS[0])
        name_ticks(ax.xaxis, category.values)
        ax.set(xlabel=label(category))
    else:
        sizes = _sizes(values, "overview")
        ax.plot(sizes, values, ".-" if values.isnull().any() else "-", color=COLOURS[0])
        ax.set(xlabel=label(sizes), ylim=(None if values.min() < 0 else 0, None))
    ax.set(ylabel=meaning)


def draw_matrix(matrix: xr.DataArray, meaning: str, ax: Axes, signed: bool = False) -> Axes:
    draw = signed_map if signed else heat_map
    if "origin" in matrix.indexes:
        names = [plain(name) for name in matrix.origin.values]
        draw(ax, range(len(names)), range(len(names)), matrix, meaning)
        ax.set_xticks(range(len(names)), names, rotation=20, ha="right")
        ax.set_yticks(range(len(names)), names)
        now, then = (
            label(matrix[dim]).removeprefix("class or ") for dim in ("origin", "destination")
        )
        ax.set(xlabel=now, ylabel=then)
        return ax
    traits = [
        c for name, c in matrix.coords.items() if c.dims == ("origin",) and name != "origin_stage"
    ]
    count = int((matrix.origin_stage == "").sum()) if "origin_stage" in matrix.coords else None
    first, name = traits[0][:count], str(traits[0].name).removeprefix("origin_")
    is_continuous = len(traits) == 1 and "kind" not in first.attrs
    places = first.values if is_continuous else np.arange(float(len(first)))
    if len(traits) > 1:
        draw_blocks(matrix, traits, meaning, ax, draw)
    else:
        draw(ax, places, places, matrix[:count, :count], meaning)
        ax.set(xlabel=label(first, f"{name} this year"), ylabel=label(first, f"{name} next year"))
        for axis in () if is_continuous else (ax.xaxis, ax.yaxis):
            name_ticks(axis, first.values)
    if count:
        draw_margins(ax, matrix, places)
    return ax


def _sizes(result: xr.Dataset | xr.DataArray, plot: str) -> xr.DataArray:
    for coordinate in result.coords.values():
        if coordinate.dims == ("size_class",):
            return result[coordinate.name]
    raise ParameterError(f"{plot} needs a result with size classes.")


def by_size(values: xr.DataArray) -> xr.DataArray:
    """The values summed over any second trait."""
    if values.ndim == 1:
        return values
    return values.sum([dim for dim in values.dims if dim != "size_class"])


def draw_life_history(life: xr.Dataset, figure: Figure) -> None:
    """The demography of a cohort model."""
    require(life, "overview", "stable_distribution", "reproductive_value")
    each = each_species(life)
    figure.set_size_inches(12 if "elasticity" in life else 8, 3 * len(each) + 0.6)
    rows = figure.subplots(len(each), 2 + ("elasticity" in life), squeeze=False)
    for (species, own), axes in zip(each.items(), rows, strict=True):
        worth = (own.stable_distribution * own.reproductive_value).fillna(0)
        matters = own.age.values[worth > _VISIBLE * worth.max()]
        oldest = matters.max(initial=0) + float(own.age[-1]) / 10
        for name, ax in zip(("stable_distribution", "reproductive_value"), axes, strict=False):
            _draw_by_age(axes_or_new(ax), own[name].dropna("age"), oldest)
            ax.set(xlabel=label(own.age), ylabel=name.replace("_", " "))
        species_title(axes[0], species)
        if "elasticity" in life:
            elasticities(own, ax=axes[2])


def _draw_by_age(ax: Axes, values: xr.DataArray, oldest: float) -> None:
    """Up to the `oldest` age. A plus group stands apart from the line, with a label."""
    first = max(len(values) - values.age.attrs.get("plus_group_classes", 0), 0)
    single, plus = (x.sel(age=slice(None, oldest)) for x in (values[:first], values[first:]))
    ax.plot(single.age, single, ".-" if len(single) < 40 else "-", color=COLOURS[0])
    if len(plus):
        text = f"age {math.floor(plus.age[0])} and older"
        ax.plot(plus.age, plus, "s", color=COLOURS[1], markersize=5, label=text)
        ax.legend(frameon=True)
