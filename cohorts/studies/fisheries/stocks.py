"""A stock in the long run at one fishing mortality: its equilibrium, or one year class's life."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.trace_model import trace_model
from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ModelError, ParameterError, SimulationError
from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.state import Cohorts, State
from cohorts.engines import registry
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.moving.cohort_start import as_state
from cohorts.engines.moving.newborn import depends_on_the_moment, newborn_table
from cohorts.families.cohort_model import CohortModel
from cohorts.families.harvest import MORTALITY, QUOTA, RATE, Harvested
from cohorts.families.matrix_model import MatrixModel
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.studies.demography.quantities import Life, Undefined
from cohorts.studies.inspecting.regroup import each_species
from cohorts.studies.simulate import simulate

_YEARS_AT_ONCE, _LONGEST_LIFE = 100, 10_000
_RTOL = 1e-10  # a flat peak magnifies errors


def is_pulse(model: Harvested) -> bool:
    return bool({RATE, QUOTA} & {*model._harvest_kinds_given()})


def fished(model: Harvested, mortality: float) -> Harvested:
    """With its own selectivity. A pulse takes the share 1 - exp(-F) of the fully selected."""
    if is_pulse(model):
        quota = dict.fromkeys({QUOTA} - model._yielded_names)
        return model.replace(harvest_rate=-math.expm1(-mortality), **quota)
    if MORTALITY in model._yielded_names:
        raise ParameterError(
            f"{type(model).__name__} has a {MORTALITY} of its own, so the library cannot fish it "
            "that way. Rename it, or set harvest_rate=0 to ask for a yearly pulse."
        )
    return model.replace(harvest_mortality=mortality)


def is_linear(model: Harvested, method: Method) -> bool:
    """Whether nothing in it depends on density."""
    if isinstance(model, MatrixModel):
        return True
    try:
        if not isinstance(model, CohortModel):
            return bool(registry.life_cycle(model, method))
        equations = trace_model(model)
    except (ParameterError, ModelError):
        return False
    own = [equations.cohort_rates[1:], equations.spawning, equations.outputs.values()]
    used = {x.operation for rates in own for x in formulas.walk(rates)}
    return not (
        model._environment
        or depends_on_the_moment(model)
        or equations.reads_time
        or used & {"total", "pair_total"}
    )


def one_year_class(model: Harvested, method: Method) -> xr.Dataset:
    """A linear model's census and catch, had it the same young each year. Their number is any."""
    if isinstance(model, CohortModel):
        return _followed(model, method)
    cycle = registry.life_cycle(model, method)
    try:
        life = Life(model, cycle)
        life.require_births_apart()
        numbers = life.lifetime(life.young)
    except Undefined as reason:
        raise ParameterError(f"There is no yield per recruit: {reason}.") from None
    census = xr.Dataset(cycle.by_class("number", numbers, "", ""), cycle.coords() | {"time": 0.0})
    year = simulate(model, 1, initial=census, method=method, progress=False)
    result = year.isel(time=1, drop=True).assign(births=year.births.isel(time=0, drop=True))
    # The young of this stock are not as many as those that it came from.
    young = life.young.sum() / cycle.reproduce(numbers).sum()
    return result.assign(recruits=result.recruits.copy(data=young * result.recruits.values))


def spawn(model: Harvested, method: Method, unfished: xr.Dataset, stock: xr.Dataset) -> Any:
    """The `stock`'s births at the fecundities of the `unfished` one.

    So it makes no difference whether density acts on fecundity or on the survival of the young.
    Where fishing changes a cohort model's size at age, it is the births as they are.
    """
    if isinstance(model, IntegralProjectionModel):
        year = Year(model, method.parameters["classes"])
        before, now = (year.classes.split(year.starting_numbers(x)) for x in (unfished, stock))
        census = year.population(before)
        return year.observed(year.routes(census, census), census, now, now)["births"]
    assert isinstance(model, CohortModel)
    if model._continuous:
        return stock.births.values
    births = []
    for tables in zip(*(each_species(x).values() for x in (unfished, stock)), strict=True):
        ages = min(int(table.number.count()) for table in tables)
        then, own = (x.isel(cohort=np.flatnonzero(x.number > 0)[::-1][:ages]) for x in tables)
        alike = np.allclose(then[model._size].values, own[model._size].values, rtol=1e-6, atol=0)
        births.append(own.number.values @ then.fecundity.values if alike else own.births.item())
    return np.reshape(births, stock.births.shape)


def _followed(model: CohortModel, method: Method) -> xr.Dataset:
    """Sums over the life of one year's young, whose own young are counted and then removed."""
    barren = type(type(model).__name__, (type(model),), {"event": _without_young})
    young = newborn_table(model, method.parameters["offspring_nodes"])
    start: Any = as_state(model, young, young[0, :0], year=0)
    runs: list[xr.Dataset] = []
    for _ in range(_LONGEST_LIFE // _YEARS_AT_ONCE):
        start = simulate(
            barren(**model.parameters),
            _YEARS_AT_ONCE,
            initial=start,
            method=method,
            rtol=_RTOL,
            progress=False,
        )
        runs.append(start.drop_dims("cohort").isel(time=slice(1, None)))
        if not start.abundance[-1].any():
            return xr.concat(runs, "time").sum("time", keep_attrs=True)
    raise SimulationError(f"There is no yield per recruit: some outlive {_LONGEST_LIFE:,} years.")


def _without_young(self: Model, state: State, year: int) -> State:
    def older(fish: Cohorts) -> Cohorts:
        return fish.replace(number=fish.number * (fish.age >= 1))

    if isinstance(state.cohorts, Cohorts):
        return state.replace(older(state.cohorts))
    return state.replace({name: older(own) for name, own in state.cohorts.items()})
