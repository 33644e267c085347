"""The yearly harvest of a cohort model. It spares those in their first year, as on a mesh."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.equations import Output
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_start import by_species
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER
from cohorts.families.cohort_model import CohortModel

CATCHES = ("catch_number", "catch_biomass")


class Fishery:
    def __init__(self, model: CohortModel, request: Request) -> None:
        self._first_year = request.first_year
        self.catch = np.full((len(CATCHES), request.years + 1, len(model.species) or 1), np.nan)
        for name, catch in zip(CATCHES, self.catch, strict=True):
            if isinstance(request.initial, xr.Dataset) and name in request.initial:
                catch[0] = request.initial[name].values

    def take(
        self,
        model: CohortModel,
        year: int,
        table: Floats,
        outputs: dict[Output, Floats],
        surviving: Callable[[Floats, Floats], Floats],
    ) -> None:
        """Remove the catch from the `table` of a census, and count it for the next."""
        seen = dict(zip(model._states, table[FIRST_STATE:], strict=True))
        seen |= {name: values for (name, part), values in outputs.items() if part is None}
        for name in {"selectivity", model._size} - seen.keys():
            raise ModelError(f"{type(model).__name__}.{name} must return a single number.")
        selectivity, size, (smallest, largest) = seen["selectivity"], seen[model._size], model._slot
        for value in selectivity[~((selectivity >= 0) & (selectivity <= 1))]:
            raise ParameterError(f"selectivity must be from 0 to 1, not {value:.4g}.")
        legal = (year - table[BIRTH_YEAR] >= 1) & (smallest <= size) & (size <= largest)
        left = surviving(table[NUMBER], 1 - model.harvest_rate * selectivity * legal)
        caught, table[NUMBER] = table[NUMBER] - left, left
        self.catch[:, year + 1 - self._first_year] = [
            by_species(model, table, caught * each) for each in (1, seen.get("mass", np.nan))
        ]
