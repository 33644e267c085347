"""Finding bad settings before a sweep does any work, or makes a store."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import (
    CohortsError,
    ParameterError,
    SimulationError,
    collected_warnings,
    suggestion,
)
from cohorts.parallel.batches import Task
from cohorts.parallel.pool import Pool
from cohorts.studies.simulate import simulate
from cohorts.studies.sweeps.grid import Grid
from cohorts.studies.sweeps.job import Job

_BRIEFLY: dict[str, Any] = {"years": 0, "progress": False}
_ALWAYS_KEPT = ("failure", "warning")
_VERDICTS = ("regime", "period", "regime_label", "carried")  # always kept too, of a simulation


def rehearse(job: Job, grid: Grid, in_memory: bool) -> None:
    """Begin one run here, which also compiles once for all."""
    with collected_warnings():
        try:
            census = _start_of(job, grid, 0)
        except (ParameterError, SimulationError) as error:  # perhaps the fault of that point alone
            try:
                census = simulate(job.model, **job.options | _BRIEFLY)
            except ParameterError:  # which may only be that it lacks what is swept
                raise error from None

        if both := [x for x in census.attrs.get("controlled", "").split() if x in grid.values]:
            raise ParameterError(
                f"{both[0]} is set by a rule, so it cannot be swept as well. Sweep a parameter "
                "that the rule reads."
            )

        def offers() -> Iterator[Iterable[object]]:
            yield [*census.variables, *_VERDICTS]
            for point in _samples(grid)[1:]:
                with suppress(CohortsError):
                    yield _start_of(job, grid, point).variables

        _check_variables(job, grid, offers())
    times = min(job.keep or math.inf, job.options["years"] + 1) * job.options["samples_per_year"]
    kept = job.cut(census).variables.values()
    size = sum(v.nbytes * (times if "time" in v.dims else 1) for v in kept)
    if in_memory:
        memory.require(
            2 * size * grid.count,
            f"The results of {grid.count:,} points need",
            "Keep fewer years with keep=, or fewer variables with variables=, or put them "
            "on disk with store=.",
        )


def rehearse_analysis(job: Job, grid: Grid, pool: Pool) -> None:
    """Only running an analysis shows which variables it has."""
    records = (pool.run(Task(x, grid.parameters(x))) for x in _samples(grid))
    offers = (x.on_offer or job.variables or () for x in records if not x.failure)
    _check_variables(job, grid, offers)


def _start_of(job: Job, grid: Grid, point: int) -> xr.Dataset:
    model, options = job.at(grid.parameters(point))
    return simulate(model, **options | _BRIEFLY)


def _samples(grid: Grid) -> list[int]:
    """The first point may lack a variable that others have, such as the catch without a harvest."""
    return list(dict.fromkeys([0, grid.count - 1, grid.count // 2]))


def _check_variables(job: Job, grid: Grid, offers: Iterator[Iterable[object]]) -> None:
    missing = [x for x in job.variables or () if x not in (*_ALWAYS_KEPT, *grid.values)]
    known: dict[str, None] = {}
    while missing and (names := next(offers, None)) is not None:
        known |= dict.fromkeys(map(str, names))
        missing = [name for name in missing if name not in known]
    if missing and known:
        raise ParameterError(
            f"The result has no variable {missing[0]!r} to keep. {suggestion(missing[0], known)}"
        )
