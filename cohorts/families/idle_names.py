"""Finding what a model's class defines in vain, such as a function whose name is misspelt.

A name is idle if neither the library nor the class's own code asks for it. That alone is no fault,
since a script may call it. So only those are reported that look as if meant for the library.
"""

import difflib
from functools import cached_property
from types import FunctionType
from typing import NamedTuple

from cohorts.core.model import Model
from cohorts.core.specification import Quantity
from cohorts.core.timetable import dated_functions
from cohorts.core.user_code import arguments_of, cached_by_class, reached_from
from cohorts.families.biomass_model import BiomassModel
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import Fleet, arguments
from cohorts.families.harvest import HarvestedByStage
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.families.rules import rules_of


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
    BiomassModel: _Family("a biomass model", ("renewal",), ("season_length",)),
    IntegralProjectionModel: _Family(
        "an IPM",
        (
            *("survival", "growth", "fecundity", "offspring", "offspring_survival"),
            *("recruit_survival", "flows", "selectivity"),
        ),
        ("trait", "second_trait", "stages", "vital_rates"),
    ),
}
# An IPM with flows may lack these, and then has no use for the function.
_PARTNERS = dict.fromkeys(["survival", "fecundity", "recruit_survival"], "trait") | {
    "growth": "survival",
    "offspring": "fecundity",
    "offspring_survival": "fecundity",
}
# The equations of a food web or a matrix model are the library's. A name that ends in one of these
# words looks meant for them, unless it begins with one of the verbs.
_OF_EQUATIONS = """assimilation competition consumption fecundity feeding fertility flows growth
    intake interference kernel metabolism mortality predation preference rate rates recruitment
    renewal reproduction respiration response saturation selectivity survival"""
_VERBS = ("plot", "draw", "show", "print", "report", "summarise", "summarize", "save")
_ALIKE = 0.81  # by difflib: after_spawn is like after_spawning, but stats is not like start


def idle_names(model: Model) -> tuple[str, ...]:
    """A warning's text for each."""
    return _idle_in(type(model))


@cached_by_class
def _idle_in(model: type[Model]) -> tuple[str, ...]:
    owners = [owner for owner in model.__mro__ if not _is_ours(owner)]
    used = {*model.__specification__.parameters, *getattr(model, "vital_rates", ())}
    used |= {*dated_functions(model), *rules_of(model)}
    for owner in owners:
        for name, member in vars(owner).items():
            if name not in ("_declared", "_overridden_names", "__annotate_func__"):
                used |= _mentioned_by(member) - {name}
            if isinstance(getattr(member, "_output", member), Quantity):
                used.add(name)
            if isinstance(member, Fleet):
                used |= {name, *map(str, arguments(member).values())}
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
        if name in ("renewal", "intake") and not model.__specification__.environment:
            return "the model has no environment. Declare one with cohorts.environment()."
        if name == "selectivity" and model.__specification__.fleets:
            return 'no fleet names it. Give one selectivity="selectivity".'
        if issubclass(model, IntegralProjectionModel) and (partner := _PARTNERS.get(name)):
            for needed in ("trait", partner):
                if getattr(model, needed, None) is None and hasattr(model, "flows"):
                    return f"the model has no {needed}, and its flows do not use this function."
        return None
    if name in model._overridden_names and isinstance(
        vars(owner)[name], int | float | list | tuple
    ):
        return (
            f"as an attribute it is the class's own, and nothing uses it. To have the library use "
            f"it, write {model.__name__}({name}=...), or put it in a preset."
        )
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
    words = name.lower().split("_")
    is_rate = words[-1] in _OF_EQUATIONS.split() and words[0] not in _VERBS
    if is_rate and issubclass(model, HarvestedByStage) and _is_input(vars(owner)[name]):
        return (
            "this family's equations are fixed, and only their parameters can be changed. If it is "
            "for your own use, begin its name with an underscore."
        )
    return None


def _is_input(member: object) -> bool:
    """A function of the model alone, or of a run, more likely reports on it."""
    if not isinstance(member, FunctionType):
        return isinstance(member, int | float | staticmethod)
    return not {x.name for x in arguments_of(member)[1:]} <= {"run", "result"}


def _likeness(name: str, other: str) -> float:
    if set(other.split("_")) < set(name.split("_")):
        return 0.0  # a further word is meant, as in length_at_age beside length_at
    if sorted(name) == sorted(other):
        return 1.0
    return difflib.SequenceMatcher(None, name, other).ratio()


def _is_ours(owner: type) -> bool:
    """The shipped models count as a user's."""
    return owner is object or owner.__module__.startswith(("cohorts.core.", "cohorts.families."))


def _mentioned_by(member: object) -> set[str]:
    """Attributes, and texts, which `getattr` may be given."""
    reached = reached_from(member)
    return reached.texts.union(*(code.co_names for code in reached.codes))
