"""A stock in the long run at each fishing mortality: its equilibrium, and a year class's life."""

import dataclasses
import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, SimulationError, Unsupported, warn
from cohorts.core.model import Model, default_start, spec
from cohorts.core.run import Method, Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.core.timetable import has_clutches
from cohorts.engines import registry
from cohorts.families.biomass_model import BiomassModel, selectivities
from cohorts.families.fleets import quota_fleets
from cohorts.studies.demography.quantities import Quantities, Undefined
from cohorts.studies.fisheries.effort import Shares, fished
from cohorts.studies.simulate import simulate
from cohorts.studies.steady.branches import Branch
from cohorts.studies.steady.equilibrium import census_of, checked_census

_YEARS_AT_ONCE, _LONGEST_LIFE = 25, 10_000
_RTOL = 1e-10  # a flat peak magnifies errors
_LAST = 1e-9  # of the recruits: a cohort is followed until it is so rare
_ROUNDING = 1e-6  # by which more may be landed than recruited


class Stock(NamedTuple):
    """At one fishing mortality. The arrays have an entry for each species."""

    census: xr.Dataset  # the equilibrium, if the model has one
    lifetime: xr.Dataset  # has the catch from so many `recruits`, over their whole lives
    recruits: Floats
    births: Callable[[], Floats]  # by those recruits, at the fecundities of the unfished stock
    growth: Floats | None = None  # without density dependence: above 0 if the stock grows

    @property
    def has_recruits(self) -> bool:
        """A food web has biomass, and no individuals."""
        return "catch_number" in self.lifetime

    def per_recruit(self, values: xr.DataArray | Floats) -> Floats:
        return np.asarray(np.ravel(values) / np.where(self.recruits > 0, self.recruits, np.nan))

    def per_recruit_by_fleet(self, name: str) -> list[Floats]:
        return [self.per_recruit(x) for x in self.lifetime[name].transpose("fleet", ...)]


def present_in(census: xr.Dataset) -> NDArray[np.bool_]:
    """For each species that can be fished, whether a census's `fished_part` has any."""
    amounts = [census[x] for x in ("abundance", "births", "total_biomass") if x in census]
    return np.ravel(np.any(np.array(amounts) > 0, axis=0))


def fished_part(census: xr.Dataset, model: Model) -> xr.Dataset:
    """Of a food web, only the fish species. Of a biomass model, the variables that are caught."""
    if isinstance(model, BiomassModel):
        return census.assign(total_biomass=sum(census[name] for name in selectivities(model)))
    if "node" not in census.dims:
        return census
    fish = census[["biomass", "catch_by_node"]].isel(node=(census.kind == "fish").values)
    sums = (
        fish.groupby("species")
        .sum(keep_attrs=True)
        .sel(species=[*dict.fromkeys(fish.species.values)])
    )
    return sums.rename(biomass="total_biomass", catch_by_node="catch_biomass")


class Stocks:
    """A model's stock at any F. If the request is `fresh`, a search begins at its own start."""

    def __init__(self, model: Model, shares: Shares, request: Request, fresh: bool) -> None:
        self._request, self.method, self._shares = request, request.method, shares
        # Where some fleets stay as they are, F = 0 is not the unfished stock.
        fleets = dict.fromkeys(spec(model).fleets, 1.0)
        self._idle = Stocks(model, fleets, request, fresh) if len(shares) < len(fleets) else self
        self.model_at: Callable[[float], Model] = partial(fished, model, shares)
        self.branch: Branch | None = None  # of equilibria, if anything depends on density
        try:
            self.at_0 = self.at(0.0)
        except Unsupported:
            if fresh:
                request = dataclasses.replace(request, initial=default_start(self.model_at(0.0)))
            self.branch = self._branch_of(model, request)
            self.at_0 = self.at(0.0)
        self.unfished: Stock = self._idle.at_0

    def at(self, mortality: float) -> Stock:
        model, method = self.model_at(mortality), self.method
        if self.branch:
            unfished = (self._idle.branch or self.branch).at(0.0)
            stock = _at_equilibrium(self.branch.at(mortality), unfished, method)
        elif registry.offers(model, "year_class"):
            stock = _of_cohorts(model, self._request)
        else:
            stock = _of_classes(model, method)
        if not stock.has_recruits:
            return stock
        if quota_fleets(model) and not present_in(stock.census).any():
            # A quota would take all of a rare year class, so nothing is known per recruit.
            return stock._replace(recruits=0 * stock.recruits)
        landed = stock.per_recruit(stock.lifetime.catch_number)
        if (landed > 1 + _ROUNDING).any() or (stock.recruits < 0).any():
            raise SimulationError(
                f"{np.nanmax(landed):.4g} are landed for each recruit, which cannot be. Is a "
                "mortality negative?"
            )
        return stock

    def _branch_of(self, model: Model, request: Request) -> Branch:
        """A year class is followed to its end, however high the model's extinction density is."""
        branch = Branch(self.model_at, request, empty=True)
        (unfished := branch.at(0.0)).require_a_population()
        if not registry.offers(model, "year_class"):
            return branch
        recruits = unfished.recruits()
        rarest = _LAST * recruits[recruits > 0].min(initial=math.inf)
        if rarest < model.parameters["extinction_density"]:
            request = dataclasses.replace(request, initial=unfished.state())
            model_at = partial(fished, model.replace(extinction_density=rarest), self._shares)
            finer = Branch(model_at, request, empty=True)
            try:
                finer.at(0.0).require_a_population()
            except SimulationError as error:
                warn(
                    f"Cohorts end at extinction_density, which lowers the yield. Below it: {error}"
                )
            else:
                self.model_at = model_at
                return finer
        return branch


def _at_equilibrium(
    problem: registry.SteadyProblem, unfished: registry.SteadyProblem, method: Method
) -> Stock:
    """At an equilibrium, a year's catch is that of one year class over its life."""
    census = fished_part(checked_census(problem, method), problem.model)
    if "catch_number" not in census:
        return Stock(census, census, np.zeros(0), lambda: np.zeros(0))
    stationary = problem.with_rare_recruits()
    lifetime = census if stationary is problem else census_of(stationary, method)
    births = cache(lambda: unfished.with_rare_recruits().births_of(stationary))
    return Stock(census, lifetime, stationary.recruits(), births)


def _of_classes(model: Model, method: Method) -> Stock:
    """For a linear model on a mesh: the census that the same young in each year would build up."""
    cycle = registry.life_cycle(model, method)
    try:
        life = Quantities(model, cycle)
        life.require_births_apart()
        numbers = life.lifetime(life.young)
    except Undefined as reason:
        raise ParameterError(f"There is no yield per recruit: {reason}.") from None
    census = xr.Dataset(cycle.by_class("number", numbers, "", ""), cycle.coords() | {"time": 0.0})
    if census.number.dims == ("stage",):  # an IPM of stages alone calls them so
        census["stage_number"] = census.number
    year = simulate(model, 1, initial=census, method=method, progress=False)
    lifetime, births = year.isel(time=1, drop=True), year.births.values[:1]
    growth = np.array([life.population_growth_rate - 1])
    return Stock(lifetime, lifetime, np.array([life.young.sum()]), lambda: births, growth)


def _of_cohorts(model: Model, request: Request) -> Stock:
    """For a cohort model in which nothing depends on density."""
    young, method = registry.year_class(model, request), request.method
    continuous = spec(model).continuous_births
    if (
        spec(model).has_event
        or has_clutches(model)
        or (continuous and method.parameters["compiled"])
    ):
        nobody = dataclasses.replace(request, initial=_scaled(young, lambda fish: 0))
        if spec(model).has_event:  # this refuses one that does not act on each individual alone
            registry.age_classes(model, nobody, given=True)
        problem = registry.steady_problem(model, nobody).solved(empty=True)
        return _at_equilibrium(problem, problem, method)._replace(growth=problem.growth)
    if continuous:
        warn(
            "Without compiling, the results per recruit are for young that are born at the census. "
            "Those born later in the season may fare otherwise."
        )
    lifetime = _followed(model.replace(extinction_density=_LAST), young, method)
    births = np.ravel(lifetime.births)  # of one newborn, and so R0 if all are born at the census
    growth = None if continuous else births - 1
    return Stock(lifetime, lifetime, np.ravel(lifetime.recruits), lambda: births, growth)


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
    return _scaled(state, lambda fish: fish.age >= 1)


def _scaled(state: State, factor: Callable[[Cohorts], Floats | float]) -> State:
    def scaled(fish: Cohorts) -> Cohorts:
        return fish.replace(number=fish.number * factor(fish))

    if isinstance(state.cohorts, Cohorts):
        return state.replace(scaled(state.cohorts))
    return state.replace({name: scaled(own) for name, own in state.cohorts.items()})
