"""Figures 1 to 10 of Claessen, van Oss, de Roos & Persson (2002), on cannibalistic perch."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from checks import (
    YES,
    Check,
    about,
    exactly,
    over,
    printed,
    side_by_side,
    under,
    whether,
    within,
)
from matplotlib import pyplot
from matplotlib.figure import Figure
from paper import COLOURS, Paper

import cohorts
from cohorts import plots
from cohorts.models import Perch

# The paper's thresholds run from 1e-20 to 1e-12, and its Figure 8 has cohorts below 1e-12.
PERCH = Perch(extinction_density=1e-20)
AS_PRINTED = Perch.preset("as_printed", extinction_density=1e-20)
WINDOW = {"window_optimum": 0.15, "window_upper": 0.42}  # of Figures 2 to 6
CYCLES = {4: (0, 0.06), 5: (700, 0.054), 6: (400, 0.056)}  # β and δ, by figure
UPPER_LIMITS = 0.4, 0.5, 0.6, 0.64, 0.7  # of Figures 8 and 9
PLANKTIVORE, GIANT = 200, 300  # mm: the longest of the one, and the shortest of the other


def long_term(model: Perch, years: int) -> xr.Dataset:
    run = cohorts.simulate(model, years, progress=False)
    late = run[["abundance", "max_length"]].sel(time=slice(years // 2 + 1, None))
    return late.assign(cohorts.regime(run, model))


def cycle(model: Perch, figure: int) -> tuple[Perch, xr.Dataset]:
    voracity, lower = CYCLES[figure]
    model = model.replace(voracity=voracity, window_lower=lower, **WINDOW)
    return model, cohorts.simulate(model, 800, progress=False)


def starvation(model: Perch, run: xr.Dataset) -> tuple[float, float, float, float]:
    """L1, L2, τ_s and Ls in the last cycle: the length of its parents when they first and last
    spawn, the day on which they are gone, and the length of their young on that day."""
    late = run.isel(time=slice(-20, None))
    pulses = late.sel(time=late.births > late.births.max() / 4)
    parents = pulses.isel(cohort=(pulses.number * pulses.fecundity).argmax("cohort"))
    last = parents.sel(time=parents.length.idxmax())
    season = cohorts.simulate(model, 1, initial=run.sel(time=last.time), samples_per_year=1800)
    alive = (season.birth_year == last.birth_year).any("cohort")
    if alive.all():
        return parents.length.min().item(), last.length.item(), np.nan, np.nan
    gone = season.sel(time=alive.idxmin())
    day = gone.time.item() % 1 * model.season_length
    return parents.length.min().item(), last.length.item(), day, gone.length.min().item()


def energy_balance(model: Perch, run: xr.Dataset, condition: float | None = None) -> xr.Dataset:
    """Season means for fish of every length, in the lake that `run` ends with."""
    lengths = np.arange(5.0, 800)
    mass = (lengths / model.length_scale) ** (1 / model.length_exponent)
    reserves = (condition or model.juvenile_condition) * mass
    fish = cohorts.Cohorts(
        number=np.ones_like(mass), irreversible_mass=mass, reversible_mass=reserves
    )
    return cohorts.probe(model, fish, initial=run).mean("day").assign_coords(probe=lengths)


def niche(balance: xr.Dataset) -> tuple[float, float, bool]:
    """The last range of lengths that can grow on fish, and whether a gap lies before it."""
    beyond = balance.net_production.sel(probe=slice(PLANKTIVORE, None))
    if not (beyond > 0).any():
        return np.nan, np.nan, False
    longest = beyond.probe[beyond > 0].max().item()
    gap = beyond.probe[(beyond <= 0) & (beyond.probe < longest)]
    return (gap.max().item() + 1 if gap.size else PLANKTIVORE), longest, bool(gap.size)


def stretch(holds: xr.DataArray, around: float) -> tuple[float, float]:
    """The ends of the unbroken run of swept values at which something holds."""
    values = holds[holds.dims[0]]
    runs = (~holds).cumsum()
    inside = values.where(holds & (runs == runs.sel({values.name: around})))
    return inside.min().item(), inside.max().item()


# The figures.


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


def energy_budgets(model: Perch, balances: dict[float, xr.Dataset]) -> Figure:
    figure, axes = pyplot.subplots(2, 3, sharex=True, sharey=True, figsize=(10, 6))
    for ax, upper in zip(axes.flat, UPPER_LIMITS, strict=False):
        balance = balances[upper].sel(probe=slice(None, 650))
        # Over upkeep, or the giants' budget would hide that of the planktivores.
        upkeep = model.maintenance(balance.mass)
        gains = model.assimilation_efficiency * balance.diet / upkeep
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
    return plots.regime_map(grid.assign(kind=kind, regime=kind), "kind").figure


# The published results.


def check_cycles(model: Perch) -> Iterator[Check]:
    """Figures 4 to 6."""
    single, run = cycle(model, 4)
    first, _, _, young = starvation(single, run)
    yield Check("period at β = 0 (years)", "Fig. 4", exactly(8), cohorts.regime(run).period)
    yield Check("L1, the adults' length (mm)", "Fig. 4", printed("115"), first)
    yield Check("Ls, their young's when they starve (mm)", "Fig. 4", printed("8.85"), young)
    yield Check("Ls/L1", "Results", printed("0.077"), young / first)

    period = cohorts.regime(cycle(model, 5)[1]).period
    yield Check("period at β = 700, δ = 0.054 (years)", "Fig. 5", exactly(4), period)

    dwarfs, run = cycle(model, 6)
    period, longest = cohorts.regime(run).period, run.max_length[400:].max()
    first, second, day, young = starvation(dwarfs, run)
    yield Check("period at β = 400, δ = 0.056 (years)", "Fig. 6", exactly(9), period)
    yield Check("L1, the dwarfs at first spawning (mm)", "Fig. 6", printed("114"), first)
    yield Check("L2, at the second (mm)", "Fig. 6", printed("150"), second)
    yield Check("τ_s, the day on which they are gone", "Fig. 6", printed("42"), day)
    yield Check("Ls, their young on that day (mm)", "Results", printed("9"), young)
    yield Check("the giants (mm)", "Results", over(GIANT), longest)


def quick_checks() -> Iterator[Check]:
    return side_by_side(check_cycles(PERCH), check_cycles(AS_PRINTED))


def check_lower_limit(by_voracity: xr.Dataset, by_lower: xr.Dataset) -> Iterator[Check]:
    """Figures 2 and 3. A boundary is known to one step of the paper's transects."""
    for voracity in (600, 1000):
        high, at = (
            by_voracity.sel(window_lower=0.06, voracity=voracity),
            f"β = {voracity}, δ = 0.06",
        )
        yield Check(f"period at {at} (years)", "Fig. 2a, high β", exactly(9), high.period)
        yield Check(f"giants at {at} (mm)", "Fig. 2a, high β", over(GIANT), high.max_length.max())

    wide = by_voracity.sel(window_lower=0)
    dwarfs = (wide.regime_label == "dwarfs-and-giants").sum()
    first, last = stretch(wide.regime == "fixed point", around=180)
    four = wide.period.sel(voracity=slice(last, None)) == 4
    yield Check("values of β with dwarfs and giants at δ = 0", "Fig. 2b", exactly(0), dwarfs)
    yield Check("fixed point from β", "Fig. 2b", within("150", 5), first)
    yield Check("fixed point up to β", "Fig. 2b", within("210", 5), last)
    yield Check("4-year cycle from β", "Fig. 2b", within("320", 5), stretch(four, around=400)[0])

    single = stretch(by_lower.regime_label == "single-cohort", around=0.1)[0]
    cannibal = by_lower.window_lower.where(by_lower.regime_label == "cannibal-driven").max()
    yield Check("δ1, at β = 1000: single cohorts from δ", "Fig. 3", within("0.077", 0.002), single)
    yield Check("δ2, at β = 1000: cannibal-driven up to δ", "Fig. 3", under(0.06, 3), cannibal)


def check_upper_limit(runs: xr.Dataset) -> Iterator[Check]:
    """Figures 7 and 8."""
    first, last = stretch(runs.regime == "fixed point", around=0.5)
    longest = runs.max_length.max("time")
    steady = longest.sel(window_upper=slice(first, last))
    steepest = steady.differentiate("window_upper").idxmax()
    driven = whether((runs.regime_label == "cannibal-driven").all())
    yield Check("fixed point from ε", "Fig. 7", within("0.30", 0.01), first)
    yield Check("fixed point up to ε", "Fig. 7", within("0.71", 0.01), last)
    yield Check("cannibal-driven at every ε", "Fig. 7", YES, driven)
    yield Check("greatest density (1/L)", "Fig. 7a", under(0.01, 4), runs.abundance.max())
    yield Check("ε*, where length rises most steeply", "Fig. 7b", about("0.65"), steepest)
    yield Check(
        "ultimate length at ε = 0.4 (mm)", "Fig. 8a", printed("186"), longest.sel(window_upper=0.4)
    )
    yield Check(
        "ultimate length at ε = 0.6 (mm)", "Fig. 8c", over(400), longest.sel(window_upper=0.6)
    )


def check_niches(balances: dict[float, xr.Dataset], lean: xr.Dataset) -> Iterator[Check]:
    """Figure 9. The `lean` fish are at the threshold of starvation, with ε = 0.6."""
    niches = {upper: niche(balance) for upper, balance in balances.items()}
    cut_off = [upper for upper, (_, _, gap) in niches.items() if gap]
    yield Check("no piscivory niche at ε = 0.4", "Fig. 9a", YES, whether(np.isnan(niches[0.4][0])))
    yield Check("the niche at ε = 0.5 begins (mm)", "Fig. 9b", printed("40e1"), niches[0.5][0])
    yield Check("the niche at ε = 0.5 ends (mm)", "Fig. 9b", printed("53e1"), niches[0.5][1])
    yield Check("the niche at ε = 0.6 begins (mm)", "Fig. 9c", printed("30e1"), niches[0.6][0])
    yield Check(
        "lean fish can cross the gap at ε = 0.6", "Results", YES, whether(not niche(lean)[2])
    )
    yield Check("no gap at ε = 0.64", "Fig. 9d", YES, whether(not niches[0.64][2]))
    yield Check("a niche behind a gap from ε", "Results", within("0.45", 0.01), min(cut_off))
    yield Check("a niche behind a gap up to ε", "Results", within("0.62", 0.01), max(cut_off))


def check_piscivores(permanent: xr.DataArray) -> Iterator[Check]:
    """Figure 10."""
    edge = permanent.window_upper.where(permanent).min("window_upper")
    edge = edge.sel(voracity=edge.voracity > 50)
    slope = edge.polyfit("voracity", 1).polyfit_coefficients.sel(degree=1)
    yield Check("ε* exists for every β over 50", "Fig. 10", YES, whether(edge.notnull().all()))
    yield Check("ε* falls as β rises", "Fig. 10", YES, whether(slope < 0))


def main(paper: Paper) -> None:
    narrow, wide = PERCH.replace(**WINDOW), PERCH.replace(window_lower=0)
    voracities, lowers = np.arange(0, 1001, 5), np.arange(0, 101, 2) / 1000
    uppers = np.arange(22, 101, 2) / 100
    # The paper has a few transects through each map. In full, we take all of them.
    years, (across, up) = (800, (1, 1)) if paper.full else (200, (20, 2))
    in_full, in_maps = partial(long_term, years=800), partial(long_term, years=years)

    paper.save("figure_1", attack_surface(PERCH.replace(voracity=100)))

    grid = {"window_lower": [0.06, 0], "voracity": voracities}
    by_voracity = paper.sweep("voracity", narrow, grid, analysis=in_full)
    panels = {f"δ = {x}": (by_voracity.sel(window_lower=x), "abundance") for x in (0.06, 0)}
    paper.save("figure_2", bifurcations(panels))

    grid = {"voracity": voracities[:: max(across // 2, 1)], "window_lower": lowers[::up]}
    regimes = paper.sweep("regimes", narrow, grid, analysis=in_maps)
    paper.save(
        "figure_3",
        plots.regime_map(regimes.assign(regime=regimes.regime_label), "regime_label").figure,
    )
    voracious = narrow.replace(voracity=1000)
    by_lower = paper.sweep("lower_limit", voracious, {"window_lower": lowers}, analysis=in_full)

    for number in CYCLES:
        model, run = cycle(PERCH, number)
        more = cohorts.simulate(model, 20, initial=run, samples_per_year=90)
        plots.overview(more)
        paper.save(f"figure_{number}", pyplot.gcf())

    grid = {"window_upper": np.arange(21, 101) / 100}
    runs = paper.sweep("upper_limit", wide, grid, years=800, keep=400)
    panels = {"density": (runs, "abundance"), "the longest fish": (runs, "max_length")}
    paper.save("figure_7", bifurcations(panels))
    paper.save("figure_8", size_structure(runs))

    def balance_at(upper: float, condition: float | None = None) -> xr.Dataset:
        model, run = wide.replace(window_upper=upper), runs.sel(window_upper=upper)
        return energy_balance(model, run, condition)

    balances = {upper: balance_at(upper) for upper in np.arange(40, 71) / 100}
    paper.save("figure_9", energy_budgets(wide, balances))

    grid = {"voracity": voracities[::across], "window_upper": uppers[::up]}
    piscivores = paper.sweep("piscivores", wide, grid, analysis=in_maps)
    permanent = piscivores.max_length.min("time") > GIANT
    paper.save("figure_10", piscivore_map(piscivores, permanent))

    paper.report(
        "resolution",
        [
            *quick_checks(),
            *check_lower_limit(by_voracity, by_lower),
            *check_upper_limit(runs),
            *check_niches(balances, lean=balance_at(0.6, wide.starvation_condition)),
            *check_piscivores(permanent),
        ],
    )


if __name__ == "__main__":
    main(Paper("perch", __doc__))
