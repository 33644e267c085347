"""A cohort model's functions called as plain Python, which is what they mean."""

import dis
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cohorts.compiler.kernels.biology import Biology, Parts, as_parts, species_of, undoing_changes
from cohorts.compiler.tracing.symbols import single_number
from cohorts.core.errors import ModelError
from cohorts.core.state import Floats, Value
from cohorts.core.user_code import is_own, reached_from
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel

_TILDE = dis.opmap["UNARY_INVERT"]


class Moment(NamedTuple):
    """A population and its lake. The last axis runs over the cohorts."""

    day: float
    environment: Floats
    number: Floats
    species: Floats
    age: Floats
    states: Floats
    clock: tuple[float, ...] = (0.0,)  # the year, the seasonal parameters, and any quotas' F

    def only(self, cohorts: Sequence[int]) -> Moment:
        columns: dict[str, Value] = {name: getattr(self, name) for name in self._fields[2:-1]}
        return self._replace(**{name: x[..., cohorts] for name, x in columns.items()})


class PlainBiology(Biology):
    def __init__(self, model: CohortModel, seasonal: Sequence[str] = ()) -> None:
        super().__init__(model)
        self._seasonal, self.reads_time = seasonal, False
        self._numpy_first = _uses_tilde(type(model))

    def at[Answer](
        self, moment: Moment, work: Callable[[list[Individual], Lake], Answer]
    ) -> Answer:
        """`work` gets Python's own numbers, and if those fail it, numpy's.

        They differ: with numpy's, 1/0 is infinite and no error, but two comparisons add up to 1.
        """
        forced = dict(zip(self._seasonal, moment.clock[1:], strict=False))
        self._solved_for = moment.clock[1 + len(forced) :]
        if not forced.items() <= self.model.parameters.items():
            self.model = self.model.replace(**forced)
        try:
            return work(*self._arguments(moment, self._numpy_first))
        except (ArithmeticError, TypeError, AttributeError, IndexError, ValueError) as error:
            try:
                return work(*self._arguments(moment, not self._numpy_first))
            except Exception:
                pass
            raise error

    def _solved(self, place: int) -> float:
        return self._solved_for[place]

    def _arguments(self, moment: Moment, numpy: bool) -> tuple[list[Individual], Lake]:
        model, names = self.model, species_of(self.model)
        number, whole = (np.float64, np.float64) if numpy else (float, int)
        everyone = [
            Individual(model, names[int(species)], whole(age), [*map(number, states)])
            for species, age, states in zip(
                moment.species, moment.age, moment.states.T, strict=True
            )
        ]
        return everyone, _PlainLake(self, moment, everyone, number)

    def call(self, name: str, *arguments: object) -> Any:
        """What a function returns, as it is."""
        return undoing_changes(getattr(self.model, name), arguments[: self._count_taken(name)])

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        returned = self._numbers_from(name, getattr(self.model, name), arguments)
        try:
            return as_parts(returned, single_number)
        except TypeError as error:
            raise ModelError(f"{type(self.model).__name__}.{name}: {error}.") from None


class _PlainLake(Lake):
    def __init__(
        self, biology: PlainBiology, moment: Moment, everyone: list[Individual], kind: type[float]
    ) -> None:
        super().__init__(biology.model, kind(moment.day), [*map(kind, moment.environment)])
        self._everyone, self._numbers, self._kind = everyone, moment.number, kind
        self._biology, self._year = biology, moment.clock[0]

    def _year_and_season(self) -> tuple[float, float]:
        self._biology.reads_time = True
        return self._kind(self._year), self._biology.model.season_length

    def _totals(self, function: Callable[[Individual], Sequence[Value]], count: int) -> list[float]:
        self._biology.require_individuals()
        terms = np.array([function(each) for each in self._everyone], dtype=float)
        return [*map(self._kind, self._numbers @ terms.reshape(-1, count))]


def _uses_tilde(model: type) -> bool:
    """`~` means "not" only to numpy's numbers. Python's make -2 of True."""
    members = [x for owner in model.__mro__ if is_own(owner) for x in vars(owner).values()]
    return any(_TILDE in code.co_code[::2] for code in reached_from(members).codes)
