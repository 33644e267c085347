"""A fit as numbered steps, which go to the workers and into the store as a sweep's points do.

First come the legs of each start, then the two sides of each profile, then the bootstrap's refits.
"""

import math
from typing import Any

import numpy as np

from cohorts.core.errors import failure_text
from cohorts.io.results.records import Record, numbers_in, record_of_numbers
from cohorts.parallel.batches import Task
from cohorts.studies.fitting import intervals, search
from cohorts.studies.fitting.likelihood import Surface
from cohorts.studies.fitting.trials import Trials

LENGTH = 1 + search.LEGS  # of a start, whose first step chooses where it begins
FOR_STARTS, FOR_REFITS, FOR_DRAWS = range(3)  # the independent streams of one seed


def random_stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, *purpose])


def run_step(trials: Trials, seed: int, task: Task) -> Record:
    """What a worker does for a fit."""
    surface, given = Surface(trials), task.arguments
    if task.before and task.before.failure:
        return task.before
    try:
        if given["kind"] == "search":
            found = _searched(surface, seed, task.number // LENGTH, task.before)
        elif given["kind"] == "profile":
            side = intervals.profiled(surface, given["at"], given["parameter"], given["stride"])
            found = side._asdict()
        else:
            rng = random_stream(seed, FOR_REFITS, given["index"])
            surface, estimate = intervals.refitted(surface, given["at"], rng)
            found = {"point": estimate}
    except Exception as error:
        return Record(failure_text(error), "")
    found |= {"runs": surface.runs, "failures": surface.failures}
    return record_of_numbers(found)._replace(warning=surface.first_failure)


def _searched(surface: Surface, seed: int, start: int, before: Record | None) -> dict[str, Any]:
    if before is None:
        rng, converged = random_stream(seed, FOR_STARTS, start), False
        point = search.scouted(surface, rng) if start else surface.trials.point
    elif (last := numbers_in(before))["converged"] or last["minimum"] == math.inf:
        return last
    else:
        point, converged = search.leg(surface, last["point"])
    return {"point": point, "minimum": surface(point), "converged": converged}
