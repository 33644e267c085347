"""What `extinction_risk` counts in a run, and the census at which that first falls too low."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.draws import Draws, replicate_seed
from cohorts.core.errors import ParameterError, failure_text, suggestion, users_fault, warn
from cohorts.core.run import StudyCache
from cohorts.core.state import Floats
from cohorts.studies.replicates.batches import Chance, Work
from cohorts.studies.simulation import Simulation

type Counted = str | Sequence[str | int] | Callable[[xr.Dataset], ArrayLike] | None

_NO_NAN = "What is counted must have no NaN after the start"


def simulation_of(chance: Chance, replicate: int) -> Simulation:
    seed = chance.request.seed
    request = replace(chance.request, seed=replicate_seed(seed, replicate))
    forcing = chance.forcing.of_replicate(seed, replicate)
    return Simulation(chance.model, request, forcing, chance.fresh, False)


def counted(run: xr.Dataset, of: Counted) -> xr.DataArray:
    """The series that is held against the threshold."""
    if callable(of):
        try:
            counts, name = of(run), getattr(of, "__name__", "a function")
        except Exception as error:
            raise ParameterError(f"of failed: {users_fault(error, of)}") from error
    else:
        name, stages = _source(run, of)
        counts = run[name] if stages is None else run[name].isel(stage=stages).sum("stage")
        name = name if stages is None else " + ".join(map(str, run.stage.values[stages]))
    if np.shape(counts) != run.time.shape:
        raise ParameterError(
            f"What is counted must be one number for each time, which {name} is not. Pass a "
            'function, as in of=lambda run: run.abundance.sel(species="pike").'
        )
    if np.isnan(counts := np.asarray(counts, dtype=float))[1:].any():
        raise ParameterError(f"{_NO_NAN}, as {name} has.")
    return xr.DataArray(counts, run.time.coords, ("time",), name)


def _source(run: xr.Dataset, of: str | Sequence[str | int] | None) -> tuple[str, list[int] | None]:
    """The name of a variable, and the places of any stages of it that are to be added up."""
    if isinstance(of, str | None):
        if (name := of or ("abundance" if "abundance" in run else "total_biomass")) not in run:
            known = [str(x) for x, values in run.items() if values.dims == ("time",)]
            advice = "For a stage, write of=[...]." if "stage" in run.dims else ""
            raise ParameterError(f"A run has no {name!r}. {suggestion(name, known)} {advice}")
        return name, None
    stages: list[Any] = list(of) if np.iterable(of) else [of]
    known = run.stage.values.tolist() if "stage" in run.dims else []
    if not stages or any(stages.count(x) > 1 or x not in known for x in stages):
        raise ParameterError(f"of must list some of the stages {known}, each once.")
    return "stage_number" if "stage_number" in run else "number", [known.index(x) for x in stages]


def first_passages(
    chance: Chance, of: Counted, threshold: float, sound: int, run: xr.Dataset, plain: Simulation
) -> Work:
    """Gives each replicate's `passage`. `plain` and `run` are of the `sound` one."""
    if not callable(of):
        (name, stages), series = _source(run, of), plain.series()
        if name in series:
            reading = partial(_passages, threshold, stages)
            return Work(chance, {name: series[name].shape[1:]}, reading).shortened(sound, series)
    return _WholeRuns(chance, {}, partial(_passages, threshold, None), of=of)


def _passages(
    threshold: float, stages: list[int] | None, series: dict[str, Floats]
) -> dict[str, Floats]:
    """The census at which each is first below; if there is none, the number of censuses."""
    ((name, counts),) = series.items()
    counts = counts if stages is None else counts[..., stages].sum(axis=-1)
    if np.isnan(counts[:, 1:]).any():
        warn(f"{_NO_NAN}, as {name} has in some replicates. There it counts as not below.")
    below = counts < threshold if threshold else counts <= 0
    return {"passage": np.where(below.any(axis=1), below.argmax(axis=1), counts.shape[1])}


@dataclass
class _WholeRuns(Work):
    """For a function of the user's, which gets each replicate's whole result."""

    of: Counted = None

    @cached_property
    def cache(self) -> StudyCache:
        return StudyCache(())  # the function may change anything, so the model is read afresh

    def run(self, draws: Draws) -> tuple[dict[str, Floats], dict[int, str]]:
        try:
            run = simulation_of(self.chance, int(draws.numbers[0])).finish(progress=False)
            return {"counted": counted(run, self.of).values[None]}, {}
        except Exception as error:
            return {}, {0: failure_text(error)}
