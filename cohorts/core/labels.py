"""The labels of pandas and xarray: every vector and matrix is put in the model's order here.

    the model's labels, in any order    aligned
    some of the model's labels          refused
    wholly other labels                 by position, with a warning
    no labels                           by position

docs/tables.md states the rules in full. Neither library is imported, because both are slow to load.
"""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cohorts.core.errors import ParameterError, listed, warn

if TYPE_CHECKING:
    import xarray as xr

_NAMELESS = re.compile(r"None|index|dim_\d+")  # what pandas and xarray call an axis without a name
_ROWS = re.compile(r"destination|to|(.*_)?row")
_COLUMNS = re.compile(r"origin|from|(.*_)?column")
_YEARS = ("time", "year", "calendar_year", "date")

Order = list[int] | None  # for each of the model's places, the place in the input. None keeps it


class Axis(NamedTuple):
    """One side of a Series, a DataFrame or a DataArray."""

    name: str
    labels: tuple[Any, ...]
    of_table: bool = False  # it has the rows of a table, or of one of a table's columns

    @property
    def numbered(self) -> bool:
        """Whether the labels could be the row numbers that pandas gives a table."""
        return not self.name and all(type(label) is int and label >= 0 for label in self.labels)

    @property
    def blank(self) -> bool:
        """Whether it has no labels, or only counts from 0."""
        return not self.labels or (self.numbered and self.labels == (*range(len(self.labels)),))


def axes_of(value: Any) -> list[Axis]:
    """The axes of a Series, a DataFrame or a DataArray. Any other value has none."""
    if hasattr(value, "iloc"):
        sides = [(index.names[0], index.tolist()) for index in value.axes]
    elif hasattr(value, "indexes") and hasattr(value, "ndim"):
        sides = [(dim, _labels_along(value, dim)) for dim in value.dims]
    else:
        return []
    of_table = value.ndim > 1 or value.name is not None
    return [
        Axis("" if _NAMELESS.fullmatch(str(name)) else str(name).lower(), _bare(labels), of_table)
        for name, labels in sides
    ]


def has_labels(value: object) -> bool:
    """Whether the value has axes, or is a list of rows or matrices that have."""
    return any(map(axes_of, value if isinstance(value, list | tuple) else [value]))


def in_order(what: str, value: Any, names: Sequence[Hashable], stacked: bool = False) -> Any:
    """`value` without labels, in the order of `names`. The first axis of a `stacked` one stays."""
    if not (axes := axes_of(value)[stacked:]):
        return value
    values = value.to_numpy()
    if _is_transposed(axes):
        values, axes = np.swapaxes(values, -1, -2), axes[::-1]
    if len(axes) == 2 and values.shape[-1] == values.shape[-2]:
        orders = _square_orders(what, axes[0], axes[1], names)
    else:
        orders = [order_of(what, axis, names) for axis in axes]
    for place, order in enumerate(orders, start=stacked):
        values = values if order is None else values.take(order, axis=place)
    return values


def order_of(what: str, axis: Axis, names: Sequence[Hashable], whose: str = "the model's") -> Order:
    """How to put one axis in the order of `names`. Without names, the places count from 0."""
    places = range(len(axis.labels))
    order = matching(axis.labels, names or places)
    if order == list(places) or (axis.blank and order is None):
        return None
    labels = listed(axis.labels, 8)
    doubtful = axis.numbered and (order is None or sorted(axis.labels) == list(places))
    if doubtful:
        order = None if axis.of_table or axis.blank else order
        reading = "It is taken in the order given" if order is None else "It is aligned by them"
        warn(
            f"{what} is labelled {labels}, which may be left-over row numbers. {reading}. Pass its "
            ".to_numpy() to go by position, or name its index with .rename_axis to go by label."
        )
    elif order is None:
        _refuse_overlap(what, axis.labels, names, whose)
        theirs = (
            f"{whose} labels are {listed(names, 8)}" if names else "the model has no labels for it"
        )
        warn(
            f"{what} is labelled {labels}, but {theirs}. It is taken in the order given. "
            "If that is right, pass its .to_numpy()."
        )
    return order


def matching(labels: Sequence[Hashable], names: Sequence[Hashable]) -> Order:
    """Where each of the `names` is among the `labels`, if they are the same but for their order."""
    for key in (as_text, _loosely):
        places = {key(label): place for place, label in enumerate(labels)}
        keys = [*map(key, names)]
        if len(places) == len(labels) == len(keys) and places.keys() == set(keys):
            return [places[name] for name in keys]
    return None


def stages_named_by(matrix: object) -> tuple[Any, ...]:
    """What a square matrix calls its stages, in the order of its columns; () if it does not say."""
    axes = axes_of(matrix)
    if len(axes) != 2:
        return ()
    rows, columns = axes[::-1] if _is_transposed(axes) else axes
    if order := matching(rows.labels, columns.labels):
        found = tuple(rows.labels[place] for place in order)  # a file's header has lost its ages
    else:
        lacking = rows.numbered or rows.blank or len(rows.labels) < len(columns.labels)
        found = columns.labels if lacking else rows.labels
    texts = [*map(as_text, found)]
    counting = texts == [*map(str, range(len(texts)))]
    return () if counting or len(set(texts)) < len(texts) else found


def stack_first(stack: Any, names: Sequence[Hashable]) -> Any:
    """A DataArray of vectors or matrices, with the dimension that tells them apart put first."""
    if not hasattr(stack, "indexes") or len(axes := axes_of(stack)) < 2:
        return stack

    def over_stages(axis: Axis) -> bool:
        named = axis.name == "stage" or _ROWS.fullmatch(axis.name) or _COLUMNS.fullmatch(axis.name)
        others = [names, *(other.labels for other in axes if other is not axis)]
        return bool(named or any(matching(axis.labels, labels) for labels in others))

    ranks = [(axis.name not in _YEARS, over_stages(axis)) for axis in axes]
    return stack.transpose(stack.dims[ranks.index(min(ranks))], ...)


def as_text(label: Hashable) -> str:
    """A label as text, which is the same for 2, 2.0 and "2"."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def _loosely(label: Hashable) -> str:
    """A key that is the same for Small Adult, small_adult and R's small.adult."""
    text = as_text(label).strip()
    return re.sub(r"[\s_.-]+", " ", text).casefold() if text[:1].isalpha() else text


def _bare(labels: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """A table's `value_counts` puts each label in a tuple."""
    return tuple(x[0] if isinstance(x, tuple) and len(x) == 1 else x for x in labels)


def _labels_along(array: xr.DataArray, dim: Hashable) -> list[Hashable]:
    if dim in array.indexes:
        return list(array.indexes[dim].tolist())
    for name in ("stage", "node"):
        if name in array.coords and array[name].dims == (dim,):
            return list(array[name].values.tolist())
    return []


def _is_transposed(axes: list[Axis]) -> bool:
    return len(axes) == 2 and bool(
        _COLUMNS.fullmatch(axes[0].name) and _ROWS.fullmatch(axes[1].name)
    )


def _square_orders(what: str, rows: Axis, columns: Axis, names: Sequence[Hashable]) -> list[Order]:
    if rows.blank and columns.blank and not matching(columns.labels, names):
        return [None, None]
    if like_columns := matching(rows.labels, columns.labels):  # so even numbers are labels
        order = order_of(what, columns._replace(name="column"), names)
        return [like_columns if order is None else [like_columns[i] for i in order], order]
    if not (rows.numbered or columns.numbered or rows.labels == columns.labels):
        _refuse_overlap(f"Down its rows, {what}", rows.labels, columns.labels, "its columns'")
    orders = [order_of(what, axis, names) for axis in (rows, columns)]
    if (rows.blank or columns.blank) and (order := orders[0] or orders[1]):
        warn(
            f"{what} has labels on one side only, and not in the model's order. Its rows and "
            "columns are taken to be in the same order as each other. Label both to be sure."
        )
        return [order, order]
    return orders


def _refuse_overlap(
    what: str, labels: Sequence[Hashable], names: Sequence[Hashable], whose: str
) -> None:
    given, wanted = [*map(_loosely, labels)], [*map(_loosely, names)]
    if not set(given) & set(wanted):
        return
    faults = {
        "has": [x for x, key in zip(labels, given, strict=True) if key not in wanted],
        "lacks": [x for x, key in zip(names, wanted, strict=True) if key not in given],
        "repeats": [x for place, x in enumerate(labels) if given[place] in given[:place]],
    }
    found = " and ".join(f"{verb} {listed(odd, 8)}" for verb, odd in faults.items() if odd)
    raise ParameterError(
        f"{what} has labels that only partly agree with {whose}: it {found or 'has others'}. "
        f"Give it each of {listed(names, 8)} once, or pass its .to_numpy() to go by position."
    )
