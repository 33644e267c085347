"""For the person who waits for a study: a progress bar, and a Ctrl-C that loses nothing."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from typing import Any, Self


def progress_bar(total: int, unit: str, wanted: bool | None) -> Any:
    """Unless `wanted` says otherwise, it appears after a second, and only if someone can see it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a notebook then gets a text bar
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    return tqdm(total=total, unit=unit, disable=not shown, delay=0 if wanted else 1, leave=False)


class CtrlC:
    """Holds Ctrl-C back until `check`, when the engine's arrays are in order.

    A second Ctrl-C is let through at once, in case a user's function never returns.
    """

    def __enter__(self) -> Self:
        self._pressed = False
        self._ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._ours:
            signal.signal(signal.SIGINT, self._press)
        return self

    def __exit__(self, *_: object) -> None:
        if self._ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _press(self, *_: object) -> None:
        self.check()
        self._pressed = True

    def check(self) -> None:
        if self._pressed:
            raise KeyboardInterrupt
