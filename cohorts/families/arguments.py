"""What a model's functions are handed. Users name these types in annotations, and make none."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from cohorts.core.errors import suggestion
from cohorts.core.model import spec

if TYPE_CHECKING:
    from cohorts.families.cohort_model import CohortModel

from cohorts.core.state import Value

type Function = Callable[..., Value]  # a vital rate, or another function of traits


class Label(str):
    """A species or a category. Comparing it with a misspelt one is an error, not just False."""

    of: str = ""
    known: Sequence[str] = ()

    def __eq__(self, other: object) -> bool:
        if type(other) is str and other not in self.known:
            raise NameError(f"there is no {self.of} {other!r}. {suggestion(other, self.known)}")
        return str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


@cache
def labels(of: str, known: tuple[str, ...]) -> tuple[Label, ...]:
    found = tuple(map(Label, known))
    for label in found:
        label.of, label.known = of, known
    return found


class Individual:
    """The `fish` of a cohort model's functions: its states by name, and its `age` in whole years.

    If the model declares several, it has its `species` too. A category is text.
    """

    age: int
    species: str

    def __init__(
        self, model: CohortModel, species: str | None, age: Value, states: Sequence[Value]
    ) -> None:
        self._model, self.age = model, age
        vars(self).update(zip(spec(model).states, states, strict=True))
        self._places = {name: vars(self).pop(name) for name in spec(model).categories}
        if species is not None:
            self.species = species

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # which `copy` and `pickle` look for
            raise AttributeError(name)
        if name in self._places:  # to the compiler these are `if`s, and it follows each
            *others, last = labels(name, spec(self._model).categories[name])
            return next((x for k, x in enumerate(others) if self._places[name] == k), last)
        hint = suggestion(name, _public(self))
        if inspect.ismethod(getattr(self._model, name, None)):
            hint = f"It is a function: call self.{name}(...)."
        raise AttributeError(f"an individual has no state {name!r}. {hint}")

    def __repr__(self) -> str:
        return f"<individual: {_listed(self)}>"


class Lake:
    """The `lake` of a cohort model's functions: its environment, `day`, `time` and `total`."""

    day: float

    def __init__(self, model: CohortModel, day: Value, environment: Sequence[Value]) -> None:
        self.day = day
        vars(self).update(zip(spec(model).environment, environment, strict=True))

    @property
    def time(self) -> float:
        """As in a result: the years since the start, and the share of this year's season."""
        year, season_length = self._year_and_season()
        return year + self.day / season_length  # type: ignore[no-any-return]

    def _year_and_season(self) -> tuple[Value, Value]:
        raise NotImplementedError

    def total(self, function: Callable[[Individual], Value]) -> Value:
        """The sum of `function(individual)` over everyone in the lake."""
        require_function("lake.total", function, "lambda fish: 1")
        return self._totals(lambda each: [function(each)], 1)[0]

    def _totals(
        self, function: Callable[[Individual], Sequence[Value]], count: int
    ) -> Sequence[Value]:
        """The sums over everyone of a function that returns `count` values."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        hint = suggestion(name, [*_public(self), "time", "total"])
        raise AttributeError(f"the lake has no {name!r}. {hint}")

    def __repr__(self) -> str:
        return f"<lake: {_listed(self)}>"


class Population:
    """The `population` of an IPM's functions: sums over sizes, and each stage's number by name."""

    def total(self, function: Function | None = None) -> Value:
        """How many there are, or the sum over all of them of a function of their traits."""
        raise NotImplementedError

    def interaction(self, kernel: Function, size: Value, weight: Function | None = None) -> Value:
        """For an individual of `size`, the sum over all others of kernel(size, their size).

        With `weight`, each of the others counts as much as that function of its traits.
        """
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


def require_function(what: str, given: object, example: str) -> None:
    """A sum over the population is easily handed the value to add up, in place of its function."""
    if not callable(given):
        raise TypeError(f"{what} takes a function, and not its value. Write one such as {example}")


def _public(thing: object) -> list[str]:
    names = [*vars(thing), *vars(thing).get("_places", ())]
    return [name for name in names if not name.startswith("_")]


def _listed(thing: object) -> str:
    return ", ".join(f"{name} {getattr(thing, name)}" for name in _public(thing))
