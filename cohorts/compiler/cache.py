"""Compiling an entry point, and keeping its machine code between processes without it going stale.

numba's cache notices any edit to the file that holds a function, and none to the functions that it
calls. So each entry point gets a file of its own, in a folder that is named after a hash of all the
code and constants that it can reach.
"""

from __future__ import annotations

import atexit
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from cohorts.core.user_code import codes_in
from cohorts.numerics import lanes
from cohorts.numerics.compiling import OPTIONS, Function


def entry_point(function: Function, signature: Any, purpose: str, source: str = "") -> Function:
    """Compile a function that Python calls, or load it from the cache. It releases the GIL."""
    reached = [OPTIONS, inspect.getsource(lanes), *_reached(function, set()), *_layout(signature)]
    folder = _cache_root() / hashlib.sha256(repr(reached).encode()).hexdigest()[:20]
    folder.mkdir(exist_ok=True)
    path = folder / f"{function.__name__}.py"
    if not path.exists():  # numba wants a file, and its date must not change once it is there
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False, encoding="utf-8") as draft:
            draft.write(source or f"# {function.__module__}.{function.__name__}\n")
        Path(draft.name).replace(path)
    # Machine code is linked by name, and two processes may have numbered two kernels alike.
    name = f"{function.__name__}_{folder.name}"
    code = function.__code__.replace(co_filename=str(path), co_firstlineno=1, co_qualname=name)
    with global_compiler_lock, event.install_listener("numba:compile", _Notice(purpose)):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            jit = numba.njit(signature, cache=True, nogil=True, **OPTIONS)
            return cast(Function, jit(FunctionType(code, function.__globals__)))
        finally:
            numba.config.CACHE_DIR = usual


@cache
def generated_entry_point(source: str, name: str, signature: Any, purpose: str) -> Any:
    """As `entry_point`, for the function `name` in `source`."""
    names: dict[str, Any] = {"__name__": __name__}
    exec(source, names)
    return entry_point(names[name], signature, purpose, source)


def uncached_entry_point(function: Function, signature: Any) -> Function:
    """For a few lines that hold an address, which another process could not use."""
    return cast(Function, numba.njit(signature, nogil=True, **OPTIONS)(function))


def _reached(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """What compiled code makes of a value. Of a module, it reads only these `names`."""
    if isinstance(value, FunctionType):
        yield value.__module__, value.__name__
        if value not in seen:
            seen.add(value)
            for code in codes_in(value.__code__):
                constants = [x for x in code.co_consts if not inspect.iscode(x)]
                yield code.co_code, code.co_names, constants, value.__defaults__
                for name in code.co_names:
                    yield from _reached(value.__globals__.get(name), seen, code.co_names)
            yield from _reached(tuple(x.cell_contents for x in value.__closure__ or ()), seen)
    elif isinstance(value, ModuleType):
        for name in names if value.__name__.partition(".")[0] not in ("math", "numpy") else ():
            yield from _reached(vars(value).get(name), seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _reached(item, seen)
    elif isinstance(value, np.ndarray | np.generic | int | float | str):
        yield np.asarray(value).dtype.str, np.asarray(value).tolist()
    else:  # one of numba's or of the lanes' own, or a named tuple's class
        yield getattr(value, "__name__", None), getattr(value, "_fields", None)


def _layout(kind: Any) -> Iterator[Any]:
    """A signature or a type of numba's, whose own name leaves out a named tuple's fields."""
    yield str(kind)
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class, kind.fields
    for part in [*getattr(kind, "args", ()), *getattr(kind, "types", ())]:
        yield from _layout(part)


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, if numba finds nothing in the cache."""

    def __init__(self, purpose: str) -> None:
        self.pending = [f"cohorts: compiling {purpose}; later runs will reuse it."]

    def on_start(self, _: object) -> None:
        if self.pending:
            print(self.pending.pop(), file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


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
