"""Bland et al. (2019)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr
from food_web import LABELS, PAPERS_WEBS, SPECIES_LEFT, TYPES, kept, last_century, shares, survivors

import cohorts
from cohorts.models import FoodWeb
from verdicts.rule import (
    Check,
    side_by_side,
    within,
)

PAPERS_POINTS = 1982

# Model-read from Figure 3, to about 2 points: the upper quartile of each type's CV (%).
QUARTILES = {"total_cv": ["19", "0", "0"], "fish_cv": ["7", "0", "0"]}
# From the Results: Pearson's t in each panel of Figure 5.
T_VALUES = {"total_mean": 0.61, "species_mean": 1.64, "total_cv": 5.67, "species_cv": 3.13}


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
            yield Check(f"upper quartile, {LABELS[name]}, {kind}", "Fig. 3", published, ours)

    for kind, texts in SPECIES_LEFT.items():
        for left, (text, ours) in enumerate(zip(texts, shares(webs, kind), strict=True)):
            yield share(f"{left} fish species left, {kind}", "Fig. 4", text, ours)

    points = survivors(webs, "linked")
    for panel, (name, t) in zip("abcd", T_VALUES.items(), strict=True):
        r = t / (t**2 + PAPERS_POINTS - 2) ** 0.5  # unlike t, it does not grow with the sample
        published = within(f"{r:.3f}", 3 * (1 / points.log_mass.size + 1 / PAPERS_POINTS) ** 0.5)
        ours, label = xr.corr(points.log_mass, points[name]), LABELS[name].split(" (")[0]
        yield Check(f"r of log mass and {label}", f"Fig. 5{panel}, from t", published, ours)


def quick_checks() -> Iterator[Check]:
    """So few webs show only a gross error."""
    grid = {"web_seed": range(30), "life_history": TYPES}
    return checks(SimpleNamespace(webs=cohorts.sweep(FoodWeb(), grid, analysis=last_century)))


def checks(found: SimpleNamespace) -> Iterator[Check]:
    ours = list(check_webs(found.webs))
    return side_by_side(ours, ours)  # no parameter is adjusted, so ours are the printed ones
