"""Results rearranged: by species, by census, into one unit, or by year class."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.results import CAUGHT_SIZES, shared
from cohorts.core.units import ratio


def each_species[Data: (xr.Dataset, xr.DataArray)](run: Data) -> dict[str, Data]:
    """A result of several species as one for each. Any other stays whole, without a name."""
    if "species" not in run.dims:
        return {"": run}
    return {str(name): run.sel(species=name) for name in run.species.values}


def split_by_species[Data: (xr.Dataset, xr.DataArray)](
    named: Mapping[Any, Data],
) -> dict[str, Data]:
    """An entry that has several species becomes one for each, such as "abundance, pike"."""
    return {
        f"{name}, {species}" if species else str(name): own
        for name, whole in named.items()
        for species, own in each_species(whole).items()
    }


def censuses_of(run: xr.Dataset) -> xr.Dataset:
    """The run without its samples from within the seasons."""
    return run.isel(time=run.time % 1 == 0)


def in_one_unit(series: list[xr.DataArray]) -> tuple[list[xr.DataArray], str | None]:
    """The series in the unit of the first, and that unit. Failing that, as they are, and None."""
    unit = series[0].attrs["units"]
    factors = [factor for values in series if (factor := ratio(values.attrs["units"], unit))]
    if len(factors) < len(series):
        return series, None
    return [values * float(factor) for values, factor in zip(series, factors, strict=True)], unit


def by_birth_year(run: xr.Dataset) -> xr.Dataset:
    """The cohorts' variables over (`birth_year`, `age`), with `time` as a coordinate.

    `by_birth_year(run).length.sel(birth_year=3)` is a growth curve. Cohorts born in the same year
    are pooled, and aged from its start: their numbers add up, and all else is the mean over their
    members. `catch_by_size` becomes the catch in the year that begins at that age.
    """
    if not (isinstance(run, xr.Dataset) and "birth_year" in run and "time" in run.number.dims):
        raise ParameterError("by_birth_year needs a result of moving cohorts, over several times.")
    if "species" in run.dims:
        parts = [by_birth_year(own).drop_vars("time") for own in each_species(run).values()]
        return _with_time(xr.concat(parts, "species", join="outer", coords="minimal"))
    run = run.transpose("time", "cohort", ...)
    caught = {number: size for number, size in CAUGHT_SIZES.items() if {number, size} <= {*run}}
    weights = {size: number for number, size in caught.items()}
    if "catch_birth_year" in run:  # the catch is in the slots of the census before
        step = int(np.diff(np.flatnonzero(run.time.values % 1 == 0)).max(initial=1))
        run = run.assign(run[[*caught, *caught.values(), "catch_birth_year"]].shift(time=-step))
        stocked = run.number.isnull() & run.catch_birth_year.notnull()  # after the census
        run["number"] = run.number.where(~stocked, 0)
        run["birth_year"] = run.birth_year.where(~stocked, run.catch_birth_year)
        run = run.drop_vars("catch_birth_year")
    times, slots = np.nonzero(run.number.notnull().values)
    born, number = np.floor(run.birth_year.values[times, slots]), run.number.values[times, slots]
    birth_years, row = np.unique(born.astype(int), return_inverse=True)
    ages, column = np.unique((run.time.values[times] - born).round(9), return_inverse=True)

    def pooled(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(birth_years), len(ages), *values.shape[1:]))
        np.add.at(sums, (row, column), values)
        return sums

    total = pooled(number)
    share, absent = number / np.where(total, total, 1)[row, column], total == 0
    unfished = pooled(np.ones(len(number))) == 0
    variables = {}
    for name, variable in run.data_vars.items():
        is_number = variable.dtype.kind == "f"
        if variable.dims[:2] == ("time", "cohort") and name != "birth_year" and is_number:
            own = variable.values[times, slots]
            if name in weights:
                number = run[weights[str(name)]].values[times, slots]
                with np.errstate(invalid="ignore"):  # no catch, no size
                    values = pooled(np.nan_to_num(own * number)) / pooled(number)
            else:
                values = pooled(own if name in ("number", *CAUGHT_SIZES) else (own.T * share).T)
            values[unfished if name in (*CAUGHT_SIZES, *weights) else absent] = np.nan
            variables[name] = (("birth_year", "age", *variable.dims[2:]), values, variable.attrs)
    unit = run.time.attrs.get("units", "year")
    coords = {
        **run.drop_dims(["time", "cohort"]).coords.variables,
        "birth_year": shared("birth_year", "birth_year", birth_years, unit),
        "age": shared("age", "age", ages, unit),
    }
    return _with_time(xr.Dataset(variables, coords, run.attrs))


def _with_time(lives: xr.Dataset) -> xr.Dataset:
    times = lives.birth_year.values[:, None] + lives.age.values
    return lives.assign_coords(time=shared("time", ("birth_year", "age"), times, lives.age.units))
