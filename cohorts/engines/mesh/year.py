"""One year of an integral projection model: from the numbers at a census to those at the next.

    survivors = sum over classes of number * survival * growth
    recruits  = sum over classes of number * fecundity * offspring_survival * offspring
    next      = survivors + recruits * recruit_survival

Vital rates see the population at the census, except `recruit_survival`, which sees the survivors.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from cohorts.core.errors import ModelError, ParameterError, users_fault
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.mesh import flows
from cohorts.engines.mesh.classes import Classes
from cohorts.engines.mesh.flows import Route
from cohorts.engines.mesh.model import IntegralProjectionModel
from cohorts.engines.mesh.population import Population, call
from cohorts.engines.mesh.products import Product
from cohorts.engines.mesh.result import labelled_history

REQUIRED = ("survival", "growth", "fecundity", "offspring")
OPTIONAL = {"offspring_survival": 1.0, "recruit_survival": 1.0, "flows": ()}

Checked = TypeVar("Checked")
Numbers = dict[str | None, Any]  # as from `Classes.split`


class Year:
    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        self.model, self.classes = model, Classes(model, classes)
        self.recordable = len(self.classes.traits) == 1 and not self.classes.stages
        self._varying: set[str] = set()  # the functions that have looked at the population
        self._constant: dict[str, Any] = {}
        self._kernels: dict[Any, Product] = {}
        for name in [*REQUIRED, *model.vital_rates]:
            if not callable(getattr(model, name, None)):
                raise ModelError(f"{type(model).__name__} needs a function named {name}.")

    @property
    def vital_rates(self) -> list[str]:
        """The names of the model's functions that count as such."""
        names = dict.fromkeys([*REQUIRED, *OPTIONAL, *self.model.vital_rates])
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
        other.model, other._constant, other._kernels = model, {}, {}
        return other

    def step(self, vector: Any) -> tuple[Any, dict[str, Any]]:
        """Next year's numbers, and what is observed on the way."""
        numbers = self.classes.split(vector)
        census = self.population(numbers)
        routes = self.routes(census)
        survivors = self._survivors([route for route in routes if not route.birth], numbers)
        young = moved([route for route in routes if route.birth], numbers)
        young[None] = young[None] * self.rate("recruit_survival", self.population(survivors))
        young = self._born(young)
        following = {place: survivors.get(place, 0.0) + young.get(place, 0.0) for place in numbers}
        return self.classes.joined(following), self.observed(routes, census, numbers, young)

    def observed(
        self, routes: list[Route], census: Population, numbers: Numbers, young: Numbers
    ) -> dict[str, Any]:
        births = np.sum(self.rate("fecundity", census) * numbers[None])
        for route in routes[2:]:
            births = births + np.sum(route.rate * numbers[route.origin]) if route.birth else births
        observed = {"births": births, "recruits": np.sum(young[None])}
        for name in self.model._outputs:
            observed[name] = self._ask(name, census, flows.as_values, self.classes.shape)
        return observed

    def begin(self, year: int) -> None:
        """Told before each plain step, for a year that depends on its number."""

    def _survivors(self, routes: list[Route], numbers: Numbers) -> Numbers:
        return moved(routes, numbers)

    def _born(self, expected: Numbers) -> Numbers:
        return expected

    def population(self, numbers: Numbers) -> Population:
        nobody: Numbers = dict.fromkeys(self.classes.stages, 0.0)
        return Population(self.classes, nobody | numbers, self._kernels)

    def routes(self, population: Population) -> list[Route]:
        """Survival, birth, and then the model's own flows."""
        classes, survival = self.classes, self.rate("survival", population)
        growth = self._ask("growth", population, flows.checked_destination, classes)
        offspring = self._ask(
            "offspring", population, flows.checked_destination, classes, None, True
        )
        young = self.rate("fecundity", population) * self.rate("offspring_survival", population)
        others = self._ask(
            "flows", population, lambda _, given: flows.checked_flows(given, classes)
        )
        routes = [
            Route("growth", None, survival, growth, birth=False),
            Route("offspring", None, young, offspring, birth=True),
            *others,
        ]
        if others:
            flows.check_survival(routes, classes)
        return routes

    def rate(self, name: str, population: Population) -> Any:
        return self._ask(name, population, flows.checked_rate, self.classes)

    def _ask(
        self, name: str, population: Population, check: Callable[..., Checked], *more: Any
    ) -> Checked:
        """What one of the model's functions gives, checked. It is asked again only if need be."""
        if name in self._constant:
            return self._constant[name]  # type: ignore[no-any-return]
        looks, function = population._looks, getattr(self.model, name, None)
        try:
            with np.errstate(all="ignore"):  # the check will name any NaN
                answer = call(function, self.classes.sizes, population) if function else None
        except Exception as error:
            fault = users_fault(error, function)
            raise ModelError(f"{type(self.model).__name__}.{name} failed: {fault}") from error
        checked = check(name, answer if function else OPTIONAL[name], *more)
        if population._looks == looks:
            self._constant[name] = checked
        else:
            self._varying.add(name)
        return checked

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self.classes.starting_numbers(initial)

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        return labelled_history(self, request, history)


def moved(routes: list[Route], numbers: Numbers) -> Numbers:
    """The numbers that arrive at each place by these routes."""
    arrived: Numbers = {}
    for route in routes:
        arriving = route.to.transfer.push(route.rate * numbers[route.origin])
        place = route.to.stage
        arrived[place] = arrived[place] + arriving if place in arrived else arriving
    return arrived
