"""Handing out a sweep's points one by one: in this process, to local ones, or on a Dask cluster."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.io.results.store import Record
from cohorts.studies.sweeps.job import Job

Task = tuple[int, dict[str, Any], Record | None]  # a point, its parameters, and the one before it

_AHEAD = 3  # points under way for each worker, so that none waits while the last is stored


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

    packed = _packed(job)
    pool = loky.get_reusable_executor(count, timeout=60, initializer=_leave_ctrl_c_to_the_caller)
    try:
        yield Workers(lambda *task: pool.submit(_run, packed, *task), lambda: _AHEAD * count)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def on_a_cluster(job: Job, client: Any) -> Iterator[Workers]:

    if not hasattr(client, "get_executor"):
        raise ParameterError(f"client must be a dask.distributed.Client, not {client!r}.")
    packed, executor = _packed(job), client.get_executor(pure=False)

    @lru_cache(maxsize=1)
    def threads(_: int) -> int:
        return max(int(sum(client.nthreads().values())), 4)

    def room() -> int:
        return _AHEAD * threads(int(time.monotonic()) // 5)  # a cluster may grow as it goes

    try:
        yield Workers(lambda *task: executor.submit(_run, packed, *task), room)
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


def _packed(job: Job) -> bytes:
    """By value where it must be, so a model from a script or a notebook reaches the workers."""
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ParameterError(
            f"The model or the analysis cannot be sent to workers ({error}). Pass workers=1."
        ) from error


def _run(packed: bytes, parameters: dict[str, Any], before: Record | None) -> Record:
    return _unpacked(packed).run(parameters, before)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    _one_thread()
    job: Job = cloudpickle.loads(packed)
    return job


def _one_thread() -> Any:
    """For linear algebra. More would compete with the other workers, and change the rounding."""
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)

    return threadpool_limits(1)


def _leave_ctrl_c_to_the_caller() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
