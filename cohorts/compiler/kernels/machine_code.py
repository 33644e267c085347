"""Turns the source of a kernel into a C function, through LLVM alone.

The source is run once, with names that write instructions in place of computing: `Vector`s for the
arithmetic, and those below for loops, choices and arrays. numba would take ten times as long.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from cohorts.compiler.cache import c_address, written_function
from cohorts.compiler.kernels.system import KERNEL, SIZE, Room, System
from cohorts.compiler.operations import IMPORTS
from cohorts.numerics import bundles, running_sums, vectors
from cohorts.numerics.lookups import LookupTable
from cohorts.numerics.vectors import FLOAT, FLOATS, WHOLE, Vector, writer

_NUMBERS, _WHOLES = FLOAT.as_pointer(), WHOLE.as_pointer()


@cache
def machine_code(source: str, purpose: str) -> Any:
    return KERNEL(written_function(partial(_write, source), source, purpose))


def running_sums_for(cohorts: int, room: Room) -> int:
    """The address of `window_sums`, or 0 where it is of no use: most runs never compile it."""
    if cohorts < running_sums.FEWEST or not room.windows:
        return 0
    whole, floats = numba.int64, numba.types.CPointer(numba.float64)
    signature = whole(whole, whole, whole, *[floats] * 6, numba.types.CPointer(whole))
    return c_address(running_sums.window_sums, signature, "sums over many cohorts")


def _write(source: str, module: ir.Module, name: str) -> None:
    kind = ir.FunctionType(ir.VoidType(), [WHOLE, FLOAT, _NUMBERS, _NUMBERS, _WHOLES])
    function = ir.Function(module, kind, name)
    task, day, y, out, system = function.args
    with vectors.writing_with(builder := ir.IRBuilder(function.append_basic_block())):
        arrays = {
            field: _Array(builder.inttoptr(bundles.word(builder, system, place), _NUMBERS))
            for place, field in enumerate(System.__annotations__)
        }
        numbers = builder.bitcast(arrays["size"].start, _WHOLES)
        size = {
            field: _Whole(builder.load(builder.gep(numbers, [WHOLE(place)])))
            for place, (field, _) in enumerate(SIZE)
        }
        names = {
            **arrays,
            **size,
            **{"task": _Whole(task), "day": day, "y": _Array(y), "out": _Array(out)},
            **{"when": _when, "unless": partial(_when, relation="=="), "up_to": _up_to},
            **{"Sum": _Sum, "LookupTable": LookupTable},
            "closed": (size["count"] + -1 * size["open"]) & -vectors.WIDTH,  # in whole blocks
            "running_sums": partial(_running_sums, size, arrays),
        }
        exec(IMPORTS, names)
        names["load"] = lambda array, place: vectors.read(array.at(place))
        names["store"] = lambda array, place, x: vectors.write(array.at(place), x)
        exec(source, names)
        builder.ret_void()


def _whole(x: _Whole | int) -> ir.Value:
    return x.value if isinstance(x, _Whole) else WHOLE(x)


class _Whole:
    def __init__(self, value: ir.Value) -> None:
        self.value = value

    def __add__(self, other: _Whole | int) -> _Whole:
        return _Whole(writer().add(self.value, _whole(other)))

    def __mul__(self, other: _Whole | int) -> _Whole:
        return _Whole(writer().mul(self.value, _whole(other)))

    def __and__(self, other: int) -> _Whole:
        return _Whole(writer().and_(self.value, _whole(other)))

    __radd__, __rmul__ = __add__, __mul__


class _Array:
    def __init__(self, start: ir.Value) -> None:
        self.start = start

    def at(self, place: _Whole | int) -> ir.Value:
        return writer().gep(self.start, [_whole(place)])

    def __getitem__(self, place: _Whole | int) -> ir.Value:
        return writer().load(self.at(place))

    def __setitem__(self, place: _Whole | int, number: ir.Value) -> None:
        writer().store(number, self.at(place))


class _Sum(Vector):
    """A vector that a loop adds to, from zero."""

    def __init__(self) -> None:
        self._place = cgutils.alloca_once(writer(), FLOATS)
        writer().store(FLOATS(0.0), self._place)

    @property
    def value(self) -> ir.Value:
        return writer().load(self._place)

    def __iadd__(self, term: Vector) -> _Sum:  # type: ignore[misc]
        writer().store((self + term).value, self._place)
        return self


def _when(test: _Whole, relation: str = "!=") -> AbstractContextManager[object]:
    return writer().if_then(writer().icmp_signed(relation, test.value, WHOLE(0)))  # type: ignore[no-any-return]


def _up_to(end: _Whole, step: int = 1, start: _Whole | int = 0) -> Iterator[_Whole]:
    """Python goes through the loop's body once, and the machine as often as `range` would."""
    with cgutils.for_range_slice(writer(), _whole(start), end.value, WHOLE(step)) as (index, _):
        yield _Whole(index)


def _running_sums(
    size: dict[str, _Whole],
    arrays: dict[str, _Array],
    window: int,
    own: ir.Value,
    theirs: ir.Value,
    weight: ir.Value,
    corners: LookupTable,
    sums: ir.Value,
) -> _Whole:
    """Writes a call of `window_sums`, whose result says whether it has filled `sums`."""
    builder, done = writer(), cgutils.alloca_once_value(writer(), WHOLE(0))
    with _when(size["running_sums"]):
        orders = builder.bitcast(arrays["orders"].at((size["row"] + 1) * (2 * window)), _WHOLES)
        inputs = [size["count"].value, size["row"].value, WHOLE(corners.length)]
        inputs += [own, theirs, weight, corners.start, sums, arrays["scratch"].start, orders]
        kind = ir.FunctionType(WHOLE, [x.type for x in inputs]).as_pointer()
        function = builder.inttoptr(size["running_sums"].value, kind)
        builder.store(builder.call(function, inputs), done)
    return _Whole(builder.load(done))
