"""`Lanes`: four numbers that the processor computes with at once. For compiled code only.

A population has a handful of cohorts, and the compiler vectorises such short loops only by luck.
This type makes it certain. Lanes add, multiply and compare like floats, and mix with them; a
comparison gives 1 or 0 in each lane. This is the one file that speaks LLVM.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cohorts.numerics.compiling import inlined

WIDTH = 4

if TYPE_CHECKING:
    Lanes = Any
else:

    class Lanes(types.Type):
        """The type as numba sees it."""


_LANES = Lanes("Lanes")
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023

register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))

Emit = Callable[..., Any]  # takes an LLVM builder and vectors, and returns a vector


def _lowering(emit: Emit) -> Callable[..., Any]:
    """Have numba call `emit`, with any plain number among the arguments copied to every lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind != _LANES:
                number, value = context.cast(builder, value, kind, types.float64), _FLOATS(0.0)
                for lane in range(WIDTH):
                    value = builder.insert_element(value, number, ir.IntType(32)(lane))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _operator(function: Callable[..., Any], emit: Emit) -> None:
    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(function, *kinds)(_lowering(emit))


def _unary(emit: Emit, returns: Any = _LANES) -> Any:
    return intrinsic(lambda _, x: (returns(x), _lowering(emit)))


def _ternary(emit: Emit) -> Any:
    return intrinsic(lambda _, a, b, c: (_LANES(a, b, c), _lowering(emit)))


def _llvm(name: str) -> Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return emit


def _arithmetic(instruction: str) -> Emit:
    # "contract" lets a * b + c be one instruction. It changes nothing about NaN or infinity.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(relation: str) -> Emit:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(relation, a, b), _FLOATS(1.0), _FLOATS(0.0)
    )


for _function, _instruction in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _operator(_function, _arithmetic(_instruction))
for _function, _relation in [(operator.lt, "<"), (operator.le, "<="), (operator.eq, "==")]:
    _operator(_function, _comparison(_relation))


def _is_true(builder: Any, x: Any) -> Any:
    return builder.fcmp_unordered("!=", x, _FLOATS(0.0))


def _all_true(builder: Any, x: Any) -> Any:
    bits = ir.IntType(WIDTH)
    everywhere = builder.icmp_unsigned("==", builder.bitcast(_is_true(builder, x), bits), bits(-1))
    flag = ir.IntType(1)
    expect = builder.module.declare_intrinsic(
        "llvm.expect", [flag], ir.FunctionType(flag, [flag] * 2)
    )
    return builder.call(expect, [everywhere, flag(1)])


def _folding(combine: Emit) -> Emit:
    def emit(builder: Any, x: Any) -> Any:
        lanes = [builder.extract_element(x, ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while (half := len(lanes) // 2) > 0:
            pairs = zip(lanes[:half], lanes[half:], strict=True)
            lanes = [combine(builder, a, b) for a, b in pairs]
        return lanes[0]

    return emit


def _greater_or_nan(builder: Any, a: Any, b: Any) -> Any:
    greater = builder.select(builder.fcmp_ordered("<", a, b), b, a)
    return builder.select(builder.fcmp_ordered("==", b, b), greater, b)


# Added to this, a small whole number appears in the last bits of the float.
_SHIFTER = 2.0**_FRACTION_BITS


def _power_of_two(builder: Any, k: Any) -> Any:
    bits = builder.bitcast(builder.fadd(k, _FLOATS(_SHIFTER + _EXPONENT_BIAS)), _BITS)
    return builder.bitcast(builder.shl(bits, _BITS(_FRACTION_BITS)), _FLOATS)


def _binary_exponent(builder: Any, x: Any) -> Any:
    bits = builder.lshr(builder.bitcast(x, _BITS), _BITS(_FRACTION_BITS))
    shifted = builder.or_(bits, builder.bitcast(_FLOATS(_SHIFTER), _BITS))
    return builder.fsub(builder.bitcast(shifted, _FLOATS), _FLOATS(_SHIFTER + _EXPONENT_BIAS))


spread = _unary(lambda builder, x: x)  # one number in every lane
where = _ternary(lambda builder, test, a, b: builder.select(_is_true(builder, test), a, b))
# Rounded before anything is added to it, as in Python.
rounded_product = intrinsic(lambda _, a, b: (_LANES(a, b), _lowering(ir.IRBuilder.fmul)))
all_lanes = _unary(_all_true, types.boolean)  # and the compiler is told to expect that it holds
sum_lanes = _unary(_folding(_arithmetic("fadd")), types.float64)
first_lane = _unary(_folding(lambda builder, a, b: a), types.float64)
greatest_lane = _unary(_folding(_greater_or_nan), types.float64)
power_of_two = _unary(_power_of_two)  # for whole k from -1022 to 1023
binary_exponent = _unary(_binary_exponent)  # floor(log2(x)) for a normal, positive x
absolute, sqrt, floor, nearest_whole = map(_unary, map(_llvm, ["fabs", "sqrt", "floor", "rint"]))


@intrinsic  # type: ignore[untyped-decorator]
def each(typing: Any, function: Any, x: Any, y: Any = None) -> Any:
    """A function from `math`, of one argument or two, applied to one lane at a time."""
    count = 2 if y == _LANES else 1
    of_one = typing.resolve_function_type(function, (types.float64,) * count, {})

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        call, result = context.get_function(function, of_one), arguments[1]
        for lane in map(ir.IntType(32), range(WIDTH)):
            values = [builder.extract_element(x, lane) for x in arguments[1 : 1 + count]]
            result = builder.insert_element(result, call(builder, values), lane)
        return result

    return _LANES(function, _LANES, y if count == 2 else types.Omitted(None)), lower


@intrinsic  # type: ignore[untyped-decorator]
def lane(_: Any, x: Any, k: Any) -> Any:
    """The number in lane k."""
    return types.float64(x, types.intp), lambda _, builder, __, parts: builder.extract_element(
        *parts
    )


@intrinsic  # type: ignore[untyped-decorator]
def with_lane(_: Any, x: Any, value: Any, k: Any) -> Any:
    """x with this value in lane k."""
    signature = _LANES(x, types.float64, types.intp)
    return signature, lambda _, builder, __, parts: builder.insert_element(*parts)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _FLOATS.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes at `start` in a contiguous array of floats, counted as if it were flat."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write lanes where `load` would read them."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), lower


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater in each lane. NaN in either gives NaN, so that no fault is hidden."""
    return where(b == b, where(a < b, b, a), b)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(b == b, where(b < a, b, a), b)


@inlined
def whole_blocks(count: int) -> int:
    """`count` rounded up to a multiple of the number of lanes."""
    return (count + WIDTH - 1) // WIDTH * WIDTH
