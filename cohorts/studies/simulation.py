"""One checked run under way, and its result."""

import dataclasses
from collections.abc import Callable

import xarray as xr

from cohorts.core.datasets import cut_short, provenance
from cohorts.core.model import Model, default_start
from cohorts.core.progress import watched
from cohorts.core.run import Request, Run
from cohorts.core.seasons import in_seasons, season_word
from cohorts.core.signals import CtrlC
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.families.rules import rules_of
from cohorts.studies.coarseness import warn_if_coarse
from cohorts.studies.early_end import EarlyEnd, LastYears
from cohorts.studies.forcing import Forcing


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
