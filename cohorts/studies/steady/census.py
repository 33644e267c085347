"""An equilibrium's state, laid out like one census of a run."""

from __future__ import annotations

import xarray as xr

from cohorts.core.model import Model
from cohorts.core.results import restarted
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.requests import without_idle_options
from cohorts.studies.simulate import simulate


def census_of(
    model: Model, state: State, method: Method, years: int, rtol: float | None = None
) -> xr.Dataset:
    """The one after so many `years`, as year 0."""
    method = without_idle_options(model, method)
    run = simulate(model, years, initial=state, method=method, rtol=rtol, progress=False)
    result = restarted(run.isel(time=-1))
    for name in ("rtol", "years_requested"):  # a run from here should not inherit so tight an rtol
        result.attrs.pop(name, None)
    return result
