"""The life cycle of an IPM or a matrix, with its population held as it is at one census.

The vital rates see that census, those whom the fishery leaves of it, and its survivors, as they do
in the year that follows it. A quota is the rate, or the F, that lands it from that census.
"""

import copy

import numpy as np

from cohorts.core.errors import SimulationError, Unsupported
from cohorts.core.life_cycle import LifeCycle, needs_initial, warn_of_unmet_quota
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.baranov import ByFleet
from cohorts.engines.mesh.linear.after_event import AfterEvent
from cohorts.engines.mesh.linear.mesh_life_cycle import MeshLifeCycle
from cohorts.engines.mesh.matrix_year import MatrixYear
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.engines.mesh.vital_rates.population import MeshPopulation
from cohorts.families.fleets import UNNAMED, quota_fleets
from cohorts.families.harvest import MAX_RATE, QUOTA, Harvested, max_rate
from cohorts.families.matrix_model import MatrixModel
from cohorts.families.projection_model import IntegralProjectionModel

_AGREEMENT = 1e-8  # with a plain year, of its greatest number


def on_mesh(model: IntegralProjectionModel, request: Request, given: bool = True) -> LifeCycle:
    """Unless the request's start is `given` as the population to hold, the model must need none."""
    year = Year(model, request.method.parameters["classes"])
    numbers = year.starting_numbers(request.initial) if given else None
    # Asking for the rates shows which of them look at the population.
    anyone = year.classes.split(np.ones(len(year.classes)) if numbers is None else numbers)
    year.net_routes(anyone)
    year.recruit_survival(year.population(anyone))
    if varying := year.density_dependence:
        _require(model, given, f"it is density dependent (in {', '.join(varying)})")
    if numbers is not None and (varying or catch.has_quota(model)):
        cycle = MeshLifeCycle(YearInPopulation(year, numbers))
    else:
        cycle = MeshLifeCycle(year)
    cycle.held = bool(varying)
    return _completed(cycle, year, numbers)


def of_matrix(model: MatrixModel, request: Request, given: bool = True) -> LifeCycle:
    year = MatrixYear(model, request.method)
    numbers = year.starting_numbers(request.initial) if given else None
    under_quota = numbers is not None and catch.has_quota(model)
    return _completed(UnderQuota(year, numbers) if under_quota else year, year, numbers)


def _completed(cycle: LifeCycle, year: Year | MatrixYear, numbers: Floats | None) -> LifeCycle:
    """Checks the cycle against a plain year, and adds any event to it."""
    model, following = year.model, None
    if catch.has_quota(model):
        quota = "fleet's quota" if spec(model).fleets else QUOTA
        why = f"a {quota} takes a greater share of a smaller stock"
        _require(model, numbers is not None, why)
        cycle.held = True
    if numbers is not None and (cycle.held or spec(model).has_event):
        following, observed = year.step(numbers.copy())
        missing = np.ravel(observed.get(catch.SHORTFALL, 0.0))
        for fleet, shortfall in zip(quota_fleets(model) or [UNNAMED], missing, strict=True):
            warn_of_unmet_quota(shortfall, fleet)
        if abs(cycle.project(numbers) - following).max() > _AGREEMENT * following.max():
            raise SimulationError(
                f"The life cycle of {type(model).__name__} does not give what a plain year gives. "
                "Do its functions draw random numbers?"
            )
    return AfterEvent(cycle, year, following) if spec(model).has_event else cycle


def _require(model: Harvested, given: bool, why: str) -> None:
    if not given:
        raise Unsupported(type(model).__name__, needs_initial(why, "initial=model.start()"))


class YearInPopulation(Year):
    """Its copies for other parameters, or for other sizes, see the very same population."""

    def __init__(self, year: Year, vector: Floats) -> None:
        vars(self).update(vars(year.of(year.model)))
        numbers = year.classes.split(vector)
        routes, left, _ = year.fished(year.population(numbers), numbers)
        self._plain, self._seen = year, (numbers, left, year.survivors(routes, left))
        # A sensitivity shifts the sizes that it recognises, which must not be the population's.
        self._mesh = copy.copy(year.classes)
        self._mesh.sizes = [z.copy() for z in year.classes.sizes]
        self._efforts: dict[int, tuple[Harvested, ByFleet]] = {}  # a kept model keeps its id

    def linear_rates(self) -> tuple[list[Route], Value]:
        nobody = self._mesh.nobody
        census, left, grown = (
            MeshPopulation(self._mesh, nobody | x, self._answers) for x in self._seen
        )
        if not self._fished:
            return self.routes(census, census), self.recruit_survival(grown)
        capture, routes = self._capture(census, self.classes.nobody)
        routes = self._thinned(routes or self.routes(census, left), capture.spared)
        return routes, self.recruit_survival(grown)

    def _held_effort(self, census: MeshPopulation) -> ByFleet:
        if (key := id(self.model)) not in self._efforts:
            whole = self._plain.of(self.model, self._mesh)._capture(census, self._seen[0])[0]
            self._efforts[key] = self.model, whole.effort
        return self._efforts[key][1]


class UnderQuota(MatrixYear):
    def __init__(self, year: MatrixYear, numbers: Value) -> None:
        vars(self).update(vars(year), _held=numbers)
        self._survival = self._unfished * self._capture(numbers).spared

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        found = super().sensitivities(stable, value)
        if self._fished != QUOTA:
            return found
        at_cap = bool(self._capture(self._held).effort[UNNAMED] >= max_rate(self.model))
        selected = float(self._held @ self._selectivity)
        by_cap = {MAX_RATE: found[QUOTA] * at_cap} if max_rate(self.model) < 1 else {}
        return {QUOTA: found[QUOTA] / selected if selected and not at_cap else 0.0, **by_cap}
