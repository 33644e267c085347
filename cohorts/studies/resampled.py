"""Observed years, drawn at random as forcing. Each is drawn whole, so its values stay together."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, collected_warnings, warn
from cohorts.core.labels import Axis, axes_of, matching, order_of, stack_first
from cohorts.core.model import Model, spec
from cohorts.core.settings import declaration
from cohorts.core.state import Floats, Integers
from cohorts.io.tables import missing_codes
from cohorts.io.tables.reader import read_table
from cohorts.io.tables.series import as_numbers, is_table, parameter_columns


class Resampled:
    """Forcing that draws one of the observed `years` for each year of a run, with replacement.

    `years` is a table with a column for each parameter, or a dictionary such as
    `{"matrix": matrices}`. A whole row is drawn. `weights` are the rows' relative chances.
    """

    def __init__(self, years: Any, *, weights: ArrayLike | None = None) -> None:
        if not (is_table(years) or (isinstance(years, Mapping) and years)):
            raise ParameterError(
                'Resampled takes a table, or a dictionary such as {"matrix": matrices}, which '
                f"names the parameters. It cannot take {years!r:.60}."
            )
        given = dict(years) if isinstance(years, Mapping) else years
        self._years, self._weights = copy.deepcopy((given, weights))

    def __repr__(self) -> str:
        names = isinstance(self._years, dict) or hasattr(self._years, "columns")
        return f"Resampled({', '.join(map(str, self._years)) if names else self._years})"

    def _columns(self, model: Model) -> dict[str, Column]:
        """Each parameter's values, checked against `model` and in the order of its stages."""
        if is_table(self._years):
            values, rows = _in_table(self._years, model)
        else:
            values, rows = _in_dictionary(self._years, model)
        for row, label in enumerate(rows.labels):
            try:
                with collected_warnings():  # a run warns of the years that it has drawn
                    model.replace(**{name: column[row] for name, column in values.items()})
            except ParameterError as error:
                raise ParameterError(f"Row {label!r} cannot be resampled. {error}") from None
        for name, column in values.items():
            if column.ndim == 1 and (codes := missing_codes.likely_codes(column)).any():
                warn(f"The resampled {name} has {column[codes][0]:g}. {missing_codes.ADVICE}")
        bounds = _bounds(self._weights, rows)
        return {name: Column(column, bounds) for name, column in values.items()}


@dataclass(frozen=True, eq=False)
class Column:
    """One parameter's value in each row. Like a quantile function, it takes uniform draws."""

    values: Floats
    bounds: Floats  # between the rows' shares of the draws

    stream = "resampled years"  # all columns get the same draws

    def rows(self, draws: Floats) -> Integers:
        return np.searchsorted(self.bounds, draws, side="right")

    def __call__(self, draws: Floats) -> Floats:
        return self.values[self.rows(draws)]


def _in_table(source: object, model: Model) -> tuple[dict[str, Floats], Axis]:
    known = [name for name, p in spec(model).parameters.items() if p.numeric and name != "year"]
    table = read_table(source, "years", optional=["year", *known])
    values = {name: table.numbers(name) for name in parameter_columns(table, known)}
    if "year" in table.columns:
        rows = Axis("year", tuple(table.texts("year")))
    else:
        index = [axis for axis in axes_of(source)[:1] if len(axis.labels) == len(table)]
        rows = index[0] if index else Axis("", tuple(range(len(table))))
    table.warn_of_unread()
    return values, rows


def _in_dictionary(years: Mapping[str, object], model: Model) -> tuple[dict[str, Floats], Axis]:
    """Series with labels are paired by those, and others by position."""
    values: dict[str, Floats] = {}
    rows = None
    for name, source in years.items():
        column, own = _stack(model, name, source)
        if rows and len(own.labels) != len(rows.labels):
            raise ParameterError(
                f"Resampled draws whole years, but {name} has {len(own.labels)} and "
                f"{next(iter(values))} has {len(rows.labels)}. Give each the same years."
            )
        if rows is None or rows.blank:
            rows = own
        elif not own.blank and own.labels != rows.labels:
            if (order := matching(own.labels, rows.labels)) is None:
                raise ParameterError(
                    f"Resampled draws whole years, but {name} is labelled with other years than "
                    "the rest. Give each the same, or pass its .to_numpy() to go by position."
                )
            column = column[order]
        values[name] = column
    assert rows
    return values, rows


def _stack(model: Model, name: str, source: object) -> tuple[Floats, Axis]:
    numeric = declaration(model, name, " to force").numeric
    if not (wanted := np.shape(model.parameters[name])) and not numeric:
        raise ParameterError(f"{name} is not a number, so it cannot be forced.")
    if wanted == (0,):
        raise ParameterError(
            f"The model was made without {name}, so that cannot be forced. Make it from one of "
            f"the years, as in {type(model).__name__}({name}=...)."
        )
    if wanted:
        source = stack_first(source, model._entry_names(name, wanted[0]))
    axes = axes_of(source)
    stacked = len(axes) == len(wanted) + 1
    if wanted and (stacked or not axes):
        source = model._aligned_by_labels(name, source, stacked)
    values = as_numbers(source)
    if values.ndim == 0 or len(values) == 0 or values.shape[1:] != wanted:
        each = f"an array of the shape {wanted}" if wanted else "a single number"
        advice = " From a larger stack, select one site with .sel." * (len(axes) > len(wanted) + 1)
        raise ParameterError(f"Resampled must give {name} {each} for each year.{advice}")
    labelled = axes and axes[0].labels
    return np.asarray(values), axes[0] if labelled else Axis("", tuple(range(len(values))))


def _bounds(weights: ArrayLike | None, rows: Axis) -> Floats:
    count, axes = len(rows.labels), axes_of(weights)
    try:
        chances = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    except TypeError, ValueError:
        chances = np.zeros(())
    if chances.shape != (count,) or not (chances.min() >= 0 and 0 < chances.sum() < np.inf):
        raise ParameterError(f"weights must be {count} numbers from 0 up, one for each year.")
    if axes and axes[0].labels != rows.labels:
        order = order_of("weights", axes[0], () if rows.blank else rows.labels, "the years'")
        chances = chances if order is None else chances[order]
    total = np.cumsum(chances)
    return np.asarray(total[:-1] / total[-1])
