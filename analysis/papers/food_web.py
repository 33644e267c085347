"""Figures 2 to 5 of Bland, Valdovinos, Hutchings & Kuparinen (2019), on fish in food webs."""

from types import SimpleNamespace

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import COLOURS, Paper, arguments
from scipy import stats

import cohorts
from cohorts.models import FoodWeb

TYPES = ["original", "unlinked", "linked"]
PAPERS_WEBS = 4000  # its text says 500, which could not give the points of its Figure 5
# From the markers of Figure 4: the percentage of webs that keep 0, 1, 2 and 3 fish species.
SPECIES_LEFT = {
    "original": ["69.75", "19.65", "8.15", "2.45"],
    "unlinked": ["29.35", "22.70", "23.70", "24.20"],
    "linked": ["29.40", "27.30", "25.50", "17.80"],
}
LABELS = {
    "total_mean": "mean total biomass (µgC/L)",
    "species_mean": "mean biomass of the species (µgC/L)",
    "total_cv": "CV of total biomass (%)",
    "species_cv": "CV of the species' biomass (%)",
    "fish_cv": "CV of fish biomass (%)",
}


def variation(series: xr.DataArray) -> xr.DataArray:
    mean = series.mean("time")
    return 100 * series.std("time", ddof=1) / mean.where(mean > 0)


def last_century(model: FoodWeb) -> xr.Dataset:
    run = cohorts.simulate(model, 300, progress=False).sel(time=slice(201, None))
    fish = run[["biomass", "body_mass"]].sel(node=run.kind == "fish")
    fish = fish.set_index(node=["species", "stage"]).unstack()
    biomass = fish.biomass.sum("stage")
    return xr.Dataset(
        {
            "body_mass": fish.body_mass,
            "survives": biomass.isel(time=-1, drop=True) > 0,
            "total_mean": run.total_biomass.mean(),
            "total_cv": variation(run.total_biomass),
            "fish_cv": variation(run.fish_biomass),
            "species_mean": biomass.mean("time"),
            "species_cv": variation(biomass),
        }
    )


def kept(webs: xr.Dataset) -> xr.Dataset:
    """Those with fish left in all three types."""
    return webs.sel(web_seed=webs.survives.any("species").all("life_history"))


def shares(webs: xr.Dataset, kind: str) -> np.ndarray:
    left = webs.survives.sel(life_history=kind).sum("species")
    return 100 * np.bincount(left, minlength=4) / left.size


def survivors(webs: xr.Dataset, kind: str) -> xr.Dataset:
    """A point for each fish species that is left, without the paper's outliers."""
    adults = kept(webs).sel(life_history=kind).isel(stage=-1)
    adults = adults.stack(point=["web_seed", "species"], create_index=False)
    points = adults.isel(
        point=adults.survives & (adults.body_mass < 1e10) & (adults.species_cv < 800)
    )
    return points.assign(log_mass=np.log10(points.body_mass))


def growth_curves(webs: xr.Dataset) -> Figure:
    figure, ax = pyplot.subplots(figsize=(6, 4))
    linked = kept(webs).sel(life_history="linked")
    for seed, colour in zip(linked.web_seed.values, COLOURS, strict=False):
        web = linked.sel(web_seed=seed)
        masses = web.body_mass.sel(species=web.survives).transpose("stage", ...)
        ax.semilogy(web.stage, masses, "o-", color=colour)[0].set_label(f"web {seed}")
    ax.set(xlabel="life stage", ylabel="body mass, relative to an autotroph", xticks=range(4))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def variation_boxes(webs: xr.Dataset) -> Figure:
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 4))
    for ax, name in zip(axes, ["total_cv", "fish_cv"], strict=True):
        ax.boxplot(kept(webs)[name], tick_labels=TYPES, flierprops={"markersize": 3})
        ax.set(ylabel=LABELS[name], ylim=(-2, 100))
    return figure


def species_left(webs: xr.Dataset) -> Figure:
    figure, ax = pyplot.subplots(figsize=(6, 4))
    for kind, colour in zip(TYPES, COLOURS, strict=False):
        ax.plot(shares(webs, kind), ".-", color=colour, label=kind)
        ax.plot(np.array(SPECIES_LEFT[kind], float), "o", color=colour, fillstyle="none", ms=9)
    ax.plot([], "ko", fillstyle="none", ms=9, label="published")
    ax.set(xlabel="fish species left", xticks=range(4), ylim=0)
    ax.set(ylabel=f"share of {webs.web_seed.size:,} webs (%)")
    ax.legend()
    return figure


def size_effects(points: xr.Dataset) -> Figure:
    figure, axes = pyplot.subplots(2, 2, sharex=True, figsize=(9, 6.5))
    for ax, name in zip(axes.flat, LABELS, strict=False):
        line = stats.linregress(points.log_mass, points[name])
        ax.plot(points.log_mass, points[name], ".", color="0.4", ms=3)
        ax.axline((points.log_mass.mean(), points[name].mean()), slope=line.slope)
        t = line.slope / line.stderr
        ax.set(
            ylabel=LABELS[name],
            title=f"r = {line.rvalue:.3f}, t = {t:.2f}, n = {points.log_mass.size}",
        )
    figure.supxlabel("log10 of the adult's body mass", size="medium")
    return figure


def redraw(paper: Paper) -> SimpleNamespace:
    count = PAPERS_WEBS if "webs" in paper.full else paper.webs
    grid = {"web_seed": range(count), "life_history": TYPES}
    webs = paper.sweep("webs", "webs", FoodWeb(), grid, analysis=last_century).load()
    paper.save("figure_2", growth_curves(webs))
    paper.save("figure_3", variation_boxes(webs))
    paper.save("figure_4", species_left(webs))
    for kind in TYPES:  # the paper has the linked type, and its supplement the other two
        paper.save(f"figure_5_{kind}", size_effects(survivors(webs, kind)))
    resolution = f"{count:,} webs, each for 300 years in all three types."
    return SimpleNamespace(resolution=resolution, webs=webs)


if __name__ == "__main__":
    redraw(Paper("food_web", arguments(__doc__).parse_args()))
