"""What passes between a study and an engine: the request, and the run under way."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from cohorts.core.errors import ParameterError, SimulationError, users_fault
from cohorts.core.model import Model, spec
from cohorts.core.seasons import when
from cohorts.core.settings import Settings
from cohorts.core.state import Floats, State
from cohorts.core.timetable import dated_events, day_parameters, timetable
from cohorts.core.user_code import arguments_of

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.course import Course

type Start = "State | xr.Dataset"  # a Dataset is an earlier result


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
    # Those among them that a rule sets, so that they change while the run stands at a census.
    controlled: tuple[str, ...] = ()
    past: Mapping[str, Floats] = field(default_factory=dict)  # for a rule: before the first census

    def from_census(self, census: xr.Dataset) -> Request:
        return replace(self, initial=census, first_year=int(census.time))

    def since(self, done: int) -> Request:
        """For reading a run's records from the census after so many years."""
        forced = {name: values[done:] for name, values in self.forced.items()}
        initial = State() if done else self.initial
        return replace(self, initial=initial, first_year=self.first_year + done, forced=forced)

    def model_for[AnyModel: Model](self, year: int, unforced: AnyModel) -> AnyModel:
        return cast(AnyModel, self.model_in(year)) if self.model_in else unforced

    def model_at[AnyModel: Model](self, year: int, share: float, of_the_year: AnyModel) -> AnyModel:
        """The model when this share of the year's season has passed."""
        now = {name: float(course.at(year, share)) for name, course in self.seasonal.items()}
        return of_the_year.replace(**now) if now else of_the_year

    def season(self, year: int, length: float) -> Floats:
        """A row of the days on which a seasonal parameter may turn, and a row for each of those."""
        courses = self.seasonal.values()
        shares = np.unique(np.concatenate([[0.0, 1.0], *(x.knots(year) for x in courses)]))
        return np.array([length * shares, *(course.at(year, shares) for course in courses)])

    def years_to_check(self) -> set[int]:
        """The years in which each forced parameter first changes, is least and is greatest."""
        columns = [x for values in self.forced.values() for x in values.reshape(len(values), -1).T]
        picks = [pick for x in columns for pick in ((x != x[0]).argmax(), x.argmin(), x.argmax())]
        return {self.first_year + int(pick) for pick in picks}


@dataclass
class StudyCache:
    """What engines keep from one of a study's runs to the next, in this process."""

    names: tuple[str, ...]  # of the parameters that vary
    kept: tuple[object, Any] = None, None  # a key, and an IPM's vital rates for that key
    exact: bool = True  # whether a run must be that of `simulate` to the last digit
    # For cohort models, unless code of the user's runs between the points and may change anything:
    traces: dict[Hashable, Any] | None = None  # the latest for each kind of model
    # In a fit: the latest equilibria, and whether anything but their censuses is read.
    equilibria: dict[object, Any] | None = None
    reads_stability: bool = True
    # For checking shortcuts against plain Python:
    runs: Counter[Hashable] = field(default_factory=Counter)  # begun here, for each choice
    branches: dict[str, Floats] = field(default_factory=dict)  # that were checked, for each kernel
    in_doubt: bool = False  # a check has failed
    coarse: bool = False  # a run has had too few cohorts


# Not in the request, because an analysis makes its own.
current_cache: ContextVar[StudyCache | None] = ContextVar("cache", default=None)


@contextmanager
def caching(cache: StudyCache | None) -> Iterator[None]:
    with current_cache.set(cache):
        yield


def checked_in_full(model: Model, check: str = "shortcuts") -> bool:
    """Whether a run's shortcuts get all their checks. In a study, that is so for a sample.

    A choice is the value of all that is not a float. Each has its runs 1 and 16 checked, and
    then every 64th. Each kind of `check` asks once in a run, and is counted apart.
    """
    if (cache := current_cache.get()) is None or cache.in_doubt:
        return True
    values = (repr(x) for x in model.parameters.values() if type(x) is not float)
    choice = check, type(model), *values
    cache.runs[choice] += 1
    return cache.runs[choice] in (1, 16) or cache.runs[choice] % 64 == 0


class Run[AnyModel: Model = Model]:
    """A simulation under way. An engine supplies what raises `NotImplementedError` here."""

    rtol: float | None = None  # of its seasons, if it has any

    def __init__(self, model: AnyModel, request: Request) -> None:
        self._first_model, self._request, self._pace = model, request, Pace()
        self.pause = request.years  # `advance` stops when so many are done, until this is raised
        self.has_event = spec(model).has_event
        if request.seasonal and (days := day_parameters(model) & request.seasonal.keys()):
            raise ParameterError(
                f"{min(days)} is a day of the season, so it can have only one value a year."
            )

    @property
    def years_done(self) -> int:
        raise NotImplementedError

    @property
    def reads_time(self) -> bool:
        """Whether the model has asked for `lake.time`, so that no two years need be alike."""
        return False

    def advance(self) -> None:
        """Work on for a fraction of a second, or raise a `SimulationError`."""
        raise NotImplementedError

    def finish(self) -> None:
        while self.years_done < self.pause:
            self.advance()

    def restart(self, model: AnyModel, request: Request) -> bool:
        """Begin again as a new run, with other parameters, another start or other forced values.

        That spares setting up the arrays. False if a new run is needed after all.
        """
        return False

    def approximations(self) -> dict[str, float]:
        """The method's settings that have decided how many cohorts there are, with their values."""
        return {}

    def another(self, model: AnyModel, request: Request) -> Run[AnyModel]:
        """A run over some of the same years, which may rely on what this one has checked."""
        return type(self)(model, request)

    def result(self) -> xr.Dataset:
        """The complete years, labelled, with all that the engine needs to go on from them."""
        raise NotImplementedError

    def series(self) -> dict[str, Floats]:
        """The result's totals over time, and where they are at hand its numbers and sizes.

        They have no labels, and may change if the run is restarted.
        """
        return series_of(self.result())

    def series_since(self, done: int) -> dict[str, Floats]:
        """From the census after `done` years on, at a cost that does not depend on those years.

        What is counted over a year, such as the catch, may be wrong at that first census.
        """
        raise NotImplementedError

    def retake_census(self) -> None:
        """The run has paused at a census, and the controlled values of its year have changed."""
        raise NotImplementedError

    def environment_history(self) -> Floats | None:
        """[series, census]: the environment and the births, if quicker to get than `series`."""
        return None

    def _turn_year(self, year: int) -> None:
        """The events that end the year before, and then the forced parameters of this one."""
        request = self._request
        if spec(self._first_model).has_event:
            ending = request.model_at(year - 1, 1, request.model_for(year - 1, self._first_model))
            read = partial(self._replace_census, model=ending, year=year)
            for name in self._happening(last_events(ending)):
                after_event(ending, self._census(year), year - 1, read, name)
        if request.model_in:
            self._adopt(request.model_for(year, self._first_model))

    def _happening(self, events: Sequence[str]) -> Sequence[str]:
        """Those that take place. A run that only checks another has switched `has_event` off."""
        return events if self.has_event else ()

    def _census(self, year: int) -> State:
        """The population at the turn of the year, for an event."""
        raise NotImplementedError

    def _replace_census(self, state: State, model: AnyModel, year: int) -> None:
        raise NotImplementedError

    def _adopt(self, model: AnyModel) -> None:
        """Go on with this model's parameters, unless the engine looks them up for itself."""


def series_of(result: xr.Dataset) -> dict[str, Floats]:
    """For an engine that has no quicker way to its `series`."""
    kept = ("time",), ("time", "stage"), ("time", "node"), ("time", "fleet")
    return {str(name): x.values for name, x in result.variables.items() if x.dims in kept}


def last_events(model: Model) -> list[str]:
    """The names of the events at the season's end, in their order."""
    dated = timetable(model)[-1].events if dated_events(model) else ()
    return [*dated, *["event"] * (type(model).event is not Model.event)]


def after_event[Census](
    model: Model,
    state: State,
    year: int,
    read: Callable[[State], Census],
    event: str = "event",
    day: float | None = None,
) -> Census:
    """What an engine can `read` from the State that an event of `year` returns."""
    function = getattr(model, event)
    name = f"{when(model, year, day)}: {type(model).__name__}.{event}"
    try:
        takes_year = event == "event" or len(arguments_of(function)) > 1
        changed = function(state, year) if takes_year else function(state)
        if not isinstance(changed, State):
            raise TypeError(f"it must return a State in every year, not {changed!r:.60}")
    except Exception as error:
        raise SimulationError(f"{name} failed: {users_fault(error, function)}") from error
    try:
        return read(changed)
    except ParameterError as error:
        fault = users_fault(error, function)
        raise SimulationError(f"{name} must return what a run can start from. {fault}") from None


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
