"""One column of a dated table, in the order of time and with one value for each moment."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohorts.core.errors import FileError, listed, warn
from cohorts.core.state import Floats, Integers
from cohorts.io.tables.dates import HEADINGS, Dates, Step, date_of, dates_in, day_number
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.reader import Table, TableSource, read_table

_SECONDS_A_DAY = 86_400
_SELDOM = 0.001  # of the rows; an hourly logger repeats fewer when the clocks go back


class Measurements(NamedTuple):
    """`days` and `step` are as in `Dates`."""

    name: str
    days: Floats
    values: Floats
    step: Step
    table: Table
    rows: Integers  # where each is in the table

    def period(self) -> tuple[float, float]:
        """The days from the start of the first value's day or month to the end of the last's."""
        if self.step == "day":
            return math.floor(self.days[0]), math.floor(self.days[-1]) + 1
        first, last = date_of(self.days[0]), date_of(self.days[-1])
        return day_number(first.year, first.month), day_number(last.year, last.month + 1)

    def gap_after(self, place: int, longest_gap: float) -> FileError:
        before, after = self.days[place : place + 2]
        problem = (
            f"there is no value for the {after - before:g} days from {date_of(before)} to "
            f"{date_of(after)}, in {self.table.row_name(self.rows[place + 1])}, and longest_gap is "
            f"{longest_gap:g}. Fill the gap, choose a season without it, or raise longest_gap (to "
            "the command, --longest-gap) to have a straight line drawn across it."
        )
        return self.table.error(self.rows[place], self.name, problem)


def measurements_in(
    source: TableSource | pd.Series,
    column: str | None,
    date: str | None,
    where: Mapping[str, object],
    day_first: bool | None,
) -> Measurements:
    """The arguments are those of `read_series`."""
    if hasattr(source, "to_frame") and hasattr(source, "name"):
        source = source.to_frame(column or source.name or "value")
    column = None if column is None else str(column)  # a depth may be a heading
    named = [name for name in (column, date, *where) if name is not None]
    usual = [name for name in HEADINGS if name not in map(heading_key, named)]
    in_index = hasattr(source, "itertuples")
    advice = "Or name the one that you mean."
    table = read_table(source, "measurements", named, usual, row_names=in_index, advice=advice)
    table.leave_out(_rows_of_units(table))
    table.keep(where)
    column = column or _only_column(table, but=[*named, *usual])
    values = table.numbers(column, blanks=True, words={"NAN": math.nan})
    if np.isnan(values).all():
        raise FileError(f"{table.source} has no values in the column {column!r}.")
    table.leave_out(np.flatnonzero(np.isnan(values)))
    values = values[~np.isnan(values)]
    table.warn_of_codes(column, values)
    dates = dates_in(table, date, day_first, but=column)
    moments = np.round(dates.days * _SECONDS_A_DAY) / _SECONDS_A_DAY
    days, rows, which, counts = np.unique(moments, True, True, True)
    others = [name for name in table.columns if name not in [column, *dates.columns, *where]]
    if (differ := values != values[rows][which]).any():
        row = int(differ.argmax())
        _report_repeat(table, dates, row, rows[which[row]], others, seldom=differ.mean() < _SELDOM)
        values = (np.bincount(which, values) / counts)[which]
    elif not (np.diff(moments) <= 0).all():
        _warn_of_blocks(table, np.flatnonzero(np.diff(moments) < 0).tolist(), others)
    if dates.step == "day" and len(days) >= 12 and _are_months(days):
        warn(
            f"{table.source} has one date in each month, on its first or last day, and each value "
            "is put at that date. If they are monthly means, write the months as 1999-07."
        )
    return Measurements(column, days, values[rows], dates.step, table, rows)


def _rows_of_units(table: Table) -> list[int]:
    """The one or two rows of units that loggers write under the header: no number, no date."""
    rows = [" | ".join(table.row(row)) for row in range(min(len(table) - 1, 2))]
    dated = [bool(re.search(r"\d\d|(^| )[-+.]?\d", text)) for text in rows]
    return list(range([*dated, True].index(True)))


def _only_column(table: Table, but: list[str]) -> str:
    found = [name for name in table.columns if name not in but and table.has_numbers(name)]
    if len(found) != 1:
        raise FileError(
            f"{table.source} has {len(found)} columns of numbers, so name the one that you mean. "
            f"Its header seems to be {listed(table.headings)}."
        )
    return found[0]


def _report_repeat(
    table: Table, dates: Dates, row: int, first: int, others: list[str], seldom: bool
) -> None:
    """Refuse or warn of two values for one moment, which are most often from two sites."""
    problem = f"this {'date' if dates.step == 'day' else dates.step} is also in "
    problem += f"{table.row_name(first)}, with another value."
    if seldom and (dates.days % 1).any():  # as when the clocks go back
        table.warn(row, None, f"{problem} The mean of such values is used.")
        return
    advice = "Keep one of them, or their mean."
    if name := _site_column(table, others, [(first, row)]):
        advice = f"They differ in {name!r}. {_how_to_pick(table, name)}"
    raise table.error(row, None, f"{problem} {advice}")


def _warn_of_blocks(table: Table, turns: list[int], others: list[str]) -> None:
    """Two sites that were never sampled on the same day would pass for one series."""
    name = _site_column(table, others, [(row, row + 1) for row in turns]) if turns else None
    if name and len(set(table.labels_in(name))) == len(turns) + 1 <= len(table) / 2:
        problem = f"the dates begin again for another {name!r}, yet all are taken as one series."
        table.warn(turns[0] + 1, None, f"{problem} {_how_to_pick(table, name)}")


def _site_column(table: Table, names: list[str], pairs: list[tuple[int, int]]) -> str | None:
    """Of the columns that differ within each pair of rows, the likeliest to name a site."""
    labels = {name: table.labels_in(name) for name in names}
    differing = [name for name, x in labels.items() if all(x[a] != x[b] for a, b in pairs)]
    return min(differing, key=lambda x: (len(set(labels[x])), table.has_numbers(x)), default=None)


def _how_to_pick(table: Table, name: str) -> str:
    first = table.texts(name, blanks=True)[0]
    return f"Pick one, as in where={{{name!r}: {first!r}}} (to the command, --where)."


def _are_months(days: Floats) -> bool:
    """A spreadsheet turns 1999-07 into a date, and pandas labels a month's mean with one."""
    if (days % 1).any() or np.diff(days).min() < 28:
        return False
    return any(all(date_of(day + later).day == 1 for day in days) for later in (0, 1))
