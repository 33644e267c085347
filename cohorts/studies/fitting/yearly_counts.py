"""Whether an observed quantity stands at a census, or is counted over the year that ends there.

A run has a year's catch at the census that ends that year, and people label it with the year
itself. What a user's function measures is found by perturbing the run that it is given.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import Model, spec
from cohorts.core.results import MEANINGS, OVERRIDABLE
from cohorts.core.seasons import reworded
from cohorts.core.timetable import has_clutches
from cohorts.studies.fitting.observation import Arrays, Observation

type Quantity = Callable[[xr.Dataset], xr.DataArray]

_TOTALS = ("catch_number", "catch_biomass")  # no model can have these names for anything else
_OF_A_CATCH = {MEANINGS[name] for name in _TOTALS} | {
    text for name, text in OVERRIDABLE.items() if name != "catch_birth_year"
}
_OF_A_CATCH |= set(map(reworded, _OF_A_CATCH))
_HUGE = 1e30  # above any threshold that a function may have
_HOW_TO_SAY = (
    "If the labels are the years that those censuses end, write {}. If they are the censuses, "
    'give the series as a DataArray over "time".'
)


def in_its_year(observation: Observation, run: xr.Dataset, model: Model) -> Observation:
    """The observation with its `lag`, and the `years_ahead` that its function reads."""
    if "time" not in run.dims:
        return observation

    def quantity(run: xr.Dataset) -> xr.DataArray:
        result, name = observation.quantity(Arrays.of(run))
        assert result.dataset is not None
        return result.dataset[name]

    catches, unclear = _catches(run)
    births = ["births"] if "births" in run and spec(model).has_season else []
    observation = observation.changed(years_ahead=_years_ahead(quantity, run))
    if _reads_ahead(quantity, run, catches + births):
        return observation.changed(years_ahead=max(observation.years_ahead, 1))
    shifted = ".shift(time=-1) after the catch, in a function for `of`"
    if _depends(quantity, run, catches):
        if _is_a_catch(quantity, run, catches):
            return observation.changed(is_catch=True, lag=_lag(observation))
        doubt = "mixes the stock at a census with the catch of the year before"
    elif _depends(quantity, run, unclear):
        doubt = "may be a catch, which a run has at the census that ends its year"
    elif _are_of_the_year_before(run, model) and _depends(quantity, run, births):
        doubt = "counts births, which this model has at the end of the year that gave rise to them"
        shifted = "of=lambda run: run.births.shift(time=-1)"
    else:
        return observation
    if observation.as_in_a_result is False:
        warn(
            f"The observation {observation.name!r} {doubt}. Its labels are taken as censuses, so "
            f"it may be a year off. {_HOW_TO_SAY.format(shifted)}"
        )
    return observation


def _catches(run: xr.Dataset) -> tuple[list[str], list[str]]:
    """The variables that are a run's catch, and those that an analysis may have made from it."""
    series = {str(name): x for name, x in run.items() if x.dims[:1] == ("time",)}
    catches = [
        name
        for name, x in series.items()
        if name in _TOTALS or x.attrs.get("long_name") in _OF_A_CATCH
        if len(x) == 1 or x[-1].notnull().any() or x.isnull().all()  # or it was moved a year back
    ]
    if "years_requested" in run.attrs:
        derived = [name for name, x in series.items() if catches and "long_name" not in x.attrs]
    else:
        catches, derived = [], catches
    # A run has no catch at its start.
    return catches, [x for x in derived if x not in catches and not series[x][0].fillna(0).any()]


def _are_of_the_year_before(run: xr.Dataset, model: Model) -> bool:
    """A pulse of births stands at its census, but follows the forcing of the year that it ends."""
    varying = {x for kind in ("forced", "controlled") for x in run.attrs.get(kind, "").split()}
    forced = varying - spec(model).fishery_parameters
    return spec(model).continuous_births or has_clutches(model) or bool(forced)


def _lag(observation: Observation) -> int:
    name = observation.name
    if (within := observation.labels % 1 > 0).any():
        raise ParameterError(
            f"{name} has {observation.when(within)}, but a catch is for a whole year. Label it "
            "with whole years."
        )
    if observation.in_calendar_years or observation.as_in_a_result is False:
        return 1
    if observation.as_in_a_result is None:
        doubt = (
            f"The times of {name} could be the years in which it was caught, or as in a result the "
            'censuses that end them. For years write .rename_axis("year"), and for censuses '
            ".to_xarray()."
        )
        if isinstance(observation.of, str):
            raise ParameterError(doubt)
        warn(f"{doubt} They are taken as censuses.")
    return 0


def _is_a_catch(quantity: Quantity, run: xr.Dataset, catches: list[str]) -> bool:
    """Whether the stock only weighs the catch, or is the one from which that catch was taken."""
    unfished = run.assign({name: 0 * run[name] for name in catches})
    stock = [str(n) for n, x in run.items() if n not in catches and x.dims[:1] == ("time",)]
    last = run.time.values[-1]
    at_last = _at(quantity, last)
    if _depends(at_last, run, stock, last - 1) and not _depends(at_last, run, stock, last):
        return True
    return not (_depends(quantity, unfished, stock) or (quantity(unfished) == np.inf).any())


def _years_ahead(quantity: Quantity, run: xr.Dataset) -> int:
    """How many years before the end of any run the function's values stop."""

    def last_known(run: xr.Dataset) -> float:
        values = quantity(run)
        known = values.dropna("time", how="all") if "time" in values.indexes else run
        return float(max(known.time.values, default=run.time.values[-1]))

    ahead = run.time.values[-1] - (last := last_known(run))
    # The last sizes of a population that has died out are missing too, but from a fixed time on.
    return math.ceil(ahead) if ahead and last_known(run.isel(time=slice(-1))) != last else 0


def _reads_ahead(quantity: Quantity, run: xr.Dataset, names: list[str]) -> bool:
    """Whether the function has itself moved these variables back to the start of their year."""
    last = run.time.values[-1]
    year_before = _at(quantity, last - 1)
    return (
        "time" in quantity(run).indexes
        and _depends(year_before, run, names, last)
        and not _depends(year_before, run, names, last - 1)
    )


def _at(quantity: Quantity, time: float) -> Quantity:
    def at_that_time(run: xr.Dataset) -> xr.DataArray:
        values = quantity(run)
        return values.isel(time=values.time == time) if "time" in values.indexes else values

    return at_that_time


def _depends(
    quantity: Quantity, run: xr.Dataset, names: list[str], time: float | None = None
) -> bool:
    """Whether the quantity changes with these variables, at one `time` or at any."""
    if not names:
        return False

    def perturbed(factor: float) -> xr.DataArray:
        rng, other = np.random.default_rng(0), run.copy()
        for name in (name for name in names if run[name].dtype.kind == "f"):
            # Each entry changes by a share of its own, or a ratio of two would stay the same.
            share = rng.uniform(0.01, 0.02, run[name].shape)
            known = run[name] if run[name].notnull().any() else run[name].fillna(0)
            values = factor * (known * (1 + share) + share)
            other[name] = values if time is None else values.where(run.time == time, run[name])
        return quantity(other)

    if not perturbed(1).equals(plain := quantity(run)):
        return True
    # A step function shows only in a large change, for which a function need not be defined.
    for factor in (0, _HUGE):
        with suppress(Exception), np.errstate(all="ignore"):
            if (abs(1.0 * perturbed(factor) - plain) > 0).any():
                return True
    return False
