"""Running one model again and again with other parameter values, for a few numbers each time."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import xarray as xr

from cohorts.core.model import Model, default_start
from cohorts.core.run import Method, StudyCache, caching
from cohorts.core.state import Floats, State
from cohorts.studies.requests import checked_run
from cohorts.studies.simulation import Simulation


class Rerun:
    """The call is checked once and the model is read once. No Dataset is made.

    `names` are the parameters that will vary, and the other arguments are those of `simulate`.
    Shortcuts are checked against plain Python in a sample of the runs, as in a sweep.
    """

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        years: int,
        initial: State | xr.Dataset | None = None,
        method: Method | None = None,
        **options: Any,
    ) -> None:
        self._model, self._fresh = model, initial is None
        self._request, self._forcing = checked_run(model, years, initial, method, **options)
        self._cache = StudyCache(names, exact=False, traces={})
        self._latest: Simulation | None = None

    def __call__(self, parameters: Mapping[str, object]) -> dict[str, Floats]:
        """`time`, the totals, and the numbers and sizes, as from `simulate` but for rounding.

        The arrays hold until the next call. Nothing is checked for eviction or for values out of
        range, so a study should end with one call of `simulate`.
        """
        model = self._model.replace(**parameters)
        with caching(self._cache):
            request = self._request
            if self._fresh:
                request = dataclasses.replace(request, initial=default_start(model))
            earlier, self._latest = self._latest, None  # one that has failed is not used again
            simulation = Simulation(model, request, self._forcing, self._fresh, False, earlier)
            series, self._latest = simulation.series(), simulation
            return series
