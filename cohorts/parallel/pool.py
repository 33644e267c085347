"""Mapping some work over tasks: in this process, in local ones, or on a Dask cluster."""

import itertools
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

import cloudpickle
import numpy as np

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.parameters import whole_number
from cohorts.core.progress import Progress
from cohorts.io.results.records import Record
from cohorts.io.results.store import Store
from cohorts.parallel.batches import Batch, BatchResult, Dealer, Task, Tasks, Work, Workers
from cohorts.parallel.cluster import Cluster
from cohorts.parallel.local import LocalWorkers
from cohorts.parallel.packing import Parcel, packed
from cohorts.parallel.worker import one_thread

if TYPE_CHECKING:
    from distributed import Client


def local_processes(workers: int | None, client: Client | None, at_once: int) -> int:
    """How many to start, for so many tasks that can run at once. One alone would gain nothing."""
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


class Pool:
    """Workers that all have one piece of work in hand."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def run(self, task: Task) -> Record:
        """One task by itself, while no others are under way."""
        self._workers.hand_out([Batch([task])])
        while not (finished := self._workers.finished()):
            continue
        return finished[0][1].records[0]

    def map(self, tasks: Tasks) -> Iterator[tuple[int, Record]]:
        """Each task's number and result, as they finish."""
        dealer = Dealer(tasks, np.zeros(tasks.numbers.stop, dtype=bool))
        return itertools.chain.from_iterable(dealer.results(self._workers))

    def map_into(self, store: Store, tasks: Tasks, progress: Progress, unit: str) -> None:
        """Run the tasks that the store lacks, or that have failed."""
        dealer = Dealer(tasks, store.succeeded(tasks.numbers.stop), store.get)
        if not dealer.undealt:
            return
        progress.begin(dealer.undealt, unit)
        try:
            for results in dealer.results(self._workers):
                for number, record in results:
                    store.add(number, record)
                progress.count(len(results))
                store.commit_if_due()
            store.commit()
        finally:  # whatever stops the work, the results that have come back are stored
            with suppress(FileError):  # the first fault is the one to report
                store.commit(patience=2)


@contextmanager
def pool_for(work: Work, model: Model, processes: int, client: Client | None) -> Iterator[Pool]:
    """The workers get `work` as this process has it, and any edits to the class of `model`."""
    parcel = _parcel(work, model, client) if processes or client is not None else None
    if parcel and client is not None:
        with closing(Cluster(client, parcel)) as cluster:
            yield Pool(cluster)
    elif parcel:
        local, early = LocalWorkers(parcel, processes), True
        try:
            yield Pool(local)
            early = False
        finally:
            local.close(early)
    else:
        with one_thread():
            yield Pool(_ThisProcess(work))


class _ThisProcess:
    count, seconds = 1, 0.0  # one task at a time, so that Ctrl-C loses no other

    def __init__(self, work: Work) -> None:
        self._work = work
        self._batches: deque[Batch] = deque()

    def hand_out(self, batches: list[Batch]) -> None:
        self._batches.extend(batches)

    def finished(self) -> list[tuple[Batch, BatchResult]]:
        batch = self._batches.popleft()
        return [(batch, batch.run(self._work))]


def _parcel(work: Work, model: Model, client: Client | None) -> bytes | None:
    """The work, packed for workers. None if this process must do it instead."""
    try:
        return packed(work, type(model))
    except Exception as error:
        problem = f"The model or the analysis cannot be sent to workers ({error})."
    if client is None:
        warn(f"{problem} This process runs all points, as with workers=1.")
        return None
    try:
        by_name = bytes(cloudpickle.dumps(Parcel(work, [], {})))
    except Exception as error:
        raise ParameterError(f"{problem} Pass workers=1.") from error
    warn(f"{problem} They import your modules instead, so restart them after any edit.")
    return by_name
