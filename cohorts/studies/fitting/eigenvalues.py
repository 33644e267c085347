"""Eigenvalues of a symmetric matrix whose rows are on very different scales.

numpy's `eigh` is accurate only relative to the greatest eigenvalue. Jacobi's rotations also keep
the small ones, which belong to the parameters that are least well known.
"""

import math
from itertools import combinations

import numpy as np

from cohorts.core.state import Floats

_SWEEPS = 30  # they converge quadratically, so under ten is usual
_ROUNDING = 1e-15


def jacobi_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues in rising order, and the eigenvectors as columns."""
    a, vectors = matrix.copy(), np.eye(len(matrix))
    for _ in range(_SWEEPS):
        is_diagonal = True
        for i, j in combinations(range(len(a)), 2):
            if abs(a[i, j]) > _ROUNDING * abs(a[i, i]) ** 0.5 * abs(a[j, j]) ** 0.5:
                gap, pair, is_diagonal = a[j, j] - a[i, i], [i, j], False
                angle = math.atan2(2 * a[i, j] * math.copysign(1, gap), abs(gap)) / 2
                cos, sin = math.cos(angle), math.sin(angle)
                for columns in (a, a.T, vectors):
                    columns[:, pair] = columns[:, pair] @ [[cos, sin], [-sin, cos]]
                a[i, j] = a[j, i] = 0
        if is_diagonal:
            break
    order = np.argsort(np.diag(a))
    return np.diag(a)[order], vectors[:, order]
