"""Handing out a sweep's points in batches, sized by what the last points cost.

A batch is large enough that handing it out costs little beside running it, and short enough that
losing it does not matter. Points may suddenly become dearer, so a worker stops when a batch's time
is up, and the rest is handed out again. Batches shrink towards the end, to leave no worker idle.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.model import Model
from cohorts.io.results.records import Record
from cohorts.io.results.store import Store

_AHEAD = 2  # batches under way for each worker, so that none waits while the last is stored
_MOST_POINTS, _MOST_BYTES = 1000, 4_000_000  # in a batch
_FILLED = 0.8  # of its time and bytes, so that most batches are finished


class Task(NamedTuple):
    point: int
    parameters: dict[str, Any]
    before: Record | None = None  # the point that it starts from
    follows: bool = False  # it starts from the task before it in the batch instead


class Points(Protocol):
    """Numbered pieces of work, such as a sweep's `Grid`."""

    @property
    def count(self) -> int: ...

    @property
    def sizes(self) -> Mapping[str, int]: ...

    def parameters(self, point: int) -> dict[str, Any]: ...

    def place(self, point: int) -> str: ...


class Work(Protocol):
    """What is sent to each worker, such as a sweep's `Job`."""

    @property
    def model(self) -> Model: ...

    def run(self, task: Task) -> Record: ...


class Outcome(NamedTuple):
    records: list[Record]  # of a batch's first tasks
    seconds: float


class Batch(NamedTuple):
    tasks: list[Task]
    seconds: float = math.inf  # after which no further task is begun

    def run(self, run_point: Callable[[Task], Record]) -> Outcome:
        records: list[Record] = []
        began, size = time.perf_counter(), 0
        for task in self.tasks:
            if task.follows:
                task = Task(task.point, task.parameters, records[-1])
            records.append(run_point(task))
            size += records[-1].nbytes
            if time.perf_counter() - began > self.seconds or size > _MOST_BYTES:
                break
        return Outcome(records, time.perf_counter() - began)


class Workers(Protocol):
    """This process, local processes, or a cluster."""

    @property
    def count(self) -> int:
        """How many batches can run at once, by now."""

    @property
    def seconds(self) -> float:
        """How long a batch may take."""

    def hand_out(self, batches: list[Batch]) -> None: ...

    def finished(self) -> list[tuple[Batch, Outcome]]:
        """Those that have come back. It waits for one, for a fraction of a second."""


def result_of(task: Task, workers: Workers) -> Record:
    """One point by itself, while no others are under way."""
    workers.hand_out([Batch([task])])
    while not (finished := workers.finished()):
        continue
    return finished[0][1].records[0]


class Transects:
    """The rows of points that must be run in order. Without `carry`, each has one point."""

    def __init__(self, grid: Points, carry: str | bool) -> None:
        dims, shape = list(grid.sizes), list(grid.sizes.values())
        self.along = dims[-1] if carry is True else carry or None
        if self.along is not None and self.along not in dims:
            raise ParameterError(f"carry must be a swept dimension. {suggestion(self.along, dims)}")
        self.length = grid.sizes[self.along] if self.along else 1
        self.stride = math.prod(shape[dims.index(self.along) + 1 :]) if self.along else 1
        self.count = grid.count // self.length

    def before(self, point: int) -> int | None:
        return point - self.stride if point // self.stride % self.length > 0 else None

    def after(self, point: int) -> int | None:
        return point + self.stride if point // self.stride % self.length < self.length - 1 else None


class Dealer:
    """Deals out the points that a store lacks, and puts their results into it."""

    def __init__(self, grid: Points, transects: Transects, store: Store, done: np.ndarray) -> None:
        self._grid, self._transects, self._store, self._done = grid, transects, store, done
        self._fresh = self._first_of_each_stretch()
        self._returned: deque[Task] = deque()  # or waiting for a point that has now come back
        self._undealt = int(np.sum(~done))
        self._seconds, self._bytes = math.inf, 1.0  # of a point, lately

    def run(self, workers: Workers, count_points: Callable[[int], object]) -> None:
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
            for batch, outcome in workers.finished():
                under_way -= 1
                self._receive(batch.tasks, outcome)
                count_points(len(outcome.records))
            self._store.commit_if_due()

    def _size(self, seconds: float, room: int) -> int:
        fitting = _FILLED * min(seconds / self._seconds, _MOST_BYTES / self._bytes)
        return max(1, int(min(fitting, self._undealt / room, _MOST_POINTS)))

    def _take(self, size: int) -> list[Task]:
        tasks: list[Task] = []
        while len(tasks) < size:
            if tasks and (point := self._next_after(tasks[-1].point)) is not None:
                tasks.append(Task(point, self._grid.parameters(point), follows=True))
            elif task := self._returned.popleft() if self._returned else next(self._fresh, None):
                tasks.append(task)
            else:
                break
        self._undealt -= len(tasks)
        return tasks

    def _receive(self, tasks: list[Task], outcome: Outcome) -> None:
        records = outcome.records
        for task, record in zip(tasks, records, strict=False):
            self._store.add(task.point, record)
        if (point := self._next_after(tasks[len(records) - 1].point)) is not None:
            self._returned.append(Task(point, self._grid.parameters(point), records[-1]))
        self._returned.extend(task for task in tasks[len(records) :] if not task.follows)
        self._undealt += len(tasks) - len(records)
        self._seconds = max(outcome.seconds / len(records), 1e-6)
        self._bytes = sum(record.nbytes for record in records) / len(records)

    def _next_after(self, point: int) -> int | None:
        after = self._transects.after(point)
        return None if after is None or self._done[after] else after

    def _first_of_each_stretch(self) -> Iterator[Task]:
        """The missing points that need not wait for another."""
        for point in range(self._grid.count):
            before = self._transects.before(point)
            if not self._done[point] and (before is None or self._done[before]):
                start = None if before is None else self._store.get(before)
                yield Task(point, self._grid.parameters(point), start)
