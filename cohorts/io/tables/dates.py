"""Dates as people and loggers write them. Day and month are never guessed at."""

import re
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from cohorts.core.errors import FileError, listed
from cohorts.core.parameters import Range
from cohorts.core.state import Floats
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.table import Column, Table

_DATE_HEADINGS = ["date", "datetime", "timestamp", "sampledate", "time", "month", "yearmonth"]
_DAY_HEADINGS = ["doy", "yday", "dayofyear", "daynum", "julianday", "jday"]
HEADINGS = [*_DATE_HEADINGS, *_DAY_HEADINGS, "year", "day", "hour", "minute"]

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:^|[ ,]+|(?<=\d)t)(?P<hours>[01]?\d|2[0-4]):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<ahead>\d\d):?(?P<more>\d\d)?)?$"
)
_PACKED = re.compile(r"([12]\d{3})m?(\d\d)(\d\d)?")  # 19990731, 199907 and 1999M07
_CALENDAR_YEAR = re.compile(r"(1[5-9]|2[0-4])\d\d")
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_YEARS = Range((1, 9998))  # Python's dates end in 9999, and a season may run into the next year
_SAMPLED = 5  # values from the top of a column, to tell whether it holds dates

Step = Literal["year", "month", "day"]


class Dates(NamedTuple):
    """A table's dates, row by row."""

    days: Floats  # as `date.toordinal` counts them, with the time of day. For years, the years
    step: Step  # what a row stands for. A month stands at its middle
    columns: list[Column]  # where they are from


def dates_in(table: Table, column: str | None, day_first: bool | None, but: str) -> Dates:
    """The dates in the named `column`, or else in whichever columns have dates, except `but`."""
    named = {heading_key(name): name for name in table.columns if name != but}
    if not column and "year" in named and len(set(table.texts(named["year"]))) == len(table) > 1:
        column = named["year"]  # a yearly table, in which a date is just one more fact
    dated: list[Column] = [column] if column else _dated_columns(table, named)
    if not dated and "year" in named:
        return _from_parts(table, named)
    if not dated:
        raise FileError(
            f"{table.source} has no column of dates or years. Its header seems to be "
            f"{listed(table.headings)}. Say which it is with date=, and write dates as 1999-07-31."
        )
    if dated[1:]:
        raise FileError(
            f"{table.source} has dates in the columns {listed([str(x) for x in dated])}. Say which "
            "to use with date=."
        )
    texts = table.texts(dated[0])
    if all(re.fullmatch(r"\d{1,4}(\.\d+)?", text) for text in texts):
        return _years(table, dated[0])
    for name in (named[key] for key in ("time", "hour") if key in named and named[key] != dated[0]):
        times = table.texts(name, blanks=True)
        if all(_TIME.fullmatch(time.casefold()) for time in times):  # in a column of their own
            texts = [f"{_TIME.sub('', x)} {time}" for x, time in zip(texts, times, strict=True)]
            return _parsed(table, texts, [*dated, name], day_first)
    return _with_hours(table, named, _parsed(table, texts, dated, day_first))


def day_number(year: int, month: int, day: int = 1) -> int:
    """The date's ordinal. A thirteenth month is next year's first."""
    return date(year + (month == 13), 1 if month == 13 else month, day).toordinal()


def date_of(day: float) -> date:
    return date.fromordinal(int(day))


def _dated_columns(table: Table, named: dict[str, str]) -> list[Column]:
    def has_dates(column: Column, packed: bool) -> bool:
        texts = [text for text in table.peek(column) if text][:_SAMPLED]
        return any(_fields(x) for x in texts if packed or not re.fullmatch(r"-?\d*[.,]?\d*", x))

    for name in (named[key] for key in _DATE_HEADINGS if key in named):
        if has_dates(name, packed=heading_key(name) != "time"):
            return [name]
    if "year" in named:
        return []
    first = table.peek(0)
    if heading_key(table.names[0]) in ("", "time") and all(map(_CALENDAR_YEAR.fullmatch, first)):
        return [0]  # the index of a yearly Series
    places = range(len(table.names))
    return [table.names[place] or place for place in places if has_dates(place, packed=False)]


def _fields(text: str) -> list[str] | None:
    """The two or three parts of a date, without its time."""
    text = _FILLERS.sub("", _TIME.sub("", text.casefold())).strip(" ,")
    if packed := _PACKED.fullmatch(text):
        return list(filter(None, packed.groups()))
    fields = re.findall(r"\d+|[^\d\s/.,-]+", text)
    words = [field for field in fields if not field.isdecimal()]
    if len(fields) not in (2, 3) or words[1:] or not all(map(_month_named, words)):
        return None
    has_year = len(fields) == 3 or words or 4 in map(len, fields)
    return fields if has_year and max(map(len, set(fields) - set(words))) <= 4 else None


def _month_named(word: str) -> int | None:
    months = enumerate(_MONTHS.split(), start=1)
    return next((n for n, name in months if len(word) >= 3 and name.startswith(word)), None)


def _parsed(table: Table, texts: list[str], columns: list[Column], day_first: bool | None) -> Dates:
    rows: list[list[str]] = []
    for row, text in enumerate(texts):
        if not (fields := _fields(text)) or (rows and len(fields) != len(rows[0])):
            like = f" like {texts[0]!r}" if rows else ""
            problem = f"{text!r} is not a date{like}. Write dates as 1999-07-31, months as 1999-07."
            raise table.error(row, columns[0], problem)
        rows.append(fields)
    monthly, told_by = len(rows[0]) == 2, ""
    if day_first is None and not monthly:
        day_first, told_by = _order(table, columns[0], rows, texts)
    days, zones = np.empty(len(rows)), np.empty(len(rows))
    for row, fields in enumerate(rows):
        try:
            days[row] = _day(fields, bool(day_first))
        except ValueError:
            order = f" with the {'day' if day_first else 'month'} first{told_by}"
            problem = f"{texts[row]!r} is not a date{order * _could_be_swapped(fields)}."
            raise table.error(row, columns[0], f"{problem} Write it as 1999-07-31.") from None
        time, zones[row] = _time_of_day(texts[row])
        days[row] += time
    days -= np.nan_to_num(zones - zones[0])  # all by the first row's clock
    return Dates(days, "month" if monthly else "day", columns)


def _could_be_swapped(fields: list[str]) -> bool:
    return len(fields) == 3 and len(fields[0]) <= 2 and all(map(str.isdecimal, fields))


def _order(
    table: Table, column: Column, rows: list[list[str]], texts: list[str]
) -> tuple[bool, str]:
    """Whether the day comes first, and the row that tells."""
    pairs = {row: (int(x[0]), int(x[1])) for row, x in enumerate(rows) if _could_be_swapped(x)}
    for row, (first, second) in pairs.items():
        if max(first, second) > 12:
            return first > 12, f", as it is in {table.row_name(row)}"
    for row, (first, second) in pairs.items():
        if first != second:
            problem = (
                f"day and month could be swapped in {texts[row]!r}, and no other row tells. Pass "
                "day_first=True or False (to the command, --day-first or --month-first)."
            )
            raise table.error(row, column, problem)
    return True, ""


def _day(fields: list[str], day_first: bool) -> float:
    year_first = len(fields[0]) == 4 and fields[0].isdecimal()
    year, *rest = fields if year_first else [fields[-1], *fields[:-1]]
    if not rest[-1].isdecimal() or (day_first and _could_be_swapped(fields)):
        rest.reverse()
    if len(year) not in (2, 4):
        raise ValueError(year)
    this_year = date.today().year  # two digits stand for the last such year
    number = int(year) if len(year) == 4 else this_year - (this_year - int(year)) % 100
    month = _month_named(rest[0]) or int(rest[0])
    return date(number, month, int(rest[1])).toordinal() if rest[1:] else _mid_month(number, month)


def _mid_month(year: int, month: int) -> float:
    return (date(year, month, 1).toordinal() + day_number(year, month + 1)) / 2


def _time_of_day(text: str) -> tuple[float, float]:
    """The time of day and its offset from UTC, both in days. An offset not given is NaN."""
    if not (found := _TIME.search(text.casefold())):
        return 0.0, np.nan
    part = {x: float(found[x] or 0) for x in ("hours", "minutes", "seconds", "ahead", "more")}
    if found["half"]:
        part["hours"] = part["hours"] % 12 + 12 * (found["half"] == "pm")
    ahead = (part["ahead"] + part["more"] / 60) / 24 * (-1 if found["sign"] == "-" else 1)
    hours = part["hours"] + part["minutes"] / 60 + part["seconds"] / 3600
    return hours / 24, ahead if found["sign"] else np.nan


def _years(table: Table, column: Column) -> Dates:
    """Whole years, or moments such as 1999.54."""
    years = table.numbers(column, Range((0, _YEARS.highest)))
    if not (years % 1).any():
        return Dates(years, "year", [column])
    whole = table.numbers(column, _YEARS).astype(int).tolist()
    start, end = np.transpose([(day_number(year, 1), day_number(year, 13)) for year in whole])
    return Dates(start + years % 1 * (end - start), "day", [column])


def _from_parts(table: Table, named: dict[str, str]) -> Dates:
    """A column of years, perhaps with others for the month and the day, or the day of the year."""
    of_year = next((key for key in [*_DAY_HEADINGS, "day"] if key in named), None)
    keys = ["month", "day"] if {"month", "day"} <= named.keys() else [of_year or "month"]
    parts = [named[key] for key in keys if key in named]
    if not parts:
        return _years(table, named["year"])
    months = {x: n for x in table.texts(parts[0]) if (n := _month_named(x.casefold().strip(".")))}
    columns = [
        table.numbers(named["year"], _YEARS),
        *(table.numbers(x, words=months) for x in parts),
    ]
    days = np.empty(len(table))
    for row, (year, *rest) in enumerate(np.transpose(columns).tolist()):
        try:
            if year % 1 or ("month" in keys and rest[0] % 1):
                raise ValueError(year)
            if keys == ["month"]:
                days[row] = _mid_month(int(year), int(rest[0]))
            elif "month" in keys:
                days[row] = date(int(year), int(rest[0]), int(rest[1])).toordinal() + rest[1] % 1
            else:
                days[row] = day_number(int(year), 1) + rest[0] - 1
                if date_of(days[row]).year != year:
                    raise ValueError(year)
        except ValueError, OverflowError:
            given = " and ".join(f"{name} {x:g}" for name, x in zip(parts, rest, strict=True))
            raise table.error(row, None, f"the year {year:g} has no {given}.") from None
    step: Step = "month" if keys == ["month"] else "day"
    return _with_hours(table, named, Dates(days, step, [named["year"], *parts]))


def _with_hours(table: Table, named: dict[str, str], dates: Dates) -> Dates:
    """Whole days may have their hours and minutes in columns of their own."""
    if dates.step != "day" or (dates.days % 1).any() or "hour" not in named:
        return dates
    parts = {named[key]: n for key, n in [("hour", 24), ("minute", 1440)] if key in named}
    time = sum(table.numbers(name, Range((0, min(n, 60)))) / n for name, n in parts.items())
    return Dates(dates.days + time, "day", [*dates.columns, *parts])
