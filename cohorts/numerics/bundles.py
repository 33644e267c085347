"""`Bundle`: named arrays that compiled code is handed as one address.

numba passes a tuple of arrays by value, seven words for each array at every call. That is slow to
run, and slower to compile.
"""

import dataclasses
import zlib
from functools import cache, cached_property
from typing import Any, Self, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from cohorts.numerics.lanes import Intrinsic
from cohorts.numerics.vectors import WHOLE

_WORDS = 4  # for each field: its address, and the lengths of up to three axes


@dataclass_transform(frozen_default=True)
class Bundle:
    """A subclass lists its fields as a dataclass does: arrays, records, floats and bundles."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def __reduce__(self: Any) -> tuple[type, tuple[object, ...]]:
        """A copy has addresses of its own."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def address(self) -> int:
        """The address is valid for as long as the bundle is kept."""
        return int(self._packed[0].ctypes.data)

    @cached_property
    def _numba_type_(self: Any) -> BundleType:
        return _bundle_type(self.__class__, self._packed[1])

    @cached_property
    def _packed(self: Any) -> tuple[NDArray[np.uint64], tuple[types.Type, ...], list[object]]:
        words, kinds, kept = [], [], []
        for name in self.__dataclass_fields__:
            value = getattr(self, name)
            if isinstance(value, Bundle):
                words += [value.address, 0, 0, 0]
                kinds.append(value._numba_type_)
                continue
            dtype = value.dtype if isinstance(value, np.ndarray) else float
            array: Any = value.base if isinstance(value, np.void) else np.asarray(value, dtype)
            assert array.flags.c_contiguous, name
            words += [array.ctypes.data, *array.shape, 0, 0, 0][:_WORDS]
            kinds.append(_numba_type(array.dtype, np.ndim(value)))
            kept.append(array)
        return np.array(words, np.uint64), tuple(kinds), kept


@cache
def _numba_type(dtype: np.dtype, axes: int) -> types.Type:
    element = numba.from_dtype(dtype)
    return types.Array(element, axes, "C") if axes else element


class BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields = fields
        # Machine code is linked by name, so two layouts must not share one.
        super().__init__(f"{name}_{zlib.crc32(str(fields).encode()):x}")


@cache
def _bundle_type(kind: Any, fields: tuple[types.Type, ...]) -> BundleType:
    return BundleType(kind.__name__, dict(zip(kind.__dataclass_fields__, fields, strict=True)))


register_model(BundleType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, WHOLE.as_pointer())
)


@unbox(BundleType)  # type: ignore[untyped-decorator]
def _unbox(kind: BundleType, bundle: ir.Value, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(bundle, "address")
    words = c.builder.bitcast(c.pyapi.long_as_voidptr(address), WHOLE.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(words)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> types.Type:
        return types.int64 if name == "address" else kind.fields.get(name)


def word(builder: ir.IRBuilder, bundle: ir.Value, place: int, axis: int = -1) -> ir.Value:
    """Write the reading of a field's address, or of the length of one of its axes."""
    value = builder.load(builder.gep(bundle, [WHOLE(_WORDS * place + 1 + axis)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(BundleType)  # type: ignore[untyped-decorator]
def _field(
    context: BaseContext, builder: ir.IRBuilder, kind: BundleType, bundle: ir.Value, name: str
) -> ir.Value:
    if name == "address":
        return builder.ptrtoint(bundle, WHOLE)
    place, field = list(kind.fields).index(name), kind.fields[name]
    address = word(builder, bundle, place)
    if isinstance(field, types.Float):
        return builder.load(builder.inttoptr(address, context.get_value_type(field).as_pointer()))
    if not isinstance(field, types.Array):
        return builder.inttoptr(address, context.get_value_type(field))
    shape = [word(builder, bundle, place, axis) for axis in range(field.ndim)]
    return _array(context, builder, field, address, shape)


@intrinsic  # type: ignore[untyped-decorator]
def array_at(_: object, pointer: types.Type, length: types.Type) -> Intrinsic:
    """As `numba.carray`, which needs numba's runtime."""
    kind = types.Array(pointer.dtype, 1, "C")

    def lower(
        context: BaseContext, builder: ir.IRBuilder, _: object, arguments: list[ir.Value]
    ) -> ir.Value:
        address = builder.ptrtoint(arguments[0], WHOLE)
        return _array(context, builder, kind, address, [arguments[1]])

    return kind(pointer, types.intp), lower


def _array(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    address: ir.Value,
    shape: list[ir.Value],
) -> ir.Value:
    array, strides = context.make_array(kind)(context, builder), [WHOLE(kind.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(length, strides[0]))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
