"""Compiling a function, or loading its machine code if an earlier process has compiled it.

numba's own cache notices any edit to the file that holds a function, and none to the functions that
it calls. Here the key is a hash of all the code and constants that a function can reach, and of the
processor and the compiler.
"""

import gc
import hashlib
import math
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba.core.codegen import CodeLibrary
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing import Signature

from cohorts.compiler import cache_files
from cohorts.core.user_code import Walker, globals_in, names_in
from cohorts.numerics.compiling import OPTIONS

# These write instructions themselves, by ways that a `Walker` cannot follow.
_WRITERS = (
    "numerics/vectors",
    "numerics/lanes",
    "numerics/bundles",
    "numerics/elementary",
    "numerics/compiling",
)
_KERNEL_WRITERS = ("numerics/lookups", "compiler/kernels/machine_code", "compiler/kernels/system")


def entry_point[Function: Callable[..., object]](
    function: Function, signature: Signature, purpose: str
) -> Function:
    """A compiled function that Python calls. It releases the GIL."""
    return cast(Function, _compiled(function, signature, purpose))


def c_address(function: Callable[..., object], signature: Signature, purpose: str) -> int:
    """A compiled function that other machine code calls."""
    (result,) = _compiled(function, signature, purpose).overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


def written_function(write: Callable[[ir.Module, str], None], source: str, purpose: str) -> int:
    """The address of the function that `write(module, name)` generates from `source`."""
    key = _key(source, _text_of(_KERNEL_WRITERS))
    codegen, name = cpu_target.target_context.codegen(), f"kernel_{key}"

    def compile_anew() -> CodeLibrary:
        library = codegen.create_library(name)
        library.enable_object_caching()
        write(module := library.create_ir_module(name), name)
        library.add_ir_module(module)
        library.finalize()
        return library

    with global_compiler_lock, _without_garbage_collection():
        library = _cached(
            key,
            purpose,
            compile_anew,
            lambda library: library.serialize_using_object_code(),
            codegen.unserialize_library,
        )
        return int(library.get_pointer_to_function(name))


@cache
def _compiled(function: Callable[..., object], signature: Signature, purpose: str) -> Any:
    key = _key(_CompiledCode().digest(function), *_layout(signature))
    # Machine code is linked by name, and two processes may have numbered two functions alike.
    code = function.__code__.replace(co_qualname=f"{function.__name__}_{key}")
    dispatcher = numba.njit(nogil=True, no_rewrites=True, **OPTIONS)(
        FunctionType(code, function.__globals__)
    )

    def load(parts: tuple[object, ...]) -> None:
        dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *parts))

    with global_compiler_lock, _without_garbage_collection():
        _cached(
            key,
            purpose,
            lambda: dispatcher.compile(signature),
            lambda _: dispatcher.overloads[signature.args]._reduce(),
            load,
        )
    dispatcher.disable_compile()
    return dispatcher


def _cached[Code](
    key: str,
    purpose: str,
    compile_anew: Callable[[], Code],
    serialise: Callable[[Code], object],
    restore: Callable[[Any], Code],
) -> Code:
    """Whatever goes wrong with the cache costs only the time to compile."""
    with suppress(Exception):
        if stored := cache_files.read(key):
            return restore(pickle.loads(stored))
    print(f"cohorts: compiling {purpose}; later runs will reuse it.", file=sys.stderr, flush=True)
    code = compile_anew()
    cache_files.write(key, lambda: numba.core.serialize.dumps(serialise(code)))
    return code


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """numba keeps nearly every object that it makes, and scanning them slows it by a fifth."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _key(*contents: object) -> str:
    compiler = sys.version, numba.__version__, llvmlite.__version__, OPTIONS, _text_of(_WRITERS)
    settings = str(numba.config.OPT), numba.config.BOUNDSCHECK
    processor = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr([contents, compiler, settings, processor]).encode()).hexdigest()[:24]


@cache
def _text_of(modules: tuple[str, ...]) -> list[bytes]:
    return [(Path(__file__).parents[1] / f"{name}.py").read_bytes() for name in modules]


class _CompiledCode(Walker):
    """Digests the parts of a value that its machine code depends on."""

    tolerated = ()  # a part that was left out would let two functions share their machine code

    def parts(self, value: object) -> Iterable[object]:
        if isinstance(value, FunctionType):
            return value.__module__, value.__name__, *super().parts(value)
        if isinstance(value, CodeType):
            return super().parts(value)
        if isinstance(value, tuple | frozenset):
            return value
        if isinstance(value, np.ndarray | np.generic):
            return value.dtype.str, repr(value.tolist())
        # One of numba's or of the lanes' own, or a named tuple's class.
        return getattr(value, "__name__", None), getattr(value, "_fields", None)

    def globals_of(self, function: FunctionType) -> dict[str, object]:
        """Of a module, only the members that the function names."""
        names = sorted(names_in(function.__code__))

        def as_read(value: object) -> object:
            if isinstance(value, ModuleType) and value not in (math, np):
                return tuple(vars(value).get(name) for name in names)
            return value

        return {x: as_read(function.__globals__.get(x)) for x in globals_in(function.__code__)}


def _layout(kind: Signature | numba.types.Type) -> Iterator[object]:
    """A signature or a type of numba's, whose own name leaves out a named tuple's fields."""
    yield str(kind)
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class, kind.fields
    for part in [*getattr(kind, "args", ()), *getattr(kind, "types", ())]:
        yield from _layout(part)
