"""A table that has been found in a file: its columns as text or numbers, and its faults by row."""

import difflib
import math
import re
import unicodedata
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, groupby

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import FileError, listed, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.io.tables import missing_codes as codes
from cohorts.io.tables.cells import Cell, RawTable, Row, as_text, cell, count_filled
from cohorts.io.tables.headers import Names, fishing_year, heading_key

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}
_NO_NUMBER = {"NAN", "MM", "."}  # of loggers, buoys and SAS; elsewhere they may be names
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_TOTALS_WITHIN = 3  # rows from the end: a sum may be followed by a mean and its error
_ANY_NUMBER = Range()
_GROUPS = {"fleet", "fltsvy", "index", "survey", "gear", "sex", "species", "area", "basin", "site"}
_FEW = 4  # codes; a measured series has more values, unless it is a count with zeros

Column = str | int  # a name, or a place among the headings


class Table:
    """Rows under a header. They are counted from 0 here, and in messages as the user sees them."""

    def __init__(
        self, raw: RawTable, headings: list[str], rows: list[Row], known: Names, repeats: bool
    ) -> None:
        self.source, self._separator, self.headings = raw.source, raw.separator, headings
        self.labels = [label for label, _ in rows]
        self._rows, self._merged = [cells for _, cells in rows], raw.merged
        self._read: set[int] = set()
        self.places: dict[str, int] = {}
        self.names = [known.get(heading) or heading for heading in headings]
        for place, name in enumerate(self.names):
            if name and self.places.setdefault(name, place) != place and not repeats:
                raise FileError(
                    f"{self.source}: columns {self.places[name] + 1} and {place + 1} both stand "
                    f"for {name!r}. Rename or remove one."
                )
        self._check_rows()
        self._refuse_totals()
        if not known.get(headings[0]) and self._begins_with_row_numbers():
            self.places.pop(headings[0], None)
            self._read.add(0)

    @property
    def columns(self) -> list[str]:
        """The names that were asked for and found, and the other headings as they stand."""
        return list(self.places)

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, name: Column) -> int | None:
        return name if isinstance(name, int) else self.places.get(name)

    def has_numbers(self, name: Column) -> bool:
        return any(_NUMBER.fullmatch(text.replace("−", "-")) for text in set(self.peek(name)))

    def texts(self, name: Column, *, blanks: bool = False) -> list[str]:
        """A column as text. With `blanks`, a missing value or column gives empty text."""
        return list(map(as_text, self._column(name, blanks)))

    def peek(self, name: Column) -> list[str]:
        """A column as text, with blanks. The column still counts as unread."""
        return list(map(as_text, self._cells(name if isinstance(name, int) else self.places[name])))

    def row(self, row: int) -> list[str]:
        return list(map(as_text, self._rows[row]))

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
        found: dict[Cell, float] = {"": math.nan}
        if blanks and not _NO_NUMBER.isdisjoint(values) and self.has_numbers(name):
            found.update(dict.fromkeys(_NO_NUMBER, math.nan).items())
        found.update((words or {}).items())
        for row, value in enumerate(values):
            if value not in found:
                found[value] = value if isinstance(value, float) else self._number(row, name, value)
                if found[value] not in valid:
                    limits = valid if math.isfinite(found[value]) else "finite"
                    raise self.error(row, name, f"it must be {limits}, not {value}.")
        return np.array([found[value] for value in values], dtype=float)

    def measured(self, name: Column, missing: codes.Missing, sure: float = codes.SURE) -> Floats:
        """A column of measurements, with NaN for blanks and for the codes of missing values."""
        values = self.numbers(name, blanks=True, words=codes.missing_words(missing))
        return codes.without_codes(values, missing, lambda row, x: self.warn(row, name, x), sure)

    def counts(self, name: str, *, blanks: bool = False) -> Floats:
        """A column of counts. Unlike a label or a size, a count cannot hold for several cells."""
        values = self.numbers(name, Range(FROM_ZERO), blanks=blanks)
        merged = [(label, self.places[name] + 1) in self._merged for label in self.labels]
        self.refuse((values > 0) & merged, name, "{} is in merged cells. Give each its own count.")
        return values

    def choices(self, name: Column, known: Sequence[str], what: str) -> list[int]:
        """A column of text, as places among the `known`."""
        places, texts = {text: place for place, text in enumerate(known)}, self.texts(name)
        for row, text in enumerate(texts):
            if text not in places:
                raise self.error(row, name, not_among(text, known, what))
        return [places[text] for text in texts]

    def leave_out(self, rows: Iterable[int]) -> None:
        self.take(sorted(set(range(len(self))) - set(rows)))

    def take(self, kept: Sequence[int]) -> None:
        self._rows, self.labels = [self._rows[n] for n in kept], [self.labels[n] for n in kept]

    def keep(self, where: Mapping[str, object]) -> None:
        """Leave out all rows but those that the user's `where=` picks."""
        self.picked, kept = where, list(range(len(self)))
        for name, wanted in where.items():
            if isinstance(wanted, str) or not isinstance(wanted, Iterable):
                wanted = [wanted]
            texts, asked = self.texts(name, blanks=True), [as_text(cell(x)) for x in wanted]
            label = {text: _picked_as(text, name) for text in {*texts, *asked}}
            picked, present = {label[x] for x in asked}, {label[texts[n]]: n for n in kept[::-1]}
            if lacking := [text for text in asked if label[text] not in present]:
                known = [texts[row] for row in sorted(present.values())]
                problem = not_among(lacking[0], known, f"values of {name!r}")
                raise FileError(f"{self.source}: {problem}")
            keys = {heading_key(x) for x in picked if as_text(x)[:1].isalpha()}
            for row in [present[x] for x in present.keys() - picked if heading_key(x) in keys]:
                self.warn(row, name, f"{texts[row]!r} is spelt otherwise, so is left out.")
            above, place = self.filled(name), self.places[name]
            blank = [n for n in kept if self._rows[n][place] == "" and label[above[n]] in picked]
            if blank and "" not in picked:
                self.warn(blank[0], name, f"blanks are left out. Write {above[blank[0]]!r} or NA.")
            kept = [row for row in kept if label[texts[row]] in picked]
        self.take(kept)
        self._check_rows()

    def filled(self, name: Column) -> list[str]:
        """A column as text, in which a blank repeats the label above it."""
        return [*accumulate(self.peek(name), lambda above, text: str(text or above))]

    def fill_down(self, place: int) -> None:
        for cells, text in zip(self._rows, self.filled(place), strict=True):
            cells[place] = text

    def labels_in(self, name: Column) -> list[Cell]:
        """A column that tells rows apart, in which 5 and 5.0 are the same."""
        texts = self.texts(name, blanks=True)
        labels = {text: as_label(text) for text in set(texts)}
        return [labels[text] for text in texts]

    def warn_of_codes(self, name: Column, values: Floats) -> None:
        if rows := np.flatnonzero(codes.likely_codes(values)).tolist():
            self.warn(rows[0], name, f"it is {values[rows[0]]:g}. {codes.ADVICE}")

    def row_name(self, row: int) -> str:
        return f"row {self.labels[row]}"

    def error(self, row: int, name: Column | None, problem: str) -> FileError:
        """An error to raise about one row, or one cell."""
        place = None if name is None else self.place(name)
        column = "" if place is None else f", column {self.headings[place] or place + 1!r}"
        return FileError(f"{self.source}, {self.row_name(row)}{column}: {problem}")

    def warn(self, row: int, name: Column | None, problem: str) -> None:
        warn(str(self.error(row, name, problem)))

    def refuse(self, odd: ArrayLike, name: Column | None, problem: str) -> None:
        """Refuse the first row that is `odd`. In `problem`, {} stands for its cell."""
        for row in np.flatnonzero(np.asarray(odd))[:1].tolist():
            text = "" if name is None else self.peek(name)[row]
            raise self.error(row, name, problem.replace("{}", text))

    def refuse_repeats(self, pairs: list[tuple[int, int]], what: str, advice: str) -> None:
        """Refuse two rows for one thing, which are most often from two sites or fleets."""
        if pairs:
            (first, row), name = pairs[0], self.telling_apart(pairs[:1])
            advice = f"They differ in {name!r}. {self.how_to_pick(name)}" if name else advice
            raise self.error(row, None, f"this {what} is also in {self.row_name(first)}. {advice}")

    def telling_apart(self, pairs: list[tuple[int, int]]) -> str | None:
        """Of the unread columns that differ within each pair of rows, the likeliest label."""
        unread = {x: self.peek(x) for x, place in self.places.items() if place not in self._read}
        names = [name for name, x in unread.items() if all(x[a] != x[b] for a, b in pairs)]
        names = [name for name in names if heading_key(name) in _GROUPS] or names
        return min(names, key=lambda x: (len({*unread[x]}), self.has_numbers(x)), default=None)

    def how_to_pick(self, name: str) -> str:
        first = self.texts(name, blanks=True)[0]
        return f"Pick one, as in where={{{name!r}: {first!r}}} (to the command, --where)."

    def set_aside(self, names: Iterable[Column]) -> None:
        """Columns that need no warning, as another or an argument says the same."""
        self._read.update(self.place(name) or 0 for name in names)

    def pass_notes(self, chosen: bool, but: Container[str] = ()) -> None:
        """For a reader that takes only numbers, a column of text or of one value is a note.

        So are the other series, if one is `chosen`. Mixed fleets, or a class like +gp, never are.
        """
        for place, name in enumerate(self.names[: min(map(len, self._rows))]):
            cells, numeric = self.peek(place), self.has_numbers(place)
            texts = self.filled(place) if cells[0] else [*filter(None, cells)]
            kinds, whole = len({*texts}), all(map(str.isdecimal, texts))
            # Labels of groups are under a known heading, or recur in blocks or as a few codes.
            named = heading_key(name) in _GROUPS and (not numeric or (whole and kinds < len(texts)))
            coded = len([*groupby(texts)]) == kinds or (
                whole and kinds <= _FEW and "0" not in texts
            )
            recur = coded and (whole or not numeric) and kinds <= (len(texts) + 1) / 2
            constant = len({*cells}) == 1 < len(self) and not re.search(r"[\d+<>]", name)
            mixed = kinds > 1 and (named or recur)
            if (chosen or constant or not numeric) and not mixed and name not in but:
                self._read.add(place)

    def warn_of_unread(self, advice: str = "") -> None:
        """Every reader calls this last, so that no column is dropped in silence."""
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
        values = self._cells(place)
        if not blanks and "" in values:
            raise self.error(values.index(""), name, "the value is missing. Fill it in.")
        return values

    def _cells(self, place: int) -> list[Cell]:
        return ["" if cells[place] in _MISSING else cells[place] for cells in self._rows]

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
        """The decimal marks in unambiguous numbers, or else the usual one for the separator."""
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
        """R and pandas write row numbers without a heading, and make one up on reading them."""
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
            overflows = self._separator and count_filled(cells[len(self.headings) :])
            if overflows or len(cells) < width:
                advice = (
                    f"Put quotes around a value that has {self._separator!r} in it."
                    if overflows
                    else "Give each column a value, even an empty one, or remove the row."
                )
                problem = f"the header has {width} columns and this row has {len(cells)}."
                raise self.error(row, None, f"{problem} {advice}")

    def _refuse_totals(self) -> None:
        """Under a survey, a row of means would pass for one more fish."""
        openings = [next(as_text(value) for value in cells if value != "") for cells in self._rows]
        for row in range(len(self))[-_TOTALS_WITHIN:]:
            if row > 1 and _TOTAL.fullmatch(word := openings[row]) and openings.count(word) == 1:
                problem = f"{word!r} seems to sum up the rows above. Remove the row, or rename it."
                raise self.error(row, None, problem)


def repeats(keys: Iterable[Hashable]) -> list[tuple[int, int]]:
    """Each row whose key has come before, after the first row with that key."""
    first: dict[Hashable, int] = {}
    return [(first[key], row) for row, key in enumerate(keys) if first.setdefault(key, row) != row]


def _picked_as(text: str, column: str) -> Cell:
    """For `where=`, full-width letters are the usual ones, and the year 2000/01 is 2000."""
    plain, yearly = unicodedata.normalize("NFKC", text), re.search(r"(?i)(year4?|yr|yy)$", column)
    return as_label(plain[:4] if yearly and fishing_year(plain) else plain)


def not_among(text: str, known: Sequence[str], what: str) -> str:
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(text.lower(), lowered, n=1)
    advice = f"Did you mean {lowered[close[0]]!r}?" if close else f"They are {listed(known, 8)}."
    return f"{text!r} is not among the {what}. {advice}"


def as_label(text: str) -> Cell:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text
