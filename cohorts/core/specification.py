"""What a model declares, as engines and studies read it. `spec(model)` gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from cohorts.core.parameters import Parameter, Range

FLEETS = "fleets"  # the harvest of a model that declares any


@dataclass(frozen=True)
class Quantity:
    """A declared state, environment variable, output or summary."""

    role: str
    unit: str
    about: str
    range: Range = field(default_factory=Range)
    negligible: float = 0.0
    by: str | None = None
    values: tuple[str, ...] = ()  # of a category; an engine holds a value's place among them


@dataclass(frozen=True, eq=False)
class Specification:
    """A family leaves empty whatever its models cannot declare."""

    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    states: Mapping[str, Quantity] = field(default_factory=dict)
    environment: Mapping[str, Quantity] = field(default_factory=dict)
    outputs: Mapping[str, Quantity] = field(default_factory=dict)
    summaries: Mapping[str, Quantity] = field(default_factory=dict)  # the user's own
    species: tuple[str, ...] = ()
    has_season: bool = False
    yearly: bool = True  # whether its season is a year
    step_parameter: str | None = None  # the one that sets the years between censuses, if any
    solved_by: str = ""  # for a model without years: its function that gives its result
    # The library's parameters, without any whose name the model uses for its own ends:
    harvest_kinds: tuple[str, ...] = ()
    fishery_parameters: frozenset[str] = frozenset()  # the kinds, and those that select
    fleets: tuple[str, ...] = ()  # their names; `fleets_of` gives the fleets
    # These can differ between two models of one class:
    harvest: str | None = None  # the kind that is in use, or `FLEETS`
    continuous_births: bool = False
    has_event: bool = False

    @cached_property
    def individual(self) -> Mapping[str, Quantity]:
        """All that a result has for each individual."""
        return {**self.states, **self.outputs}

    @cached_property
    def categories(self) -> Mapping[str, tuple[str, ...]]:
        return {name: state.values for name, state in self.states.items() if state.values}

    @cached_property
    def category_rows(self) -> list[int]:
        """The places of the categories among the states."""
        return [k for k, state in enumerate(self.states.values()) if state.values]

    @cached_property
    def growing_states(self) -> tuple[str, ...]:
        return tuple(name for name in self.states if name not in self.categories)

    @property
    def n_species(self) -> int:
        return len(self.species) or 1

    @property
    def size(self) -> str:
        """The state or output of a cohort model that a fishery's limits refer to."""
        return "length" if "length" in self.individual else self.growing_states[0]

    def states_in_words(self, states: Iterable[float], digits: int) -> str:
        return ", ".join(
            f"{name} {declared.values[int(x)] if declared.values and x == x else f'{x:.{digits}g}'}"
            for (name, declared), x in zip(self.states.items(), states, strict=True)
        )
