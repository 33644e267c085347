"""Running any model through the years."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from cohorts.core.datasets import cut_short, provenance
from cohorts.core.errors import ParameterError
from cohorts.core.model import Model, default_start
from cohorts.core.progress import watched
from cohorts.core.run import Method, Request, Run
from cohorts.core.seasons import in_seasons, season_word
from cohorts.core.signals import CtrlC
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.families.rules import rules_of
from cohorts.studies.coarseness import warn_if_coarse
from cohorts.studies.early_end import EarlyEnd, LastYears
from cohorts.studies.forcing import Forcing
from cohorts.studies.requests import checked_run, study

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
        Going on keeps the earlier method, `rtol` and seed unless they are given.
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


class Simulation:
    """A checked request under way. It is `fresh` if it has the model's own start.

    It may take over the arrays of an `earlier` one that was asked the same of other parameters.
    """

    def __init__(
        self,
        model: Model,
        request: Request,
        forcing: Forcing,
        fresh: bool,
        until_settled: bool | LastYears,
        earlier: Simulation | None = None,
    ) -> None:
        request = forcing.imposed(model, request)
        first = request.model_for(request.first_year, model)
        if fresh and first is not model:
            request = dataclasses.replace(request, initial=default_start(first))
        self._model, self._request, self._forcing = model, request, forcing
        if rules_of(type(model)):
            from cohorts.studies.control.runs import ControlledRun  # pandas is slow to import

            self._run: Run = (controlled := ControlledRun(first, request))
            self._request = controlled.steered
        elif earlier and earlier._run.restart(first, request):
            self._run = earlier._run
        else:
            self._run = registry.run(first, request)
        self._early = EarlyEnd(first, request, self._run, until_settled) if until_settled else None

    def finish(
        self, progress: bool | None, meanwhile: Callable[[Simulation], None] | None = None
    ) -> xr.Dataset:
        """`meanwhile` is called several times a second, when `so_far` can be asked."""
        with watched(progress, self._result) as years:
            with CtrlC() as ctrl_c:  # a signal is held back until the engine is between two steps
                years.begin(self._request.years, season_word(self._model))
                while not self._is_over:
                    try:
                        self._advance()
                    finally:
                        years.count(self._run.years_done - years.done)
                    ctrl_c.check()
                    if meanwhile and not self._is_over:
                        meanwhile(self)
                result = self._run.result()
            warn_if_coarse(self._model, self._request, self._run, result)
            return self._recorded(result)

    def series(self) -> dict[str, Floats]:
        """In place of `finish`: the totals over time, with no labels and nobody watching."""
        while not self._is_over:
            self._advance()
        return self._run.series()

    def so_far(self, why: str) -> xr.Dataset:
        done = f"{self._run.years_done} of {self._request.years}"
        return cut_short(self._result(), f"{why} after {done} {season_word(self._model)}s.")

    @property
    def _is_over(self) -> bool:
        return self._run.years_done >= (self._early.end if self._early else self._request.years)

    def _advance(self) -> None:
        (self._early or self._run).advance()

    def _result(self) -> xr.Dataset:
        return self._recorded(self._run.result())

    def _recorded(self, result: xr.Dataset) -> xr.Dataset:
        model, request = self._model, self._request
        result = self._forcing.recorded(result, model, request)
        if self._early:
            result = self._early.recorded(result)
        result.attrs = provenance(model, request.method) | result.attrs
        if request.seed is not None:
            result.attrs["seed"] = request.seed
        result.attrs |= {"years_requested": request.years, "status": "complete"}
        return in_seasons(result, model, request.initial)
