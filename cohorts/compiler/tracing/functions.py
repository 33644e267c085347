"""The model, and all else that a user's functions refer to, as they see it while they are read.

The functions are called once before each run, with symbols in place of numbers. So whatever they
call or look up is read afresh, and an edit cannot be missed.
"""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.symbols import FUNCTIONS, Symbol, along_every_path, extreme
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
        for name in _names_in(function.__code__):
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


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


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


def _taking_symbols(plain: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        return (symbolic if any(isinstance(v, Symbol) for v in values) else plain)(*values)

    return call


_MATH = SimpleNamespace(
    **{
        name: _taking_symbols(value, FUNCTIONS[name])
        if name in FUNCTIONS and name != "remainder"  # math's rounds the other way from numpy's
        else value
        for name, value in vars(math).items()
    }
)
_BUILTINS: Mapping[str, Any] = {
    "max": partial(extreme, max, "maximum"),
    "min": partial(extreme, min, "minimum"),
}
