"""What `demography` needs of a linear model: next year = (survival + fertility) @ this year."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.errors import ParameterError

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

    from cohorts.core.state import Floats


class LifeCycle:
    """The two matrices as products with a vector, since they may be too large to write down.

    `backwards` asks for the transpose: the worth next year of what each class gives rise to.
    """

    size: int
    small = True  # whether the matrices may be formed unasked

    # The greatest eigenvalue of survival, where `accumulate` solves it directly; else None.
    persistence: float | None = None

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        raise NotImplementedError

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        raise NotImplementedError

    def accumulate(self, vector: Floats, growth: float, backwards: bool = False) -> Floats:
        """(growth - survival)^-1 @ vector. Needed only where `persistence` is given."""
        raise NotImplementedError

    def matrices(self) -> tuple[Floats, Floats]:
        """Survival and fertility."""
        units = np.eye(self.size)
        survival, fertility = (
            [part(unit) for unit in units] for part in (self.survive, self.reproduce)
        )
        return np.transpose(survival), np.transpose(fertility)

    def leading_to(self, classes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """These classes, and all from which a survivor can reach one of them."""
        while True:
            wider = classes | (self.survive(classes.astype(float), backwards=True) > 0)
            if (wider == classes).all():
                return classes
            classes = wider

    def coords(self) -> dict[str, xr.Variable]:
        raise NotImplementedError

    def matrix_coords(self, dim: str) -> dict[str, xr.Variable]:
        """Labels for the rows or the columns of the matrices, along `dim`."""
        raise NotImplementedError

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, xr.Variable]:
        """Labels `vectors`, whose last axis runs over the classes."""
        raise NotImplementedError

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        """The growth rate's derivative by each continuous parameter."""
        return {}

    def decomposition(self, stable: Floats, value: Floats, variables: Sequence[str]) -> xr.Dataset:
        """The growth rate's derivative by each variable, through each vital rate at each size."""
        raise ParameterError("This model has no vital rates to tell apart: see kernel_elasticity.")

    def check_mesh(self, stable: Floats, value: Floats) -> float | None:
        """Warn if the mesh is too narrow or coarse. Returns the loss over any edges."""
        return None
