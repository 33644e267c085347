"""The overviews of life tables, transients, response experiments and random years."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cohorts.plots.axes import COLOURS, label, legend_beside, panels, plain, require, time_of
from cohorts.plots.demography import by_size, draw_matrix, draw_profile, draw_ranking
from cohorts.plots.stages import WITH_STAGES, draw_beside
from cohorts.studies.inspecting.regroup import each_species

_Z = 1.96  # standard errors, for 95%
# Curves are cut off where they have fallen, or have settled, to within these shares.
_VISIBLE, _NEGLIGIBLE = 1e-2, 1e-3


def draw_matrices(matrices: xr.Dataset, figure: Figure) -> None:
    axes = _row(figure, len(matrices), *_panel_inches(matrices))
    for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
        draw_matrix(matrix, str(name), ax)


def draw_life_table(table: xr.Dataset, figure: Figure) -> None:
    require(table, "overview", "survivorship", "fertility")
    axes = _row(figure, 2)
    for (species, own), colour in zip(each_species(table).items(), cycle(COLOURS)):
        own = own.dropna("age", subset=["survivorship"])
        births = (own.survivorship * own.fertility).fillna(0)
        matters = (own.survivorship > _NEGLIGIBLE) | (births > _VISIBLE * births.max())
        own = own.isel(age=slice(_last(matters) + 2))
        style = ".-" if own.age.size < 40 else "-"
        for ax, name in zip(axes, ["survivorship", "fertility"], strict=True):
            ax.plot(own.age, own[name], style, color=colour, label=plain(species))
            ax.set(xlabel=label(own.age), ylabel=f"{name}:\n{label(own[name])}")
    axes[0].set_yscale("log", nonpositive="mask")
    axes[1].set_ylim(bottom=0)
    if "species" in table.dims:
        legend_beside(axes[1])


def draw_transients(found: xr.Dataset, figure: Figure) -> None:
    require(found, "overview", "amplification_lower", "amplification_upper")
    bounds = found[["amplification_lower", "amplification_upper"]].to_dataarray()
    end = bounds.isel(time=-1)
    moving = (abs(bounds - end) > _VISIBLE * end + _NEGLIGIBLE).any("variable")
    found = found.isel(time=slice(_last(moving) + 6))
    (ax,) = _row(figure, 1, width=8)
    lower, upper = found.amplification_lower, found.amplification_upper
    ax.fill_between(found.time, lower, upper, color="0.88", linewidth=0, label="any start")
    ax.axhline(1, color="0.25", linewidth=0.8, label="stable start")
    if "amplification" in found:
        ax.plot(found.time, found.amplification, color=COLOURS[0], label="this start")
    ax.set_yscale("log")
    if lower.min() < _VISIBLE:  # those past breeding leave nobody in the end
        ax.set_ylim(_VISIBLE, 1.5 * float(upper.max()))
    ax.set(xlabel=label(found.time), ylabel="number, relative to\na stable population")
    legend_beside(ax)


def draw_ltre(found: xr.Dataset, figure: Figure) -> None:
    require(found, "overview", "difference", "class_contribution")
    meaning = "contribution to the difference in λ"
    ax = _draw_parts(found, figure, "contribution", meaning, "contribution")
    ax.set_title(f"λ differs by {found.difference.item():+.4g}", fontsize="medium")


def draw_stochastic_growth(found: xr.Dataset, figure: Figure) -> None:
    require(found, "overview", "population_growth_rate", "population_growth_rate_se")
    growth, error = found.population_growth_rate.item(), _Z * found.population_growth_rate_se.item()
    if "class_elasticity" in found:
        ax = _draw_parts(found, figure, "elasticity", "elasticity of λs", "elasticity of λs")
    else:
        (ax,) = _row(figure, 1, height=2)
        ax.errorbar(growth, 0, xerr=error, fmt="o", color=COLOURS[0])
        ax.axvline(1, color="0.25", linewidth=0.8)
        ax.set(xlabel=label(found.population_growth_rate), yticks=[])
    ax.set_title(f"λs = {growth:.5g} ± {error:.2g} (95%)", fontsize="medium")


def draw_extinction_risk(found: xr.Dataset, figure: Figure) -> None:
    require(found, "overview", "risk", "risk_se")
    (ax,) = _row(figure, 1, width=8)
    low, high = ((found.risk + z * found.risk_se).clip(0, 1) for z in (-_Z, _Z))
    time = time_of(found)
    ax.fill_between(time, low, high, step="post", color=COLOURS[0], alpha=0.25, linewidth=0)
    ax.step(time, found.risk, where="post", color=COLOURS[0], clip_on=False, zorder=3)
    ax.set(xlabel=label(time), ylabel=label(found.risk))
    ax.set_ylim(0, None if found.risk.any() else 1)


def _draw_parts(
    found: xr.Dataset, figure: Figure, kind: str, class_label: str, parameter_label: str
) -> Axes:
    """Panels by class, by entry and by parameter, where there are such. Returns the first."""
    entries, several = found.get(f"kernel_{kind}"), found.sizes.get("parameter", 0) > 1
    axes = _row(figure, 1 + (entries is not None) + several, *_panel_inches(found))
    draw_profile(axes[0], by_size(found[f"class_{kind}"]), class_label)
    draw_beside(axes[0], found.get(f"stage_class_{kind}"))
    if entries is not None:
        draw_matrix(entries, kind, axes[1], signed=kind == "contribution")
    if several:
        draw_ranking(axes[-1], found[kind], parameter_label)
    return axes[0]


def _row(figure: Figure, count: int, width: float = 5.2, height: float = 3.8) -> list[Axes]:
    return panels(figure, count, (width * count, height), across=count)


def _panel_inches(result: xr.Dataset) -> tuple[float, ...]:
    return WITH_STAGES if "origin_stage" in result.coords else ()


def _last(chosen: xr.DataArray) -> int:
    return int(np.flatnonzero(chosen.values).max(initial=0))
