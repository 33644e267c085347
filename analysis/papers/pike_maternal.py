"""Figures 1, 2, 4 and 5 of Vindenes, Langangen, Winfield & Vøllestad (2016), on pike with two
traits, and the variants of Figure 5 in its Appendix C."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from checks import YES, Check, Published, about, printed, side_by_side, whether
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper, mean_growth, per_cm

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


def as_printed() -> Models:
    """With each usable printed value put back. The others that we rebuilt have none."""
    models = changed(maturity_length=0.4, growth_intercept=-20.83)
    return models | {
        "temperature": models["temperature"].replace(offspring_survival_temperature=0.5)
    }


def analysed(models: Models) -> Lives:
    wanted = ["stable_distribution", "class_elasticity"]
    return {
        name: cohorts.demography(model, quantities=wanted, decompose=VARIABLES)
        for name, model in models.items()
    }


def totals(life: xr.Dataset, variable: str) -> xr.DataArray:
    return life.rate_elasticity.sel(variable=variable).sum("size_class")


def ranking(life: xr.Dataset, variable: str) -> list[str]:
    """The vital rates that a variable acts through, by the size of their part, as in Figure 5."""
    sizes = abs(totals(life, variable)).to_series().sort_values(ascending=False)
    return [name.replace("_", " ") for name in sizes.index[sizes > 1e-8]]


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


def young_alone(model: PikeMaternal) -> xr.DataArray:
    """The density of their lengths, in a year that their mother does not survive."""
    mother = cohorts.State(cohorts.Cohorts(number=[1], length=70, age1_length=23))
    young = cohorts.simulate(model.replace(survival_intercept=-100), 1, initial=mother).isel(
        time=-1
    )
    return per_cm(young.number) / young.abundance


def vital_rates() -> Figure:
    x, y = np.arange(10, 111), 23
    rates = {
        "egg weight (mg)": lambda model: (x[30:], 1e3 * model.egg_weight(x[30:])),
        "eggs (thousands)": lambda model: (x, model.eggs(x) / 1e3),
        "share that is mature": lambda model: (x, model.maturity(x)),
        "density of the young (1/cm)": lambda model: ((young := young_alone(model)).length, young),
        "mean length next year (cm)": lambda model: (
            x[10::10],
            mean_growth(model.replace(female_fraction=0, mesh_size=124), x[10::10], age1_length=y),
        ),
        "survival": lambda model: (x, model.survival(x, y)),
    }
    figure, axes = pyplot.subplots(2, 3, figsize=(11, 6))
    for ax, (label, rate) in zip(axes.flat, rates.items(), strict=True):
        curves = {t: rate(PikeMaternal(temperature=t)) for t in (9, 10.5, 12)}
        if np.array_equal(curves[9], curves[12]):
            ax.plot(*curves[9], color="black")
        else:
            for (temperature, curve), colour in zip(
                curves.items(), ["C0", "black", "C1"], strict=True
            ):
                ax.plot(*curve, color=colour, label=f"{temperature} °C")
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


def decomposition(lives: Lives, kind: str = "elasticity") -> Figure:
    figure, axes = pyplot.subplots(4, 3, sharex=True, sharey="col", figsize=(16, 10))
    for row, (name, life) in zip(axes, lives.items(), strict=True):
        for ax, variable in zip(row, VARIABLES, strict=True):
            # The plot knows only elasticities, so sensitivities go in under that name.
            plots.elasticities(life.assign(rate_elasticity=life[f"rate_{kind}"]), variable, ax=ax)
            ax.set(title=name, xlabel="", ylabel=f"{kind} to {variable}\n(per cm)")
    figure.supxlabel("length (cm)", size="medium")
    return figure


def check_egg_survival(models: Models) -> Iterator[Check]:
    light, heavy = models["egg_weight"].egg_survival(np.array([0.002, 0.006]))
    cold, warm = (
        models["temperature"].replace(temperature=t).egg_survival(0.0035) for t in (8, 13)
    )
    yield Check(
        "survival of 6 mg over 2 mg eggs, scenario 2", "Methods", about("24"), heavy / light
    )
    yield Check("survival at 13 °C over 8 °C, scenario 3", "Methods", about("19"), warm / cold)


def quick_checks() -> Iterator[Check]:
    return side_by_side(check_egg_survival(MODELS), check_egg_survival(as_printed()))


def check_totals(lives: Lives) -> Iterator[Check]:
    """These rest on the weight of eggs and the survival of large fish, which are not in print."""
    for number, (name, life) in enumerate(lives.items(), 1):
        model, x = MODELS[name], life.length
        eggs = life.stable_distribution * model.fecundity(x)
        mean = 1e4 * model.offspring_survival(x).weighted(eggs).mean()
        yield Check(f"young per 10,000 eggs, scenario {number}", "Methods", printed("2.8"), mean)
    for number, life in enumerate(lives.values(), 1):
        mature = life.class_elasticity.where(life.length > 42).sum()
        published = about("0.79" if number == 2 else "0.77")
        yield Check(f"elasticity of mature fish, scenario {number}", "Results", published, mature)
    peak = per_cm(lives["constant"].class_elasticity).sel(length=slice(35, None)).idxmax()
    yield Check("peak of the elasticity from age 2 (cm)", "Fig. 4", about("8e1"), peak)


def check_rankings(lives: Lives, inherited: Lives) -> Iterator[Check]:
    warmth, size = ([ranking(life, x) for life in lives.values()] for x in VARIABLES[:2])
    firsts = ["offspring survival", "egg weight", "offspring survival"]
    for number, first in enumerate(firsts, 1):
        yield Check(
            f"T acts most through, scenario {number}",
            "Fig. 5",
            Published(first),
            warmth[number - 1][0],
        )
    yield Check(
        "T acts least through, scenario 1", "Fig. 5A", Published("egg weight"), warmth[0][-1]
    )
    for number, ranks in enumerate(size, 1):
        published, ours = Published("survival, growth, fecundity"), ", ".join(ranks[:3])
        yield Check(f"x acts most through, scenario {number}", "Fig. 5", published, ours)

    early = xr.concat(
        [life.rate_elasticity.sel(variable="age1_length") for life in lives.values()], "scenario"
    )
    survival, growth = (early.sel(vital_rate=rate) for rate in ("survival", "growth"))
    peaks = early.length[abs(early.sel(vital_rate=["survival", "growth"])).argmax("size_class")]
    profiles = [per_cm(lives[name].class_elasticity) for name in SCENARIOS[2:]]
    young = [
        [totals(each[name], "temperature").sel(vital_rate="offspring") for name in SCENARIOS]
        for each in (lives, inherited)
    ]
    claims = [
        (
            "x acts least through maturity, in all",
            "Fig. 5",
            all(ranks[-1] == "maturity" for ranks in size),
        ),
        ("y lowers λ through survival, in all", "Fig. 5", (survival.sum("size_class") < 0).all()),
        ("y raises λ through growth, in all", "Fig. 5", (growth.sum("size_class") > 0).all()),
        ("both parts peak in immature fish", "Fig. 5", (peaks < 42).all()),
        (
            "scenarios 3 and 4 agree, to 1% of the peak",
            "Fig. 4",
            abs(profiles[0] - profiles[1]).max() < 0.01 * profiles[1].max(),
        ),
        (
            "ρ = 0.3 raises T's part through offspring length",
            "Methods",
            np.greater(young[1], young[0]).all(),
        ),
    ]
    for claim, where, holds in claims:
        yield Check(claim, where, YES, whether(holds))


def main(paper: Paper) -> None:
    lives = analysed(MODELS)
    variants = {name: analysed(changed(**changes)) for name, changes in VARIANTS.items()}

    paper.save("figure_1", egg_survival())
    paper.save("figure_2", vital_rates())
    paper.save("figure_4", elasticity_per_cm(lives))
    paper.save("figure_5", decomposition(lives))
    paper.save("figure_5_sensitivities", decomposition(lives, "sensitivity"))
    for name, variant in variants.items():
        paper.save(f"figure_5_{name}", decomposition(variant))

    literal = as_printed()
    inherited = {name: model.replace(**VARIANTS["inherited"]) for name, model in literal.items()}
    paper.report(
        f"Resolution: {MODELS['constant'].mesh_size} length classes; the paper's are not known.",
        [
            *quick_checks(),
            *check_totals(lives),
            *side_by_side(
                check_rankings(lives, variants["inherited"]),
                check_rankings(analysed(literal), analysed(inherited)),
            ),
        ],
    )


if __name__ == "__main__":
    main(Paper("pike_maternal", __doc__))
