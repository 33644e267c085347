"""Asking a cohort model's functions, and checks on what they return.

All of it works on symbols, for compiling, and on plain numbers, for debugging.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from cohorts.core.errors import ModelError, suggestion

if TYPE_CHECKING:
    from cohorts.families.cohort_model import CohortModel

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
            function = getattr(self.model, name)
            takes = _count_of_arguments(getattr(function, "__func__", function))
            self._takes[name] = takes and takes - inspect.ismethod(function)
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


@lru_cache(maxsize=256)
def _count_of_arguments(function: Callable[..., Any]) -> int | None:
    taken = inspect.signature(function).parameters.values()
    return None if any(x.kind is x.VAR_POSITIONAL for x in taken) else len(taken)


def as_parts(returned: Any, checked: Callable[[Any], Any]) -> Parts:
    parts = returned if isinstance(returned, Mapping) else {None: returned}
    return {key: checked(value) for key, value in parts.items()}
