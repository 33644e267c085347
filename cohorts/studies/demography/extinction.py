"""The risk of quasi-extinction: the share of random runs that have been below a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.datasets import dataset
from cohorts.core.draws import Draws
from cohorts.core.errors import (
    ModelError,
    ParameterError,
    SimulationError,
    collected_warnings,
    listed,
    warn,
)
from cohorts.core.model import Model, spec
from cohorts.core.parameters import FROM_ZERO, Parameter, Range, whole_number
from cohorts.core.progress import watched
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import Floats, Integers, State
from cohorts.families.biomass_model import BiomassModel
from cohorts.parallel.pool import local_processes
from cohorts.studies.demography.counting import Counted, counted, first_passages, simulation_of
from cohorts.studies.replicates.batches import Chance, Warnings, note, outcomes
from cohorts.studies.requests import checked_run, study
from cohorts.studies.simulation import Simulation

if TYPE_CHECKING:
    from distributed import Client

_THRESHOLD = Parameter(0, "", "", Range(FROM_ZERO), "", "threshold")
_MOST_REPLICATES = 100_000_000
_MOST_YEARS = 10_000_000_000  # of all replicates together
_BYTES_PER_REPLICATE = 20
_FIRST_TRIES = 10  # if so many replicates fail from the first on, the call itself is at fault
_UNDERFLOW = 1e-250  # a number that falls to 0 from under this has only run out of digits
_TO_COME, _FAILED = -1, -2  # in place of a replicate's first passage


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

    The other keywords are those of `simulate`. Replicates that fail are left out, with a warning.
    After Ctrl-C or SIGTERM, the `partial` of `Interrupted` is the risk among those that finished.
    """
    count, threshold = whole_number("replicates", replicates, 1), _THRESHOLD.checked(threshold)
    if count > _MOST_REPLICATES or count * whole_number("years", years, 0) >= _MOST_YEARS:
        raise ParameterError(
            f"replicates can be {_MOST_REPLICATES:,} at most, and their years must add up to less "
            f"than {_MOST_YEARS:,}. Ask for fewer than {count:,} runs of {years} years."
        )
    memory.require(_BYTES_PER_REPLICATE * count, f"{count:,} replicates need", "Ask for fewer.")
    request, forcing = checked_run(model, years, initial, method, rtol, 1, forcing, seed)
    chance = Chance(model, request, forcing, initial is None)
    if workers is not None or client is not None:
        local_processes(workers, client, count)  # which checks them, even if none is needed
    if of is None and isinstance(model, BiomassModel):
        of, *others = spec(model).environment
        if others:
            raise ParameterError(f'Say which variable is counted, as in of="{others[-1]}".')
    of = _everyone if of is None and threshold == 0 else of
    passages, failures = np.full(count, _TO_COME), dict[int, str]()
    warnings: Warnings = {}

    def result() -> xr.Dataset | None:
        """Of the leading replicates only, since those that finish first may be the extinct ones."""
        leading = passages[: np.append(passages == _TO_COME, True).argmax()]
        if not (leading >= 0).any():
            return None
        for topic, message in warnings.items():
            warn(message, topic)
        _warn_of_failures(leading, failures, first.size)
        return _labelled(chance, threshold, first, leading)

    def allowed(some: range) -> Draws:
        draws, refused, why = chance.checked(some, warnings)
        passages[refused] = _FAILED
        failures.update(dict.fromkeys(refused[:1].tolist(), why))
        done.count(len(refused))
        return draws

    with watched(progress, result) as done:
        done.begin(count, "run")
        sound, run, plain = _first_run(chance, count, warnings)
        first, work = counted(run, of), first_passages(chance, of, threshold, sound, run, plain)
        with closing(outcomes(work, count, allowed, workers, client)) as batches:
            for numbers, found, failed, messages in batches:
                passages[numbers] = found.get("passage", [])
                passages[[replicate for replicate, _ in failed]] = _FAILED
                failures.update(failed[:1])
                warnings |= messages | warnings
                done.count(len(numbers) + len(failed))
    if (whole := result()) is None:
        raise SimulationError(f"Every replicate failed. The first: {failures[0]}")
    if threshold == 0:
        _warn_of_underflow(chance, of, passages, first.size)
    if whole.risk[0] == 1:
        warn(f"The start is already below the threshold: it counts {first.values[0]:g}.")
    return whole


def _first_run(
    chance: Chance, count: int, warnings: Warnings
) -> tuple[int, xr.Dataset, Simulation]:
    """The first replicate that does not fail, with its result and its run."""
    errors = []
    for replicate in range(min(count, _FIRST_TRIES)):
        with collected_warnings() as messages:
            try:
                run = (simulation := simulation_of(chance, replicate)).finish(progress=False)
            except (ModelError, ParameterError, SimulationError) as error:
                errors.append(error)
            else:
                note(warnings, messages)
                return replicate, run, simulation
    raise errors[0]


def _warn_of_failures(passages: Integers, failures: dict[int, str], censuses: int) -> None:
    if failed := np.flatnonzero(passages == _FAILED).tolist():
        least = np.mean((passages >= 0) & (passages < censuses))
        warn(
            f"{len(failed)} of {len(passages)} replicates failed and are left out: "
            f"{listed(failed, 8)}. That biases the risk, unless failing has nothing to do with "
            f"falling below. With them, the last risk would be from {least:.4g} to "
            f"{least + len(failed) / len(passages):.4g}. The first: {failures[failed[0]]}"
        )


def _warn_of_underflow(chance: Chance, of: Counted, passages: Integers, censuses: int) -> None:
    """Looks at the replicate that died out last, since an underflow takes many years."""
    last = int(np.where(passages < censuses, passages, 0).argmax())
    if 0 < (year := passages[last]) < censuses:
        with collected_warnings():
            left = counted(simulation_of(chance, last).finish(progress=False), of).values[year - 1]
        if left < _UNDERFLOW:
            warn(
                f"The risk counts floating-point underflow as extinction: a replicate went from "
                f"{left:.1g} to 0 in year {year}. Numbers that only shrink by a factor never reach "
                "0. Pass a threshold above 0, or method=cohorts.Individuals(...)."
            )


def _labelled(
    chance: Chance, threshold: float, first: xr.DataArray, attempted: Integers
) -> xr.Dataset:
    """`first` is what one replicate counted."""
    passages = attempted[attempted != _FAILED]
    count, request = len(passages), chance.request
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
        chance.model,
        request.method,
        threshold=threshold,
        counted=str(first.name).lstrip("_"),
        replicates=count,
        replicates_failed=len(attempted) - count or None,
        seed=request.seed,
        forced=" ".join(chance.forcing.names(chance.model)) or None,
    )


def _everyone(run: xr.Dataset) -> Floats:
    """`abundance` leaves out newborn and seeds, from which a population can come back."""
    names = [name for name in ("number", "stage_number") if name in run] or ["total_biomass"]
    by_time = (run[name].transpose("time", ...).values.reshape(run.time.size, -1) for name in names)
    return np.asarray(sum(np.nansum(numbers, axis=1) for numbers in by_time))
