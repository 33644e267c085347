"""Choosing where a sweep's points are run: in this process, in local ones, or on a Dask cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import cloudpickle

from cohorts.core.errors import ParameterError, warn
from cohorts.studies.requests import whole_number
from cohorts.studies.sweeps.batches import Batch, Outcome, Work, Workers
from cohorts.studies.sweeps.bench import one_thread
from cohorts.studies.sweeps.cluster import Cluster
from cohorts.studies.sweeps.local import LocalWorkers
from cohorts.studies.sweeps.packing import Parcel, packed


def local_processes(workers: Any, client: Any, at_once: int) -> int:
    """How many to start, for so many points that can run at once. One alone would gain nothing."""
    if client is not None:
        if workers is not None:
            raise ParameterError("Give either workers or client, not both.")
        if not hasattr(client, "get_executor"):
            raise ParameterError(f"client must be a dask.distributed.Client, not {client!r}.")
        return 0
    if workers is None:
        import loky

        workers = loky.cpu_count()
    count = min(at_once, whole_number("workers", workers, 1))
    return count if count > 1 else 0


@contextmanager
def at_work(job: Work, processes: int, client: Any) -> Iterator[Workers]:
    if client is not None:
        with closing(Cluster(client, _for_a_cluster(job))) as cluster:
            yield cluster
    elif processes and (parcel := _for_this_machine(job)):
        local, early = LocalWorkers(parcel, processes), True
        try:
            yield local
            early = False
        finally:
            local.close(early)
    else:
        with one_thread():
            yield _ThisProcess(job)


def client_at(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError("A cluster needs Dask: install the extra, as in .[cluster].") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"No Dask scheduler answers at {address}: {error}") from error


class _ThisProcess:
    count, seconds = 1, 0.0  # one point at a time, so that Ctrl-C loses no other

    def __init__(self, job: Work) -> None:
        self._job = job
        self._batches: deque[Batch] = deque()

    def hand_out(self, batches: list[Batch]) -> None:
        self._batches.extend(batches)

    def finished(self) -> list[tuple[Batch, Outcome]]:
        batch = self._batches.popleft()
        return [(batch, batch.run(self._job.run))]


def _for_this_machine(job: Work) -> bytes | None:
    try:
        return packed(job)
    except Exception as error:
        warn(f"{_unsendable(error)} This process runs all points, as with workers=1.")
        return None


def _for_a_cluster(job: Work) -> bytes:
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
