"""Reads the links of a user's web from a matrix, whose rows and columns are named by the nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.io.tables.reader import Table, not_among, read_table
from cohorts.models.food_web.own_web import Link

# Both ways round are common, and nothing in a matrix says which it is.
ADVICE = (
    'For an adjacency matrix, pass consumers_in="rows" if a row is what a node eats, or '
    'consumers_in="columns" if a column is.'
)

_ENDS = {"consumer", "resource"}
_MARKS = dict.fromkeys(["TRUE", "True", "x", "X"], 1) | dict.fromkeys(["FALSE", "False"], 0)


def links(source: Any, names: list[str], consumers_in: str) -> tuple[Link, ...]:
    if consumers_in not in ("rows", "columns"):
        raise ParameterError(f"consumers_in cannot be {consumers_in!r}. {ADVICE}")
    table = read_table(source, "links", optional=[*names, *_ENDS], row_names=True)
    if set(table.columns) - set(names) >= _ENDS:
        raise FileError(f"{table.source} is a list of links, not a matrix. Leave out consumers_in.")
    labels = _label_column(table, names)
    corner = table.headings[labels].casefold()  # as a cross-tabulation leaves it
    if corner == ("resource" if consumers_in == "rows" else "consumer"):
        raise FileError(
            f"{table.source} says that its rows are {corner}s, against "
            f"consumers_in={consumers_in!r}. Change one of the two."
        )
    rows = table.choices(labels, names, "nodes")
    for row, node in enumerate(rows):
        if (first := rows.index(node)) != row:
            raise table.error(row, labels, f"{names[node]!r} is also in {table.row_name(first)}.")
    columns = [name for name in table.columns if table.place(name) not in range(labels + 1)]
    for name in columns:
        if name not in names:
            raise FileError(f"{table.source}, header: {not_among(name, names, 'nodes')}")

    eats = np.zeros((len(names), len(names)), dtype=bool)
    eats[np.ix_(rows, [names.index(name) for name in columns])] = _entries(table, columns) > 0
    table.warn_of_unread()
    pairs = np.argwhere(eats if consumers_in == "rows" else eats.T).tolist()
    return tuple(Link(consumer, resource, None, None) for consumer, resource in pairs)


def _label_column(table: Table, names: list[str]) -> int:
    """The last before the nodes' own, unless a misspelt one comes between."""
    first = min((table.place(name) or 0 for name in names if name in table.columns), default=0)
    named = [len({*table.texts(place, blanks=True)} & {*names}) for place in range(first)]
    if not any(named):
        raise FileError(
            f"{table.source} needs the names of the nodes both as its header and as its first "
            "column, spelt as in the table of nodes."
        )
    return named.index(max(named))


def _entries(table: Table, columns: list[str]) -> Floats:
    valid = Range(FROM_ZERO)
    entries = np.transpose([table.numbers(c, valid, blanks=True, words=_MARKS) for c in columns])
    if (entries == 0).any():  # then an empty cell is not this table's way to say "no link"
        for row, column in np.argwhere(np.isnan(entries))[:1].tolist():
            raise table.error(row, columns[column], "the value is missing. Write 0 or 1.")
    if not (entries > 0).any():
        raise FileError(f"{table.source} has no links. Write 1 where a consumer eats a resource.")
    if (entries[entries > 0] != 1).any():
        warn(f"{table.source} has weights, which are not used. Each value above 0 is a link.")
    return entries
