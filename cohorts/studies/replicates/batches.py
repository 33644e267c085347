"""Replicates in batches: drawn and checked here, and run here or on workers.

None depends on where or how the others are run. An engine's own replicates are a shortcut, so one
of them is compared with its plain run. If they differ, all are run one by one.
"""

import json
import re
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from cohorts.core.draws import Draws
from cohorts.core.errors import ParameterError, SimulationError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.replicates import PlainReplicates, Replicates, Shapes
from cohorts.core.run import Request, StudyCache, caching
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.io.results.records import Record, numbers_in, record_of_numbers
from cohorts.parallel.batches import Task, Tasks, attempted
from cohorts.parallel.pool import local_processes, pool_for
from cohorts.studies.forcing import Forcing
from cohorts.studies.resampled import Column

if TYPE_CHECKING:
    from distributed import Client

_WORTH_WORKERS = 8.0  # seconds of work; starting them takes a few
_TOLERANCE = 1e-6  # of a summary's greatest value, between the shortcut and a plain run
_YEARS_COMPARED = 20  # in many more, chaos would make that much of a rounding error


class Outcome(NamedTuple):
    """Of one batch. Workers send it back as a `Record`."""

    numbers: list[int]  # of the replicates that finished
    values: dict[str, Floats]  # [replicate, ...]
    failures: list[tuple[int, str]]
    warnings: list[tuple[str, str]]  # each with its topic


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
            if isinstance(column, Column) and column.values.ndim > 1:
                tables[name] = column.values
                random[name] = replace(column, values=np.arange(len(column.values), dtype=float))
        drawn = replace(forcing, series=series, random=random).drawn(self.request.seed, replicates)
        drawn = forcing.with_lags(drawn, self.model, self.request.initial)
        drawn |= {name: drawn[name].astype(np.int32) for name in tables}
        return Draws(np.arange(replicates.start, replicates.stop), drawn, tables, self.fresh)

    def complaint(self, draws: Draws, place: int, census: int) -> str:
        """What the model says of these values, as an error or a warning, with their year."""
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
    plain: bool = False

    @cached_property
    def engine(self) -> Replicates:
        model, shapes = self.chance.model, self.shapes
        request = replace(self.chance.request, seasonal=self.chance.forcing.seasonal)
        if not self.plain and registry.offers(model, "replicates"):
            with suppress(ParameterError):  # it cannot take this model, or this method
                return cast(Replicates, registry._made("replicates", model, request, shapes))
        return PlainReplicates(model, request, shapes, registry.run)

    @cached_property
    def _cache(self) -> StudyCache:
        return StudyCache((), traces={})

    def checked(self, replicate: int, plain: Mapping[str, Floats]) -> Work:
        """Itself if the engine gives the `plain` series of that replicate, and else plain work."""
        request = self.chance.request
        years = min(request.years, _YEARS_COMPARED)
        with collected_warnings(), caching(self._cache):  # the plain run has given them
            if isinstance(engine := self.engine, PlainReplicates):
                return self
            engine.begin(self.chance.drawn(range(replicate, replicate + 1)))
            engine.advance(years)
        series, times = engine.series(), years * request.samples_per_year + 1
        agrees = not engine.failures and all(
            name in series and _close(series[name][0], plain[name][:times]) for name in self.shapes
        )
        return self if agrees else replace(self, plain=True)

    def __call__(self, draws: Draws) -> Outcome:
        engine = self.engine
        with collected_warnings() as messages, caching(self._cache):
            engine.begin(draws)
            engine.advance(self.chance.request.years)
            values, numbers = self.reading(engine.series()), draws.numbers
        failures = [(int(numbers[place]), text) for place, text in sorted(engine.failures.items())]
        if failures:
            finished = np.delete(np.arange(len(draws)), list(engine.failures))
            values, numbers = {name: x[finished] for name, x in values.items()}, numbers[finished]
        whose = f"In replicate {draws.numbers[0]}: " if len(draws) == 1 else ""
        return Outcome(numbers.tolist(), values, failures, with_topics(messages, whose))


def _close(ours: Floats, plain: Floats) -> bool:
    scale = np.abs(plain[np.isfinite(plain)]).max(initial=0)
    return np.allclose(ours, plain, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)


def with_topics(messages: list[str], whose: str = "") -> list[tuple[str, str]]:
    """Warnings without a topic are alike if they differ only in their numbers."""
    return [(repr(getattr(x, "topic", re.sub(r"[\d.,+-]", "", x))), whose + x) for x in messages]


def warn_once(warnings: list[tuple[str, str]]) -> None:
    """The first warning of each topic."""
    first: dict[str, str] = {}
    for topic, message in warnings:
        first.setdefault(topic, message)
    for topic, message in first.items():
        warn(message, topic)


def outcomes(
    work: Work,
    count: int,
    draws_of: Callable[[range], Draws],
    workers: int | None,
    client: Client | None,
) -> Generator[Outcome]:
    """Of each batch, in the order in which they finish."""
    starts = range(0, count, work.engine.at_once)

    def arguments(batch: int) -> dict[str, Draws]:
        return {"draws": draws_of(range(starts[batch], min(starts[batch] + starts.step, count)))}

    for batch in range(len(starts)):
        began = time.perf_counter()
        yield work(**arguments(batch))
        left = len(starts) - batch - 1
        # The first batch may have had to compile, so it does not tell how long the rest will take.
        is_long = 0 < batch < 3 and left * (time.perf_counter() - began) > _WORTH_WORKERS
        if left and (is_long or workers is not None or client is not None):
            processes = local_processes(workers, client, left)
            if processes or client is not None:
                break
    else:
        return
    afresh = replace(work)  # without its engine, which each worker makes for itself
    with pool_for(partial(_as_record, afresh), work.chance.model, processes, client) as pool:
        for number, record in pool.map(Tasks(range(batch + 1, len(starts)), arguments)):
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

    return attempted(record, work._cache)
