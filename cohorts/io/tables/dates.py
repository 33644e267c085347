"""Years and dates as people and loggers write them. Day and month are never guessed at."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from cohorts.core.errors import FileError, listed
from cohorts.core.parameters import Range
from cohorts.core.state import Floats
from cohorts.io.tables.headers import CALENDAR_YEAR, fishing_year, heading_key
from cohorts.io.tables.table import Column, Table, as_label

YEAR_HEADINGS = ["yr", "yy", "yyyy", "year4", "fishingyear", "#year", "#yr", "#yy", "#yyyy"]
_DATE_HEADINGS = ["date", "datetime", "timestamp", "sampledate", "time", "month", "yearmonth"]
_DAY_HEADINGS = ["doy", "yday", "dayofyear", "daynum", "julianday", "jday"]
HEADINGS = [*_DATE_HEADINGS, *_DAY_HEADINGS, *YEAR_HEADINGS, "year", "day", "hour", "minute"]
_SHORT = {"mm": "month", "mo": "month", "dd": "day", "hh": "hour", "hr": "hour"}
_ZONES = {  # hours ahead of UTC. Only the differences within one file matter
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "nzst": 12, "nzdt": 13},
    **{f"{x}st": -4 - n for n, x in enumerate(["a", "e", "c", "m", "p", "ak", "h"])},
    **{f"{x}dt": -3 - n for n, x in enumerate(["a", "e", "c", "m", "p", "ak", "h"])},
}

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:^|[ ,]+|(?<=\d)t)(?P<hours>[01]?\d|2[0-4]):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})?(?:(?P<sign>[+-])(?P<ahead>\d\d):?(?P<more>\d\d)?)?$"
)
_PACKED = re.compile(r"([12]\d{3})m?(\d\d)(\d\d)?")  # 19990731, 199907 and 1999M07
_YEAR_MONTH = re.compile(r"\d{4}[-/](0[1-9]|1[0-2])")
_HHMM = re.compile(r"([01]?\d|2[0-4])?[0-5]\d|\d")  # 600 is six o'clock
_SERIAL = re.compile(r"[1-6]\d{4}([.,]\d+)?")  # a spreadsheet's days, from 1927 to 2091
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_YEARS = Range((1, 9998))  # Python's dates end in 9999, and a season may run into the next year
_HALF_A_CENTURY = 50
_SAMPLED = 5  # values from the top of a column, to tell whether it holds dates
IN_SEASON = "Write a time within the season as 1999.5."

Step = Literal["year", "month", "day"]


class Dates(NamedTuple):
    """A table's dates, row by row."""

    days: Floats  # as `date.toordinal` counts them, with the time of day. For years, the years
    step: Step  # what a row stands for. A month stands at its middle
    columns: list[Column]  # where they are from


def date_columns(table: Table, but: Iterable[str | None] = ()) -> dict[str, str]:
    """The columns that are headed as a date or a part of one, by their keys in `HEADINGS`."""
    keys = {name: heading_key(name) for name in table.columns if name not in but}
    named = {key: name for name, key in keys.items() if key in HEADINGS}
    short = named.keys() & YEAR_HEADINGS or "dd" in keys.values()  # or else mm may be rain
    for name, key in keys.items():
        if short and key in _SHORT:
            named.setdefault("minute" if key == "mm" and "hour" in named else _SHORT[key], name)
        elif "time" in key and key.replace("time", "date") in [*keys.values(), "sampledate"]:
            named["time"] = name  # as starttime beside startdate, or sampletime beside any date
    return named


def dates_in(table: Table, column: str | None, day_first: bool | None, but: str = "") -> Dates:
    """The dates in the named `column`, or else in whichever columns have dates, except `but`."""
    named, told = date_columns(table, [but]), column is not None
    if not column and "year" in named and len(set(table.texts(named["year"]))) == len(table) > 1:
        column = named["year"]  # a yearly table, in which a date is just one more fact
    dated: list[Column] = [column] if column else _dated_columns(table, named)
    if not dated and (year := year_column(named)):
        return _with_times(table, named, _from_parts(table, named, year))
    if len(dated) != 1:
        found = f"dates in {listed(dated)}" if dated else "no column of dates or years"
        raise FileError(
            f"{table.source} has {found}. Its header seems to be {listed(table.headings)}. Say "
            "which to use with date=, and write dates as 1999-07-31."
        )
    texts = table.texts(place := dated[0])
    if _are_years(texts):
        if not told and place != year_column(named) and all(map(_YEAR_MONTH.fullmatch, texts)):
            problem = f"{texts[0]!r} could be a month or a fishing year. Pass date={place!r} for "
            raise table.error(0, place, problem + "years, or write months as Jan 2000.")
        return _years(table, place)
    if not all(map(_SERIAL.fullmatch, texts)):
        return _with_times(table, named, _parsed(table, texts, dated, day_first))
    days = table.numbers(place) + _SERIAL_ZERO
    if not told:  # old workbooks from a Mac count from 1904
        problem = f"{texts[0]} is taken as a spreadsheet's serial date, {date_of(days[0])}."
        table.warn(0, place, f"{problem} If that is right, pass date={place!r}.")
    return _with_times(table, named, Dates(days, "day", dated))


def years_in(table: Table, column: str | None = None, but: str = "") -> Floats:
    """The years of observations. A fraction stays, as it is a time within the season."""
    place = column or year_column(date_columns(table, [but])) or _years_without_heading(table)
    counted = place == "year" and not any(map(_fields, table.peek(place)))  # such as -1 or 10000
    if place is not None and (counted or _are_years(table.peek(place))):
        return written_years(table, place)
    try:
        days, step, (place, *_) = dates_in(table, column, True, but)
    except FileError:  # the year is the same whether the day or the month comes first
        days, step, (place, *_) = dates_in(table, column, False, but)
    if step != "year" and not column:
        table.warn(0, place, f"only the year of {table.peek(place)[0]!r} is used. {IN_SEASON}")
    return days if step == "year" else np.array([date_of(day).year for day in days], dtype=float)


def has_dates(table: Table) -> bool:
    """Whether a column is headed as the years or dates, or plainly holds years."""
    named = date_columns(table)
    headed = year_column(named) or _dated_columns(table, named | {"year": ""})
    return bool(headed) or _years_without_heading(table) is not None


def year_of_date(text: str) -> int | None:
    """The year of a heading such as 15.03.2010, whichever way round its day and month are."""
    return next((int(x) for x in _fields(text) or [] if CALENDAR_YEAR.fullmatch(x)), None)


def written_years(table: Table, column: Column) -> Floats:
    """A column of years. Small numbers count a run's years, unless they pass from 99 to 00."""
    texts = table.texts(column)
    years = table.numbers(column, words={x: year for x in texts if (year := fishing_year(x))})
    headed = heading_key(table.headings[table.place(column) or 0]).lstrip("#") == "yy"
    if (full := years_of(texts, headed))[0] > years[0] and not headed:
        problem = f"{texts[0]!r} is taken as {full[0]:g}, as the years pass from 99 to 00."
        table.warn(0, column, f"{problem} Write four digits, or head the column YY.")
    return np.fmax(years, full)


def years_of(texts: list[str], calendar: bool = False) -> Floats:
    """Years or NaN. Two digits get a century if they are the `calendar`'s or pass from 99 to 00."""
    labels = [fishing_year(text) or as_label(text) for text in texts]
    years = np.array([np.nan if isinstance(x, str) else x for x in labels], dtype=float)
    if not any(texts) or not all(re.fullmatch(r"\d{0,2}", text) for text in texts):
        return years
    full, known = _full_year(years), ~np.isnan(years)
    wraps = "00" in texts or (len({*texts}) > 2 and (np.diff(years) < -_HALF_A_CENTURY).any())
    near = np.ptp(full[known]) < _HALF_A_CENTURY < np.ptp(years[known])
    return full if calendar or (wraps and near) else years


def refuse_fishing_years(table: Table, column: Column) -> None:
    odd = ["fishing" in heading_key(column) or bool(fishing_year(x)) for x in table.peek(column)]
    table.refuse(odd, column, "{} is a fishing year. Beside months or days, give calendar years.")


def year_column(named: dict[str, str]) -> str | None:
    return next((named[key] for key in ["year", *YEAR_HEADINGS] if key in named), None)


def _years_without_heading(table: Table) -> Column | None:
    """Calendar years under `time`, or in a first column as R and pandas write their labels."""
    for place, key in enumerate(map(heading_key, table.names)):
        if key == "time" or (place == 0 and key in ("", "x", "unnamed:0")):
            texts = table.peek(place)
            if _are_years(texts) and all(map(CALENDAR_YEAR.match, texts)):
                return table.names[place] if key == "time" else place
    return None


def _are_years(texts: list[str]) -> bool:
    return all(re.fullmatch(r"\d{1,4}([.,]\d+)?", text) or fishing_year(text) for text in texts)


def _full_year[Years: (int, Floats)](two_digits: Years) -> Years:
    """The latest such year that is not in the future."""
    return date.today().year - (date.today().year - two_digits) % 100


def day_number(year: int, month: int, day: int = 1) -> int:
    """The date's ordinal. A thirteenth month is next year's first."""
    return date(year + (month == 13), 1 if month == 13 else month, day).toordinal()


def date_of(day: float) -> date:
    return date.fromordinal(int(day))


def _dated_columns(table: Table, named: dict[str, str]) -> list[Column]:
    def holds_dates(column: Column, packed: bool) -> bool:
        texts = [text for text in table.peek(column) if text][:_SAMPLED]
        if packed and texts and all(map(_SERIAL.fullmatch, texts)):
            return True
        return any(_fields(x) for x in texts if packed or not re.fullmatch(r"-?\d*[.,]?\d*", x))

    for name in (named[key] for key in _DATE_HEADINGS if key in named):
        if holds_dates(name, packed=heading_key(name) != "time"):
            return [name]
    if "year" in named:
        return []
    # With fractions they are those of a season, as `read_series` gives them.
    place = _years_without_heading(table)
    if place is not None and all(map(CALENDAR_YEAR.fullmatch, table.peek(place))):
        return [place]
    places = range(len(table.names))
    return [table.names[place] or place for place in places if holds_dates(place, packed=False)]


def _fields(text: str) -> list[str] | None:
    """The two or three parts of a date, without its time."""
    text = _FILLERS.sub("", _TIME.sub("", text.casefold())).strip(" ,")
    if packed := _PACKED.fullmatch(text):
        return list(filter(None, packed.groups()))
    fields = re.findall(r"\d+|[^\d\s/.,-]+", text)
    words = [field for field in fields if not field.isdecimal()]
    if len(fields) not in (2, 3) or words[1:] or not all(map(month_named, words)):
        return None
    has_year = len(fields) == 3 or words or 4 in map(len, fields)
    return fields if has_year and max(map(len, set(fields) - set(words))) <= 4 else None


def month_named(word: str) -> int | None:
    months, word = enumerate(_MONTHS.split(), start=1), word.casefold().strip(".")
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
    days = _times_of_day(texts)
    for row, fields in enumerate(rows):
        try:
            days[row] += _day(fields, bool(day_first))
        except ValueError:
            order = f" with the {'day' if day_first else 'month'} first{told_by}"
            problem = f"{texts[row]!r} is not a date{order * _could_be_swapped(fields)}."
            raise table.error(row, columns[0], f"{problem} Write it as 1999-07-31.") from None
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
    number = int(year) if len(year) == 4 else _full_year(int(year))
    month = month_named(rest[0]) or int(rest[0])
    return date(number, month, int(rest[1])).toordinal() if rest[1:] else mid_month(number, month)


def mid_month(year: int, month: int) -> float:
    return (date(year, month, 1).toordinal() + day_number(year, month + 1)) / 2


def _times_of_day(texts: list[str]) -> Floats:
    """In days, and all by the first row's clock."""
    times, zones = np.transpose(list(map(_time_of_day, texts)))
    return np.asarray(times - np.nan_to_num(zones - zones[0]))


def _time_of_day(text: str) -> tuple[float, float]:
    """The time of day and its offset from UTC, both in days. An offset not given is NaN."""
    if not (found := _TIME.search(text.casefold())):
        return 0.0, np.nan
    part = {x: float(found[x] or 0) for x in ("hours", "minutes", "seconds", "ahead", "more")}
    if found["half"]:
        part["hours"] = part["hours"] % 12 + 12 * (found["half"] == "pm")
    ahead = (part["ahead"] + part["more"] / 60) / 24 * (-1 if found["sign"] == "-" else 1)
    ahead += _ZONES.get(found["zone"], 0) / 24
    hours = part["hours"] + part["minutes"] / 60 + part["seconds"] / 3600
    return hours / 24, ahead if found["sign"] or found["zone"] else np.nan


def _years(table: Table, column: Column) -> Dates:
    """Whole years, or moments such as 1999.54."""
    years = written_years(table, column)
    table.refuse((years < 0) | (years > _YEARS.highest), column, "{} is not a year.")
    if not (years % 1).any():
        return Dates(years, "year", [column])
    whole = table.numbers(column, _YEARS).astype(int).tolist()
    start, end = np.transpose([(day_number(year, 1), day_number(year, 13)) for year in whole])
    return Dates(start + years % 1 * (end - start), "day", [column])


def _from_parts(table: Table, named: dict[str, str], column: str) -> Dates:
    """A column of years, perhaps with others for the month and the day, or the day of the year."""
    of_year = next((key for key in [*_DAY_HEADINGS, "day"] if key in named), None)
    keys = ["month", "day"] if {"month", "day"} <= named.keys() else [of_year or "month"]
    if not (parts := [named[key] for key in keys if key in named]):
        return _years(table, column)
    refuse_fishing_years(table, column)
    months = {x: n for x in table.texts(parts[0]) if (n := month_named(x))}
    numbers = [written_years(table, column), *(table.numbers(x, words=months) for x in parts)]
    days = np.empty(len(table))
    for row, (year, *rest) in enumerate(np.transpose(numbers).tolist()):
        try:
            if year % 1 or year not in _YEARS or ("month" in keys and rest[0] % 1):
                raise ValueError(year)
            if keys == ["month"]:
                days[row] = mid_month(int(year), int(rest[0]))
            elif "month" in keys:
                days[row] = date(int(year), int(rest[0]), int(rest[1])).toordinal() + rest[1] % 1
            else:
                days[row] = day_number(int(year), 1) + rest[0] - 1
                if date_of(days[row]).year != year:
                    raise ValueError(year)
        except ValueError, OverflowError:
            given = " and ".join(f"{name} {x:g}" for name, x in zip(parts, rest, strict=True))
            raise table.error(row, None, f"the year {year:g} has no {given}.") from None
    return Dates(days, "month" if keys == ["month"] else "day", [column, *parts])


def _with_times(table: Table, named: dict[str, str], dates: Dates) -> Dates:
    """Days may have their times in columns of their own: 6:00, 600, or hours and minutes."""
    clocks = [named[x] for x in ("time", "hour") if x in named and named[x] not in dates.columns]
    for name in clocks * (dates.step == "day"):
        texts = table.peek(name)
        if all(_TIME.fullmatch(text.casefold()) for text in texts):
            time = _times_of_day(texts)
        elif (dates.days % 1).any():
            continue
        elif all(map(_HHMM.fullmatch, texts)) and max(map(len, texts)) > 2:
            time = np.array([int(text) // 100 / 24 + int(text) % 100 / 1440 for text in texts])
        elif name == named.get("hour"):
            time = table.numbers(name, Range((0, 24))) / 24
            if "minute" in named:
                time += table.numbers(named["minute"], Range((0, 60))) / 1440
        else:
            continue
        return Dates(np.floor(dates.days) + time, "day", [*dates.columns, name])
    return dates
