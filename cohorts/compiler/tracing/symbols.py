"""Stand-ins for numbers, which write down the arithmetic that a user's function does with them."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from cohorts.compiler import operations
from cohorts.compiler.operations import DERIVED, StandIn
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import Formula

_MOST_QUESTIONS = 40  # on one path through one function
_MOST_PATHS = 1000


def _divide(a: object, b: object) -> Any:
    """Multiplying is quicker, where one reciprocal serves many divisions."""
    a, b = as_symbol(a), as_symbol(b)
    if (b.formula.fixed and not a.formula.fixed) or len(b.about) < len({*a.about, *b.about}) == 2:
        return a * operations.apply("divide", 1, b)
    return operations.apply("divide", a, b)


def _polyline(x: Any, xp: Any, fp: Any) -> Any:
    return operations.apply("polyline", as_symbol(DERIVED["interp"](x, xp, fp)), x, *xp, *fp)


class Symbol(StandIn):
    """A formula, and whom it is about: nobody, one individual, or a pair.

    Individuals are told apart by a serial number. Of a pair, the later one is being summed over.
    """

    _own = {"divide": _divide, "interp": _polyline, "ndim": lambda _: 0}

    def __init__(self, formula: Formula, about: tuple[int, ...] = ()) -> None:
        self.formula, self.about = formula, about

    def __repr__(self) -> str:
        return "<a number, known once the model runs>"

    def __bool__(self) -> bool:
        return _PATH.get().answer(self)

    def _primitive(self, name: str, *inputs: Any) -> Symbol:
        build = formulas.power if name == "power" else partial(formulas.apply, name)
        symbols = [as_symbol(value) for value in inputs]
        subjects = {symbol.about for symbol in symbols} - {()}
        if len(subjects) < 2:
            return Symbol(build(*(symbol.formula for symbol in symbols)), *subjects)
        about = tuple(sorted({individual for symbol in symbols for individual in symbol.about}))
        if len(about) > 2:
            self._refuse("a formula can be about two individuals, but not about three")
        parts = [formulas.other(s.formula) if s.about == about[1:] else s.formula for s in symbols]
        return Symbol(build(*parts), about)


def as_symbol(value: object) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol(formulas.number(single_number(value)))


def single_number(value: object) -> np.float64:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"expected a single number, but got {value!r}")
    return np.float64(value)


class _Path:
    """One way through a function's `if`s: the answers decided beforehand, and after them True."""

    def __init__(self, answers: list[bool]) -> None:
        self.answers = list(answers)
        self.questions: list[Symbol] = []

    def answer(self, question: Symbol) -> bool:
        for asked, answer in zip(self.questions, self.answers, strict=False):
            if asked.formula is question.formula and asked.about == question.about:
                return answer
        self.questions.append(question)
        if len(self.questions) > _MOST_QUESTIONS:
            raise TypeError(
                "a loop cannot run until a condition holds. Repeat it a fixed number of times"
            )
        if len(self.questions) > len(self.answers):
            self.answers.append(True)
        return self.answers[len(self.questions) - 1]


_PATH: ContextVar[_Path] = ContextVar("path")


def along_every_path(call: Callable[[], Any]) -> Any:
    """Call once for each way through the `if`s, and join the results into one formula."""
    count = itertools.count(1)

    def explore(decided: list[bool]) -> Any:
        if next(count) > _MOST_PATHS:
            raise TypeError("there are too many ways through its `if`s. Split the function up")
        path = _Path(decided)
        token = _PATH.set(path)
        try:
            result = call()
        finally:
            _PATH.reset(token)
        for i in reversed(range(len(decided), len(path.questions))):
            result = _either(path.questions[i], result, explore([*path.answers[:i], False]))
        return result

    return explore([])


def _either(question: Symbol, yes: Any, no: Any) -> Any:
    if yes is no:
        return yes
    if isinstance(yes, Mapping) and isinstance(no, Mapping):
        if yes.keys() != no.keys():
            raise TypeError(f"it returns {list(yes)} on one branch and {list(no)} on another")
        return {key: _either(question, yes[key], no[key]) for key in yes}
    if isinstance(yes, tuple | list) and isinstance(no, tuple | list):
        return tuple(_either(question, a, b) for a, b in zip(yes, no, strict=True))
    if yes is None or no is None:
        raise TypeError("it returns nothing on one branch of an `if`")
    return operations.apply("where", question, yes, no)
