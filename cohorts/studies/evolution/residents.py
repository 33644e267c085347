"""Letting a resident population settle, and choosing how mutants are followed in its attractor."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, warn
from cohorts.core.model import Model
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mutants.growth import Habitat
from cohorts.engines.mutants.mesh_ownership import require_own
from cohorts.engines.mutants.on_mesh import MeshHabitat
from cohorts.studies.inspecting.regimes import CYCLE, EXTINCT, FIXED, SETTLING, classified
from cohorts.studies.requests import last_census, without_idle_options
from cohorts.studies.simulate import simulate
from cohorts.studies.watching import progress_bar

_ROUGH_RTOL = 1e-7  # on the way to the attractor
AT_HOME = 1e-4  # the fitness of the residents' own type, above which they are not in that cycle


_DIES_OUT = (
    "The resident population dies out, so there is nobody to invade. Try another `initial`, or "
    "other parameters."
)


class NoResident(SimulationError):
    regime: str


class NoEquilibrium(NoResident):
    regime = "no equilibrium found"


class DiesOut(NoResident):
    regime = EXTINCT

    def __init__(self, message: str = _DIES_OUT) -> None:  # pickle passes it
        super().__init__(message)


class Resident(NamedTuple):
    habitat: Habitat
    averaged: bool  # whether fitness is an average over a finite time
    regime: str
    end: Any  # from which a similar resident may start


class Residents:
    """Those of a model, for any value of its traits. `tried` has the mutants that will be asked."""

    def __init__(self, model: Any, request: Request, tried: Mapping[str, Floats]) -> None:
        self.model, self.request, self.names, self._tried = model, request, tuple(tried), tried
        self._checked = False
        self._progress: bool | None = None

    def show_long_runs(self, progress: bool | None) -> None:
        """Even if the study's own bar is asked for, only a run that takes long gets one."""
        self._progress = None if progress else progress

    @property
    def own_values(self) -> Floats:
        return np.array([self.model.parameters.get(name) for name in self.names], float)

    def at(self, value: float | None = None, near: Resident | None = None) -> Resident:
        """With this `value` of the first trait. It starts from `near`, unless it dies out so."""
        if near:
            with suppress(DiesOut):
                return self._settled(value, near.end)
        return self._settled(value, None)

    def _settled(self, value: float | None, start: Any) -> Resident:
        raise NotImplementedError

    def _with(self, value: float | None) -> Any:
        name = self.names[0]
        if value is not None and name not in self.model._declared:
            raise ParameterError(f"For residents of each {name}, make it a parameter of the IPM.")
        return self.model if value is None else self.model.replace(**{name: value})

    def _years(self) -> Iterator[int]:
        """Those over which fitness is averaged."""
        with progress_bar(self.request.years, "year", self._progress) as bar:
            for year in range(self.request.years):
                yield year
                bar.update()

    def _attractor(self, model: Model, start: Any) -> tuple[xr.Dataset, str, int | None]:
        """A census on it, its regime, and its period if that is a whole number of years."""
        request = self.request
        method = without_idle_options(model, request.method)
        options: Any = {"method": method, "progress": self._progress}
        rough = request.rtol and max(request.rtol, _ROUGH_RTOL)
        run = simulate(
            model, request.years, initial=start, rtol=rough, until_settled=True, **options
        )
        (regime, period), took = classified(run), run.settled_year.item() - run.time.item(0)
        if regime == EXTINCT:
            raise DiesOut
        if regime == SETTLING:
            warn(
                f"The residents are still settling after {request.years} years, so fitness is an "
                "average over their way there. Pass more years."
            )
        if not (regime in (FIXED, CYCLE) and period % 1 == 0):
            return last_census(run), regime, None
        # As long again squares what is left of the transient.
        more = request.years if np.isnan(took) else int(took)
        run = simulate(model, more, initial=run, rtol=request.rtol, **options)
        return last_census(run), regime, int(period)


class MeshResidents(Residents):
    def __init__(self, model: Any, request: Request, tried: Mapping[str, Floats]) -> None:
        super().__init__(model, request, tried)
        try:
            registry.yearly_map(model, request)
        except ParameterError as error:
            raise ParameterError(f"{error} Invasion fitness needs a regulated resident.") from None

    def _settled(self, value: float | None, start: Any) -> Resident:
        model, request = self._with(value), self.request
        census, regime, period = self._attractor(model, request.initial if start is None else start)
        year = Year(model, request.method.parameters["classes"])
        vector = year.starting_numbers(census)
        habitat = MeshHabitat(year, vector, self.names, period, self._years)
        if not self._checked:
            cycle = sorted(habitat.cycle, key=lambda x: x.vector.sum())
            for name, values in self._tried.items():
                for residents in {cycle[0], cycle[-1]} if name in model._declared else ():
                    require_own(year, residents, name, spread_of(values))
            self._checked = True
        if period and not abs(habitat.at_home) < AT_HOME:
            habitat, period = MeshHabitat(year, vector, self.names, None, self._years), None
        return Resident(habitat, not period, regime, census)


def spread_of(values: Floats) -> list[float]:
    """The least, a middle one and the greatest."""
    values = np.unique(values)
    return np.unique(values[[0, len(values) // 2, -1]]).tolist()  # type: ignore[no-any-return]


def from_census(request: Request, census: xr.Dataset, **changes: Any) -> Request:
    return dataclasses.replace(request, initial=census, first_year=int(census.time), **changes)
