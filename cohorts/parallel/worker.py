"""What happens in a worker, local or on a cluster: the work is set up, and batches are run."""

import importlib
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from cohorts.core.errors import SimulationError
from cohorts.core.user_code import is_own
from cohorts.parallel.batches import Batch, BatchResult, Work
from cohorts.parallel.packing import Parcel


class StudyContext(NamedTuple):
    study: uuid.UUID  # so that nothing is kept from an earlier study, even one that looks the same
    surroundings: tuple[Path, list[str], dict[str, str]] | None = None  # for local workers


def run_batch(context: StudyContext, parcel: bytes, batch: Batch) -> BatchResult:
    """The `parcel` is read only if the last batch here was of another study."""
    with _IN_HAND.set_up_for(context, parcel) as work:
        return batch.run(work)


def one_thread() -> AbstractContextManager[object]:
    """For linear algebra. More would compete with the other workers, and change the rounding."""
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)

    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


class _WorkInHand:
    """The work in a worker's hands. Threads share it, so batches of two studies take turns."""

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._study: uuid.UUID | None = None
        self._running = 0
        self._in_place = ExitStack()

    @contextmanager
    def set_up_for(self, context: StudyContext, parcel: bytes) -> Iterator[Work]:
        with self._turn:
            self._turn.wait_for(lambda: self._study == context.study or not self._running)
            if self._study != context.study:
                if context.surroundings:
                    _adopt(*context.surroundings)
                one_thread()
                self._parcel = _unpacked(parcel)
                self._study = context.study
            if not self._running:
                self._in_place.enter_context(self._parcel.in_place())
            self._running += 1
        try:
            yield self._parcel.work
        finally:
            with self._turn:
                self._running -= 1
                if not self._running:
                    self._in_place.close()
                    self._turn.notify_all()


_IN_HAND = _WorkInHand()


def _unpacked(parcel: bytes) -> Parcel:
    try:
        unpacked: Parcel = pickle.loads(parcel)
    except Exception as error:
        raise SimulationError(
            f"A worker cannot load the model or the analysis ({type(error).__name__}: {error}). "
            "Install the same libraries for the workers as for this process."
        ) from error
    return unpacked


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
