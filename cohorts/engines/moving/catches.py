"""The catch of a run of moving cohorts, as its result has it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.results import by_census
from cohorts.core.state import Floats, State
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, NUMBER

BY_COHORT = ("catch_by_size", "catch_size", "catch_birth_year")


class Catches(NamedTuple):
    """What a fishery took in each year of a run."""

    landed: Floats  # [number, mass and size; year; slot at the census that begins it]
    quota: Floats | None  # [rate and shortfall, year]
    # [the table's rows before the states, year, slot]: who was there to be caught. After those of
    # the census come any year classes that an event has put in.
    cohorts: Floats


def totals(landed: Floats, initial: State | xr.Dataset) -> dict[str, Floats]:
    """The whole catch at each census, summed in order so that empty slots change no rounding."""
    sums = np.nan_to_num(landed[:2]).cumsum(axis=-1)[..., -1]
    names = ("catch_number", "catch_biomass")
    return {name: by_census(initial, name, x) for name, x in zip(names, sums, strict=True)}


def by_cohort(landed: Floats, censuses: Floats, initial: State | xr.Dataset) -> dict[str, Floats]:
    """Each cohort's catch at each census, in the slots of the census before."""
    number = np.where(np.isnan(censuses[NUMBER]), np.nan, landed[0])
    with np.errstate(invalid="ignore"):  # no catch, no size
        found = zip(BY_COHORT, [number, landed[2] / number, censuses[BIRTH_YEAR]], strict=True)
    joined = {}
    for name, later in found:
        first = np.full(later.shape[1:], np.nan)
        if slots := slots_of_earlier_catch(initial):
            assert isinstance(initial, xr.Dataset)
            first[..., :slots] = initial[name].transpose(..., "cohort").values[..., :slots]
        joined[name] = np.concatenate([[first], later])
    return joined


def slots_of_earlier_catch(initial: State | xr.Dataset) -> int:
    """How many slots have a catch at the census that a run goes on from."""
    if isinstance(initial, State) or not all(name in initial for name in BY_COHORT):
        return 0
    return int(initial.catch_by_size.notnull().sum("cohort").max())
