"""Products with a matrix whose zeros, before and after each band of rows, are left out."""

from functools import reduce

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.compiling import compiled
from cohorts.numerics.lanes import load, spread, store
from cohorts.numerics.vectors import WIDTH

BAND = 4 * WIDTH  # rows; four running sums keep the processor busy


def in_bands(matrix: Floats, least: float | None = None) -> tuple[Floats, Integers]:
    """The entries in the order that they are read. Those below the `least` count as 0.

    With them comes a row for each band: its first column, its last plus one, and where it starts.
    """
    count, columns = -(-len(matrix) // BAND), matrix.shape[1]
    wanted = np.zeros((columns, count * BAND), bool)
    wanted[:, : len(matrix)] = matrix.T != 0 if least is None else ~(least > matrix.T)
    words = wanted.view(np.uint64).reshape(columns, count, -1)  # of eight flags each
    used = reduce(np.bitwise_or, words.T) != 0
    left = used.argmax(axis=1)
    right = (columns - used[:, ::-1].argmax(axis=1)) * used.any(axis=1)
    ends = np.cumsum(right - left)
    entries = np.zeros((ends[-1], BAND))
    for band, (first, last, end) in enumerate(np.transpose([left, right, ends]).tolist()):
        piece = matrix.T[first:last, band * BAND : (band + 1) * BAND]
        entries[end - len(piece) : end, : piece.shape[1]] = piece
    if least is not None:
        entries[entries < least] = 0
    return entries.ravel(), np.column_stack([left, right, BAND * (ends - right + left)])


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
