"""The cells of a text file or a workbook, before anything is known of what they mean."""

import codecs
import csv
import gzip
import io
import numbers
import os
import re
import threading
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cohorts.core.errors import FileError, warn
from cohorts.io.writing import AnyPath

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

MOST_BYTES = 50_000_000  # a million links with long names; a workbook counts unpacked
_MOST_CELLS = 5_000_000  # the empty ones too; the matrix of the largest web has 4 million
_MOST_MERGED = 200_000  # cells in a workbook; a whole column has a million
_HEADER_WITHIN = 100  # rows that are not empty; the USGS writes dozens of comments first

_SEPARATORS = ",;\t| "
_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # the last ends a DOS file

_RANGE = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref=["']([^"']+)""")
_FILTERS_IN_USE = threading.Lock()  # two threads in `catch_warnings` would leave a filter behind
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")

Cell = str | float
Row = tuple[object, list[Cell]]  # with the number that the user sees


class RawTable(NamedTuple):
    """One way to see a source as rows: a sheet, or a text split at one separator.

    Empty rows are left out. Only the one that has the header is read to its end and checked.
    """

    source: str  # for messages
    head: list[Row]  # the header is among these
    rows: Callable[[], Iterable[Row]]
    separator: str = ""
    quoted: bool = False  # every line begins with a quote, as R's do
    merged: Container[tuple[object, int]] = ()  # cells by row and column, counted from 1


def raw_tables_in(path: AnyPath) -> list[RawTable]:
    """The contents decide what kind of file it is, whatever its name ends in."""
    try:
        with Path(path).expanduser().open("rb") as file:
            packed = file.peek().startswith(_GZIP)
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(MOST_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"{path} is a damaged .gz file. Download or pack it again.") from error
    except OSError as error:
        raise FileError(_unreadable(path, error)) from error
    _check_size(path, len(data))
    if data.startswith(_OLD_EXCEL):
        raise FileError(f"{path} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path, data)
    text = _decoded(path, data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return [_split(path, text, s) for s in _SEPARATORS if s == "," or s in text]


def cell(value: object) -> Cell:
    """Numbers stay numbers. All else is text, normalised and without invisible characters."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return float(value)
    return _tidied("" if value is None else str(value))


def as_text(value: Cell) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def count_filled(cells: Sequence[Cell]) -> int:
    return sum(value != "" for value in cells)


@lru_cache(maxsize=4096)  # most cells of a large table repeat, and then share their memory
def _tidied(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def _unreadable(path: AnyPath, error: OSError) -> str:
    """Why a file cannot be opened, with advice for the causes that are common on Windows."""
    name, reason = os.fspath(path), os.strerror(error.errno or 0)
    if re.search(r"[\a\b\f\n\r\t\v]", name):
        return (
            f"Cannot read {name!r}: {reason}. Python took a backslash in the path for the start of "
            "an escape, such as \\t. Put r before the quotes, or write / for each backslash."
        )
    if isinstance(error, PermissionError) and not os.path.isdir(name):  # noqa: PTH112
        return f"Cannot read {name}: {reason}. If it is open in Excel or the like, close it."
    return f"Cannot read {name}: {reason}."


def _check_size(path: AnyPath, size: int) -> None:
    if size > MOST_BYTES:
        raise FileError(
            f"{path} holds more than the {MOST_BYTES // 10**6} MB that a table may. Check that it "
            "is the right file, or read it with pandas and pass the DataFrame."
        )


def _check_span(source: AnyPath, cells: int) -> None:
    if cells > _MOST_CELLS:
        raise FileError(
            f"{source} spans more than the {_MOST_CELLS:,} cells that a table may. Copy the rows "
            "and columns that you need to a new file."
        )


def _decoded(path: AnyPath, data: bytes) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text, bad_byte = data.decode(encoding), None
    except UnicodeDecodeError as error:
        text, bad_byte = data.decode("cp1252", errors="replace"), error.start
    if "\0" in text:
        raise FileError(f"{path} is damaged, or is no table. Save it as CSV, TSV or .xlsx.")
    if bad_byte is None:
        return text
    row = len(data[: bad_byte + 1].splitlines())
    if "\ufffd" in text or not data.decode(errors="ignore").isascii():
        raise FileError(
            f"{path}, row {row}: the text is in an unknown or mixed encoding. Save it as UTF-8."
        )
    # Nothing in a file says which code page it is in. Numbers are the same in all of them.
    warn(
        f"{path} is not UTF-8, so it was read as Western European (Windows-1252). If row {row} "
        f"should not be {text.splitlines()[row - 1][:80]!r}, save it as UTF-8."
    )
    return text


def _split(path: AnyPath, text: str, separator: str) -> RawTable:
    def records(strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        lines = (line[0] for line in re.finditer(r".*\n|.+", text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        return enumerate(reader, start=1)

    def filled() -> Iterator[Row]:
        for number, record in records():
            if any(cells := list(map(_tidied, record))):
                yield number, list(cells)

    def rows() -> Iterator[Row]:
        _check_span(path, text.count("\n") + text.count(separator))
        number, broken = 0, []
        try:
            for number, record in records():
                if "\n" in "".join(record):
                    broken.append(number)
            if broken:  # a cell may hold a line break, but a stray quote would swallow whole rows
                list(records(strict=True))
        except csv.Error:
            raise FileError(
                f"{path}, row {broken[0] if broken else number + 1}: a quote is opened and not "
                "closed. Close it or remove it."
            ) from None
        return filled()

    head: list[Row] = []
    with suppress(csv.Error):  # this may be the wrong separator
        head.extend(islice(filled(), _HEADER_WITHIN))
    return RawTable(str(path), head, rows, separator, not re.search(r'^[^"\n]', text, re.MULTILINE))


def _sheets(path: AnyPath, data: bytes) -> list[RawTable]:
    import openpyxl

    try:
        parts = _unpacked(path, data)
        with _FILTERS_IN_USE, warnings.catch_warnings():
            # Its warnings are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            values = formulas = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            if any(map(_FORMULA.search, parts)):  # it takes as long again
                formulas = openpyxl.load_workbook(io.BytesIO(data))
    except FileError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise FileError(f"{path} is damaged, or is no .xlsx file. Save it again.") from error
    return [
        _sheet(f"{path}, sheet {sheet.title!r}", sheet, formulas[sheet.title])
        for sheet in values.worksheets
    ]


def _unpacked(path: AnyPath, data: bytes) -> list[bytes]:
    """A small workbook can be vast: it is compressed, and openpyxl fills in each merged range."""
    from openpyxl.worksheet.cell_range import CellRange

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        parts = [archive.read(member) for member in archive.infolist()]
    sizes = (CellRange(cells.decode()).size for part in parts for cells in _RANGE.findall(part))
    if sum(size["rows"] * size["columns"] for size in sizes) > _MOST_MERGED:
        raise FileError(
            f"{path} has more than {_MOST_MERGED:,} merged or linked cells. Unmerge them, or save "
            "the sheet as CSV."
        )
    return parts


def _sheet(source: str, values: Worksheet, formulas: Worksheet) -> RawTable:
    # Not iter_rows, which would fill in every cell up to one that merely has a colour.
    used = {place: found for place, at in values._cells.items() if (found := cell(at.value)) != ""}
    for merged in values.merged_cells.ranges:  # a cell merged downwards belongs to all its rows
        if (first := used.get((merged.min_row, merged.min_col))) is not None:
            used |= dict.fromkeys(merged.left, first)
    numbers = sorted({row for row, _ in used})
    columns = range(1, max((column for _, column in used), default=0) + 1)

    def row(number: int) -> Row:
        return number, [used.get((number, column), "") for column in columns]

    def rows() -> Iterator[Row]:
        _check_span(source, len(numbers) * len(columns))
        for at in formulas._cells.values():
            result = values[at.coordinate] if at.data_type == "f" else None
            if result and result.value is None and result.data_type == "n":  # not empty text
                raise FileError(
                    f"{source}, row {at.row}, column {result.column_letter}: the formula has no "
                    "stored result. Open the workbook in a spreadsheet program and save it."
                )
        return map(row, numbers)

    shared = {place for merged in values.merged_cells.ranges for place in merged.cells}
    return RawTable(source, list(map(row, numbers[:_HEADER_WITHIN])), rows, merged=shared)
