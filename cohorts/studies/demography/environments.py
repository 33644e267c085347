"""A model's life cycles, in the environment of a study's `initial`."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, Unsupported
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model, spec
from cohorts.core.results import labelled
from cohorts.core.run import Method, Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines import registry
from cohorts.studies.requests import checked_method, checked_run, last_census, require_start

type Initial = State | xr.Dataset | None


def checked_cycle(
    model: Model, method: Method | None, initial: Initial
) -> tuple[LifeCycle, Method]:
    method = checked_method(model, method)
    return registry.life_cycle(model, method, checked_start(model, initial)), method


def checked_start(model: Model, initial: Initial) -> Initial:
    if initial is not None:
        require_start(model, initial)
    return last_census(initial) if isinstance(initial, xr.Dataset) else initial


def starting_shares(cycle: LifeCycle, initial: State | xr.Dataset) -> Floats:
    """The share of a start that is in each class."""
    numbers = cycle.starting_numbers(
        initial if isinstance(initial, State) else last_census(initial)
    )
    if not numbers.sum() > 0:
        raise ParameterError("There is nobody in the start. Give it a number above 0.")
    return np.asarray(numbers / numbers.sum())


def in_its_lake(
    model: Model, initial: Initial, method: Method | None
) -> tuple[registry.FixedLake | Sequence[LifeCycle], Method]:
    """A cohort model's life in a constant lake if it can be, and else each species' age classes."""
    request = _request(model, initial, method)
    if registry.offers(model, "fixed_lake"):
        try:
            return registry.fixed_lake(model, request), request.method
        except Unsupported:  # it has a season, or pairs
            pass
    return registry.age_classes(model, request, initial is not None), request.method


def _request(model: Model, initial: Initial, method: Method | None) -> Request:
    """A lake without cohorts is empty."""
    if isinstance(initial, State) and initial.cohorts is None and initial.environment:
        nobody = Cohorts(number=[], **{name: [] for name in spec(model).states})
        initial = initial.replace(dict.fromkeys(spec(model).species, nobody) or nobody)
    return checked_run(model, 1, State() if initial is None else initial, method)[0]


def by_species(model: Model, results: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result from those of each species, with NaN where one lacks a variable of another."""
    if not spec(model).species:
        return results[0]
    blank = {name: xr.full_like(x, np.nan) for own in results for name, x in own.items()}
    parts = [
        own.assign({name: x for name, x in blank.items() if name not in own}) for own in results
    ]
    joined = xr.concat(parts, "species", "all", "minimal", compat="override", join="outer")
    return joined.assign_coords(species=labelled("species", spec(model).species, "", "species"))
