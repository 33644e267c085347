"""`Lanes`: four numbers that the processor computes with at once. For compiled code only.

A population has a handful of cohorts, and the compiler vectorises such short loops only by luck.
This type makes it certain. Lanes add, multiply and compare like floats, and mix with them; a
comparison gives 1 or 0 in each lane. In Python, the functions here take the `Vector`s of
vectors.py.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cohorts.core.state import Floats
from cohorts.numerics import vectors
from cohorts.numerics.compiling import inlined
from cohorts.numerics.vectors import BITS, FLOATS, Vector, raw, writer
from cohorts.numerics.vectors import WIDTH as WIDTH

if TYPE_CHECKING:
    Lanes = Any
else:

    class Lanes(types.Type):
        """The type as numba sees it."""


# Writes the instructions of a call. An intrinsic returns one, with the call's signature.
type Lowering = Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]
type Intrinsic = tuple[Signature, Lowering]

_LANES = Lanes("Lanes")
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023

register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))


def _lowering(function: Callable[..., object]) -> Lowering:
    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        with vectors.writing_with(builder):
            inputs = [
                x if kind == _LANES else raw(context.cast(builder, x, kind, types.float64))
                for x, kind in zip(arguments, signature.args, strict=True)
            ]
            result = function(*map(Vector, inputs))
            return result.value if isinstance(result, Vector) else result

    return lower


def on_lanes[Function: Callable[..., object]](
    function: Function, returns: types.Type = _LANES
) -> Function:
    """Let numba's functions call a function of `Vector`s. Its instructions are written in place."""
    type_callable(function)(lambda _: wraps(function)(lambda *_: returns))
    lower_builtin(function, types.VarArg(types.Any))(_lowering(function))
    return function


for _name in ("add", "iadd", "sub", "mul", "truediv", "lt", "le", "eq"):
    _operator = getattr(operator, _name)
    type_callable(_operator)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for _kinds in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(_operator, *_kinds)(_lowering(_operator))


@on_lanes
def spread(x: vectors.Operand) -> Lanes:
    """One number in every lane."""
    return Vector(raw(x))


@on_lanes
def where(test: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return Vector(writer().select(_is_true(test), raw(a), raw(b)))


def _is_true(x: Lanes) -> ir.Value:
    return writer().fcmp_unordered("!=", raw(x), FLOATS(0.0))


@on_lanes
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater in each lane. NaN in either gives NaN, so that no fault is hidden."""
    return where(b == b, where(a < b, b, a), b)


@on_lanes
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(b == b, where(b < a, b, a), b)


@on_lanes
def rounded_product(a: Lanes, b: Lanes) -> Lanes:
    """A product that is rounded before anything is added to it, as in Python."""
    return Vector(writer().fmul(raw(a), raw(b)))


def _from_llvm(name: str) -> Callable[[Lanes], Lanes]:
    return on_lanes(lambda x: Vector(vectors.called(f"llvm.{name}.v{WIDTH}f64", FLOATS, raw(x))))


absolute, sqrt, floor, nearest_whole = map(_from_llvm, ["fabs", "sqrt", "floor", "rint"])

# Added to this, a small whole number appears in the last bits of the float.
_SHIFTER = 2.0**_FRACTION_BITS


def power_of_two(k: Lanes) -> Lanes:
    """2^k, for whole k from -1022 to 1023."""
    builder = writer()
    bits = builder.bitcast(builder.fadd(raw(k), FLOATS(_SHIFTER + _EXPONENT_BIAS)), BITS)
    return Vector(builder.bitcast(builder.shl(bits, BITS(_FRACTION_BITS)), FLOATS))


def binary_exponent(x: Lanes) -> Lanes:
    """floor(log2(x)), for a normal, positive x."""
    builder = writer()
    bits = builder.lshr(builder.bitcast(raw(x), BITS), BITS(_FRACTION_BITS))
    shifted = builder.bitcast(builder.or_(bits, builder.bitcast(FLOATS(_SHIFTER), BITS)), FLOATS)
    return Vector(builder.fsub(shifted, FLOATS(_SHIFTER + _EXPONENT_BIAS)))


@partial(on_lanes, returns=types.boolean)
def all_lanes(x: Lanes) -> Any:
    builder, bits = writer(), ir.IntType(WIDTH)
    return builder.icmp_unsigned("==", builder.bitcast(_is_true(x), bits), bits(-1))


@partial(on_lanes, returns=types.float64)
def first_lane(x: Lanes) -> Any:
    return vectors.lanes_of(raw(x))[0]


@partial(on_lanes, returns=types.float64)
def sum_lanes(x: Lanes) -> Any:
    return _folded(x, operator.add)


@partial(on_lanes, returns=types.float64)
def greatest_lane(x: Lanes) -> Any:
    return _folded(x, maximum)


def _folded(x: Lanes, combine: Callable[[Lanes, Lanes], Lanes]) -> ir.Value:
    half = WIDTH
    while half := half // 2:
        turned = ir.VectorType(vectors.PLACE, WIDTH)([(k + half) % WIDTH for k in range(WIDTH)])
        x = combine(x, Vector(writer().shuffle_vector(raw(x), raw(x), turned)))
    return first_lane(x)


def address_in(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, array: ir.Value
) -> ir.Value:
    """LLVM's pointer to the start of an array, or of what a pointer from C points to."""
    is_array = isinstance(kind, types.Array)
    return context.make_array(kind)(context, builder, array).data if is_array else array


def _accessing(access: Callable[..., object]) -> Lowering:
    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        array, start, *value = arguments
        start = builder.gep(address_in(context, builder, signature.args[0], array), [start])
        with vectors.writing_with(builder):
            return getattr(access(start, *map(Vector, value)), "value", None)

    return lower


@intrinsic  # type: ignore[untyped-decorator]
def load(_: object, array: types.Type, start: types.Type) -> Intrinsic:
    """The lanes at `start` in a contiguous array of floats, counted as if it were flat."""
    return _LANES(array, types.intp), _accessing(vectors.read)


@intrinsic  # type: ignore[untyped-decorator]
def store(_: object, array: types.Type, start: types.Type, value: types.Type) -> Intrinsic:
    """Write lanes where `load` would read them."""
    return types.void(array, types.intp, _LANES), _accessing(vectors.write)


@inlined
def whole_blocks(count: int) -> int:
    """`count` rounded up to a multiple of the number of lanes."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@inlined
def least(values: Floats, count: int) -> float:
    """The least of the first `count` values, ignoring NaN."""
    whole, lanes = count // WIDTH * WIDTH, spread(math.inf)
    for i in range(0, whole, WIDTH):
        lanes = where(load(values, i) < lanes, load(values, i), lanes)
    for i in range(whole, count):
        lanes = where(spread(values[i]) < lanes, values[i], lanes)
    return float(-greatest_lane(0 - lanes))
