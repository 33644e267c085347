"""What a model of stages gives its engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cohorts.core.harvest import HarvestedByStage
from cohorts.core.parameters import parameter
from cohorts.core.run import Method, Request, Run
from cohorts.core.state import Floats

if TYPE_CHECKING:
    import xarray as xr


class Stages(Method):
    """Biomass flows between fixed nodes, in adaptive steps."""

    max_steps: int = parameter(200_000, above=0, about="steps in one season before a run gives up")


@dataclass(frozen=True)
class Nodes:
    """A model as the engine sees it. years.py says what the kernel must do."""

    names: Sequence[str]
    transfer: Floats  # [to, from]: the share of biomass that moves between two seasons
    selectivity: Floats  # of the fishery, for each node
    kernel: Callable[..., None]
    constants: Any  # a named tuple of arrays, which only the kernel reads


class StageModel(HarvestedByStage):
    """Base class for biomass in fixed nodes. A start is `State(biomass=[...])`."""

    season_length: float = parameter(
        1.0, above=0, about="length of the season; its unit is the unit of time in all rates"
    )
    extinction_threshold: float = parameter(
        1e-12, above=0, about="a node that falls to this is emptied; its unit is that of biomass"
    )

    _methods = (Stages,)

    def _nodes(self) -> Nodes:
        raise NotImplementedError

    def _result(self, variables: dict[str, xr.Variable]) -> xr.Dataset:
        """The engine's variables, with a `layout` and what only the model knows of its nodes."""
        raise NotImplementedError

    def _begin(self, request: Request) -> Run:
        from cohorts.engines.stages.run import StageRun  # numba is slow to import

        return StageRun(self, request)
