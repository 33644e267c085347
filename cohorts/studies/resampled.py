"""Observed years, drawn at random as forcing. Each is drawn whole, so its values stay together."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, collected_warnings, warn
from cohorts.core.labels import Axis, Order, axes_of, matching, order_of, stack_first
from cohorts.core.model import Model, spec
from cohorts.core.settings import declaration
from cohorts.core.state import Floats
from cohorts.io.tables import missing_codes
from cohorts.io.tables.reader import read_table
from cohorts.io.tables.series import AS_YEAR, as_numbers, is_table, parameter_columns
from cohorts.studies.markov_years import MarkovColumn, Transitions, checked_transitions
from cohorts.studies.random_years import RandomSource


class Resampled:
    """Forcing that draws one of the observed `years` for each year of a run, with replacement.

    `years` is a table with a column for each parameter, or a dictionary such as
    `{"matrix": matrices}`. A whole row is drawn. `weights` are the rows' relative chances.

    With `transitions`, the years follow a Markov chain: the matrix has the chance that the year of
    each column is followed by that of each row. If it is labelled, its labels are kinds of year,
    which a column or the index of the table gives. `weights` then count within each kind.
    """

    def __init__(
        self, years: Any, *, weights: ArrayLike | None = None, transitions: ArrayLike | None = None
    ) -> None:
        if not (is_table(years) or (isinstance(years, Mapping) and years)):
            raise ParameterError(
                'Resampled takes a table, or a dictionary such as {"matrix": matrices}, which '
                f"names the parameters. It cannot take {years!r:.60}."
            )
        given = dict(years) if isinstance(years, Mapping) else years
        self._years, self._weights = copy.deepcopy((given, weights))
        self._transitions = None if transitions is None else checked_transitions(transitions)

    def __repr__(self) -> str:
        names = isinstance(self._years, dict) or hasattr(self._years, "columns")
        return f"Resampled({', '.join(map(str, self._years)) if names else self._years})"

    def _columns(self, model: Model, place: int) -> dict[str, RandomSource]:
        """Each parameter's values, checked against `model` and in the order of its stages.

        Its `place` among the run's resampled sources gives it draws of its own.
        """
        columns: list[Axis] = []
        if is_table(self._years):
            values, labels, columns = _in_table(self._years, model, self._transitions)
        else:
            values, labels = _in_dictionary(self._years, model)
        count = len(next(iter(values.values())))
        for row, label in enumerate(labels[0].labels if labels else range(count)):
            try:
                with collected_warnings():  # a run warns of the years that it has drawn
                    model.replace(**{name: column[row] for name, column in values.items()})
            except ParameterError as error:
                raise ParameterError(f"Row {label!r} cannot be resampled. {error}") from None
        for name, column in values.items():
            if column.ndim == 1 and (codes := missing_codes.likely_codes(column)).any():
                warn(f"The resampled {name} has {column[codes][0]:g}. {missing_codes.ADVICE}")
        weights = _weights(self._weights, count, labels)
        stream = f"{Column.stream} {place}" if place else Column.stream
        if self._transitions is None:
            total = np.cumsum(weights)
            return {
                name: Column(x, total[:-1] / total[-1], stream=stream) for name, x in values.items()
            }
        columns += [Axis(name, tuple(x.tolist())) for name, x in values.items() if x.ndim == 1]
        kinds = self._transitions.kinds(count, labels, columns)
        of_kinds = np.bincount(kinds, weights)
        if self._weights is not None and not (of_kinds.all() and len(of_kinds) < count):
            raise ParameterError(
                "transitions decides how often each kind of year comes, so weights can only choose "
                "among several years of one kind. Leave them out, or give each kind one above 0."
            )
        chain = self._transitions.chances, kinds, weights / of_kinds[kinds]
        return {name: MarkovColumn(x, values, *chain, stream=stream) for name, x in values.items()}


@dataclass(frozen=True, eq=False)
class Column(RandomSource):
    """One parameter's value in each of the rows, which are drawn independently."""

    values: Floats
    bounds: Floats  # between the rows' shares of the draws
    stream: str = field(default="resampled years", kw_only=True)

    def at(self, states: Floats) -> Floats:
        return self.values[np.searchsorted(self.bounds, states, side="right")]

    def settings(self) -> dict[str, object]:
        return {"values": self.values, "bounds": self.bounds}


def _in_table(
    source: object, model: Model, transitions: Transitions | None
) -> tuple[dict[str, Floats], list[Axis], list[Axis]]:
    """The parameters, the rows' labels (years, an index or both), and any columns of kinds."""
    known = [name for name, p in spec(model).parameters.items() if p.numeric and name != "year"]
    table = read_table(source, "years", optional=["year", *known], synonyms=AS_YEAR)
    values = {name: table.numbers(name) for name in parameter_columns(table, known)}
    labels = [Axis("year", tuple(table.texts("year")))] if "year" in table.columns else []
    labels += [axis for axis in axes_of(source)[:1] if len(axis.labels) == len(table)]
    kinds = [
        Axis(name, tuple(table.texts(name)))
        for name in table.columns
        if transitions and transitions.places(table.peek(name))
    ]
    table.warn_of_unread()
    return values, labels, kinds


def _in_dictionary(
    years: Mapping[str, object], model: Model
) -> tuple[dict[str, Floats], list[Axis]]:
    """Series with labels are paired by those, and others by position."""
    values: dict[str, Floats] = {}
    labels: list[Axis] = []
    for name, source in years.items():
        column, own = _stack(model, name, source)
        first = next(iter(values), None)
        if first and len(column) != len(values[first]):
            raise ParameterError(
                f"Resampled draws whole years, but {name} has {len(column)} and "
                f"{first} has {len(values[first])}. Give each the same years."
            )
        if own and (order := _by_labels(name, own, labels)):
            column = column[order]
        elif own and not own.blank and not all(axis.blank for axis in labels):
            raise ParameterError(
                f"Resampled draws whole years, but {name} is labelled with other years than "
                "the rest. Give each the same, or pass its .to_numpy() to go by position."
            )
        elif own:
            labels.insert(len(labels) if own.blank else 0, own)
        values[name] = column
    return values, labels


def _by_labels(name: str, own: Axis, labels: list[Axis]) -> Order:
    """How to pair a series with rows that have the same labels. Row numbers are labels too."""
    for rows in sorted(labels, key=lambda rows: rows.name != own.name):
        if own.labels == rows.labels:
            return list(range(len(own.labels)))
        if order := matching(own.labels, rows.labels):
            if (own.blank or rows.blank) and order != sorted(order):
                warn(
                    f"{name} has the row numbers of the other resampled values, in another order. "
                    "It is paired with them by those numbers, as in pandas. Take all from one "
                    "table, or pass its .to_numpy() to go by position."
                )
            return order
    return None


def _stack(model: Model, name: str, source: object) -> tuple[Floats, Axis | None]:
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
    return np.asarray(values), axes[0] if axes and axes[0].labels else None


def _weights(weights: ArrayLike | None, count: int, labels: list[Axis]) -> Floats:
    try:
        chances = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    except TypeError, ValueError:
        chances = np.zeros(())
    if chances.shape != (count,) or not (chances.min() >= 0 and 0 < chances.sum() < np.inf):
        raise ParameterError(f"weights must be {count} numbers from 0 up, one for each year.")
    if axes := axes_of(weights):
        years = labels[0].labels if labels and not labels[0].blank else ()
        order = _by_labels("weights", axes[0], labels)
        order = order or order_of("weights", axes[0], years, "the years'")
        chances = chances if order is None else chances[order]
    return chances
