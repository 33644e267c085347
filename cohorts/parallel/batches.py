"""Handing out tasks in batches, sized by what the last tasks cost.

A batch is large enough that handing it out costs little beside running it, and short enough that
losing it does not matter. Tasks may suddenly become dearer, so a worker stops when a batch's time
is up, and the rest is handed out again. Batches shrink towards the end, to leave no worker idle.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import collected_warnings, failure_text, printable
from cohorts.core.run import StudyCache, caching
from cohorts.io.results.records import Record

_AHEAD = 2  # batches under way for each worker, so that none waits while the last is stored
_MOST_TASKS, _MOST_BYTES = 1000, 4_000_000  # in a batch
_FILLED = 0.8  # of its time and bytes, so that most batches are finished


class Task(NamedTuple):
    number: int
    arguments: dict[str, Any]
    before: Record | None = None  # the result that it starts from
    follows: bool = False  # it starts from the task before it in the batch instead


Work = Callable[[Task], Record]


class Tasks(NamedTuple):
    """Numbered tasks, in chains of this `length` in which each starts from the one before.

    The numbers of two neighbours in a chain are a `stride` apart.
    """

    numbers: range
    arguments: Callable[[int], dict[str, Any]] = lambda _: {}
    length: int = 1
    stride: int = 1

    def task(self, number: int, before: Record | None = None, follows: bool = False) -> Task:
        return Task(number, self.arguments(number), before, follows)

    def before(self, number: int) -> int | None:
        return number - self.stride if self._place(number) > 0 else None

    def after(self, number: int) -> int | None:
        return number + self.stride if self._place(number) < self.length - 1 else None

    def _place(self, number: int) -> int:
        return (number - self.numbers.start) // self.stride % self.length


def attempted(work: Callable[[], Record], cache: StudyCache) -> Record:
    """What fails or is warned of goes into the record."""
    with caching(cache), collected_warnings() as messages:
        try:
            record = work()
        except Exception as error:
            record = Record(failure_text(error), "")
    return record._replace(warning=printable(" ".join(dict.fromkeys(messages))))


class BatchResult(NamedTuple):
    records: list[Record]  # of a batch's first tasks
    seconds: float


class Batch(NamedTuple):
    tasks: list[Task]
    seconds: float = math.inf  # after which no further task is begun

    def run(self, work: Work) -> BatchResult:
        records: list[Record] = []
        began, size = time.perf_counter(), 0
        for task in self.tasks:
            if task.follows:
                task = Task(task.number, task.arguments, records[-1])
            records.append(work(task))
            size += records[-1].nbytes
            if time.perf_counter() - began > self.seconds or size > _MOST_BYTES:
                break
        return BatchResult(records, time.perf_counter() - began)


class Workers(Protocol):
    """Whatever runs batches: this process, local processes, or a cluster."""

    @property
    def count(self) -> int:
        """How many batches can run at once, by now."""

    @property
    def seconds(self) -> float:
        """How long a batch may take."""

    def hand_out(self, batches: list[Batch]) -> None: ...

    def finished(self) -> list[tuple[Batch, BatchResult]]:
        """The batches that have come back. Waits for one for a fraction of a second."""


class Dealer:
    """Deals out the tasks that are not `done`. `earlier` gives the results of the others."""

    def __init__(
        self, tasks: Tasks, done: NDArray[np.bool_], earlier: Callable[[int], Record] | None = None
    ) -> None:
        self._tasks, self._done, self._earlier = tasks, done, earlier
        self._fresh = self._ready_tasks()
        self._returned: deque[Task] = deque()  # or waiting for a task that has now come back
        self.undealt = int(np.sum(~done[tasks.numbers.start :]))
        self._seconds, self._bytes = math.inf, 1.0  # of a task, lately

    def results(self, workers: Workers) -> Iterator[list[tuple[int, Record]]]:
        """Several times a second: the tasks that have finished since, by number."""
        under_way = 0
        while True:
            batches: list[Batch] = []
            room = _AHEAD * workers.count
            while under_way < room and (tasks := self._take(self._size(workers.seconds, room))):
                batches.append(Batch(tasks, workers.seconds))
                under_way += 1
            if not under_way:
                return
            if batches:
                workers.hand_out(batches)
            finished = workers.finished()
            under_way -= len(finished)
            yield [x for batch, result in finished for x in self._receive(batch.tasks, result)]

    def _size(self, seconds: float, room: int) -> int:
        fitting = _FILLED * min(seconds / self._seconds, _MOST_BYTES / self._bytes)
        return max(1, int(min(fitting, self.undealt / room, _MOST_TASKS)))

    def _take(self, size: int) -> list[Task]:
        tasks: list[Task] = []
        while len(tasks) < size:
            if tasks and (number := self._next_after(tasks[-1].number)) is not None:
                tasks.append(self._tasks.task(number, follows=True))
            elif task := self._returned.popleft() if self._returned else next(self._fresh, None):
                tasks.append(task)
            else:
                break
        self.undealt -= len(tasks)
        return tasks

    def _receive(self, tasks: list[Task], result: BatchResult) -> list[tuple[int, Record]]:
        records = result.records
        if (number := self._next_after(tasks[len(records) - 1].number)) is not None:
            self._returned.append(self._tasks.task(number, records[-1]))
        self._returned.extend(task for task in tasks[len(records) :] if not task.follows)
        self.undealt += len(tasks) - len(records)
        self._seconds = max(result.seconds / len(records), 1e-6)
        self._bytes = sum(record.nbytes for record in records) / len(records)
        return [(task.number, record) for task, record in zip(tasks, records, strict=False)]

    def _next_after(self, number: int) -> int | None:
        after = self._tasks.after(number)
        return None if after is None or self._done[after] else after

    def _ready_tasks(self) -> Iterator[Task]:
        """The missing tasks that need not wait for another."""
        for number in (x for x in self._tasks.numbers if not self._done[x]):
            if (before := self._tasks.before(number)) is None:
                yield self._tasks.task(number)
            elif self._earlier and self._done[before]:
                yield self._tasks.task(number, self._earlier(before))
