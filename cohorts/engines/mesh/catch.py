"""A year's catch from classes or stages, for integral projection models and matrices alike.

With the selectivity s, and the share w of a class that is within the size limits:

    a pulse at the rate h   catches h s w, and spares the rest
    the mortality F         catches w F s / Z (1 - exp(-Z)), where Z = F s - ln(survival),
                            and multiplies survival by 1 - w (1 - exp(-F s))
"""

from typing import NamedTuple

import numpy as np

from cohorts.core.model import spec
from cohorts.core.results import OVERRIDABLE, by_census
from cohorts.core.run import Request
from cohorts.core.state import Floats, State, Value
from cohorts.engines import fishing
from cohorts.families.harvest import RATE, Harvested, max_rate
from cohorts.families.projection_model import traits_of

BY_CLASS = ("catch_by_size", "catch_by_stage")
AT_YEARS_END = ("recruits", "catch_number", "catch_biomass")

# A quota's own record in a history, under a name that no model can have.
SHORTFALL = "_shortfall"


class Capture(NamedTuple):
    """What a fishery does to each class."""

    chance: Value  # of being caught
    spared: Value  # the factor on survival
    totals: dict[str, Value]  # those of a quota


def in_a_pulse(model: Harvested, selected: Value, stock: Value) -> Capture:
    """`stock` is what each class would count towards a quota."""
    if spec(model).harvest == RATE:
        rate, totals = model.harvest_rate, {}
    else:
        available = np.sum(selected * stock)
        rate, shortfall = fishing.under_quota(model.harvest_quota, available, max_rate(model))
        totals = {"exploitation_rate": rate, "quota_shortfall": shortfall, SHORTFALL: shortfall}
    chance = rate * selected
    return Capture(chance, 1 - chance, totals)


def through_the_season(
    model: Harvested, selectivity: Value, legal: Value, survival: Value
) -> Capture:
    mortality = model.harvest_mortality * selectivity
    chance = legal * fishing.baranov_share(mortality, survival)
    return Capture(chance, 1 - legal + legal * np.exp(-mortality), {})


def is_ours(model: Harvested, name: str) -> bool:
    """False for a name of `OVERRIDABLE` that the model's results have for something of its own."""
    return name in OVERRIDABLE and not (
        name in spec(model).parameters
        or name in spec(model).outputs
        or any(name == getattr(trait, "name", None) for trait in traits_of(model))
    )


def without_overridden(model: Harvested, catch: dict[str, Value]) -> dict[str, Value]:
    return {name: x for name, x in catch.items() if name not in OVERRIDABLE or is_ours(model, name)}


def counted(model: Harvested, request: Request, by_step: dict[str, Floats]) -> dict[str, Floats]:
    """Recruits and the catch are moved on to the census that ends their year.

    The first catch by class is left unknown, since an earlier run may have had other classes.
    """

    def moved_on(name: str, values: Floats) -> Floats:
        if name in AT_YEARS_END or is_ours(model, name):
            earlier = State() if name in BY_CLASS else request.initial
            return np.asarray(by_census(earlier, name, values[:-1]))
        return values

    return {name: moved_on(name, values) for name, values in by_step.items()}


def warn_of_shortfall(request: Request, history: dict[str, Floats]) -> None:
    if SHORTFALL in history:  # its last year lies beyond the run
        fishing.warn_of_shortfall(history[SHORTFALL][:-1], request.first_year)
