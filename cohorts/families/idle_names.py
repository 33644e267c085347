"""Finding what a model's class defines in vain, such as a function whose name is misspelt.

A name is idle if neither the library nor the class's own code asks for it. That alone is no fault,
since a script may call it. So only those are reported that look as if meant for the library.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial, partialmethod
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

from cohorts.core.model import Model
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import Quantity
from cohorts.families.projection_model import IntegralProjectionModel


class _Family(NamedTuple):
    """What the library looks for by name in a family's classes."""

    called: str = ""
    functions: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()


_FAMILIES = {
    CohortModel: _Family(
        "a cohort model",
        (
            *("newborn", "growth", "mortality", "fecundity", "birth_rate", "renewal", "intake"),
            *("after_spawning", "mature", "selectivity"),
        ),
        ("species", "season_length", "extinction_density"),
    ),
    IntegralProjectionModel: _Family(
        "an IPM",
        (
            *("survival", "growth", "fecundity", "offspring", "offspring_survival"),
            *("recruit_survival", "flows", "selectivity"),
        ),
        ("trait", "second_trait", "stages", "vital_rates"),
    ),
}
_ALIKE = 0.81  # by difflib: after_spawn is like after_spawning, but stats is not like start
_LONGEST_LIST = 1000  # of names or functions; a longer one is data


def idle_names(model: Model) -> tuple[str, ...]:
    """A warning's text for each."""
    return _idle_in(model.__class__)  # type: ignore[arg-type]  # mypy thinks it has no hash


@lru_cache(maxsize=256)
def _idle_in(model: type[Model]) -> tuple[str, ...]:
    owners = [owner for owner in model.__mro__ if not _is_ours(owner)]
    used = {*model._declared, *getattr(model, "vital_rates", ())}
    for owner in owners:
        for name, member in vars(owner).items():
            used |= set(_names_in(member, set())) - {name}
            if isinstance(getattr(member, "_output", member), Quantity):
                used.add(name)
    return tuple(
        f"{owner.__name__}.{name} does nothing: {reason}"
        for owner in owners
        for name, member in vars(owner).items()
        if not (name.startswith("_") or name in used or member is None)
        and getattr(model, name, None) is not None
        and (reason := _why_idle(model, owner, name))
    )


def _why_idle(model: type[Model], owner: type, name: str) -> str | None:
    own = next((x for base, x in _FAMILIES.items() if issubclass(model, base)), _Family())
    is_function = callable(getattr(model, name))
    if name in own.functions:
        if not is_function and not isinstance(vars(owner)[name], property | cached_property):
            return "it must be a function. Define one that returns this value."
        if name in ("renewal", "intake") and not getattr(model, "_environment", None):
            return "the model has no environment. Declare one with cohorts.environment()."
        return None
    bases = model.__mro__[model.__mro__.index(owner) + 1 :]
    known = dict.fromkeys(own.functions, True) | dict.fromkeys(own.attributes, False)
    known |= {n: callable(getattr(base, n, None)) for base in bases for n in vars(base)}
    if name in known:
        return None
    for family in _FAMILIES.values():
        if own.called and name in (family.functions if is_function else family.attributes):
            return (
                f"that name has a meaning only in {family.called}. This family's functions are "
                f"{', '.join(own.functions)}."
            )
    # Beside the right name, a similar one is a helper.
    defined = {n for heir in model.__mro__ if heir not in bases for n in vars(heir)}
    likeness = {
        other: _likeness(name.lower(), other.lower())
        for other, function in known.items()
        if not other.startswith("_") and function == is_function
    }
    meant = max(likeness, key=likeness.__getitem__, default="")
    if meant and likeness[meant] >= _ALIKE and meant not in defined:
        return (
            f"nothing in the model uses it. Did you mean {meant!r}? If not, begin its name with an "
            "underscore."
        )
    return None


def _likeness(name: str, other: str) -> float:
    if set(other.split("_")) < set(name.split("_")):
        return 0.0  # a further word is meant, as in length_at_age beside length_at
    if sorted(name) == sorted(other):
        return 1.0
    return difflib.SequenceMatcher(None, name, other).ratio()


def _is_ours(owner: type) -> bool:
    """The shipped models count as a user's."""
    return owner is object or owner.__module__.startswith(("cohorts.core.", "cohorts.families."))


def _names_in(thing: Any, seen: set[int]) -> Iterator[str]:
    """The attributes and texts that some code mentions, with those of the helpers that it calls."""
    if isinstance(thing, str):
        yield thing  # which getattr may be given
    if id(thing) in seen:
        return
    seen.add(id(thing))
    if isinstance(thing, CodeType):
        yield from thing.co_names
    for part in _parts(thing):
        yield from _names_in(part, seen)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, CodeType):
        return list(thing.co_consts)
    if isinstance(thing, FunctionType):
        code, package = thing.__code__, _package(thing)
        named = [thing.__globals__.get(name) for name in _names_in(code, set())]
        # Another package's function may call the model's, but is not followed any further.
        helpers = [
            x.__code__ if isinstance(x, FunctionType) and _package(x) != package else x
            for x in named
        ]
        cells = [cell.cell_contents for cell in thing.__closure__ or () if cell != CellType()]
        return [code, thing.__defaults__, *helpers, *cells]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, cached_property | partial | partialmethod):
        return [thing.func]
    if isinstance(thing, dict | list | tuple | set | frozenset):
        parts = [*thing, *thing.values()] if isinstance(thing, dict) else list(thing)
        return parts if len(parts) <= _LONGEST_LIST else []
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    return [getattr(thing, "__dict__", {}).get("__wrapped__")]  # as under functools.cache


def _package(function: FunctionType) -> str:
    return (function.__module__ or "").partition(".")[0]
