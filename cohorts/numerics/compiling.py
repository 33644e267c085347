"""How a function is marked for numba to compile."""

import math
from collections.abc import Callable
from functools import cache
from typing import cast

import numba
import numpy as np
from llvmlite.binding import ModuleRef
from numba.core.base import BaseContext
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher
from numba.core.types.misc import unliteral
from numba.core.typing.templates import infer_global

from cohorts.core.errors import CohortsError
from cohorts.core.state import Floats

if numba.config.DISABLE_JIT:
    raise CohortsError(
        "The environment variable NUMBA_DISABLE_JIT turns numba off, and the engines cannot run "
        "without it, even with compiled=False. Unset it and start Python again. To debug a cohort "
        "model's own functions, then pass method=cohorts.MovingCohorts(compiled=False)."
    )

# Division by zero gives infinity or NaN, which the stepper rejects; fastmath would let the compiler
# drop those checks. Without numba's runtime (_nrt) no array can be created, and none has its
# references counted, which would cost as much as the arithmetic of a small population.
OPTIONS = {"error_model": "numpy", "_nrt": False}

# Contiguous floats with one, two and three axes, for signatures.
VECTOR, MATRIX, BLOCK = (numba.types.Array(numba.float64, k, "C") for k in (1, 2, 3))

_CACHE_LINE = 8  # floats
_KEPT: dict[object, Dispatcher] = {}  # numba holds dispatchers only weakly


def compiled[Function: Callable[..., object]](function: Function) -> Function:
    """Mark a function that compiled code calls. It works on the arrays that it is handed."""
    return _callable_when_compiled(function, _ForLinking, forceinline=False)


def inlined[Function: Callable[..., object]](function: Function) -> Function:
    """As `compiled`, for a few lines that belong inside the caller's loop."""
    return _callable_when_compiled(function, _ForLinking, forceinline=True)


def seldom[Function: Callable[..., object]](function: Function) -> Function:
    """As `compiled`, for what takes little of the time. It is kept small, to compile fast."""
    return _callable_when_compiled(function, _Compact, forceinline=False)


def _callable_when_compiled[Function: Callable[..., object]](
    function: Function, pipeline: type[Compiler], forceinline: bool
) -> Function:
    """Python still calls it as it is. `register_jitable` compiles it for each kind of caller."""
    jit = numba.njit(
        pipeline_class=pipeline,
        no_rewrites=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=forceinline,
        **OPTIONS,
    )
    dispatcher = _KEPT[function] = jit(function)
    # Or else it is compiled again for each constant that it is called with.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: typed([*map(unliteral, kinds)], named)
    infer_global(function, numba.typeof(dispatcher))
    return function


class _ForLinking(Compiler):  # type: ignore[misc]
    """Stops at LLVM's instructions, which the entry point then optimises and translates once.

    numba would do both for each inner function, and again at every level of calls above it.
    """

    attributes: tuple[str, ...] = ()

    def __init__(self, typing: object, target: BaseContext, _: object, *others: object) -> None:
        library = target.codegen().create_library("inner")
        library._optimize_functions = self._mark
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # In place of machine code numba needs some built-in function, as a key of its own.
        target = target.subtarget(get_executable=lambda *_: [].clear)
        super().__init__(typing, target, library, *others)

    def _mark(self, module: ModuleRef) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.add_function_attribute(attribute)


class _Compact(_ForLinking):
    attributes = ("noinline", "optsize")  # LLVM then neither copies nor unrolls its loops


def new_record(fields: list[tuple[str, type]]) -> np.record:
    """Named numbers, at first zero, that both Python and compiled code can read and change."""
    return cast(np.record, np.zeros(1, _record_type(tuple(fields)))[0])


@cache
def _record_type(fields: tuple[tuple[str, type], ...]) -> np.dtype:
    assert not any(hasattr(np.record, name) for name, _ in fields), "numpy's name would hide ours"
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros in which no set of lanes straddles two lines of the processor's cache."""
    room = np.zeros((size := math.prod(shape)) + _CACHE_LINE)
    return room[-room.ctypes.data // room.itemsize % _CACHE_LINE :][:size].reshape(shape)
