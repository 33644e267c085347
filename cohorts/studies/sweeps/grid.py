"""The parameter sets of a sweep, numbered from 0, and never all held at once."""

import math
import os
from collections.abc import Mapping, Sized
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError, suggestion, warn
from cohorts.core.labels import has_labels, stack_first
from cohorts.core.model import Model
from cohorts.core.parameters import Parameter, Range
from cohorts.core.results import MEANINGS
from cohorts.core.settings import declaration_or_entry
from cohorts.io.tables import missing_codes
from cohorts.io.tables.reader import Table, read_table
from cohorts.parallel.batches import Tasks

_MOST_POINTS = 10**8
# Of one parameter. Each is checked and listed, and a store holds the list in a row of under 1 GB.
_MANY_VALUES, _MOST_VALUES = 5_000_000, 50_000_000
_SEED = Parameter(0, "", "", Range((0, 1e15)), "", "seed", int)  # swept as if it were a parameter


class Grid:
    """`values` has each swept parameter's values, which lie along its own dimension or `point`."""

    def __init__(self, model: Model, over: Any) -> None:
        self._model, self.is_table = model, not isinstance(over, Mapping)
        columns = _columns(model, over) if self.is_table else over
        if not columns:
            raise ParameterError('Name a parameter to sweep, as in {"voracity": [0, 100, 200]}.')
        if not self.is_table:
            _limit_points(math.prod(len(x) for x in columns.values() if _has_length(x)))
        self.values = {name: self._checked(name, values) for name, values in columns.items()}
        by_stage = (columns.get(name) for name in model._parameters_by_stage)
        if "stages" in columns and any(map(has_labels, by_stage)):
            warn("Labels are aligned with the stages of the model given, not with the swept ones.")
        if self.is_table:
            self._warn_of_codes()
        lengths = {name: len(values) for name, values in self.values.items()}
        self.sizes = {"point": max(lengths.values())} if self.is_table else lengths
        self.shape = tuple(self.sizes.values())
        self.count = math.prod(self.shape)
        _limit_points(self.count)

    @cached_property
    def choices(self) -> dict[str, list[object]]:
        """The values that are no numbers. They may be of the user's classes, such as an enum."""
        return {n: x for n, x in self.values.items() if not _declared(self._model, n).numeric}

    def parameters(self, point: int) -> dict[str, object]:
        """A number as it is, and each of the `choices` by its place among them."""
        choices = self.choices
        return {n: i if n in choices else self.values[n][i] for n, i in self._indices(point)}

    def tasks(self, along: str | None) -> Tasks:
        """Along this dimension, each point starts where the one before it ended."""
        dims = list(self.sizes)
        if along is None:
            return Tasks(range(self.count), self.parameters)
        if along not in dims:
            raise ParameterError(f"carry must be a swept dimension. {suggestion(along, dims)}")
        stride = math.prod(self.shape[dims.index(along) + 1 :])
        return Tasks(range(self.count), self.parameters, self.sizes[along], stride)

    def place(self, point: int) -> str:
        return ", ".join(f"{name}={self.values[name][i]!r}" for name, i in self._indices(point))

    def _indices(self, point: int) -> list[tuple[str, int]]:
        if self.is_table:
            return [(name, point) for name in self.values]
        return list(zip(self.sizes, map(int, np.unravel_index(point, self.shape)), strict=True))

    def coords(self) -> dict[str, tuple[list[str], list[object], dict[str, str]]]:
        """The dimensions, labels and attributes of each coordinate, for the store's JSON."""
        coords = {}
        for name, values in self.values.items():
            labels = (
                values if all(isinstance(x, int | float) for x in values) else [*map(str, values)]
            )
            unit = _declared(self._model, name).unit or "1"
            about = {"units": unit, "long_name": name.replace("_", " ")}
            coords[name] = ["point" if self.is_table else name], labels, about
        if self.is_table:
            about = {"units": "1", "long_name": MEANINGS["point"]}
            coords["point"] = ["point"], [*range(self.count)], about
        return coords

    def _checked(self, name: str, values: Any) -> list[Any]:
        declared = _declared(self._model, name)
        if isinstance(values, str | set) or not np.iterable(values):
            raise ParameterError(f"Give the values of {name} as a list or range, not {values!r}.")
        if hasattr(values, "itertuples"):  # a loop over it would give its headings
            raise ParameterError(f"Give the values of {name} as a list or a column, not a table.")
        if not isinstance(values, Sized):  # a generator, which may never end
            values = list(islice(values, _MOST_VALUES + 1))
        _limit_values(len(values))
        if len(values) > _MANY_VALUES:
            warn(
                f"Listing the {len(values):,} values of {name} takes minutes and gigabytes, before "
                "any point is run. Several smaller sweeps would begin at once."
            )
        if declared.numeric:
            checked = [declared.checked(value) for value in values]
        else:
            stack = stack_first(values, self._model._entry_names(name, 0))
            checked = [self._model._checked_parameter(name, value) for value in stack]
        if not checked:
            raise ParameterError(f"There are no values of {name} to sweep.")
        keys = checked if declared.numeric else map(repr, checked)
        if not self.is_table and len(set(keys)) < len(checked):
            raise ParameterError(
                f"A value of {name} is given twice. To go up and down again, make two sweeps, or "
                "pass a DataFrame."
            )
        return checked

    def _warn_of_codes(self) -> None:
        for name, values in self.values.items():
            if name != "seed" and name not in self.choices:
                codes = missing_codes.likely_codes(np.array(values, dtype=float))
                for point in np.flatnonzero(codes)[:1].tolist():
                    warn(f"{name} is {values[point]:g} at point {point}. {missing_codes.ADVICE}")


def values_in(text: str, most: int | None = None) -> list[str] | list[float]:
    """From "a,b,c", or from "first:last:step" with the last included."""
    if ":" not in text:
        return [value.strip() for value in text.split(",")]
    try:
        first, last, step = map(Decimal, text.split(":"))  # so that 0.1 three times is 0.3
        count = math.floor((last - first) / step) + 1
    except ValueError, ArithmeticError:
        raise ParameterError(f"{text!r} is not a range such as 0:1000:50.") from None
    if most and count > most:
        raise ParameterError(f"The range {text} can have {most:,} values, not {count:,}.")
    _limit_values(count)
    return [float(first + k * step) for k in range(count)]


def _columns(model: Model, table: Any) -> dict[str, Any]:
    if hasattr(table, "itertuples"):
        if not table.columns.is_unique:
            raise ParameterError("The table of parameters has two columns of the same name.")
        return {name: _cells(table[name], _declared(model, name)) for name in table.columns}
    if not isinstance(table, str | os.PathLike):
        raise ParameterError(
            "Sweep over a dictionary of parameters and their values, a DataFrame or a table's "
            f"path, not a {type(table).__name__}."
        )
    read = read_table(table, "parameter sets", optional=[*model.parameters, "seed"])
    columns: dict[str, Any] = {}
    for name in read.columns:
        if name in model.parameters or read.has_numbers(name):  # or else it holds remarks
            declared = _declared(model, name)
            columns[name] = _numbers(read, declared) if declared.numeric else read.texts(name)
    read.warn_of_unread()
    return columns


def _cells(column: Any, declared: Parameter) -> list[Any]:
    """pandas has NaN for an empty cell, and turns a None among numbers into one."""
    if declared.default is None:
        column = column.astype(object).where(column.notna(), None)
    return list(column.tolist())


def _numbers(table: Table, declared: Parameter) -> list[float | None]:
    """Where the default is None, such as no size limit, an empty cell stands for it."""
    values = table.numbers(declared.name, declared.range, blanks=declared.default is None)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _declared(model: Model, name: str) -> Parameter:
    return _SEED if name == "seed" else declaration_or_entry(model, name)


def _has_length(values: object) -> bool:
    return isinstance(values, Sized) and np.iterable(values)  # an array may be a single number


def _limit_values(count: int) -> None:
    if count > _MOST_VALUES:
        raise ParameterError(
            f"A sweep can have {_MOST_VALUES:,} values of one parameter, not {count:,}. Split it."
        )


def _limit_points(count: int) -> None:
    if count > _MOST_POINTS:
        raise ParameterError(f"A sweep can have {_MOST_POINTS:,} points, not {count:,}. Split it.")
