"""A model at each fishing mortality F of a yield curve."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from functools import lru_cache
from numbers import Real
from typing import cast

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.model import Model, spec
from cohorts.core.parameters import FROM_ZERO, parameter
from cohorts.families.fleets import arguments, fleets_of, quota_fleets
from cohorts.families.harvest import MAX_RATE, MORTALITY, QUOTA, RATE

type Shares = Mapping[str, float]  # of F, for each fleet that is varied


def is_pulse(model: Model) -> bool:
    return spec(model).harvest in (RATE, QUOTA)


def fished(model: Model, shares: Shares, mortality: float) -> Model:
    """With its own selectivity. A pulse takes the share 1 - exp(-F) of the fully selected."""
    if shares:
        kind = _with_mortalities(cast(Hashable, type(model)), _without_own_parameter(model, shares))
        values = {getattr(kind, name).mortality: x * mortality for name, x in shares.items()}
        values = {**model.parameters, **values}
        return kind.preset(model._preset, **values) if model._preset else kind(**values)
    quota = dict.fromkeys({QUOTA, MAX_RATE} & spec(model).fishery_parameters)
    if is_pulse(model):
        return model.replace(harvest_rate=-math.expm1(-mortality), **quota)
    if MORTALITY not in spec(model).harvest_kinds:
        raise ParameterError(
            f"{type(model).__name__} has a {MORTALITY} of its own, so the library cannot fish it "
            "that way. Rename it, or set harvest_rate=0 to ask for a yearly pulse."
        )
    return model.replace(harvest_mortality=mortality, **quota)


def checked_shares(model: Model, fleets: str | Shares | None) -> Shares:
    """From the argument of `reference_points`. They add up to 1, if the model has fleets."""
    names = spec(model).fleets
    if fleets is None and not names:
        return {}
    if fleets is None:
        fleets = names[0] if len(names) == 1 else _present_mortalities(model)
    given = {fleets: 1.0} if isinstance(fleets, str) else fleets
    if not (
        isinstance(given, Mapping)
        and all(isinstance(x, Real) and 0 <= x < math.inf for x in given.values())
        and any(given.values())
    ):
        raise ParameterError(
            "fleets is the name of one fleet, or a dictionary of the proportions in which several "
            f"share F. These are from 0 up, and not all 0. It cannot be {fleets!r:.60}."
        )
    if unknown := [name for name in given if name not in names]:
        advice = suggestion(str(unknown[0]), names) if names else "Leave out fleets=."
        raise ParameterError(f"{type(model).__name__} has no fleet {unknown[0]!r}. {advice}")
    return {name: x / sum(given.values()) for name, x in given.items()}


def _present_mortalities(model: Model) -> Shares:
    given = {name: fleet.mortality or 0.0 for name, fleet in fleets_of(model).items()}
    found = {name: getattr(model, x) if isinstance(x, str) else x for name, x in given.items()}
    if (quotas := quota_fleets(model)) or not any(found.values()):
        why = f"{quotas[0]} has a quota and no F" if quotas else "every fleet's F is 0"
        raise ParameterError(
            f"The fleets have no proportions to keep, since {why}. Give those, as in "
            f"fleets={dict.fromkeys(found, 1)}, or vary one alone with fleets={min(found)!r}."
        )
    return found


def _without_own_parameter(model: Model, shares: Shares) -> tuple[str, ...]:
    """The varied fleets whose F is no parameter, or is one that cannot be set for their sake."""
    fleets = fleets_of(model)

    def is_own(name: str) -> bool:
        given = fleets[name].mortality
        users = (k for k, fleet in fleets.items() if given in arguments(fleet).values())
        return isinstance(given, str) and all(shares.get(k) == shares[name] for k in users)

    return tuple(name for name in shares if not is_own(name))


@lru_cache(16)
def _with_mortalities(kind: type[Model], fleets: tuple[str, ...]) -> type[Model]:
    """A subclass in which each of these fleets has a new parameter for its F, and no quota."""
    members: dict[str, object] = {}
    for name in fleets:
        members[own := f"varied_mortality_of_{name}"] = parameter(0.0, within=FROM_ZERO)
        members[name] = dataclasses.replace(getattr(kind, name), mortality=own, quota=None)
    return type(kind.__name__, (kind,), members) if fleets else kind
