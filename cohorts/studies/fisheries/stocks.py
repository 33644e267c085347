"""A stock in the long run at one fishing mortality: its equilibrium, or one year class's life."""

import math

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.model import Model, spec
from cohorts.core.run import Method, Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines import registry
from cohorts.families.harvest import MORTALITY, QUOTA, RATE
from cohorts.studies.demography.quantities import Quantities, Undefined
from cohorts.studies.inspecting.regroup import each_species
from cohorts.studies.simulate import simulate

_YEARS_AT_ONCE, _LONGEST_LIFE = 100, 10_000
_RTOL = 1e-10  # a flat peak magnifies errors


def is_pulse(model: Model) -> bool:
    return spec(model).harvest in (RATE, QUOTA)


def fished(model: Model, mortality: float) -> Model:
    """With its own selectivity. A pulse takes the share 1 - exp(-F) of the fully selected."""
    if is_pulse(model):
        quota = dict.fromkeys({QUOTA} & {*spec(model).harvest_kinds})
        return model.replace(harvest_rate=-math.expm1(-mortality), **quota)
    if MORTALITY not in spec(model).harvest_kinds:
        raise ParameterError(
            f"{type(model).__name__} has a {MORTALITY} of its own, so the library cannot fish it "
            "that way. Rename it, or set harvest_rate=0 to ask for a yearly pulse."
        )
    return model.replace(harvest_mortality=mortality)


def one_year_class(model: Model, request: Request) -> xr.Dataset:
    """A linear model's census and catch, had it the same young each year. Their number is any.

    It raises `Unsupported` if anything in the model depends on density.
    """
    method = request.method
    if registry.offers(model, "year_class"):
        return _followed(model, registry.year_class(model, request), method)
    cycle = registry.life_cycle(model, method)
    try:
        life = Quantities(model, cycle)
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


def spawn(model: Model, unfished: xr.Dataset, stock: xr.Dataset) -> Floats:
    """A cohort model's births in this `stock`, at the fecundities of the `unfished` one.

    Where fishing changes the size at age, it is the births as they are.
    """
    if spec(model).continuous_births:
        return np.asarray(stock.births)
    births = []
    for tables in zip(*(each_species(x).values() for x in (unfished, stock)), strict=True):
        ages = min(int(table.number.count()) for table in tables)
        then, own = (x.isel(cohort=np.flatnonzero(x.number > 0)[::-1][:ages]) for x in tables)
        alike = np.allclose(
            then[spec(model).size].values, own[spec(model).size].values, rtol=1e-6, atol=0
        )
        births.append(own.number.values @ then.fecundity.values if alike else own.births.item())
    return np.reshape(births, stock.births.shape)


def _followed(model: Model, young: State, method: Method) -> xr.Dataset:
    """Sums over the life of one year's young, whose own young are counted and then removed."""
    barren = type(type(model).__name__, (type(model),), {"event": _without_young})
    start: State | xr.Dataset = young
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
