"""Figures 1, 2, 4 and 5 of Vindenes, Langangen, Winfield & Vøllestad (2016), on pike with two
traits, and the variants of Figure 5 in its Appendix C."""

from types import SimpleNamespace

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper, arguments, per_cm

import cohorts
from cohorts import plots
from cohorts.models import PikeMaternal

SCENARIOS = ["interaction", "egg_weight", "temperature", "constant"]
MODELS = {name: PikeMaternal.preset(name) for name in SCENARIOS}
VARIABLES = ["temperature", "length", "age1_length"]
VARIANTS = {
    "cold": {"temperature": 9},
    "warm": {"temperature": 12},
    "inherited": {"mother_offspring_correlation": 0.3},
    "linear_eggs": {
        "egg_weight_intercept": -4.954e-3,
        "egg_weight_length": 1.6e-4,
        "egg_weight_length2": 0,
    },
}

Models, Lives = dict[str, PikeMaternal], dict[str, xr.Dataset]


def changed(**changes: float) -> Models:
    return {name: model.replace(**changes) for name, model in MODELS.items()}


def analysed(models: Models, classes: int) -> Lives:
    wanted = ["stable_distribution", "class_elasticity"]
    return {
        name: cohorts.demography(
            model.replace(mesh_size=classes), quantities=wanted, decompose=VARIABLES
        )
        for name, model in models.items()
    }


def egg_survival() -> Figure:
    weights = np.linspace(0.002, 0.006, 50)
    figure, axes = pyplot.subplots(2, 2, sharex=True, sharey=True, figsize=(8, 6))
    for ax, (name, model) in zip(axes.flat, MODELS.items(), strict=True):
        for temperature, style in {8: "C0-", 10.5: "k--", 13: "C1:"}.items():
            survival = model.replace(temperature=temperature).egg_survival(weights)
            ax.semilogy(1e3 * weights, survival, style, label=f"{temperature} °C")
        ax.set(title=name, xlabel="egg weight (mg)", ylabel="survival from egg to age 1")
        ax.label_outer()
    axes[1, 1].legend()
    return figure


def vital_rates() -> Figure:
    x, y = np.arange(10, 110, 0.5), 23
    rates = {
        "egg weight (mg)": lambda model: np.where(x >= 40, 1e3 * model.egg_weight(x), np.nan),
        "eggs (thousands)": lambda model: model.eggs(x) / 1e3,
        "share that is mature": lambda model: model.maturity(x),
        "density of the young (1/cm)": lambda model: model.offspring(x, y).density(x),
        "mean length next year (cm)": lambda model: model.growth(x, y).mean,
        "survival": lambda model: model.survival(x, y),
    }
    figure, axes = pyplot.subplots(2, 3, figsize=(11, 6))
    for ax, (label, rate) in zip(axes.flat, rates.items(), strict=True):
        for temperature, colour in {9: "C0", 12: "C1", 10.5: "black"}.items():
            curve = rate(PikeMaternal(temperature=temperature))
            ax.plot(x, curve, color=colour, label=f"{temperature} °C")
        ax.set(xlabel="length (cm)", ylabel=label)
    axes[1, 0].set_xlim(10, 45)
    axes[0, 0].legend()
    return figure


def elasticity_per_cm(lives: Lives) -> Figure:
    figure, ax = pyplot.subplots(figsize=(8, 4))
    stable = per_cm(lives["constant"].stable_distribution)
    right = ax.twinx()
    right.fill_between(stable.length, stable, color="0.5", alpha=0.25, linewidth=0)
    right.set(ylabel="stable distribution, shaded (1/cm)", ylim=0)
    for (name, life), style in zip(lives.items(), ["-", "-", "--", ":"], strict=True):
        ax.plot(stable.length, per_cm(life.class_elasticity), style, label=name)
    ax.set(xlabel="length (cm)", ylabel="elasticity of λ (1/cm)", ylim=0)
    ax.legend()
    return figure


def decomposition(lives: Lives, sensitivity: bool = False) -> Figure:
    figure, axes = pyplot.subplots(4, 3, sharex=True, sharey="col", figsize=(16, 10))
    for row, (name, life) in zip(axes, lives.items(), strict=True):
        for ax, variable in zip(row, VARIABLES, strict=True):
            plots.elasticities(life, variable, ax, sensitivity=sensitivity).set(
                title=name, xlabel=""
            )
    figure.supxlabel("length (cm)", size="medium")
    return figure


def redraw(paper: Paper) -> SimpleNamespace:
    classes = 248 if "meshes" in paper.full else 124
    lives = analysed(MODELS, classes)
    variants = {name: analysed(changed(**changes), classes) for name, changes in VARIANTS.items()}
    paper.save("figure_1", egg_survival())
    paper.save("figure_2", vital_rates())
    paper.save("figure_4", elasticity_per_cm(lives))
    paper.save("figure_5", decomposition(lives))
    paper.save("figure_5_sensitivities", decomposition(lives, sensitivity=True))
    for name, variant in variants.items():
        paper.save(f"figure_5_{name}", decomposition(variant))
    resolution = f"{classes} length classes. The paper's mesh is not known."
    return SimpleNamespace(resolution=resolution, lives=lives, inherited=variants["inherited"])


if __name__ == "__main__":
    redraw(Paper("pike_maternal", arguments(__doc__).parse_args()))
