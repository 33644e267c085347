"""The cells of a text file or a workbook, before anything is known of what they mean."""

from __future__ import annotations

import codecs
import csv
import io
import numbers
import os
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cohorts.core.errors import FileError, warn
from cohorts.io.writing import AnyPath

MOST_BYTES = 50_000_000  # a million links with long names; a workbook counts unpacked
_MOST_CELLS = 5_000_000  # in a sheet, the empty ones among them too

_SEPARATORS = ",;\t| "
_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # the last ends a DOS file

Cell = str | float


class Grid(NamedTuple):
    """One way to see a source as rows: a sheet, or a text split at one separator."""

    source: str  # for messages
    rows: list[tuple[object, list[Cell]]]  # those that are not empty, with their numbers
    separator: str = ""
    fault: str = ""  # why the rows cannot be trusted, should this grid be the one that is meant


def grids_in(path: AnyPath) -> list[Grid]:
    """The contents decide what kind of file it is, whatever its name ends in."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {os.strerror(error.errno or 0)}.") from error
    _check_size(path, len(data))
    if data.startswith(_OLD_EXCEL):
        raise FileError(f"{path} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path, data)
    text = _decoded(path, data)
    return [_split(path, text, s) for s in _SEPARATORS if s == "," or s in text]


def cell(value: object) -> Cell:
    """Numbers stay numbers. All else is text, without what the eye cannot tell apart."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return float(value)
    text = "" if value is None else str(value)
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def _check_size(path: AnyPath, size: int) -> None:
    if size > MOST_BYTES:
        raise FileError(
            f"{path} holds more than the {MOST_BYTES // 10**6} MB that a table may. Check that it "
            "is the right file, or read it with pandas and pass the DataFrame."
        )


def _decoded(path: AnyPath, data: bytes) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text, stumbled = data.decode(encoding), None
    except UnicodeDecodeError as error:
        text, stumbled = data.decode("cp1252", errors="replace"), error.start
    if "\0" in text:
        raise FileError(f"{path} is damaged, or is no table. Save it as CSV, TSV or .xlsx.")
    if stumbled is None:
        return text
    row = len(data[: stumbled + 1].splitlines())
    if "\ufffd" in text or not data[:stumbled].isascii():
        raise FileError(
            f"{path}, row {row}: the text is in an unknown or mixed encoding. Save it as UTF-8."
        )
    # Nothing in a file says which code page it is in. Numbers are the same in all of them.
    warn(
        f"{path} is not UTF-8, so it was read as Western European (Windows-1252). If row {row} "
        f"should not be {text.splitlines()[row - 1][:80]!r}, save it as UTF-8."
    )
    return text


def _split(path: AnyPath, text: str, separator: str) -> Grid:
    def records(strict: bool) -> Iterator[list[str]]:
        lines = io.StringIO(text.lstrip("\ufeff"), newline=None)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)

    rows: list[tuple[object, list[Cell]]] = []
    number, broken = 0, []
    try:
        for number, record in enumerate(records(strict=False), start=1):
            if any("\n" in part for part in record):
                broken.append(number)
            if any(cells := [cell(part) for part in record]):
                rows.append((number, cells))
        if broken:  # a cell may hold a line break, but a stray quote would swallow whole rows
            list(records(strict=True))
    except csv.Error:
        row = broken[0] if broken else number + 1
        fault = f"row {row}: a quote is opened and not closed. Close it or remove it."
        return Grid(str(path), rows, separator, fault)
    return Grid(str(path), rows, separator)


def _sheets(path: AnyPath, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)
            )
    except FileError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise FileError(f"{path} is damaged, or is no .xlsx file. Save it again.") from error
    return [
        _sheet(f"{path}, sheet {sheet.title!r}", sheet, formulas[sheet.title])
        for sheet in values.worksheets
    ]


def _sheet(source: str, values: Any, formulas: Any) -> Grid:
    if values.max_row * values.max_column > _MOST_CELLS:
        raise FileError(
            f"{source} spans more than {_MOST_CELLS:,} cells. Copy the table to a new workbook."
        )
    table = [[cell(value) for value in row] for row in values.iter_rows(values_only=True)]
    for merged in values.merged_cells.ranges:  # a cell merged downwards belongs to all its rows
        for row in table[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = table[merged.min_row - 1][merged.min_col - 1]
    faults = (
        f"row {at.row}, column {at.column_letter}: the formula has no stored result. "
        "Open the workbook in a spreadsheet program and save it."
        for row in formulas.iter_rows()
        for at in row
        if at.data_type == "f"
        and values[at.coordinate].value is None
        and values[at.coordinate].data_type == "n"  # not a formula that gave empty text
    )
    rows = [(n, row) for n, row in enumerate(table, start=1) if any(c != "" for c in row)]
    return Grid(source, list(rows), fault=next(faults, ""))
