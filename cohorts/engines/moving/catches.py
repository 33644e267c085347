"""The catch of a run of moving cohorts, as its result has it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.results import by_census
from cohorts.core.state import Floats, State
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, NUMBER

CATCH_ROWS = 3  # number, mass and size
BY_COHORT = ("catch_by_size", "catch_size", "catch_birth_year")


class Catches(NamedTuple):
    """What a fishery took in each year of a run."""

    landed: Floats  # [row as in fishery.py, year, slot at the census that begins it]
    quota: Floats | None  # [each quota's harvest rate or F, and then each one's shortfall; year]
    # [the table's rows before the states, year, slot]: who was there to be caught. After those of
    # the census come any year classes that an event has put in.
    cohorts: Floats


def by_fleet(rows: Floats) -> dict[str, Floats]:
    """The rows of any declared fleets, as [number, mass and size; ...; fleet]."""
    count = len(rows) // (2 * CATCH_ROWS)
    each = np.moveaxis(rows[CATCH_ROWS:].reshape(count, 2, CATCH_ROWS, *rows.shape[1:]), 0, -1)
    return dict(zip(("catch", "released"), each, strict=True)) if count else {}


def totals(landed: Floats, initial: State | xr.Dataset) -> dict[str, Floats]:
    """The whole catch at each census, summed in order so that empty slots change no rounding."""
    sums = np.nan_to_num(landed).cumsum(axis=-1)[..., -1]
    found = {"catch_number": sums[0], "catch_biomass": sums[1]}
    for fate, (number, mass, _) in by_fleet(sums).items():
        found |= {f"{fate}_number_by_fleet": number, f"{fate}_biomass_by_fleet": mass}
    return {name: by_census(initial, name, x) for name, x in found.items()}


def by_cohort(landed: Floats, censuses: Floats, initial: State | xr.Dataset) -> dict[str, Floats]:
    """Each cohort's catch at each census, in the slots of the census before."""
    landed = np.where(np.isnan(censuses[NUMBER]), np.nan, landed)
    with np.errstate(invalid="ignore"):  # no catch, no size
        rows = landed[0], landed[2] / landed[0], censuses[BIRTH_YEAR]
        found = dict(zip(BY_COHORT, rows, strict=True))
        for fate, (number, _, size) in by_fleet(landed).items():
            found |= {f"{fate}_by_size_by_fleet": number, f"{fate}_size_by_fleet": size / number}
    joined, slots = {}, slots_of_earlier_catch(initial)
    for name, later in found.items():
        first = np.full(later.shape[1:], np.nan)
        if slots and isinstance(initial, xr.Dataset) and name in initial:
            fleet = ("fleet",) * (name not in BY_COHORT)
            known = np.s_[..., :slots, :] if fleet else np.s_[..., :slots]
            first[known] = initial[name].transpose(..., "cohort", *fleet).values[known]
        joined[name] = np.concatenate([[first], later])
    return joined


def slots_of_earlier_catch(initial: State | xr.Dataset) -> int:
    """How many slots have a catch at the census that a run goes on from."""
    if isinstance(initial, State) or not all(name in initial for name in BY_COHORT):
        return 0
    return int(initial.catch_by_size.notnull().sum("cohort").max())
