"""Python arithmetic that writes LLVM instructions on four numbers at once.

`a * b + 1` on two `Vector`s computes nothing: it adds two instructions to the function that is
being written. So one definition of exp serves numba's functions (see lanes.py) and a model's
kernel, which goes to LLVM without numba.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

from llvmlite import ir

WIDTH = 4

FLOAT, WHOLE, PLACE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
FLOATS, BITS = ir.VectorType(FLOAT, WIDTH), ir.VectorType(WHOLE, WIDTH)

type Operand = Vector | ir.Value | float

_BUILDER: ContextVar[ir.IRBuilder] = ContextVar("builder")


def writing_with(builder: ir.IRBuilder) -> AbstractContextManager[object]:
    return _BUILDER.set(builder)


def writer() -> ir.IRBuilder:
    """llvmlite's builder, at the place where the next instruction goes."""
    return _BUILDER.get()


def _arithmetic(instruction: str) -> tuple[Callable[..., Vector], Callable[..., Vector]]:
    def write(a: Operand, b: Operand) -> Vector:
        # "contract" lets a * b + c be one instruction. It changes nothing about NaN or infinity.
        return Vector(getattr(writer(), instruction)(raw(a), raw(b), flags=["contract"]))

    return write, lambda a, b: write(b, a)


def _comparison(relation: str) -> Callable[..., Any]:
    def write(a: Operand, b: Operand) -> Vector:
        holds = writer().fcmp_ordered(relation, raw(a), raw(b))
        return Vector(writer().select(holds, FLOATS(1.0), FLOATS(0.0)))

    return write


class Vector:
    """Four lanes, which mix with single numbers. A comparison gives 1 or 0 in each lane."""

    def __init__(self, value: ir.Value) -> None:
        self.value = value

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __eq__, __gt__ = map(_comparison, ["<", "<=", "==", ">"])

    def __bool__(self) -> bool:
        raise TypeError("A vector's value is not known yet. Use `where` or `either`.")


def raw(x: Operand) -> ir.Value:
    """LLVM's vector for a `Vector`, or for one number of Python's or of LLVM's."""
    if isinstance(x, Vector):
        return x.value
    return joined([x] * WIDTH).value if isinstance(x, ir.Value) else FLOATS(float(x))


def lanes_of(vector: ir.Value) -> list[ir.Value]:
    return [writer().extract_element(vector, PLACE(lane)) for lane in range(WIDTH)]


def joined(numbers: list[ir.Value]) -> Vector:
    vector = FLOATS(0.0)
    for lane, number in enumerate(numbers):
        vector = writer().insert_element(vector, number, PLACE(lane))
    return Vector(vector)


def called(name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
    """A call of one of LLVM's functions, or of the C library's."""
    module, kind = writer().module, ir.FunctionType(returns, [x.type for x in arguments])
    return writer().call(module.globals.get(name) or ir.Function(module, kind, name), arguments)


def either(test: ir.Value, usually: Callable[[], Vector], rarely: Callable[[], Vector]) -> Vector:
    """One or the other for all lanes, by LLVM's truth value `test`. Only that one is computed."""
    builder, ends = writer(), []
    with builder.if_else(test, likely=True) as branches:
        for branch, write in zip(branches, (usually, rarely), strict=True):
            with branch:
                ends.append((write().value, builder.block))
    merged = builder.phi(FLOATS)
    for value, block in ends:
        merged.add_incoming(value, block)
    return Vector(merged)


def read(start: ir.Value) -> Vector:
    """The lanes from LLVM's pointer `start` on."""
    return Vector(writer().load(writer().bitcast(start, FLOATS.as_pointer()), align=8))


def write(start: ir.Value, x: Operand) -> None:
    writer().store(raw(x), writer().bitcast(start, FLOATS.as_pointer()), align=8)
