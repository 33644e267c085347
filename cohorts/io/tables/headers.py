"""Which row of which grid is a table's header, and what each heading stands for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from cohorts.core.errors import FileError
from cohorts.io.tables.cells import Cell, Grid, Row, as_text, cell

_LABELS_WITHIN = 20  # columns, from the left of a matrix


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
    grids: list[Grid], what: str, required: Sequence[str], known: Names, matrix: bool
) -> tuple[Grid, int]:
    """The grid and its row that have most of the known names; failing that, of any words.

    The header of a `matrix` is also known by its labels, which come again down the side.
    """

    def merit(candidate: tuple[Grid, int]) -> tuple[int, int, int]:
        grid, row = candidate
        cells = grid.head[row][1]
        found = known.among(cells)
        mirrored = _mirrored(grid, row) if matrix and not found else 0
        # Any sentence splits at its spaces, so they count only if the next row is as long.
        below = [len(values) - len(cells) for _, values in grid.head[row + 1 : row + 2]]
        if grid.separator == " " and not ((found or mirrored) and below in ([0], [1])):
            return -1, 0, 0
        words = sum(as_text(value)[:1].isalpha() for value in cells)
        return len(found & set(required)), len(found), 0 if found else words + mirrored

    candidates = [(grid, row) for grid in grids for row in range(len(grid.head))]
    if not candidates:
        grids[0].rows()  # which may know a better reason
        raise FileError(f"{grids[0].source} is empty.")
    grid, row = max(candidates, key=merit)  # the first of equals
    needed = set(required) or known.among(grid.head[row][1])
    for other, at in candidates:
        another_sheet = other is not grid and not other.separator
        if another_sheet and needed <= known.among(other.head[at][1]):
            raise FileError(
                f"Both {grid.source} and {other.source} could hold the {what}. Save the one that "
                "you mean as a file of its own."
            )
    return grid, row


def _mirrored(grid: Grid, row: int) -> int:
    """How many of a row's cells come again in one column under it."""
    across = set(map(heading_key, set(grid.head[row][1]))) - {""}
    below = [cells[:_LABELS_WITHIN] for _, cells in grid.head[row + 1 :]]
    columns = zip_longest(*below, fillvalue="")
    return max((len(across & set(map(heading_key, set(down)))) for down in columns), default=0)


def lacks_first_heading(grid: Grid, rows: list[Row], row_names: bool) -> bool:
    """R's write.table gives the row names no heading, so its header is one short.

    But so is that of `year,T` over `1,10,5`, with a decimal comma. R's quotes tell them apart.
    """
    header, *body = (cells for _, cells in rows)
    if any(len(cells) != len(header) + 1 for cells in body) or not any(c[-1] for c in body):
        return False
    first = [as_text(cells[0]) for cells in body]
    if grid.separator == ",":
        return row_names or (grid.quoted and all(map(str.isdecimal, first)))
    return row_names or grid.quoted or first == [str(n + 1) for n in range(len(first))]


def heading_key(heading: object) -> str:
    """The same for body_mass, Body Mass and R's body.mass. But depth_1.5 is not depth_15."""
    parts = re.split(r"(?<=\d)[\s_.-]+(?=\d)", as_text(cell(heading)))
    return ".".join(re.sub(r"[\s_.-]", "", part) for part in parts).casefold()
