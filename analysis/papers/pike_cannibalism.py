"""Figures 2 to 4 of Ohlberger, Langangen, Winfield & Vindenes (2020), on cannibalistic pike, and
the analyses of sensitivity and competition that its Results sum up."""

from types import SimpleNamespace

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper, arguments, per_cm

import cohorts
from cohorts import plots
from cohorts.models import PikeCannibalism

PIKE, AS_PRINTED = PikeCannibalism(), PikeCannibalism.preset("as_printed")
VARIANCE, RANGE = "offspring_length_variance", (0.5, 20)

# The paper's values are in appendices that we do not have, so these are ours.
SENSITIVITY = {
    "offspring_log_length_intercept": [3.5, 3.75, 3.8, 3.85, 3.95, 4.2],
    "victim_ratio_log_mean": [-1.7, -1.6, -1.5, -1.4, -1.0],
    "victim_ratio_log_sd": [0.2, 0.25, 0.3, 0.35, 0.5],
    "growth_sd_scale": [3, 4, 5, 6, 7, 8],
    "cannibalism_intensity": [0.005, 0.01, 0.02, 0.05, 0.1, 1],
}
COMPETITION = {
    "cannibalism_intensity": [0.01, 0.05, 0.1],
    "competition_mortality": [1e-5, 1e-4, 1e-3],
}


def threshold(model: PikeCannibalism) -> xr.Dataset:
    """The variance below which the equilibrium is unstable, or NaN if it is stable throughout."""
    narrow, wide = (cohorts.equilibrium(model.replace(**{VARIANCE: x})) for x in RANGE)
    if narrow.stable and wide.stable:
        return xr.Dataset({"threshold": np.nan})
    return xr.Dataset({"threshold": cohorts.stability_threshold(model, VARIANCE, RANGE)})


def with_competition(model: PikeCannibalism) -> xr.Dataset:
    return threshold(model.replace(competition_growth=model.competition_mortality))


def two_runs(model: PikeCannibalism) -> dict[int, xr.Dataset]:
    return {x: cohorts.simulate(model.replace(**{VARIANCE: x}), 1000) for x in (3, 10)}


def survival_of_young(run: xr.Dataset) -> xr.DataArray:
    return run.recruits / run.young.shift(time=1)


def vital_rates(model: PikeCannibalism) -> Figure:
    x = np.linspace(model.mesh_lower, model.mesh_upper, 500)
    figure, ((a, b, c), (d, e, f)) = pyplot.subplots(2, 3, figsize=(11, 6))
    for cannibal in (40, 70, 100):
        attack = model.attack(cannibal, x)
        total = model.cannibalism_intensity * cannibal**model.attack_exponent
        a.plot(x, attack / total, label=f"cannibal of {cannibal} cm")
    a.set(xlabel="victim's length (cm)", ylabel="cannibalism kernel (1/cm)", xlim=(0, 60))
    a.legend()
    b.plot(x, model.background_survival(x))
    b.set(xlabel="length (cm)", ylabel="background survival", ylim=(0, 1))
    c.plot(x, model.growth(x, population=None).mean, x, x, "k:")
    c.set(xlabel="length (cm)", ylabel="mean length next year (cm)")
    eggs = np.linspace(0, 1e9, 200)
    d.plot(eggs / 1e6, model.recruitment_slope * eggs / (1 + model.recruitment_saturation * eggs))
    d.set(xlabel="eggs (millions)", ylabel="young, before cannibalism")
    all_eggs = model.fecundity_coefficient * x**model.fecundity_exponent
    e.plot(x, all_eggs / 1e6, label="eggs if mature (millions)")
    e.plot(
        x, model.fecundity(x) / all_eggs / model.egg_fraction, "--", label="share that is mature"
    )
    e.set(xlabel="length (cm)", ylim=(0, 1.3))
    e.legend(loc="upper left")
    mean = cohorts.equilibrium(model).young_length.item()
    for variance in (3, 10, 20):
        f.plot(
            x, cohorts.LogNormal(mean, variance**0.5).density(x), label=f"variance {variance} cm²"
        )
    f.set(xlabel="length at age 1 (cm)", ylabel="density (1/cm)", xlim=(5, 50))
    f.legend()
    return figure


def dynamics(runs: dict[int, xr.Dataset]) -> Figure:
    """Figure 4, and in the last row Appendix 2."""
    figure, axes = pyplot.subplots(4, 2, sharex="row", sharey="row", figsize=(10, 10))
    for (a, b, c, d), (variance, run) in zip(axes.T, runs.items(), strict=True):
        late, last = run.isel(time=slice(-100, None)), run.isel(time=slice(-10, None))
        a.plot(late.time, late.abundance)
        a.set(title=f"offspring variance {variance} cm²", xlabel="time (year)", ylabel="fish")
        b.plot(run.length, per_cm(last.number).T, color="C0", linewidth=0.8)
        b.set(xlabel="length (cm)", ylabel="fish per cm, last 10 years")
        b.set(yscale="log", ylim=(0.1, 1000))
        c.plot(run.length, last.cannibalism_survival.T, color="C0", linewidth=0.8)
        c.set(xlabel="length (cm)", ylabel="survival of cannibalism", xlim=(0, 60))
        d.plot(late.time, survival_of_young(late))
        d.set(xlabel="time (year)", ylabel="survival of the young")
    return figure


def thresholds(sensitivity: dict[str, xr.DataArray], competition: xr.DataArray) -> Figure:
    figure, axes = pyplot.subplots(2, 3, sharey=True, figsize=(11, 6))
    for ax, (name, found) in zip(axes.flat, sensitivity.items(), strict=False):
        ax.plot(found[name], found, "o-")
        ax.plot(found[name], xr.where(found.isnull(), 0, np.nan), "x", color="C0")
        ax.axvline(PIKE.parameters[name], color="0.6", linestyle=":")
        ax.set(xlabel=name, xscale="log" if name == "cannibalism_intensity" else "linear")
    ax = axes[1, 2]
    for rank, found in enumerate(competition):
        strength, label = found.competition_mortality, f"β_cn = {found.cannibalism_intensity:g}"
        ax.semilogx(strength, found, "o-", color=f"C{rank}", label=label)
        ax.plot(strength, xr.where(found.isnull(), 0.4 * rank, np.nan), "x", color=f"C{rank}")
    ax.set(xlabel="competition_growth = competition_mortality")
    ax.legend()
    figure.supylabel("variance below which pike cycle (cm²); × never", size="medium")
    return figure


def redraw(paper: Paper) -> SimpleNamespace:
    variances = np.arange(1, 201) / 10 if "bifurcations" in paper.full else np.arange(1, 101) / 5
    coarse = PIKE if "meshes" in paper.full else PIKE.replace(mesh_size=125)
    paper.save("figure_2", vital_rates(PIKE))

    figure, axes = pyplot.subplots(2, sharex=True, sharey=True, figsize=(9, 6))
    over, grids = {VARIANCE: variances}, []
    for ax, model, name in zip(axes, [PIKE, AS_PRINTED], ["calibrated", "as_printed"], strict=True):
        grids.append(paper.sweep("bifurcations", name, model, over, years=1000, keep=100))
        plots.bifurcation(grids[-1], ax=ax).set_title(name)
        ax.label_outer()
    paper.save("figure_3", figure)
    paper.save("figure_4", dynamics(two_runs(PIKE)))

    sensitivity = {
        name: paper.sweep("meshes", name, coarse, {name: values}, analysis=threshold).threshold
        for name, values in SENSITIVITY.items()
    }
    rivals = paper.sweep("meshes", "rivals", coarse, COMPETITION, analysis=with_competition)
    paper.save("thresholds", thresholds(sensitivity, rivals.threshold))
    return SimpleNamespace(
        resolution=f"The paper's 500 classes and 1,000 years, at {len(variances)} variances up to "
        f"{variances[-1]:g}. Thresholds are on {coarse.mesh_size} classes.",
        grids=grids,
        sensitivity=sensitivity,
        competition=rivals.threshold,
    )


if __name__ == "__main__":
    redraw(Paper("pike_cannibalism", arguments(__doc__).parse_args()))
