"""A fit as numbered steps, which go to the workers and into the store as a sweep's points do.

First come the legs of each start, then the two sides of each profile, then the bootstrap's refits.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohorts.core.errors import failure_text
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, numbers_in, record_of_numbers
from cohorts.parallel.batches import Task
from cohorts.studies.fitting import intervals, search
from cohorts.studies.fitting.likelihood import Surface
from cohorts.studies.fitting.trials import Trials

LENGTH = 1 + search.LEGS  # of a start, whose first step chooses where it begins


def chance(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, *purpose])


@dataclass(frozen=True)
class Steps:
    """What a worker does for a fit."""

    trials: Trials
    seed: int

    def run(self, task: Task) -> Record:
        surface, given = Surface(self.trials), task.arguments
        if task.before and task.before.failure:
            return task.before
        try:
            if given["kind"] == "search":
                found = self._searched(surface, task.number // LENGTH, task.before)
            elif given["kind"] == "profile":
                side = intervals.profiled(surface, given["at"], given["parameter"], given["stride"])
                found = side._asdict()
            else:
                rng = chance(self.seed, 1, given["index"])
                surface, estimate = intervals.refitted(surface, given["at"], rng)
                found = {"point": estimate}
        except Exception as error:
            return Record(failure_text(error), "")
        found |= {"runs": surface.runs, "failures": surface.failures}
        return record_of_numbers(found)._replace(warning=surface.first_failure)

    def _searched(self, surface: Surface, start: int, before: Record | None) -> dict[str, Any]:
        point: Floats = self.trials.point
        if before is None:
            converged = False
            point = search.scouted(surface, chance(self.seed, 0, start)) if start else point
        elif (last := numbers_in(before))["converged"] or last["misfit"] == math.inf:
            return last
        else:
            point, converged = search.leg(surface, last["point"])
        return {"point": point, "misfit": surface(point), "converged": converged}
