"""Random runs of one model, each reduced to the census at which it first falls below a threshold.

The replicates take their years from one stream of draws, one after the other. So the first is the
run that `simulate` gives for the seed, and none depends on where or how the others are run.
"""

import dataclasses
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import ParameterError, suggestion, users_fault
from cohorts.core.model import Model
from cohorts.core.run import Request, StudyCache
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, record_of_numbers
from cohorts.parallel.batches import Task, Tasks, attempted
from cohorts.parallel.pool import local_processes, pool_for
from cohorts.studies.forcing import Forcing
from cohorts.studies.simulate import Simulation

if TYPE_CHECKING:
    from distributed import Client

_WORTH_WORKERS = 8.0  # seconds of work; starting them takes a few
_CHECKED_EVERY = 64  # replicates. Only a whole result is checked for NaN, and for eviction.

type Counted = str | Sequence[str | int] | Callable[[xr.Dataset], ArrayLike] | None


@dataclass(frozen=True)
class Replicates:
    """A checked call of `extinction_risk`. It is `fresh` if it has the model's own start."""

    model: Model
    request: Request
    forcing: Forcing
    fresh: bool
    of: Counted
    threshold: float

    def places(self, replicates: range) -> range:
        """The places of these replicates' censuses in the stream of draws."""
        first, length = self.forcing.times[0], len(self.forcing.times)
        return range(first + replicates.start * length, first + replicates.stop * length)

    def simulation(self, replicate: int) -> Simulation:
        seed = self.request.seed or 0
        later = dataclasses.replace(
            self.forcing, times=self.places(range(replicate, replicate + 1))
        )
        forcing = dataclasses.replace(self.forcing, series=later._at_censuses(seed), random={})
        request = dataclasses.replace(self.request, seed=seed + (replicate << 50))  # past any seed
        return Simulation(self.model, request, forcing, self.fresh, False)

    def is_below(self, counts: Floats) -> NDArray[np.bool_]:
        return counts < self.threshold if self.threshold else counts <= 0

    def first_passage(self, replicate: int, in_full: bool) -> int:
        """The census at which it is first below; if there is none, the number of censuses."""
        simulation, counts = self.simulation(replicate), None
        if not in_full and isinstance(self.of, str | None):
            series = simulation.series()
            counts = series.get(self._name(series))
        if counts is None:
            counts = self.counted(simulation.finish(progress=False)).values
        return int(np.append(self.is_below(counts), True).argmax())

    def counted(self, run: xr.Dataset) -> xr.DataArray:
        """The series that is held against the threshold."""
        if callable(self.of):
            try:
                counts, name = self.of(run), getattr(self.of, "__name__", "a function")
            except Exception as error:
                raise ParameterError(f"of failed: {users_fault(error, self.of)}") from error
        elif isinstance(self.of, str | None):
            if (name := self._name(run)) not in run:
                known = [str(x) for x, values in run.items() if values.dims == ("time",)]
                advice = "For a stage, write of=[...]." if "stage" in run.dims else ""
                raise ParameterError(f"A run has no {name!r}. {suggestion(name, known)} {advice}")
            counts = run[name]
        else:
            stages = list(self.of) if np.iterable(self.of) else [self.of]
            known = run.stage.values.tolist() if "stage" in run.dims else []
            if not stages or any(stages.count(x) > 1 or x not in known for x in stages):
                raise ParameterError(f"of must list some of the stages {known}, each once.")
            numbers = run["stage_number" if "stage_number" in run else "number"]
            counts = numbers.sel(stage=stages).sum("stage")
            name = " + ".join(map(str, stages))
        if np.shape(counts) != run.time.shape:
            raise ParameterError(
                f"What is counted must be one number for each time, which {name} is not. Pass a "
                'function, as in of=lambda run: run.abundance.sel(species="pike").'
            )
        if np.isnan(counts := np.asarray(counts, dtype=float))[1:].any():
            raise ParameterError(
                f"What is counted must have no NaN after the start, as {name} has."
            )
        return xr.DataArray(counts, run.time.coords, ("time",), name)

    def _name(self, variables: xr.Dataset | dict[str, Floats]) -> str:
        return str(self.of or ("abundance" if "abundance" in variables else "total_biomass"))


def one_by_one(
    runs: Replicates, count: int, workers: int | None, client: Client | None
) -> Generator[tuple[int, Record]]:
    """Each replicate with a record of its first `passage`, in the order in which they finish."""
    work = partial(_replicate, runs, StudyCache((), traces=None if callable(runs.of) else {}))
    for replicate in range(min(count, 2)):  # the first may have to compile
        began = time.perf_counter()
        yield replicate, work(Task(replicate, {}))
    quick = count * (time.perf_counter() - began) < _WORTH_WORKERS
    if quick and workers is None and client is None:
        workers = 1
    with pool_for(work, runs.model, local_processes(workers, client, count - 2), client) as pool:
        yield from pool.map(Tasks(range(2, count)))


def _replicate(runs: Replicates, cache: StudyCache, task: Task) -> Record:
    passage = partial(runs.first_passage, task.number, task.number % _CHECKED_EVERY == 0)
    return attempted(lambda: record_of_numbers({"passage": passage()}), cache)
