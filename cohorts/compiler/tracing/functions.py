"""The model, and all else that a user's functions refer to, as they see it while they are traced.

The functions are called before each run, with symbols in place of numbers. So whatever they call or
look up is read afresh, and an edit cannot be missed.
"""

import enum
import inspect
import itertools
import math
import numbers
import random
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.arrays import NEW_ARRAYS, for_filling
from cohorts.compiler.tracing.branches import as_helper
from cohorts.compiler.tracing.builtin_functions import BUILTINS, MATH, like
from cohorts.compiler.tracing.paths import current_path, current_trace
from cohorts.compiler.tracing.symbols import Symbol
from cohorts.core.errors import suggestion
from cohorts.core.model import Model
from cohorts.core.state import Value
from cohorts.core.user_code import codes_in, instructions, is_own, names_in
from cohorts.families.arguments import Individual, Lake

_RANDOM = random.Random | np.random.Generator | np.random.RandomState
_UNCHANGING = numbers.Number | str | enum.Enum | type | ModuleType | Model

Own = tuple[tuple[str, Value], ...]  # parameters, each with one individual's value


class ModelStandIn:
    """`self`. Its numeric parameters are symbols, so that a new value needs no new kernel."""

    def __init__(self, model: Model, after: type | None = None, own: Own = ()) -> None:
        self.__model, self.__after = model, after  # under names that hide none of the model's
        self._own_values = own

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__model)

    def _super(self, after: type) -> ModelStandIn:
        return ModelStandIn(self.__model, after, self._own_values)

    def _with_own(self, own: Own) -> ModelStandIn:
        """For an individual that has its own value of some parameters, as a mutant does."""
        return ModelStandIn(self.__model, None, own)

    def _as_kind(self, kind: type[Model]) -> ModelStandIn:
        """For the model of a base class, with the same parameters."""
        return ModelStandIn(self.__model._as_kind(kind))  # type: ignore[attr-defined]

    def __getattr__(self, name: str) -> Any:
        model, after, trace = self.__model, self.__after, current_trace.get()
        own = self._own_values
        if name in dict(own):
            return dict(own)[name]
        if name in trace.seasonal and not after:
            return Symbol(formulas.clock(1 + trace.seasonal.index(name)), kind=float)
        value = model.parameters.get(name)
        if type(value) in (int, float) and not (trace.literal or after):
            return Symbol(formulas.parameter(name), kind=type(value))
        lineage = type(model).__mro__
        owners = [x for x in lineage[lineage.index(after) + 1 if after else 0 :] if name in vars(x)]
        member = vars(owners[0])[name] if owners and (after or name not in vars(model)) else None
        if isinstance(member, property) and isinstance(member.fget, FunctionType):
            return _traced(member.fget)(self._with_own(own))
        if isinstance(member, FunctionType):
            return partial(_traced(member), self._with_own(own))
        if after:
            trace.frozen["parameters"] = model.parameters  # on any of which this may depend
            return stand_in(getattr(super(after, model), name))
        if not hasattr(model, name):
            public = [known for known in dir(model) if not known.startswith("_")]
            raise AttributeError(f"the model has no {name!r}. {suggestion(name, public)}")
        trace.frozen[name] = getattr(model, name)
        return stand_in(trace.frozen[name])


def stand_in(value: Any) -> Any:
    """What stands in for something that a user's function refers to by name."""
    if isinstance(value, ModelStandIn):
        return value
    value = getattr(value, "py_func", value) if callable(value) else value  # compiled by numba
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else value
    current_trace.get().may_draw |= isinstance(owner, _RANDOM)
    if current_trace.get().fills_arrays:
        value = for_filling(value)
    if value is math:
        return MATH
    if inspect.isbuiltin(value) and value.__module__ == "math":
        return getattr(MATH, value.__name__)
    if isinstance(value, FunctionType):
        return value if str(value.__module__).startswith("cohorts.compiler.") else _traced(value)
    if isinstance(value, MethodType) and not isinstance(owner, Lake):
        return partial(stand_in(value.__func__), owner)
    if type(value) is partial:
        return partial(stand_in(value.func), *value.args, **value.keywords)
    if isinstance(value, _CACHED):
        return partial(_past_the_cache, value)
    is_model = isinstance(value, type) and issubclass(value, Model)
    is_helpers = isinstance(value, ModuleType) and is_own(value)
    return _namespace(value) if is_model or is_helpers else value


def _traced(function: FunctionType) -> Callable[..., object]:
    """A copy of `function` that takes symbols, whether it uses numpy, `math`, `max` or `if`."""

    def call(*values: object, **keywords: object) -> object:
        trace, path = current_trace.get(), current_path.get()
        reached = [*values, *keywords.values(), *map(_contents, function.__closure__ or ())]
        if not (any(map(_stands_in, reached)) or is_own(function)):
            return function(*values, **keywords)  # a library's, on ordinary numbers
        if not (path and all(map(_is_unchanging, reached))):
            return _copy(function, values)(*values, **keywords)  # each path needs them afresh
        # Perch's functions ask for its length, and for what it meets, dozens of times.
        key = function, *keywords, *map(_identity, reached), *path.answers.items()
        if key in trace.answers:
            answer = trace.answers[key][0]
            return dict(answer) if type(answer) is dict else answer
        traced, asked = _copy(function, values), len(path.new)
        answer = as_helper(lambda: traced(*values, **keywords))
        parts = answer.values() if type(answer) is dict else [answer]
        if len(path.new) == asked and all(isinstance(x, Symbol) for x in parts):
            trace.answers[key] = dict(answer) if type(answer) is dict else answer, reached
        return answer

    return call


def _copy(function: FunctionType, values: tuple[object, ...]) -> FunctionType:
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    names = BUILTINS | {"super": partial(_super, cells.get("__class__"), values), "type": _TYPE}
    for name in (used := names_in(function.__code__)):
        if name in function.__globals__:
            names[name] = stand_in(function.__globals__[name])
    trace = current_trace.get()
    trace.may_draw |= not {"random", "rvs"}.isdisjoint(used)
    trace.makes_arrays |= not used.isdisjoint(NEW_ARRAYS)
    trace.checks_comparisons |= _asks_is_true(function.__code__)
    return FunctionType(
        function.__code__,
        function.__globals__ | names,
        argdefs=function.__defaults__ and tuple(map(stand_in, function.__defaults__)),
        closure=tuple(map(_stood_in, cells.values())),
        kwdefaults=function.__kwdefaults__,
    )


@lru_cache(maxsize=1024)
def _asks_is_true(code: CodeType) -> bool:
    """Whether it has `is True` or `is False`, which `case True` and `case False` are too."""
    steps = (step for inner in codes_in(code) for step in instructions(inner))
    return any(
        step.opname == "IS_OP" and type(before.argval) is bool
        for before, step in itertools.pairwise(steps)
    )


def _identity(value: object) -> object:
    if isinstance(value, Symbol):
        return value.formula, value.about, value.__class__
    if isinstance(value, ModelStandIn):
        return ModelStandIn, *(_identity(x) for _, x in value._own_values)
    return id(value)


def _contents(cell: CellType) -> Any:
    with suppress(ValueError):  # it is not yet assigned
        return cell.cell_contents


def _stood_in(cell: CellType) -> CellType:
    other = stand_in(value := _contents(cell))
    return cell if other is value else CellType(other)


def _stands_in(value: object) -> bool:
    return isinstance(value, Symbol | Individual | Lake | ModelStandIn)


def _is_unchanging(value: object) -> bool:
    """Whether a value is immutable, so that one path through a function cannot affect the next."""
    if value is None or _stands_in(value) or isinstance(value, _UNCHANGING):
        return True
    if isinstance(value, tuple | frozenset):
        return all(map(_is_unchanging, value))
    if getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False):
        return all(map(_is_unchanging, getattr(value, "__dict__", {}).values()))
    return _is_plain_function(value)


def _is_plain_function(value: object) -> bool:
    return (
        inspect.isroutine(value)
        and not getattr(value, "__closure__", None)
        and not (isinstance(getattr(value, "__self__", None), list | dict | set))
    )


def _super(cell: CellType | None, values: tuple[object, ...], *given: Any) -> object:
    after, owner = given or (cell and cell.cell_contents, values[0])
    after = after._real if isinstance(after, _Namespace) else after
    return owner._super(after) if isinstance(owner, ModelStandIn) else super(after, owner)


def _past_the_cache(cached: Any, *values: object, **keywords: object) -> object:
    """A symbol must not get into a user's `lru_cache`."""
    if any(map(_stands_in, [*values, *keywords.values()])):
        cached = stand_in(cached.__wrapped__)
    return cached(*values, **keywords)


class _Namespace:
    """A user's module or model class, as in `helpers.growth(x)` or `Perch.growth(self, ...)`."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._real, name))

    def __call__(self, *values: object, **keywords: object) -> object:
        return self._real(*values, **keywords)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self._real)


def _type_of(value: Any, *more: Any) -> object:
    kind = type(value, *more) if more else value.__class__
    return BUILTINS[kind.__name__] if kind in (int, float) else stand_in(kind)


@lru_cache(maxsize=64)
def _namespace(real: Any) -> _Namespace:
    """One wrapper for each module or class, so that `is` still holds."""
    return _Namespace(real)


_CACHED: Any = type(_namespace)
_TYPE = like(type, _type_of)
