"""The long-run behaviour of a model whose environment is held fixed."""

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
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.families.cohort_model import COMMON_TO_ALL
from cohorts.studies.demography.environments import (
    Initial,
    by_species,
    checked_cycle,
    checked_start,
    in_its_lake,
)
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
    warn_of_undefined,
)
from cohorts.studies.requests import study

type Reasons = dict[str, str]  # why each quantity that is left out is not defined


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
        The environment and the population to hold fixed, if the rates depend on them. A `State`
        stays as it is all year. For a result, the year after its last census is repeated.
    """
    if registry.offers(model, "age_classes"):
        if decompose or discretisation_error:
            raise ParameterError("A cohort model has no mesh, to decompose λ over or to halve.")
        return _of_cohorts(model, initial, method, quantities)
    cycle, method = checked_cycle(model, method, initial)
    life = Quantities(model, cycle)
    result, undefined = _result("demography", life, _names(quantities, cycle), method)
    _report({"": undefined}, required=quantities is not None)
    if decompose:
        result.update(life.decomposed([decompose] if isinstance(decompose, str) else decompose))
    if discretisation_error:
        result.update(_errors(model, method, initial, result))
    return result


@study
def projection_matrices(
    model: Model, *, method: Method | None = None, initial: State | xr.Dataset | None = None
) -> xr.Dataset:
    """The `survival` and `fertility` matrices, over (`destination`, `origin`).

    A `MatrixModel` that does not tell the two apart has its `matrix` in their place. With
    density dependence, `initial` is the population to hold fixed.
    """
    cycle, method = checked_cycle(model, method, initial)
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


def _report(by_name: dict[str, Reasons], required: bool) -> None:
    """Warns of what each species lacks. A `required` quantity must be defined for one at least."""
    for species, undefined in by_name.items():
        for name, why in undefined.items():
            if required and all(name in other for other in by_name.values()):
                raise ParameterError(f"{name} is not defined here: {why}.")
        for why in dict.fromkeys(undefined.values()):
            warn_of_undefined([name for name, x in undefined.items() if x == why], why, species)


def _result(
    layout: str, life: Quantities, names: list[str], method: Method
) -> tuple[xr.Dataset, Reasons]:
    variables: dict[str, Labelled] = {}
    undefined: Reasons = {}
    for name in names:
        try:
            variables |= life.labelled(name)
        except Undefined as reason:
            undefined[name] = str(reason)

    coords = life.cycle.coords()
    if variables.keys() & BY_ENTRY:
        coords |= life.cycle.entry_coords()
    if variables.keys() & BY_PARAMETER:
        coords["parameter"] = shared("parameter", "parameter", list(life.derivatives), "")
    return dataset(layout, variables, coords, life.model, method, **life.review()), undefined


def _of_cohorts(
    model: Model, initial: Initial, method: Method | None, quantities: Sequence[str] | None
) -> xr.Dataset:
    names = checked_names(quantities or list(OF_A_LIFE), OF_A_LIFE, " for a cohort model")
    found, method = in_its_lake(model, initial, method)
    if isinstance(found, Sequence):
        each = [_result("life_history", Quantities(model, x), names, method) for x in found]
    else:
        species = range(spec(model).n_species)
        each = [_in_a_fixed_lake(model, found, k, names, method) for k in species]
    results, undefined = zip(*each, strict=True)
    _report(dict(zip(spec(model).species or [""], undefined, strict=True)), quantities is not None)
    return by_species(model, results)


def _in_a_fixed_lake(
    model: Model, lake: registry.FixedLake, species: int, names: list[str], method: Method
) -> tuple[xr.Dataset, Reasons]:
    declared, parameters = spec(model), list[str]()
    if BY_PARAMETER.keys() & names:
        own = {name: x for name, x in model.parameters.items() if name not in COMMON_TO_ALL}
        parameters = [name for name, value in own.items() if type(value) is float]
    if found := lake.quantities(species, parameters):
        missing = [name for name in names if name in NUMBERS and name not in found]
        undefined = dict.fromkeys(missing, "some individuals never die")
    else:
        undefined = dict.fromkeys(names, "they never breed, or too little to outlast their parents")
    variables, coords = {}, {}
    for name in [name for name in names if name in found]:
        dims = ("age",) if name in BY_CLASS else ("parameter",) if name in BY_PARAMETER else ()
        variables[name] = labelled(dims, found[name], *OF_A_LIFE[name])
    for dim, values, unit in [("age", lake.ages, "year"), ("parameter", np.array(parameters), "")]:
        if any(dim in variable.dims for variable in variables.values()):
            coords[dim] = shared(dim, dim, values, unit)
    for (name, quantity), value in zip(declared.environment.items(), lake.environment, strict=True):
        coords[name] = as_declared(name, (), value, quantity)
    return dataset("life_history", variables, coords, model, method), undefined


def _names(quantities: Sequence[str] | None, cycle: LifeCycle) -> list[str]:
    if quantities is None:
        return [name for name in QUANTITIES if cycle.small or name not in BY_ENTRY]
    names = checked_names(quantities, QUANTITIES)
    for name in names:
        if name in BY_ENTRY and not cycle.small:
            raise ParameterError(f"{name} would be too large on this mesh. Use class_elasticity.")
    return names


def _errors(
    model: Model, method: Method, initial: Initial, fine: xr.Dataset
) -> dict[str, Labelled]:
    """The mesh's error falls at least as the square of its width, so this overstates it."""
    if "size_class" not in fine.sizes or "classes" not in method.parameters:
        raise ParameterError(
            "This model has no mesh that can be halved. For a projection, the error shows in how "
            "far the growth rate is from 1."
        )
    halved = method.replace(classes=fine.sizes["size_class"] // 2)
    coarse = Quantities(model, registry.life_cycle(model, halved, checked_start(model, initial)))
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
