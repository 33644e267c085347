"""Fleets: several gears that fish one stock all through the season, and may release fish.

A fleet with the mortality F catches an individual at the rate F × selectivity. Of those caught,

    it lands      retention
    it releases   1 - retention
    it kills      retention + (1 - retention) × release_mortality
"""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.core.model import Model, spec, specify
from cohorts.core.parameters import FROM_ZERO, SHARE, Range
from cohorts.core.results import check_name
from cohorts.core.state import Value
from cohorts.core.user_code import members_of

SHARES = ("selectivity", "retention", "release_mortality")  # they may differ between individuals
UNNAMED = ""  # the fleet of a harvest_mortality
SIZE_LIMITS = "the size limits"  # its retention: 1 from harvest_min_size to harvest_max_size
QUOTA_IS_SHARED = (
    "the F that lands a fleet's quota depends on the whole stock, and not on one life. Give the "
    "fleet a mortality, such as the mortality_by_fleet of cohorts.equilibrium."
)


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """A gear that fishes all through the season. Declare it in a model's class:

        anglers = cohorts.Fleet(mortality="angling", retention="legal", release_mortality=0.1)

    Each argument is a number, or the name of a parameter. The last three may also name a function
    of an individual. A subclass removes a fleet with `anglers = None`.

    Parameters
    ----------
    mortality
        F: the rate, per year, at which the fully selected are caught.
    quota
        In place of that, the mass to land each year; the number, for a model without mass.
    selectivity
        How well the gear catches an individual, from 0 to 1.
    retention
        The share of those caught that is landed. The rest is released.
    release_mortality
        The share of those released that dies.
    """

    mortality: float | str | None = None
    quota: float | str | None = None
    selectivity: float | str = 1.0
    retention: float | str = 1.0
    release_mortality: float | str = 0.0

    def __post_init__(self) -> None:
        if (self.mortality is None) == (self.quota is None):
            raise ModelError("A Fleet takes either a mortality or a quota. Give it one of them.")
        for role, given in arguments(self).items():
            if isinstance(given, str):
                continue
            if isinstance(given, bool) or not isinstance(given, Real):
                raise ModelError(
                    f"A Fleet's {role} is a number, or the name of a parameter"
                    f"{' or a function' * (role in SHARES)} in quotes, not {given!r:.60}."
                )
            if given not in _range(role):
                raise ModelError(f"A Fleet's {role} {_range(role).fault(given)}.")
            object.__setattr__(self, role, float(given))


class Fates(NamedTuple):
    """A fleet's rates per head. Those `killed` are the landed, and the released that die."""

    landed: Value
    released: Value
    killed: Value


def fates(
    mortality: Value, selectivity: Value, retention: Value, release_mortality: Value
) -> Fates:
    caught = mortality * selectivity
    landed, released = caught * retention, caught * (1 - retention)
    return Fates(landed, released, landed + released * release_mortality)


def arguments(fleet: Fleet) -> dict[str, float | str]:
    """Its mortality or quota, and then its `SHARES`."""
    return {
        role: given for role, given in vars(fleet).items() if given is not None or role in SHARES
    }


def fleets_of(model: Model) -> dict[str, Fleet]:
    """Those who fish through the season. A harvest_mortality is one fleet, `UNNAMED`."""
    declared = spec(model)
    if declared.harvest != "harvest_mortality":
        return {name: getattr(model, name) for name in declared.fleets}
    by_stage = "harvest_selectivity" in declared.parameters
    selectivity, retention = (
        ("harvest_selectivity", 1.0) if by_stage else ("selectivity", SIZE_LIMITS)
    )
    return {
        UNNAMED: Fleet(mortality=declared.harvest, selectivity=selectivity, retention=retention)
    }


def effort(model: Model, fleet: str) -> Value:
    """The value of a declared fleet's mortality, or of its quota."""
    given, *_ = arguments(getattr(model, fleet)).values()
    return getattr(model, given) if isinstance(given, str) else given


def quota_fleets(model: Model) -> list[str]:
    """The names of the fleets whose F is solved for."""
    return [name for name in spec(model).fleets if getattr(model, name).quota is not None]


def functions_of_the_gear(model: Model) -> list[str]:
    """The names of the model's functions that say who is caught, who is kept and who survives."""
    if not (fleets := spec(model).fleets):
        return ["selectivity"] * bool(spec(model).harvest)
    named = (getattr(getattr(model, fleet), role) for fleet in fleets for role in SHARES)
    return [*dict.fromkeys(x for x in named if isinstance(x, str) and x not in model.parameters)]


def declare_fleets(model: type[Model]) -> None:
    """Check a class's fleets, and put their names in its specification, oldest first."""
    names = dict.fromkeys(name for name, member in members_of(model) if isinstance(member, Fleet))
    fleets = {name: x for name in names if isinstance(x := getattr(model, name, None), Fleet)}
    for name, fleet in fleets.items():
        check_name(model, name, is_label=True)
        inherited = [getattr(base, name, None) for base in model.__mro__[1:]]
        if name == "fleet" or not all(x is None or isinstance(x, Fleet) for x in inherited):
            raise ModelError(f"{model.__name__}: the name {name!r} is taken. Rename the fleet.")
        for role, given in arguments(fleet).items():
            if isinstance(given, str):
                _check_reference(model, f"{model.__name__}.{name}", role, given)
    if fleets and hasattr(model, "fleet"):
        raise ModelError(
            f"{model.__name__} has fleets, so results use the name 'fleet'. Rename it."
        )
    specify(model, fleets=tuple(fleets))


def _check_reference(model: type[Model], fleet: str, role: str, name: str) -> None:
    known = [*model._declared]
    if role in SHARES:
        own = (x for x in dir(model) if not (x.startswith("__") or hasattr(Model, x)))
        known += [x for x in own if callable(getattr(model, x))]
    if name not in known:
        what = "parameter or function" if role in SHARES else "parameter"
        raise ModelError(
            f"The {role} of {fleet} is {name!r}, which is no {what} of the model. "
            + suggestion(name, known)
        )


def check_fleets(model: Model) -> None:
    """Check the values of the parameters that a model's fleets name."""
    for name in spec(model).fleets:
        for role, given in arguments(getattr(model, name)).items():
            if given not in model.parameters:
                continue
            value, what = getattr(model, str(given)), f"{given}, the {role} of {name},"
            by_stage = role in SHARES and "harvest_selectivity" in model.parameters
            for number in value if by_stage and isinstance(value, tuple) else [value]:
                if not isinstance(number, Real):
                    raise ParameterError(f"{what} must be a number, not {number!r:.60}.")
                # Only compared, since it may stand for the values of many replicates.
                if number < _range(role).lowest or not number <= _range(role).highest:
                    _range(role).check(what, float(number))


def refuse_fleets(model: type[Model]) -> None:
    if names := model.__specification__.fleets:
        raise ModelError(
            f"{model.__name__}.{names[0]}: this family has no individuals for a Fleet to land or "
            "release. Use harvest_mortality, harvest_rate or harvest_quota, with "
            "harvest_selectivity."
        )


def _range(role: str) -> Range:
    return Range(SHARE if role in SHARES else FROM_ZERO)
