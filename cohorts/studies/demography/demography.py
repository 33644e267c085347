"""The long-run behaviour of a linear model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import LifeCycle, per_step
from cohorts.core.model import Model, spec
from cohorts.core.results import Labelled, as_declared, labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.families.cohort_model import COMMON_TO_ALL
from cohorts.studies.demography.quantities import (
    BY_CLASS,
    BY_ENTRY,
    BY_PARAMETER,
    MATRIX,
    NUMBERS,
    OF_A_LIFE,
    QUANTITIES,
    Quantities,
    Undefined,
    checked_names,
)
from cohorts.studies.requests import checked_method, checked_run, last_census, require_start, study


@study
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
    if registry.offers(model, "fixed_lake"):
        if decompose or discretisation_error:
            raise ParameterError("A cohort model has no mesh, to decompose λ over or to halve.")
        return _in_a_fixed_lake(model, initial, method, quantities)
    if initial is not None:
        raise ParameterError("initial is the lake of a cohort model with continuous births.")
    cycle, method = checked_cycle(model, method)
    life = Quantities(model, cycle)
    names = _names(quantities, cycle)
    variables: dict[str, Labelled] = {}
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
    result = dataset("demography", variables, coords, model, method, **life.review())
    if decompose:
        result.update(life.decomposed([decompose] if isinstance(decompose, str) else decompose))
    if discretisation_error:
        result.update(_errors(model, method, result))
    return result


@study
def projection_matrices(model: Model, *, method: Method | None = None) -> xr.Dataset:
    """The `survival` and `fertility` matrices of a linear model, over (`destination`, `origin`).

    A `MatrixModel` that does not tell the two apart has its `matrix` in their place.
    """
    cycle, method = checked_cycle(model, method)
    memory.require(
        5 * 8.0 * cycle.size**2,
        f"Matrices over {cycle.size:,} classes need",
        "Use Mesh(classes=...).",
    )
    survival, fertility = cycle.matrices()
    parts = {
        "survival": (survival, "chance of being there next year"),
        "fertility": (fertility, "young there next year"),
    }
    if not cycle.births_apart:
        parts = {"matrix": (survival, "survivors and young there next year")}
    variables = {
        name: labelled(MATRIX, matrix, "", per_step(about, cycle.time_step))
        for name, (matrix, about) in parts.items()
    }
    return dataset("matrices", variables, cycle.entry_coords(), model, method)


def checked_cycle(model: Model, method: Method | None) -> tuple[LifeCycle, Method]:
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


def _in_a_fixed_lake(
    model: Model,
    initial: State | xr.Dataset | None,
    method: Method | None,
    quantities: Sequence[str] | None,
) -> xr.Dataset:
    names = checked_names(quantities or list(OF_A_LIFE), OF_A_LIFE, " for a cohort model")
    request, _ = checked_run(model, 1, State() if initial is None else initial, method)
    declared = spec(model)
    lake, parameters = registry.fixed_lake(model, request), list[str]()
    if BY_PARAMETER.keys() & names:
        own = {name: x for name, x in model.parameters.items() if name not in COMMON_TO_ALL}
        parameters = [name for name, value in own.items() if type(value) is float]
    found = [lake.quantities(k, parameters) for k in range(declared.n_species)]
    known = [name for name in names if all(name in each for each in found)]
    if undefined := [name for name in names if name in NUMBERS and name not in known]:
        if quantities is not None:
            raise ParameterError(f"{undefined[0]} is not defined here: some individuals never die.")
        warn(f"Left out {', '.join(undefined)}: some individuals never die.")
    variables, coords = {}, {}
    for name in known:
        dims = ("species", *["age"] * (name in BY_CLASS), *["parameter"] * (name in BY_PARAMETER))
        variables[name] = labelled(dims, np.array([each[name] for each in found]), *OF_A_LIFE[name])
    for dim, values, unit in [("age", lake.ages, "year"), ("parameter", np.array(parameters), "")]:
        if any(dim in variable.dims for variable in variables.values()):
            coords[dim] = shared(dim, dim, values, unit)
    for (name, quantity), value in zip(declared.environment.items(), lake.environment, strict=True):
        coords[name] = as_declared(name, (), value, quantity)
    result = dataset("life_history", variables, coords, model, request.method)
    if declared.species:
        return result.assign_coords(species=labelled("species", declared.species, "", "species"))
    return result.isel(species=0, missing_dims="ignore")


def _names(quantities: Sequence[str] | None, cycle: LifeCycle) -> list[str]:
    if quantities is None:
        return [name for name in QUANTITIES if cycle.small or name not in BY_ENTRY]
    names = checked_names(quantities, QUANTITIES)
    for name in names:
        if name in BY_ENTRY and not cycle.small:
            raise ParameterError(f"{name} would be too large on this mesh. Use class_elasticity.")
    return names


def _errors(model: Model, method: Method, fine: xr.Dataset) -> dict[str, Labelled]:
    """The mesh's error falls at least as the square of its width, so this overstates it."""
    if "size_class" not in fine.sizes or "classes" not in method.parameters:
        raise ParameterError(
            "This model has no mesh that can be halved. For a projection, the error shows in how "
            "far the growth rate is from 1."
        )
    halved = method.replace(classes=fine.sizes["size_class"] // 2)
    coarse = Quantities(model, registry.life_cycle(model, halved))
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
