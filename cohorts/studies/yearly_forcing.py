"""Which value of a series belongs to which year of a run."""

from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, warn, years_in_words
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.io.tables import missing_codes
from cohorts.io.tables.series import CALENDAR, Series


def calendar_years(series: Series) -> list[int]:
    """The years of its labels, if they are calendar years."""
    years = [] if series.years is None else np.unique(series.years // 1).astype(int).tolist()
    return years if years and min(years) in CALENDAR else []


def first_calendar_year(series: dict[str, Series], request: Request) -> int | None:
    """An earlier run's calendar goes on. A new one begins with the series."""
    if isinstance(request.initial, xr.Dataset) and "calendar_year" in request.initial.coords:
        return int(request.initial.calendar_year)
    dates = [year for x in series.values() for year in calendar_years(x)]
    if dates and request.first_year in dates and request.first_year > min(dates):
        raise ParameterError(
            f"The run goes on from time {request.first_year}, so it could begin in that year of "
            f"the forcing or in its first, {min(dates)}. Cut the series to begin where the run "
            "should, or pass its values without labels."
        )
    return min(dates, default=None)


def in_line(name: str, series: Series, times: range, first: int, earlier: Any) -> Floats:
    """The series' value at each census. `first` is the label of the run's first."""
    values, years = series
    if years is None:
        years = _first_time(name, values, times, earlier) + np.arange(len(values))
    aligned = np.full((len(times), *values.shape[1:]), np.nan)
    used = (first <= years) & (years < first + len(times))
    aligned[years[used] - first] = values[used]
    gaps: Any = np.isnan(aligned).reshape(len(times), -1).any(axis=1)
    if len(times) > 1 and gaps[-1]:  # it would drive only the year after the run
        aligned[-1], gaps[-1] = aligned[-2], False
    if gaps.any():
        raise ParameterError(
            f"The series of {name} has no value for "
            f"{years_in_words(first + np.flatnonzero(gaps))}. "
            f"It runs from {years.min()} to {years.max()}, and the run needs "
            f"{years_in_words(first + np.arange(max(len(times) - 1, 1)))}."
        )
    if values.ndim == 1 and (codes := used & missing_codes.likely_codes(values)).any():
        warn(
            f"The series of {name} has {values[codes][0]:g} in {years_in_words(years[codes])}. "
            + missing_codes.ADVICE
        )
    return aligned


def _first_time(name: str, values: Floats, times: range, earlier: Any) -> int:
    """The time of a plain sequence's first value."""
    if times[0] == 0:
        return 0
    if name in earlier.data_vars and earlier[name].dims[:1] == ("time",):
        past = earlier[name].sel(time=earlier.time < times[0])
        years = past.time.values.astype(int)
        if len(values) > times[0] and len(years) and np.array_equal(past, values[years]):
            return 0  # the same sequence again
    if len(values) in (len(times) - 1, len(times)) and len(values) < times[-1]:
        return times[0]  # from time 0 it would be too short
    raise ParameterError(
        f"The run goes on from time {times[0]}, and it is not clear which of the {len(values)} "
        f"values of {name} belongs to that year. Give just the {len(times) - 1} that the run "
        "needs, or label them with their years, as in a pandas Series."
    )
