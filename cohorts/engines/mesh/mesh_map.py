"""An integral projection model's year as a function of its vector of numbers."""

from __future__ import annotations

import numpy as np

from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.reflection import reflected
from cohorts.families.harvest import QUOTA
from cohorts.families.projection_model import IntegralProjectionModel


class MeshMap:
    rtol: float | None = None

    def __init__(self, model: IntegralProjectionModel, request: Request) -> None:
        year = Year(model, request.method.parameters["classes"])
        self._year, self.start = year, year.starting_numbers(request.initial)
        year.step(self.start)
        if not year.density_dependence:
            study = "simulate" if model._harvest_kind == QUOTA else "demography"
            raise ParameterError(
                f"{type(year.model).__name__} has no density dependence, so it grows or declines "
                f"for ever. Use cohorts.{study}."
            )

    def step(self, census: Floats) -> Floats:
        try:
            return self._following(census)
        except (ParameterError, ModelError):  # most rates do not mind a nudge below 0, but some do
            if census.min() >= 0:
                raise
            return reflected(self._following, census, self.repaired(census))

    def _following(self, census: Floats) -> Floats:
        return np.asarray(self._year.step(census)[0])

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        return (1 - share) * first + share * second

    def scale(self, census: Floats) -> Floats:
        return np.full(len(census), census.max())

    def repaired(self, census: Floats) -> Floats:
        return np.maximum(census, 0)

    def is_empty(self, census: Floats) -> bool:
        return bool(census.sum() <= 1e-12 * self.start.sum())

    def as_state(self, census: Floats) -> State:
        return self._year.classes.state_of(census)
