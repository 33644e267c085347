"""An integral projection model as moving cohorts, which have any size and know no classes.

Growth splits each cohort at the Gauss-Hermite nodes of its distribution. All that then lie in one
bin are replaced by two equal cohorts at their mean ± sd, which keeps number, mean and variance.
"""

from typing import cast

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ModelError, ParameterError, failing_in
from cohorts.core.model import Model, spec
from cohorts.core.run import Request, Run, series_of
from cohorts.core.state import Floats, State, Value
from cohorts.engines.mesh.mesh_run import require_countable, require_no_season
from cohorts.engines.mesh.mesh_year import Year, with_cohorts
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.splitting_result import labelled_cohorts
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.families.methods import MERGE_BINS, MovingCohorts
from cohorts.families.projection_model import IntegralProjectionModel

_RAREST = 1e-14  # of the population; a rarer cohort is dropped


class SplittingRun(Run):
    def __init__(self, model: IntegralProjectionModel, request: Request) -> None:
        method = cast(MovingCohorts, request.method)
        require_no_season(request)
        super().__init__(model, request)
        self._year, self._method = Year(model, None), method
        if len(self._year.classes.traits) != 1 or self._year.classes.category:
            raise ParameterError(
                "MovingCohorts takes an IPM with one trait, which is continuous. Use Mesh."
            )
        self._year.follow(request)
        trait = self._year.classes.traits[0]
        self._origin, span = trait.lower, trait.upper - trait.lower
        self._width = method.merge_width or span / MERGE_BINS
        slots = min(2 * span / self._width, method.max_cohorts) + method.offspring_nodes
        memory.require(
            8 * 3 * (request.years + 1) * slots * (2 + len(spec(model).outputs)),
            f"{request.years:,} years need",
            "Ask for fewer.",
        )
        self._sizes, self._numbers = self._year.classes.starting_cohorts(request.initial)
        self._history: list[dict[str, Value]] = []
        self._step()

    @property
    def years_done(self) -> int:
        return len(self._history) - 1

    def advance(self) -> None:
        self._pace(self._work)

    def approximations(self) -> dict[str, float]:
        nodes = {x: self._method.parameters[x] for x in ("growth_nodes", "offspring_nodes")}
        return nodes | {"merge_width": self._width}

    def result(self) -> xr.Dataset:
        result = labelled_cohorts(self._year, self._request, self._history)
        return result.assign_attrs(merge_width=self._width)

    def series_since(self, done: int) -> dict[str, Floats]:
        request = self._request.since(done)
        return series_of(labelled_cohorts(self._year, request, self._history[done:]))

    def retake_census(self) -> None:
        self._year.begin(self._request.first_year + self.years_done)
        self._sizes, self._numbers = self._history[-1]["size"], self._history[-1]["numbers"]
        self._step()
        del self._history[-2]

    def _work(self, years: int) -> int:
        for _ in range(min(years, self.pause - self.years_done)):
            year = self._request.first_year + len(self._history)
            require_countable(self._numbers[None], year)
            self._turn_year(year)
            self._year.begin(year)
            with failing_in(year, ParameterError, ModelError):
                self._step()
        return self.years_done

    def _census(self, year: int) -> State:
        return self._year.classes.at(self._sizes).state_of(np.hstack([*self._numbers.values()]))

    def _replace_census(self, state: State, model: Model, year: int) -> None:
        self._keep(*self._year.classes.starting_cohorts(with_cohorts(state)))

    def _step(self) -> None:
        sizes, numbers, method = self._sizes, self._numbers, self._method
        if len(sizes) > method.max_cohorts:
            raise ParameterError(
                f"There are more than {method.max_cohorts} cohorts. Raise merge_width."
            )
        year = self._year.at(sizes)
        census = year.population(numbers)
        routes, left, landed = year.fished(census, numbers)
        grown, survivors = self._split(routes, left, birth=False)
        grown, survivors[None] = self._merged(grown, survivors[None])
        born, young = self._split(routes, numbers, birth=True)
        if len(born) > method.offspring_nodes:  # their size depends on their mother's
            born, young[None] = self._merged(born, young[None])
        young[None] = young[None] * self._year.at(born).rate(
            "recruit_survival", self._year.at(grown).population(survivors)
        )
        observed = year.observed(routes, census, numbers, young) | landed
        self._history.append({"size": sizes, "numbers": numbers, **observed})
        stages = {stage: survivors[stage] + young[stage] for stage in year.classes.stages}
        self._keep(np.append(grown, born), stages | {None: np.append(survivors[None], young[None])})

    def _keep(self, sizes: Floats, numbers: Numbers) -> None:
        """For the next census: largest first, and without the vanishingly rare."""
        number = numbers[None]
        kept = np.flatnonzero(number >= _RAREST * number.sum()) if number.any() else np.arange(1)
        kept = kept[np.argsort(-sizes[kept], kind="stable")]
        self._sizes = sizes[kept]
        self._numbers = {None: number[kept]}
        self._numbers |= {stage: numbers[stage] for stage in self._year.classes.stages}

    def _split(self, routes: list[Route], numbers: Numbers, birth: bool) -> tuple[Floats, Numbers]:
        """The sizes of the young or the survivors, with their numbers there and in each stage."""
        nodes = self._method.offspring_nodes if birth else self._method.growth_nodes
        sizes, parts = [], []
        arrived: Numbers = dict.fromkeys(self._year.classes.stages, 0.0)
        for route in (route for route in routes if route.birth == birth):
            leaving = route.rate * numbers[route.origin]
            if route.to.stage:
                arrived[route.to.stage] += np.sum(leaving)
                continue
            values, weights = route.to.sizes[0][0]._nodes(nodes)
            sizes.append(values.ravel())
            parts.append(
                np.outer(leaving if values.ndim == 2 else np.sum(leaving), weights).ravel()
            )
        if not sizes:  # one empty cohort, for the vital rates to be asked about
            return self._sizes[:1], arrived | {None: np.zeros(1)}
        return np.concatenate(sizes), arrived | {None: np.concatenate(parts)}

    def _merged(self, sizes: Floats, numbers: Floats) -> tuple[Floats, Floats]:
        if not numbers.any():
            return sizes[:1], numbers[:1]  # one empty cohort, for the vital rates to be asked about
        sizes, numbers = sizes[numbers > 0], numbers[numbers > 0]
        bins = np.unique((sizes - self._origin) // self._width, return_inverse=True)[1]
        total = np.bincount(bins, numbers)
        shares = numbers / total[bins]
        mean = np.bincount(bins, shares * sizes)
        sd = np.sqrt(np.bincount(bins, shares * (sizes - mean[bins]) ** 2))
        return np.append(mean - sd, mean + sd), np.tile(total / 2, 2)
