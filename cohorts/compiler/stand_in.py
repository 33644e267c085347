"""What takes the place of a number in a user's function.

numpy hands a stand-in every operator and function that is applied to it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cohorts.compiler.operations import DERIVED, PRIMITIVES, SYNONYMS
from cohorts.core.state import Value


class Untraceable(BaseException):
    """What a stand-in cannot follow. It is no `Exception`, so a user's `except` lets it through."""


_refusals: ContextVar[list[Untraceable]] = ContextVar("refusals")


def refuse(why: str) -> NoReturn:
    _refusals.get([]).append(refusal := Untraceable(why))
    raise refusal


@contextmanager
def refusals_raised() -> Iterator[None]:
    """Re-raises a refusal that a bare `except:` or a library has swallowed."""
    refusals: list[Untraceable] = []
    try:
        with _refusals.set(refusals):
            yield
    except Exception:
        if not refusals:
            raise
    if refusals:
        raise refusals[0]


class StandIn(NDArrayOperatorsMixin):
    """A stand-in never passes for a value: it refuses any operation that it cannot follow."""

    _own: dict[str, Callable[..., Value]] = {}  # functions that this kind does in its own way

    def _primitive(self, name: str, *inputs: Value) -> Value:
        raise NotImplementedError

    def _call(self, name: str, *inputs: Value, **options: Value) -> Value:
        name = SYNONYMS.get(name, name)
        if function := self._own.get(name) or DERIVED.get(name):
            try:
                return function(*inputs, **options)
            except TypeError as error:  # an argument that we do not know
                refuse(f"this use of {name} cannot be compiled ({error})")
        if name not in PRIMITIVES:
            refuse(f"{name} is not among the functions that can be compiled")
        if options or len(inputs) != PRIMITIVES[name].code.count("{}"):
            refuse(f"this use of {name} cannot be compiled")
        return self._primitive(name, *inputs)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Value
    ) -> Value:
        if method == "__call__" and options.get("out", [None])[0] is self and not np.ndim(self):
            del options["out"]  # `x += 1` makes a new number
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return self._call(name, *inputs, **options)

    def __array_function__(
        self,
        function: Callable[..., Value],
        _: object,
        inputs: tuple[Value, ...],
        options: dict[str, Value],
    ) -> Value:
        return self._call(function.__name__, *inputs, **options)

    def _no_value(self, *_: object, **__: object) -> NoReturn:
        refuse(
            "this needs an actual number, and compiled functions can only do arithmetic with "
            "parameters and states. Use operators, `if`, and the usual functions of numpy or math"
        )

    def __round__(self, decimals: int = 0) -> Value:
        return self._call("round", self, decimals)

    def __bool__(self) -> bool:
        self._no_value()

    def __index__(self) -> int:
        self._no_value()

    def __hash__(self) -> int:
        self._no_value()

    __float__ = _no_value
