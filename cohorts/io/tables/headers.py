"""Which row of which sheet is a table's header, and what each heading stands for."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import zip_longest

from cohorts.core.errors import FileError
from cohorts.io.tables.cells import Cell, RawTable, Row, as_text, cell

_LABELS_WITHIN = 20  # columns, from the left of a matrix
_TORN = re.compile(r'\[[^\])]*|[^"]*"[^"]*')  # a cell with half a pair of brackets or quotes
_ORIGIN = "from|origin|source|start|initial|previous|current"
_SIDE = rf"(?<![a-z])(?:stage)?(?:({_ORIGIN})|to|destination|target|next)(?:stage)?(?![a-z])"
SIDES = ("destination", "origin")
CALENDAR_YEAR = re.compile(r"(1[5-9]|2[0-4])\d\d")


class Names:
    """The name that a heading stands for. Its case and spacing count only where they must."""

    def __init__(
        self, names: list[str], rename: Mapping[str, str], synonyms: Mapping[str, str]
    ) -> None:
        self._synonyms = {heading_key(theirs): {ours} for theirs, ours in synonyms.items()}
        self._alike: dict[str, set[str]] = {}
        for name in names:
            self._alike.setdefault(heading_key(name), set()).add(name)
        self._alike |= {heading_key(theirs): {ours} for theirs, ours in rename.items()}

    def get(self, heading: Cell) -> str | None:
        key = heading_key(heading)
        alike = self._alike.get(key) or self._synonyms.get(key, set())
        return min(alike if len(alike) == 1 else alike & {as_text(heading)}, default=None)

    def among(self, headings: Iterable[Cell]) -> set[str]:
        return {name for heading in set(headings) if (name := self.get(heading))}

    def drop_needless_synonyms(self, headings: Iterable[Cell]) -> None:
        """Beside a column `number`, one called `n` is something else."""
        present = self.among(x for x in headings if heading_key(x) in self._alike)
        self._synonyms = {key: ours for key, ours in self._synonyms.items() if not ours & present}


def find_header(
    raw_tables: list[RawTable], what: str, required: Sequence[str], known: Names, matrix: bool
) -> tuple[RawTable, int]:
    """The raw table and its row with most of the known names, or failing that the most words.

    The header of a `matrix` is also known by its labels, which come again down the side. Of a
    text's separators, the one is taken that gives most rows as long as their header.
    """

    def score(raw: RawTable, row: int) -> tuple[int, int, int]:
        cells = list(map(as_text, raw.head[row][1]))
        found = known.among(cells)
        mirrored = _mirrored(raw, row) if matrix and not found else 0
        # Any sentence splits at its spaces, so they count only if the next row is as long.
        if raw.separator == " " and not ((found or mirrored) and _consistent_rows(raw, row) > 1):
            return -1, 0, 0
        of_years = all(map(CALENDAR_YEAR.fullmatch, filter(None, cells)))
        words = sum(text[:1].isalpha() or (of_years and text != "") for text in cells)
        return len(found & set(required)), len(found), words + mirrored

    def rank(candidate: tuple[RawTable, int]) -> tuple[int, ...]:
        needed, found, words = score(*candidate)
        spaced = candidate[0].separator == " "
        return needed, found > 0, _consistent_rows(*candidate), not spaced, found, words

    filled = [raw for raw in raw_tables if raw.head]
    if not filled:
        raw_tables[0].rows()  # this may raise a more specific error
        raise FileError(f"{raw_tables[0].source} is empty.")
    best = [(raw, max(range(len(raw.head)), key=partial(score, raw))) for raw in filled]
    raw, row = max(best, key=rank)  # the first of equals
    found = known.among(raw.head[row][1])
    for other in (other for other in filled if other is not raw and not other.separator):
        for names in (known.among(cells) for _, cells in other.head):
            undated = "year" in found - names and names <= set(required)  # as a sheet of notes is
            if (set(required) or found) <= names and not undated:
                raise FileError(
                    f"Both {raw.source} and {other.source} could hold the {what}. Save the one "
                    "that you mean as a file of its own."
                )
    return raw, row


def _consistent_rows(raw: RawTable, row: int) -> int:
    """How many rows from this one on are as long as it, or longer by R's row name."""
    width = len(raw.head[row][1])
    if not raw.separator or width == 1:  # as at any separator that the text lacks
        return 0
    below = (cells for _, cells in raw.head[row + 1 :])
    fits = (len(x) - width in (0, 1) and not any(_TORN.fullmatch(str(y)) for y in x) for x in below)
    return 1 + [*fits, False].index(False)


def sides_in(headings: list[str]) -> dict[str, str]:
    """The plainest heading for each side of a matrix. In "to/from" the first word counts."""
    ranked = sorted(headings, key=lambda x: (heading_key(x) in ("to", "from", *SIDES), -len(x)))
    found = {heading: re.search(_SIDE, heading.casefold()) for heading in ranked}
    return {SIDES[bool(word[1])]: heading for heading, word in found.items() if word}


def _mirrored(raw: RawTable, row: int) -> int:
    """How many of a row's cells come again in one column under it."""
    across = set(map(heading_key, set(raw.head[row][1]))) - {""}
    if len(sides_in([*map(as_text, set(raw.head[row][1]))])) == 2:  # a list: all rows seem mirrored
        return len(across)
    below = [cells[:_LABELS_WITHIN] for _, cells in raw.head[row + 1 :]]
    columns = zip_longest(*below, fillvalue="")
    return max((len(across & set(map(heading_key, set(down)))) for down in columns), default=0)


def lacks_first_heading(raw: RawTable, rows: list[Row], row_names: bool) -> bool:
    """R's write.table gives the row names no heading, so its header is one short.

    But so is that of `year,T` over `1,10,5`, with a decimal comma. R's quotes tell them apart.
    """
    header, *body = (cells for _, cells in rows)
    if any(len(cells) != len(header) + 1 for cells in body) or not any(c[-1] for c in body):
        return False
    first = [as_text(cells[0]) for cells in body]
    if raw.separator == ",":
        return row_names or (raw.quoted and all(map(str.isdecimal, first)))
    return row_names or raw.quoted or first == [str(n + 1) for n in range(len(first))]


def fishing_year(text: str) -> int | None:
    """The year in which 2000/01 or 2000-2001 begins, as a season is labelled."""
    found = re.fullmatch(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})", text)
    follows = found and (int(found[1]) + 1) % 10 ** len(found[2]) == int(found[2])
    return int(found[1]) if found and follows else None


@lru_cache(maxsize=4096, typed=True)
def heading_key(heading: Hashable) -> str:
    """One key for body_mass, Body Mass and R's body.mass. But depth_1.5 is not depth_15."""
    parts = re.split(r"(?<=\d)[\s_.-]+(?=\d)", as_text(cell(heading)))
    return ".".join(re.sub(r"[\s_.-]", "", part) for part in parts).casefold()
