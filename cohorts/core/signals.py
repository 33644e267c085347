"""Ctrl-C and a job's time limit, turned into an exception that loses nothing."""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, ClassVar, NoReturn, Self

# A job's time limit sends the first, and a closed terminal the second, which Windows lacks.
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_DEBOUNCE = 1.0  # seconds; `timeout` and the like send one request twice
_GRACE = 60.0  # seconds in which a terminated script may save its work


class Termination:
    """Makes SIGTERM raise KeyboardInterrupt, where it would have ended the process at once.

    A script may catch that to save its work, but it still ends as terminated: when it is through,
    begins another study, or has had a minute. That is left to a caller who `exits` by itself.
    """

    _of_script: ClassVar[int] = 0  # the signal, for as long as the process lives
    _depth: ClassVar[int] = 0  # of studies within studies, in the main thread
    pending: ClassVar[bool] = False  # a signal has come, and no study has stopped for it yet

    def __init__(self, exits: bool = False) -> None:
        self._exits, self._when = exits, 0.0
        self.received = 0

    def __enter__(self) -> Self:
        if self._of_script and not self._depth and _in_main_thread():
            _end(self._of_script)
        Termination._depth += _in_main_thread()
        # A pool ends its workers with SIGTERM, and they would catch the exception and stay.
        ours = _in_main_thread() and (self._exits or multiprocessing.parent_process() is None)
        self._taken = [n for n in _ENDING if ours and signal.getsignal(n) is signal.SIG_DFL]
        for number in self._taken:
            signal.signal(number, self)
        return self

    def __exit__(self, *_: object) -> None:
        Termination._depth -= _in_main_thread()
        Termination.pending &= bool(self._depth)
        # A terminated script keeps the handler, or a repeated signal would kill it while it saves.
        for number in self._taken:
            if not self._of_script and signal.getsignal(number) is self:
                signal.signal(number, signal.SIG_DFL)

    @classmethod
    def check(cls) -> None:
        """Raise a signal again that was swallowed, as it is by the compiler's callbacks."""
        if cls.pending and _in_main_thread():
            raise KeyboardInterrupt

    def __call__(self, number: int, _: object) -> None:
        if self.received and time.monotonic() < self._when + _DEBOUNCE:
            return
        self.received, self._when, Termination.pending = number, time.monotonic(), True
        if not self._exits and not self._of_script:
            Termination._of_script = number
            atexit.register(_end, number)
            deadline = threading.Timer(_GRACE, _end, [number])
            deadline.daemon = True
            deadline.start()
        raise KeyboardInterrupt


class CtrlC:
    """Holds Ctrl-C and SIGTERM back until `check` or its end, when the work is in order.

    A second one is let through at once, in case a user's function never returns. A handler of the
    user's own is left in place.
    """

    def __enter__(self) -> Self:
        self._pressed = False
        self._stack = ExitStack()
        self._stack.enter_context(Termination())
        self._held: dict[int, Any] = {}
        for number in [signal.SIGINT, *_ENDING] if _in_main_thread() else []:
            handler = signal.getsignal(number)
            if handler is signal.default_int_handler or isinstance(handler, Termination):
                self._held[number] = handler
                signal.signal(number, self._press)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._stack:
            for number, handler in self._held.items():
                if signal.getsignal(number) == self._press:
                    signal.signal(number, handler)
        if error is None:
            self.check()

    def _press(self, number: int, frame: object) -> None:
        try:
            self._held[number](number, frame)
        except KeyboardInterrupt:
            if self._pressed:
                raise
            self._pressed = True

    def check(self) -> None:
        if self._pressed:
            raise KeyboardInterrupt
        Termination.check()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _end(number: int) -> NoReturn:
    """As the signal would have done, and with the status that a shell then reports."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # it is gone, or closed
            stream.flush()
    os._exit(128 + number)
