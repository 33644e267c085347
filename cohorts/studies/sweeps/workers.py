"""Handing out a sweep's points one by one: in this process, to local ones, or on a Dask cluster."""

from __future__ import annotations

import importlib
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from cohorts.core.errors import ParameterError, SimulationError, warn
from cohorts.core.user_code import is_own
from cohorts.io.results.store import Record
from cohorts.studies.sweeps.job import Job
from cohorts.studies.sweeps.packing import Parcel, packed

Task = tuple[int, dict[str, Any], Record | None]  # a point, its parameters, and the one before it

_AHEAD = 3  # points under way for each worker, so that none waits while the last is stored
_BULKY = 1_000_000  # bytes; a larger job is handed over once, and not with every point


@dataclass
class Workers:
    submit: Callable[[dict[str, Any], Record | None], Future[Record]]
    room: Callable[[], int]  # for so many points under way

    def run(self, tasks: Iterator[Task], finish: Callable[[int, Record], Task | None]) -> None:
        """`finish` takes each result, and may return a task that had to wait for it."""
        under_way: dict[Future[Record], int] = {}
        waiting: list[Task] = []
        try:
            while True:
                while len(under_way) < self.room() and (
                    task := waiting.pop() if waiting else next(tasks, None)
                ):
                    under_way[self.submit(*task[1:])] = task[0]
                if not under_way:
                    return
                for future in wait(under_way, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    if task := finish(under_way.pop(future), _outcome(future)):
                        waiting.append(task)
        except (BrokenExecutor, CancelledError) as error:
            raise SimulationError(
                "The workers were lost: one was killed, perhaps for want of memory, or the cluster "
                "closed. Try fewer workers. With a store, the same call goes on from here."
            ) from error
        finally:
            for future in under_way:
                future.cancel()


def _outcome(future: Future[Record]) -> Record:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        raise
    except Exception as error:  # such as a point that kills every Dask worker that tries it
        return Record(f"{type(error).__name__}: {error}", "")


@contextmanager
def in_this_process(job: Job) -> Iterator[Workers]:
    def submit(parameters: dict[str, Any], before: Record | None) -> Future[Record]:
        future: Future[Record] = Future()
        future.set_result(job.run(parameters, before))
        return future

    with _one_thread():
        yield Workers(submit, lambda: 1)


@contextmanager
def in_local_processes(job: Job, count: int) -> Iterator[Workers]:
    """The processes stay for a while after the sweep, so the next one need not start them."""
    import loky

    try:
        parcel = packed(job)
    except Exception as error:
        warn(f"{_unsendable(error)} This process runs all points, as with workers=1.")
        parcel = None
    with ExitStack() as stack:
        if parcel is None:
            yield stack.enter_context(in_this_process(job))
            return
        sent: bytes | Path = parcel
        if len(parcel) > _BULKY:
            sent = Path(stack.enter_context(TemporaryDirectory(prefix="cohorts-")), "job")
            sent.write_bytes(parcel)
        order = _Order(uuid.uuid4(), (Path.cwd(), sys.path[:], dict(os.environ)))
        pool = loky.get_reusable_executor(
            count, timeout=60, initializer=_leave_ctrl_c_to_the_caller
        )
        try:
            yield Workers(
                lambda *task: pool.submit(_run, order, sent, *task), lambda: _AHEAD * count
            )
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


@contextmanager
def on_a_cluster(job: Job, client: Any) -> Iterator[Workers]:

    if not hasattr(client, "get_executor"):
        raise ParameterError(f"client must be a dask.distributed.Client, not {client!r}.")
    order, parcel = _Order(uuid.uuid4()), _for_a_cluster(job)
    sent = client.submit(bytes, parcel, pure=False) if len(parcel) > _BULKY else parcel
    executor = client.get_executor(pure=False)

    @lru_cache(maxsize=1)
    def threads(_: int) -> int:
        return max(int(sum(client.nthreads().values())), 4)

    def room() -> int:
        return _AHEAD * threads(int(time.monotonic()) // 5)  # a cluster may grow as it goes

    try:
        yield Workers(lambda *task: executor.submit(_run, order, sent, *task), room)
    finally:
        executor.shutdown(wait=False)


def client_at(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError("A cluster needs Dask: install the extra, as in .[cluster].") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"No Dask scheduler answers at {address}: {error}") from error


def _for_a_cluster(job: Job) -> bytes:
    try:
        return packed(job)
    except Exception as error:
        problem = _unsendable(error)
    try:
        by_name = bytes(cloudpickle.dumps(Parcel(job, [], {})))
    except Exception as error:
        raise ParameterError(f"{problem} Pass workers=1.") from error
    warn(f"{problem} They import your modules instead, so restart them after any edit.")
    return by_name


def _unsendable(error: Exception) -> str:
    return f"The model or the analysis cannot be sent to workers ({error})."


@dataclass(frozen=True)
class _Order:
    sweep: uuid.UUID  # so that nothing is kept from an earlier sweep, even one that looks the same
    surroundings: tuple[Path, list[str], dict[str, str]] | None = None  # for local workers


def _run(
    order: _Order, sent: bytes | Path, parameters: dict[str, Any], before: Record | None
) -> Record:
    with _BENCH.set_up_for(order, sent) as job:
        return job.run(parameters, before)


class _Bench:
    """The job in a worker's hands. Threads share it, so points of two sweeps take turns."""

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._sweep: uuid.UUID | None = None
        self._running = 0
        self._in_place = ExitStack()

    @contextmanager
    def set_up_for(self, order: _Order, sent: bytes | Path) -> Iterator[Job]:
        with self._turn:
            self._turn.wait_for(lambda: self._sweep == order.sweep or not self._running)
            if self._sweep != order.sweep:
                if order.surroundings:
                    _adopt(*order.surroundings)
                _one_thread()
                parcel = sent.read_bytes() if isinstance(sent, Path) else sent
                self._parcel: Parcel = pickle.loads(parcel)
                self._sweep = order.sweep
            if not self._running:
                self._in_place.enter_context(self._parcel.in_place())
            self._running += 1
        try:
            yield self._parcel.job
        finally:
            with self._turn:
                self._running -= 1
                if not self._running:
                    self._in_place.close()
                    self._turn.notify_all()


_BENCH = _Bench()


def _adopt(folder: Path, path: list[str], environment: dict[str, str]) -> None:
    """Make a reused process like one that the caller has just started."""
    os.chdir(folder)
    sys.path[:] = path
    os.environ.clear()
    os.environ.update(environment)
    for name, module in list(sys.modules.items()):
        if is_own(module) and getattr(module, "__file__", None) and not name.startswith("__"):
            del sys.modules[name]
    importlib.invalidate_caches()


def _one_thread() -> Any:
    """For linear algebra. More would compete with the other workers, and change the rounding."""
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)

    return threadpool_limits(1)


def _leave_ctrl_c_to_the_caller() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
