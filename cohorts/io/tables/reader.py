"""Users' tables, as people save them. What is clear is read; what is not is refused with its place.

table = read_table(source, "nodes", required=["name"], optional=["body_mass"])
names = table.texts("name")
masses = table.numbers("body_mass", Range(above=0), blanks=True)
table.warn_of_unread()
"""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from cohorts.core.errors import FileError, ParameterError, listed, suggestion, warn
from cohorts.io.tables.cells import RawTable, as_text, cell, count_filled, raw_tables_in
from cohorts.io.tables.headers import Names, find_header, heading_key, lacks_first_heading
from cohorts.io.tables.table import Table as Table
from cohorts.io.writing import AnyPath

if TYPE_CHECKING:
    import pandas as pd

type TableSource = AnyPath | pd.DataFrame
type Where = Mapping[str, object] | None

_WIDTH = re.compile(r"\d+[sdn]")  # of a column, in the row under the header of a USGS file


def read_table(
    source: TableSource,
    what: str,
    required: Sequence[str] = (),
    optional: Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    *,
    synonyms: Mapping[str, str] | None = None,
    where: Where = None,
    row_names: bool = False,
    repeats: bool = False,
    advice: str = "",
    prepare: Callable[[Table], None] = lambda _: None,
    most_rows: int = sys.maxsize // 2,
) -> Table:
    """The table in a CSV, TSV or xlsx file, or in a DataFrame. `what` names it in messages.

    The header is the row that has the `required` columns, and most of the `optional` ones. They
    are matched whatever their case and spacing, and `advice` is for when one is lacking. `rename`
    is the user's `columns=`, a mapping from their headings to these names, and `synonyms` are
    headings that stand for a name that no other does. With `row_names`, the first column may be
    text that has no heading, or a DataFrame's index. With `repeats`, headings may come twice.
    Only the rows are kept that the user's `where` picks, after `prepare` has seen them all.
    """
    if not isinstance(where := where or {}, Mapping):
        raise ParameterError('where takes a dictionary, such as {"site": "north"}.')
    names = [*required, *optional]
    known = Names(names, rename or {}, synonyms or {})
    required = [*required, *(str(name) for name in where if not known.get(name))]
    known = Names([*required, *names], rename or {}, synonyms or {})
    if isinstance(source, str | os.PathLike):
        raw_tables = raw_tables_in(source)
    elif hasattr(source, "itertuples"):
        raw_tables = [_from_frame(source, what, known, row_names)]
    else:
        raise ParameterError(
            f"Give the {what} as a path or a pandas DataFrame, not a {type(source).__name__}."
        )
    raw, header = find_header(raw_tables, what, required, known, row_names)
    rows = list(islice(raw.rows(), header + most_rows + 2))
    if len(rows) - header - 1 > most_rows:
        raise FileError(f"{raw.source} has too many {what}. The most is {most_rows:,}.")
    cells = rows[header][1]
    headings = list(map(as_text, cells))
    known.drop_needless_synonyms(cells)
    for heading in rename or {}:
        if heading_key(heading) not in map(heading_key, cells):
            raise FileError(
                f"{raw.source} has no column {heading!r}, which columns= names. "
                + suggestion(heading, headings)
            )
    picks = {known.get(name) or name: wanted for name, wanted in where.items()}
    present = known.among(cells) | (picks.keys() & headings)
    if lacking := [name for name in [*required, *picks] if name not in present]:
        seen = listed([heading[:40] for heading in headings])
        mapping = f", or in Python pass columns={{'its heading': {lacking[0]!r}}}"
        raise FileError(
            f"{raw.source} has no column {lacking[0]!r}, which the {what} need. Its header seems "
            f"to be {seen}. Rename a column{mapping * (rename is not None)}. {advice}".strip()
        )
    if lacks_first_heading(raw, rows[header:], row_names):
        headings.insert(0, "")
    for label, above in rows[:header]:
        if count_filled(above) >= max(count_filled(headings), 2):  # too wide for a title
            warn(f"{raw.source}, row {label} is above the header, so it is not read.")
    body = rows[header + 1 :]
    widths = bool(body) and len(cells) > 1 and all(_WIDTH.fullmatch(as_text(x)) for x in body[0][1])
    table = Table(raw, headings, body[widths:], known, repeats)
    prepare(table)
    table.keep(picks)
    return table


def check_words(argument: str, mapping: object, known: Sequence[str] | None) -> None:
    """Refuse a `columns=` or the like that does not lead to the `known` words, if any are."""
    if not isinstance(mapping, Mapping):
        raise ParameterError(f"{argument} takes a dictionary from your words to the model's.")
    for theirs, ours in mapping.items():
        if known is not None and ours not in known:
            advice = (
                f"Write {{{ours!r}: {theirs!r}}}." if theirs in known else suggestion(ours, known)
            )
            raise ParameterError(
                f"{argument} maps your words to the model's, and {ours!r} is not one of those. "
                + advice
            )


def _from_frame(frame: pd.DataFrame, what: str, known: Names, row_names: bool) -> RawTable:
    labels = list(frame.index)
    in_index = known.among(cell(name) for name in frame.index.names)
    by_year = any(re.match(r"(19|20)\d\d", str(x)) for x in frame.columns)  # as a crosstab of sizes
    row_names |= by_year and labels != [*range(len(labels))]
    if row_names or in_index - known.among(map(cell, frame.columns)):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    body = [(label, list(map(cell, row))) for label, row in zip(labels, values, strict=True)]
    header = ("of headings", [cell(heading) for heading in frame.columns])
    rows = [header, *(row for row in body if count_filled(row[1]))]
    return RawTable(f"The DataFrame of {what}", [header] if header[1] else [], lambda: rows)
