"""Workers on a Dask cluster, which may come and go, and may have other software than the caller."""

import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from cohorts.core.errors import CohortsError, SimulationError, warn
from cohorts.core.version import __version__
from cohorts.io.results.records import Record
from cohorts.parallel.batches import Batch, BatchResult
from cohorts.parallel.local import Worker
from cohorts.parallel.worker import StudyContext, run_batch

if TYPE_CHECKING:
    from distributed import Client, Future

LONGEST_BATCH = 5.0  # seconds

_BULKY = 100_000  # bytes; a larger parcel is handed over once, and not with every batch
_QUIET_WAIT = 30  # seconds without any worker, before a warning
_RECOUNT = 2  # seconds, after which the scheduler is asked again how many workers it has
_FEWEST = 4  # workers to hand out batches for, since a cluster may grow only if work is waiting
_AT_ONCE = 100  # batches that are fetched together
_MOST_LOSSES = 5  # of one batch, each after Dask has tried it on several workers


class Cluster:
    def __init__(self, client: Client, parcel: bytes) -> None:
        self._client, self._run = client, _version_checker()
        self._context = StudyContext(uuid.uuid4())
        self._under_way: dict[Future, tuple[Batch, int]] = {}  # with how often it was lost
        self._counted_at, self._last_seen = -math.inf, time.monotonic()
        with self._reporting_loss():
            bulky = len(parcel) > _BULKY
            self._parcel = client.submit(bytes, parcel, pure=False) if bulky else parcel
            self._count_workers()

    @property
    def seconds(self) -> float:
        """Dask spends milliseconds on each batch, so more workers need longer batches."""
        return min(max(1.0, self.count / 100), LONGEST_BATCH)

    def hand_out(self, batches: list[Batch], losses: int = 0) -> None:
        run = _in_a_child if losses else run_batch
        # As bytes, Dask neither searches them nor needs cohorts on its scheduler.
        calls = [pickle.dumps((_answer, run, self._context, batch)) for batch in batches]
        keys = [f"cohorts-{uuid.uuid4().hex}" for _ in batches]
        with self._reporting_loss():
            futures = self._client.map(self._run, calls, key=keys, parcel=self._parcel)
        self._under_way |= {x: (batch, losses) for x, batch in zip(futures, batches, strict=True)}

    def finished(self) -> list[tuple[Batch, BatchResult]]:
        from distributed import KilledWorker

        with self._reporting_loss():
            self._count_workers()
            if not (done := [x for x in self._under_way if x.done()][:_AT_ONCE]):
                time.sleep(0.02)
                return []
            if failed := [future for future in done if future.status != "finished"]:
                return self._after_an_error(failed[0])
            try:
                answers = self._client.gather(done)
            except KilledWorker:  # a result went down with its worker, and shows as an error next
                return []
            for future in done:
                future.release()  # now, since a traceback may hold on to it
        if refusal := next((x for x in answers if isinstance(x, str)), None):
            raise SimulationError(refusal)
        pairs = zip(done, answers, strict=True)
        return [(self._under_way.pop(future)[0], pickle.loads(answer)) for future, answer in pairs]

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            if self._under_way and self._client.status == "running":
                self._client.cancel(list(self._under_way))

    def _after_an_error(self, future: Future) -> list[tuple[Batch, BatchResult]]:
        """Dask blames a death on all that the worker had in hand, so the culprit is yet unknown."""
        from distributed import KilledWorker

        try:
            future.result()
        except KilledWorker:
            batch, losses = self._under_way.pop(future)
            if losses == _MOST_LOSSES:
                lost = "Every worker that had this point was killed. Give them more memory or time."
                return [(batch, BatchResult([Record(lost, "")], batch.seconds))]
            self.hand_out([batch], losses + 1)
        return []

    def _count_workers(self) -> None:
        if (now := time.monotonic()) - self._counted_at < _RECOUNT:
            return
        threads = int(sum(self._client.nthreads().values()))
        self.count, self._counted_at = max(threads, _FEWEST), now
        if threads:
            self._last_seen = now
        elif now - self._last_seen > _QUIET_WAIT:
            self._last_seen = math.inf  # one warning for each absence
            warn(
                f"The cluster has had no workers for {_QUIET_WAIT} seconds, and the work is "
                "waiting. Its jobs may be queued, or have ended: see the queue and their logs."
            )

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError(f"its client is {self._client.status}")
            yield
        except CohortsError, Warning:
            raise
        except Exception as error:  # Dask has many ways to say so
            cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
            raise SimulationError(
                f"The workers were lost: the cluster was closed, or cannot be reached ({cause}). "
                "With a store, the same call goes on from here."
            ) from error


def _version_checker() -> Callable[..., bytes | str]:
    """An inner function is sent whole, so it runs on a worker with any cohorts, or none."""
    ours = __version__

    def run(call: bytes, parcel: bytes) -> bytes | str:
        try:
            from cohorts import __version__ as theirs
        except ImportError as error:
            return f"A worker cannot import cohorts ({error}). Install version {ours} for all."
        if theirs != ours:
            return f"A worker has cohorts {theirs}, and this process {ours}. Give all the same."
        answer, *arguments = pickle.loads(call)
        return answer(*arguments, parcel)  # type: ignore[no-any-return]

    return run


def _answer(
    run: Callable[..., BatchResult], context: StudyContext, batch: Batch, parcel: bytes
) -> bytes | str:
    """The pickled result, or a text that says why the study cannot go on."""
    try:
        return pickle.dumps(run(context, parcel, batch))
    except SimulationError as error:
        return str(error)


def _in_a_child(context: StudyContext, parcel: bytes, batch: Batch) -> BatchResult:
    """In a child of Dask's worker, whose death can be pinned on one point and harms no others."""
    worker = Worker(context, parcel)
    try:
        return worker.one_by_one(batch)
    finally:
        worker.stop()
