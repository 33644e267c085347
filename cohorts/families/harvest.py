"""A fishery as part of a model, so that every study and method takes it as it takes a parameter.

Once a year, just after the census and any breeding, each animal is caught with the chance

    by size     harvest_rate × selectivity, from harvest_min_size to harvest_max_size
    by stage    harvest_rate × harvest_selectivity
"""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import Model
from cohorts.core.parameters import SHARE, Parameter, from_text, parameter

FISHERY = {"harvest_rate", "harvest_min_size", "harvest_max_size", "harvest_selectivity"}


class Harvested(Model):
    """A model that can be fished. Its subclasses say who is selected, in more `harvest_` names."""

    harvest_rate: float | None = parameter(
        None, within=SHARE, about="share of the fully selected that is caught each year"
    )

    def __init_subclass__(cls) -> None:
        inherited = [name for name in cls._declared if name in FISHERY]
        for name in inherited:
            if isinstance(vars(cls).get(name), Parameter):  # or it might be applied twice
                raise ModelError(
                    f"{cls.__name__} has {name} already, and the library does the fishing. "
                    f"Write `{name} = ...` for another default, or rename the parameter."
                )
        super().__init_subclass__()
        # The biology comes first in a description.
        cls._declared = dict(sorted(cls._declared.items(), key=lambda item: item[0] in FISHERY))

    @property
    def _fished(self) -> bool:
        """Engines ask this as they begin. Until then a sweep or a forcing may supply the rate."""
        if self.harvest_rate is None and (idle := self._changed().keys() & FISHERY):
            raise ParameterError(
                f"{min(idle)} does nothing without a harvest_rate. Set, sweep or force that too."
            )
        return self.harvest_rate is not None


class HarvestedBySize(Harvested):
    """Size is `length` if the model has one, and otherwise its first trait or state."""

    harvest_min_size: float | None = parameter(None, about="smallest size that may be kept")
    harvest_max_size: float | None = parameter(None, about="largest size that may be kept")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        smallest, largest = self._slot
        if not smallest < largest:
            raise ParameterError(
                f"harvest_min_size ({smallest:g}) must be below harvest_max_size ({largest:g}). "
                "To protect the sizes between two limits, override `selectivity`."
            )

    def selectivity(self, z: Any) -> Any:
        """Override this to say how well the gear catches each size, from 0 to 1."""
        return 1.0

    @property
    def _slot(self) -> tuple[float, float]:
        """The sizes that may be kept, ends included."""
        smallest, largest = self.harvest_min_size, self.harvest_max_size
        return -math.inf if smallest is None else smallest, math.inf if largest is None else largest


class HarvestedByStage(Harvested):
    _by_stage: ClassVar[tuple[str, ...]] = ("harvest_selectivity",)

    harvest_selectivity: Annotated[tuple[float, ...] | None, from_text] = parameter(
        None, within=SHARE, about="how well each stage is caught, youngest first"
    )
