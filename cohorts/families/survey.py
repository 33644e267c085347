"""How a model's states follow from what a survey measures."""

from collections.abc import Callable
from typing import Any

from cohorts.core.errors import ModelError
from cohorts.core.model import Model


def from_survey[Function: Callable[..., Any]](**units: str) -> Callable[[Function], Function]:
    """Mark a model's function that turns measurements into states, for `read_cohorts`.

        @cohorts.from_survey(length="mm")
        def of_usual_shape(self, length):
            return {"mass": 1e-5 * length**3}

    The keywords are the survey's columns, with the units that the function expects. It gets them
    as arrays, and `species` too if it names that. It is used for a table that lacks those states.
    """
    if not units or not all(isinstance(unit, str) for unit in units.values()):
        raise ModelError('Name each measurement with its unit, as in from_survey(length="mm").')

    def mark(function: Function) -> Function:
        vars(function)["_from_survey"] = units
        return function

    return mark


def survey_functions(model: Model) -> dict[str, dict[str, str]]:
    """The measurements that each takes. A subclass's come first, and an override stays marked."""
    found: dict[str, dict[str, str]] = {}
    for owner in type(model).__mro__:
        for name, member in vars(owner).items():
            if isinstance(units := getattr(member, "_from_survey", None), dict):
                found.setdefault(name, units)
    return found
