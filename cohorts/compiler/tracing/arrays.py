"""numpy as a function sees it that fills an array in, since an array of floats holds no symbol."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from cohorts.compiler.tracing.symbols import as_symbol
from cohorts.core.state import Value

# numpy's functions of an array of objects call a method of each, which only a symbol has.
_as_symbols = np.frompyfunc(lambda x: as_symbol(x) if isinstance(x, numbers.Real) else x, 1, 1)


class _Symbols(np.ndarray):
    """An array that makes a symbol of each number that is put into it."""

    def __setitem__(self, key: Any, value: Value) -> None:
        super().__setitem__(key, _as_symbols(np.asarray(value, dtype=object)))

    def __array_wrap__(self, array: Value, context: Any = None, scalar: bool = False, /) -> Value:
        return array[()] if scalar else super().__array_wrap__(array, context)


def _of_symbols(make: Callable[..., Value]) -> Callable[..., Value]:
    def call(*values: Value, **options: Value) -> Value:
        if options.get("dtype") is not None and np.dtype(options["dtype"]) == float:
            options["dtype"] = object
        made = np.asarray(make(*values, **options))
        if made.dtype not in (float, object):
            return made
        array = np.empty(made.shape, dtype=object).view(_Symbols)
        array[...] = made
        return array

    return call


_NAMES = "array copy empty full ones zeros empty_like full_like ones_like zeros_like"
NEW_ARRAYS = {name: _of_symbols(getattr(np, name)) for name in _NAMES.split()}


class _Numpy:
    def __getattr__(self, name: str) -> Any:
        return NEW_ARRAYS.get(name) or getattr(np, name)


def for_filling(value: object) -> object:
    """What takes the place of numpy, or of one of its functions that make an array."""
    if value is np:
        return _Numpy()
    return next((new for name, new in NEW_ARRAYS.items() if value is getattr(np, name)), value)
