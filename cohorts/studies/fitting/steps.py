"""A fit as numbered steps, which go to the workers and into the store as a sweep's points do.

First come the legs of each start, then the two sides of each profile, then the bootstrap's refits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.model import Model
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, record_of, values_of
from cohorts.io.results.store import Store
from cohorts.studies.fitting import intervals, search
from cohorts.studies.fitting.likelihood import Surface
from cohorts.studies.fitting.trials import Trials
from cohorts.studies.sweeps.batches import Dealer, Task, Transects, Workers
from cohorts.studies.sweeps.job import failure_text
from cohorts.studies.watching import progress_bar

LENGTH = 1 + search.LEGS  # of a start, whose first step chooses where it begins


def chance(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, *purpose])


@dataclass(frozen=True)
class Phase:
    """The steps of one kind, which have the `numbers`."""

    kind: str
    numbers: range
    given: Callable[[int], dict[str, Any]] = lambda _: {}

    @property
    def count(self) -> int:
        return self.numbers.stop

    @property
    def sizes(self) -> dict[str, int]:
        legs = LENGTH if self.kind == "search" else 1
        return {"task": self.count // legs, "leg": legs}

    @property
    def transects(self) -> Transects:
        return Transects(self, carry="leg")

    def parameters(self, point: int) -> dict[str, Any]:
        index = point - self.numbers.start
        return {"kind": self.kind, "index": index, **self.given(index)}

    def place(self, point: int) -> str:
        return f"step {point + 1} of the {self.kind}"

    def run(self, workers: Workers, store: Store, total: int, progress: bool | None) -> None:
        done = store.succeeded(total)[: self.count]
        done[: self.numbers.start] = True
        if not done.all():
            with progress_bar(int(np.sum(~done)), f"{self.kind} step", progress) as bar:
                Dealer(self, self.transects, store, done).run(workers, bar.update)
            store.commit()


@dataclass(frozen=True)
class Steps:
    """What a worker does for a fit."""

    trials: Trials
    seed: int

    @property
    def model(self) -> Model:
        return self.trials.model

    def run(self, task: Task) -> Record:
        surface, given = Surface(self.trials), task.parameters
        if task.before and task.before.failure:
            return task.before
        try:
            if given["kind"] == "search":
                found = self._searched(surface, given["index"] // LENGTH, task.before)
            elif given["kind"] == "profile":
                side = intervals.profiled(
                    surface, given["at"], given["index"] // 2, given["stride"]
                )
                found = side._asdict()
            else:
                rng = chance(self.seed, 1, given["index"])
                surface, estimate = intervals.refitted(surface, given["at"], rng)
                found = {"point": estimate}
        except Exception as error:
            return Record(failure_text(error), "")
        found |= {"runs": surface.runs, "failures": surface.failures}
        variables = {name: ((f"{name}_entry",)[: np.ndim(x)], x) for name, x in found.items()}
        return record_of(xr.Dataset(variables), {})._replace(warning=surface.first_failure)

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


def numbers_in(record: Record) -> dict[str, Any]:
    return {x.name: values_of(x.dtype, x.shape, x.data).copy()[()] for x in record.arrays}
