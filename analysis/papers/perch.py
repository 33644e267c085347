"""Figures 1 to 10 of Claessen, van Oss, de Roos & Persson (2002), on cannibalistic perch."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import COLOURS, Paper, arguments

import cohorts
from cohorts import plots
from cohorts.models import Perch

# The paper's thresholds run from 1e-20 to 1e-12, and its Figure 8 has cohorts below 1e-12.
PERCH = Perch(extinction_density=1e-20)
WINDOW = {"window_optimum": 0.15, "window_upper": 0.42}  # of Figures 2 to 6
NARROW, WIDE = PERCH.replace(**WINDOW), PERCH.replace(window_lower=0)
CYCLES = {4: (0, 0.06), 5: (700, 0.054), 6: (400, 0.056)}  # β and δ, by figure
UPPER_LIMITS = 0.4, 0.5, 0.6, 0.64, 0.7  # of Figures 8 and 9
GIANT = 300  # mm


def long_term(model: Perch, years: int) -> xr.Dataset:
    run = cohorts.simulate(model, years, progress=False)
    late = run[["abundance", "max_length"]].sel(time=slice(years // 2 + 1, None))
    return late.assign(cohorts.regime(run, model))


def settled(model: Perch, years: int) -> xr.Dataset:
    """For the maps. A run that ends early is free of its transient only in its last quarter."""
    run = cohorts.simulate(model, years, until_settled=True, progress=False)
    end = run.time.values[-1]
    late = run.sel(time=slice(years // 2 + 1 if end == years else 0.75 * end, None))
    return cohorts.regime(run, model).assign(
        settled_year=run.settled_year, least_max_length=late.max_length.min()
    )


def cycle(model: Perch, figure: int) -> tuple[Perch, xr.Dataset]:
    voracity, lower = CYCLES[figure]
    model = model.replace(voracity=voracity, window_lower=lower, **WINDOW)
    return model, cohorts.simulate(model, 800, progress=False)


def energy_balance(runs: xr.Dataset, upper: float, condition: float | None = None) -> xr.Dataset:
    """Season means for fish of every length, in the lake that one of Figure 7's runs ends with."""
    model, run = WIDE.replace(window_upper=upper), runs.sel(window_upper=upper)
    lengths = np.arange(6.0, 800, 2)
    mass = (lengths / model.length_scale) ** (1 / model.length_exponent)
    reserves = (condition or model.juvenile_condition) * mass
    fish = cohorts.Cohorts(
        number=np.ones_like(mass), irreversible_mass=mass, reversible_mass=reserves
    )
    return cohorts.probe(model, fish, initial=run).mean("day").assign_coords(probe=lengths)


def attack_surface(model: Perch) -> Figure:
    cannibal, victim = np.meshgrid(np.linspace(1, 300, 300), np.linspace(0, 150, 300))
    figure, ax = pyplot.subplots(figsize=(6, 4))
    attack = model.cannibal_attack(cannibal, victim)
    surface = ax.contourf(cannibal, victim, np.where(attack > 0, attack, np.nan), 12, cmap="Blues")
    corners = {"ε": model.window_upper, "φ": model.window_optimum, "δ": model.window_lower}
    for (symbol, ratio), style in zip(corners.items(), ["-", "--", ":"], strict=True):
        ax.plot(cannibal[0], ratio * cannibal[0], style, color="black", label=f"{symbol} = {ratio}")
    ax.set(xlabel="cannibal's length (mm)", ylabel="victim's length (mm)")
    ax.legend()
    figure.colorbar(surface, label="attack rate (L/d)")
    return figure


def bifurcations(panels: dict[str, tuple[xr.Dataset, str]]) -> Figure:
    figure, axes = pyplot.subplots(len(panels), sharex=True, figsize=(9, 6))
    for ax, (title, (grid, name)) in zip(axes, panels.items(), strict=True):
        plots.bifurcation(grid, name, ax=ax).set_title(title)
        ax.set_yscale("log" if name == "abundance" else "linear")
        ax.label_outer()
    return figure


def size_structure(runs: xr.Dataset) -> Figure:
    figure, axes = pyplot.subplots(len(UPPER_LIMITS), sharex=True, sharey=True, figsize=(8, 9))
    for ax, upper in zip(axes, UPPER_LIMITS, strict=True):
        census = runs.sel(window_upper=upper).isel(time=-1).dropna("cohort", subset=["number"])
        ax.hist(census.length, range(0, 601, 10), weights=census.number, log=True, color="0.7")
        ax.set(title=f"ε = {upper}", ylabel="density (1/L)", ylim=(1e-12, 1))
        right = ax.twinx()
        right.plot(
            census.length, census.fecundity / 1000, "o", fillstyle="none", ms=4, clip_on=False
        )
        right.set_ylabel("young per head\n(thousands)", color=COLOURS[0])
        right.set_ylim(0)
    axes[-1].set(xlabel="length (mm)")
    return figure


def energy_budgets(runs: xr.Dataset) -> Figure:
    figure, axes = pyplot.subplots(2, 3, sharex=True, sharey=True, figsize=(10, 6))
    for ax, upper in zip(axes.flat, UPPER_LIMITS, strict=False):
        balance = energy_balance(runs, upper).sel(probe=slice(None, 650))
        # Over upkeep, or the giants' budget would hide that of the planktivores.
        upkeep = WIDE.maintenance(balance.mass)
        gains = WIDE.assimilation_efficiency * balance.diet / upkeep
        ax.stackplot(balance.probe, gains.T, labels=gains.food.values, colors=["0.45", "0.8"])
        ax.axhline(1, color="black", linestyle=":", label="maintenance")
        ax.plot(balance.probe, balance.net_production / upkeep, label="net production")
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set(title=f"ε = {upper}", ylim=(-0.6, 2.5))
    axes[1, 2].axis("off")
    axes[1, 2].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
    axes[0, 2].tick_params(labelbottom=True)
    figure.supxlabel("length (mm)", size="medium")
    figure.supylabel("assimilated over the season, relative to maintenance", size="medium")
    return figure


def piscivore_map(grid: xr.Dataset, permanent: xr.DataArray) -> Figure:
    kind = xr.where(permanent, f"always fish over {GIANT} mm", "not always")
    kind = kind.where(grid.regime_label != "single-cohort", "single-cohort cycles")
    return plots.regime_map(grid.assign(kind=kind.variable), "kind").figure


def redraw(paper: Paper) -> SimpleNamespace:
    years, across, up = (800, 5, 1) if "bifurcations" in paper.full else (400, 20, 2)
    along = partial(paper.sweep, "bifurcations", analysis=partial(long_term, years=years))
    resolution = f"Figures 2 and 7: {years} years, with β in steps of {across} and ε of {up / 100}."
    paper.save("figure_1", attack_surface(PERCH.replace(voracity=100)))

    grid = {"window_lower": [0.06, 0], "voracity": range(0, 1001, across)}
    by_voracity = along("voracity", NARROW, grid)
    panels = {f"δ = {x}": (by_voracity.sel(window_lower=x), "abundance") for x in (0.06, 0)}
    paper.save("figure_2", bifurcations(panels))
    grid = {"window_lower": np.arange(0, 101, 2) / 1000}
    by_lower = along("lower_limit", NARROW.replace(voracity=1000), grid)

    for number in CYCLES:
        model, run = cycle(PERCH, number)
        more = cohorts.simulate(model, 20, initial=run, samples_per_year=90)
        figure = plots.overview(more)[0].figure
        figure.suptitle(f"β = {model.voracity:g}, δ = {model.window_lower:g}")
        paper.save(f"figure_{number}", figure)

    grid = {"window_upper": np.arange(20 + up, 101, up) / 100}
    runs = paper.sweep("bifurcations", "upper_limit", WIDE, grid, years=years, keep=years // 2)
    panels = {"density": (runs, "abundance"), "the longest fish": (runs, "max_length")}
    paper.save("figure_7", bifurcations(panels))
    paper.save("figure_8", size_structure(runs))
    paper.save("figure_9", energy_budgets(runs))

    # The paper has a few transects through each map. In full, we take all of them.
    years, across, up = (800, 5, 2) if "maps" in paper.full else (200, 100, 4)
    mapped = partial(paper.sweep, "maps", analysis=partial(settled, years=years))
    resolution += (
        f" Figures 3 and 10: {years} years or until settled, with β in steps of {across}, δ of "
        f"{up / 1000} and ε of {up / 100}."
    )
    grid = {"voracity": range(0, 1001, across), "window_lower": np.arange(0, 101, up) / 1000}
    regimes = mapped("regimes", NARROW, grid)
    paper.save("figure_3", plots.regime_map(regimes, "regime_label").figure)
    grid = {"voracity": range(0, 1001, across), "window_upper": np.arange(24, 101, up) / 100}
    piscivores = mapped("piscivores", WIDE, grid)
    permanent = piscivores.least_max_length > GIANT
    paper.save("figure_10", piscivore_map(piscivores, permanent))
    found = {"by_voracity": by_voracity, "by_lower": by_lower, "runs": runs, "permanent": permanent}
    return SimpleNamespace(resolution=resolution, regimes=regimes, **found)


if __name__ == "__main__":
    redraw(Paper("perch", arguments(__doc__).parse_args()))
