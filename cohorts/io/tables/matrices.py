"""Projection matrices as they are published: alone, stacked, or flattened into a row each."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.errors import FileError, listed, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.io.tables.cells import Cell
from cohorts.io.tables.headers import SIDES, heading_key, sides_in
from cohorts.io.tables.reader import Table, TableSource, Where, read_table
from cohorts.io.tables.table import Column, not_among, repeats

_ENTRY = re.compile(r"(\D*?)[\s_.\[(]*(?:(\d+)[\s_.,]+(\d+)|(\d)(\d))[\]).]?")  # a21, a_2_1, A[2,1]
_IN_BRACKETS = re.compile(r"\[[-+\d\s.,;eENA]+\]")
_RATE = re.compile(r"rate|value|prob(ability)?|entry")
_DASHES = dict.fromkeys("-–—", 0.0)  # as printed tables have for 0
_MOST_ENTRIES = 50_000_000  # 400 MB
_MOST_DIMENSIONS = 32  # some of numpy's functions take no more

type Stack = dict[str, list[Cell]]  # the labels in each stacking column


class _Matrices(NamedTuple):
    """The matrices in a table, in the order in which they come."""

    entries: Floats  # over matrix, destination and origin
    stages: Sequence[Cell]
    stack: Stack  # by matrix
    rows: list[int]  # where each begins
    notes: Mapping[str, list[Cell]] = {}  # columns that are no dimension, by the table's rows


def read_matrices(table: TableSource, *, where: Where = None) -> xr.DataArray:
    """The matrices in a CSV, TSV or xlsx file or a DataFrame, over `destination` and `origin`.

    A matrix has its stages as the header and down a column, or is flattened into one row, under
    headings such as a11, a12, …. Each column before it, such as a year or a site, becomes a
    dimension, so that `matrices.sel(year=1985)` is one matrix for a `MatrixModel`. If there are
    too many for that, as in COMADRE, they are coordinates along the dimension `row`.

    where
        Picks rows, as in `{"species": "Silene acaulis"}`. A column of which one value is picked
        gives no dimension.
    """
    read = read_table(table, "matrices", where=where, row_names=True, prepare=_fill_labels)
    others = [name for name in read.columns if np.asarray(read.picked.get(name, [])).ndim]
    forms = [_in_blocks, _in_rows, _in_cells, _in_list, _without_side]
    forms = forms[2:] if "matA" in others else forms  # among notes, any word may pass for a stage
    found = next(filter(None, (form(read, others) for form in forms)), None)
    if not found:
        raise FileError(
            f"{read.source} seems to hold no matrix. Its header seems to be "
            f"{listed(read.headings, 12)}. Name the stages alike in the header and down a column. "
            "For a matrix in each row, head the entries a11, a12, … by row and column. If the "
            "sheet holds other things too, pass the matrix's cells as pandas.read_excel picks them."
        )
    read.warn_of_unread()
    return _stacked(read, found)


def _fill_labels(table: Table) -> None:
    """A matrix of several rows may have its labels in the first only, and `where=` needs all."""
    side, stages = _block_columns(table)
    ends = [table.places[x] for x in sides_in(table.columns).values()]  # of a list of transitions
    labels = {table.places[x] for x in table.columns if x not in stages} - {side}
    if (stages or len(ends) == 2) and "matA" not in table.columns:
        for place in labels if stages else range(min(ends)):
            table.fill_down(place)


def _block_columns(table: Table) -> tuple[int, list[str]]:
    """The place of the stages down the side, and the columns of entries, if there are any."""
    keys = [_stage_key(name) for name in table.names]

    def shared(place: int) -> int:
        labels = set(table.peek(place))
        return len(set(map(_stage_key, labels)) & set(keys[place + 1 :]) - {""})

    side = max(reversed(range(len(keys))), key=shared)  # before it, plots may be numbered alike
    stages = set(map(_stage_key, table.peek(side)))
    after = [x for x in table.columns if table.places[x] > side and heading_key(x) != "year"]
    columns = [x for x in after if _stage_key(x) in stages or table.has_numbers(x)]
    return side, columns if shared(side) else []


def _in_blocks(table: Table, others: list[str]) -> _Matrices | None:
    """Matrices that have a row and a column for each stage."""
    side, columns = _block_columns(table)
    if not columns:
        return None
    labels = table.texts(side)
    spelt = {_stage_key(label): label for label in labels}
    places = {_stage_key(name): place for place, name in enumerate(columns)}
    if len(places) < len(columns):
        raise FileError(f"{table.source} has stages that are named too alike: {listed(columns)}.")
    for row, label in enumerate(labels):
        if _stage_key(label) not in places:
            raise table.error(row, side, not_among(label, columns, "stages in the header"))

    stack = _stack(table, [x for x in others if table.place(x) != side], columns, labels)
    blocks: dict[tuple[Cell, ...], dict[int, int]] = {}
    for row, (label, *which) in enumerate(zip(labels, *stack.values(), strict=True)):
        block = blocks.setdefault(tuple(which), {})
        if (first := block.setdefault(places[_stage_key(label)], row)) != row:
            problem = f"{label!r} is also in {table.row_name(first)}. If this is another matrix, "
            raise table.error(row, side, problem + "add a first column that tells them apart.")
    for block in blocks.values():
        if lacking := [name for place, name in enumerate(columns) if place not in block]:
            problem = f"the matrix that begins here has a column {lacking[0]!r}, but no such row."
            raise table.error(min(block.values()), None, f"{problem} Add it, or remove the column.")

    order = [[block[place] for place in range(len(columns))] for block in blocks.values()]
    entries = _entries(table, columns, _DASHES)[order]
    if "origin" in sides_in([table.headings[side]]):
        entries = entries.swapaxes(1, 2)
    rows = [min(block) for block in order]
    stages = _stage_labels([spelt[key] for key in places])
    return _Matrices(entries, stages, {x: [stack[x][row] for row in rows] for x in stack}, rows)


def _in_rows(table: Table, others: list[str]) -> _Matrices | None:
    """Matrices with a column for each entry. A row may have several, as in U11, …, F11, …."""
    parts: dict[str, dict[tuple[int, ...], str]] = {}
    for name in table.columns:
        if entry := _ENTRY.fullmatch(name):
            place = tuple(int(n) for n in entry.groups()[1:] if n)
            parts.setdefault(entry[1], {})[place] = name
    parts = {part: names for part, names in parts.items() if names.keys() & {(1, 1), (0, 0)}}
    if not parts:
        return None
    stages = sorted({n for names in parts.values() for place in names for n in place})
    places = [(i, j) for i in stages for j in stages]
    for part, names in parts.items():
        if absent := next((place for place in places if place not in names), None):
            i, j = absent
            raise FileError(
                f"{table.source} has no column for row {i}, column {j} of the matrix {part!r}. "
                "Head each entry with its row and then its column, as in a11, a12, … or a_1_1."
            )
    columns = [names[place] for names in parts.values() for place in places]
    stack = _stack(table, others, columns)
    return _flattened(table, stack, list(parts), _entries(table, columns, {}), stages)


def _in_cells(table: Table, others: list[str]) -> _Matrices | None:
    """A whole matrix in one cell, row by row, as Rcompadre writes it: [0 2 0.5 0.1]."""
    columns = [x for x in table.columns if not x.startswith("MatrixClass")]  # those name stages
    columns = [x for x in columns if any(map(_IN_BRACKETS.fullmatch, table.peek(x)))]
    if not columns:
        return None
    entries: list[list[float]] = []
    for row, cells in enumerate(zip(*map(table.texts, columns), strict=True)):
        for name, text in zip(columns, cells, strict=True):
            try:
                words = re.findall(r"[^\s,;]+", text.strip("[]"))
                entries.append([math.nan if word == "NA" else float(word) for word in words])
            except ValueError:
                raise table.error(row, name, "the brackets must hold only numbers.") from None
            if math.isqrt(len(words)) ** 2 != len(words) or any(x < 0 for x in entries[-1]):
                raise table.error(row, name, "it must be a square matrix of numbers from 0 up.")
            if len(words) != len(entries[0]):
                problem = "this matrix is of another size than the first. Pick rows with where=."
                raise table.error(row, name, problem)
    stages = list(range(1, math.isqrt(len(entries[0])) + 1))
    return _flattened(table, _stack(table, others, columns), columns, np.array(entries), stages)


def _in_list(table: Table, others: list[str]) -> _Matrices | None:
    """A row for each transition, under from, to and rate. Those that are not listed are 0."""
    to, start = map(sides_in(table.columns).get, SIDES)
    rest = [name for name in others if name not in (to, start)]
    rates = [x for x in rest if _RATE.fullmatch(heading_key(x))] or rest[-1:] * (len(rest) == 1)
    if not (to and start and len(rates) == 1):
        return None
    labels: Sequence[Cell] = _stage_labels(table.texts(start) + table.texts(to))
    ends, stages = (labels[: len(table)], labels[len(table) :]), list(dict.fromkeys(labels))
    stages.sort(key=lambda stage: stage if isinstance(stage, int) else 0)
    stack = {name: _labels(table, name) for name in rest if name not in rates}
    which = list(zip([""] * len(table), *stack.values(), strict=True))
    table.refuse_repeats(repeats(zip(which, *ends, strict=True)), "transition", "Keep one.")
    rows = {key: which.index(key) for key in dict.fromkeys(which)}
    if len(rows) * len(stages) ** 2 > _MOST_ENTRIES:
        raise FileError(f"{table.source} has too many stages or matrices. Pick rows with where=.")
    entries = np.zeros((len(rows), len(stages), len(stages)))
    places = [[*map([*rows].index, which)], *([*map(stages.index, x)] for x in ends[::-1])]
    entries[*places] = table.numbers(rates[0], Range(FROM_ZERO))
    firsts = list(rows.values())
    return _Matrices(entries, stages, {x: [stack[x][row] for row in firsts] for x in stack}, firsts)


def _without_side(table: Table, others: list[str]) -> _Matrices | None:
    """One matrix under its stages' names, with its rows in the same order."""
    named = all(x[:1].isalpha() and heading_key(x) != "year" for x in others)
    if not (named and len(others) == len(table) > 1 and all(map(table.has_numbers, others))):
        return None
    return _Matrices(_entries(table, others, _DASHES)[None], others, {}, [0])


def _flattened(
    table: Table, labels: Stack, parts: list[str], entries: Floats, stages: list[int]
) -> _Matrices:
    rows = [row for row in range(len(table)) for _ in parts]
    shape = [len(set(column)) for column in labels.values()] + [len(parts)] * (len(parts) > 1)
    too_large = _is_too_large([*shape, len(stages), len(stages)])  # as a database with its notes
    notes, labels = (labels, {}) if too_large else ({}, labels)
    if len(table) > 1 and not labels:
        unnamed = not table.names[0]
        labels = {"row": _labels(table, 0) if unnamed else list(range(1, len(table) + 1))}
    stack = {name: [column[row] for row in rows] for name, column in labels.items()}
    if len(parts) > 1:
        stack["part" if "matrix" in stack else "matrix"] = [*parts] * len(table)
    entries = entries.reshape(len(rows), len(stages), len(stages))
    return _Matrices(entries, stages, stack, rows, notes)


def _is_too_large(shape: list[int]) -> bool:
    return math.prod(shape) > _MOST_ENTRIES or len(shape) > _MOST_DIMENSIONS


def _stacked(table: Table, found: _Matrices) -> xr.DataArray:
    """The matrices as one array, with NaN for a combination of labels that the table lacks."""
    if name := next((side for side in SIDES if side in found.stack), None):
        raise FileError(f"{table.source}: {name!r} is the name of a matrix's side. Rename it.")
    coords = {name: list(dict.fromkeys(labels)) for name, labels in found.stack.items()}
    coords |= {side: list(found.stages) for side in SIDES}
    shape = [len(labels) for labels in coords.values()]
    if _is_too_large(shape):
        raise FileError(
            f"{table.source}: the columns {listed(list(found.stack))} have too many combinations. "
            "Keep only those that tell the matrices apart, or pick rows with where=."
        )
    values, stack = np.full(shape, np.nan), found.stack.items()
    places = [tuple(coords[x].index(at[n]) for x, at in stack) for n in range(len(found.rows))]
    pairs = [(found.rows[first], found.rows[again]) for first, again in repeats(places)]
    table.refuse_repeats(pairs, "matrix's label", "Add a column that tells the matrices apart.")
    for place, entries in zip(places, found.entries, strict=True):
        values[place] = entries
    if (incomplete := np.isnan(found.entries).any(axis=(1, 2))).any():
        problem = "the matrix that begins here has a missing entry, which no model takes."
        table.warn(found.rows[incomplete.argmax()], None, f"{problem} If it is 0, write that.")
    notes = {x: ("row", at) if "row" in coords else at[0] for x, at in found.notes.items()}
    return xr.DataArray(values, notes | coords, list(coords))


def _entries(table: Table, columns: list[str], words: dict[str, float]) -> Floats:
    valid = Range(FROM_ZERO)
    entries = np.transpose([table.numbers(x, valid, blanks=True, words=words) for x in columns])
    if np.isnan(entries).any() and not (entries == 0).any():
        warn(f"{table.source} has no zeros, so its entries without a value are taken as 0.")
        entries[np.isnan(entries)] = 0
    return entries


def _stack(table: Table, others: list[str], columns: list[str], sides: Sequence[str] = ()) -> Stack:
    """The stacking columns: those before the entries, and any more needed to tell rows apart."""
    first = min(table.places[name] for name in columns)
    stack: Stack = {}
    for name in (name for name in others if name not in columns):
        apart = set(zip(sides or [""] * len(table), *stack.values(), strict=True))
        if table.places[name] > first and len(apart) == len(table):
            break
        stack[name] = _labels(table, name)
    return stack


def _labels(table: Table, column: Column) -> list[Cell]:
    """A column's labels, as numbers if all are."""
    labels = table.labels_in(column)
    if any(isinstance(label, str) for label in labels):
        return [*table.texts(column, blanks=True)]
    return labels if np.any(np.mod(labels, 1)) else list(map(int, labels))


def _stage_labels(names: list[str]) -> list[int] | list[str]:
    return list(map(int, names)) if all(re.fullmatch(r"\d+", name) for name in names) else names


def _stage_key(name: str) -> str:
    """R puts an X before a heading that begins with a digit, and calls unnamed columns V1, V2."""
    return re.sub(r"^[xv](?=\d)", "", heading_key(name))
