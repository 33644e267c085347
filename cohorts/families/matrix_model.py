"""Linear models that are given by their matrices."""

from collections.abc import Sequence
from operator import length_hint
from typing import Annotated, Any, ClassVar, NoReturn, Self

import numpy as np
import pydantic

from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError, users_fault, warn
from cohorts.core.labels import as_text, stages_named_by
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model, spec, specify
from cohorts.core.parameters import FROM_ZERO, SHARE, parameter
from cohorts.core.state import Floats, State
from cohorts.families.declarations import refuse_summaries, require_yearly
from cohorts.families.harvest import HarvestedByStage

Matrix = tuple[tuple[float, ...], ...]

_MATRICES = ("survival", "fertility", "matrix")
_MOST_STAGES = 5000
_BYTES_PER_ENTRY = 50  # of a matrix, while it is turned into tuples
_NEARLY_ONE = 1.01  # published columns of survival add up to as much as this
_MOST_ROUNDING = 0.02  # four entries, each rounded up to two decimals
_SLACK = 1e-9  # for the error of a sum of floats


def _ages_or_texts(names: object) -> object:
    """Whole numbers stay as they are. Other labels, such as 0.5 or an interval, become text."""
    if not isinstance(names, list | tuple | range) or all(type(name) is int for name in names):
        return names
    return [x if x is None or x != x or isinstance(x, bytes | str) else as_text(x) for x in names]


Names = Annotated[tuple[str, ...] | tuple[int, ...], pydantic.BeforeValidator(_ages_or_texts)]


class MatrixModel(HarvestedByStage):
    """A matrix model: next year's numbers by stage are (survival + fertility) @ this year's.

    Column j says what becomes of an individual in stage j. A DataFrame or a DataArray is aligned
    by its labels, which become the `stages` if none are given.

    Where survivors and young are not told apart, give their sum as `matrix`. With a `time_step`
    other than 1, a run's `years`, `time` and forcing count steps.
    """

    survival: Matrix = parameter((), within=SHARE, about="chance of being alive in each stage")
    fertility: Matrix = parameter((), within=FROM_ZERO, about="young in each stage")
    stages: Names = parameter((), about="the stages' names, if they have any")
    matrix: Matrix = parameter((), within=FROM_ZERO, about="survival + fertility, in their place")
    time_step: float = parameter(1, unit="year", above=0, about="from one census to the next")

    _parameters_by_stage: ClassVar[tuple[str, ...]] = (*_MATRICES, "harvest_selectivity")
    _overridable_names = (*HarvestedByStage._overridable_names, "matrix", "time_step")

    def __init_subclass__(cls, yearly: bool = True) -> None:
        _require_room({"stages": vars(cls).get("stages")})
        super().__init_subclass__()
        require_yearly(cls, yearly)
        refuse_summaries(cls, 'run.number.sel(stage=[...]).sum("stage")')
        cls._parameters_by_stage = tuple(
            name for name in cls._parameters_by_stage if name not in cls._overridden_names
        )
        specify(cls, step_parameter=None if "time_step" in cls._overridden_names else "time_step")

    def __init__(self, **parameters: Any) -> None:
        given = {"stages": self._declared["stages"].default} | self._labelled_defaults | parameters
        _require_room({x: given.get(x) for x in ("stages", *self._parameters_by_stage)})
        stages = self._declared["stages"].checked(given["stages"])
        for name in _MATRICES:
            stages = stages or stages_named_by(
                given.get(name) if name in self._parameters_by_stage else None
            )
        super().__init__(**parameters | {"stages": stages})

    def replace(self, **parameters: Any) -> Self:
        """A copy with some parameters changed. Matrices of another size have their own stages."""
        given = {
            x
            for x in _MATRICES
            if x in self._parameters_by_stage and length_hint(parameters.get(x))
        }
        if any(
            length_hint(parameters[name]) != self._rows_of_matrices
            for name in given - {"fertility"}
        ):
            parameters.setdefault("stages", ())
        complete = given in ({"matrix"}, {"survival", "fertility"})
        if complete:  # the one form takes the place of the other
            parameters = dict.fromkeys(self._given_matrices, ()) | parameters
        other = super().replace(**parameters)
        reordered = other.stages != self.stages and set(other.stages) == set(self.stages)
        if reordered and not complete:
            warn(
                "stages has the old names in a new order. That renames the rows and columns of the "
                "matrices that are kept, and does not move them. Pass the matrices again."
            )
        return other

    def check(self) -> None:
        count = self._rows_of_matrices
        if whole_matrix(self):
            self._check_whole()
        for name, matrix in self._given_matrices.items():
            if count == 0 or [len(row) for row in matrix] != [count] * count:
                raise ValueError(f"{name} must be a square matrix{self._advice_on_matrices()}.")
        if self.stages and not len(self.stages) == len(set(self.stages)) == count:
            raise ValueError(f"stages must be {count} different names.")
        if self.harvest_selectivity is not None and len(self.harvest_selectivity) != count:
            raise ValueError(f"harvest_selectivity needs {count} numbers, one for each stage.")
        for stage, fates in zip(stage_names(self), np.transpose(self.survival), strict=False):
            if (alive := fates.sum()) > 1 + _SLACK and alive > 1 + _SLACK + _rounding(fates):
                fault = f"survival from stage {stage} adds up to {alive:.6g}, which is above 1"
                if alive > _NEARLY_ONE + _SLACK:
                    raise ValueError(
                        f"{fault}. Columns are where individuals come from: is the matrix "
                        "transposed? Clones belong in fertility, and a whole matrix in matrix=."
                    )
                warn(
                    f"{fault} by more than its rounding explains. It is used as it is.",
                    topic=("survival above 1", stage),
                )

    def _check_whole(self) -> None:
        if self.survival or self.fertility:
            raise ValueError("Give either matrix, or survival and fertility, but not both.")
        if harvest := spec(self).harvest:
            raise ValueError(
                f"{'A fleet' if spec(self).fleets else harvest} lowers survival and not births, "
                "and matrix does not tell them apart. Give survival and fertility in its place."
            )

    def _advice_on_matrices(self) -> str:
        if whole_matrix(self):
            return ""
        if self.survival:
            return ", and both of the same size"
        if "matrix" in self._overridden_names:
            return (
                f". {type(self).__name__}.matrix is that class's own, and is not read. For a whole "
                "matrix, remove it and pass matrix= when you make the model"
            )
        return ". Give survival and fertility, or their sum as matrix"

    @property
    def _given_matrices(self) -> dict[str, Matrix]:
        apart = {"survival": self.survival, "fertility": self.fertility}
        return {"matrix": whole_matrix(self)} if whole_matrix(self) else apart

    @property
    def _rows_of_matrices(self) -> int:
        return len(whole_matrix(self) or self.survival)

    def start(self) -> State:
        """1,000 individuals, spread evenly over the stages."""
        return State(number=np.full(self._rows_of_matrices, 1000 / self._rows_of_matrices))

    def _entry_names(self, name: str, count: int) -> Sequence[str | int]:
        if name in self._parameters_by_stage or (name != "stages" and count == len(self.stages)):
            return self.stages
        return ()


specify(MatrixModel, step_parameter="time_step")


def whole_matrix(model: MatrixModel) -> Matrix:
    """Empty if survival and fertility are given, or if the class has a `matrix` of its own."""
    return () if "matrix" in model._overridden_names else model.matrix


def stage_names(model: MatrixModel) -> list[Any]:
    return list(model.stages or range(model._rows_of_matrices))


def shares_by_stage(model: MatrixModel, given: float | str) -> Floats | float:
    """A fleet's selectivity, retention or release mortality. A function is handed each stage."""
    if not isinstance(given, str):
        return given
    shares, stages = getattr(model, given), stage_names(model)
    if callable(function := shares):
        try:
            shares = [float(function(stage)) for stage in stages]
        except Exception as error:
            raise ModelError(
                f"{type(model).__name__}.{given} failed: {users_fault(error, function)} It is "
                "handed the name of one stage, and gives a number."
            ) from error
    shares = np.array(1.0 if shares is None else shares, dtype=float)
    if shares.shape not in ((), (len(stages),)) or not ((shares >= 0) & (shares <= 1)).all():
        raise ParameterError(
            f"{given} must give a number from 0 to 1 for each of the {len(stages)} stages, not "
            f"{shares.tolist()!r:.60}."
        )
    return np.asarray(shares)


def _require_room(given: dict[str, object]) -> None:
    """Refuses too many stages, before anything is copied."""
    lengths = {name: length_hint(x) for name, x in given.items() if not isinstance(x, str)}
    advice = "For many size classes, write an IntegralProjectionModel."
    if (count := max(lengths.values(), default=0)) > _MOST_STAGES:
        raise ParameterError(
            f"A MatrixModel can have {_MOST_STAGES:,} stages at most, not {count:,}. {advice}"
        )
    entries = sum(lengths.get(name, 0) ** 2 for name in _MATRICES)
    memory.require(_BYTES_PER_ENTRY * entries, f"A model with {count:,} stages needs", advice)


def _rounding(fates: Floats) -> float:
    """The most that rounding can have added to a column, to judge by its decimals."""
    decimals = next((n for n in range(2, 9) if np.allclose(fates.round(n), fates, 0, 1e-12)), 9)
    return min(float(np.count_nonzero(fates) * 0.5 / 10**decimals), _MOST_ROUNDING)


class Projection(Model):
    """A cohort model's life cycle in the environment of its equilibrium. `demography` takes it."""

    of: str = parameter("", about="the model that it stands for")
    mesh_size: int = parameter(200, about="nodes over the first state")

    _cycle: LifeCycle

    def replace(self, **parameters: Any) -> NoReturn:
        raise ParameterError("Change the cohort model itself, and call as_projection again.")

    def start(self) -> NoReturn:
        raise ParameterError(
            "A projection holds its environment fixed, and is for demography and "
            "projection_matrices. Simulate the cohort model itself."
        )

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__
