"""A fit as numbered steps, which go to the workers and into the store as a sweep's points do.

First come the legs of each start, then the two sides of each profile, then the bootstrap's refits.
With process error there is no bootstrap, and the legs of a search by the particle filter take its
place. The histories that go with the draws are quick, and are not stored.
"""

import math
from typing import Any

import numpy as np

from cohorts.core.errors import failure_text
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, numbers_in, record_of_numbers
from cohorts.parallel.batches import Task
from cohorts.studies.fitting import histories, intervals, search
from cohorts.studies.fitting.filter_search import FilterSurface
from cohorts.studies.fitting.laplace import LaplaceSurface
from cohorts.studies.fitting.random_trials import RandomTrials
from cohorts.studies.fitting.surface import Surface
from cohorts.studies.fitting.trials import Trials

LENGTH = 1 + search.LEGS  # of a start, whose first step chooses where it begins
# The independent streams of one seed.
FOR_STARTS, FOR_REFITS, FOR_DRAWS, FOR_HISTORIES, FOR_THE_CHECK = range(5)


def random_stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, *purpose])


def surface_of(trials: Trials, particles: int | None, seed: int) -> Surface:
    if not isinstance(trials, RandomTrials):
        return Surface(trials)
    return FilterSurface(trials, particles, seed) if particles else LaplaceSurface(trials)


def run_step(trials: Trials, seed: int, task: Task) -> Record:
    """What a worker does for a fit."""
    given = task.arguments
    surface = surface_of(trials, given.get("particles"), seed)
    if task.before and task.before.failure:
        return task.before
    try:
        if given["kind"] == "history":
            rng = random_stream(seed, FOR_HISTORIES, task.number)
            return histories.drawn(surface, given["at"], given["near"], rng)
        if given["kind"] == "search":
            found = _searched(surface, seed, given["start"], task.before)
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
        point = _scouted(surface, rng) if start else surface.trials.point
    elif (last := numbers_in(before))["converged"] or last["minimum"] == math.inf:
        return last
    elif isinstance(surface, FilterSurface):
        point, converged = surface.leg(last["point"])
    else:
        point, converged = search.leg(surface, last["point"])
    return {"point": point, "minimum": surface(point), "converged": converged}


def _scouted(surface: Surface, rng: np.random.Generator) -> Floats:
    if not isinstance(trials := surface.trials, RandomTrials):
        return search.scouted(surface.bounds, surface, rng)
    median_year = Surface(trials)

    def completed(point: Floats) -> Floats:
        return trials.completed(point) if median_year.prediction(point) else point

    # One run in the median year is far quicker, but says nothing of a chaotic model.
    if isinstance(surface, FilterSurface):
        return completed(search.scouted(surface.bounds, lambda x: surface(completed(x)), rng))
    return completed(search.scouted(surface.bounds, median_year, rng))
