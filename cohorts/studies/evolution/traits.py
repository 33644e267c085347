"""The traits in which mutants differ: checks on them, and their labels."""

import math
from collections.abc import Mapping, Sized

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.habitat import Habitats
from cohorts.core.model import spec
from cohorts.core.results import Labelled, labelled
from cohorts.core.state import Floats
from cohorts.families.cohort_model import COMMON_TO_ALL

_NAMES = ("fitness", "kind", "curvature", "resident", "strategy", "standard_error")
MOST_RESIDENTS, MOST_MUTANTS, MOST_YEARS = 10_000, 1_000_000, 1_000_000


def checked_traits(habitats: Habitats, traits: object, example: str) -> dict[str, Floats]:
    model, states, kind = habitats.model, habitats.heritable, type(habitats.model).__name__
    if not (isinstance(traits, Mapping) and traits):
        raise ParameterError(f"Give the trait by name, as in {example}, not {traits!r:.60}.")
    declared = spec(model)
    ours = {*declared.fishery_parameters, *(COMMON_TO_ALL if declared.has_season else ())}
    own = [name for name, x in declared.parameters.items() if x.numeric and name not in ours]
    for name in traits:
        if name in ours:
            raise ParameterError(f"{name} is the same for everyone, so it is no mutant's trait.")
        if name not in [*own, *states]:
            raise ParameterError(
                f"{kind} has no parameter{' or state' * bool(states)} {name!r} that is one number. "
                + suggestion(name, [*own, *states])
            )
        if name in _NAMES:
            raise ParameterError(f"The result has a {name} of its own. Rename the trait.")
        if name in own and model.parameters[name] is None:
            raise ParameterError(f"The residents' {name} is None. Give the model a value of it.")
    require_at_most(MOST_MUTANTS, math.prod(map(count_of, traits.values())), "mutants")
    return {name: checked_values(habitats, name, values) for name, values in traits.items()}


def count_of(values: object) -> int:
    """Without making an array of them, for which there may be no room."""
    if isinstance(values, np.ndarray | xr.DataArray):
        return int(values.size)
    return len(values) if isinstance(values, Sized) else 1


def require_at_most(most: int, count: int, what: str) -> None:
    if count > most:
        raise ParameterError(f"That is {count:,} {what}, and the limit is {most:,}. Ask for fewer.")


def checked_values(habitats: Habitats, name: str, given: object) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except TypeError, ValueError:
        values = np.zeros(0)
    if values.ndim != 1 or not values.size:
        raise ParameterError(f"Give the values of {name} as a list of numbers, not {given!r:.60}.")
    for value in values.tolist():
        if name in habitats.heritable:
            habitats.heritable[name].range.check(name, value)
        else:
            habitats.model.replace(**{name: value})
    return values


def trait_axis(habitats: Habitats, name: str, dim: str, values: ArrayLike, whose: str) -> Labelled:
    declared = habitats.heritable.get(name) or spec(habitats.model).parameters[name]
    return labelled(dim, values, declared.unit, f"{whose} {name}")
