"""What a model of stages gives its engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cohorts.core.parameters import parameter
from cohorts.core.results import Labelled
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.families.declarations import declare_season, refuse_summaries
from cohorts.families.fleets import refuse_fleets
from cohorts.families.harvest import HarvestedByStage

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Nodes:
    """A model as the engine sees it. stage_cycle.py says what the kernel must do."""

    names: Sequence[str]
    transfer: Floats  # [to, from]: the share of biomass that moves between two seasons
    selectivity: Floats  # of the fishery, for each node
    kernel: Callable[..., None]
    constants: Any  # a named tuple of arrays, which only the kernel reads
    settings: Sequence[str] = ()  # parameters that it reads from the clock, in this order


class StageModel(HarvestedByStage):
    """Base class for biomass in fixed nodes. A start is `State(biomass=[...])`."""

    season_length: float = parameter(
        1.0, above=0, about="length of the season; its unit is the unit of time in all rates"
    )
    extinction_threshold: float = parameter(
        1e-12, above=0, about="a node that falls to this is emptied; its unit is that of biomass"
    )

    def __init_subclass__(cls, yearly: bool | None = None) -> None:
        super().__init_subclass__()
        declare_season(cls, yearly)
        refuse_fleets(cls)
        refuse_summaries(cls, 'run.biomass.sel(node=[...]).sum("node")')

    def _check_request(self, request: Request) -> None:
        """Refuse, or warn of, a forcing or a start that does not suit the model."""

    def _nodes(self) -> Nodes:
        raise NotImplementedError

    def _result(self, variables: dict[str, Labelled]) -> xr.Dataset:
        """The engine's variables, with a `layout` and what only the model knows of its nodes."""
        raise NotImplementedError
