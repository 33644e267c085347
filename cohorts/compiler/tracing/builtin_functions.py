"""Python's own functions of numbers, and those of `math`, in forms that take symbols too."""

import inspect
import math
from collections.abc import Callable
from functools import partial, reduce
from types import SimpleNamespace

import numpy as np

from cohorts.compiler import operations
from cohorts.compiler.tracing.paths import current_trace
from cohorts.compiler.tracing.symbols import Symbol, new_symbol
from cohorts.core.state import Value


def like(builtin: type, call: Callable[..., Value]) -> type:
    """A type that is `builtin` to `isinstance`, `match` and numpy, but does `call` when called."""
    methods = {
        "__call__": lambda _, *values, **options: call(*values, **options),
        "__instancecheck__": lambda _, value: isinstance(value, builtin),
        "__subclasscheck__": lambda _, kind: issubclass(kind, builtin),
    }
    meta = type("Like", (type,), methods)
    return meta(builtin.__name__, (builtin,), {"dtype": np.dtype(builtin)})  # type: ignore[no-any-return]


def _float(value: Value = 0.0) -> Value:
    if isinstance(value, Symbol):
        return new_symbol(value.formula, value.about, float)
    return float(value)


def _int(value: Value = 0, *more: Value, **options: Value) -> Value:
    if isinstance(value, Symbol) and not current_trace.get().literal:
        return value._call("trunc", value)
    return int(value, *more, **options)


def _extreme(
    builtin: Callable[..., Value], of_two: np.ufunc, *values: Value, **options: Value
) -> Value:
    """`max` or `min` as one operation. By comparisons, they would look like jumps in the rates."""
    candidates = list(values[0] if len(values) == 1 else values)
    if options or not any(isinstance(value, Symbol) for value in candidates):
        return builtin(candidates, **options)
    return reduce(of_two, candidates)


def _taking_symbols(plain: Callable[..., Value]) -> Callable[..., Value]:
    """A function of `math`. Its `remainder` rounds the other way from numpy's."""

    def call(*values: Value, **options: Value) -> Value:
        if plain is math.log and len(values) == 2:
            return operations.apply("divide", call(values[0]), call(values[1]))
        for value in values:
            if isinstance(value, Symbol) and plain is not math.remainder:
                return value._call(plain.__name__, *values, **options)
        return plain(*values, **options)

    return call if inspect.isbuiltin(plain) else plain


MATH = SimpleNamespace(**{name: _taking_symbols(value) for name, value in vars(math).items()})
MATH.fsum = lambda values: sum(values, 0.0)

BUILTINS: dict[str, object] = {
    "max": partial(_extreme, max, np.maximum),
    "min": partial(_extreme, min, np.minimum),
    "float": like(float, _float),
    "int": like(int, _int),
}
