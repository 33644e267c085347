"""Whole populations of mutants, simulated beside the residents as further species.

This serves any cohort model, in any attractor. It is slow, and gives an average over the years.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.habitat import Years, averaged, require_neutral
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_start import as_state, by_species, oldest_first
from cohorts.engines.moving.cohort_table import NUMBER, SPECIES
from cohorts.engines.moving.mutants.mixed_model import Mixture
from cohorts.engines.moving.probed_run import ProbedRun
from cohorts.families.cohort_model import CohortModel

_RARITY = 1e-12  # of mutants, against the residents
_DRIFT = 4  # in its logarithm, after which they are scaled back
_AT_ONCE = 3  # mutants; each is a species for the compiler to read
_TRIAL_YEARS, _NEUTRAL = 4, 1e-3  # in which a mutant like the residents may gain so much a year


class Lineages:
    """Fitness as the mean growth over the request's years, from the residents' `census` on."""

    averaged, at_once = True, _AT_ONCE

    def __init__(
        self,
        model: CohortModel,
        mixture: Mixture,
        request: Request,
        census: tuple[Floats, Floats],
        years: Years,
    ) -> None:
        self._years = years
        self._model, self._mixture, self._request = model, mixture, request
        self._table, self._environment = mixture.table(model, census[0]), census[1]
        self._alike = mixture.breeds_alike(model, self._table)
        own = self._table[mixture.rows][:, self._table[SPECIES] == mixture.species].T
        self._untried = own[:1] if (own == own[0]).all() else None  # unless they are of many types

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        batches = np.array_split(mutants, -(-len(mutants) // _AT_ONCE))
        if self._untried is not None:  # as many as in a batch, whose model is compiled anyway
            gains = self._gains(self._untried.repeat(len(batches[0]), 0), range(_TRIAL_YEARS))
            require_neutral(gains[0].mean(), _NEUTRAL + 10 * (self._request.rtol or 0))
            self._untried = None
        fitness, error = averaged(np.vstack([self._gains(x, self._years()) for x in batches]))
        return fitness, error + (self._request.rtol or 0)

    def _gains(self, mutants: Floats, years: Iterable[int]) -> Floats:
        """[mutant, year]: by how much the logarithm of its numbers gains on the residents'."""
        mixture, request, rarest = self._mixture, self._request, self._model.extinction_density
        typical = mixture.typical(self._model, self._table)
        model = mixture.model(self._model, np.vstack([typical, mutants]), self._alike)
        model, first = model.replace(extinction_density=_RARITY * rarest), len(typical)
        tables = [self._table]
        for k, values in enumerate(mutants, start=first):
            tables.append(own := self._table[:, self._table[SPECIES] == mixture.species])
            own[NUMBER], own[SPECIES], own[mixture.rows] = _RARITY * own[NUMBER], k, values[:, None]
        start = as_state(model, np.hstack(tables), self._environment, request.first_year)
        most = len(tables) * request.method.parameters["max_cohorts"]
        method = request.method.replace(max_cohorts=most)
        run = ProbedRun(model, dataclasses.replace(request, initial=start, years=1, method=method))

        gains, before = [], np.zeros(len(mutants))
        table, environment = run.census
        for year in years:
            run.move_to(request.first_year + year)  # it has room for one year's history
            run.rewind(oldest_first(table), environment)
            run.finish()
            table, environment = run.census
            table = table[:, (table[SPECIES] >= first) | (table[NUMBER] >= rarest)]
            numbers = by_species(model, table, table[NUMBER])
            if not numbers[mixture.species]:
                raise SimulationError(f"The residents die out after {year} more years.")
            with np.errstate(divide="ignore", invalid="ignore"):
                now = np.log(numbers[first:] / (_RARITY * numbers[mixture.species]))
                gains.append(np.where(numbers[first:], now - before, -np.inf))
            before = now
            for k in np.flatnonzero(np.isfinite(now) & (abs(now) > _DRIFT)).tolist():
                table[NUMBER, table[SPECIES] == first + k] *= np.exp(-now[k])
                before[k] = 0
            if year & (year + 1) == 0:  # ever more seldom
                for k, values in enumerate(mutants, start=first):
                    mixture.require_inheritance(table[:, table[SPECIES] == k], values)
        return np.transpose(gains)
