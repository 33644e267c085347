"""Reads a user's tables of nodes and links, and refuses a row that makes no sense."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cohorts.core.errors import FileError, ParameterError, listed, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.reader import Table, check_words, read_table
from cohorts.models.food_web import adjacency
from cohorts.models.food_web.own_web import Link, Node, Tables, kinds
from cohorts.models.food_web.web import AUTOTROPH, KINDS, MOST_NODES, nodes_by_species

_POSITIVE, _FROM_ZERO = Range(above=0), Range(FROM_ZERO)


def read_tables(
    nodes: object,
    links: object,
    consumers_in: str | None,
    columns: Mapping[str, str],
    kind_names: Mapping[str, str],
) -> Tables:
    check_words("columns", columns, Node._fields + (() if consumers_in else Link._fields))
    check_words("kinds", kind_names, KINDS)

    def table(
        source: object, what: str, fields: tuple[str, ...], needed: int, **options: Any
    ) -> Table:
        rename = {theirs: ours for theirs, ours in columns.items() if ours in fields}
        return read_table(source, what, fields[:needed], fields[needed:], rename, **options)

    def with_links(names: list[str] | None) -> tuple[list[str], tuple[Link, ...]]:
        """Without `names`, the nodes are those that the links mention."""
        if consumers_in is not None:
            names = names or adjacency.nodes_in(links)
            return names, adjacency.links(links, names, consumers_in)
        link_table = table(links, "links", Link._fields, needed=2, advice=adjacency.ADVICE)
        names = names or sorted({*link_table.texts("consumer"), *link_table.texts("resource")})
        link_rows = _links(link_table, names)
        link_table.warn_of_unread(_mapping_advice(Link._fields))
        return names, link_rows

    if nodes is None:
        if kind_names or set(columns.values()) & set(Node._fields):
            raise ParameterError(
                "kinds= and the columns of nodes need a table of nodes. Give it before the links."
            )
        return _of_links_alone(*with_links(None))
    node_table = table(nodes, "nodes", Node._fields, needed=1, most_rows=MOST_NODES)
    node_rows = _nodes(node_table, kind_names)
    tables = Tables(node_rows, with_links([node.name for node in node_rows])[1])
    _check_kinds(node_table, tables)
    node_table.warn_of_unread(_mapping_advice(Node._fields))
    return tables


def _of_links_alone(names: list[str], links: tuple[Link, ...]) -> Tables:
    if len(names) > MOST_NODES:
        raise FileError(f"The links join too many nodes. The most is {MOST_NODES:,}.")
    if len({link.consumer for link in links}) == len(names):
        raise FileError(
            "Every node has prey, so there is no autotroph to feed the web. Add a table of nodes "
            "that gives one that kind."
        )
    spelt: dict[str, str] = {}
    for name in names:  # no table of nodes is there to catch a slip
        if (first := spelt.setdefault(heading_key(name), name)) != name:
            warn(f"{first!r} and {name!r} are taken as two nodes. If they are one, spell it alike.")
    return Tables(tuple(Node(name, None, name, 0, None, None, None) for name in names), links)


def _count_once(table: Table, what: str, keys: Sequence[object], values: Sequence[object]) -> None:
    """Leave out a row that repeats another, and refuse one that contradicts it."""
    first: dict[object, int] = {}
    again = [row for row, key in enumerate(keys) if first.setdefault(key, row) != row]
    if again:
        row = min(again, key=lambda row: values[row] == values[first[keys[row]]])
        place = f"this {what} is also in {table.row_name(first[keys[row]])}"
        if values[row] != values[first[keys[row]]]:
            raise table.error(row, None, f"{place}, with other values. Rename or remove one.")
        others = f" So do the {len(again) - 1} other repeats." * (len(again) > 1)
        warn(str(table.error(row, None, f"{place}. It counts once.{others}")))
    table.leave_out(again)


def _mapping_advice(fields: tuple[str, ...]) -> str:
    return f"To use one, map it with columns= to one of {', '.join(fields)}."


def _nodes(table: Table, kind_names: Mapping[str, str]) -> tuple[Node, ...]:
    cells = zip(*(table.texts(column, blanks=True) for column in Node._fields), strict=True)
    _count_once(table, "node", table.texts("name"), list(cells))
    names = table.texts("name")

    meant: dict[str, str | None] = {"": None} | {kind: kind for kind in KINDS}
    meant |= {str(theirs).casefold(): ours for theirs, ours in kind_names.items()}
    words = table.texts("kind", blanks=True)
    for row, word in enumerate(words):
        if word.casefold() not in meant:
            problem = f"{word!r} is not one of {', '.join(KINDS)}. Say which it is, as in "
            raise table.error(row, "kind", f"{problem}kinds={{{word!r}: ...}}.")

    species = _species(table, names)
    columns: list[Sequence[object]] = [
        names,
        [meant[word.casefold()] for word in words],
        species,
        _stages(table, species),
        _optional(table, "body_mass", _POSITIVE),
        _optional(table, "growth_rate", _FROM_ZERO),
        _optional(table, "initial_biomass", _FROM_ZERO),
    ]
    return tuple(map(Node._make, zip(*columns, strict=True)))


def _species(table: Table, names: list[str]) -> list[str]:
    """The column may hold bare epithets, such as "minor" or "sp.", which other genera have too."""
    given = table.texts("species", blanks=True)
    genus = next((x for x in table.columns if heading_key(x) == "genus"), None)
    if genus and any(given.count(epithet) > 1 for epithet in filter(None, given)):
        pairs = list(zip(table.texts(genus, blanks=True), given, strict=True))
        genera = Counter(epithet for first, epithet in set(pairs) if first and epithet)
        given = [" ".join(pair).strip() if genera[pair[1]] > 1 else pair[1] for pair in pairs]
    species = [one or name for one, name in zip(given, names, strict=True)]
    # Without a genus, "Rota minor" cannot be told from "young perch".
    within_name = {one for one, name in zip(species, names, strict=True) if one in name.split()[1:]}
    shared = [one for one, nodes in Counter(species).items() if nodes > 1 and one in within_name]
    if shared and "stage" not in table.columns:
        warn(
            f"{table.source} has several nodes of the species {listed(shared)}, but no column "
            "'stage'. Each node is taken as a species of its own. If they are stages, number them."
        )
        return [name if one in shared else one for one, name in zip(species, names, strict=True)]
    return species


def _stages(table: Table, species: list[str]) -> list[int]:
    stage = table.numbers("stage", Range((0, MOST_NODES)), blanks=True)
    if (stage % 1 > 0).any():
        row = int(np.argmax(stage % 1 > 0))
        raise table.error(row, "stage", f"it must be a whole number, not {stage[row]:g}.")
    for name, rows in nodes_by_species(species, stage).items():
        for before, row in itertools.pairwise(rows):
            if stage[row] != stage[before] + 1:
                problem = (
                    f"{name!r} has {len(rows)} nodes, so they need stages that count up by one, "
                    f"as in 0, 1, 2. Compare {table.row_name(before)}. If they are different "
                    "species, give each its full name."
                )
                raise table.error(row, "stage", problem)
    if "species" not in table.columns and len(set(stage[np.isfinite(stage)])) > 1:
        raise FileError(f"{table.source} has stages, so it needs a column 'species' to group them.")
    return [int(number) for number in np.nan_to_num(stage)]


def _links(table: Table, names: list[str]) -> tuple[Link, ...]:
    ends = [table.choices(column, names, "nodes") for column in ("consumer", "resource")]
    half_saturation = _optional(table, "half_saturation", _POSITIVE)
    interference = _optional(table, "interference", _FROM_ZERO)
    links = list(map(Link._make, zip(*ends, half_saturation, interference, strict=True)))
    _count_once(table, "link", [link[:2] for link in links], links)
    return tuple(sorted(set(links)))


def _check_kinds(table: Table, tables: Tables) -> None:
    """What can be judged only when the links have settled who the autotrophs are."""
    eats = np.zeros((len(table), len(table)), dtype=bool)
    for link in tables.links:
        eats[link[:2]] = True
    kind, first = kinds(tables, eats, n_fish=0), dict[str, int]()
    for row, node in enumerate(tables.nodes):
        if node.growth_rate and kind[row] != AUTOTROPH:
            problem = f"only autotrophs have one, and {node.name!r} is none. Leave it empty."
            raise table.error(row, "growth_rate", problem)
        if kind[other := first.setdefault(node.species, row)] != kind[row]:
            problem = f"{node.species!r} is {kind[row]} here, but {kind[other]} in "
            raise table.error(row, "kind", f"{problem}{table.row_name(other)}.")
    masses = [node.body_mass for node in tables.nodes]
    autotrophs = np.flatnonzero(kind == AUTOTROPH).tolist()
    if not autotrophs:
        raise FileError(
            f"{table.source} has no autotroph, so nothing would feed the web. Give one that kind."
        )
    if any(masses) and not any(masses[row] for row in autotrophs):
        problem = "masses count relative to the autotrophs', so give one of them a mass too."
        raise table.error(autotrophs[0], "body_mass", problem)


def _optional(table: Table, column: str, valid: Range) -> list[float | None]:
    numbers = table.numbers(column, valid, blanks=True).tolist()
    return [None if math.isnan(number) else number for number in numbers]
