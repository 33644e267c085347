"""The long-run behaviour of a linear model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle, per_step
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.demography.quantities import (
    BY_ENTRY,
    BY_PARAMETER,
    MATRIX,
    NUMBERS,
    QUANTITIES,
    Life,
    Undefined,
    checked_names,
)
from cohorts.studies.requests import checked_method, last_census, require_no_event, require_start


def demography(
    model: Model,
    *,
    method: Method | None = None,
    quantities: Sequence[str] | None = None,
    decompose: Sequence[str] = (),
    discretisation_error: bool = False,
    initial: State | xr.Dataset | None = None,
) -> xr.Dataset:
    """Growth rate, generation times, stable distribution, reproductive value and elasticities.

    quantities
        The names to compute; by default all. One that the life cycle does not define is refused if
        it is named here, and is otherwise left out with a warning.
    decompose
        Traits or parameters whose effect on λ is to be split up by vital rate and size.
    discretisation_error
        Adds `<name>_error` for each single number: its change on a mesh with half the classes.
    initial
        For a cohort model with continuous births: the lake to hold fixed, in place of its start.
    """
    if isinstance(model, CohortModel) and model._continuous:
        from cohorts.studies.demography.cohort_demography import cohort_demography  # with numba

        if decompose or discretisation_error:
            raise ParameterError("A cohort model has no mesh, to decompose λ over or to halve.")
        return cohort_demography(model, initial, method, quantities)
    if initial is not None:
        raise ParameterError("initial is the lake of a cohort model with continuous births.")
    cycle, method = checked_cycle(model, method, "demography")
    life = Life(model, cycle)
    names = _names(quantities, cycle)
    variables: dict[str, xr.Variable] = {}
    undefined: dict[str, list[str]] = {}
    for name in names:
        try:
            variables |= life.labelled(name)
        except Undefined as reason:
            if quantities is not None:
                raise ParameterError(f"{name} is not defined here: {reason}.") from None
            undefined.setdefault(str(reason), []).append(name)
    for why, missing in undefined.items():
        warn(f"Left out {', '.join(missing)}: {why}.")

    coords = cycle.coords()
    if variables.keys() & BY_ENTRY:
        coords |= cycle.entry_coords()
    if variables.keys() & BY_PARAMETER:
        coords["parameter"] = shared("parameter", "parameter", list(life.derivatives), "")
    attributes = provenance(model, method) | {"layout": "demography"}
    result = xr.Dataset(variables, coords, attributes | life.review())
    if decompose:
        result.update(life.decomposed([decompose] if isinstance(decompose, str) else decompose))
    if discretisation_error:
        result.update(_errors(model, method, result))
    return result


def projection_matrices(model: Model, *, method: Method | None = None) -> xr.Dataset:
    """The `survival` and `fertility` matrices of a linear model, over (`destination`, `origin`).

    A `MatrixModel` that does not tell the two apart has its `matrix` in their place.
    """
    cycle, method = checked_cycle(model, method, "projection_matrices")
    if shortage := memory.shortage(5 * 8.0 * cycle.size**2):
        raise ParameterError(
            f"Matrices over {cycle.size:,} classes need {shortage}. Use Mesh(classes=...)."
        )
    survival, fertility = cycle.matrices()
    parts = {
        "survival": (survival, "chance of being there next year"),
        "fertility": (fertility, "young there next year"),
    }
    if not cycle.births_apart:
        parts = {"matrix": (survival, "survivors and young there next year")}
    return xr.Dataset(
        {
            name: labelled(MATRIX, matrix, "", per_step(about, cycle.time_step))
            for name, (matrix, about) in parts.items()
        },
        cycle.entry_coords(),
        provenance(model, method) | {"layout": "matrices"},
    )


def checked_cycle(model: Model, method: Method | None, study: str) -> tuple[LifeCycle, Method]:
    require_no_event(model, study)
    method = checked_method(model, method)
    return registry.life_cycle(model, method), method


def starting_shares(model: Model, cycle: LifeCycle, initial: State | xr.Dataset) -> Floats:
    """The share of a start that is in each class."""
    require_start(model, initial)
    numbers = cycle.starting_numbers(
        initial if isinstance(initial, State) else last_census(initial)
    )
    if not numbers.sum() > 0:
        raise ParameterError("There is nobody in the start. Give it a number above 0.")
    return np.asarray(numbers / numbers.sum())


def _names(quantities: Sequence[str] | None, cycle: LifeCycle) -> list[str]:
    if quantities is None:
        return [name for name in QUANTITIES if cycle.small or name not in BY_ENTRY]
    names = checked_names(quantities, QUANTITIES)
    for name in names:
        if name in BY_ENTRY and not cycle.small:
            raise ParameterError(f"{name} would be too large on this mesh. Use class_elasticity.")
    return names


def _errors(model: Model, method: Method, fine: xr.Dataset) -> dict[str, xr.Variable]:
    """The mesh's error falls at least as the square of its width, so this overstates it."""
    if "size_class" not in fine.sizes or "classes" not in method.parameters:
        raise ParameterError(
            "This model has no mesh that can be halved. For a projection, the error shows in how "
            "far the growth rate is from 1."
        )
    coarse = Life(
        model, registry.life_cycle(model, method.replace(classes=fine.sizes["size_class"] // 2))
    )
    errors = {}
    for name, (unit, _) in NUMBERS.items():
        if name in fine:
            try:
                change = abs(getattr(coarse, name) - fine[name].item())
            except Undefined as reason:
                warn(f"{name}_error is NaN: on half the classes, {reason}.")
                change = np.nan
            errors[f"{name}_error"] = labelled((), change, unit, "change on half the classes")
    return errors
