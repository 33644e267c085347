"""The decorator that makes a function of a model a control rule."""

import inspect
from collections.abc import Callable
from typing import Any

from cohorts.core.errors import ModelError
from cohorts.core.user_code import cached_by_class, members_of

_MARK = "_is_a_control_rule"


def control[Function: Callable[..., Any]](function: Function, /) -> Function:
    """Mark a rule, which at each census returns parameters for the year that follows.

        @cohorts.control
        def rule(self, past):
            return {"angling": 0.3 * np.clip(past.total_biomass[-1] / self.target, 0, 1)}

    `past` has `time`, each summary and each parameter, as arrays that end at this census. Like the
    catch, a controlled parameter there is that of the year which the census ends. A subclass
    removes the rule with `rule = None`.
    """
    if not (inspect.isfunction(function) and function.__code__.co_argcount):
        raise ModelError("Write @cohorts.control right above a function of (self, past).")
    vars(function)[_MARK] = True
    return function


@cached_by_class
def rules_of(model: type) -> tuple[str, ...]:
    """Their names. A function that overrides a rule is a rule too."""
    marked = (name for name, x in members_of(model) if inspect.isfunction(x) and _MARK in vars(x))
    return tuple(name for name in dict.fromkeys(marked) if getattr(model, name) is not None)
