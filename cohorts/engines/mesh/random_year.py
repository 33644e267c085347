"""An integral projection model's year for whole individuals.

Each is caught, lives or dies, and draws its next size class, by itself. Those of one class are
alike, so their fates are drawn together, and the cost hardly grows with their number. The young of
all mothers together are Poisson in each class. On average this is exactly the mesh's year.
"""

from collections.abc import Iterable
from copy import copy
from typing import cast

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.run import Request
from cohorts.core.state import Floats, State, Value
from cohorts.engines.chance import Chance
from cohorts.engines.fishing import TINY
from cohorts.engines.mesh.baranov import ByFleet
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.categories import AmongCategories
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.vital_rates.flows import Destination, Route
from cohorts.families.methods import Individuals
from cohorts.families.projection_model import IntegralProjectionModel


def random_run(model: IntegralProjectionModel, request: Request) -> MeshRun:
    return MeshRun(RandomYear(model, request), request)


class RandomYear(Year):
    def __init__(self, model: IntegralProjectionModel, request: Request) -> None:
        method = cast(Individuals, request.method)
        super().__init__(model, method.classes)
        if len(self.classes.traits) > 1:
            raise ParameterError(
                "Individuals takes an IPM with one trait, or with a Category as well. Use Mesh."
            )
        self.recordable = False
        self._chance = Chance(request.seed, method._lake)
        self.begin(request.first_year)

    def begin(self, year: int) -> None:
        super().begin(year)
        self._chance.begin_year(year)

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self._chance.start(super().starting_numbers(initial))

    def numbers_in(self, changed: State) -> Floats:
        return self._chance.rounded(super().numbers_in(changed))

    def labelled(self, request: Request, history: dict[str, Floats]) -> xr.Dataset:
        """Labelling looks back at earlier years, which must not disturb the draws to come."""
        chance, self._chance = self._chance, copy(self._chance)
        try:
            return super().labelled(request, history)
        finally:
            self._chance = chance

    def _landed(self, numbers: Value, chances: ByFleet) -> ByFleet:
        """Each fleet draws among those whom the fleets before it have not landed."""
        landed, rest = {}, 1.0
        for fleet, chance in chances.items():
            drawn = self._chance.surviving(numbers, chance / np.maximum(rest, chance + TINY))
            landed[fleet] = np.minimum(drawn, numbers)  # against rounding
            numbers, rest = numbers - landed[fleet], rest - chance
        return landed

    def survivors(self, routes: list[Route], numbers: Numbers) -> Numbers:
        routes = [route for route in routes if not route.birth]
        if self.classes.category and self.classes.traits:
            return self._by_category(routes, numbers)
        classes, vector = self.classes, self.classes.joined(numbers)
        places: dict[str | None, slice] = {None: slice(classes.count)}
        places |= {stage: slice(k, k + 1) for k, stage in enumerate(classes.stages, classes.count)}
        chances = np.zeros((len(classes), len(classes)))
        for route in routes:
            shares = getattr(route.to.transfer, "shares", 1.0)
            chances[places[route.origin], places[route.to.stage]] += (
                np.reshape(route.rate, (-1, 1)) * shares
            )
        occupied = vector > 0
        return classes.split(self._chance.scattered(vector[occupied], chances[occupied]))

    def _by_category(self, routes: list[Route], numbers: Numbers) -> Numbers:
        """Each category and stage draws among only those that it leads to."""
        arrived = self.classes.nobody
        for origin, table in numbers.items():
            own = [route for route in routes if route.origin == origin]
            for row, counts in enumerate(table := np.atleast_2d(table)):
                present = counts > 0
                places, chances = [], []
                for route in own if present.any() else ():
                    rate = np.broadcast_to(route.rate, table.shape)[row]
                    for place, shares in _fates(route.to, row):
                        places.append(place)
                        chances.append((rate[:, None] * shares)[present])
                if not places:
                    continue
                drawn = self._chance.scattered(counts[present], np.hstack(chances))
                ends = np.cumsum([part.shape[1] for part in chances])
                for place, part in zip(places, np.split(drawn, ends[:-1]), strict=True):
                    if isinstance(place, str):
                        arrived[place] += part.item()
                    else:
                        arrived[None][place] += part
        return arrived

    def _born(self, expected: Numbers) -> Numbers:
        return self.classes.split(self._chance.born(self.classes.joined(expected)))


def _fates(to: Destination, row: int) -> Iterable[tuple[int | str, Floats | float]]:
    """The stage or the categories that this category leads to, with the chances of each size."""
    return [(to.stage, 1.0)] if to.stage else cast(AmongCategories, to.transfer).fates(row)
