"""Running any model through the years."""

from __future__ import annotations

import dataclasses
import json
import numbers
import secrets
from typing import Any

import xarray as xr

from cohorts.core.errors import Interrupted, ParameterError, SimulationError
from cohorts.core.model import Model
from cohorts.core.provenance import method_attributes, provenance
from cohorts.core.results import swept_dims
from cohorts.core.run import Method, Request, Run
from cohorts.core.state import State
from cohorts.studies.forcing import Forcing, checked_forcing
from cohorts.studies.watching import CtrlC, progress_bar

RTOL_RANGE = (1e-13, 1e-3)  # rounding defeats anything tighter, and looser results mean nothing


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
    require_model(model)
    request, forcing = checked_run(
        model, years, initial, method, rtol, samples_per_year, forcing, seed
    )
    request = forcing.imposed(model, request)
    first = request.model_in(request.first_year) if request.model_in else model
    if initial is None and first is not model:
        request = dataclasses.replace(request, initial=first._default_start())
    run = first._begin(request)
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


def require_model(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        raise ParameterError(f"Pass a model, not its class: write {model.__name__}().")
    if not isinstance(model, Model):
        raise ParameterError(f"Pass a model, such as Perch(), not {model!r}.")


def require_no_event(model: Model, study: str) -> None:
    if model._has_event:
        raise ParameterError(
            f"{type(model).__name__} has an event, which may differ from year to year, so {study} "
            "cannot take it. Use cohorts.simulate, or a class without the event."
        )


def checked_method(model: Model, method: Any) -> Method:
    """`method` if the model can use it, or for None the model's default."""
    if method is None:
        return model._methods[0]() if model._methods else Method()
    if not isinstance(method, model._methods):
        known = " or ".join(f"cohorts.{kind.__name__}()" for kind in model._methods)
        raise ParameterError(f"{type(model).__name__} runs with method={known}, not {method!r}.")
    return method


def checked_run(
    model: Model,
    years: Any,
    initial: Any,
    method: Any,
    rtol: Any,
    samples_per_year: Any,
    forcing: Any,
    seed: Any,
) -> tuple[Request, Forcing]:
    """The request, and the forcing that is yet to be imposed on it."""
    request = checked_request(model, years, initial, method, rtol, samples_per_year, seed)
    forcing = checked_forcing(forcing, model, request, initial)
    if forcing.random and request.seed is None:
        request = dataclasses.replace(request, seed=_checked_seed(seed, request.initial))
    return request, forcing


def checked_request(
    model: Model,
    years: Any,
    initial: Any,
    method: Any,
    rtol: Any,
    samples_per_year: Any,
    seed: Any = None,
) -> Request:
    if model._solved_by:
        raise ParameterError(
            f"{type(model).__name__} has no yearly step. Call its {model._solved_by}() instead."
        )
    first_year = 0
    if isinstance(initial, xr.Dataset):
        initial = last_census(initial)
        first_year = int(initial.time)
        rtol = initial.attrs.get("rtol") if rtol is None else rtol
        for kind in model._methods:
            if method is None and kind.__name__ == initial.attrs.get("method"):
                method = kind(**json.loads(initial.attrs["method_settings"]))
    elif initial is None:
        initial = model._default_start()
    if not isinstance(initial, State | xr.Dataset):
        raise ParameterError(
            f"A start is a cohorts.State or an earlier result, not a {type(initial).__name__}."
        )
    tightest, loosest = RTOL_RANGE
    if not (
        rtol is None or (isinstance(rtol, numbers.Real) and tightest <= float(rtol) <= loosest)
    ):
        raise ParameterError(f"rtol must be from {tightest:g} to {loosest:g}, not {rtol!r}.")
    method = checked_method(model, method)
    seed = _checked_seed(seed, initial)
    return Request(
        initial,
        first_year,
        whole_number("years", years, least=0),
        whole_number("samples_per_year", samples_per_year, least=1),
        method,
        None if rtol is None else float(rtol),
        seed if method._random else None,
    )


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and value % 1 == 0):
        raise ParameterError(f"{name} must be a whole number, not {value!r}.")
    if not least <= float(value) < 1e15:
        raise ParameterError(f"{name} must be from {least} up to 1e15, not {value}.")
    return int(float(value))


def last_census(run: xr.Dataset) -> xr.Dataset:
    if "time" not in run.coords or run.time.size == 0:
        raise ParameterError("initial has no times, so it is not a result to go on from.")
    if dims := swept_dims(run):
        raise ParameterError(
            f"initial is a whole sweep. Select one point, as in .sel({dims[0]}=...)."
        )
    last = run.isel(time=-1) if "time" in run.dims else run
    if last.time % 1 != 0:
        raise ParameterError(
            f"initial ends at time {float(last.time):g}, within a season. A run goes on from a "
            f"census: pass run.sel(time={int(last.time)})."
        )
    return last


def _checked_seed(seed: Any, initial: State | xr.Dataset) -> int:
    if seed is None and isinstance(initial, xr.Dataset):
        # A point of a sweep over seeds has its own as a coordinate.
        seed = initial.seed.item() if "seed" in initial.coords else initial.attrs.get("seed")
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, least=0)


def _result(
    model: Model, request: Request, forcing: Forcing, run: Run, stopped_by: str | None = None
) -> xr.Dataset:
    result = forcing.recorded(run.result(), model, request)
    result.attrs = provenance(model) | result.attrs
    result.attrs |= {
        **method_attributes(request.method),
        **({} if request.seed is None else {"seed": request.seed}),
        "years_requested": request.years,
        "status": "partial" if stopped_by else "complete",
    }
    return result.assign_attrs(stopped_by=stopped_by) if stopped_by else result
