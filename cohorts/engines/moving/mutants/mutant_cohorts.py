"""Mutants with pulsed births, among residents at a fixed point or in a cycle.

One vanishingly rare cohort is followed for each year of the cycle in which mutants are born. Each
year begins from the residents' own census, so all mutants meet the very same lakes.

The young at age a count exp(-r a) times in the Euler-Lotka equation. So where a mutant declines,
even its last few survivors matter, and its life is followed again with that weight.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.run import Request
from cohorts.core.state import Floats, Integers
from cohorts.engines.euler_lotka import rate_with_tail, yearly_rate
from cohorts.engines.moving.cohort_start import as_state
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, NUMBER, SPECIES
from cohorts.engines.moving.mutants.mixed_model import Mixture
from cohorts.engines.moving.probed_run import ProbedRun
from cohorts.families.cohort_model import CohortModel

_RARITY = 1e-12  # of a cohort of mutants, against the extinction density
_LEAST_SURVIVAL = 1e-18  # within a year, for a mutant that does not decline
_STEEPEST_DECLINE = 400  # a year; any steeper, and the least survival would underflow
_NEGLIGIBLE = 1e-12  # young that a newborn's survivors would have, at the residents' best fecundity
_GREATEST_WEIGHT = 1e3  # of the oldest, up to which those young are still negligible
_AT_ONCE = 32  # cohorts; they share their steps, so each one's kinks slow down all the others
_FEWEST_AT_ONCE = 4  # mutants, as a derivative needs
# Of rtol, for a bound on the error of fitness. Perch's is 1e-8 at 1e-9, and 3e-5 at 1e-4.
_ERROR_FACTOR, _ERROR_POWER = 0.03, 0.6
_OLDEST = 5000  # years, after which any life is continued as a geometric series
_LONG_LIFE, _LONGER = 200, 4  # a declining mutant's is after so many years, or plain lives if more
_TAIL_SPAN = 12  # years, at least, in a term of that series; breeding may skip years
_GREATEST_ERROR = 0.01  # of a fitness that rests on that series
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
        self._mixed = mixture.model(model, self._typical)
        start = as_state(self._mixed, *self._censuses[0], self._year)
        method = request.method.replace(merge_width=None)
        self._request = dataclasses.replace(request, initial=start, years=1, method=method)
        self._run = self._run_for(0.0)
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
            rates, errors = self._rates(np.vstack([own, mutants[part]]))
            fitness[part], error[part] = rates[1:] - rates[0], errors[1:]
        return fitness, error + self._least_error

    def _run_for(self, decline: float) -> ProbedRun:
        """A year that keeps all who could matter to a mutant that declines at this rate."""
        least = _LEAST_SURVIVAL * self._number * math.exp(-decline)
        return ProbedRun(self._mixed.replace(extinction_density=least), self._request)

    def _rates(self, mutants: Floats) -> Floats:
        """[rate and error, mutant]. A life that is cut short gives a lower bound on the rate."""
        young = self._log_young(self._run, mutants, np.zeros(len(mutants)), _OLDEST)
        found, oldest = np.transpose([_rate(x, _OLDEST) for x in young]), young.shape[2]
        declines = np.clip(-found[0], 0, _STEEPEST_DECLINE)
        if declines.max() * oldest < math.log(_GREATEST_WEIGHT):
            return found
        oldest = min(max(_LONG_LIFE, _LONGER * max(oldest, len(self._censuses))), _OLDEST)
        young = self._log_young(self._run_for(declines.max()), mutants, declines, oldest)
        return np.transpose([_rate(x, oldest) for x in young])

    def _log_young(self, run: ProbedRun, mutants: Floats, declines: Floats, oldest: int) -> Floats:
        """[mutant, year of birth, age - 1]: the logarithm of the young that one newborn has."""
        broods = [self._mixture.young(self._model, self._typical, x, self._nodes) for x in mutants]
        period, young = len(self._censuses), []
        due, done = np.tile(self._births, (len(broods), 1)), np.zeros((len(broods), period), bool)
        table, who = broods[0][:, :0], np.zeros((2, 0), int)  # the mutant, and the year of birth
        for year in itertools.count():
            for k in np.flatnonzero((due & ~done)[:, year % period]):
                done[k, year % period], brood = True, broods[k].copy()
                brood[BIRTH_YEAR], brood[NUMBER] = self._year, _log(brood[NUMBER])
                table = np.hstack([table, brood])
                who = np.hstack([who, np.tile([[k], [year]], brood.shape[1])])
            if not table.size and not (due & ~done).any():
                break
            table, kept = self._year_of(run, table, year % period)
            who = who[:, kept]
            for k in np.unique(who[0]) if year == 0 else ():
                self._mixture.require_inheritance(table[:, who[0] == k], mutants[k])
            age = year + 1 - who[1]
            young.append((who[0], who[1] % period, age - 1, table[NUMBER] + _log(table[FECUNDITY])))
            due[who[0, table[FECUNDITY] > 0], (year + 1) % period] = True
            matter = table[NUMBER] + declines[who[0]] * age > math.log(self._least)
            table, who = (x[:, matter & (age < oldest)] for x in (table, who))
        *places, logs = map(np.concatenate, zip(*young, strict=True))
        schedules = np.full((len(broods), period, min(len(young), oldest)), -np.inf)
        np.logaddexp.at(schedules, tuple(places), logs)
        return schedules

    def _year_of(self, run: ProbedRun, mutants: Floats, phase: int) -> tuple[Floats, Integers]:
        """The cohorts left a year later, and their columns in `mutants`. Numbers are logarithms."""
        rare = mutants.copy()
        rare[NUMBER] = self._number
        left, kept = run.advance_probes(rare, *self._censuses[phase])
        left[NUMBER] = mutants[NUMBER, kept] + np.log(left[NUMBER] / self._number)
        left[BIRTH_YEAR] -= 1
        return left, kept


def _rate(logs: Floats, oldest: int) -> tuple[float, float]:
    """The rate and its error, which is judged by leaving out the end of the life."""
    last = np.flatnonzero(np.isfinite(logs).any(axis=0)).max(initial=0) + 1
    span = math.ceil(_TAIL_SPAN / len(logs)) * len(logs)
    if last <= oldest - span or logs.shape[1] < oldest:
        rate, cut = yearly_rate(logs), last if last < _SHORT_LIFE else 3 * last // 4
        shortened = yearly_rate(logs[:, :cut])
        return rate, abs(rate - shortened) if shortened > -math.inf else 0.0
    rate = rate_with_tail(logs, span)
    error = 2 * abs(rate - rate_with_tail(logs[:, : oldest // 2], span))
    if not error < _GREATEST_ERROR:
        raise SimulationError(
            f"Its fitness depends on its young after an age of {oldest:,} years, which could not "
            "be foreseen from those before. Give the model a greatest age, or a mortality that "
            "rises with age."
        )
    return rate, error


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
