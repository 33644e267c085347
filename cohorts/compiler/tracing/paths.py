"""One way through a function: the answer that each of its `if`s and look-ups is given."""

import math
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cohorts.compiler.stand_in import refuse
from cohorts.compiler.tracing.formulas import OPERATIONS, Formula
from cohorts.compiler.tracing.whole_numbers import limits

_MOST_QUESTIONS = 40  # on one path through one function
_MOST_WITH_CALLERS = 70  # which ends a recursion before Python does


class Question(NamedTuple):
    """Whether a symbol is true, or else which whole value it has."""

    formula: Formula
    about: tuple[int, ...]
    of_value: bool


@dataclass
class Trace:
    """What is noted while one model is traced.

    In a `literal` trace, parameters and the results of `int` are actual numbers.
    """

    literal: bool
    season_length: float
    seasonal: tuple[str, ...] = ()  # the parameters that vary within the season
    # Each question, with the answers that led to it.
    questions: dict[Question, dict[Question, int]] = field(default_factory=dict)
    frozen: dict[str, object] = field(default_factory=dict)  # attributes read as plain values
    answers: dict[object, Any] = field(default_factory=dict)  # of helpers, by their arguments
    may_draw: bool = False  # random numbers
    reads_time: bool = False
    makes_arrays: bool = False
    fills_arrays: bool = False  # whether those arrays are to hold symbols
    # A symbol cannot follow `is True`, nor tell numpy's comparisons, which add up as `or`, from
    # Python's. Where either may matter, the check has to see each outcome of every comparison.
    comparisons: list[Question] = field(default_factory=list)
    checks_comparisons: bool = False


class ExecutionPath:
    """Some answers are decided beforehand. A new question gets True, or its lowest value."""

    def __init__(self, decided: dict[Question, int]) -> None:
        self.answers = dict(decided)
        self.new: list[Question] = []

    def answer(self, question: Question) -> int:
        if question in self.answers:
            return self.answers[question]
        if (value := self._value(question.formula, question.about)) is not None:
            return int(value) if question.of_value else bool(value)
        if len(self.new) == _MOST_QUESTIONS or len(self.answers) == _MOST_WITH_CALLERS:
            refuse(
                "a loop or recursion cannot run until a condition holds. Repeat it a fixed number "
                "of times"
            )
        self.new.append(question)
        current_trace.get().questions.setdefault(question, dict(self.answers))
        self.answers[question] = lowest_value(question.formula) if question.of_value else True
        return self.answers[question]

    def note(self, comparison: Question) -> None:
        """Unless it is decided already, as it is for the keys of a dictionary that is a cache."""
        if self._value(comparison.formula, comparison.about) is None:
            current_trace.get().comparisons.append(comparison)

    def _value(self, x: Formula, about: tuple[int, ...], depth: int = 6) -> float | None:
        """The value of x, if earlier answers decide it, as when a dictionary compares its key."""
        if x.operation == "number":
            return float(x.label)
        if (given := Question(x, about, True)) in self.answers:
            return self.answers[given]
        if x.operation not in OPERATIONS or not depth:
            return None
        parts = []
        for part in x.parts:
            if (value := self._value(part, about, depth - 1)) is None:
                return None
            parts.append(float(value))
        return float(OPERATIONS[x.operation].plain(*parts))


def highest_value(x: Formula) -> float:
    trace = current_trace.get()
    if (highest := limits(x, trace.season_length)[1]) != limits(x)[1]:
        trace.frozen["season_length"] = trace.season_length
    return highest


def lowest_value(x: Formula) -> int:
    lowest = limits(x)[0]
    return int(lowest) if lowest > -math.inf else 0


current_trace: ContextVar[Trace] = ContextVar("trace")
current_path: ContextVar[ExecutionPath | None] = ContextVar("path", default=None)
