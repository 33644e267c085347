"""The base class of cohort models."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar

from cohorts.core.errors import ModelError
from cohorts.core.parameters import parameter
from cohorts.core.user_code import arguments_of
from cohorts.families.arguments import Individual, Lake
from cohorts.families.declarations import Quantity, are_names, declared_quantities
from cohorts.families.harvest import HarvestedBySize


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
    """

    season_length: float = parameter(
        1.0, above=0, about="length of the season; its unit is the unit of time in all rates"
    )
    extinction_density: float = parameter(
        1e-12, above=0, about="a rarer cohort is removed; its unit is the unit of all numbers"
    )

    species: ClassVar[tuple[str, ...]] = ()

    _states: ClassVar[dict[str, Quantity]] = {}
    _environment: ClassVar[dict[str, Quantity]] = {}
    _outputs: ClassVar[dict[str, Quantity]] = {}
    _category_values: ClassVar[dict[str, tuple[str, ...]]] = {}
    _category_rows: ClassVar[list[int]] = []  # their places among the states
    _growing_states: ClassVar[list[str]] = []  # all the others

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not are_names(cls.species):
            raise ModelError(f'{cls.__name__}: write species as different names, in ("a", "b").')
        cls.species = tuple(cls.species)
        declared = declared_quantities(cls)
        for name, quantity in declared.items():
            if quantity.role != "output" and not quantity.negligible > 0:
                raise ModelError(f"{cls.__name__}.{name}: negligible must be > 0.")
        cls._states, cls._environment, cls._outputs = (
            {name: quantity for name, quantity in declared.items() if quantity.role == role}
            for role in ("state", "environment", "output")
        )
        cls._category_values = {name: x.values for name, x in cls._states.items() if x.values}
        cls._category_rows = [k for k, x in enumerate(cls._states.values()) if x.values]
        cls._growing_states = [name for name, x in cls._states.items() if not x.values]

    def after_spawning(self, fish: Individual, lake: Lake) -> Any:
        """Override this to return the states that spawning changes, with their new values."""
        return {}

    @property
    def _continuous(self) -> bool:
        return callable(getattr(self, "birth_rate", None))

    @property
    def _size(self) -> str:
        """The state or output that a fishery's limits refer to."""
        return "length" if "length" in self._states | self._outputs else self._growing_states[0]

    def _states_in_words(self, states: Iterable[float], digits: int) -> str:
        return ", ".join(
            f"{name} {declared.values[int(x)] if declared.values and x == x else f'{x:.{digits}g}'}"
            for (name, declared), x in zip(self._states.items(), states, strict=True)
        )


def newborn_takes(model: Any) -> tuple[str, ...]:
    """The names of the arguments of a model's `newborn`, if it has one."""
    function = getattr(model, "newborn", None)
    return tuple(x.name for x in arguments_of(function)) if callable(function) else ()
