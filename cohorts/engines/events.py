"""Whether a model's events are the same in every year, as far as their code tells."""

import itertools
from collections.abc import Sequence
from dis import Instruction
from functools import lru_cache
from types import CodeType, FunctionType

from cohorts.core.model import Model
from cohorts.core.timetable import dated_events
from cohorts.core.user_code import arguments_of, instructions, names_in, reached_from

_CHANCE = {"random", "default_rng", "rvs"}
_LOGGING = {"append", "extend", "write", "print"}


def why_it_varies(model: Model) -> str:
    """Of the first event that does. Empty if none does."""
    for name in ("event", *dated_events(model)):
        versions = _versions(model, name)
        takes_year = name == "event" or len(arguments_of(getattr(model, name))) > 1
        if takes_year and any(_reads_year(x, name) for x in versions):
            reason = "reads `year`"
        else:
            reason = _why_not_repeatable(reached_from(versions).codes)
        if reason:
            return reason if name == "event" else f"{name} {reason}"
    return ""


def without_side_effects(model: Model, events: Sequence[str]) -> list[str]:
    """Those that are `on_days`, and can be run again: they draw nothing, and keep no record."""
    return [x for x in events if x != "event" and not _has_side_effects(_versions(model, x))]


@lru_cache(maxsize=256)
def _has_side_effects(versions: tuple[object, ...]) -> bool:
    codes = reached_from(versions).codes
    stores = any(step.opname == "STORE_SUBSCR" for x in codes for step in instructions(x))
    logs = any(_LOGGING.intersection(code.co_names) for code in codes)
    return bool(stores or logs or _why_not_repeatable(codes))


def _versions(model: Model, name: str) -> tuple[object, ...]:
    """The model's own function, and those of its bases that this may call."""
    versions = []
    for owner in (x for x in type(model).__mro__ if name in vars(x)):
        versions.append(function := vars(owner)[name])
        if not isinstance(function, FunctionType) or name not in names_in(function.__code__):
            break
    return tuple(versions)


def _why_not_repeatable(codes: list[CodeType]) -> str:
    if any(_CHANCE.intersection(code.co_names) for code in codes):
        return "draws random numbers"
    return "keeps a count" if any(map(_keeps_a_count, codes)) else ""


def _keeps_a_count(code: CodeType) -> bool:
    """By assigning to a variable outside itself, or by calling `next` on one."""

    def is_outside(step: Instruction) -> bool:
        return step.opname.endswith("_GLOBAL") or step.argval in code.co_freevars

    return any(
        is_outside(step) and ("STORE" in step.opname or before.argval == "next")
        for before, step in itertools.pairwise(instructions(code))
    )


def _reads_year(event: object, name: str) -> bool:
    """To hand `year` on to the event of a base class is not to read it."""
    if not isinstance(event, FunctionType) or event.__code__.co_argcount < 3:  # or *arguments
        return True
    code, uses = event.__code__, 0
    for step in instructions(code):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "LOAD_FAST" in step.opname or "LOAD_DEREF" in step.opname:
            uses += names.count(code.co_varnames[2])
        uses -= step.opname.endswith("_ATTR") and step.argval == name
    return uses > 0
