"""One model at many parameter values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import (
    Interrupted,
    ParameterError,
    SimulationError,
    collected_warnings,
    suggestion,
    warn,
)
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import restarted
from cohorts.core.run import Method, Sweep
from cohorts.core.state import State
from cohorts.core.version import __version__
from cohorts.io.results.stacking import open_sweep
from cohorts.io.results.store import Record, Store
from cohorts.io.writing import AnyPath
from cohorts.studies.requests import checked_run, require_model, whole_number
from cohorts.studies.simulate import simulate
from cohorts.studies.sweeps import workers as places
from cohorts.studies.sweeps.fingerprints import Fingerprints
from cohorts.studies.sweeps.grid import Grid
from cohorts.studies.sweeps.job import Job
from cohorts.studies.sweeps.resuming import check_stored_point, circumstances
from cohorts.studies.sweeps.workers import Task, Workers
from cohorts.studies.watching import progress_bar


def sweep(
    model: Model,
    over: Any,
    years: int | None = None,
    *,
    keep: int | None = None,
    carry: str | bool = False,
    analysis: Callable[[Any], xr.Dataset] | None = None,
    store: AnyPath | None = None,
    workers: int | None = None,
    client: Any = None,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    samples_per_year: int = 1,
    forcing: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate `model` for `years` at each point, and return all as one Dataset, with regimes.

    over
        A dictionary of parameters and their values, for every combination of them. Or a DataFrame
        or a table's path, for one `point` in each row.
    keep
        How many years to keep, from the end. The regime is judged before the rest is dropped.
    carry
        A swept parameter, or True for the last. Along it, in the order given, each point starts
        where the one before it ended.
    analysis
        In place of a simulation, any function from a model to a Dataset, such as `equilibrium`.
    store
        A file in which each point is kept as it finishes. The same call again does only what is
        missing or failed, after running one stored point again as a check. The result is then read
        from that file as it is needed.
    workers, client
        How many local processes to use (by default all cores), or a Dask client to use instead.

    The other keywords are those of `simulate`. A point that fails has its reason in `failure`.
    """
    require_model(model)
    grid = Grid(model, over)
    options = {
        "years": years,
        "initial": initial,
        "method": method,
        "rtol": rtol,
        "samples_per_year": samples_per_year,
        "forcing": forcing,
        "seed": seed,
    }
    job = _job(model, grid, analysis, options, keep, carry is not False)
    if store is not None and seed is None and job.options.get("seed") is not None:
        raise ParameterError("Give a seed, so that the same call can finish this store later.")
    transects = _Transects(grid, carry)
    place = _place(job, transects.count, workers, client)
    settings, now = ({}, {}) if store is None else _identity(job, grid, transects, client)
    if analysis is None:
        _rehearse(job, grid, in_memory=store is None)

    with closing(Store(store)) as kept:
        attributes = provenance(model) | {"swept": " ".join(grid.values)}
        layout = {"sizes": grid.sizes, "coords": grid.coords(), "attributes": attributes}
        kept.begin(settings, layout | {"circumstances": now})
        if client is None and kept.succeeded(grid.count).all():
            place = places.in_this_process(job)  # one check is not worth starting workers
        try:
            with place as ready:
                _run(ready, grid, transects, kept, now, progress)
        except SimulationError as error:
            error.partial = _result(kept)
            raise
        except KeyboardInterrupt:
            partial = _result(kept)
            stop = Interrupted(f"Interrupted. {partial.attrs.get('stopped_by', '')}")
            stop.partial = partial
            raise stop from None
        for column, what in [("failure", "failed"), ("warning", "gave a warning")]:
            count, first, text = kept.troubled(column)
            if count:
                warn(
                    f"{count} of {grid.count} points {what}; see `{column}`. "
                    f"At {grid.place(first)}: {text}"
                )
        return _result(kept)


def _job(
    model: Model, grid: Grid, analysis: Any, options: dict[str, Any], keep: Any, carries: bool
) -> Job:
    if analysis is not None:
        given = options | {"keep": keep, "carry": carries or None}
        given["seed"] = grid.values.get("seed", options["seed"])
        given["samples_per_year"] = None if options["samples_per_year"] == 1 else True
        if unused := [name for name, value in given.items() if value is not None]:
            raise ParameterError(
                f"With an analysis nothing is simulated, so {unused[0]} does not apply. Put what "
                "the analysis needs into its function."
            )
        if not callable(analysis):
            raise ParameterError("analysis must be a function, such as cohorts.equilibrium.")
        return Job(model, analysis, {}, None, False, Sweep(tuple(grid.values)), grid.choices)
    if model._solved_by:
        name = type(model).__name__
        raise ParameterError(f"{name} has no yearly step. Pass analysis={name}.{model._solved_by}.")
    if options["years"] is None:
        raise ParameterError("Say for how many `years` to simulate, or pass an `analysis`.")
    request, forcing = checked_run(model, **options)
    options |= {"years": request.years, "samples_per_year": request.samples_per_year}
    options["forcing"] = forcing  # in line with `initial`, whose time is about to be reset
    if both := [name for name in forcing.names(model) if name in grid.values]:
        raise ParameterError(f"{both[0]} is forced, so it cannot be swept as well.")
    if "seed" in grid.values and (request.seed is None or options["seed"] is not None):
        raise ParameterError(
            "To sweep over seeds, pass method=Individuals(...) or a random forcing, and no `seed`."
        )
    options["seed"] = None if "seed" in grid.values else request.seed  # one for all points
    if isinstance(request.initial, xr.Dataset):
        options["initial"] = restarted(request.initial)
    keep = keep if keep is None else whole_number("keep", keep, 1)
    return Job(model, None, options, keep, carries, Sweep(tuple(grid.values)), grid.choices)


def _identity(
    job: Job, grid: Grid, transects: _Transects, client: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a store must have been made with, and the circumstances, which may differ."""
    fingerprints = Fingerprints()
    settings = job.settings(fingerprints) | {
        "the swept values": fingerprints.of(grid.values),
        "carry": transects.along,
        "the version of cohorts": __version__,
    }
    return settings, circumstances(fingerprints.files(), on_a_cluster=client is not None)


def _rehearse(job: Job, grid: Grid, in_memory: bool) -> None:
    """Begin one run here: that compiles once for all, and finds bad settings before any work."""
    briefly = {"years": 0, "progress": False}
    with collected_warnings():
        try:
            model, options = job.at(grid.parameters(0))
            census = simulate(model, **options | briefly)
        except (ParameterError, SimulationError) as error:  # perhaps the fault of that point alone
            try:
                census = simulate(job.model, **job.options | briefly)
            except ParameterError:  # which may only be that it lacks what is swept
                raise error from None
    times = min(job.keep or math.inf, job.options["years"] + 1) * job.options["samples_per_year"]
    size = sum(v.nbytes * (times if "time" in v.dims else 1) for v in census.variables.values())
    if in_memory and (shortage := memory.shortage(2 * size * grid.count)):
        raise ParameterError(
            f"The results of {grid.count:,} points need {shortage}. Keep fewer years with keep=, "
            "or put them on disk with store=."
        )


def _place(job: Job, at_once: int, workers: Any, client: Any) -> AbstractContextManager[Workers]:
    if client is not None:
        if workers is not None:
            raise ParameterError("Give either workers or client, not both.")
        return places.on_a_cluster(job, client)
    import loky

    count = min(
        at_once, loky.cpu_count() if workers is None else whole_number("workers", workers, 1)
    )
    return places.in_this_process(job) if count == 1 else places.in_local_processes(job, count)


class _Transects:
    """The rows of points that must be run in order. Without `carry`, each has one point."""

    def __init__(self, grid: Grid, carry: str | bool) -> None:
        dims = list(grid.sizes)
        self.along = dims[-1] if carry is True else carry or None
        if self.along is not None and self.along not in dims:
            raise ParameterError(f"carry must be a swept dimension. {suggestion(self.along, dims)}")
        self.length = grid.sizes[self.along] if self.along else 1
        self.stride = math.prod(grid.shape[dims.index(self.along) + 1 :]) if self.along else 1
        self.count = grid.count // self.length

    def before(self, point: int) -> int | None:
        return point - self.stride if point // self.stride % self.length > 0 else None

    def after(self, point: int) -> int | None:
        return point + self.stride if point // self.stride % self.length < self.length - 1 else None


def _run(
    workers: Workers,
    grid: Grid,
    transects: _Transects,
    store: Store,
    now: dict[str, Any],
    progress: bool | None,
) -> None:
    done = store.succeeded(grid.count)

    def task(point: int) -> Task:
        before = transects.before(point)
        return point, grid.parameters(point), None if before is None else store.get(before)

    def ready() -> Iterator[Task]:
        for point in range(grid.count):
            before = transects.before(point)
            if not done[point] and (before is None or done[before]):
                yield task(point)

    def finish(point: int, record: Record) -> Task | None:
        store.add(point, record)
        bar.update()
        after = transects.after(point)
        return None if after is None or done[after] else (after, grid.parameters(after), record)

    # The last, since the first is often a control in which much of the model has no effect. A point
    # that started afresh after a failure would start otherwise now.
    for point in map(int, np.flatnonzero(done)[::-1]):
        if (before := transects.before(point)) is None or done[before]:
            check_stored_point(store, workers, task(point), grid.place(point), now)
            break
    if not done.all():
        with progress_bar(int(np.sum(~done)), "point", progress) as bar:
            workers.run(ready(), finish)


def _result(store: Store) -> xr.Dataset:
    result = open_sweep(store)
    return result if store.path else result.load()
