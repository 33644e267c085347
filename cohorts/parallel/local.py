"""Workers on this machine. One that dies is replaced, and the point that killed it is found."""

import os
import queue
import sys
import threading
import uuid
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from cohorts.core.errors import SimulationError
from cohorts.io.results.records import Record
from cohorts.parallel.batches import Batch, BatchResult, Task
from cohorts.parallel.process import Died, Process
from cohorts.parallel.worker import StudyContext, run_batch

_MODULES = (run_batch.__module__, "scipy.linalg", "numba")  # that nearly every point needs
_TRIES_TO_START = 3
_SECONDS_TO_SEARCH = 5  # for the point that killed a worker, before what was found is handed in

_idle: list[Process] = []  # they stay for a while, so the next study need not start them
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # they are not that process's children


def start_early(count: int) -> None:
    """Start idle workers, so that they get ready while the caller does."""
    _idle[:] = [process for process in _idle if process.alive]
    with suppress(OSError):  # it is reported when they are needed
        while len(_idle) < count:
            _idle.append(Process(_MODULES))


def stop_idle() -> None:
    while _idle:
        _idle.pop().kill()


class Worker:
    """The work in a process of its own."""

    def __init__(self, context: StudyContext, parcel: bytes) -> None:
        self._context, self._parcel = context, parcel
        self._process: Process | None = None
        self._changing, self._stopped = threading.Lock(), False

    def run(self, batch: Batch) -> BatchResult:
        try:
            return self._run(batch)
        except Died:
            return self.one_by_one(batch)

    def one_by_one(self, batch: Batch) -> BatchResult:
        """For a batch during which a worker died. A point fails if that happens again."""

        def alone(task: Task) -> Record:
            try:
                return self._run(Batch([task])).records[0]
            except Died as death:
                return Record(
                    f"This point killed its worker ({death}). It may need more memory than there "
                    "is, or crash a library that it calls.",
                    "",
                )

        return Batch(batch.tasks, _SECONDS_TO_SEARCH).run(alone)

    def release(self) -> None:
        if self._process:
            _idle.append(self._process)

    def stop(self) -> None:
        with self._changing:
            self._stopped = True
            if self._process:
                self._process.kill()

    def _run(self, batch: Batch) -> BatchResult:
        process = self._process if self._process and self._process.alive else self._started()
        return process.call(run_batch, self._context, b"", batch)

    def _started(self) -> Process:
        """A process that has the work, so that no point is blamed for a failure to start."""
        for _ in range(_TRIES_TO_START):
            try:
                with self._changing:
                    if self._stopped:
                        raise SimulationError("The study was stopped.")
                    process = self._process = _idle_or_new()
                process.call(run_batch, self._context, self._parcel, Batch([]))
                return process
            except (Died, OSError) as error:
                cause = error
        raise SimulationError(
            f"The workers were lost as they started ({cause}), perhaps for want of memory. Try "
            "fewer workers. With a store, the same call goes on from here."
        )


def _idle_or_new() -> Process:
    with suppress(IndexError):
        while not (process := _idle.pop()).alive:
            continue
        return process
    return Process(_MODULES)


class LocalWorkers:
    """A thread waits on each worker, and gives it the next batch at once."""

    seconds = 1.0

    def __init__(self, parcel: bytes, count: int) -> None:
        context = StudyContext(uuid.uuid4(), (Path.cwd(), sys.path[:], dict(os.environ)))
        self.count = count
        self._workers = [Worker(context, parcel) for _ in range(count)]
        self._free: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._free.put(worker)
        self._threads = ThreadPoolExecutor(count)
        self._under_way: dict[Future[BatchResult], Batch] = {}

    def hand_out(self, batches: list[Batch]) -> None:
        for batch in batches:
            self._under_way[self._threads.submit(self._run, batch)] = batch

    def finished(self) -> list[tuple[Batch, BatchResult]]:
        done = wait(self._under_way, timeout=0.25, return_when=FIRST_COMPLETED).done
        return [(self._under_way.pop(future), future.result()) for future in done]

    def close(self, early: bool) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop() if early else worker.release()

    def _run(self, batch: Batch) -> BatchResult:
        worker = self._free.get()
        try:
            return worker.run(batch)
        finally:
            self._free.put(worker)
