"""How this package compiles, and keeps compiled code between processes without it going stale.

numba's cache notices an edit only to the file that holds the cached function, not to the functions
inlined into it. So each entry point is cached in a folder named after a hash of all the source that
it can reach: its own folder and this one. Compiled code must call nothing else.
"""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity or NaN, which the stepper rejects; fastmath would let the compiler
# drop those checks. Without numba's runtime (_nrt) no array can be created, and none has its
# references counted, which would cost as much as the arithmetic of a small population.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def compiled(function: Function) -> Function:
    """Mark a function that compiled code calls. It works on the arrays that it is handed."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """As `compiled`, for a few lines that belong inside the caller's loop."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def new_record(fields: list[tuple[str, type]]) -> Any:
    """Named numbers, at first zero, that both Python and compiled code can read and change."""
    assert not any(hasattr(np.record, name) for name, _ in fields), "numpy's name would hide ours"
    return np.zeros(1, np.dtype(fields, align=True)).view(np.recarray)[0]


def entry_point(function: Function, signature: Any, purpose: str) -> Function:
    """Compile a function that Python calls, or load it from the cache. It releases the GIL."""
    source = _source_in(Path(function.__code__.co_filename).parent)
    return _load_or_compile(function, signature, purpose, _folder_for(source))


def uncached_entry_point(function: Function, signature: Any) -> Function:
    """For a few lines that hold an address, which another process could not use."""
    return cast(Function, numba.njit(signature, nogil=True, **_OPTIONS)(function))


@cache
def generated_entry_point(source: str, name: str, signature: Any, purpose: str, home: Path) -> Any:
    """As `entry_point`, for the function `name` in `source`, which counts as being in `home`."""
    folder = _folder_for(_source_in(home) + source.encode())
    path = folder / f"{name}.py"
    if not path.exists():  # numba wants a file, and its date must not change once it is there
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False, encoding="utf-8") as draft:
            draft.write(source)
        Path(draft.name).replace(path)
    module = sys.modules[f"_cohorts_{folder.name}"] = types.ModuleType(f"_cohorts_{folder.name}")
    exec(compile(source, path, "exec"), vars(module))
    return _load_or_compile(getattr(module, name), signature, purpose, folder)


def _load_or_compile(function: Function, signature: Any, purpose: str, folder: Path) -> Function:
    with global_compiler_lock, event.install_listener("numba:compile", _Notice(purpose)):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return cast(
                Function, numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(function)
            )
        finally:
            numba.config.CACHE_DIR = usual


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, if numba finds nothing in the cache."""

    def __init__(self, purpose: str) -> None:
        self.pending = [f"cohorts: compiling {purpose}; later runs will reuse it."]

    def on_start(self, _: object) -> None:
        if self.pending:
            print(self.pending.pop(), file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


def _folder_for(source: bytes) -> Path:
    fingerprint = hashlib.sha256(_source_in(Path(__file__).parent) + source).hexdigest()
    folder = _cache_root() / fingerprint[:20]
    folder.mkdir(exist_ok=True)
    return folder


@cache
def _source_in(folder: Path) -> bytes:
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))


@cache
def _cache_root() -> Path:
    """A folder of the user's, so that the installed package can be read-only."""
    root = Path(os.environ.get("COHORTS_CACHE_DIR") or platformdirs.user_cache_dir("cohorts"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        print(
            f"cohorts: cannot write to {root}, so every process has to compile. "
            "Set COHORTS_CACHE_DIR to a folder that you can write to.",
            file=sys.stderr,
        )
        root = Path(tempfile.mkdtemp(prefix="cohorts-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root.resolve()
