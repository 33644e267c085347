"""Running any model through the years."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.requests import checked_run, study
from cohorts.studies.simulation import Simulation

if TYPE_CHECKING:
    from distributed import Client


@study
def simulate(
    model: Model,
    years: int,
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    samples_per_year: int = 1,
    forcing: object = None,
    seed: int | None = None,
    until_settled: bool = False,
    replicates: int | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run `model` for `years`, and return the start and every later census as a Dataset.

    initial
        A `State`, or an earlier result to go on from. The default is the model's own start.
        Going on keeps the earlier method, `rtol` and seed unless they are given. From a `fit` with
        process error the result is a forecast, with a replicate for each of its draws.
    method
        The numerical method, such as `MovingCohorts()` or `Mesh()`. Each model has a default.
    rtol
        The relative error allowed in one step within a season.
    samples_per_year
        More than 1 adds times within each season. The trajectory stays the same.
    forcing
        Parameters that vary in time: `{"temperature": series}`, or a table with a `year` column.
        A series is a sequence, a DataArray, a pandas Series, a table, or a distribution to draw
        from. The value at time t drives the step from t to t + 1. If the labels have fractions,
        the parameter varies within the season, in straight lines between them.
    seed
        Fixes random forcing and `Individuals`. Without it one is drawn, and recorded in the result.
    until_settled
        End before `years` on reaching a fixed point or a cycle, or on dying out. The result's
        `settled_year` says when, and is NaN if that did not happen.
    replicates
        So many runs with random forcing or `Individuals`, of which the first is the plain run of
        the seed. The result has their summaries and forced values, over `replicate` and `time`.
    workers, client
        For replicates, as in `sweep`. By default all cores are used if that saves time.
    progress
        Whether to show a progress bar. By default long runs do, in terminals and notebooks.

    A run that fails raises `SimulationError`, and Ctrl-C or SIGTERM raises `Interrupted`. The
    exception's `partial` holds the years completed, or the replicates.
    """
    if isinstance(initial, xr.Dataset) and initial.attrs.get("layout") == "fit":
        from cohorts.studies.forecast import forecast  # the workers are slow to import

        options: dict[str, object] = {
            "method": method,
            "rtol": rtol,
            "samples_per_year": samples_per_year,
        }
        options |= {"forcing": forcing, "seed": seed, "until_settled": until_settled}
        return forecast(
            model, initial, replicates, workers, client, progress, years=years, **options
        )
    request, checked = checked_run(
        model, years, initial, method, rtol, samples_per_year, forcing, seed, until_settled
    )
    plain = partial(Simulation, model, request, checked, initial is None, until_settled)
    if replicates is not None:
        from cohorts.studies.replicates.batches import Chance  # the workers are slow to import
        from cohorts.studies.replicates.summaries import replicated

        chance = Chance(model, request, checked, initial is None)
        return replicated(chance, plain, replicates, workers, client, progress)
    if workers is not None or client is not None:
        raise ParameterError("One run takes no workers or client. They are for replicates.")
    return plain().finish(progress)
