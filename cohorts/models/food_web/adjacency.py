"""Reads the links of a user's web from a matrix, whose rows and columns are named by the nodes."""

from collections import Counter

import numpy as np

from cohorts.core.errors import FileError, ParameterError, collected_warnings, listed, warn
from cohorts.core.state import Floats
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.reader import Table, read_table
from cohorts.io.tables.table import not_among
from cohorts.models.food_web.own_web import Link

# Both ways round are common, and nothing in a matrix says which it is.
ADVICE = (
    'For an adjacency matrix, pass consumers_in="rows" if a row is what a node eats, or '
    'consumers_in="columns" if a column is.'
)

_NO_NAMES = "{} needs the names of the nodes both as its header and as its first column"
_ENDS = {"consumer", "resource"}
_MARKS = dict.fromkeys(["TRUE", "True", "x", "X"], 1) | dict.fromkeys(["FALSE", "False"], 0)


def links(source: object, names: list[str], consumers_in: str) -> tuple[Link, ...]:
    if consumers_in not in ("rows", "columns"):
        raise ParameterError(f"consumers_in cannot be {consumers_in!r}. {ADVICE}")
    table = read_table(source, "links", optional=[*names, *_ENDS], row_names=True, repeats=True)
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
    places = [place for place, name in enumerate(table.names) if name and place > labels]
    for name in (table.names[place] for place in places):
        if name not in names:
            raise FileError(f"{table.source}, header: {not_among(name, names, 'nodes')}")
    columns = [names.index(table.names[place]) for place in places]
    if twice := {node for side in (rows, columns) for node, n in Counter(side).items() if n > 1}:
        warn(
            f"{table.source} names {listed([names[node] for node in sorted(twice)])} more than "
            "once. Each is taken as one node, with all its links. If they differ, rename them."
        )

    entries = _entries(table, places)
    eats = np.zeros((len(names), len(names)), dtype=bool)
    down, across = np.nonzero(entries > 0)
    eats[np.take(rows, down), np.take(columns, across)] = True
    # A signed matrix has each link twice: as the consumer's gain, and as the resource's loss.
    if unmatched := np.argwhere((entries < 0) & ~eats.T[np.ix_(rows, columns)]).tolist():
        row, column = unmatched[0]
        problem = f"{entries[row, column]:g} could mean a link, or none. Write 1 or 0."
        raise table.error(row, places[column], problem)
    table.warn_of_unread()
    pairs = np.argwhere(eats if consumers_in == "rows" else eats.T).tolist()
    return tuple(Link(consumer, resource, None, None) for consumer, resource in pairs)


def nodes_in(source: object) -> list[str]:
    """The nodes of a matrix that comes alone: those down its side, then the rest of its header."""
    with collected_warnings():  # `links` reads it again
        table = read_table(source, "links", row_names=True, repeats=True)
    # Before a column of names there may be one of row numbers.
    numbered = table.place(table.names[0]) is None and table.has_numbers(0)
    labels = int(numbered and len(table.names) > 1 and _has_names(table, 1))
    side, header = table.texts(labels), list(filter(None, table.headings[labels + 1 :]))
    if not _has_names(table, labels) and not set(side) & set(header):
        raise FileError(_NO_NAMES.format(table.source) + ".")
    keys = set(map(heading_key, side))
    return list(dict.fromkeys(side + [name for name in header if heading_key(name) not in keys]))


def _has_names(table: Table, place: int) -> bool:
    return not table.has_numbers(place) and bool({*table.texts(place, blanks=True)} - {"", *_MARKS})


def _label_column(table: Table, names: list[str]) -> int:
    """The column of row names: of those before the nodes' columns, the one with most names."""
    first = min((table.place(name) or 0 for name in names if name in table.columns), default=0)
    named = [len({*table.texts(place, blanks=True)} & {*names}) for place in range(first)]
    if not any(named):
        raise FileError(_NO_NAMES.format(table.source) + ", spelt as in the table of nodes.")
    return named.index(max(named))


def _entries(table: Table, places: list[int]) -> Floats:
    entries = np.transpose([table.numbers(place, blanks=True, words=_MARKS) for place in places])
    # In a table that has zeros, an empty cell does not mean "no link".
    if (entries == 0).any() and np.isnan(entries).any():
        row, column = np.argwhere(np.isnan(entries))[0].tolist()
        raise table.error(row, places[column], "the value is missing. Write 0 or 1.")
    if not (entries > 0).any():
        raise FileError(f"{table.source} has no links. Write 1 where a consumer eats a resource.")
    if (entries[entries > 0] != 1).any():
        warn(f"{table.source} has weights, which are not used. Each value above 0 is a link.")
    return entries
