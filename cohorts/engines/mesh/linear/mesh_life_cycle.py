"""An integral projection model as a `LifeCycle`. Its year must be linear, or be held."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from cohorts.core.errors import Unsupported
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats, State, Value
from cohorts.engines.mesh.linear.ageing import BlockTriangular, is_block_triangular
from cohorts.engines.mesh.linear.sensitivity import Sensitivity
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Numbers
from cohorts.engines.mesh.size_classes.transfers import OverFirstTrait
from cohorts.engines.mesh.vital_rates import accuracy
from cohorts.engines.mesh.vital_rates.flows import moved
from cohorts.families.projection_model import IntegralProjectionModel

_MOST_DENSE = 1500  # classes; all eigenvalues of so many take a few seconds


def life_cycles(model: IntegralProjectionModel, request: Request) -> Callable[[int], LifeCycle]:
    year = Year(model, request.method.parameters["classes"])
    year.follow(request)

    @lru_cache(1)
    def life_cycle(time: int) -> LifeCycle:
        year.begin(time)
        cycle = MeshLifeCycle(year)
        if varying := year.density_dependence:
            raise Unsupported(
                type(model).__name__,
                f"it is density dependent (in {', '.join(varying)}), "
                "so it has no one growth rate. Use cohorts.equilibrium or cohorts.simulate.",
            )
        return cycle

    life_cycle(request.first_year)  # which refuses density dependence
    return life_cycle


class MeshLifeCycle(LifeCycle):
    kept: Value = 1.0  # the share of each class that an event leaves, which thresholds must know

    def __init__(self, year: Year) -> None:
        self._year, self._classes = year, year.classes
        self.size = len(year.classes)
        self.small = len(year.classes.traits) < 2 and self.size <= _MOST_DENSE
        self._routes, self._recruit_survival = year.linear_rates()
        growth = self._routes[0].to.transfer if self._routes else None
        alone = all(route.birth for route in self._routes[1:]) and not year.classes.stages
        if alone and isinstance(growth, OverFirstTrait) and _nobody_shrinks(growth.shares):
            self._shares = np.ascontiguousarray(growth.shares)
            self._survival = np.broadcast_to(self._routes[0].rate, year.classes.shape).copy()
            self.persistence = float((self._survival * self._shares.diagonal(0, 1, 2)).max())

    @cached_property
    def _block_triangular(self) -> BlockTriangular | None:
        """Not made until it is needed, since a forced run has a life cycle for every year."""
        if self.small or self._classes.stages or not is_block_triangular(self._routes):
            return None
        return BlockTriangular(self._routes, self._classes.shape)

    @cached_property
    def persistence(self) -> float | None:  # type: ignore[override]
        return self._block_triangular.persistence if self._block_triangular else None

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        return self._along(False, vector, backwards)

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        return self._along(True, vector, backwards)

    def _along(self, birth: bool, vector: Floats, backwards: bool) -> Floats:
        parts = self._classes.split(vector)
        survival = self._recruit_survival if birth else 1.0
        if backwards:
            parts[None] = parts[None] * survival
            result: Numbers = {}
            for route in (route for route in self._routes if route.birth == birth):
                worth = route.rate * route.to.transfer.pull(parts[route.to.stage])
                result[route.origin] = result.get(route.origin, 0.0) + worth
        else:
            result = moved(self._routes, parts, birth=birth)
            result[None] = result.get(None, 0.0) * survival
        return np.asarray(self._classes.joined(result))

    def accumulate(self, vector: Floats, growth: float, backwards: bool = False) -> Floats:
        solution = vector.reshape(self._classes.shape).copy()
        if self._block_triangular:
            self._block_triangular.solve(solution, growth, backwards)
        else:
            from cohorts.engines.mesh.linear.triangular import sweep  # numba is slow to import

            sweep()(self._shares, self._survival, growth, solution, backwards)
        return solution.ravel()

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        return self._year.starting_numbers(initial)

    def coords(self) -> dict[str, Labelled]:
        return self._classes.coords()

    def matrix_coords(self, dim: str) -> dict[str, Labelled]:
        classes, coords = self._classes, {}
        if not classes.names:
            return {dim: shared(dim, dim, classes.stages, "")}
        for name, sizes, unit in zip(classes.names, classes.sizes, classes.units, strict=True):
            values = np.broadcast_to(sizes, classes.shape).ravel()
            if classes.stages:
                blank = "" if sizes.dtype.kind == "U" else np.nan
                values = np.append(values, [blank] * len(classes.stages))
            coords[f"{dim}_{name}"] = labelled(dim, values, unit, f"{name} at the {dim}")
        if classes.category:
            coords[f"{dim}_{classes.category.name}"].attrs["kind"] = "category"
        if classes.stages:
            names = [""] * classes.count + classes.stages
            coords[f"{dim}_stage"] = labelled(dim, names, "", f"stage at the {dim}")
        return coords

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        return self._classes.labelled(name, vectors, unit, about, leading)

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        return self._sensitivity(stable, value).to_parameters()

    def decomposition(
        self, stable: Floats, value: Floats, variables: Sequence[str]
    ) -> dict[str, Labelled]:
        return self._sensitivity(stable, value).by_vital_rate(variables)

    def _sensitivity(self, stable: Floats, value: Floats) -> Sensitivity:
        if "_sensitivities" not in vars(self):  # its costly parts serve both questions
            self._sensitivities = Sensitivity(self._year, stable, value, self.kept)
        return self._sensitivities

    def check_mesh(self, stable: Floats, value: Floats) -> float | None:
        if not self._classes.traits:
            return None
        found = accuracy.error_shares(self._routes, *map(self._classes.split, (stable, value)))
        return accuracy.warn_of_errors(found, "the reproductive value")


def _nobody_shrinks(shares: Floats) -> bool:
    square = shares.shape[1] == shares.shape[2]
    return square and not np.tril(shares.max(axis=0), -1).any()
