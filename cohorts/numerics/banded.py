"""Products with a matrix whose zeros, before and after each band of rows, are left out."""

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.compiling import compiled
from cohorts.numerics.lanes import load, spread, store
from cohorts.numerics.vectors import WIDTH

BAND = 4 * WIDTH  # rows; four running sums keep the processor busy


def in_bands(matrix: Floats) -> tuple[Floats, Integers]:
    """The entries in the order that they are read.

    With them comes a row for each band: its first column, its last plus one, and where it starts.
    """
    pieces, limits, start = [], [], 0
    for top in range(0, len(matrix), BAND):
        rows = matrix[top : top + BAND]
        used = np.flatnonzero(rows.any(axis=0))
        left, right = (used[0], used[-1] + 1) if len(used) else (0, 0)
        piece = np.zeros((right - left, BAND))
        piece[:, : len(rows)] = rows[:, left:right].T
        pieces.append(piece.ravel())
        limits.append((left, right, start))
        start += piece.size
    return np.concatenate(pieces), np.array(limits, dtype=np.int64)


@compiled
def banded_product(entries: Floats, bands: Integers, vector: Floats, out: Floats) -> None:
    for band in range(len(bands)):
        left, right, at = bands[band]
        a = b = c = d = spread(0.0)
        for column in range(left, right):
            x = vector[np.uint64(column)]  # unsigned, so that it is not tested for counting back
            a += x * load(entries, at)
            b += x * load(entries, at + WIDTH)
            c += x * load(entries, at + 2 * WIDTH)
            d += x * load(entries, at + 3 * WIDTH)
            at += BAND
        store(out, band * BAND, a)
        store(out, band * BAND + WIDTH, b)
        store(out, band * BAND + 2 * WIDTH, c)
        store(out, band * BAND + 3 * WIDTH, d)
