"""Whether a model's event is the same in every year, as far as its code tells."""

import itertools
from dis import Instruction
from types import CodeType, FunctionType

from cohorts.core.model import Model
from cohorts.core.user_code import instructions, names_in, reached_from

_CHANCE = {"random", "default_rng", "rvs"}


def why_it_varies(model: Model) -> str:
    """Empty if it does not."""
    events = [vars(x)["event"] for x in type(model).__mro__ if "event" in vars(x)]
    for k, event in enumerate(events):
        if not isinstance(event, FunctionType) or _reads_year(event):
            return "reads `year`"
        if "event" not in names_in(event.__code__):  # so it calls none of those that it overrides
            events = events[: k + 1]
            break
    codes = reached_from(events).codes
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


def _reads_year(event: FunctionType) -> bool:
    """To hand `year` on to the event of a base class is not to read it."""
    code, uses = event.__code__, 0
    if code.co_argcount < 3:  # it takes *arguments
        return True
    for step in instructions(code):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "LOAD_FAST" in step.opname or "LOAD_DEREF" in step.opname:
            uses += names.count(code.co_varnames[2])
        uses -= step.opname.endswith("_ATTR") and step.argval == "event"
    return uses > 0
