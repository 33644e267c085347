"""Warnings about a model's class, where Python accepts a default that would do nothing."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from cohorts.core.errors import warn
from cohorts.core.parameters import Parameter


def warn_of_late_defaults(
    owner: type, declared: Mapping[str, Parameter], values: Mapping[str, Any]
) -> None:
    """`Perch.voracity = 3`. Only a metaclass could see it at once, and would clash with `ABC`."""
    for name, parameter in declared.items():
        assigned = getattr(owner, name, parameter.default)
        if assigned is not parameter.default and repr(assigned) not in (
            repr(parameter.default),  # as after a class has been sent to another process
            repr(values[name]),
        ):
            kind = owner.__name__
            warn(
                f"{kind}.{name} was assigned after the class was made, which does nothing. "
                f"Write {kind}({name}=...), or give a subclass the line `{name} = ...`."
            )


def warn_of_misspelt_defaults(owner: type, declared: Mapping[str, Parameter]) -> None:
    """A number in the class that is named nearly like a parameter, and that no function reads."""
    for name, value in vars(owner).items():
        if name.startswith("_") or name in declared or not isinstance(value, int | float):
            continue
        inherited = [known for known in declared if known not in vars(owner)]
        close = difflib.get_close_matches(name.lower(), inherited, n=1, cutoff=0.85)
        if close and not any(name in _names_read(base) for base in owner.__mro__):
            warn(
                f"{owner.__name__}.{name} is no parameter, and none of the class's functions reads "
                f"it. Did you mean {close[0]!r}?"
            )


def _names_read(member: Any) -> Iterator[str]:
    """By a class, a function, a property or a piece of code."""
    if inspect.isclass(member):
        parts = [part for part in vars(member).values() if not inspect.isclass(part)]
    elif inspect.iscode(member):
        yield from member.co_names
        yield from (text for text in member.co_consts if isinstance(text, str))  # for `getattr`
        parts = [*filter(inspect.iscode, member.co_consts)]
    else:
        wrapped = (getattr(member, x, None) for x in ("__code__", "fget", "func", "__wrapped__"))
        parts = [part for part in wrapped if callable(part) or inspect.iscode(part)]
    for part in parts:
        yield from _names_read(part)
