"""One column of a dated table, in the order of time and with one value for each moment."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cohorts.core.errors import FileError, suggestion, warn
from cohorts.core.state import Floats, Integers
from cohorts.io.tables import dates as calendar
from cohorts.io.tables.dates import Dates, Step, date_of, day_number
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.missing_codes import Missing
from cohorts.io.tables.reader import Table, TableSource, Where, read_table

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


class Picks(NamedTuple):
    """The arguments of `read_series` and `Observed` that say what to read."""

    column: str | None
    date: str | None
    where: Where
    missing: Missing


def measurements_in(source: Any, picks: Picks, day_first: bool | None) -> Measurements:
    column, date, _, missing = picks
    if hasattr(source, "to_frame") and hasattr(source, "name"):
        source = source.to_frame(column or source.name or "value")
    table = dated_table(source, picks, in_index=hasattr(source, "itertuples"))
    months = {name: n for name in table.columns if (n := calendar.month_named(name))}
    if not column and len(months) > 1 and sorted(months.values()) == [*months.values()]:
        name, (dates, values) = "value", _by_month(table, months, date, missing)
    else:
        name = column or only_column(table, but=[date])
        values = table.measured(name, missing)
        values = values[_leave_out_blanks(table, values, repr(name))]
        dates = calendar.dates_in(table, date, day_first, but=name)
    # A date's other parts say the same again, unless they are finer than what was used.
    parts, is_whole = calendar.date_columns(table, [name]), not (dates.days % 1).any()
    keys = ["month"] * (dates.columns == [parts.get("year")]) + ["time", "hour", "minute"]
    finer = [parts[key] for key in keys if key in parts and (is_whole or dates.step != "day")]
    table.set_aside([*dates.columns, *({*parts.values()} - {*finer})])
    moments = np.round(dates.days * _SECONDS_A_DAY) / _SECONDS_A_DAY
    turns = np.flatnonzero(np.diff(moments) < 0).tolist()
    if turns and len(moments) > 2 and (np.diff(moments + (moments % 1 == 0)) > 0).all():
        problem = "by the rows' order this 0:00 ends its day, so it is taken as 24:00. Write that."
        table.warn(turns[0] + 1, None, problem)
        moments, turns = moments + (moments % 1 == 0), []
    days, rows, which, counts = np.unique(moments, True, True, True)
    if (differ := values != values[rows][which]).any():
        what, row = "date" if dates.step == "day" else dates.step, int(differ.argmax())
        if differ.mean() >= _SELDOM or not (dates.days % 1).any():
            table.refuse_repeats([(rows[which[row]], row)], what, "Keep one value, or their mean.")
        problem = f"this date is also in {table.row_name(rows[which[row]])}, with another value."
        table.warn(row, None, f"{problem} The mean of such values is used.")
        values = (np.bincount(which, values) / counts)[which]
    # Two sites that were never sampled on the same day would pass for one series.
    site = turns and not differ.any() and table.telling_apart([(row, row + 1) for row in turns])
    if site and len(set(table.peek(site))) == len(turns) + 1 <= len(table) / 2:
        problem = f"the dates begin again for another {site!r}, yet all are taken as one series."
        table.warn(turns[0] + 1, None, f"{problem} {table.how_to_pick(site)}")
    table.pass_notes(chosen=column is not None, but=finer)
    table.warn_of_unread("Pick rows with where=, and write a time of day as 14:30.")
    if dates.step == "day" and len(days) >= 12 and _are_months(days):
        warn(
            f"{table.source} has one date in each month, on its first or last day, and each value "
            "is put at that date. If they are monthly means, write the months as 1999-07."
        )
    return Measurements(name, days, values[rows], dates.step, table, rows)


def dated_table(
    source: TableSource, picks: Picks, in_index: bool, also: object = None, usual: str = "year"
) -> Table:
    """A table with the columns picked, `also` another, and perhaps the `usual` one."""
    named = [name for name in (picks.column, picks.date, also) if isinstance(name, str)]
    known = {heading_key(name): name for name in [usual, *calendar.HEADINGS, *named]}.values()
    table = read_table(source, "series", named, known, where=picks.where, row_names=in_index)
    # Loggers write one or two rows of units under the header, with no number and no date.
    rows = [" | ".join(table.row(row)) for row in range(min(len(table) - 1, 2))]
    dated = [bool(re.search(r"\d\d|(^| )[-+.]?\d", text)) for text in rows]
    table.leave_out(range([*dated, True].index(True)))
    return table


def only_column(table: Table, but: Sequence[str | None]) -> str:
    """The one column of numbers. Only if there is no other may it be one like `doy` or `se`."""
    numeric = [x for x in table.columns if x != "year" and table.has_numbers(x)]
    others = [*but, *table.picked, *calendar.date_columns(table).values()]
    found = [x for x in numeric if x not in others]
    if len(found := found or numeric * ("year" in table.columns)) != 1:
        raise FileError(
            f"{table.source} has {len(found)} columns of numbers, so name the one that you mean "
            f"with column=. {suggestion('', found or table.headings)}"
        )
    return found[0]


def _leave_out_blanks(table: Table, values: Floats, column: str) -> Integers:
    if not len(kept := np.flatnonzero(~np.isnan(values))):
        raise FileError(f"{table.source} has no values in the column {column}.")
    table.take(kept.tolist())
    return kept


def _by_month(
    table: Table, months: dict[str, int], date: str | None, missing: Missing
) -> tuple[Dates, Floats]:
    """A row for each year and a column for each month. The table gets a row for each value."""
    years = calendar.dates_in(table, date, None)
    table.refuse([years.step != "year"], years.columns[0], "beside months, {} must be a year.")
    calendar.refuse_fishing_years(table, years.columns[0])
    table.refuse(years.days < 1, years.columns[0], "{} is not a year of the calendar.")
    days = [calendar.mid_month(int(year), n) for year in years.days for n in months.values()]
    values = np.column_stack([table.measured(name, missing) for name in months]).ravel()
    table.take([row for row in range(len(table)) for _ in months])
    kept = _leave_out_blanks(table, values, "of any month")
    return Dates(np.array(days)[kept], "month", years.columns), values[kept]


def _are_months(days: Floats) -> bool:
    """A spreadsheet turns 1999-07 into a date, and pandas labels a month's mean with one."""
    if (days % 1).any() or np.diff(days).min() < 28:
        return False
    return any(all(date_of(day + later).day == 1 for day in days) for later in (0, 1))
