"""Dated measurements, cut to each year's season and labelled as forcing is."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from datetime import date as Date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohorts.core.errors import FileError, ParameterError
from cohorts.core.parameters import Parameter, Range
from cohorts.core.state import Floats
from cohorts.io.tables.dates import date_of, day_number
from cohorts.io.tables.measurements import Measurements, Picks, measurements_in
from cohorts.io.tables.missing_codes import Missing
from cohorts.io.tables.reader import TableSource, Where

_LAST = 1 - 1e-7  # of a season: the label of its end, which is not the next one's start
_AT_END = 1e-9  # of a season: a value this near its start or end would repeat that label
_DAY_ROUNDING = 1e-6  # days, so that a gap of exactly longest_gap passes
_LONGEST_GAP = Parameter(31.0, "d", "", Range(above=0), "", "longest_gap")


class _Season(NamedTuple):
    start: tuple[int, int]  # month and day
    end: tuple[int, int]

    def days(self, year: int) -> tuple[int, int]:
        return day_number(year, *self.start), day_number(year + (self.end <= self.start), *self.end)


def read_series(
    table: TableSource | pd.Series,
    column: str | None = None,
    *,
    season: tuple[str, str] | None = None,
    yearly: bool = False,
    date: str | None = None,
    where: Where = None,
    missing: Missing = None,
    day_first: bool | None = None,
    longest_gap: float = 31,
) -> pd.Series:
    """One column of a CSV, TSV or xlsx file or a DataFrame, over time, as `forcing` takes it.

    A label is the year plus the fraction of its season that has passed. A table of years gives
    whole years. A first or last season that the data cover only in part is left out.

    column
        Its heading. It may be left out if the table has only one column of numbers.
    season
        Its start and end, as in `("05-01", "07-30")`. By default it is the calendar year.
    yearly
        Gives each season's mean over time, labelled with its year.
    date
        The heading of the dates, if they are not found without it.
    where
        Picks rows, as in `{"basin": "north"}`.
    missing
        The numbers that stand for an unknown value, such as 999.
    day_first
        Whether 01/05/1999 is in May, if no other row tells.
    longest_gap
        The most days of a season that may pass without a value.
    """
    limits, longest_gap = _checked(season), _LONGEST_GAP.checked(longest_gap)
    if day_first not in (None, True, False):
        raise ParameterError(f"day_first is True or False, not {day_first!r}.")
    column = None if column is None else str(column)  # a depth may be a heading
    found = measurements_in(table, Picks(column, date, where, missing), day_first)
    if found.step == "year":
        return _labelled(found.days.astype(int), found.values, found.name)
    years = [date_of(day).year for day in found.days] if yearly and season is None else []
    if len(set(years)) == len(years) > 2:  # one survey a year
        return _labelled(years, found.values, found.name)
    times: list[float] = []
    values: list[float] = []
    for year, fraction, value in _seasons(found, limits, longest_gap):
        if yearly:
            times.append(year)
            values.append(float(np.trapezoid(value, fraction)))
            continue
        if times and season is None:  # last year's end is this year's start
            del times[-1], values[-1]
        times.extend(year + np.minimum(fraction, _LAST))
        values.extend(value)
    if not times:
        first, last = (date_of(day) for day in found.days[[0, -1]])
        raise FileError(
            f"{found.table.source} has {found.name} from {first} to {last}, which covers no whole "
            + ("season." if season else 'year. Give the season, as in season=("05-01", "07-30").')
        )
    return _labelled(times, values, found.name)


def _labelled(times: ArrayLike, values: ArrayLike, name: str) -> pd.Series:
    return pd.Series(values, pd.Index(times, name="time"), dtype=float, name=name)


def _checked(season: tuple[str, str] | None) -> _Season:
    if season is None:
        return _Season((1, 1), (1, 1))
    with suppress(TypeError, ValueError):
        ends = [Date(2001, *map(int, re.split("-", text))) for text in season]  # no leap year
        return _Season(*((end.month, end.day) for end in ends))
    raise ParameterError(
        'season is a start and an end, each as month-day, such as ("05-01", "07-30"), and on days '
        f"that every year has. It cannot be {season!r}."
    )


def _seasons(
    found: Measurements, season: _Season, longest_gap: float
) -> Iterator[tuple[int, Floats, Floats]]:
    """Each season that the data cover: its year, fractions from 0 to 1, and the values there."""
    days, values = found.days, found.values
    first, last = found.period()
    for year in range(max(date_of(first).year - 1, 1), date_of(days[-1]).year + 1):
        start, end = season.days(year)
        if start < first or end > last:
            continue
        # The values within the season, and the nearest on each side.
        near = np.arange(
            max(bisect_right(days, start) - 1, 0),
            min(bisect_left(days, end) + 1, len(days)),
        )
        apart = np.diff(days[near]) > longest_gap + _DAY_ROUNDING
        within = np.diff(days[near].clip(start, end)) > longest_gap + _DAY_ROUNDING
        inside = (start <= days[near]) & (days[near] <= end)
        gaps = within if inside.any() and season.start != season.end else apart
        if gaps.any():
            raise found.gap_after(near[gaps.argmax()], longest_gap)
        # No line is drawn across the winter: the nearest value holds up to the season's edge.
        if inside.any():
            near = near[inside | np.append(~apart, False) | np.append(False, ~apart)]
        fraction = (days[near] - start) / (end - start)
        interior = (fraction > _AT_END) & (fraction < _LAST - _AT_END)
        kept = np.concatenate([[0], fraction[interior], [1]])
        yield year, kept, np.interp(kept, fraction, values[near])
