"""The names and labels that results share, whatever the family of the model."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.parameters import Parameter
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats, State

if TYPE_CHECKING:
    import xarray as xr

type Labelled = xr.Variable[Any, Any]  # an array with its dimensions, unit and meaning

# One name has one meaning, in every family that can define it.
MEANINGS = {
    "time": "time",
    "calendar_year": "year, as in the labels of the forcing",
    "cohort": "slot in the table of cohorts, oldest first",
    "number": "number in the cohort or class",
    "birth_year": "year of birth",
    "age": "age",
    "abundance": "number aged one year or more",
    "total_biomass": "biomass of those aged one year or more",
    "mean_length": "mean length of those aged one year or more",
    "max_length": "greatest length of those aged one year or more",
    "births": "number born at this census",
    "recruits": "number that reached age 1 at this census",
    "catch_number": "number landed in the year that ends here",
    "catch_biomass": "biomass landed in the year that ends here",
    "young_of_year": "number in their first year",
    "juveniles": "number of immatures aged one year or more",
    "adults": "number of matures aged one year or more",
    "mature": "1 if mature, else 0",
    "mortality": "mortality rate, by cause",
    "stage": "life stage",
    "point": "row of the table of parameters",
    "regime": "long-run behaviour",
    "regime_label": "the model's own name for that behaviour",
    "period": "period of the cycle",
    "failure": "why this point has no result",
    "warning": "what was warned of at this point",
    "carried": "whether this point started from the end of the one before",
    "multiplier": "rank of the multiplier",
    "seed": "seed of the random numbers",
    "model": "run that is compared",
    "size_class": "size class",
    "origin": "class or stage this year",
    "destination": "class or stage next year",
    "parameter": "parameter",
    "variable": "trait or parameter that is varied",
    "vital_rate": "vital rate through which it acts",
    "cause": "cause of death",
    "fecundity": "young per head: just spawned at a census, else if the season ended now",
}

# These are newer than users' models, and give way to whatever a model has of the same name.
OVERRIDABLE = {
    "exploitation_rate": "share of the fully selected that was caught in the year that ends here",
    "quota_shortfall": "part of the quota that was not landed in the year that ends here",
    "catch_by_size": "number landed in the year that ends here",
    "catch_by_stage": "number landed in the year that ends here",
    "catch_size": "mean size of those landed, when they were caught",
    "catch_birth_year": "year of birth of those landed",
    "catch_number_by_fleet": "number landed in the year that ends here",
    "catch_biomass_by_fleet": "biomass landed in the year that ends here",
    "catch_by_size_by_fleet": "number landed in the year that ends here",
    "catch_by_stage_by_fleet": "number landed in the year that ends here",
    "released_number_by_fleet": "number released in the year that ends here",
    "released_biomass_by_fleet": "biomass released in the year that ends here",
    "released_by_size_by_fleet": "number released in the year that ends here",
    "released_by_stage_by_fleet": "number released in the year that ends here",
    "catch_size_by_fleet": "mean size of those landed, when they were caught",
    "released_size_by_fleet": "mean size of those released, when they were caught",
    "mortality_by_fleet": "fishing mortality F of the fully selected in the year that ends here",
}

# Each number caught from a moving cohort, and the mean size of those.
CAUGHT_SIZES = {
    "catch_by_size": "catch_size",
    "catch_by_size_by_fleet": "catch_size_by_fleet",
    "released_by_size_by_fleet": "released_size_by_fleet",
}
BIRTH_DATES = ("birth_year", "catch_birth_year")  # they move when the time axis does

# `run.mean` would find xarray's method, not the user's variable. They are listed here because
# importing xarray to declare a model would be slow; a test keeps the list complete.
_DATASET_ATTRIBUTES = """
    all any apply argmax argmin argsort as_numpy assign assign_attrs assign_coords astype attrs
    bfill broadcast_equals broadcast_like chunk chunks chunksizes clip close coarsen
    combine_first compute conj conjugate convert_calendar coords copy count cumprod cumsum
    cumulative cumulative_integrate curvefit data_vars diff differentiate dims drop drop_attrs
    drop_dims drop_duplicates drop_encoding drop_indexes drop_isel drop_sel drop_vars dropna
    dtypes dump_to_store encoding equals eval expand_dims ffill fillna filter_by_attrs
    from_dataframe from_dict get get_index groupby groupby_bins head identical idxmax idxmin
    imag indexes info integrate interp interp_calendar interp_like interpolate_na isel isin
    isnull items keys load load_async load_store loc map map_blocks max mean median merge min
    nbytes notnull pad persist pipe plot polyfit prod quantile query rank real reduce reindex
    reindex_like rename rename_dims rename_vars reorder_levels resample reset_coords
    reset_encoding reset_index roll rolling rolling_exp round sel set_close set_coords set_index
    set_xindex shift sizes sortby squeeze stack std sum swap_dims tail thin to_array
    to_dask_dataframe to_dataarray to_dataframe to_dict to_netcdf to_pandas to_stacked_array
    to_zarr transpose unify_chunks unstack update values var variables weighted where xindexes
""".split()  # noqa: SIM905


def check_name(model: type, name: str, is_label: bool = False) -> None:
    """Refuse a declared name that could not be read from a result as `run.name`.

    A label, such as a stage's, is no variable of a result, and so may have the name of one.
    """
    if name in MEANINGS and not is_label:
        problem = f"results use it for the {MEANINGS[name]}"
    elif name in _DATASET_ATTRIBUTES and not is_label:
        problem = f"`run.{name}` already means something in xarray"
    elif keyword.iskeyword(name) or not name.isidentifier() or name.startswith("_"):
        problem = f"`run.{name}` would not read it"
    else:
        return
    raise ModelError(f"{model.__name__} cannot use the name {name!r}: {problem}. Rename it.")


def labelled(dims: str | tuple[str, ...], values: ArrayLike, unit: str, about: str) -> Labelled:
    """A variable of a result. Each has `units` and `long_name`."""
    import xarray as xr

    values = list(values) if isinstance(values, tuple) else values  # xarray takes it as one object
    return xr.Variable(dims, values, {"units": unit or "1", "long_name": about})


def shared(name: str, dims: str | tuple[str, ...], values: ArrayLike, unit: str) -> Labelled:
    """A variable whose meaning is the same for every model."""
    return labelled(dims, values, unit, MEANINGS.get(name) or OVERRIDABLE[name])


def as_declared(
    name: str, dims: str | tuple[str, ...], values: ArrayLike, declared: Quantity | Parameter
) -> Labelled:
    """A variable that has the unit and meaning which its model gives it."""
    return labelled(dims, values, declared.unit, declared.about or name)


def time_axis(first_year: int, years: int, samples_per_year: int) -> Labelled:
    return shared("time", "time", times(first_year, years, samples_per_year), "year")


def times(first_year: int, years: int, samples_per_year: int) -> Floats:
    """Whole values are censuses. A resumed run has the very numbers of an unbroken one."""
    year, sample = np.divmod(np.arange(years * samples_per_year + 1), samples_per_year)
    return np.asarray(first_year + year + sample / samples_per_year)


def by_census(initial: object, name: str, by_year: Floats) -> Floats:
    """What happens in a year is counted at the census that ends it. The first may be known."""
    known = {} if isinstance(initial, State) else getattr(initial, "data_vars", {})
    first = np.broadcast_to(known.get(name, np.nan), by_year.shape[1:])
    return np.concatenate([[first], by_year])


def at_censuses(values: Floats, samples_per_year: int) -> Floats:
    """A value for each census, spread over all times with NaN for those between."""
    spaced = np.full(((len(values) - 1) * samples_per_year + 1, *values.shape[1:]), np.nan)
    spaced[::samples_per_year] = values
    return spaced


def require_to_go_on(whose: str, census: xr.Dataset, names: Iterable[str]) -> None:
    for name in names:
        if name not in census.variables:
            raise ParameterError(
                f"{whose} cannot go on from this result, which has no {name!r}. "
                "Pass a whole result of the same kind of model."
            )


def own_summaries(result: xr.Dataset) -> list[str]:
    """The names of those that its model declares with `@summary`."""
    return [name for name in result.attrs.get("summaries", "").split() if name in result]


def swept_dims(result: xr.Dataset) -> list[str]:
    """The dimensions of a sweep that the result still has."""
    return [dim for dim in [*result.attrs.get("swept", "").split(), "point"] if dim in result.dims]


def restarted(result: xr.Dataset, year: float = 0.0) -> xr.Dataset:
    """The result as if its first census were in this year, with its dates counted likewise."""
    shift, time = year - result.time.item(0), result.time.variable
    shifts = dict.fromkeys([*BIRTH_DATES, "extinction_time"], shift)
    if "time_unit" in result.attrs:  # a study adds it again, for the new times
        result = result.drop_vars("elapsed", errors="ignore")
    return redated(result, shifts).assign_coords(time=time.copy(data=time.values + shift))


def redated(result: xr.Dataset, shifts: Mapping[str, ArrayLike]) -> xr.Dataset:
    """The result with so many years added to each of these dates that it has."""
    dates = {name: result.variables[name] for name in shifts if name in result}
    return result.assign({name: x.copy(data=x.values + shifts[name]) for name, x in dates.items()})


def product_unit(first: str, second: str) -> str:
    """The unit of a product, kept simple in the usual case: g times 1/L is g/L."""
    if first in ("", "1") or second in ("", "1"):
        return second if first in ("", "1") else first
    return first + second[1:] if second.startswith("1/") else f"{first} {second}"
