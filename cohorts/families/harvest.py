"""A fishery as part of a model, so that every study and method takes it as it takes a parameter.

An animal is selected by size (`selectivity`, from harvest_min_size to harvest_max_size) or by stage
(harvest_selectivity). With that selection s, a model has one of three kinds of harvest:

    harvest_rate        a pulse just after the census and any breeding; it takes the share rate × s
    harvest_quota       the same pulse, at the rate that lands the quota, up to harvest_max_rate
    harvest_mortality   the death rate F × s all through the season, beside the natural ones

In place of all these it may declare fleets: see fleets.py.
"""

import math
from typing import Annotated, Any, ClassVar

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import Model, spec, specify
from cohorts.core.parameters import FROM_ZERO, SHARE, Parameter, from_text, parameter
from cohorts.core.settings import non_default
from cohorts.core.state import Value
from cohorts.families.fleets import check_fleets, declare_fleets

RATE, MORTALITY, QUOTA = KINDS = ("harvest_rate", "harvest_mortality", "harvest_quota")
MAX_RATE = "harvest_max_rate"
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
    harvest_max_rate: float | None = parameter(
        None, within=SHARE, about="highest share of the fully selected that a quota may take"
    )

    _overridable_names: ClassVar[tuple[str, ...]] = (MORTALITY, QUOTA, MAX_RATE)

    def __init_subclass__(cls) -> None:
        inherited = [name for name in cls._declared if name in {RATE, *_SELECTING}]
        for name in inherited:
            if isinstance(vars(cls).get(name), Parameter):  # or it might be applied twice
                raise ModelError(
                    f"{cls.__name__} has {name} already, and the library does the fishing. "
                    f"Write `{name} = ...` for another default, or rename the parameter."
                )
        super().__init_subclass__()
        kinds = tuple(kind for kind in KINDS if kind not in cls._overridden_names)
        fishery = frozenset({*KINDS, MAX_RATE, *_SELECTING}) - cls._overridden_names
        # The biology comes first in a description.
        cls._declared = dict(sorted(cls._declared.items(), key=lambda item: item[0] in fishery))
        specify(cls, parameters=cls._declared, harvest_kinds=kinds, fishery_parameters=fishery)
        declare_fleets(cls)

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if spec(self).fleets:
            check_fleets(self)
            _refuse_harvest_beside_fleets(self)
        given = [kind for kind in spec(self).harvest_kinds if self._values[kind] is not None]
        if len(given) > 1:
            raise ParameterError(
                f"{' and '.join(given)} are different kinds of harvest, and a model has one at a "
                f"time. Keep one, and set the rest to None, as in replace({given[0]}=None)."
            )
        cap = max_rate(self)
        if cap < 1 and (MORTALITY in given or (RATE in given and self._values[RATE] > cap)):
            raise ParameterError(
                f"{MAX_RATE} ({cap:g}) limits only a quota, and would not limit this "
                f"{given[0]} ({self._values[given[0]]:g}). Set {MAX_RATE}=None."
            )


class HarvestedBySize(Harvested):
    """Size is `length` if the model has one, and otherwise its first trait or state."""

    harvest_min_size: float | None = parameter(None, about="smallest size that may be kept")
    harvest_max_size: float | None = parameter(None, about="largest size that may be kept")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        smallest, largest = legal_sizes(self)
        if not smallest < largest:
            raise ParameterError(
                f"harvest_min_size ({smallest:g}) must be below harvest_max_size ({largest:g}). "
                "To protect the sizes between two limits, override `selectivity`."
            )

    def selectivity(self, z: Value) -> Value:
        """Override this to say how well the gear catches each size, from 0 to 1."""
        return 1.0


class HarvestedByStage(Harvested):
    _parameters_by_stage: ClassVar[tuple[str, ...]] = ("harvest_selectivity",)

    harvest_selectivity: Annotated[tuple[float, ...] | None, from_text] = parameter(
        None, within=SHARE, about="how well each stage is caught, youngest first"
    )


def _refuse_harvest_beside_fleets(model: Harvested) -> None:
    for name in sorted(spec(model).fishery_parameters):
        if model.parameters.get(name) is not None:
            raise ParameterError(
                f"{type(model).__name__} has fleets, so it takes no {name}. Set that to None. "
                "Declare any more fishing as a Fleet, and size limits as a fleet's retention."
            )


def max_rate(model: Harvested) -> Value:
    """The highest harvest rate at which a quota is taken."""
    is_set = MAX_RATE not in model._overridden_names and model.harvest_max_rate is not None
    return model.harvest_max_rate if is_set else 1.0


def legal_sizes(model: HarvestedBySize) -> tuple[float, float]:
    """The least and greatest size that may be kept, ends included."""
    smallest, largest = model.harvest_min_size, model.harvest_max_size
    return -math.inf if smallest is None else smallest, math.inf if largest is None else largest


def require_harvest_if_selective(model: Model) -> None:
    """Asked as an engine begins, because until then a sweep or a forcing may supply the harvest."""
    unfished = isinstance(model, Harvested) and not spec(model).harvest
    if unfished and (idle := non_default(model).keys() & _SELECTING):
        raise ParameterError(
            f"{min(idle)} does nothing without a harvest_rate, harvest_mortality or "
            "harvest_quota. Set, sweep or force one of those too."
        )
