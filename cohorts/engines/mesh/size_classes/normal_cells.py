"""A normal distribution's integral over each class. On two traits this is most of the work."""

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.core.state import Floats

_REACH = 8.3  # standard deviations below the mean, where the chance of more rounds to 1
_NEGLIGIBLE = 1e-20  # an upper tail that is not shared out


def normal_cells(bounds: Floats, centre: Floats, width: Floats, minimum: Floats) -> Floats:
    """`centre`, `width` and `minimum` are by individual, and end in an axis of length 1."""
    sources = np.stack(np.broadcast_arrays(centre, width, minimum), axis=-1)
    shares = np.zeros((*sources.shape[:-2], len(bounds) - 1))
    _compiled()(np.array(bounds), sources.reshape(-1, 3), shares.reshape(-1, len(bounds) - 1))
    return shares


def _fill(bounds: Floats, sources: Floats, shares: Floats) -> None:
    """Only classes within reach are visited: further out, the tail rounds to 1 or is nothing."""
    for j in range(len(sources)):
        centre, width, minimum = sources[j]
        lowest, scale = max(minimum, centre - _REACH * width), 1 / (width * math.sqrt(2))
        whole = math.erfc((lowest - centre) * scale)
        above = math.erfc((max(lowest, bounds[0]) - centre) * scale) / whole
        for i in range(shares.shape[1]):
            if above < _NEGLIGIBLE:
                break
            if bounds[i + 1] > lowest:
                beyond = math.erfc((bounds[i + 1] - centre) * scale) / whole
                shares[j, i], above = above - beyond, beyond


@cache
def _compiled() -> Callable[[Floats, Floats, Floats], None]:
    table = numba.float64[:, ::1]
    return entry_point(_fill, numba.void(numba.float64[::1], table, table), "the normal's integral")
