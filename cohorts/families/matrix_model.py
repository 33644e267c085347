"""Linear models that are given by their matrices."""

from __future__ import annotations

from collections.abc import Sequence
from operator import length_hint
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from cohorts.core.errors import ParameterError, warn
from cohorts.core.labels import as_text, names_in
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, SHARE, parameter
from cohorts.core.state import Floats, State
from cohorts.families.harvest import HarvestedByStage

Matrix = tuple[tuple[float, ...], ...]

_NEARLY_ONE = 1.01  # published columns of survival add up to as much as this
_MOST_ROUNDING = 0.02  # four entries, each rounded up to two decimals


def _ages_or_texts(names: Any) -> Any:
    """Whole numbers stay as they are. Other labels, such as 0.5 or an interval, become text."""
    if not isinstance(names, list | tuple | range) or all(type(name) is int for name in names):
        return names
    return [x if x is None or x != x or isinstance(x, bytes | str) else as_text(x) for x in names]


Names = Annotated[tuple[str, ...] | tuple[int, ...], pydantic.BeforeValidator(_ages_or_texts)]


class MatrixModel(HarvestedByStage):
    """A matrix model: next year's numbers by stage are (survival + fertility) @ this year's.

    Column j says what becomes of an individual in stage j. A DataFrame or a DataArray is aligned
    by its labels, which become the `stages` if none are given.
    """

    survival: Matrix = parameter((), within=SHARE, about="chance of being alive in each stage")
    fertility: Matrix = parameter((), within=FROM_ZERO, about="young in each stage")
    stages: Names = parameter((), about="the stages' names, if they have any")

    _by_stage = ("survival", "fertility", "harvest_selectivity")

    def __init__(self, **parameters: Any) -> None:
        given = {"stages": self._declared["stages"].default} | self._labelled_defaults | parameters
        stages = self._declared["stages"].checked(given["stages"])
        stages = stages or names_in(given.get("survival")) or names_in(given.get("fertility"))
        super().__init__(**parameters | {"stages": stages})

    def replace(self, **parameters: Any) -> Self:
        """A copy with some parameters changed. Matrices of another size have their own stages."""
        if length_hint(parameters.get("survival")) not in (0, len(self.survival)):
            parameters.setdefault("stages", ())
        other = super().replace(**parameters)
        reordered = other.stages != self.stages and set(other.stages) == set(self.stages)
        if reordered and not {"survival", "fertility"} <= parameters.keys():
            warn(
                "stages has the old names in a new order. That renames the rows and columns of the "
                "matrices that are kept, and does not move them. Pass both matrices again."
            )
        return other

    def check(self) -> None:
        count = len(self.survival)
        for name, matrix in [("survival", self.survival), ("fertility", self.fertility)]:
            if count == 0 or [len(row) for row in matrix] != [count] * count:
                raise ValueError(f"{name} must be a square matrix, and both of the same size.")
        if self.stages and not len(self.stages) == len(set(self.stages)) == count:
            raise ValueError(f"stages must be {count} different names.")
        if self.harvest_selectivity is not None and len(self.harvest_selectivity) != count:
            raise ValueError(f"harvest_selectivity needs {count} numbers, one for each stage.")
        for stage, fates in zip(self._names(), np.transpose(self.survival), strict=True):
            if (alive := fates.sum()) > 1 + 1e-9 and alive > 1 + 1e-9 + _rounding(fates):
                fault = f"survival from stage {stage} adds up to {alive:.6g}, which is above 1"
                if alive > _NEARLY_ONE + 1e-9:
                    raise ValueError(
                        f"{fault}. Columns are where individuals come from: is the matrix "
                        "transposed?"
                    )
                warn(f"{fault} by more than its rounding explains. It is used as it is.")

    def start(self) -> State:
        """1,000 individuals, spread evenly over the stages."""
        return State(number=np.full(len(self.survival), 1000 / len(self.survival)))

    def _names(self) -> list[Any]:
        return list(self.stages or range(len(self.survival)))

    def _entry_names(self, name: str, count: int) -> Sequence[Any]:
        if name in self._by_stage or (name != "stages" and count == len(self.stages)):
            return self.stages
        return ()


def _rounding(fates: Floats) -> float:
    """The most that rounding can have added to a column, to judge by its decimals."""
    decimals = next((n for n in range(2, 9) if np.allclose(fates.round(n), fates, 0, 1e-12)), 9)
    return min(float(np.count_nonzero(fates) * 0.5 / 10**decimals), _MOST_ROUNDING)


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
