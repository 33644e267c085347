"""Mending a rough Jacobian where it matters, with a few products of the true one.

It is made exact on the eigenvectors of the multipliers that decide stability. That moves them a
little, so their new directions are taken in as well, until the multipliers stand still. This is
Davidson's method, and each round about squares their error.
"""

from collections.abc import Callable

import numpy as np

from cohorts.core.state import Complex, Floats
from cohorts.numerics.matrices import Map

NEAR_THE_CIRCLE = 0.15  # a multiplier this close to the unit circle may be on its other side
_MOST = 4  # multipliers to watch, besides the one nearest to 1
_NEW = 1e-6  # the length of a unit vector's part, from which it is a new direction


def refined(rough: Floats, product: Map, tolerance: Callable[[Floats], Floats]) -> Floats:
    """`tolerance` gives the change that may be left of each multiplier, from its modulus."""
    matrix, basis = rough.copy(), np.zeros((0, len(rough)))
    watched, vectors = _decisive(matrix)
    while True:
        known = len(basis)
        for vector in (part for x in vectors.T for part in (x.real, x.imag)):
            for _ in range(2):  # the second time against rounding
                vector = vector - basis @ vector @ basis
            if (length := np.linalg.norm(vector)) > _NEW:
                basis = np.vstack([basis, unit := vector / length])
                matrix += np.outer(product(unit) - matrix @ unit, unit)
        before, (watched, vectors) = watched, _decisive(matrix)
        moved = abs(watched[:, None] - before).min(axis=1) > tolerance(np.abs(watched))
        if len(basis) == known or not moved.any():
            return matrix
        vectors = vectors[:, moved]


def _decisive(matrix: Floats) -> tuple[Complex, Complex]:
    """The largest eigenvalue and those near the unit circle, one of a pair, with their vectors."""
    values, vectors = np.linalg.eig(matrix)
    order = [k for k in np.argsort(-abs(values)) if values[k].imag >= 0]
    likely = dict.fromkeys([*order[:_MOST], min(order, key=lambda k: abs(values[k] - 1))])
    chosen = [k for k in likely if k == order[0] or abs(abs(values[k]) - 1) < NEAR_THE_CIRCLE]
    return values[chosen].astype(complex), vectors[:, chosen].astype(complex)
