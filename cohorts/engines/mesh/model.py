"""What a user writes: `IntegralProjectionModel` or `MatrixModel`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.harvest import HarvestedBySize, HarvestedByStage
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.outputs import Quantity, declared_quantities
from cohorts.core.parameters import FROM_ZERO, SHARE, parameter
from cohorts.core.results import check_name
from cohorts.core.run import Method, Request, Run, YearlyMap
from cohorts.core.state import State
from cohorts.engines.mesh.trait import Trait
from cohorts.engines.methods import Individuals, Mesh, MovingCohorts


@dataclass(frozen=True)
class Flow:
    """Individuals that pass from one place to another in a year, at `rate` per head.

    `origin` names a stage; without it they come from the size classes. `to` names a stage, or is
    the distribution of their sizes. They are the same individuals unless the flow is a `birth`.
    """

    rate: Any
    _: KW_ONLY
    to: Any
    origin: str | None = None
    birth: bool = False


class IntegralProjectionModel(HarvestedBySize):
    """Base class for a population that is counted once a year, by a continuous trait.

    A subclass declares its parameters and its `trait`, and has these vectorised functions:

        survival(self, z)       the chance of living to the next census
        growth(self, z)         the distribution of a survivor's next size
        fecundity(self, z)      young per head
        offspring(self, z)      the distribution of their sizes at the next census

    It may have `offspring_survival` (by the mother's size), `recruit_survival` (by their own), a
    fishery's `selectivity`, and `flows` to and from its `stages`. With a `second_trait`, the
    functions take both traits. Any of them may take an argument named `population`, which makes the
    model density dependent.
    """

    stages: ClassVar[tuple[str, ...]] = ()
    vital_rates: ClassVar[tuple[str, ...]] = ()  # further functions for `demography` to tell apart
    number_unit: ClassVar[str] = ""

    _methods = (Mesh, MovingCohorts, Individuals)
    _outputs: ClassVar[dict[str, Quantity]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._outputs = declared_quantities(cls)
        for name, quantity in cls._outputs.items():
            if quantity.role != "output":
                raise ModelError(f"{cls.__name__}.{name}: an IPM declares a Trait in its place.")
        if isinstance(cls.stages, str) or isinstance(cls.vital_rates, str):
            raise ModelError(
                f'{cls.__name__}: write stages and vital_rates as ("a",), with a comma.'
            )
        traits = [getattr(cls, name, None) for name in ("trait", "second_trait")]
        for name in [*cls.stages, *(trait.name for trait in traits if isinstance(trait, Trait))]:
            check_name(cls, name)

    def start(self) -> State:
        """Override this for a start other than 1,000 individuals, spread over all classes."""
        return State()

    def _begin(self, request: Request) -> Run:
        from cohorts.engines.mesh.individuals import RandomYear
        from cohorts.engines.mesh.run import MeshRun
        from cohorts.engines.mesh.splitting import SplittingRun

        if isinstance(request.method, MovingCohorts):
            return SplittingRun(self, request.method, request)
        if isinstance(request.method, Individuals):
            return MeshRun(RandomYear(self, request.method, request), request)
        return MeshRun(self._year(request.method), request)

    def _year(self, method: Method) -> Any:
        from cohorts.engines.mesh.year import Year

        if not isinstance(method, Mesh):
            raise ParameterError("An IPM is analysed on its mesh. Pass method=cohorts.Mesh().")
        return Year(self, method.parameters["classes"])

    def _life_cycle(self, method: Method) -> LifeCycle:
        from cohorts.engines.mesh.life_cycle import MeshLifeCycle

        return MeshLifeCycle(self._year(method))

    def _life_cycles(self, request: Request) -> Callable[[int], LifeCycle]:
        from cohorts.engines.mesh.life_cycle import MeshLifeCycle

        year = self._year(request.method)
        year.follow(request)

        def life_cycle(time: int) -> LifeCycle:
            year.begin(time)
            return MeshLifeCycle(year)

        return life_cycle

    def _yearly_map(self, request: Request) -> YearlyMap:
        from cohorts.engines.mesh.yearly_map import MeshMap

        return MeshMap(self._year(request.method), request)

    def _vital_rates(self, method: Method) -> Any:
        from cohorts.engines.mesh.curves import vital_rate_curves

        return vital_rate_curves(self._year(method))


Matrix = tuple[tuple[float, ...], ...]


class MatrixModel(HarvestedByStage):
    """A matrix model: next year's numbers by stage are (survival + fertility) @ this year's.

    Column j says what becomes of an individual in stage j.
    """

    survival: Matrix = parameter((), within=SHARE, about="chance of being alive in each stage")
    fertility: Matrix = parameter((), within=FROM_ZERO, about="young in each stage")
    stages: tuple[str, ...] = parameter((), about="the stages' names, if they have any")

    _methods = (Mesh,)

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

    def _begin(self, request: Request) -> Run:
        from cohorts.engines.mesh.run import MeshRun

        return MeshRun(self._year(request.method), request)

    def _year(self, method: Method) -> Any:
        from cohorts.engines.mesh.matrix import MatrixYear

        return MatrixYear(self, method)

    def _life_cycle(self, method: Method) -> LifeCycle:
        return self._year(method)  # type: ignore[no-any-return]
