"""One year of an integral projection model: from the numbers at a census to those at the next.

    left      = number - catch
    survivors = sum over classes of left * survival * growth
    recruits  = sum over classes of number * fecundity * offspring_survival * offspring
    next      = survivors + recruits * recruit_survival

Breeding and the fishery see the population at the census. Survival and growth see those who are
left, and `recruit_survival` sees the survivors. A fishing mortality acts beside survival, and not
before it, so there survival and growth see the census too.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from cohorts.core.errors import ModelError, ParameterError, users_fault
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.mesh import catch
from cohorts.engines.mesh.mesh_result import labelled_history, mesh_summaries
from cohorts.engines.mesh.size_classes import size_limits
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.vital_rates import flows
from cohorts.engines.mesh.vital_rates.answers import Answers, answers_for
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.engines.mesh.vital_rates.population import OnMesh, call
from cohorts.families.harvest import MORTALITY, QUOTA
from cohorts.families.projection_model import IntegralProjectionModel

REQUIRED = ("survival", "growth", "fecundity", "offspring")
OPTIONAL = {"offspring_survival": 1.0, "recruit_survival": 1.0, "flows": ()}

Checked = TypeVar("Checked")


class Year:
    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        self.model, self.classes = model, Classes(model, classes)
        self.recordable = len(self.classes.traits) == 1 and not self.classes.stages
        self._varying: set[str] = set()  # the functions that have looked at the population
        self._answers, self._fished = answers_for(model, self.classes.traits), model._harvest_kind
        self._request: Request | None = None
        for name in [*REQUIRED, *model.vital_rates]:
            if not callable(getattr(model, name, None)):
                raise ModelError(f"{type(model).__name__} needs a function named {name}.")

    @property
    def vital_rates(self) -> list[str]:
        """The names of the model's functions that count as such."""
        fishery = ["selectivity"] if self._fished else []
        names = dict.fromkeys([*REQUIRED, *OPTIONAL, *fishery, *self.model.vital_rates])
        return [name for name in names if hasattr(self.model, name)]

    @property
    def density_dependence(self) -> list[str]:
        """The vital rates that have looked at the population so far."""
        return [name for name in self.vital_rates if name in self._varying]

    def require_one_trait(self, method: object) -> None:
        if len(self.classes.traits) > 1:
            raise ParameterError(f"{type(method).__name__} takes an IPM with one trait. Use Mesh.")

    def at(self, sizes: Floats) -> Year:
        """The same year, for cohorts of these sizes in place of the classes."""
        other = self.of(self.model)
        other.classes = self.classes.at(sizes)
        return other

    def of(self, model: IntegralProjectionModel) -> Year:
        """The year of a slightly different model, on the very same classes."""
        other = copy.copy(self)
        other.model, other._answers = model, Answers(model)
        return other

    def follow(self, request: Request) -> None:
        """From now on, `begin` takes up the model of that year."""
        self._request = request
        if not request.forced:
            return
        self._answers = Answers(self.model, request.forced)
        years: Iterable[int] = range(request.first_year, request.first_year + request.years + 1)
        if self._answers.holds_throughout(traits_of):
            years = request.telling_years()
        if any(traits_of(request.model_for(t, self.model)) != traits_of(self.model) for t in years):
            raise ParameterError(
                f"Forcing {', '.join(request.forced)} would move the mesh, which must be the same "
                "in every year. Give the trait one range that suits them all."
            )

    def begin(self, year: int) -> None:
        """Told before each plain step, for a year that depends on its number."""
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

    def standing_in(self, forced: dict[str, Any]) -> Year:
        """The year with `Recorded` values for its forced parameters."""
        if not forced:
            return self
        other = self.of(self.model._unchecked(forced))
        other._answers = self._answers.under(other.model)
        return other

    def step(self, vector: Any) -> tuple[Any, dict[str, Any]]:
        """Next year's numbers, and what is observed on the way."""
        numbers = self.classes.split(vector)
        census = self.population(numbers)
        routes, left, landed = self.fished(census, numbers)
        survivors = self._survivors([route for route in routes if not route.birth], left)
        young = moved([route for route in routes if route.birth], numbers)
        young[None] = young[None] * self.rate("recruit_survival", self.population(survivors))
        young = self._born(young)
        following = {place: survivors.get(place, 0.0) + young.get(place, 0.0) for place in numbers}
        return self.classes.joined(following), self.observed(
            routes, census, numbers, young
        ) | landed

    def observed(
        self, routes: list[Route], census: OnMesh, numbers: Numbers, young: Numbers
    ) -> dict[str, Any]:
        births = (self.rate("fecundity", census) * numbers[None]).sum()
        for route in routes[2:]:
            births = births + np.sum(route.rate * numbers[route.origin]) if route.birth else births
        observed = {"births": births, "recruits": young[None].sum()}
        for name in self.model._outputs:
            observed[name] = self._ask(name, census, flows.as_values, self.classes.shape)
        return observed

    def fished(
        self, census: OnMesh, numbers: Numbers
    ) -> tuple[list[Route], Numbers, dict[str, Any]]:
        """The routes of those who are not caught, their numbers, and what is known of the catch."""
        if not self._fished:
            return self.routes(census, census), numbers, {}
        capture, routes = self._capture(census, numbers)
        caught = self._caught(numbers[None], capture.chance)
        left = numbers | {None: numbers[None] - caught}
        if routes:
            routes = _thinned(routes, capture.spared / np.maximum(1 - capture.chance, 1e-300))
        landed = {"catch_number": np.sum(caught), "catch_by_size": caught, **capture.totals}
        if (mass := self._mass(census)) is not None:
            landed["catch_biomass"] = np.sum(caught * mass)
        routes = routes or self.routes(census, self.population(left))
        return routes, left, catch.without_yielded(self.model, landed)

    def _capture(self, census: OnMesh, numbers: Numbers) -> tuple[catch.Capture, list[Route]]:
        """With it come the routes, if they do not depend on it."""
        model, legal = self.model, self._within_limits(census)
        selectivity = np.minimum(self.rate("selectivity", census), 1)
        if self._fished == MORTALITY:
            routes = self.routes(census, census)
            survival = sum(r.rate for r in routes if not (r.birth or r.origin))
            return catch.through_the_season(model, selectivity, legal, survival), routes
        mass = self._mass(census) if self._fished == QUOTA else None
        stock = numbers[None] if mass is None else numbers[None] * mass
        return catch.in_a_pulse(model, selectivity * legal, stock), []

    def _mass(self, census: OnMesh) -> Any:
        """Of an individual in each class. None if the model has no mass."""
        if "mass" in self.model._outputs:
            return self._ask("mass", census, flows.as_values, self.classes.shape)
        sizes = zip(self.classes.traits, self.classes.sizes, strict=True)
        return next((z for trait, z in sizes if trait.name == "mass"), None)

    def _within_limits(self, census: OnMesh) -> Any:
        def ranges(model: IntegralProjectionModel) -> tuple[Any, Any]:
            def length(sizes: list[Any]) -> Any:
                answer = _answer(model, "length", sizes, census)
                return flows.as_values("length", answer, self.classes.shape)

            return size_limits.size_ranges(
                self.classes, length if "length" in model._outputs else None
            )

        model = self.model
        if model.harvest_min_size is None and model.harvest_max_size is None:
            return 1.0
        return size_limits.share_within(model._slot, *self._once("_ranges", census, ranges))

    def _caught(self, numbers: Any, chance: Any) -> Any:
        return numbers * chance

    def _survivors(self, routes: list[Route], numbers: Numbers) -> Numbers:
        return moved(routes, numbers)

    def _born(self, expected: Numbers) -> Numbers:
        return expected

    def population(self, numbers: Numbers) -> OnMesh:
        nobody: Numbers = dict.fromkeys(self.classes.stages, 0.0)
        return OnMesh(self.classes, nobody | numbers, self._answers)

    def routes(self, census: OnMesh, left: OnMesh) -> list[Route]:
        """Survival, birth, and then the model's own flows. Only births start from the census."""
        classes, survival = self.classes, self.rate("survival", left)
        growth = self._ask("growth", left, flows.checked_destination, classes)
        offspring = self._ask("offspring", census, flows.checked_destination, classes, None, True)
        young = self.rate("fecundity", census) * self.rate("offspring_survival", census)
        ask = partial(
            self._ask, "flows", check=lambda _, given: flows.checked_flows(given, classes)
        )
        others = ask(census)
        if left is not census and (later := ask(left)) is not others:
            others = [r for r in others if r.birth] + [r for r in later if not r.birth]
        routes = [
            Route("growth", None, survival, growth, birth=False),
            Route("offspring", None, young, offspring, birth=True),
            *others,
        ]
        if others:
            flows.check_survival(routes, classes)
        return routes

    def net_routes(self, numbers: Numbers) -> list[Route]:
        """All from the census, so that surviving includes escaping the fishery."""
        census = self.population(numbers)
        if not self._fished:
            return self.routes(census, census)
        capture, routes = self._capture(census, numbers)
        left = self.population(numbers | {None: numbers[None] * capture.spared})
        return _thinned(routes or self.routes(census, left), capture.spared)

    def linear_rates(self) -> tuple[list[Route], Any]:
        """The net routes and `recruit_survival`, for a model that looks at no population."""
        anyone = self.classes.split(np.ones(len(self.classes)))
        return self.net_routes(anyone), self.rate("recruit_survival", self.population(anyone))

    def rate(self, name: str, population: OnMesh) -> Any:
        return self._ask(name, population, flows.checked_rate, self.classes)

    def _ask(
        self, name: str, population: OnMesh, check: Callable[..., Checked], *more: Any
    ) -> Checked:
        """What one of the model's functions gives, checked."""
        sizes = self.classes.sizes
        return self._once(
            name,
            population,
            lambda model: check(name, _answer(model, name, sizes, population), *more),
        )

    def _once(self, name: str, population: OnMesh, work: Callable[[Any], Checked]) -> Checked:
        """An answer is cached until the model changes, unless it has looked at the population."""
        if name in self._answers.known:
            return self._answers.known[name]  # type: ignore[no-any-return]
        looks = population._looks
        answer = work(self.model)
        if population._looks == looks:
            answer = self._answers.keep(name, answer)
        else:
            self._varying.add(name)
        return answer

    def state_of(self, vector: Floats) -> State:
        return self.classes.state_of(vector)

    def numbers_in(self, changed: State) -> Floats:
        """After an event."""
        return self.classes.starting_numbers(with_cohorts(changed))

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self.classes.starting_numbers(initial)

    def summaries(self, history: dict[str, Floats]) -> dict[str, Floats]:
        return mesh_summaries(self, history)

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        return labelled_history(self, request, history)


def check_years(request: Request) -> set[int]:
    """Those in which what is kept or replayed is worked out afresh."""
    years_on = [1, 4, 16, 64, 256, *range(1000, request.years + 1, 1000)]
    return {request.first_year + years for years in years_on}


def traits_of(model: IntegralProjectionModel) -> list[Any]:
    return [getattr(model, name, None) for name in ("trait", "second_trait")]


def with_cohorts(changed: State) -> State:
    """In a start, no table would stand for the default population."""
    if changed.cohorts is None:
        raise ParameterError("Its State has no Cohorts. To leave nobody, multiply number by 0.")
    return changed


def _answer(model: IntegralProjectionModel, name: str, sizes: list[Any], others: OnMesh) -> Any:
    if (function := getattr(model, name, None)) is None:
        return OPTIONAL[name]
    try:
        with np.errstate(all="ignore"):  # the check will name any NaN
            return call(function, sizes, others)
    except Exception as error:
        fault = users_fault(error, function)
        raise ModelError(f"{type(model).__name__}.{name} failed: {fault}") from error


def _thinned(routes: list[Route], spared: Any) -> list[Route]:
    return [
        r if r.birth or r.origin else dataclasses.replace(r, rate=r.rate * spared) for r in routes
    ]


def moved(routes: list[Route], numbers: Numbers) -> Numbers:
    """The numbers that arrive at each place by these routes."""
    arrived: Numbers = {}
    for route in routes:
        arriving = route.to.transfer.push(route.rate * numbers[route.origin])
        place = route.to.stage
        arrived[place] = arrived[place] + arriving if place in arrived else arriving
    return arrived
