"""The decorator that gives a function its days in the season."""

import numbers
from collections.abc import Callable
from types import FunctionType
from typing import Any, cast

from cohorts.core.errors import ModelError
from cohorts.core.timetable import MARK, Days


def on_days[Function: Callable[..., Any]](
    *days: float | str, every: float | str | None = None
) -> Callable[[Function], Function]:
    """Make a function of a model act on certain days of each season.

    A function of `state` becomes an event, which returns the `State` to go on from. On `fecundity`
    it makes births come in clutches, with `after_spawning` at each.

    days
        Times since the season began, in the unit of `season_length`: numbers, or the names of
        parameters. Such a parameter may hold several days, or None.
    every
        Adds this day and its multiples, up to the season's end. It may be a name too.
    """
    intervals = () if every is None else (every,)
    if not (days or intervals) or not all(map(_is_a_day, (*days, *intervals))):
        raise ModelError(
            "on_days takes numbers, or the names of parameters. Write @cohorts.on_days(2, 4, "
            '"third_feeding") or @cohorts.on_days(every=2.5). For a list, write on_days(*days).'
        )

    def mark(function: Function) -> Function:
        if not isinstance(function, FunctionType):
            raise ModelError(f"Put @cohorts.on_days right above a def, not on {function!r:.60}.")
        if MARK in vars(function):
            raise ModelError(f"{function.__name__} has on_days already. Give all days in one.")
        # A copy is marked, since the function may also be that of a base class.
        parts = function.__name__, function.__defaults__, function.__closure__
        marked = FunctionType(function.__code__, function.__globals__, *parts)
        marked.__doc__, marked.__kwdefaults__ = function.__doc__, function.__kwdefaults__
        vars(marked).update(vars(function), **{MARK: Days(days, every)})
        return cast(Function, marked)

    return mark


def _is_a_day(day: object) -> bool:
    return isinstance(day, str | numbers.Real) and not isinstance(day, bool)
