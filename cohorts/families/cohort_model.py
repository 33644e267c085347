"""The base class of cohort models."""

from typing import Any, ClassVar

from cohorts.core.errors import ModelError
from cohorts.core.model import Model, specify
from cohorts.core.parameters import parameter
from cohorts.core.user_code import arguments_of
from cohorts.families.arguments import Individual, Lake
from cohorts.families.declarations import are_names, declare_season, declared_quantities, with_role
from cohorts.families.harvest import HarvestedBySize

COMMON_TO_ALL = ("season_length", "extinction_density")  # parameters that are no biology


class CohortModel(HarvestedBySize):
    """Base class for populations whose members grow, die and breed at rates that you state.

    A subclass declares its parameters, individual states and environment, and has these functions:

        newborn(self)                      the states at birth
        growth(self, fish, lake)           the rate of change of each state
        mortality(self, fish, lake)        the death rate, or a dictionary of rates by cause
        fecundity(self, fish, lake)        young per head, in a pulse at the end of the season
        birth_rate(self, fish, lake)       young per head and unit of time, for continuous births

    Either of the last two is enough. With an environment it also has:

        renewal(self, lake)                the environment's rate of change without the population
        intake(self, fish, lake)           the rate at which one individual takes from it

    It may have `after_spawning(self, fish, lake)` and `mature(self, fish)`. Where there are several
    states or environment variables, the functions return dictionaries. With several `species`, they
    can ask for `fish.species`. `newborn` is handed the `species`, `mother` and `lake`, if it names
    them.

    If a season is no year, write `class Daphnia(CohortModel, yearly=False)`. Results then have the
    time that has `elapsed`, in the unit of `season_length`, and summaries count the youngest too.
    """

    season_length: float = parameter(
        1.0, above=0, about="length of the season; its unit is the unit of time in all rates"
    )
    extinction_density: float = parameter(
        1e-12, above=0, about="a rarer cohort is removed; its unit is the unit of all numbers"
    )

    species: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, yearly: bool | None = None) -> None:
        super().__init_subclass__()
        if not are_names(cls.species):
            raise ModelError(f'{cls.__name__}: write species as different names, in ("a", "b").')
        if not isinstance(cls.species, tuple):  # or it would hide the species of a second base
            cls.species = tuple(cls.species)
        declared = declared_quantities(cls)
        states, environment, outputs, summaries = (
            with_role(role, declared) for role in ("state", "environment", "output", "summary")
        )
        specify(cls, states=states, environment=environment, outputs=outputs, summaries=summaries)
        specify(cls, species=cls.species)
        declare_season(cls, yearly)

    def after_spawning(self, fish: Individual, lake: Lake) -> Any:
        """Override this to return the states that spawning changes, with their new values."""
        return {}


def newborn_takes(model: Model) -> tuple[str, ...]:
    """The names of the arguments of a model's `newborn`, if it has one."""
    function = getattr(model, "newborn", None)
    return tuple(x.name for x in arguments_of(function)) if callable(function) else ()


def newborn_arguments(model: Model, mother: Individual, lake: Lake) -> dict[str, object]:
    """The keywords that a model's `newborn` asks for."""
    given = {"mother": mother, "lake": lake, "species": vars(mother).get("species")}
    return {name: given[name] for name in newborn_takes(model)}


def newborn_varies(model: Model) -> bool:
    """Whether `newborn` asks for the mother or the lake."""
    return not {"mother", "lake"}.isdisjoint(newborn_takes(model))
