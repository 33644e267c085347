"""What a user writes: `CohortModel`, and the declarations that go into its class."""

from __future__ import annotations

from typing import Any, ClassVar

from cohorts.core.errors import ModelError
from cohorts.core.harvest import HarvestedBySize
from cohorts.core.outputs import Quantity, declared_quantities
from cohorts.core.parameters import Range, parameter
from cohorts.core.run import Request, Run, YearlyMap
from cohorts.engines.methods import Individuals, MovingCohorts


def individual_state(
    *,
    unit: str = "",
    about: str = "",
    within: tuple[float, float] | None = None,
    above: float | None = None,
    negligible: float = 1e-9,
) -> Any:
    """Declare something that each individual has: `length = individual_state(unit="mm")`.

    `within` and `above` give its valid range, as for a parameter. `rtol` is relative to the state's
    size, or to `negligible` while the state is smaller than that.
    """
    return Quantity("state", unit, about, Range(within, above), negligible)


def environment(
    *,
    unit: str = "",
    about: str = "",
    within: tuple[float, float] | None = None,
    above: float | None = None,
    negligible: float = 1e-9,
) -> Any:
    """Declare something that the lake has: `resource = environment(unit="1/L")`.

    The keywords are those of `individual_state`.
    """
    return Quantity("environment", unit, about, Range(within, above), negligible)


class CohortModel(HarvestedBySize):
    """Base class for populations whose members grow, die and breed at rates that you state.

    A subclass declares its parameters, individual states and environment, and has these functions:

        newborn(self)                      the states at birth
        growth(self, fish, lake)           the rate of change of each state
        mortality(self, fish, lake)        the death rate, or a dictionary of rates by cause
        fecundity(self, fish, lake)        young per head, in a pulse at the end of the season
        birth_rate(self, fish, lake)       or, or as well: young per head and unit of time

    With an environment it also has:

        renewal(self, lake)                the environment's rate of change without the population
        intake(self, fish, lake)           the rate at which one individual takes from it

    It may have `after_spawning(self, fish, lake)` and `mature(self, fish)`. Where there are several
    states or environment variables, the functions return dictionaries. With several `species`, they
    can ask for `fish.species`, and `newborn(self, species)` is told it.
    """

    season_length: float = parameter(
        1.0, above=0, about="length of the season; its unit is the unit of time in all rates"
    )
    extinction_density: float = parameter(
        1e-12, above=0, about="a rarer cohort is removed; its unit is the unit of all numbers"
    )

    species: ClassVar[tuple[str, ...]] = ()

    _methods = (MovingCohorts, Individuals)
    _states: ClassVar[dict[str, Quantity]] = {}
    _environment: ClassVar[dict[str, Quantity]] = {}
    _outputs: ClassVar[dict[str, Quantity]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        names = cls.species
        if not (
            isinstance(names, tuple | list)
            and all(isinstance(name, str) and name and names.count(name) == 1 for name in names)
        ):
            raise ModelError(f'{cls.__name__}: write species as different names, in ("a", "b").')
        cls.species = tuple(names)
        declared = declared_quantities(cls)
        for name, quantity in declared.items():
            if quantity.role != "output" and not quantity.negligible > 0:
                raise ModelError(f"{cls.__name__}.{name}: negligible must be > 0.")
        cls._states, cls._environment, cls._outputs = (
            {name: quantity for name, quantity in declared.items() if quantity.role == role}
            for role in ("state", "environment", "output")
        )

    def after_spawning(self, fish: Any, lake: Any) -> Any:
        """Override this to return the states that spawning changes, with their new values."""
        return {}

    @property
    def _continuous(self) -> bool:
        return callable(getattr(self, "birth_rate", None))

    @property
    def _size(self) -> str:
        """The state or output that a fishery's limits refer to."""
        return "length" if "length" in self._states | self._outputs else next(iter(self._states))

    def _begin(self, request: Request) -> Run:
        from cohorts.engines.moving.run import CohortRun  # numba is slow to import

        if isinstance(request.method, Individuals):
            from cohorts.engines.moving.individuals import RandomRun

            return RandomRun(self, request.method, request)
        return CohortRun(self, request)

    def _yearly_map(self, request: Request) -> YearlyMap:
        from cohorts.engines.moving.yearly_map import CohortMap

        return CohortMap(self, request)
