"""What passes between a study and an engine: the request, and the run under way."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar, cast

import numpy as np

from cohorts.core.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.course import Course
    from cohorts.core.model import Model
    from cohorts.core.state import Floats, State

AnyModel = TypeVar("AnyModel", bound="Model")


class Method(Settings):
    """Where the cohorts sit, with the numerical settings of that choice."""

    _random: ClassVar[bool] = False

    def _refined(self, run: xr.Dataset) -> Self:
        """Finer settings than those that gave `run`, apart from rtol."""
        return self


@dataclass(frozen=True)
class Request:
    """A checked call of `simulate`. None leaves the choice to the engine."""

    initial: State | xr.Dataset  # a Dataset is an earlier result's last census
    first_year: int
    years: int
    samples_per_year: int
    method: Method
    rtol: float | None
    seed: int | None = None  # for a random method or forcing
    # In a forced run, the model that takes each year to the next, up to the last census's year.
    model_in: Callable[[int], Model] | None = None
    forced: Mapping[str, Floats] = field(default_factory=dict)  # their values, from first_year on
    # Those among them that vary within the season. The two above have their values at its start.
    seasonal: Mapping[str, Course] = field(default_factory=dict)

    def model_for(self, year: int, unforced: AnyModel) -> AnyModel:
        return cast(AnyModel, self.model_in(year)) if self.model_in else unforced

    def model_at(self, year: int, share: float, of_the_year: AnyModel) -> AnyModel:
        """The model when this share of the year's season has passed."""
        now = {name: float(course.at(year, share)) for name, course in self.seasonal.items()}
        return of_the_year.replace(**now) if now else of_the_year

    def season(self, year: int, length: float) -> Floats:
        """A row of the days on which a seasonal parameter may turn, and a row for each of those."""
        courses = self.seasonal.values()
        shares = np.unique(np.concatenate([[0.0, 1.0], *(x.knots(year) for x in courses)]))
        return np.array([length * shares, *(course.at(year, shares) for course in courses)])

    def telling_years(self) -> set[int]:
        """Those in which a forced parameter first changes, and has its least and greatest value."""
        columns = [x for values in self.forced.values() for x in values.reshape(len(values), -1).T]
        picks = [pick for x in columns for pick in ((x != x[0]).argmax(), x.argmin(), x.argmax())]
        return {self.first_year + int(pick) for pick in picks}


@dataclass
class Sweep:
    """The swept parameters, and what an engine has kept from the last point in this process."""

    names: tuple[str, ...]
    kept: tuple[Any, Any] = None, None  # what it was worked out for, and the thing itself
    # For cohort models, unless code of the user's runs between the points and may change anything:
    traces: dict[Any, Any] | None = None  # the latest for each kind of model
    # For checking shortcuts against plain Python:
    runs: Counter[Any] = field(default_factory=Counter)  # begun here, for each choice
    branches: dict[str, Floats] = field(default_factory=dict)  # that were checked, for each kernel
    in_doubt: bool = False  # a check has failed


# Not in the request, because an analysis makes its own.
current_sweep: ContextVar[Sweep | None] = ContextVar("sweep", default=None)


@contextmanager
def as_part_of(sweep: Sweep | None) -> Iterator[None]:
    token = current_sweep.set(sweep)
    try:
        yield
    finally:
        current_sweep.reset(token)


def checked_in_full(model: Model) -> bool:
    """Whether a run's shortcuts get all their checks. In a sweep, that is so for a sample.

    A choice is the value of all that is not a float. Each has its runs 1 and 16 checked, and
    then every 64th.
    """
    if (sweep := current_sweep.get()) is None or sweep.in_doubt:
        return True
    choice = type(model), *(repr(x) for x in model.parameters.values() if type(x) is not float)
    sweep.runs[choice] += 1
    return sweep.runs[choice] in (1, 16) or sweep.runs[choice] % 64 == 0


class Run(Protocol):
    """A simulation under way, as every engine offers it."""

    @property
    def years_done(self) -> int:
        """How many years are complete."""

    def advance(self) -> None:
        """Work on for a fraction of a second, or raise a `SimulationError`."""

    def result(self) -> xr.Dataset:
        """The complete years, labelled, with all that the engine needs to go on from them."""

    def series(self) -> dict[str, Floats]:
        """The result's totals over time, and where they are at hand its numbers and sizes.

        They have no labels, and may change if the run begins again.
        """


class Pace:
    """Finds how many steps or years compiled code can do before it should return to Python."""

    _SECONDS, _MOST = 0.05, 100_000

    def __init__(self) -> None:
        self._budget = 4

    def __call__(self, work: Callable[[int], int]) -> int:
        """Call `work` with a budget, and pass on what it returns."""
        began = time.perf_counter()
        outcome = work(self._budget)
        speed = self._budget / max(time.perf_counter() - began, 1e-6)
        self._budget = max(1, min(int(speed * self._SECONDS), 16 * self._budget, self._MOST))
        return outcome


class YearlyMap(Protocol):
    """A year as a function from one census to the next, each written as a vector.

    The vector may change its length, by entries at its end that have next to no effect on the rest.
    """

    start: Floats
    rtol: float | None  # of its seasons, if it has any

    def step(self, census: Floats) -> Floats: ...

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        """The two populations together, with this share of the second."""

    def scale(self, census: Floats) -> Floats:
        """For each entry, a change that would be large. It is NaN where the vector has a gap."""

    def repaired(self, census: Floats) -> Floats:
        """The nearest vector that is a population."""

    def is_empty(self, census: Floats) -> bool: ...

    def as_state(self, census: Floats) -> State: ...
