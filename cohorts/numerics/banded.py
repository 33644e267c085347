"""Products with a matrix whose zeros, before and after each band of rows, are left out."""

from functools import reduce

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import Lanes, load, spread, store
from cohorts.numerics.vectors import WIDTH

BAND = 4 * WIDTH  # rows; four running sums keep the processor busy
COLUMNS = 4 * WIDTH  # vectors that are multiplied at once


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
        _store_four(out, band * BAND, a, b, c, d)


@compiled
def banded_products(
    entries: Floats, bands: Integers, vectors: Floats, out: Floats, rows: int, step: int
) -> None:
    """For `COLUMNS` vectors side by side, whose rows are a `step` apart. It fills pairs of rows."""
    for row in range(0, rows, 2):
        left, right, at = bands[row // BAND]
        at += row % BAND
        a = b = c = d = e = f = g = h = spread(0.0)
        for i in range(left * step, right * step, step):
            x, y = entries[np.uint64(at)], entries[np.uint64(at + 1)]
            p, q = load(vectors, i), load(vectors, i + WIDTH)
            r, s = load(vectors, i + 2 * WIDTH), load(vectors, i + 3 * WIDTH)
            a, b, c, d = a + x * p, b + x * q, c + x * r, d + x * s
            e, f, g, h = e + y * p, f + y * q, g + y * r, h + y * s
            at += BAND
        _store_four(out, row * step, a, b, c, d)
        _store_four(out, (row + 1) * step, e, f, g, h)


@inlined
def _store_four(out: Floats, start: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(out, start, a)
    store(out, start + WIDTH, b)
    store(out, start + 2 * WIDTH, c)
    store(out, start + 3 * WIDTH, d)
