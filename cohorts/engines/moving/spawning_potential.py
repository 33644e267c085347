"""The births that a stock would have in another's lake, for the spawning potential ratio.

Its individuals keep their own numbers and states. Their fecundity or birth rate is asked among the
other's individuals, and in its environment, at the same moment of the season.
"""

import dataclasses
from functools import partial

import numpy as np

from cohorts.compiler.kernels.plain import Moment, PlainBiology
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.moving import cohort_cycle
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_table import current_moment, moment_of
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel

_SAMPLES = 24  # moments in a season of continuous births


class BreedingYear(CohortRun):
    """One year from the request's start, with the moments at which its young are born."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        times = 2 * _SAMPLES * spec(model).continuous_births or 1
        super().__init__(model, dataclasses.replace(request, years=1, samples_per_year=times))
        self._moments: list[tuple[str, float, Moment]] = []  # a function, and its weight
        self._population.plan.waits_to_spawn = True
        self.finish()
        for k, (table, environment) in [*enumerate(self.samples())][1:times:2]:
            time, day = request.first_year + k / times, model.season_length * k / times
            moment = moment_of(table, environment, time, day)
            self._moments.append(("birth_rate", model.season_length / _SAMPLES, moment))

    def _attend_to(self, due: int) -> None:
        p = self._population
        spawns = due == cohort_cycle.BIRTHS_DUE and p.plan.spawning
        if spawns and callable(getattr(self._model, "fecundity", None)):
            self._moments.append(("fecundity", 1.0, current_moment(p, self._stepper)))
        if spawns and not (self.breeding.young_vary or self.breeding.changes_category):
            p.plan.answered = True
        else:
            super()._attend_to(due)

    def births_among(self, others: BreedingYear) -> Floats:
        """For each species. The sum over the moments only gives a factor on the year's births."""
        own, there = self._summed(self), self._summed(others)
        births = self.environment_history()[-len(own) :, -1]
        with np.errstate(all="ignore"):  # NaN if all are born between the moments
            return np.where(births > 0, births * there / own, there)

    def _summed(self, others: BreedingYear) -> Floats:
        biology, total = PlainBiology(others._model), np.zeros(spec(self._model).n_species)
        for (name, weight, ours), (*_, theirs) in zip(self._moments, others._moments, strict=True):
            unseen = ours._replace(number=0 * ours.number)
            columns = (np.hstack(pair) for pair in zip(unseen[2:6], theirs[2:6], strict=True))
            asking = partial(_rates, biology, name, len(ours.number))
            each = biology.at(Moment._make([*theirs[:2], *columns, theirs.clock]), asking)
            young = weight * ours.number * each
            total += np.bincount(ours.species.astype(int), young, len(total))
        return total


def _rates(
    biology: PlainBiology, name: str, count: int, everyone: list[Individual], lake: Lake
) -> Floats:
    return np.array([biology.call(name, fish, lake) for fish in everyone[:count]], float)
