"""Running one model again and again with other parameter values, for a few numbers each time."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from cohorts.core.model import Model
from cohorts.core.run import Sweep, current_sweep
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.studies.requests import checked_run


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
        initial: Any = None,
        method: Any = None,
        **options: Any,
    ) -> None:
        self._model, self._own_start = model, initial is None
        self._request, self._forcing = checked_run(model, years, initial, method, **options)
        self._sweep = Sweep(names, traces={})

    def __call__(self, parameters: Mapping[str, Any]) -> dict[str, Floats]:
        """`time`, the summaries and the environment, just as `simulate` would give them."""
        model = self._model.replace(**parameters)
        token = current_sweep.set(self._sweep)
        try:
            request = self._forcing.imposed(model, self._request)
            first = request.model_for(request.first_year, model)
            if self._own_start:
                request = dataclasses.replace(request, initial=first._default_start())
            run = registry.begin_run(first, request)
            while run.years_done < request.years:
                run.advance()
            return run.series()
        finally:
            current_sweep.reset(token)
