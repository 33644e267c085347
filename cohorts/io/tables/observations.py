"""Observed series, from the forms in which people hold them."""

import re
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from cohorts.core.errors import ParameterError, listed, warn
from cohorts.core.labels import axes_of
from cohorts.core.state import Floats
from cohorts.io.tables.dates import IN_SEASON, date_columns, years_in
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.measurements import Picks, dated_table, only_column
from cohorts.io.tables.missing_codes import without_codes
from cohorts.io.tables.reader import TableSource
from cohorts.io.tables.series import as_numbers, as_years, is_table
from cohorts.io.tables.table import repeats

_ERRORS = re.compile(r"(log)?(cv|se|sd|stderr|stdev)(log)?")
_LARGEST_LOG_SD = 2.0  # a factor of 50 either way; such errors are in the series' own unit
_LEAST_YEAR = 1000  # a smaller label may be a row number


class Readings(NamedTuple):
    """An observed series, in which NaN marks a gap."""

    values: Floats
    labels: Floats | None  # None for a plain sequence
    name: str = ""
    as_in_a_result: bool | None = False  # the labels are a result's `time`; None if they may be
    axis: str = "year"  # what the labels are called; those of a result's `time` count as years
    sd: object = None  # as it was given, or by year if it was in a table


def read_readings(source: Any, usual: str, picks: Picks, sd: object, error: str) -> Readings:
    """A series. From a table it takes the column picked, the `usual` or the only numeric one."""
    if is_table(source):
        return _in_table(source, usual, picks, sd, error)
    if picks.column is not None or picks.date or picks.where or is_heading(sd):
        raise ParameterError("This is one series, not a table. Leave out the names of columns.")
    values = as_numbers(source)
    if values.ndim != 1:
        raise ParameterError(
            "Observations are numbers in a list, an array, a Series, a DataArray with one "
            f"dimension or a table, not {source!r:.60}."
        )
    name = getattr(source, "name", None)
    values = without_codes(values, picks.missing, lambda _, x: warn(f"In {name or usual}, {x}"))
    readings = Readings(values, None, name if isinstance(name, str) else "", sd=sd)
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


def is_heading(given: object) -> TypeGuard[str]:
    """The command passes numbers as text too."""
    return isinstance(given, str) and as_numbers([given]).ndim == 0


def _in_table(source: TableSource, usual: str, picks: Picks, sd: object, error: str) -> Readings:
    (column, date, _, missing), heading = picks, sd if is_heading(sd) else None
    # An index may hold the years, but is no second column of numbers beside them.
    in_index = "year" not in map(heading_key, getattr(source, "columns", ["year"]))
    table = dated_table(source, picks, in_index, heading, column or usual)
    errors = [name for name in table.columns if _ERRORS.fullmatch(heading_key(name))]
    chosen = column or (usual if usual in table.columns and table.has_numbers(usual) else None)
    name = chosen or only_column(table, but=[date, heading, *errors])
    values, years = table.measured(name, missing), years_in(table, date, but=name)
    keys = [str(row) if np.isnan(x) else years[row] for row, x in enumerate(values)]
    table.refuse_repeats(repeats(keys), "year", "Give one value for each, such as their mean.")
    if is_heading(sd):
        sd = _by_year(table.measured(sd, missing), sd, values, years, error)
    table.set_aside(errors * (sd is not None))
    errors *= sd is None and error in ("lognormal", "normal")
    table.pass_notes(chosen is not None, but=[*errors, *date_columns(table).values()])
    advice = f"Pass sd={errors[0]!r} for the errors. " if errors else ""
    table.warn_of_unread(f"{advice}Pick rows with where=. {IN_SEASON}")
    is_time = "time" in table.columns and "year" not in table.columns  # as a result's may be
    return Readings(values, years, name, None if is_time else False, sd=sd)


def _by_year(sd: Floats, heading: str, values: Floats, years: Floats, error: str) -> object:
    """Standard deviations by year, from those or from coefficients of variation."""
    if re.search(r"(?<![a-z])cv(?![a-z])", heading.casefold()):
        sd = np.sqrt(np.log1p(sd**2)) if error == "lognormal" else sd * np.abs(values)
    if error == "lognormal" and (sd > _LARGEST_LOG_SD).any():
        warn(
            f"{heading!r} gives the logarithm a standard deviation of {np.nanmax(sd):g}. If it is "
            "a percentage or in the series' unit, turn it into a fraction, and head it CV."
        )
    return dict(zip(years[~np.isnan(values)], sd[~np.isnan(values)], strict=True))
