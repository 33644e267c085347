"""A child process that calls functions for this one, and never outlives it.

Each worker has a pipe of its own, so its death disturbs no other, and shows what it was doing.
This file imports little, because the child is deaf to its parent's death until it has read it.
"""

import gc
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil
from tqdm import tqdm

_IDLE_SECONDS = 60  # after which it ends by itself
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_IMPORT_SECONDS = 2  # for which a new child collects no garbage
_STARTING = threading.Lock()


class Died(Exception):
    """The child has ended. The message says how."""


class Process:
    """The child begins to import the `modules` at once, while the caller goes on."""

    def __init__(self, modules: Sequence[str]) -> None:
        from loky.backend import get_context  # which, unlike Python's own, reruns no script

        parent = multiprocessing.current_process()
        with _STARTING:
            self._pipe, theirs = multiprocessing.Pipe()
            self._child = get_context("loky").Process(
                target=_serve,
                args=(theirs, os.getpid(), modules),
                daemon=True,
                env=dict.fromkeys(_THREADS, "1"),
            )
            # A daemon, such as a Dask worker, may have no children lest they be orphaned. Ours end.
            was_daemon, parent.daemon = parent.daemon, False
            try:
                with theirs:
                    self._child.start()
            finally:
                parent.daemon = was_daemon

    @property
    def alive(self) -> bool:
        return bool(self._child.is_alive())

    def call[Answer](self, function: Callable[..., Answer], *arguments: object) -> Answer:
        try:
            self._pipe.send((function, arguments))
            while not self._pipe.poll(1):
                if not self.alive:  # and a child of its own holds the pipe open
                    raise EOFError
            answer: Answer | BaseException = self._pipe.recv()
        except EOFError, OSError:
            self._child.join(2)
            self.kill()  # in case a thread of the user's keeps it from ending
            raise Died(_cause(self._child.exitcode)) from None
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def kill(self) -> None:
        """With any processes that the user's code has started in it."""
        with suppress(psutil.Error):
            if self.alive:
                child = psutil.Process(self._child.pid)
                for process in [child, *child.children(recursive=True)]:
                    process.kill()
        self._child.join(5)


def _cause(status: int | None) -> str:
    if status is None or status >= 0:
        return f"exit status {status}"
    return f"signal {-status}, {signal.strsignal(-status)}"


def _serve(pipe: Connection, parent: int, modules: Sequence[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller to deal with
    signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))  # and no run holds it
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    multiprocessing.current_process().daemon = False  # so the user's code may start processes
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process would leak

    _start_without_collecting()
    for module in modules:
        importlib.import_module(module)

    with pipe, suppress(EOFError, OSError):  # the parent has gone
        while pipe.poll(_IDLE_SECONDS):
            function, arguments = pipe.recv()
            try:
                answer = function(*arguments)
            except (Exception, KeyboardInterrupt) as error:
                answer = error
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            pipe.send(answer)
            del answer


def _start_without_collecting() -> None:
    """Imports leave no garbage, and looking for it would add a quarter to the time to start."""
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000)

    def resume() -> None:
        gc.freeze()
        gc.set_threshold(*usual)

    later = threading.Timer(_IMPORT_SECONDS, resume)
    later.daemon = True
    later.start()


def _end_with(pid: int) -> None:
    """Only Linux can be asked to do this, so the parent is looked for twice a second."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
