"""A model's functions, what they are handed, and checks on what they return.

All of it works on symbols, for compiling, and on plain numbers, for debugging.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cohorts.core.errors import ModelError, suggestion

if TYPE_CHECKING:
    from cohorts.engines.moving.model import CohortModel

Parts = dict[str | None, Any]  # what a function returns, by key; a lone value has None


class Species(str):
    """A species' name. Comparing it with a misspelt one is an error, not just False."""

    known: Sequence[str] = ()

    def __eq__(self, other: object) -> bool:
        if type(other) is str and other not in self.known:
            raise NameError(f"there is no species {other!r}. {suggestion(other, self.known)}")
        return str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def species_of(model: CohortModel) -> list[Species | None]:
    """Those that the model declares, or else one without a name."""
    names = [Species(name) for name in model.species]
    for name in names:
        name.known = model.species
    return [*names] or [None]


class Individual:
    """`fish`: its states by name, its `age` in whole years, and perhaps its `species`."""

    def __init__(
        self, model: CohortModel, species: Species | None, age: Any, states: Sequence[Any]
    ) -> None:
        self._model, self.age = model, age
        vars(self).update(zip(model._states, states, strict=True))
        if species is not None:
            self.species = species

    def __getattr__(self, name: str) -> Any:
        hint = suggestion(name, _public(self))
        if inspect.ismethod(getattr(self._model, name, None)):
            hint = f"It is a function: call self.{name}(...)."
        raise AttributeError(f"an individual has no state {name!r}. {hint}")

    def __repr__(self) -> str:
        return f"<individual: {_listed(self)}>"


class Lake:
    """`lake`: the environment by name, the `day` of the season, and sums over the population."""

    def __init__(self, model: CohortModel, day: Any, environment: Sequence[Any]) -> None:
        self.day = day
        vars(self).update(zip(model._environment, environment, strict=True))

    def total(self, function: Callable[[Any], Any]) -> Any:
        """The sum of `function(individual)` over everyone in the lake."""
        return self._totals(lambda each: [function(each)], 1)[0]

    def _totals(self, function: Callable[[Any], Sequence[Any]], count: int) -> Sequence[Any]:
        """The same for a function that returns `count` values."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        hint = suggestion(name, [*_public(self), "total"])
        raise AttributeError(f"the lake has no {name!r}. {hint}")

    def __repr__(self) -> str:
        return f"<lake: {_listed(self)}>"


def _public(thing: object) -> list[str]:
    return [name for name in vars(thing) if not name.startswith("_")]


def _listed(thing: object) -> str:
    return ", ".join(f"{name} {getattr(thing, name)}" for name in _public(thing))


class Biology:
    """Asks the model's functions. A subclass says how they are called."""

    def __init__(self, model: CohortModel) -> None:
        self.model = model
        self._takes: dict[str, int | None] = {}

    def has(self, name: str) -> bool:
        return callable(getattr(self.model, name, None))

    def ask(self, name: str, *arguments: object) -> Parts:
        """A function is handed no more than it takes: it may leave out the lake, for one."""
        if name not in self._takes:
            if not self.has(name):
                raise ModelError(f"{type(self.model).__name__} needs a function named {name}.")
            taken = inspect.signature(getattr(self.model, name)).parameters.values()
            any_number = any(x.kind is x.VAR_POSITIONAL for x in taken)
            self._takes[name] = None if any_number else len(taken)
        return self._call(name, arguments[: self._takes[name]])

    def ask_for_each(
        self, name: str, keys: Sequence[str], *arguments: object, **defaults: Any
    ) -> list[Any]:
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

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        raise NotImplementedError


def as_parts(returned: Any, checked: Callable[[Any], Any]) -> Parts:
    parts = returned if isinstance(returned, Mapping) else {None: returned}
    return {key: checked(value) for key, value in parts.items()}
