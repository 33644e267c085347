"""A series of values, from the forms in which people hold one."""

import os
from collections.abc import Iterable, Sized
from typing import Any, NamedTuple

import numpy as np

from cohorts.core.errors import FileError, ParameterError, listed, suggestion, warn, years_in_words
from cohorts.core.labels import axes_of
from cohorts.core.state import Floats, Integers
from cohorts.io.tables.dates import YEAR_HEADINGS, written_years
from cohorts.io.tables.reader import Table, TableSource, read_table

CALENDAR = range(1500, 2500)  # a series that begins in one of these is in calendar years
AS_YEAR = dict.fromkeys([*YEAR_HEADINGS, "time"], "year")
_LARGEST_LABEL = 1e15  # whole numbers up to this are exact as floats


class Series(NamedTuple):
    """The first axis of `values` runs over the years. NaN marks a gap."""

    values: Floats
    years: Any  # whole numbers; None for a plain sequence; or floats, if any has a fraction

    @property
    def is_seasonal(self) -> bool:
        return self.years is not None and self.years.dtype.kind == "f"


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "itertuples")


def series_in(source: TableSource, parameters: Iterable[str]) -> dict[str, Series]:
    """Every column of numbers in a table, each of which must be among the `parameters`."""
    known = [name for name in parameters if name != "year"]
    table = read_table(source, "series", required=["year"], optional=known, synonyms=AS_YEAR)
    found = {name: _column(table, name) for name in parameter_columns(table, known)}
    table.warn_of_unread()
    return found


def as_series(source: object, name: str, times: range) -> Series:
    """A series from a sequence, a DataArray, a pandas Series, or the column `name` of a table.

    The `times` of the run's censuses help to tell its labels from row numbers.
    """
    if isinstance(source, Series):
        return source
    if is_table(source):
        return _column(read_table(source, "series", ["year", name], synonyms=AS_YEAR), name)
    values = as_numbers(source)
    if values.ndim == 0 or len(values) == 0:
        raise ParameterError(
            f"Force {name} with a number for each year (a list, an array, a DataArray, a Series or "
            f"a table) or with a distribution, not with {source!r:.60}. For a constant, use "
            f"model.replace({name}=...)."
        )
    labels = _labels(source, name, times)
    return Series(np.asarray(values), None if labels is None else _years(labels, name))


def as_numbers(source: Any) -> Floats:
    """An array with NaN for missing values. Anything but numbers gives an array without axes."""
    try:
        if hasattr(source, "to_frame"):
            return np.asarray(source.to_numpy(dtype=float, na_value=np.nan))
        return np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    except TypeError, ValueError:
        return np.zeros(())


def as_years(labels: Sized) -> Floats:
    """Numbers, or the years of dates. If some labels are neither, all are NaN."""
    try:
        return np.asarray(getattr(labels, "year", labels), dtype=float)
    except TypeError, ValueError:
        return np.full(len(labels), np.nan)


def parameter_columns(table: Table, known: list[str]) -> list[str]:
    """Every column of numbers but `year` must be one of the `known` parameters."""
    for name in table.columns:
        if name not in [*known, "year"] and table.has_numbers(name):
            raise FileError(
                f"{table.source} has the column {name!r}, which is no parameter of the model. "
                f"Rename or remove it. {suggestion(name, known)}"
            )
    if not (names := [name for name in table.columns if name in known]):
        raise FileError(f"{table.source} has no column for a parameter.")
    return names


def _column(table: Table, name: str) -> Series:
    return Series(table.numbers(name, blanks=True), _years(written_years(table, "year"), name))


def _labels(source: Any, name: str, times: range) -> Any:
    """The source's labels if they stand for years, or else None."""
    if not (axes := axes_of(source)):
        return None
    axis, is_array = axes[0], hasattr(source, "indexes")
    if not axis.labels:  # but a DataArray may have the years beside its dimension
        years = source.coords.get("year")
        beside = years is not None and years.dims == source.dims[:1]
        return years.values if beside and (np.diff(_years(years.values, name)) != 1).any() else None
    index = source.indexes[source.dims[0]] if is_array else source.index
    if axis.blank:
        return index if is_array else None
    if not axis.numbered or min(axis.labels) in CALENDAR:
        return index
    # Sorting or filtering a table leaves its old row numbers on each of its columns.
    rising = bool((np.diff(axis.labels) > 0).all())
    cover_run = set(times[:-1]) <= set(axis.labels)
    by_position = axis.of_table and not (rising and cover_run)
    if by_position or (cover_run and not (rising and axis.labels[0] == times[0])):
        reading = "It is taken in the order given" if by_position else "They are taken as times"
        warn(
            f"The series of {name} is labelled {listed(axis.labels, 6)}, which may be left-over "
            f"row numbers. {reading}. Pass its .to_numpy() to go by position, label it with "
            '.set_index("year"), or say that these are times with .rename_axis("time").'
        )
    return None if by_position else index


def _years(labels: Any, name: str) -> Floats | Integers:
    years = as_years(labels)
    if (odd := ~(np.abs(years) < _LARGEST_LABEL)).any():
        raise ParameterError(
            f"The series of {name} must be labelled with years, not {labels[odd][0]}. "
            "cohorts.read_series reads dates."
        )
    distinct, counts = np.unique(years, return_counts=True)
    if (counts > 1).any():
        raise ParameterError(
            f"The series of {name} has several values for "
            f"{years_in_words(np.floor(distinct[counts > 1]).astype(int))}. Give one for each "
            "year, such as their mean. cohorts.read_series turns dates into times within the "
            "season."
        )
    return years if (years % 1).any() else years.astype(np.int64)
