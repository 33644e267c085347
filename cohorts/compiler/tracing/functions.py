"""The model, and all else that a user's functions refer to, as they see it while they are read.

The functions are called once before each run, with symbols in place of numbers. So whatever they
call or look up is read afresh, and an edit cannot be missed.
"""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Iterator
from functools import partial, reduce
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from cohorts.compiler import operations
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.symbols import Symbol, along_every_path
from cohorts.core.errors import suggestion
from cohorts.core.model import Model


class ModelStandIn:
    """`self`. Its numeric parameters are symbols, so that a new value needs no new kernel."""

    def __init__(self, model: Model, after: type | None = None) -> None:
        self._model, self._after = model, after

    def __getattr__(self, name: str) -> Any:
        model = self._model
        if isinstance(model.parameters.get(name), numbers.Real):
            return Symbol(formulas.parameter(name))
        lineage = type(model).__mro__
        for owner in lineage[lineage.index(self._after) + 1 if self._after else 0 :]:
            if name in vars(owner):
                member = vars(owner)[name]
                function = member.fget if isinstance(member, property) else member
                if isinstance(member, staticmethod):
                    return _readable(member.__func__)
                if not isinstance(function, FunctionType):
                    break
                inherited = ModelStandIn(model, after=owner)
                method = partial(_readable(function, inherited), ModelStandIn(model))
                return method() if isinstance(member, property) else method
        if not hasattr(model, name):
            public = [known for known in dir(model) if not known.startswith("_")]
            raise AttributeError(f"the model has no {name!r}. {suggestion(name, public)}")
        return getattr(model, name)


def _readable(function: Any, inherited: ModelStandIn | None = None) -> Callable[..., Any]:
    """A copy of `function` that takes symbols, whether it uses numpy, `math`, `max` or `if`."""

    def call(*values: Any, **keywords: Any) -> Any:
        names = dict(_BUILTINS, super=lambda *_: inherited)
        for name in (name for code in codes_in(function.__code__) for name in code.co_names):
            if name in function.__globals__:
                names[name] = stand_in(function.__globals__[name])
        copy = FunctionType(
            function.__code__,
            function.__globals__ | names,
            argdefs=function.__defaults__,
            closure=function.__closure__,
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        if any(isinstance(value, _MUTABLE) for value in [*values, *keywords.values()]):
            return copy(*values, **keywords)  # each path needs them afresh, from the caller
        return along_every_path(lambda: copy(*values, **keywords))

    return call


_MUTABLE = (list, dict, set, np.ndarray, Iterator)


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's own code, and that of the functions and comprehensions within it."""
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from codes_in(constant)


def stand_in(value: Any) -> Any:
    """What stands in for something that a user's function refers to by name."""
    value = getattr(value, "py_func", value) if callable(value) else value  # compiled by numba
    if value is math:
        return _MATH
    if inspect.isbuiltin(value) and value.__module__ == "math":
        return getattr(_MATH, value.__name__)
    if isinstance(value, FunctionType) and value.__globals__ is not globals():
        return _readable(value)
    return value


def _taking_symbols(plain: Any) -> Any:
    """A function of `math`. Its `remainder` rounds the other way from numpy's."""

    def call(*values: Any) -> Any:
        if plain is math.log and len(values) == 2:
            return operations.apply("divide", call(values[0]), call(values[1]))
        for value in values:
            if isinstance(value, Symbol) and plain is not math.remainder:
                return value._call(plain.__name__, *values)
        return plain(*values)

    return call if inspect.isbuiltin(plain) else plain


def _extreme(builtin: Callable[..., Any], of_two: Any, *values: Any, **options: Any) -> Any:
    """`max` or `min` as one operation. By comparisons, they would look like jumps in the rates."""
    candidates = list(values[0] if len(values) == 1 else values)
    if options or not any(isinstance(value, Symbol) for value in candidates):
        return builtin(candidates, **options)
    return reduce(of_two, candidates)


_MATH = SimpleNamespace(**{name: _taking_symbols(value) for name, value in vars(math).items()})
_BUILTINS = {"max": partial(_extreme, max, np.maximum), "min": partial(_extreme, min, np.minimum)}
