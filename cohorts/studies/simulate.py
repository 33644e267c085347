"""Running any model through the years."""

from __future__ import annotations

import dataclasses
from typing import Any

import xarray as xr

from cohorts.core.errors import Interrupted, SimulationError
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.run import Method, Request, Run
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.studies.forcing import Forcing
from cohorts.studies.requests import checked_run
from cohorts.studies.watching import CtrlC, progress_bar


def simulate(
    model: Model,
    years: int,
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    samples_per_year: int = 1,
    forcing: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run `model` for `years`, and return the start and every later census as a Dataset.

    initial
        A `State`, or an earlier result to go on from. The default is the model's own start.
        Going on keeps the earlier method, `rtol` and seed unless they are given.
    method
        Where the cohorts sit, such as `MovingCohorts()`. Each model has a default.
    rtol
        The relative error allowed in one step within a season.
    samples_per_year
        More than 1 adds times within each season. The trajectory stays the same.
    forcing
        Parameters that vary by year: `{"temperature": series}`, or a table with a `year` column.
        A series is a sequence, a DataArray, a pandas Series, a table, or a distribution to draw
        from. The value at time t drives the step from t to t + 1.
    seed
        Fixes random forcing and `Individuals`. Without it one is drawn, and recorded in the result.
    progress
        Whether to show a progress bar. By default long runs do, in terminals and notebooks.

    A run that fails raises `SimulationError`, and Ctrl-C raises `Interrupted`. The exception's
    `partial` holds the years completed.
    """
    request, forcing = checked_run(
        model, years, initial, method, rtol, samples_per_year, forcing, seed
    )
    request = forcing.imposed(model, request)
    first = request.model_in(request.first_year) if request.model_in else model
    if initial is None and first is not model:
        request = dataclasses.replace(request, initial=first._default_start())
    run = registry.begin_run(first, request)
    with CtrlC() as ctrl_c, progress_bar(request.years, "year", progress) as bar:
        try:
            while run.years_done < request.years:
                ctrl_c.check()
                run.advance()
                bar.update(run.years_done - bar.n)
        except SimulationError as error:
            error.partial = _result(model, request, forcing, run, stopped_by=str(error))
            raise
        except KeyboardInterrupt:
            stop = Interrupted(f"Interrupted after {run.years_done} of {request.years} years.")
            stop.partial = _result(model, request, forcing, run, stopped_by=str(stop))
            raise stop from None
    return _result(model, request, forcing, run)


def _result(
    model: Model, request: Request, forcing: Forcing, run: Run, stopped_by: str | None = None
) -> xr.Dataset:
    result = forcing.recorded(run.result(), model, request)
    result.attrs = provenance(model, request.method) | result.attrs
    result.attrs |= {
        **({} if request.seed is None else {"seed": request.seed}),
        "years_requested": request.years,
        "status": "partial" if stopped_by else "complete",
    }
    return result.assign_attrs(stopped_by=stopped_by) if stopped_by else result
