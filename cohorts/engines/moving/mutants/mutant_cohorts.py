"""Mutants with pulsed births, among residents at a fixed point or in a cycle.

One vanishingly rare cohort is followed for each year of the cycle in which mutants are born. Each
year begins from the residents' own census, so all mutants meet the very same lakes.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.run import Request
from cohorts.core.state import Floats, Integers
from cohorts.engines.euler_lotka import yearly_rate
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import as_state
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, NUMBER, SPECIES
from cohorts.engines.moving.mutants.mixed_model import Mixture
from cohorts.families.cohort_model import CohortModel

_RARITY = 1e-12  # of a cohort of mutants, against the extinction density
_LEAST_SURVIVAL = 1e-18  # within a year
_NEGLIGIBLE = 1e-12  # young that a newborn's survivors would have, at the residents' best fecundity
_AT_ONCE = 32  # cohorts; they share their steps, so each one's kinks slow down all the others
_FEWEST_AT_ONCE = 4  # mutants, as a derivative needs
# Of rtol, for a bound on the error of fitness. Perch's is 1e-8 at 1e-9, and 3e-5 at 1e-4.
_ERROR_FACTOR, _ERROR_POWER = 0.03, 0.6
_OLDEST = 5000  # years
_SHORT_LIFE = 12  # years; the end of a shorter life is no tail that might have been cut off


class MutantCohorts:
    """Fitness by the Euler-Lotka equation. `censuses` are one turn of the residents' cycle."""

    averaged, at_once = False, _AT_ONCE

    def __init__(
        self,
        model: CohortModel,
        mixture: Mixture,
        request: Request,
        censuses: Sequence[tuple[Floats, Floats]],
    ) -> None:
        self._model, self._mixture, self._year = model, mixture, request.first_year
        self._censuses = [(mixture.table(model, table), lake) for table, lake in censuses]
        for years, (table, _) in enumerate(self._censuses):
            table[BIRTH_YEAR] -= years
        own = [table[:, table[SPECIES] == mixture.species] for table, _ in self._censuses]
        self._births = np.array([(table[BIRTH_YEAR] == self._year).any() for table in own])
        self._least = _NEGLIGIBLE / np.nanmax(np.hstack(own)[FECUNDITY], initial=1)
        self._typical = mixture.typical(model, self._censuses[0][0])
        self._number = _RARITY * model.extinction_density
        self._least_error = _ERROR_FACTOR * (request.rtol or 0) ** _ERROR_POWER
        self._nodes = request.method.parameters["offspring_nodes"]
        mixed = mixture.model(model, self._typical)
        mixed = mixed.replace(extinction_density=_LEAST_SURVIVAL * self._number)
        start = as_state(mixed, *self._censuses[0], self._year)
        method = request.method.replace(merge_width=None)
        request = dataclasses.replace(request, initial=start, years=1, method=method)
        self._run = CohortRun(mixed, request)
        # The fitness of the residents' own type, which should be 0.
        self.at_home = float(self._rates(self._typical[[mixture.species]])[0, 0])

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        """Each batch includes the residents' type, so that the errors of shared steps cancel."""
        own = self._typical[[self._mixture.species]]
        nodes = self._mixture.young(self._model, self._typical, own[0], self._nodes).shape[1]
        size = max(_AT_ONCE // (nodes * self._births.sum()), _FEWEST_AT_ONCE)
        fitness, error = np.empty((2, len(mutants)))
        for first in range(0, len(mutants), size):
            part = slice(first, first + size)
            whole, shortened = self._rates(np.vstack([own, mutants[part]]))
            with np.errstate(invalid="ignore"):
                fitness[part] = whole[1:] - whole[0]
                error[part] = np.nan_to_num(whole - shortened, posinf=0)[1:]
        return fitness, error + self._least_error

    def _rates(self, mutants: Floats) -> Floats:
        """With and without the last quarter of life, which shows how much its end could matter."""
        broods = [self._mixture.young(self._model, self._typical, x, self._nodes) for x in mutants]
        rates = np.empty((2, len(mutants)))
        for k, young in enumerate(self._young(broods, mutants)):
            oldest = np.flatnonzero(young.any(axis=0)).max(initial=0) + 1
            cut = oldest if oldest < _SHORT_LIFE else 3 * oldest // 4
            rates[:, k] = yearly_rate(young), yearly_rate(young[:, :cut])
        return rates

    def _young(self, broods: list[Floats], mutants: Floats) -> Floats:
        """[mutant, year of birth, age - 1]: the young that one newborn comes to have."""
        period, young = len(self._censuses), []
        due, done = np.tile(self._births, (len(broods), 1)), np.zeros((len(broods), period), bool)
        table, who = broods[0][:, :0], np.zeros((2, 0), int)  # the mutant, and the year of birth
        for year in itertools.count():
            for k in np.flatnonzero((due & ~done)[:, year % period]):
                done[k, year % period], brood = True, broods[k].copy()
                brood[BIRTH_YEAR] = self._year
                table = np.hstack([table, brood])
                who = np.hstack([who, np.tile([[k], [year]], brood.shape[1])])
            if not table.size and not (due & ~done).any():
                break
            if year > _OLDEST:
                raise SimulationError(f"A mutant is still alive after {_OLDEST:,} years.")
            table, kept = self._year_of(table, year % period)
            who = who[:, kept]
            for k in np.unique(who[0]) if year == 0 else ():
                self._mixture.require_inheritance(table[:, who[0] == k], mutants[k])
            young.append((who[0], who[1] % period, year - who[1], table[NUMBER] * table[FECUNDITY]))
            due[who[0, table[FECUNDITY] > 0], (year + 1) % period] = True
            table, who = (x[:, table[NUMBER] > self._least] for x in (table, who))
        *places, numbers = map(np.concatenate, zip(*young, strict=True))
        schedules = np.zeros((len(broods), period, len(young)))
        np.add.at(schedules, tuple(places), numbers)
        return schedules

    def _year_of(self, mutants: Floats, phase: int) -> tuple[Floats, Integers]:
        """The cohorts that are left a year later, and their columns in `mutants`."""
        rare = mutants.copy()
        rare[NUMBER] = self._number
        left, kept = self._run.advance_probes(rare, *self._censuses[phase])
        left[NUMBER] *= mutants[NUMBER, kept] / self._number
        left[BIRTH_YEAR] -= 1
        return left, kept
