"""One year of an integral projection model: from the numbers at a census to those at the next.

    left      = number - catch
    survivors = sum over classes of left * survival * growth
    recruits  = sum over classes of number * fecundity * offspring_survival * offspring
    next      = survivors + recruits * recruit_survival

Breeding and the fishery see the population at the census. Survival and growth see those who are
left, and `recruit_survival` sees the survivors. A fishing mortality acts beside survival, and not
before it, so there survival and growth see the census too.
"""

import copy
import dataclasses
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, State, Value
from cohorts.engines.fishing import TINY
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.baranov import ByFleet
from cohorts.engines.mesh.mesh_result import labelled_history, mesh_summaries
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.vital_rates.answers import Answers
from cohorts.engines.mesh.vital_rates.flows import Route, moved, total_survival
from cohorts.engines.mesh.vital_rates.gears import Gears
from cohorts.engines.mesh.vital_rates.population import MeshPopulation
from cohorts.families.projection_model import IntegralProjectionModel, traits_of


class Year(Gears):
    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        super().__init__(model, classes)
        self.recordable = len(self.classes.traits) < 2
        self._request: Request | None = None

    def of(self, model: IntegralProjectionModel, classes: Classes | None = None) -> Year:
        """The year of a slightly different model, on the very same classes unless given others."""
        other = copy.copy(self)
        other.model, other._answers = model, Answers(model)
        other.classes = self.classes if classes is None else classes
        return other

    def at(self, sizes: Floats) -> Year:
        """A copy for cohorts of these sizes, in place of the classes."""
        return self.of(self.model, self.classes.at(sizes))

    def follow(self, request: Request) -> None:
        """From now on, `begin` takes up the model of that year."""
        self._request = request
        if not request.forced:
            return
        self._answers = Answers(self.model, request.forced)
        years: Iterable[int] = range(request.first_year, request.first_year + request.years + 1)
        if self._answers.holds_throughout(traits_of):
            years = request.years_to_check()
        if any(traits_of(request.model_for(t, self.model)) != traits_of(self.model) for t in years):
            raise ParameterError(
                f"Forcing {', '.join(request.forced)} would move the mesh, which must be the same "
                "in every year. Give the trait one range that suits them all."
            )

    def begin(self, year: int) -> None:
        """Takes up the model of this year. It is called before each step that is not replayed."""
        if self._request is None:
            return
        model = self._request.model_for(year, self.model)
        due = self._answers.erratic or year in self._check_years
        if due or model is not self.model:
            self.model, self._answers = model, self._answers.under(model)

    @cached_property
    def _check_years(self) -> set[int]:
        """Not made before the first year, since a run may yet be refused as too long."""
        return check_years(self._request) if self._request else set()

    def standing_in(self, forced: dict[str, Value]) -> Year:
        """The year with `Recorded` values for its forced parameters."""
        if not forced:
            return self
        other = self.of(with_stand_ins(self.model, forced))
        other._answers = self._answers.under(other.model)
        return other

    def step(self, vector: Value) -> tuple[Value, dict[str, Value]]:
        """Next year's numbers, and what is observed on the way."""
        numbers = self.classes.split(vector)
        census = self.population(numbers)
        routes, left, landed = self.fished(census, numbers)
        survivors = self.survivors(routes, left)
        recruit_survival = self.recruit_survival(self.population(survivors))
        following, young = self.renewed(routes, numbers, survivors, recruit_survival)
        return following, self.observed(routes, census, numbers, young) | landed

    def survivors(self, routes: list[Route], numbers: Numbers) -> Numbers:
        return moved(routes, numbers, birth=False)

    def renewed(
        self, routes: list[Route], census: Numbers, survivors: Numbers, recruit_survival: Value
    ) -> tuple[Value, Numbers]:
        """Next year's numbers, and the young among them."""
        young = self.classes.nobody | moved(routes, census, birth=True)
        young[None] = young[None] * recruit_survival
        young = self._born(young)
        following = {place: survivors.get(place, 0.0) + young[place] for place in census}
        return self.classes.joined(following), young

    def observed(
        self, routes: list[Route], census: MeshPopulation, numbers: Numbers, young: Numbers
    ) -> dict[str, Value]:
        births = np.sum(self.fecundity(census) * numbers[None])
        for route in routes:
            if route.birth and route.name != "offspring":
                births = births + np.sum(route.rate * numbers[route.origin])
        observed = {"births": births, "recruits": np.sum(self.classes.stock(young))}
        return observed | {name: self.output(name, census) for name in spec(self.model).outputs}

    def fished(
        self, census: MeshPopulation, numbers: Numbers
    ) -> tuple[list[Route], Numbers, dict[str, Value]]:
        """The routes of those who are not caught, their numbers, and what is known of the catch."""
        if not self._fished:
            return self.routes(census, census), numbers, {}
        capture, routes = self._capture(census, numbers)
        stock = self.classes.stock(numbers)
        landed = self._landed(stock, capture.landed)
        left = numbers | self.classes.of_stock(stock - sum(landed.values()))
        if routes:
            escaping = np.maximum(1 - sum(capture.landed.values()), TINY)
            routes = self._thinned(routes, capture.spared / escaping)
        by = "size" if self.classes.names else "stage"
        observed = catch.observed(self.model, capture, landed, stock, self._mass(census), by)
        return routes or self.routes(census, self.population(left)), left, observed

    def _capture(
        self, census: MeshPopulation, numbers: Numbers
    ) -> tuple[catch.Capture, list[Route]]:
        """What the fishery does, and the routes too if they do not depend on that."""
        model, stock, held = self.model, self.classes.stock(numbers), {}
        if catch.has_quota(model) and not (held := self._held_effort(census)):
            mass = self._mass(census)
            stock = stock * (1.0 if mass is None else mass)
        if self._fished not in catch.ALL_SEASON:
            selectivity, legal = self._selection(census)
            return catch.in_a_pulse(model, selectivity * legal, stock, held), []
        parts, routes = self._parts(census), self.routes(census, census)
        survival = self.classes.stock({x: total_survival(routes, x) for x in numbers})
        return catch.through_the_season(model, parts, survival, stock, held), routes

    def _held_effort(self, census: MeshPopulation) -> ByFleet:
        """The effort of each quota, where another population than the one in hand decides it."""
        return {}

    def _mass(self, census: MeshPopulation) -> Value:
        """The mass of an individual in each class. None if the model has no mass."""
        if "mass" in spec(self.model).outputs:
            return self.output("mass", census)
        names = [trait.name for trait in self.classes.traits] or self.classes.names
        return self.classes.sizes[names.index("mass")] if "mass" in names else None

    def _thinned(self, routes: list[Route], spared: Value) -> list[Route]:
        factors = self.classes.of_stock(spared)
        return [
            dataclasses.replace(r, rate=r.rate * factors[r.origin])
            if r.origin in factors and not r.birth
            else r
            for r in routes
        ]

    def _landed(self, numbers: Value, chances: ByFleet) -> ByFleet:
        return {fleet: numbers * chance for fleet, chance in chances.items()}

    def _born(self, expected: Numbers) -> Numbers:
        return expected

    def net_routes(self, numbers: Numbers) -> list[Route]:
        """Routes that all start from the census, so that survival includes escaping the fishery."""
        census = self.population(numbers)
        if not self._fished:
            return self.routes(census, census)
        capture, routes = self._capture(census, numbers)
        left = numbers | self.classes.of_stock(self.classes.stock(numbers) * capture.spared)
        return self._thinned(routes or self.routes(census, self.population(left)), capture.spared)

    def linear_rates(self) -> tuple[list[Route], Value]:
        """The net routes and `recruit_survival`, for a model that looks at no population."""
        anyone = self.classes.split(np.ones(len(self.classes)))
        return self.net_routes(anyone), self.recruit_survival(self.population(anyone))

    def state_of(self, vector: Floats) -> State:
        return self.classes.state_of(vector)

    def numbers_in(self, changed: State) -> Floats:
        """The numbers in the State that an event returns."""
        return self.classes.starting_numbers(
            with_cohorts(changed) if self.classes.names else changed
        )

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self.classes.starting_numbers(initial)

    def series(self, history: dict[str, Floats]) -> dict[str, Floats]:
        """The summaries, and the numbers and sizes where the result has them in this very form."""
        classes, number = self.classes, history["number"]
        table = {"stage_number": number[:, classes.count :]} if classes.stages else {}
        if len(classes.names) == 1:
            table |= {"number": number[:, : classes.count], classes.names[0]: classes.sizes[0]}
        return mesh_summaries(self, history) | table | catch.fleet_totals(self.model, history)

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        return labelled_history(self, request, history)


def check_years(request: Request) -> set[int]:
    """The years in which cached vital rates and replayed steps are checked by recomputing them."""
    years_on = [1, 4, 16, 64, 256, *range(1000, request.years + 1, 1000)]
    return {request.first_year + years for years in years_on}


def with_cohorts(changed: State) -> State:
    """Refuses an event's State without Cohorts, which a start reads as the default population."""
    if changed.cohorts is None:
        raise ParameterError("Its State has no Cohorts. To leave nobody, multiply number by 0.")
    return changed
