"""The risk of quasi-extinction: the share of random runs that have been below a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, Parameter, Range
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.demography.replicates import Replicates, one_by_one
from cohorts.studies.demography.side_by_side import side_by_side
from cohorts.studies.requests import checked_run, whole_number
from cohorts.studies.sweeps.workers import local_processes
from cohorts.studies.watching import progress_bar

_THRESHOLD = Parameter(0, "", "", Range(FROM_ZERO), "", "threshold")


def extinction_risk(
    model: Model,
    years: int,
    *,
    threshold: float,
    of: str | Sequence[Any] | Callable[[xr.Dataset], Any] | None = None,
    replicates: int = 1000,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    forcing: Any = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The `risk` of having been below `threshold` at any census so far, and its error `risk_se`.

    It takes any model with a random `forcing`, or with `method=Individuals(...)`.

    threshold
        In the unit of what is counted. With 0, it is the risk that nobody is left.
    of
        What is counted: a variable's name, a list of stages, or a function from a run to a series
        over time. The default is `abundance`, and for a food web `total_biomass`.
    workers, client
        As in `sweep`. By default all cores are used if that saves time. The result is the same.

    The other keywords are those of `simulate`.
    """
    count, threshold = whole_number("replicates", replicates, 1), _THRESHOLD.checked(threshold)
    request, forcing = checked_run(model, years, initial, method, rtol, 1, forcing, seed)
    if request.seed is None:
        raise ParameterError(
            "Nothing is random, so all runs would be the same. Pass a random forcing, such as "
            "cohorts.Resampled(...), or method=cohorts.Individuals(...)."
        )
    if workers is not None or client is not None:
        local_processes(workers, client, count)  # which checks them, even if none is needed
    of = _everyone if of is None and threshold == 0 else of
    runs = Replicates(model, request, forcing, initial is None, of, threshold)
    with collected_warnings() as messages:
        first = runs.counted(runs.simulation(0).finish(progress=False))
    for message in messages:
        warn(message)

    with progress_bar(count, "run", progress) as bar:
        passages = side_by_side(runs, count, first.values, bar.update)
        if passages is None:
            passages = one_by_one(runs, count, workers, client, bar.update, bool(messages))
    risk = np.cumsum(np.bincount(passages, minlength=first.size + 1)[:-1]) / count
    if risk[0] == 1:
        warn(f"The start is already below the threshold: it counts {first.values[0]:g}.")

    attributes = {
        "layout": "extinction_risk",
        "threshold": threshold,
        "counted": str(first.name).lstrip("_"),
        "replicates": count,
        "seed": request.seed,
        **({"forced": " ".join(names)} if (names := forcing.names(model)) else {}),
    }
    about = f"chance of having been below {threshold:g}" if threshold else "chance of extinction"
    error = np.sqrt(risk * (1 - risk) / count)
    return xr.Dataset(
        {
            "risk": labelled("time", risk, "", about),
            "risk_se": labelled("time", error, "", "standard error of the risk"),
        },
        {name: x.variable for name, x in first.coords.items() if x.dims == ("time",)},
        provenance(model, request.method) | attributes,
    )


def _everyone(run: xr.Dataset) -> Any:
    """`abundance` leaves out newborn and seeds, from which a population can come back."""
    names = [name for name in ("number", "stage_number") if name in run] or ["total_biomass"]
    by_time = (run[name].transpose("time", ...).values.reshape(run.time.size, -1) for name in names)
    return sum(np.nansum(numbers, axis=1) for numbers in by_time)
