"""One model at many parameter values."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core.datasets import provenance
from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.parameters import whole_number
from cohorts.core.progress import watched
from cohorts.core.results import restarted
from cohorts.core.run import Method
from cohorts.core.settings import without_entry
from cohorts.core.state import State
from cohorts.io.results.stacking import open_sweep
from cohorts.io.results.store import Store
from cohorts.io.writing import AnyPath
from cohorts.parallel.batches import Tasks
from cohorts.parallel.fingerprints import Fingerprints
from cohorts.parallel.local import start_early
from cohorts.parallel.pool import Pool, local_processes, pool_for
from cohorts.parallel.resuming import Identity, check_stored_result, identity, require_seed
from cohorts.studies.analysis import Analysis, cache_for, check_analysis
from cohorts.studies.early_end import LastYears
from cohorts.studies.forcing import require_fixed_step
from cohorts.studies.requests import checked_run, require_model
from cohorts.studies.sweeps.grid import Grid
from cohorts.studies.sweeps.job import Job
from cohorts.studies.sweeps.rehearsal import rehearse, rehearse_analysis

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    model: Model,
    over: object,
    years: int | None = None,
    *,
    keep: int | None = None,
    variables: Iterable[str] | None = None,
    carry: str | bool = False,
    analysis: Analysis | None = None,
    store: AnyPath | None = None,
    workers: int | None = None,
    client: Client | None = None,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    samples_per_year: int = 1,
    forcing: object = None,
    seed: int | None = None,
    until_settled: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate `model` for `years` at each point, and return all as one Dataset, with regimes.

    over
        A dictionary of parameters and their values, for every combination of them. Or a DataFrame
        or a table's path, for one `point` in each row.
    keep
        How many years to keep, from the end. The regime is judged before the rest is dropped.
    variables
        The names of those to keep of each point. The regime, the period and any failure stay too.
    carry
        A swept parameter, or True for the last. Along it, in the order given, each point starts
        where the one before it ended.
    analysis
        In place of a simulation, any function from a model to a Dataset, such as `equilibrium`.
    store
        A file in which points are kept as they finish. The same call again does only what is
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
        "until_settled": until_settled,
    }
    job = _job(model, grid, analysis, options, keep, carry is not False, _names(variables))
    if job.options.get("seed") is not None:
        require_seed(store, seed)
    along = [*grid.sizes][-1] if carry is True else carry or None
    tasks = grid.tasks(along)
    processes = local_processes(workers, client, grid.count // tasks.length)
    settings, now = ({}, {}) if store is None else _identity(job, grid, along, client)
    attributes = provenance(model) | {"swept": " ".join(grid.values)}
    layout = {"sizes": grid.sizes, "coords": grid.coords(), "attributes": attributes}
    layout["circumstances"] = now

    with closing(Store(store)) as kept:
        if resumed := kept.exists:
            kept.begin(settings, layout)
            if kept.succeeded(grid.count).all():
                processes = 0  # one check is not worth starting workers
        start_early(processes)
        with watched(False, lambda: _so_far(kept) if resumed else None):
            if analysis is None:
                rehearse(job, grid, in_memory=store is None)
            elif job.variables and not resumed:
                with pool_for(job.run, model, processes, client) as pool:
                    rehearse_analysis(job, grid, pool)
        if not resumed:
            kept.begin(settings, layout)
        with (
            watched(progress, partial(_so_far, kept)) as points,
            pool_for(job.run, model, processes, client) as pool,
        ):
            _check_last_point(kept, pool, grid, tasks, now)
            pool.map_into(kept, tasks, points, "point")
        for column, what in [("failure", "failed"), ("warning", "gave a warning")]:
            count, first, text = kept.troubled(column)
            if count:
                warn(
                    f"{count} of {grid.count} points {what}; see `{column}`. "
                    f"At {grid.place(first)}: {text}"
                )
        return _result(kept)


def _names(variables: Iterable[str] | None) -> tuple[str, ...] | None:
    if variables is None:
        return None
    is_one = isinstance(variables, str) or not np.iterable(variables)
    names = [variables] if is_one else [*variables]
    if not all(isinstance(name, str) for name in names):
        raise ParameterError(f'variables takes names, as in ["abundance"], not {variables!r:.60}.')
    return tuple(dict.fromkeys(map(str, names)))


def _job(
    model: Model,
    grid: Grid,
    analysis: Analysis | None,
    options: dict[str, Any],
    keep: int | None,
    carries: bool,
    variables: tuple[str, ...] | None,
) -> Job:
    swept = cache_for(tuple(grid.values), analysis)
    given = options | {"keep": keep, "carry": carries or None}
    given["seed"] = grid.values.get("seed", options["seed"])
    given["until_settled"] = options["until_settled"] or None
    given["samples_per_year"] = None if options["samples_per_year"] == 1 else True
    check_analysis(model, analysis, given)
    if analysis is not None:
        return Job(model, analysis, {}, None, False, swept, grid.choices, variables)

    if options["years"] is None:
        raise ParameterError("Say for how many `years` to simulate, or pass an `analysis`.")
    request, forcing = checked_run(model, **options)
    options |= {"years": request.years, "samples_per_year": request.samples_per_year}
    options["forcing"] = forcing  # in line with `initial`, whose time is about to be reset
    swept_names = [without_entry(name) for name in grid.values]
    if both := [name for name in forcing.names(model) if name in swept_names]:
        raise ParameterError(f"{both[0]} is forced, so it cannot be swept as well.")
    require_fixed_step(model, grid.values, dated=False)
    if "seed" in grid.values and (request.seed is None or options["seed"] is not None):
        raise ParameterError(
            "To sweep over seeds, pass method=Individuals(...) or a random forcing, and no `seed`."
        )
    options["seed"] = None if "seed" in grid.values else request.seed  # one for all points
    if isinstance(request.initial, xr.Dataset):
        options["initial"] = restarted(request.initial)
    keep = keep if keep is None else whole_number("keep", keep, 1)
    if keep and options["until_settled"]:
        options["until_settled"] = LastYears(keep)
    return Job(model, None, options, keep, carries, swept, grid.choices, variables)


def _identity(job: Job, grid: Grid, along: str | None, client: Client | None) -> Identity:
    fingerprints = Fingerprints()
    swept = {"the swept values": fingerprints.of(grid.values), "carry": along}
    return identity(job.model, job.settings(fingerprints) | swept, fingerprints, client)


def _check_last_point(
    store: Store, pool: Pool, grid: Grid, tasks: Tasks, now: dict[str, Any]
) -> None:
    """The first point is often a control, in which much of the model has no effect."""
    if len(done := np.flatnonzero(store.succeeded(grid.count))):
        last = int(done[-1])
        # One that started afresh after a failure must do so again, even if that has been mended.
        carried = any(x.name == "carried" and any(x.data) for x in store.get(last).arrays)
        before = tasks.before(last)
        start = store.get(before) if carried and before is not None else None
        check_stored_result(store, pool, tasks.task(last, start), grid.place(last), now)


def _so_far(store: Store) -> xr.Dataset | None:
    with suppress(FileError):  # the store itself may be gone
        return _result(store)
    return None


def _result(store: Store) -> xr.Dataset:
    result = open_sweep(store)
    return result if store.path else result.load()
