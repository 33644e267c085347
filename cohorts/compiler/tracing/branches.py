"""Calling a function once for each way through it, and joining the results into one formula."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from cohorts.compiler import operations
from cohorts.compiler.stand_in import refuse
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.paths import ExecutionPath, Question, current_path, highest_value
from cohorts.compiler.tracing.symbols import Symbol, as_symbol, new_symbol
from cohorts.compiler.tracing.whole_numbers import chosen, limits
from cohorts.core.state import Value

_MOST_PATHS = 10_000
# An index without a limit is followed until so many values in a row have given the same.
_SAME_IN_A_ROW = 120
_MOST_FROM_THE_END = 366  # negative values of an index: enough to count back through a year
# A path that raises one of these gives NaN, since the run may never take it.
_GUARDS = (
    *(LookupError, ValueError, ArithmeticError, AssertionError),
    *(RuntimeError, StopIteration, UnboundLocalError),
)
_INFINITY = formulas.number(math.inf)


class _CannotJoin(BaseException):
    """The results of two paths cannot be joined, for this reason."""


def along_every_path(call: Callable[[], object]) -> Any:
    """For a function whose result the library takes, and which must therefore be numbers."""
    try:
        result = _Explorer(call, helper=False).result()
    except _CannotJoin as reason:
        refuse(str(reason))
    if isinstance(result, Exception):
        raise result
    return result


def as_helper(call: Callable[[], object]) -> Any:
    """For a function that the user's own code calls.

    Joining its paths here keeps their number from multiplying with the caller's. Text, objects and
    errors cannot be joined, so then its paths become the caller's after all.
    """
    try:
        return _Explorer(call, helper=True).result()
    except _CannotJoin:
        pass
    return call()


class _Explorer:
    def __init__(self, call: Callable[[], object], helper: bool) -> None:
        self._call, self._helper, self._count = call, helper, itertools.count()

    def result(self) -> object:
        caller = current_path.get()
        return self._explore(caller.answers if caller else {})

    def _explore(self, decided: dict[Question, int]) -> object:
        if (count := next(self._count)) == _MOST_PATHS:
            refuse("there are too many ways through its `if`s and look-ups. Split the function up")
        path = ExecutionPath(decided)
        try:
            with current_path.set(path):
                result = self._call()
        except Exception as error:
            if not path.new and count == 0:  # its only path
                raise
            if isinstance(error, RecursionError):
                refuse("its recursion goes too deep")
            if self._helper:
                raise _CannotJoin from None
            if not isinstance(error, _GUARDS):
                raise
            result = error
        before = dict(path.answers)
        for question in reversed(path.new):
            first, asked = before.pop(question), Symbol(question.formula, question.about)
            if question.of_value:
                results = self._for_each_value(question, before, first, result)
                below = self._below_zero(question, before, results)
                index, results = asked - (first - len(below)), below + results
                result = self._joined(results, lambda *x: _looked_up(index, x))  # noqa: B023
            else:
                results = [result, self._otherwise(question, before)]
                result = self._joined(results, lambda *x: operations.apply("where", asked, *x))  # noqa: B023
        return result

    def _otherwise(self, question: Question, before: dict[Question, int]) -> object:
        """The last of some size classes may end at infinity, with no `else` to follow it."""
        decided, test = before | {question: False}, question.formula
        if self._helper or test.operation == "equal" or test.parts[1:] != (_INFINITY,):
            return self._explore(decided)
        with suppress(TypeError):  # from a helper's None
            if (result := self._explore(decided)) is not None:
                return result
        return LookupError("no class holds it")

    def _for_each_value(
        self, question: Question, before: dict[Question, int], value: int, first: object
    ) -> list[object]:
        results, same, highest = [first], 0, highest_value(question.formula)
        while value < highest and (same < _SAME_IN_A_ROW or highest < 10 * _SAME_IN_A_ROW):
            if value >= 0 and isinstance(results[-1], IndexError):
                break
            value += 1
            results.append(self._explore(before | {question: value}))
            same = same + 1 if _comparable(results[-1]) == _comparable(results[-2]) else 0
        return results

    def _below_zero(
        self, question: Question, before: dict[Question, int], upwards: list[object]
    ) -> list[object]:
        """For an index without a lower limit, the results up to -1, as far as they are of use.

        Most that depend on a state are never negative, so those are followed no further than up.
        """
        if limits(question.formula)[0] > -math.inf:
            return []
        inputs = {x.operation for x in formulas.walk([question.formula])}
        of_state = not inputs.isdisjoint(["state", "environment"])
        most = len(upwards) if of_state else _MOST_FROM_THE_END
        explorer, results, same = _Explorer(self._call, self._helper), upwards[:1], 0
        try:
            for value in range(-1, -1 - most, -1):
                result = explorer._explore(before | {question: value})
                same = same + 1 if _comparable(result) == _comparable(results[-1]) else 0
                if isinstance(result, IndexError) or same == _SAME_IN_A_ROW:
                    break
                self._joined([results[0], results[-1], result], lambda *_: 0)  # or else it raises
                results.append(result)
        except Exception, _CannotJoin:
            if self._helper and not of_state:  # its caller is to follow them
                raise _CannotJoin from None
        return results[:0:-1]

    def _joined(self, results: list[Any], join: Callable[..., Value]) -> object:
        """`join` takes a number from each path, and is applied to each part of the results."""
        sound = [x for x in results if not isinstance(x, Exception)]
        first, kinds = (sound or results)[0], {type(x) for x in sound}
        if not sound or (self._helper and all(x is first for x in sound) and not _is_number(first)):
            return first

        def part(key: object) -> object:
            return self._joined([x if isinstance(x, Exception) else x[key] for x in results], join)

        if all(isinstance(x, Mapping) for x in sound) and (kinds == {dict} or not self._helper):
            for other in sound:
                if other.keys() != first.keys() or (self._helper and [*other] != [*first]):
                    raise _CannotJoin(
                        f"it returns {[*first]} on one branch and {[*other]} on another"
                    )
            return {key: part(key) for key in first}
        if len(kinds) == 1 and isinstance(first, tuple | list) and len({*map(len, sound)}) == 1:
            return getattr(first, "_make", type(first))(map(part, range(len(first))))
        for odd in itertools.filterfalse(_is_number, sound):
            what = "nothing" if odd is None else f"{odd!r:.40} in place of a number"
            raise _CannotJoin(f"it returns {what} on one branch of an `if`")
        if self._helper and bool in kinds:  # the caller may ask whether it `is True`
            raise _CannotJoin
        return join(*(math.nan if isinstance(x, Exception) else x for x in results))


def _is_number(value: object) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return isinstance(value, numbers.Real)


def _comparable(result: object) -> object:
    """A result in a form that can be compared without asking a symbol."""
    if isinstance(result, Mapping | tuple | list):
        return [*map(_comparable, result.values() if isinstance(result, Mapping) else result)]
    return as_symbol(result).formula if _is_number(result) else type(result)


def _looked_up(index: Symbol, values: tuple[Value, ...]) -> Value:
    """NaN for an index that was not followed, and where its path raised an error."""
    options = [as_symbol(value) for value in values]
    followed = operations.apply("looked_up", index, *[0] * len(options))
    subjects = {x.about for x in [index, *options]} - {()}
    if len(subjects) < 2 and len(index.about) < 2:
        formula = chosen(index.formula, *(x.formula for x in options))
        return new_symbol(formula, min(subjects, default=())) + followed
    result = options[0]
    for k, (last, option) in enumerate(itertools.pairwise(options), start=1):
        if (option.formula, option.about) != (last.formula, last.about):
            result = operations.apply("where", index >= k, option, result)
    return result + followed
