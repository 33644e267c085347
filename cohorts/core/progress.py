"""How every study runs: with a progress bar, and with a partial result if it is stopped."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Never

from cohorts.core.datasets import cut_short
from cohorts.core.errors import Interrupted, SimulationError, each_warning_once
from cohorts.core.run import StudyCache, caching
from cohorts.core.signals import Termination

if TYPE_CHECKING:
    import xarray as xr
    from tqdm import tqdm

_BAR_LOCK = threading.RLock()
_bars_hidden = ContextVar("bars_hidden", default=False)


class Progress:
    """Counts a study's units of work.

    Unless `wanted` says otherwise, its bar appears after a second, and only if someone can see it.
    """

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = False if _bars_hidden.get() else wanted
        self._bar: tqdm[Never] | None = None
        self.done, self._total, self._unit = 0, 0, ""

    def begin(self, total: int, unit: str) -> None:
        """A new count. A `total` of 0 is one that is not known."""
        self.close()
        self.done, self._total, self._unit = 0, total, unit
        seen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if seen if self._wanted is None else self._wanted:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "IProgress not found")  # so it is a text bar
                from tqdm.auto import tqdm
            # tqdm's own lock is a semaphore, of which a killed process leaves a warning behind.
            bar = type("Bar", (tqdm,), {"_lock": _BAR_LOCK})
            self._bar = bar(total=total, unit=unit, delay=0 if self._wanted else 1, leave=False)

    def count(self, more: int = 1) -> None:
        self.done += more
        if self._bar is not None:
            self._bar.update(more)
        Termination.check()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def __str__(self) -> str:
        total = f" of {self._total}" if self.done <= self._total > 0 else ""
        return f" after {self.done}{total} {self._unit}s" if self._unit else ""


@contextmanager
def without_bars() -> Iterator[None]:
    """For a user's function that a study calls many times, and that may itself run a study."""
    with _bars_hidden.set(True):
        yield


@contextmanager
def watched(
    wanted: bool | None,
    so_far: Callable[[], xr.Dataset | None] = lambda: None,
    varied: Iterable[str] | None = None,
) -> Iterator[Progress]:
    """If the study fails or is interrupted, what it has `so_far` is the exception's `partial`.

    That replaces the partial result of any study that it was running at the time.

    A study that solves one model at many values of some `varied` parameters reads the model once,
    and gives each kind of warning once.
    """
    progress = Progress(wanted)

    with Termination(), ExitStack() as stack:
        if varied is not None:
            stack.enter_context(each_warning_once())
            stack.enter_context(caching(StudyCache(tuple(varied), exact=False, traces={})))
        stack.callback(progress.close)
        try:
            yield progress
        except SimulationError as error:
            error.partial = _marked(_gathered(so_far), str(error))
            raise
        except KeyboardInterrupt:
            result, why = _gathered(so_far), f"Interrupted{progress}."
            if result is not None and "stopped_by" in result.attrs:
                why = f"Interrupted. {result.attrs['stopped_by']}"
            stop = Interrupted(why)
            stop.partial = _marked(result, why)
            raise stop from None


def _gathered(so_far: Callable[[], xr.Dataset | None]) -> xr.Dataset | None:
    """`so_far` may need a run. If that stops too, its partial result must not pass for ours."""
    Termination.pending = False  # or it would stop those runs
    with suppress(Interrupted, SimulationError):
        return so_far()
    return None


def _marked(result: xr.Dataset | None, why: str) -> xr.Dataset | None:
    """A result that says for itself how far it got is left as it is."""
    return result if result is None or "stopped_by" in result.attrs else cut_short(result, why)
