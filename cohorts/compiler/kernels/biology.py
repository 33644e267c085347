"""Asking a cohort model's functions, and checks on what they return.

All of it works on symbols, for compiling, and on plain numbers, for debugging.
"""

from collections.abc import Callable, Mapping, Sequence

from cohorts.core.errors import ModelError, suggestion
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.core.user_code import arguments_of
from cohorts.families.arguments import Individual, Label, Lake, labels
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import fleets_of, quota_fleets

Parts = dict[str | None, Value]  # what a function returns, by key; a lone value has None


def species_of(model: CohortModel) -> Sequence[Label | None]:
    """The species that the model declares, or else one without a name."""
    return labels("species", model.species) or [None]


class Biology:
    """Asks the model's functions. A subclass says how they are called."""

    def __init__(self, model: CohortModel) -> None:
        self.model, self.harvest = model, spec(model).harvest
        self.has_individuals = bool(spec(model).states)  # a biomass model has none
        self.fleets = fleets_of(model) if self.has_individuals else {}
        self._takes: dict[str, int | None] = {}

    def has(self, name: str) -> bool:
        return callable(getattr(self.model, name, None))

    def require_individuals(self) -> None:
        if not self.has_individuals:
            raise AttributeError("a BiomassModel has no individuals for lake.total to sum over")

    def parameter(self, name: str) -> Value:
        return getattr(self.model, name)

    def solved_mortality(self, fleet: str) -> Value:
        """The F of a fleet with a quota, which the engine solves for."""
        return self._solved(quota_fleets(self.model).index(fleet))

    def _solved(self, place: int) -> Value:
        """Each such F is in the clock, after the year and the seasonal parameters."""
        raise NotImplementedError

    def ask(self, name: str, *arguments: object) -> Parts:
        return self._call(name, arguments[: self._count_taken(name)])

    def _count_taken(self, name: str) -> int | None:
        """A function is handed no more than it takes: it may leave out the lake, for one."""
        if name not in self._takes:
            if not self.has(name):
                raise ModelError(f"{type(self.model).__name__} needs a function named {name}.")
            taken = arguments_of(getattr(self.model, name))
            any_number = any(x.kind is x.VAR_POSITIONAL for x in taken)
            self._takes[name] = None if any_number else len(taken)
        return self._takes[name]

    def ask_for_each(
        self, name: str, keys: Sequence[str], *arguments: object, **defaults: Value
    ) -> list[Value]:
        """A value for each of `keys`, in their order."""
        returned, where = self.ask(name, *arguments), f"{type(self.model).__name__}.{name}"
        if None in returned:
            if len(keys) != 1:
                raise ModelError(f"{where} must return a dictionary, with the keys {list(keys)}.")
            return [returned[None]]
        for key in returned:
            if key not in keys:
                raise ModelError(
                    f"{where} returns {key!r}, which is unknown. {suggestion(str(key), keys)}"
                )
        for key in keys:
            if key not in returned and key not in defaults:
                raise ModelError(f"{where} returns nothing for {key!r}.")
        return [returned[key] if key in returned else defaults[key] for key in keys]

    def ask_for_number(self, name: str, *arguments: object) -> Value:
        return self.ask_for_each(name, [name], *arguments)[0]

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        raise NotImplementedError

    def _numbers_from(
        self, name: str, function: Callable[..., object], arguments: Sequence[object]
    ) -> object:
        """A result less the categories, which engines/moving/categories.py asks for itself."""
        returned = undoing_changes(function, arguments)
        categories = spec(self.model).categories
        if not (categories and isinstance(returned, Mapping)):
            return returned
        if name == "growth" and (key := next((x for x in categories if x in returned), None)):
            raise ModelError(f"{key} is a category, so it has no growth. Set it in after_spawning.")
        skipped = categories if name == "after_spawning" else ()
        return {key: value for key, value in returned.items() if key not in skipped}


def undoing_changes(function: Callable[..., object], arguments: Sequence[object]) -> Value:
    """One function's `fish.length /= 10` must not reach the next."""
    saved = [(x, vars(x).copy()) for x in arguments if isinstance(x, Individual | Lake)]
    try:
        return function(*arguments)
    finally:
        for argument, values in saved:
            vars(argument).update(values)


def as_parts(returned: object, checked: Callable[[object], Value]) -> Parts:
    parts = returned if isinstance(returned, Mapping) else {None: returned}
    return {key: checked(value) for key, value in parts.items()}
