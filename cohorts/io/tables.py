"""Users' tables, as people save them. What is clear is read; what is not is refused with its place.

table = read_table(source, "nodes", required=["name"], optional=["body_mass"])
names = table.texts("name")
masses = table.numbers("body_mass", Range(above=0), blanks=True)
table.warn_of_unread()
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cohorts.core.errors import FileError, ParameterError, listed, warn
from cohorts.core.parameters import Range
from cohorts.core.state import Floats
from cohorts.io.cells import Cell, Grid, cell, grids_in

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_HEADER_WITHIN = 50  # rows that are not empty
_ANY_NUMBER = Range()


def read_table(
    source: Any,
    what: str,
    required: Sequence[str] = (),
    optional: Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
) -> Table:
    """The table in a CSV, TSV or xlsx file, or in a DataFrame. `what` names it in messages.

    The header is the row that has the `required` columns, and most of the `optional` ones. They
    are matched whatever their case and spacing. `rename` is the user's `columns=`, a mapping
    from their headings to these names.
    """
    known = {_key(name): name for name in [*required, *optional]}
    known |= {_key(theirs): ours for theirs, ours in (rename or {}).items()}
    if isinstance(source, str | os.PathLike):
        grids = grids_in(source)
    elif hasattr(source, "itertuples"):
        grids = [_frame_as_grid(source, what, known)]
    else:
        raise ParameterError(
            f"Give the {what} as a path or a pandas DataFrame, not a {type(source).__name__}."
        )
    grid, header = _find_header(grids, what, required, known)
    cells = grid.rows[header][1]
    if lacking := [name for name in required if name not in _names(cells, known)]:
        seen = listed([_text(value)[:40] for value in cells])
        mapping = "" if rename is None else f", or pass columns={{'its heading': {lacking[0]!r}}}"
        raise FileError(
            f"{grid.source} has no column {lacking[0]!r}, which the {what} need. Its header seems "
            f"to be {seen}. Rename a column{mapping}."
        )
    return Table(grid, header, known)


class Table:
    """Rows under a header. They are counted from 0 here, and in messages as the user sees them."""

    def __init__(self, grid: Grid, header: int, known: Mapping[str, str]) -> None:
        self.source, self._separator = grid.source, grid.separator
        self.headings = [_text(heading) for heading in grid.rows[header][1]]
        self._labels = [label for label, _ in grid.rows[header + 1 :]]
        self._rows = [cells for _, cells in grid.rows[header + 1 :]]
        if self._has_row_numbers_without_heading():
            self.headings.insert(0, "")
        self._places: dict[str, int] = {}
        for place, heading in enumerate(self.headings):
            name = known.get(_key(heading), heading)
            if heading and self._places.setdefault(name, place) != place:
                raise FileError(
                    f"{self.source}: columns {self._places[name] + 1} and {place + 1} both stand "
                    f"for {name!r}. Rename or remove one."
                )
        self._read: set[int] = set()
        self._check_rows(grid.rows[header][1])
        for label, cells in grid.rows[:header]:
            if _filled(cells) >= max(_filled(self.headings), 2):  # too wide for a title
                warn(f"{self.source}, row {label} is above the header, so it is not read.")

    @property
    def columns(self) -> list[str]:
        """The names that were asked for and found, and the other headings as they stand."""
        return list(self._places)

    def __len__(self) -> int:
        return len(self._rows)

    def has_heading(self, heading: str) -> bool:
        return _key(heading) in map(_key, self.headings)

    def texts(self, name: str, *, blanks: bool = False) -> list[str]:
        """A column as text. With `blanks`, a missing value or column gives ""."""
        return [_text(value) for value in self._column(name, blanks)]

    def numbers(self, name: str, valid: Range = _ANY_NUMBER, *, blanks: bool = False) -> Floats:
        """A column of finite numbers. With `blanks`, a missing value or column gives NaN."""
        found = np.full(len(self), np.nan)
        for row, value in enumerate(self._column(name, blanks)):
            if value != "":
                found[row] = value if isinstance(value, float) else self._number(row, name, value)
                if found[row] not in valid:
                    limits = valid if math.isfinite(found[row]) else "finite"
                    raise self.error(row, name, f"it must be {limits}, not {value}.")
        return found

    def row_name(self, row: int) -> str:
        return f"row {self._labels[row]}"

    def error(self, row: int, name: str | None, problem: str) -> FileError:
        """An error to raise about one row, or one cell."""
        column = f", column {self.headings[self._places[name]]!r}" if name in self._places else ""
        return FileError(f"{self.source}, {self.row_name(row)}{column}: {problem}")

    def warn_of_unread(self, advice: str = "") -> None:
        """Call this last, so that a misspelt heading does not pass for an absent column."""
        unread = []
        for place in range(max(map(len, self._rows))):
            heading = self.headings[place] if place < len(self.headings) else ""
            values = [_text(cells[place]) for cells in self._rows if place < len(cells)]
            counts_rows = place == 0 and _key(heading) in ("", "x", "unnamed:0")  # R's, pandas's
            if counts_rows and all(map(str.isdecimal, values)):
                continue
            if place not in self._read and any(values):
                unread.append(repr(heading) if heading else f"column {place + 1} (no heading)")
        if unread:
            warn(f"{self.source}: not used: {', '.join(unread)}. {advice}".strip())

    def _column(self, name: str, blanks: bool) -> list[Cell]:
        if name not in self._places:
            if not blanks:
                raise FileError(f"{self.source} has no column {name!r}.")
            return [""] * len(self)
        place = self._places[name]
        self._read.add(place)
        values = ["" if cells[place] in _MISSING else cells[place] for cells in self._rows]
        if not blanks and "" in values:
            raise self.error(values.index(""), name, "the value is missing. Fill it in.")
        return values

    def _number(self, row: int, name: str, text: str) -> float:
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
            for cells in self._rows
            for value in cells
            if isinstance(value, str)
            and _NUMBER.fullmatch(value)
            and not _MAYBE_THOUSANDS.fullmatch(value)
            for mark in ".,"
            if mark in value
        }
        return marks or {"," if self._separator == ";" else "."}

    def _has_row_numbers_without_heading(self) -> bool:
        """As R's write.table leaves them. Under one heading, `1,5` may be a decimal comma."""
        return (len(self.headings) > 1 or self._separator != ",") and all(
            len(cells) == len(self.headings) + 1 and cells[0] == str(row + 1) and cells[-1] != ""
            for row, cells in enumerate(self._rows)
        )

    def _check_rows(self, header: list[Cell]) -> None:
        if not self._rows:
            raise FileError(f"{self.source} has no rows under its header.")
        width = max(self._places.values(), default=0) + 1
        for row, cells in enumerate(self._rows):
            if cells == header:
                raise self.error(row, None, "the header is repeated. Remove this row.")
            # In a text, a separator too many or too few moves values into the wrong columns.
            spilt = self._separator and _filled(cells[len(self.headings) :])
            if spilt or len(cells) < width:
                advice = (
                    f"Put quotes around a value that has {self._separator!r} in it."
                    if spilt
                    else "Give each column a value, even an empty one, or remove the row."
                )
                problem = f"the header has {width} columns and this row has {len(cells)}."
                raise self.error(row, None, f"{problem} {advice}")


def _find_header(
    grids: list[Grid], what: str, required: Sequence[str], known: Mapping[str, str]
) -> tuple[Grid, int]:
    """The grid and its row that have most of the known names; failing that, of any words."""

    def merit(candidate: tuple[Grid, int]) -> tuple[int, int, int]:
        grid, row = candidate
        cells = grid.rows[row][1]
        found = _names(cells, known)
        # Any sentence splits at its spaces, so they count only if the next row is as long.
        below = [len(values) - len(cells) for _, values in grid.rows[row + 1 : row + 2]]
        if grid.separator == " " and not (found and below in ([0], [1])):
            return -1, 0, 0
        words = sum(_text(value)[:1].isalpha() for value in cells)
        return len(found & set(required)), len(found), 0 if found else words

    candidates = [(grid, row) for grid in grids for row in range(len(grid.rows[:_HEADER_WITHIN]))]
    if not candidates:
        raise FileError(f"{grids[0].source} is empty.")
    grid, row = max(candidates, key=merit)  # the first of equals
    if grid.fault:
        raise FileError(f"{grid.source}, {grid.fault}")
    needed = set(required) or _names(grid.rows[row][1], known)
    for other, at in candidates:
        another_sheet = other is not grid and not other.separator
        if another_sheet and needed <= _names(other.rows[at][1], known):
            raise FileError(
                f"Both {grid.source} and {other.source} could hold the {what}. Save the one that "
                "you mean as a file of its own."
            )
    return grid, row


def _names(cells: list[Cell], known: Mapping[str, str]) -> set[str]:
    return {known[key] for value in cells if (key := _key(_text(value))) in known}


def _frame_as_grid(frame: Any, what: str, known: Mapping[str, str]) -> Grid:
    labels = list(frame.index)
    headings = set(map(_key, frame.columns))
    if any(name and _key(name) in known.keys() - headings for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    rows = [(label, list(map(cell, row))) for label, row in zip(labels, values, strict=True)]
    header = ("of headings", [cell(heading) for heading in frame.columns])
    return Grid(f"The DataFrame of {what}", [header, *(row for row in rows if _filled(row[1]))])


def _key(heading: object) -> str:
    """The same for body_mass, Body Mass and R's body.mass."""
    return re.sub(r"[\s_.-]", "", str(cell(heading))).casefold()


def _text(value: Cell) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _filled(cells: Sequence[Cell]) -> int:
    return sum(value != "" for value in cells)
