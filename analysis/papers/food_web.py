"""Figures 2 to 5 of Bland, Valdovinos, Hutchings & Kuparinen (2019), on fish in food webs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from checks import Check, side_by_side, within
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import COLOURS, Paper
from scipy import stats

import cohorts
from cohorts.models import FoodWeb

TYPES = ["original", "unlinked", "linked"]
PAPERS_WEBS = 4000  # its text says 500, which could not give the points of its Figure 5
PAPERS_POINTS = 1982

# Model-read from Figure 4: the percentage of webs that keep 0, 1, 2 and 3 fish species.
SPECIES_LEFT = {
    "original": ["69.75", "19.65", "8.15", "2.45"],
    "unlinked": ["29.35", "22.70", "23.70", "24.20"],
    "linked": ["29.40", "27.30", "25.50", "17.80"],
}
# Model-read from Figure 3, to about 2 points: the upper quartile of each type's CV (%).
QUARTILES = {"total_cv": ["19", "0", "0"], "fish_cv": ["7", "0", "0"]}
# From the Results: Pearson's t in each panel of Figure 5.
T_VALUES = {"total_mean": 0.61, "species_mean": 1.64, "total_cv": 5.67, "species_cv": 3.13}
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
    adults = kept(webs).sel(life_history=kind).isel(stage=-1).stack(point=["web_seed", "species"])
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
    for ax, name in zip(axes, QUARTILES, strict=True):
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
    for ax, name in zip(axes.flat, T_VALUES, strict=True):
        line = stats.linregress(points.log_mass, points[name])
        ax.plot(points.log_mass, points[name], ".", color="0.4", ms=3)
        ax.axline((points.log_mass.mean(), points[name].mean()), slope=line.slope)
        t = line.slope / line.stderr
        ax.set(
            ylabel=LABELS[name],
            title=f"r = {line.rvalue:.3f}, t = {t:.2f}, n = {points.point.size}",
        )
    figure.supxlabel("log10 of the adult's body mass", size="medium")
    return figure


def check_webs(webs: xr.Dataset) -> Iterator[Check]:
    """Both sides are samples, so each tolerance is three standard errors of their difference."""
    count = webs.web_seed.size

    def share(result: str, where: str, text: str, ours: float) -> Check:
        variance = float(text) * (100 - float(text)) * (1 / count + 1 / PAPERS_WEBS)
        return Check(f"{result} (% of webs)", where, within(text, 3 * variance**0.5), ours)

    mass = webs.body_mass.sel(life_history="linked")
    overlap = mass.isel(stage=0).max("species") < mass.isel(stage=-1).min("species")
    fish = webs.survives.any("species")
    somewhere, everywhere = fish.any("life_history").mean(), fish.all("life_history").mean()
    yield share("the fish overlap in mass", "Results", "75.8", 100 * overlap.mean())
    yield share("fish persist in some type", "Results", "81.0", 100 * somewhere)
    yield share("fish persist in all three", "Results", "24.4", 100 * everywhere)

    for name, quartiles in QUARTILES.items():
        for kind, text in zip(TYPES, quartiles, strict=True):
            values = kept(webs)[name].sel(life_history=kind).values
            resampled = np.random.default_rng(0).choice(values, (2000, values.size))
            error = np.quantile(resampled, 0.75, axis=1).std() * (1 + count / PAPERS_WEBS) ** 0.5
            published, ours = within(text, np.hypot(3 * error, 2)), np.quantile(values, 0.75)
            yield Check(
                f"upper quartile, {LABELS[name]}, {kind}", "Fig. 3, model-read", published, ours
            )

    for kind, texts in SPECIES_LEFT.items():
        for left, (text, ours) in enumerate(zip(texts, shares(webs, kind), strict=True)):
            yield share(f"{left} fish species left, {kind}", "Fig. 4, model-read", text, ours)

    points = survivors(webs, "linked")
    for panel, (name, t) in zip("abcd", T_VALUES.items(), strict=True):
        r = t / (t**2 + PAPERS_POINTS - 2) ** 0.5  # unlike t, it does not grow with the sample
        published = within(f"{r:.3f}", 3 * (1 / points.point.size + 1 / PAPERS_POINTS) ** 0.5)
        ours, label = xr.corr(points.log_mass, points[name]), LABELS[name].split(" (")[0]
        yield Check(f"r of log mass and {label}", f"Fig. 5{panel}, from t", published, ours)


def main(paper: Paper) -> None:
    count = PAPERS_WEBS if paper.full else 1000
    grid = {"web_seed": range(count), "life_history": TYPES}
    webs = paper.sweep("webs", FoodWeb(), grid, analysis=last_century).load()

    paper.save("figure_2", growth_curves(webs))
    paper.save("figure_3", variation_boxes(webs))
    paper.save("figure_4", species_left(webs))
    for kind in TYPES:  # the paper has the linked type, and its supplement the other two
        paper.save(f"figure_5_{kind}", size_effects(survivors(webs, kind)))

    checks = list(check_webs(webs))
    paper.report(
        f"Resolution: {count:,} webs, each for 300 years in all three types.",
        side_by_side(checks, checks),  # no parameter is adjusted, so ours are the printed ones
    )


if __name__ == "__main__":
    main(Paper("food_web", __doc__))
