"""Linear models that are given by their matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, SHARE, parameter
from cohorts.core.state import State
from cohorts.families.harvest import HarvestedByStage

Matrix = tuple[tuple[float, ...], ...]


class MatrixModel(HarvestedByStage):
    """A matrix model: next year's numbers by stage are (survival + fertility) @ this year's.

    Column j says what becomes of an individual in stage j.
    """

    survival: Matrix = parameter((), within=SHARE, about="chance of being alive in each stage")
    fertility: Matrix = parameter((), within=FROM_ZERO, about="young in each stage")
    stages: tuple[str, ...] = parameter((), about="the stages' names, if they have any")

    def check(self) -> None:
        count = len(self.survival)
        for name, matrix in [("survival", self.survival), ("fertility", self.fertility)]:
            if count == 0 or [len(row) for row in matrix] != [count] * count:
                raise ValueError(f"{name} must be a square matrix, and both of the same size.")
        if self.stages and not len(self.stages) == len(set(self.stages)) == count:
            raise ValueError(f"stages must be {count} different names.")
        if self.harvest_selectivity is not None and len(self.harvest_selectivity) != count:
            raise ValueError(f"harvest_selectivity needs {count} numbers, one for each stage.")
        for stage, alive in zip(self._names(), np.sum(self.survival, axis=0), strict=True):
            if alive > 1 + 1e-9:
                raise ValueError(
                    f"survival from stage {stage} adds up to {alive:.6g}, which is above 1. "
                    "Columns are where individuals come from: is the matrix transposed?"
                )

    def start(self) -> State:
        """1,000 individuals, spread evenly over the stages."""
        return State(number=np.full(len(self.survival), 1000 / len(self.survival)))

    def _names(self) -> list[Any]:
        return list(self.stages or range(len(self.survival)))


class Projection(Model):
    """A cohort model's life cycle in the environment of its equilibrium. `demography` takes it."""

    of: str = parameter("", about="the model that it stands for")
    mesh_size: int = parameter(200, about="nodes over the first state")

    _cycle: LifeCycle

    def replace(self, **parameters: Any) -> Any:
        raise ParameterError("Change the cohort model itself, and call as_projection again.")

    def _default_start(self) -> Any:
        raise ParameterError(
            "A projection holds its environment fixed, and is for demography and "
            "projection_matrices. Simulate the cohort model itself."
        )

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__
