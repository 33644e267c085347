"""Whether a model's event is the same in every year, as far as its code tells."""

from types import FunctionType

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
    names = {name for code in reached_from(events).codes for name in code.co_names}
    return "draws random numbers" if names & _CHANCE else ""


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
