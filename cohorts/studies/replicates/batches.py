"""Replicates in batches: drawn and checked here, and run here or on workers.

None depends on where or how the others are run. An engine's own replicates are a shortcut, so one
of them is compared with its plain run. If they differ, all are run one by one.
"""

import itertools
import json
import re
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohorts.core.draws import Draws
from cohorts.core.errors import ParameterError, SimulationError, collected_warnings
from cohorts.core.model import Model
from cohorts.core.replicates import PlainReplicates, Replicates, Shapes
from cohorts.core.run import Request, StudyCache, caching
from cohorts.core.state import Floats, Integers
from cohorts.engines import registry
from cohorts.families.rules import rules_of
from cohorts.io.results.records import Record, numbers_in, record_of_numbers
from cohorts.parallel.batches import Task, Tasks, attempted
from cohorts.parallel.pool import local_processes, pool_for
from cohorts.studies.control.runs import ControlledRun, controlled_replicates
from cohorts.studies.forcing import Forcing
from cohorts.studies.markov_years import MarkovColumn
from cohorts.studies.resampled import Column

if TYPE_CHECKING:
    from distributed import Client

_WORTH_WORKERS = 8.0  # seconds of work; starting them takes a few
_TIMED = range(1, 4)  # the batches that tell, since the very first may have had to compile
_TOLERANCE = 1e-6  # of a summary's greatest value, between the shortcut and a plain run
_YEARS_COMPARED = 20  # in many more, chaos would make that much of a rounding error

type Warnings = dict[str, str]  # the first of each topic


class Outcome(NamedTuple):
    """Of one batch. Workers send it back as a `Record`."""

    numbers: list[int]  # of the replicates that finished
    values: dict[str, Floats]  # [replicate, ...]
    failures: list[tuple[int, str]]
    warnings: Warnings


@dataclass(frozen=True)
class Chance:
    """A checked call with replicates. It is `fresh` if it has the model's own start."""

    model: Model
    request: Request
    forcing: Forcing
    fresh: bool

    def __post_init__(self) -> None:
        if self.request.seed is None:
            raise ParameterError(
                "Nothing is random, so all runs would be the same. Pass a random forcing, such as "
                "cohorts.Resampled(...), or method=cohorts.Individuals(...)."
            )

    def drawn(self, replicates: range) -> Draws:
        """Of a vector or a matrix only the row is drawn, which takes far less memory."""
        forcing, series, random = self.forcing, dict(self.forcing.series), dict(self.forcing.random)
        tables = {name: x for name, x in series.items() if x.ndim > 1}
        series |= {name: np.arange(len(x), dtype=float) for name, x in tables.items()}
        for name, column in forcing.random.items():
            if isinstance(column, Column | MarkovColumn) and column.values.ndim > 1:
                tables[name] = column.values
                random[name] = replace(column, values=np.arange(len(column.values), dtype=float))
        drawn = replace(forcing, series=series, random=random).drawn(self.request.seed, replicates)
        drawn = forcing.with_lags(drawn, self.model, self.request.initial)
        drawn |= {
            name: drawn[name].astype(np.min_scalar_type(len(x))) for name, x in tables.items()
        }
        return Draws(np.arange(replicates.start, replicates.stop), drawn, tables, self.fresh)

    def work(self, shapes: Shapes, plain: dict[str, Floats]) -> Work:
        """What runs them, given the `plain` series of the first."""
        return Work(self, shapes).shortened(0, plain)

    def checked(self, replicates: range, warnings: Warnings) -> tuple[Draws, Integers, str]:
        """The draws that the model allows, the replicates that it refuses, and why the first."""
        draws = self.drawn(replicates)
        refused, doubtful = draws.refusals(self.model)
        if doubtful.any() and not any("forced model gives" in x for x in warnings.values()):
            number = draws.numbers[doubtful.any(axis=1).argmax()]
            note(warnings, [self._complaint(draws, doubtful)], f"In replicate {number}: ")
        if not refused.any():
            return draws, draws.numbers[:0], ""
        whose = refused.any(axis=1)
        return draws[~whose], draws.numbers[whose], self._complaint(draws, refused)

    def _complaint(self, draws: Draws, marked: NDArray[np.bool_]) -> str:
        """What the model says of the first values that are marked, with their year."""
        place, census = divmod(int(marked.argmax()), marked.shape[1])
        first = self.request.first_year if self.forcing.calendar is None else self.forcing.calendar
        when = f"in the year {first + census}."
        with collected_warnings() as messages:
            try:
                draws.model_at(self.model, place, census)
            except ParameterError as error:
                advice = "Draw from a distribution that stays in range."
                return f"The forcing cannot be used {when} {error} {advice}"
        return f"The forced model gives a warning {when} {' '.join(messages)}"


@dataclass
class Work:
    """Runs a batch, and gives what `reading` makes of the series that `shapes` names."""

    chance: Chance
    shapes: Shapes
    reading: Callable[[dict[str, Floats]], dict[str, Floats]] = dict
    sound: int | None = None  # a replicate that does not fail; without one, no shortcut is taken

    @cached_property
    def engine(self) -> Replicates:
        model, shapes = self.chance.model, self.shapes
        request = replace(self.chance.request, seasonal=self.chance.forcing.seasonal)
        has_rules = bool(rules_of(type(model)))
        if self.sound is None:
            return PlainReplicates(
                model, request, shapes, ControlledRun if has_rules else registry.run
            )
        with collected_warnings():  # the plain run has given them
            first = self._sound_draws.model_at(model, 0, 0)  # a forced harvest is only in this one
            if has_rules:
                return controlled_replicates(first, request, shapes, self._sound_draws)
            return registry.replicates(first, request, shapes)

    @cached_property
    def cache(self) -> StudyCache:
        return StudyCache((), traces={})

    @cached_property
    def _sound_draws(self) -> Draws:
        return self.chance.drawn(range(sound := self.sound or 0, sound + 1))

    def shortened(self, sound: int, plain: Mapping[str, Floats]) -> Work:
        """With the engine's own replicates, if they give that replicate's `plain` series."""
        work, request = replace(self, sound=sound), self.chance.request
        years = min(request.years, _YEARS_COMPARED)
        with collected_warnings(), caching(work.cache):  # the plain run has given them
            if isinstance(engine := work.engine, PlainReplicates):
                return self
            engine.begin(work._sound_draws)
            engine.advance(years)
        series, times = engine.series(), years * request.samples_per_year + 1
        agrees = not engine.failures and all(
            name in series and _close(series[name][0], plain[name][:times]) for name in self.shapes
        )
        return work if agrees else self

    def __call__(self, draws: Draws) -> Outcome:
        if not len(draws):
            return Outcome([], {}, [], {})
        with collected_warnings() as messages, caching(self.cache):
            series, failed = self.run(draws)
            numbers = draws.numbers
            if failed:
                finished = np.delete(np.arange(len(draws)), list(failed))
                series, numbers = {k: x[finished] for k, x in series.items()}, numbers[finished]
            values = self.reading(series) if len(numbers) else {}
        failures = [(int(draws.numbers[place]), text) for place, text in sorted(failed.items())]
        warnings: Warnings = {}
        note(warnings, messages, f"In replicate {draws.numbers[0]}: " if len(draws) == 1 else "")
        return Outcome(numbers.tolist(), values, failures, warnings)

    def run(self, draws: Draws) -> tuple[dict[str, Floats], dict[int, str]]:
        """The series, and the failures by place."""
        self.engine.begin(draws)
        self.engine.advance(self.chance.request.years)
        return self.engine.series(), self.engine.failures


def _close(ours: Floats, plain: Floats) -> bool:
    scale = np.abs(plain[np.isfinite(plain)]).max(initial=0)
    return np.allclose(ours, plain, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)


def note(warnings: Warnings, messages: list[str], whose: str = "") -> None:
    """Messages without a topic are alike if they differ only in their numbers."""
    for message in messages:
        topic = getattr(message, "topic", re.sub(r"[\d.,+-]", "", message))
        warnings.setdefault(repr(topic), whose + message)


def outcomes(
    work: Work,
    count: int,
    draws_of: Callable[[range], Draws],
    workers: int | None,
    client: Client | None,
) -> Generator[Outcome]:
    """Of each batch, in the order in which they finish."""
    done = 0
    for batch in itertools.count():
        began, start, done = time.perf_counter(), done, min(done + work.engine.at_once, count)
        yield work(draws_of(range(start, done)))
        if not (starts := range(done, count, work.engine.at_once)):
            return
        seconds = (time.perf_counter() - began) * (count - done) / (done - start)
        is_long = batch in _TIMED and seconds > _WORTH_WORKERS
        if is_long or workers is not None or client is not None:
            processes = local_processes(workers, client, len(starts))
            if processes or client is not None:
                break

    def arguments(batch: int) -> dict[str, Draws]:
        return {"draws": draws_of(range(starts[batch], min(starts[batch] + starts.step, count)))}

    afresh = replace(work)  # without its engine, which each worker makes for itself
    with pool_for(partial(_as_record, afresh), work.chance.model, processes, client) as pool:
        for number, record in pool.map(Tasks(range(len(starts)), arguments)):
            if record.failure:
                raise SimulationError(f"From replicate {starts[number]} on: {record.failure}")
            numbers, shapes, failures, warnings = json.loads(record.attributes)
            values = {name: x.reshape(shapes[name]) for name, x in numbers_in(record).items()}
            yield Outcome(numbers, values, failures, warnings)


def _as_record(work: Work, task: Task) -> Record:
    def record() -> Record:
        numbers, values, failures, warnings = work(**task.arguments)
        shapes = {name: x.shape for name, x in values.items()}
        flat = record_of_numbers({name: x.ravel() for name, x in values.items()})
        return flat._replace(attributes=json.dumps([numbers, shapes, failures, warnings]))

    return attempted(record, work.cache)
