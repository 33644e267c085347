"""A fishery as part of a model, so that every study and method takes it as it takes a parameter.

An animal is selected by size (`selectivity`, from harvest_min_size to harvest_max_size) or by stage
(harvest_selectivity). With that selection s, a model has one of three kinds of harvest:

    harvest_rate        a pulse just after the census and any breeding; it takes the share rate × s
    harvest_quota       the same pulse, at the rate that lands the quota
    harvest_mortality   the death rate F × s all through the season, beside the natural ones
"""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, SHARE, Parameter, from_text, parameter

RATE, MORTALITY, QUOTA = KINDS = ("harvest_rate", "harvest_mortality", "harvest_quota")
_SELECTING = {"harvest_min_size", "harvest_max_size", "harvest_selectivity"}


class Harvested(Model):
    """A model that can be fished. Its subclasses say who is selected, in more `harvest_` names."""

    harvest_rate: float | None = parameter(
        None, within=SHARE, about="share of the fully selected that is caught each year"
    )
    harvest_mortality: float | None = parameter(
        None, unit="1/year", within=FROM_ZERO, about="fishing mortality F of the fully selected"
    )
    harvest_quota: float | None = parameter(
        None, within=FROM_ZERO, about="mass to land each year; the number, for a model without mass"
    )

    _yielding_names: ClassVar[tuple[str, ...]] = (MORTALITY, QUOTA)

    def __init_subclass__(cls) -> None:
        inherited = [name for name in cls._declared if name in {RATE, *_SELECTING}]
        for name in inherited:
            if isinstance(vars(cls).get(name), Parameter):  # or it might be applied twice
                raise ModelError(
                    f"{cls.__name__} has {name} already, and the library does the fishing. "
                    f"Write `{name} = ...` for another default, or rename the parameter."
                )
        super().__init_subclass__()
        # The biology comes first in a description.
        fishery = cls._fishery_parameters()
        cls._declared = dict(sorted(cls._declared.items(), key=lambda item: item[0] in fishery))

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if len(given := self._harvest_kinds_given()) > 1:
            raise ParameterError(
                f"{' and '.join(given)} are different kinds of harvest, and a model has one at a "
                f"time. Keep one, and set the rest to None, as in replace({given[0]}=None)."
            )

    @classmethod
    def _fishery_parameters(cls) -> set[str]:

        return {*KINDS, *_SELECTING} - cls._yielded_names

    def _harvest_kinds_given(self) -> list[str]:
        return [kind for kind in KINDS if self._unless_yielded(kind) is not None]

    @property
    def _harvest_kind(self) -> str | None:
        """Its kind. Engines ask as they begin; until then a sweep or a forcing may supply it."""
        given = self._harvest_kinds_given()
        if not given and (idle := self._changed().keys() & _SELECTING):
            raise ParameterError(
                f"{min(idle)} does nothing without a harvest_rate, harvest_mortality or "
                "harvest_quota. Set, sweep or force one of those too."
            )
        return given[0] if given else None

    @property
    def _fished(self) -> bool:
        return self._harvest_kind is not None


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
    _parameters_by_stage: ClassVar[tuple[str, ...]] = ("harvest_selectivity",)

    harvest_selectivity: Annotated[tuple[float, ...] | None, from_text] = parameter(
        None, within=SHARE, about="how well each stage is caught, youngest first"
    )
