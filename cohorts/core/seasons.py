"""Results and messages of a model whose season is no year, as `yearly=False` declares.

Engines and studies count in seasons, and call them years. Here their results are labelled anew.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, spec

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.state import Floats

_OF_LIVES = ("demography", "life_history", "life_table")  # layouts, whose times are all durations
_POWERS = {"year": 1, "year2": 2, "1/year": -1}
_WORDS = {
    "of those aged one year or more": "of all",
    " aged one year or more": "",
    "^ln λ$": "intrinsic rate of increase",
    r"\byearly\b": "per-season",
    r"\byear": "season",
}


def season_word(model: Model) -> str:
    return "year" if spec(model).yearly else "season"


def time_unit(model: Model) -> str:
    return spec(model).parameters["season_length"].unit or "time unit"


def when(model: Model, year: int, day: float | None = None) -> str:
    """The opening of a message about a moment in a run, or without a `day` about a whole year."""
    if spec(model).yearly:
        length = model.parameters.get("season_length")
        return f"In year {year}" + (
            "" if day is None else f", {day:.6g} into the season of {length:g}"
        )
    length = model.parameters["season_length"]
    if day is None:
        return f"Between {year * length:.6g} and {(year + 1) * length:.6g} ({time_unit(model)})"
    return f"At {year * length + day:.6g} ({time_unit(model)})"


def reworded(about: str) -> str:
    for old, new in _WORDS.items():
        about = re.sub(old, new, about)
    return about


def labels_per_season(model: Model, axis: str, series: str, start: object) -> float:
    """For a series labelled along this `axis`. Labels that could mean either are refused."""
    if spec(model).yearly or axis == "year":
        return 1.0
    length: float = model.parameters["season_length"]
    if axis != "elapsed" and length != 1:
        raise ParameterError(
            f"The labels of {series} could be in seasons, or in the model's own unit "
            f'({time_unit(model)}). For that unit write .rename_axis("elapsed"), and for seasons '
            '.rename_axis("year").'
        )
    known = getattr(start, "coords", {})
    if axis == "elapsed" and "elapsed" in known:
        require_one_length(series, np.allclose(known["elapsed"], known["time"] * length))
    return length


def require_one_length(series: str, has_one: bool) -> None:
    if not has_one:
        raise ParameterError(
            f"{series} is labelled with elapsed time, which needs one season_length throughout, "
            'also in an earlier run. Label it with seasons, by .rename_axis("year").'
        )


def in_seasons(result: xr.Dataset, model: Model, start: object = None) -> xr.Dataset:
    """With `elapsed` beside `time`, and labels in seasons. A life is measured in the model's unit.

    The time that has elapsed goes on from that of a run's `start`.
    """
    model = vars(model).get("_timed_as", model)  # a projection has its cohort model's season
    if spec(model).yearly:
        return result
    declared, unit, result = spec(model), time_unit(model), result.copy()
    own = {*declared.parameters, *declared.individual, *declared.environment, *declared.summaries}
    own -= {"harvest_mortality"} & declared.fishery_parameters  # which is per season
    own |= {"elapsed", "mortality", "birth_rate"}  # these have the model's unit already
    converts = result.attrs.get("layout") in _OF_LIVES and "time_unit" not in result.attrs
    for name, variable in list(result.variables.items()):
        if name in own or "long_name" not in variable.attrs:
            continue
        variable.attrs["long_name"] = reworded(variable.attrs["long_name"])
        was = variable.attrs.get("units", "1")
        if was in _POWERS and converts:
            values = variable.values * model.parameters["season_length"] ** _POWERS[was]
            result[name] = (
                variable.dims,
                values,
                variable.attrs | {"units": was.replace("year", unit)},
            )
        elif was in _POWERS and result.attrs.get("layout") not in _OF_LIVES:
            variable.attrs["units"] = was.replace("year", "season")
    if "time" in result.variables and "elapsed" not in result.variables:
        time = result.variables["time"]
        elapsed = _elapsed(time.values, model, start)
        result.coords["elapsed"] = time.dims, elapsed, {"units": unit, "long_name": "time"}
    return result.assign_attrs(time_unit=unit)


def _elapsed(times: Floats, model: Model, start: object) -> Floats:
    length, first = model.parameters["season_length"], times.flat[0]
    begun = float(getattr(start, "coords", {}).get("elapsed", first * length))
    return np.asarray(times * length + (begun - first * length))
