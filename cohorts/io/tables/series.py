"""A value for each year, from the forms in which people hold one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cohorts.core.errors import FileError, ParameterError, suggestion
from cohorts.core.state import Floats, Integers
from cohorts.io.tables.reader import Table, read_table


class Series(NamedTuple):
    """The first axis of `values` runs over the years. NaN marks a gap."""

    values: Floats
    years: Integers | None  # None for a plain sequence


def is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "itertuples")


def series_in(source: Any, parameters: Iterable[str]) -> dict[str, Series]:
    """Every column of numbers in a table, each of which must be among the `parameters`."""
    known = [name for name in parameters if name != "year"]
    table = read_table(source, "series", required=["year"], optional=known)
    names = [name for name in table.columns if name in known]
    for name in table.columns:
        if name not in [*known, "year"] and table.has_numbers(name):
            raise FileError(
                f"{table.source} has the column {name!r}, which is no parameter of the model. "
                f"Rename or remove it. {suggestion(name, known)}"
            )
    if not names:
        raise FileError(f"{table.source} has years, but no column for a parameter.")
    found = {name: _column(table, name) for name in names}
    table.warn_of_unread()
    return found


def as_series(source: Any, name: str) -> Series:
    """From a sequence, a DataArray, a pandas Series, or the column `name` of a table."""
    if isinstance(source, Series):
        return source
    if is_table(source):
        return _column(read_table(source, "series", required=["year", name]), name)
    try:
        if hasattr(source, "to_frame"):
            values = source.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim == 0 or len(values) == 0:
        raise ParameterError(
            f"Force {name} with a number for each year (a list, an array, a DataArray, a Series or "
            f"a table) or with a distribution, not with {source!r:.60}. For a constant, use "
            f"model.replace({name}=...)."
        )
    labels = _labels(source)
    return Series(np.asarray(values), None if labels is None else _years(labels, name))


def in_words(years: Any, most: int = 6) -> str:
    """Such as "the years 3, 7 to 9 and 12"."""
    years = np.unique(years)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    parts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:most]]
    if len(runs) > most:
        parts.append(f"{sum(map(len, runs[most:]))} more")
    joined = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"the year{'s' * (len(years) > 1)} {joined}"


def _column(table: Table, name: str) -> Series:
    return Series(table.numbers(name, blanks=True), _years(table.numbers("year"), name))


def _labels(source: Any) -> Any:
    if hasattr(source, "dims"):
        return source.indexes.get(source.dims[0])
    if hasattr(source, "to_frame"):
        index = source.index
        counts_rows = index.name is None and list(index) == list(range(len(index)))
        return None if counts_rows else index
    return None


def _years(labels: Any, name: str) -> Integers:
    try:
        years = np.asarray(getattr(labels, "year", labels), dtype=float)  # dates have a year
    except (TypeError, ValueError):
        years = np.full(len(labels), np.nan)
    if (odd := ~((np.round(years) == years) & (np.abs(years) < 1e15))).any():
        raise ParameterError(
            f"The series of {name} must be labelled with whole years, not {labels[odd][0]}."
        )
    whole = years.astype(np.int64)
    distinct, counts = np.unique(whole, return_counts=True)
    if (counts > 1).any():
        raise ParameterError(
            f"The series of {name} has several values for {in_words(distinct[counts > 1])}. "
            "Give one for each year, such as their mean."
        )
    return whole
