"""Solving (growth - survival) x = b where survivors never go back to an earlier category.

That is so for ages. Survival is then block triangular, and needs one sweep over the categories.
"""

from typing import Any, cast

import numpy as np
import scipy.linalg

from cohorts.core.state import Floats
from cohorts.engines.mesh.size_classes.categories import AmongCategories
from cohorts.engines.mesh.vital_rates.flows import Route


def is_block_triangular(routes: list[Route]) -> bool:
    """All young must also begin in one category, or separate parts could tie for λ unnoticed."""
    if not all(
        isinstance(route.to.transfer, AmongCategories) and not route.origin for route in routes
    ):
        return False
    firsts: set[int] = set()
    for route in routes:
        source, target, _ = cast(AmongCategories, route.to.transfer).links
        if route.birth:
            firsts.update(target.tolist())
        elif (target < (source if source.any() else route.to.classes.shape[0] - 1)).any():
            return False  # a single source may stand for all
    return len(firsts) == 1


class BlockTriangular:
    def __init__(self, routes: list[Route], shape: tuple[int, ...]) -> None:
        # For each category, the blocks [size, next size] by which it leads to others, or to itself.
        self._onwards: list[dict[int, Floats]] = [{} for _ in range(shape[0])]
        for route in (route for route in routes if not route.birth):
            for k, rate in enumerate(np.broadcast_to(route.rate, shape)):
                for target, shares in cast(AmongCategories, route.to.transfer).fates(k):
                    block = rate[:, None] * shares
                    self._onwards[k][target] = self._onwards[k].get(target, 0.0) + block
        self._staying = {k: x.pop(k) for k, x in enumerate(self._onwards) if k in x}
        radii = (abs(np.linalg.eigvals(block)).max() for block in self._staying.values())
        self.persistence = float(max(radii, default=0.0))
        self._growth, self._factors = np.nan, dict[int, Any]()

    def solve(self, x: Floats, growth: float, backwards: bool) -> None:
        """x holds b at first."""
        if growth != self._growth:
            self._growth, diagonal = growth, growth * np.eye(x.shape[1])
            self._factors = {
                k: scipy.linalg.lu_factor(diagonal - b) for k, b in self._staying.items()
            }
        for k in range(len(x))[:: -1 if backwards else 1]:
            if backwards:
                x[k] += sum(block @ x[target] for target, block in self._onwards[k].items())
            if k in self._factors:
                x[k] = scipy.linalg.lu_solve(self._factors[k], x[k], trans=0 if backwards else 1)
            else:
                x[k] /= growth
            if not backwards:
                for target, block in self._onwards[k].items():
                    x[target] += x[k] @ block
