"""Solving (growth - survival) x = b where nobody shrinks, and the second trait is fixed for life.

Survival is then one triangular block for each class of the second trait, and needs one sweep.
"""

from collections.abc import Callable
from functools import cache

import numba

from cohorts.compiler.cache import entry_point
from cohorts.core.state import Floats
from cohorts.numerics.compiling import inlined
from cohorts.numerics.lanes import load, spread, sum_lanes
from cohorts.numerics.vectors import WIDTH


def _sweep(shares: Floats, survival: Floats, growth: float, x: Floats, backwards: bool) -> None:
    """x holds b at first. `shares` is by second trait (or one for all), source and destination."""
    blocks, classes = x.shape
    for k in range(blocks):
        block, own = shares[min(k, len(shares) - 1)], x[k]
        for step in range(classes):
            j = classes - 1 - step if backwards else step
            onwards, larger = block[j, j + 1 :], own[j + 1 :]
            staying = growth - survival[k, j] * block[j, j]
            if backwards:
                own[j] = (own[j] + survival[k, j] * _dot(onwards, larger)) / staying
            else:
                own[j] /= staying
                leaving = survival[k, j] * own[j]
                for i in range(len(larger)):
                    larger[i] += leaving * onwards[i]


@inlined
def _dot(a: Floats, b: Floats) -> float:
    whole, lanes = len(a) // WIDTH * WIDTH, spread(0.0)
    for i in range(0, whole, WIDTH):
        lanes += load(a, i) * load(b, i)
    total: float = sum_lanes(lanes)
    for i in range(whole, len(a)):
        total += a[i] * b[i]
    return total


@cache
def sweep() -> Callable[[Floats, Floats, float, Floats, bool], None]:
    mesh = numba.float64[:, ::1]
    signature = numba.void(numba.float64[:, :, ::1], mesh, numba.float64, mesh, numba.boolean)
    return entry_point(_sweep, signature, "the two-trait solver")
