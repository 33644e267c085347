"""Claessen et al. (2002)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr
from perch import GIANT, PERCH, cycle, energy_balance

import cohorts
from cohorts.models import Perch
from verdicts.rule import (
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

AS_PRINTED = Perch.preset("as_printed", extinction_density=PERCH.extinction_density)
PLANKTIVORE = 200  # mm, the longest


def starvation(model: Perch, run: xr.Dataset) -> tuple[float, float, float, float]:
    """L1, L2, τ_s and Ls in the last cycle: the length of its parents when they first and last
    spawn, the day on which they are gone, and the length of their young on that day."""
    late = run.isel(time=slice(-20, None))
    pulses = late.sel(time=late.births > late.births.max() / 4)
    parents = pulses.isel(cohort=(pulses.number * pulses.fecundity).argmax("cohort"))
    last = parents.sel(time=parents.length.idxmax())
    season = cohorts.simulate(
        model, 1, initial=run.sel(time=last.time.item()), samples_per_year=1800
    )
    alive = (season.birth_year == last.birth_year).any("cohort")
    if alive.all():
        return parents.length.min().item(), last.length.item(), np.nan, np.nan
    gone = season.sel(time=alive.idxmin())
    day = gone.time.item() % 1 * model.season_length
    return parents.length.min().item(), last.length.item(), day, gone.length.min().item()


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


def spacing(values: xr.DataArray) -> float:
    return (values[1] - values[0]).item()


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
    """Figures 2 and 3. A boundary is known to one step of the grid."""
    step = spacing(by_voracity.voracity)
    for voracity in (600, 1000):
        high = by_voracity.sel(window_lower=0.06, voracity=voracity)
        at = f"β = {voracity}, δ = 0.06"
        yield Check(f"period at {at} (years)", "Fig. 2a, high β", exactly(9), high.period)
        yield Check(f"giants at {at} (mm)", "Fig. 2a, high β", over(GIANT), high.max_length.max())

    wide = by_voracity.sel(window_lower=0)
    dwarfs = (wide.regime_label == "dwarfs-and-giants").sum()
    first, last = stretch(wide.regime == "fixed point", around=180)
    four = wide.period.sel(voracity=slice(last, None)) == 4
    yield Check("values of β with dwarfs and giants at δ = 0", "Fig. 2b", exactly(0), dwarfs)
    yield Check("fixed point from β", "Fig. 2b", within("150", step), first)
    yield Check("fixed point up to β", "Fig. 2b", within("210", step), last)
    yield Check("4-year cycle from β", "Fig. 2b", within("320", step), stretch(four, around=400)[0])

    single = stretch(by_lower.regime_label == "single-cohort", around=0.1)[0]
    cannibal = by_lower.window_lower.where(by_lower.regime_label == "cannibal-driven").max()
    yield Check("δ1, at β = 1000: single cohorts from δ", "Fig. 3", within("0.077", 0.002), single)
    yield Check("δ2, at β = 1000: cannibal-driven up to δ", "Fig. 3", under(0.06, 3), cannibal)


def check_regions(label: xr.DataArray) -> Iterator[Check]:
    """Figure 3 as a whole. Up to a β of 300, the paper's two cannibal regimes alternate."""
    step, single = spacing(label.window_lower), label == "single-cohort"
    highest = label.window_lower.where(~single).max()
    between = label.sel(window_lower=slice(0.06, None))
    giants = (between == "dwarfs-and-giants").sum() / (between != "single-cohort").sum()
    driven = label.window_lower.where(label == "cannibal-driven").sel(voracity=slice(301, None))
    always = whether(single.sel(voracity=0).all())
    yield Check("single cohorts at β = 0, for every δ", "Fig. 3", YES, always)
    yield Check("δ1 at its highest, over all β", "Fig. 3", within("0.077", step), highest + step)
    yield Check("δ2 at its highest, for β over 300", "Fig. 3", under(0.06, 3), driven.max())
    yield Check("dwarfs and giants from δ = 0.06 to δ1 (%)", "Results", over(50), 100 * giants)


def check_upper_limit(runs: xr.Dataset) -> Iterator[Check]:
    """Figures 7 and 8."""
    step = spacing(runs.window_upper)
    first, last = stretch(runs.regime == "fixed point", around=0.5)
    longest = runs.max_length.max("time")
    steady = longest.sel(window_upper=slice(first, last))
    steepest = steady.differentiate("window_upper").idxmax()
    driven = whether((runs.regime_label == "cannibal-driven").all())
    yield Check("fixed point from ε", "Fig. 7", within("0.30", step), first)
    yield Check("fixed point up to ε", "Fig. 7", within("0.71", step), last)
    yield Check("cannibal-driven at every ε", "Fig. 7", YES, driven)
    yield Check("greatest density (1/L)", "Fig. 7a", under(0.01, 4), runs.abundance.max())
    yield Check("ε*, where length rises most steeply", "Fig. 7b", about("0.65"), steepest)
    yield Check(
        "ultimate length at ε = 0.4 (mm)", "Fig. 8a", printed("186"), longest.sel(window_upper=0.4)
    )
    yield Check(
        "ultimate length at ε = 0.6 (mm)", "Fig. 8c", over(400), longest.sel(window_upper=0.6)
    )


def check_niches(runs: xr.Dataset) -> Iterator[Check]:
    """Figure 9. The lean fish are at the threshold of starvation."""
    step, uppers = spacing(runs.window_upper), runs.window_upper.loc[0.4:0.7].values
    niches = {upper: niche(energy_balance(runs, upper)) for upper in uppers}
    lean = energy_balance(runs, 0.6, PERCH.starvation_condition)
    cut_off = [upper for upper, (_, _, gap) in niches.items() if gap]
    yield Check("no piscivory niche at ε = 0.4", "Fig. 9a", YES, whether(np.isnan(niches[0.4][0])))
    yield Check("the niche at ε = 0.5 begins (mm)", "Fig. 9b", printed("40e1"), niches[0.5][0])
    yield Check("the niche at ε = 0.5 ends (mm)", "Fig. 9b", printed("53e1"), niches[0.5][1])
    yield Check("the niche at ε = 0.6 begins (mm)", "Fig. 9c", printed("30e1"), niches[0.6][0])
    yield Check(
        "lean fish can cross the gap at ε = 0.6", "Results", YES, whether(not niche(lean)[2])
    )
    yield Check("no gap at ε = 0.64", "Fig. 9d", YES, whether(not niches[0.64][2]))
    yield Check("a niche behind a gap from ε", "Results", within("0.45", step), min(cut_off))
    yield Check("a niche behind a gap up to ε", "Results", within("0.62", step), max(cut_off))


def check_piscivores(permanent: xr.DataArray) -> Iterator[Check]:
    """Figure 10."""
    edge = permanent.window_upper.where(permanent).min("window_upper")
    edge = edge.sel(voracity=edge.voracity > 50)
    slope = edge.polyfit("voracity", 1).polyfit_coefficients.sel(degree=1)
    yield Check("ε* exists for every β over 50", "Fig. 10", YES, whether(edge.notnull().all()))
    yield Check("ε* falls as β rises", "Fig. 10", YES, whether(slope < 0))


def checks(found: SimpleNamespace) -> Iterator[Check]:
    yield from quick_checks()
    yield from check_lower_limit(found.by_voracity, found.by_lower)
    yield from check_regions(found.regimes.regime_label)
    yield from check_upper_limit(found.runs)
    yield from check_niches(found.runs)
    yield from check_piscivores(found.permanent)
