"""Users' tables, as people save them. What is clear is read; what is not is refused with its place.

table = read_table(source, "nodes", required=["name"], optional=["body_mass"])
names = table.texts("name")
masses = table.numbers("body_mass", Range(above=0), blanks=True)
table.warn_of_unread()
"""

from __future__ import annotations

import difflib
import math
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from cohorts.core.errors import FileError, ParameterError, listed, suggestion, warn
from cohorts.core.parameters import Range
from cohorts.core.state import Floats
from cohorts.io.tables import missing_codes
from cohorts.io.tables.cells import Cell, Grid, Row, as_text, cell, count_filled, grids_in
from cohorts.io.tables.headers import Names, find_header, heading_key, lacks_first_heading

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_ANY_NUMBER = Range()

Column = str | int  # a name, or a place among the headings


def read_table(
    source: Any,
    what: str,
    required: Sequence[str] = (),
    optional: Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    *,
    synonyms: Mapping[str, str] | None = None,
    row_names: bool = False,
    repeats: bool = False,
    advice: str = "",
    most_rows: int = sys.maxsize // 2,
) -> Table:
    """The table in a CSV, TSV or xlsx file, or in a DataFrame. `what` names it in messages.

    The header is the row that has the `required` columns, and most of the `optional` ones. They
    are matched whatever their case and spacing, and `advice` is for when one is lacking. `rename`
    is the user's `columns=`, a mapping from their headings to these names, and `synonyms` are
    headings that stand for a name that no other does. With `row_names`, the first column may be
    text that has no heading, or a DataFrame's index. With `repeats`, headings may come twice.
    """
    known = Names([*required, *optional], rename or {}, synonyms or {})
    if isinstance(source, str | os.PathLike):
        grids = grids_in(source)
    elif hasattr(source, "itertuples"):
        grids = [_frame_as_grid(source, what, known, row_names)]
    else:
        raise ParameterError(
            f"Give the {what} as a path or a pandas DataFrame, not a {type(source).__name__}."
        )
    grid, header = find_header(grids, what, required, known, row_names)
    rows = list(islice(grid.rows(), header + most_rows + 2))
    if len(rows) - header - 1 > most_rows:
        raise FileError(f"{grid.source} has too many {what}. The most is {most_rows:,}.")
    cells = rows[header][1]
    headings = list(map(as_text, cells))
    known.drop_needless_synonyms(cells)
    for heading in rename or {}:
        if heading_key(heading) not in map(heading_key, cells):
            raise FileError(
                f"{grid.source} has no column {heading!r}, which columns= names. "
                + suggestion(heading, headings)
            )
    if lacking := [name for name in required if name not in known.among(cells)]:
        seen = listed([heading[:40] for heading in headings])
        mapping = f", or in Python pass columns={{'its heading': {lacking[0]!r}}}"
        raise FileError(
            f"{grid.source} has no column {lacking[0]!r}, which the {what} need. Its header seems "
            f"to be {seen}. Rename a column{mapping * (rename is not None)}. {advice}".strip()
        )
    if lacks_first_heading(grid, rows[header:], row_names):
        headings.insert(0, "")
    for label, above in rows[:header]:
        if count_filled(above) >= max(count_filled(headings), 2):  # too wide for a title
            warn(f"{grid.source}, row {label} is above the header, so it is not read.")
    return Table(grid, headings, rows[header + 1 :], known, repeats)


def check_words(argument: str, mapping: object, known: Sequence[str] | None) -> None:
    """Refuse a `columns=` or the like that does not lead to the `known` words, if any are."""
    if not isinstance(mapping, Mapping):
        raise ParameterError(f"{argument} takes a dictionary from your words to the model's.")
    for theirs, ours in mapping.items():
        if known is not None and ours not in known:
            advice = (
                f"Write {{{ours!r}: {theirs!r}}}." if theirs in known else suggestion(ours, known)
            )
            raise ParameterError(
                f"{argument} maps your words to the model's, and {ours!r} is not one of those. "
                + advice
            )


class Table:
    """Rows under a header. They are counted from 0 here, and in messages as the user sees them."""

    def __init__(
        self, grid: Grid, headings: list[str], rows: list[Row], known: Names, repeats: bool
    ) -> None:
        self.source, self._separator, self.headings = grid.source, grid.separator, headings
        self.labels = [label for label, _ in rows]
        self._rows = [cells for _, cells in rows]
        self._read: set[int] = set()
        self._places: dict[str, int] = {}
        self.names = [known.get(heading) or heading for heading in headings]
        for place, name in enumerate(self.names):
            if name and self._places.setdefault(name, place) != place and not repeats:
                raise FileError(
                    f"{self.source}: columns {self._places[name] + 1} and {place + 1} both stand "
                    f"for {name!r}. Rename or remove one."
                )
        self._check_rows()
        self._refuse_totals()
        if not known.get(headings[0]) and self._begins_with_row_numbers():
            self._places.pop(headings[0], None)
            self._read.add(0)

    @property
    def columns(self) -> list[str]:
        """The names that were asked for and found, and the other headings as they stand."""
        return list(self._places)

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, name: Column) -> int | None:
        return name if isinstance(name, int) else self._places.get(name)

    def has_numbers(self, name: Column) -> bool:
        place = name if isinstance(name, int) else self._places[name]
        values = {cells[place] for cells in self._rows}
        return any(_NUMBER.fullmatch(as_text(value).replace("−", "-")) for value in values)

    def texts(self, name: Column, *, blanks: bool = False) -> list[str]:
        """A column as text. With `blanks`, a missing value or column gives ""."""
        return [as_text(value) for value in self._column(name, blanks)]

    def numbers(
        self,
        name: Column,
        valid: Range = _ANY_NUMBER,
        *,
        blanks: bool = False,
        words: Mapping[str, float] | None = None,
    ) -> Floats:
        """A column of finite numbers, or of `words` that stand for some.

        With `blanks`, a missing value or column gives NaN.
        """
        values = self._column(name, blanks)
        found: dict[Any, float] = {"": math.nan, **(words or {})}
        for row, value in enumerate(values):
            if value not in found:
                found[value] = value if isinstance(value, float) else self._number(row, name, value)
                if found[value] not in valid:
                    limits = valid if math.isfinite(found[value]) else "finite"
                    raise self.error(row, name, f"it must be {limits}, not {value}.")
        return np.array([found[value] for value in values], dtype=float)

    def choices(self, name: Column, known: Sequence[str], what: str) -> list[int]:
        """A column of text, as places among the `known`."""
        places, texts = {text: place for place, text in enumerate(known)}, self.texts(name)
        for row, text in enumerate(texts):
            if text not in places:
                raise self.error(row, name, not_among(text, known, what))
        return [places[text] for text in texts]

    def leave_out(self, rows: Iterable[int]) -> None:
        kept = sorted(set(range(len(self))) - set(rows))
        self._rows, self.labels = [self._rows[n] for n in kept], [self.labels[n] for n in kept]

    def warn_of_codes(self, name: Column, values: Floats) -> None:
        for row in np.flatnonzero(missing_codes.likely_codes(values))[:1].tolist():
            warn(str(self.error(row, name, f"it is {values[row]:g}. {missing_codes.ADVICE}")))

    def row_name(self, row: int) -> str:
        return f"row {self.labels[row]}"

    def error(self, row: int, name: Column | None, problem: str) -> FileError:
        """An error to raise about one row, or one cell."""
        place = None if name is None else self.place(name)
        column = "" if place is None else f", column {self.headings[place] or place + 1!r}"
        return FileError(f"{self.source}, {self.row_name(row)}{column}: {problem}")

    def warn_of_unread(self, advice: str = "") -> None:
        """Call this last, so that a misspelt heading does not pass for an absent column."""
        beyond = max(map(len, self._rows), default=0) - len(self.headings)
        unread = [
            repr(heading) if heading else f"column {place + 1} (no heading)"
            for place, heading in enumerate(self.headings + [""] * beyond)
            if place not in self._read
            and any(count_filled(cells[place : place + 1]) for cells in self._rows)
        ]
        if unread:
            warn(f"{self.source}: not used: {', '.join(unread)}. {advice}".strip())

    def _column(self, name: Column, blanks: bool) -> list[Cell]:
        if (place := self.place(name)) is None:
            if not blanks:
                raise FileError(f"{self.source} has no column {name!r}.")
            return [""] * len(self)
        self._read.add(place)
        values = ["" if cells[place] in _MISSING else cells[place] for cells in self._rows]
        if not blanks and "" in values:
            raise self.error(values.index(""), name, "the value is missing. Fill it in.")
        return values

    def _number(self, row: int, name: Column, text: str) -> float:
        plain = text.replace("−", "-")
        if not _NUMBER.fullmatch(plain):
            problem = f"{text!r} is not a number. Write it without a unit or thousands separators."
            raise self.error(row, name, problem)
        if _MAYBE_THOUSANDS.fullmatch(plain) and {plain[-4]} != self._decimal_marks:
            whole, part = plain[:-4], plain[-3:]
            problem = f"{text!r} could be {whole}{part} or {whole}.{part}0. Write one of those."
            raise self.error(row, name, problem)
        return float(plain.replace(",", "."))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that the table's unmistakable numbers use, or else the custom of its separator."""
        marks = {
            mark
            for value in set().union(*self._rows)
            if isinstance(value, str)
            and _NUMBER.fullmatch(value)
            and not _MAYBE_THOUSANDS.fullmatch(value)
            for mark in ".,"
            if mark in value
        }
        return marks or {"," if self._separator == ";" else "."}

    def _begins_with_row_numbers(self) -> bool:
        """As R and pandas write them, and name them when they have read them in again."""
        return heading_key(self.headings[0]) in ("", "x", "1", "unnamed:0") and all(
            as_text(cells[0]).isdecimal() for cells in self._rows
        )

    def _check_rows(self) -> None:
        if not self._rows:
            raise FileError(f"{self.source} has no rows under its header.")
        width = max((place for place, name in enumerate(self.names) if name), default=0) + 1
        for row, cells in enumerate(self._rows):
            if cells == self.headings:
                raise self.error(row, None, "the header is repeated. Remove this row.")
            # In a text, a separator too many or too few moves values into the wrong columns.
            spilt = self._separator and count_filled(cells[len(self.headings) :])
            if spilt or len(cells) < width:
                advice = (
                    f"Put quotes around a value that has {self._separator!r} in it."
                    if spilt
                    else "Give each column a value, even an empty one, or remove the row."
                )
                problem = f"the header has {width} columns and this row has {len(cells)}."
                raise self.error(row, None, f"{problem} {advice}")

    def _refuse_totals(self) -> None:
        """Under a survey, a row of means would pass for one more fish."""
        openings = [next(as_text(value) for value in cells if value != "") for cells in self._rows]
        for row in range(len(self))[-3:]:
            if row > 1 and _TOTAL.fullmatch(word := openings[row]) and openings.count(word) == 1:
                problem = f"{word!r} seems to sum up the rows above. Remove the row, or rename it."
                raise self.error(row, None, problem)


def not_among(text: str, known: Sequence[str], what: str) -> str:
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(text.lower(), lowered, n=1)
    advice = f"Did you mean {lowered[close[0]]!r}?" if close else f"They are {listed(known, 8)}."
    return f"{text!r} is not among the {what}. {advice}"


def _frame_as_grid(frame: Any, what: str, known: Names, row_names: bool) -> Grid:
    labels = list(frame.index)
    in_index = known.among(cell(name) for name in frame.index.names)
    if row_names or in_index - known.among(map(cell, frame.columns)):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    body = [(label, list(map(cell, row))) for label, row in zip(labels, values, strict=True)]
    header = ("of headings", [cell(heading) for heading in frame.columns])
    rows = [header, *(row for row in body if count_filled(row[1]))]
    return Grid(f"The DataFrame of {what}", [header] if header[1] else [], lambda: rows)
