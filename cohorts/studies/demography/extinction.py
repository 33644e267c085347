"""The risk of quasi-extinction: the share of random runs that have been below a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, SimulationError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, Parameter, Range, whole_number
from cohorts.core.progress import watched
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats, Integers, State
from cohorts.io.results.records import numbers_in
from cohorts.parallel.pool import local_processes
from cohorts.studies.demography.replicates import Replicates, one_by_one
from cohorts.studies.demography.side_by_side import side_by_side
from cohorts.studies.requests import checked_run, study

if TYPE_CHECKING:
    from distributed import Client

_THRESHOLD = Parameter(0, "", "", Range(FROM_ZERO), "", "threshold")


@study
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
    client: Client | None = None,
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

    passages, doubts = np.full(count, -1), dict[int, str]()

    def result() -> xr.Dataset | None:
        """Of the leading replicates only, since those that finish first may be the extinct ones."""
        finished = passages[: np.append(passages < 0, True).argmax()]
        return _labelled(runs, first, finished) if len(finished) else None

    with watched(progress, result) as done:
        done.begin(count, "run")
        for some, found in side_by_side(runs, count, first.values):
            passages[some.start : some.stop] = found
            done.count(len(some))
        if not done.done:
            with closing(one_by_one(runs, count, workers, client)) as records:
                for replicate, record in records:
                    if record.failure:  # leaving it out would bias the risk
                        raise SimulationError(f"Replicate {replicate} failed. {record.failure}")
                    passages[replicate] = numbers_in(record)["passage"]
                    if record.warning:
                        doubts[replicate] = record.warning
                    done.count()
    if doubts and not messages:
        warn(
            f"{len(doubts)} of {count} replicates gave a warning. The first: {doubts[min(doubts)]}"
        )
    if not passages.any():
        warn(f"The start is already below the threshold: it counts {first.values[0]:g}.")
    return _labelled(runs, first, passages)


def _labelled(runs: Replicates, first: xr.DataArray, passages: Integers) -> xr.Dataset:
    """`first` is what the first replicate counted."""
    count, threshold, request = len(passages), runs.threshold, runs.request
    risk = np.cumsum(np.bincount(passages, minlength=first.size + 1)[:-1]) / count
    about = f"chance of having been below {threshold:g}" if threshold else "chance of extinction"
    error = np.sqrt(risk * (1 - risk) / count)
    return dataset(
        "extinction_risk",
        {
            "risk": labelled("time", risk, "", about),
            "risk_se": labelled("time", error, "", "standard error of the risk"),
        },
        {str(name): x.variable for name, x in first.coords.items() if x.dims == ("time",)},
        runs.model,
        request.method,
        threshold=threshold,
        counted=str(first.name).lstrip("_"),
        replicates=count,
        seed=request.seed,
        forced=" ".join(runs.forcing.names(runs.model)) or None,
    )


def _everyone(run: xr.Dataset) -> Floats:
    """`abundance` leaves out newborn and seeds, from which a population can come back."""
    names = [name for name in ("number", "stage_number") if name in run] or ["total_biomass"]
    by_time = (run[name].transpose("time", ...).values.reshape(run.time.size, -1) for name in names)
    return np.asarray(sum(np.nansum(numbers, axis=1) for numbers in by_time))
