"""Observed series and size frequencies, from the forms in which people hold them."""

import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import FileError, ParameterError, listed, suggestion, warn
from cohorts.core.labels import axes_of
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats, Integers
from cohorts.io.tables import missing_codes, units
from cohorts.io.tables.reader import Table, TableSource, check_words, read_table
from cohorts.io.tables.series import as_numbers, as_years, is_table

SIZE_COLUMNS = ("year", "lower", "upper", "midpoint", "size", "count")
_SYNONYMS = {"length": "size", "number": "count", "n": "count", "freq": "count"}
_OPEN = {sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("Inf", "inf")}
_WIDTH_TOLERANCE = 0.02  # relative; printed limits are rounded, so equal classes differ a little
MOST_EDGES = 100_000  # of size classes, each of which every trial of a fit must fill
_LEAST_YEAR = 1000  # a smaller label may be a row number


class Readings(NamedTuple):
    """An observed series, in which NaN marks a gap."""

    values: Floats
    labels: Floats | None  # None for a plain sequence
    name: str = ""
    as_in_a_result: bool | None = False  # the labels are a result's `time`; None if they may be
    axis: str = "year"  # what the labels are called; those of a result's `time` count as years


class Frequencies(NamedTuple):
    counts: Floats  # [sample, class]
    edges: Floats  # the first and last may be infinite
    labels: Floats | None  # None for a single sample without a year
    unit: str | None = None  # of the edges, if a heading gives it


def read_readings(source: Any, column: str | None, usual: str) -> Readings:
    """A series. From a table it takes the `column`, the `usual` one or the only numeric one."""
    if is_table(source):
        return _in_table(source, column, usual)
    if column is not None:
        raise ParameterError("column picks from a table, and this is one series. Leave it out.")
    values = as_numbers(source)
    if values.ndim != 1:
        raise ParameterError(
            "Observations are numbers in a list, an array, a Series, a DataArray with one "
            f"dimension or a table, not {source!r:.60}."
        )
    name = getattr(source, "name", None)
    readings = Readings(np.array(values), None, name if isinstance(name, str) else "")
    if (codes := missing_codes.likely_codes(values)).any():
        warn(f"The series {name or usual} has {values[codes][0]:g}. {missing_codes.ADVICE}")
    if not (axes := axes_of(source)) or axes[0].blank:
        return readings
    index = source.index if hasattr(source, "iloc") else source[source.dims[0]].to_index()
    labels = as_years(index)
    if not np.isfinite(labels).all():
        raise ParameterError(
            f"Label observations with years or times, not {index[~np.isfinite(labels)][0]!r}."
        )
    if axes[0].numbered and axes[0].of_table and labels.min() < _LEAST_YEAR:
        warn(
            f"The series {name} is labelled {listed(axes[0].labels, 6)}, which may be left-over "
            'row numbers. They are taken as years. Label it with .set_index("year"), or say that '
            'these are years with .rename_axis("year").'
        )
    if axes[0].name == "time":  # which is also what `read_series` calls its years
        readings = readings._replace(as_in_a_result=None if hasattr(source, "iloc") else True)
    if axes[0].name == "elapsed":
        readings = readings._replace(as_in_a_result=True)
    is_results_time = axes[0].name == "time" and readings.as_in_a_result
    return readings._replace(labels=labels, axis="year" if is_results_time else axes[0].name)


def _in_table(source: TableSource, column: str | None, usual: str) -> Readings:
    required = ["year", column] if column else ["year"]
    table = read_table(source, "observations", required, [] if column else [usual])
    offered = [name for name in table.columns if name != "year" and table.has_numbers(name)]
    if column is None and usual not in offered and len(offered) != 1:
        raise FileError(
            f"{table.source}: say which column holds the observations, with column=. "
            + suggestion(usual, offered)
        )
    name = column or (usual if usual in offered else offered[0])
    values = table.numbers(name, blanks=True)
    table.warn_of_codes(name, values)
    return Readings(values, table.numbers("year"), name)


def read_frequencies(
    source: TableSource, columns: Mapping[str, str], edges: ArrayLike | None
) -> Frequencies:
    """A row is a class, a class in one year, one measured animal, or a year."""
    check_words("columns", columns, SIZE_COLUMNS)
    table = read_table(source, "size frequencies", (), SIZE_COLUMNS, columns, synonyms=_SYNONYMS)
    sized = table.places.keys() & {"lower", "upper", "midpoint", "size"}
    given = {units.unit_in(table.headings[table.places[name]]) for name in sized}
    return _frequencies(table, edges)._replace(unit=min(filter(None, given), default=None))


def _frequencies(table: Table, edges: ArrayLike | None) -> Frequencies:
    years = table.numbers("year") if "year" in table.columns else None
    headed = {name: x for name in table.columns if (x := _number_in(name)) is not None}
    if in_classes := bool({"lower", "upper", "midpoint"} & {*table.columns}):
        if edges is not None:
            raise ParameterError(f"{table.source} has its own classes, so leave out edges.")
        edges, classes = _classes(table)
    elif edges is None:
        raise FileError(
            f"{table.source} does not say what its size classes are. Give it the columns 'lower' "
            "and 'upper', or 'midpoint'; columns={'its heading': 'lower'} renames one. For a "
            "column 'size' of measurements, or a column for each class, pass edges=."
        )
    elif "size" in table.columns or not headed:
        edges = _checked_edges(edges)
        classes = _binned(table, edges)
    else:
        return _by_row(table, years, headed, _checked_edges(edges))

    if years is None and headed and "count" not in table.columns:  # a column for each year
        _refuse_repeats(table, classes)
        counts = np.zeros((len(headed), len(edges) - 1))
        counts[:, classes] = [_counts(table, name) for name in headed]
        return Frequencies(counts, edges, np.array([*headed.values()]))
    labels, samples = np.unique(np.zeros(len(table)) if years is None else years, False, True)
    if in_classes:
        _refuse_repeats(table, samples * len(edges) + classes)
        if "count" not in table.columns:
            raise FileError(
                f"{table.source} needs a column 'count', or a column for each year that has the "
                "year as its heading. Pass columns={'its heading': 'count'} to rename one."
            )
    counts = np.zeros((len(labels), len(edges) - 1))
    if "count" in table.columns:
        np.add.at(counts, (samples, classes), _counts(table, "count"))
    else:
        np.add.at(counts, (samples, classes), 1)
        table.warn_of_unread("Each row is one animal, as there is no 'count'.")
    return Frequencies(counts, edges, None if years is None else labels)


def _number_in(heading: str) -> float | None:
    """R puts an X before a heading that is a number."""
    try:
        number = float(heading.removeprefix("X"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _counts(table: Table, name: str) -> Floats:
    counts = table.numbers(name, Range(FROM_ZERO), blanks=True)
    table.warn_of_codes(name, counts)
    return np.nan_to_num(counts)


def _by_row(
    table: Table, years: Floats | None, headed: dict[str, float], edges: Floats
) -> Frequencies:
    if len(headed) != len(edges) - 1:
        raise FileError(
            f"{table.source} has {len(headed)} classes, so it needs {len(headed) + 1} edges, not "
            f"{len(edges)}."
        )
    if years is None and len(table) > 1:
        raise FileError(f"{table.source} has several samples, so it needs a column 'year'.")
    in_order = sorted(headed, key=headed.__getitem__)
    return Frequencies(np.transpose([_counts(table, name) for name in in_order]), edges, years)


def _checked_edges(given: ArrayLike) -> Floats:
    if (count := operator.length_hint(given)) > MOST_EDGES:
        raise ParameterError(
            f"There can be at most {MOST_EDGES:,} edges, not {count:,}. Use wider classes."
        )
    try:
        edges = np.array(given, dtype=float)
    except TypeError, ValueError:
        edges = np.zeros(())
    if edges.ndim != 1 or len(edges) < 3 or not (edges[1:] > edges[:-1]).all():
        raise ParameterError(f"edges must be three rising sizes or more, not {given!r:.60}.")
    return edges


def _binned(table: Table, edges: Floats) -> Integers:
    """The size class of each row. A class includes its lower edge."""
    sizes = table.numbers("size")
    table.warn_of_codes("size", sizes)
    if rows := np.flatnonzero((sizes < edges[0]) | (sizes >= edges[-1])).tolist():
        problem = f"{sizes[rows[0]]:g} is outside the edges. Widen them, or end them in math.inf."
        raise table.error(rows[0], "size", problem)
    return np.searchsorted(edges, sizes, side="right") - 1


def _classes(table: Table) -> tuple[Floats, Integers]:
    """The edges, and the class of each row. An edge that is blank or not given is open."""
    lower, upper = (_edge(table, *x) for x in [("lower", -math.inf), ("upper", math.inf)])
    if lower is not None and upper is not None:
        edges = np.unique([lower, upper])
        classes = np.searchsorted(edges, lower)
        if rows := np.flatnonzero(np.searchsorted(edges, upper) != classes + 1).tolist():
            raise table.error(rows[0], "upper", "this class is empty, or overlaps another.")
        if gaps := {*range(len(edges) - 1)} - {*classes.tolist()}:
            gap = min(gaps)
            raise FileError(
                f"{table.source} has no class from {edges[gap]:g} to {edges[gap + 1]:g}. Let each "
                "upper edge be the next lower one, or add that class with a count of 0."
            )
    else:
        given = upper if lower is None else lower
        sizes, classes = np.unique(
            table.numbers("midpoint") if given is None else given, False, True
        )
        widths = np.diff(sizes[np.isfinite(sizes)])
        if len(widths) and np.ptp(widths) > _WIDTH_TOLERANCE * widths.min():
            raise FileError(
                f"{table.source} has classes of unequal width, or lacks some. Add those with a "
                "count of 0, or give both 'lower' and 'upper'."
            )
        if given is None:
            half = widths.mean() / 2 if len(widths) else 1.0
            edges = np.linspace(sizes[0] - half, sizes[-1] + half, len(sizes) + 1)
        else:
            edges = np.append(-math.inf, sizes) if lower is None else np.append(sizes, math.inf)
    if len(edges) < 3:
        raise FileError(f"{table.source} has only one size class. It needs two or more.")
    return edges, classes


def _edge(table: Table, name: str, open_end: float) -> Floats | None:
    if name not in table.columns:
        return None
    edges = table.numbers(name, blanks=True, words={**_OPEN, open_end: open_end})  # type: ignore[dict-item]
    return np.where(np.isnan(edges), open_end, edges)


def _refuse_repeats(table: Table, keys: Integers) -> None:
    first: dict[int, int] = {}
    for row, key in enumerate(keys.tolist()):
        if first.setdefault(key, row) != row:
            problem = (
                f"this class is in {table.row_name(first[key])} too. Add them up, or keep one."
            )
            raise table.error(row, None, problem)
