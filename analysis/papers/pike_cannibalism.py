"""Figures 2 to 4 of Ohlberger, Langangen, Winfield & Vindenes (2020), on cannibalistic pike, and
the analyses of sensitivity and competition that its Results sum up."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from checks import YES, Check, Published, exactly, side_by_side, whether
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import Paper, mean_growth, per_cm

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
    "competition_mortality": [1e-5, 3e-5, 1e-4, 3e-4, 1e-3],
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


def young_alone(model: PikeCannibalism) -> xr.Dataset:
    """The young of the equilibrium, in a year that none of their elders survive."""
    return cohorts.simulate(model.replace(max_survival=0), 1, initial=cohorts.equilibrium(model))


def variance_by_age(model: PikeCannibalism) -> xr.DataArray:
    """That of length, in a year class whose deaths do not depend on it. Time is its age."""
    barren = model.replace(egg_fraction=0, cannibalism_intensity=0, survival_decline=0)
    run = cohorts.simulate(barren, 7, initial=young_alone(model))
    return run.length.weighted(run.number).var("size_class")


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
    c.plot(x[::20], mean_growth(model.replace(egg_fraction=0), x[::20]), x, x, "k:")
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
    for variance in (3, 10, 20):
        young = young_alone(model.replace(**{VARIANCE: variance})).isel(time=-1)
        f.plot(
            young.length, per_cm(young.number) / young.abundance, label=f"variance {variance} cm²"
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


def check_dynamics(model: PikeCannibalism) -> Iterator[Check]:
    runs = two_runs(model)
    narrow, wide = (cohorts.regime(run).regime.item() for run in runs.values())
    lasting = whether(narrow in ("cycle", "irregular"))
    peak = variance_by_age(model).idxmax()
    yield Check("lasting oscillations at variance 3", "Fig. 4a", YES, lasting)
    yield Check("regime at variance 10", "Fig. 4b", Published("fixed point"), wide)
    yield Check("age with the most variable length", "Methods", exactly(3), peak)


def quick_checks() -> Iterator[Check]:
    return side_by_side(check_dynamics(PIKE), check_dynamics(AS_PRINTED))


def check_bifurcation(grid: xr.Dataset) -> Iterator[Check]:
    unstable = grid.sel({VARIANCE: grid.regime.isin(["cycle", "irregular"])})
    swing = unstable.abundance.max("time") - unstable.abundance.min("time")
    shrinks = swing.size > 1 and (swing.diff(VARIANCE) < 0).all()
    both = set(unstable.regime.values) == {"cycle", "irregular"}
    yield Check("the range shrinks as the variance grows", "Fig. 3", YES, whether(shrinks))
    yield Check("some variances give cycles, others irregular swings", "Fig. 3", YES, whether(both))


def check_thresholds(
    sensitivity: dict[str, xr.DataArray], competition: xr.DataArray
) -> Iterator[Check]:
    young, victims, window, growth, intensity = (found.values for found in sensitivity.values())
    strong = competition.isel(cannibalism_intensity=-1)
    claims = {
        "no transition with small young": np.isnan(young[0]) and young[-1] > 0,
        "none with large victims": np.isnan(victims[-1]) and victims[0] > 0,
        "none with a wide window": np.isnan(window[-1]) and window[0] > 0,
        "variable growth lowers the threshold": (np.diff(growth) < 0).all(),
        "a transition from the default β_cn to 100 times that": (intensity[1:] > 0).all(),
        "one at each competition tried, for β_cn = 0.1": strong.notnull().all(),
    }
    for claim, holds in claims.items():
        yield Check(claim, "Results", YES, whether(holds))


def main(paper: Paper) -> None:
    variances = np.arange(1, 201) / 10 if paper.full else np.arange(1, 101) / 5
    coarse = PIKE if paper.full else PIKE.replace(mesh_size=125)

    paper.save("figure_2", vital_rates(PIKE))

    figure, axes = pyplot.subplots(2, sharex=True, sharey=True, figsize=(9, 6))
    grids = []
    for ax, model, name in zip(axes, [PIKE, AS_PRINTED], ["calibrated", "as_printed"], strict=True):
        grids.append(paper.sweep(name, model, {VARIANCE: variances}, years=1000, keep=100))
        plots.bifurcation(grids[-1], ax=ax).set_title(name)
        ax.label_outer()
    paper.save("figure_3", figure)

    paper.save("figure_4", dynamics(two_runs(PIKE)))

    sensitivity = {
        name: paper.sweep(name, coarse, {name: values}, analysis=threshold).threshold
        for name, values in SENSITIVITY.items()
    }
    competition = paper.sweep(
        "competition", coarse, COMPETITION, analysis=with_competition
    ).threshold
    paper.save("thresholds", thresholds(sensitivity, competition))

    paper.report(
        f"Resolution: the paper's 500 classes and 1,000 years, at {len(variances)} variances up to "
        f"{variances[-1]:g}. Thresholds are on {coarse.mesh_size} classes.",
        [
            *quick_checks(),
            *side_by_side(*map(check_bifurcation, grids)),
            *check_thresholds(sensitivity, competition),
        ],
    )


if __name__ == "__main__":
    main(Paper("pike_cannibalism", __doc__))
