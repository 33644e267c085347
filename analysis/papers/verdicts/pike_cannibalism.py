"""Ohlberger et al. (2020), whose text gives no numbers for these results."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr
from pike_cannibalism import AS_PRINTED, PIKE, VARIANCE, two_runs

import cohorts
from cohorts.models import PikeCannibalism
from verdicts.rule import (
    YES,
    Check,
    Published,
    exactly,
    side_by_side,
    whether,
)


def young_alone(model: PikeCannibalism) -> xr.Dataset:
    """The young of the equilibrium, in a year that none of their elders survive."""
    return cohorts.simulate(model.replace(max_survival=0), 1, initial=cohorts.equilibrium(model))


def variance_by_age(model: PikeCannibalism) -> xr.DataArray:
    """That of length, in a year class whose deaths do not depend on it. Time is its age."""
    barren = model.replace(egg_fraction=0, cannibalism_intensity=0, survival_decline=0)
    run = cohorts.simulate(barren, 7, initial=young_alone(model))
    return run.length.weighted(run.number).var("size_class")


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


def checks(found: SimpleNamespace) -> Iterator[Check]:
    yield from quick_checks()
    yield from side_by_side(*map(check_bifurcation, found.grids))
    yield from check_thresholds(found.sensitivity, found.competition)
