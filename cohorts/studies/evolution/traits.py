"""The traits in which mutants differ: checks on them, and their labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.model import Model
from cohorts.core.results import labelled
from cohorts.core.state import Floats
from cohorts.families.cohort_model import CohortModel, newborn_takes
from cohorts.families.declarations import Quantity
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.studies.requests import require_no_event

_NAMES = ("fitness", "kind", "curvature", "resident", "strategy", "standard_error")


def checked_traits(model: Model, traits: Any, study: str, example: str) -> dict[str, Floats]:
    require_no_event(model, study)
    kind = type(model).__name__
    if not isinstance(model, CohortModel | IntegralProjectionModel):
        raise ParameterError(f"{study} takes a cohort model or an IPM, which {kind} is not.")
    if not (isinstance(traits, Mapping) and traits):
        raise ParameterError(f"Give the trait by name, as in {example}, not {traits!r:.60}.")
    states, ours = _states_of(model), model._fishery_parameters()
    ours |= set(CohortModel._declared if isinstance(model, CohortModel) else ())
    own = [x for x, declared in model._declared.items() if declared.numeric and x not in ours]
    for name in traits:
        if name in ours:
            raise ParameterError(f"{name} is the same for everyone, so it is no mutant's trait.")
        if name not in [*own, *states]:
            raise ParameterError(
                f"{kind} has no parameter{' or state' * bool(states)} {name!r} that is one number. "
                + suggestion(name, [*own, *states])
            )
        if name in _NAMES:
            raise ParameterError(
                f"The result of {study} has a {name} of its own. Rename the trait."
            )
        if name in own and model.parameters[name] is None:
            raise ParameterError(f"The residents' {name} is None. Give the model a value of it.")
        if name in states and not isinstance(model, CohortModel):
            if len(traits) > 1:
                raise ParameterError(f"Mutants in an IPM's {name} can differ in nothing else.")
        elif name in states and "mother" not in newborn_takes(model):
            raise ParameterError(
                f"{name} is a state, and is not inherited. Write newborn(self, mother), and return "
                f"mother.{name} for it."
            )
    return {name: checked_values(model, name, values) for name, values in traits.items()}


def _states_of(model: Any) -> dict[str, Quantity]:
    """Those that are numbers, and could be inherited."""
    if isinstance(model, CohortModel):
        return {name: model._states[name] for name in model._growing_states}
    second = getattr(model, "second_trait", None)
    if second is None or any(isinstance(x, str) for x in getattr(second, "values", ())):
        return {}
    return {second.name: Quantity("state", getattr(second, "unit", ""), "")}


def checked_values(model: Any, name: str, given: Any) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not values.size:
        raise ParameterError(f"Give the values of {name} as a list of numbers, not {given!r:.60}.")
    for value in values.tolist():
        if name in model._declared:
            model.replace(**{name: value})
        else:
            _states_of(model)[name].range.check(name, value)
    return values


def trait_axis(model: Any, name: str, dim: str, values: ArrayLike, about: str) -> xr.Variable:
    declared = model._declared.get(name) or _states_of(model)[name]
    return labelled(dim, values, declared.unit, about)
