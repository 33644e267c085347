"""The census that a year leaves unchanged, whether or not a population would settle there."""

from __future__ import annotations

import numpy as np
import xarray as xr

from cohorts.core.model import Model
from cohorts.core.results import labelled, restarted
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.engines import registry
from cohorts.studies.requests import checked_run, require_no_event, without_idle_options
from cohorts.studies.simulate import simulate
from cohorts.studies.steady import fixed_point


def equilibrium(
    model: Model, *, initial: State | xr.Dataset | None = None, method: Method | None = None
) -> xr.Dataset:
    """The fixed point of the yearly step, laid out like one census of a run, and its stability.

    A small disturbance is multiplied each year by the `multiplier_modulus`, and turned by the
    `multiplier_angle`. The equilibrium is `stable` if the largest, the `spectral_radius`, is under
    1. The search begins at `initial`, and raises `SimulationError` if it does not converge.
    """
    require_no_event(model, "equilibrium")
    request = checked_run(model, 1, initial, method)[0]
    year = registry.yearly_map(model, request)
    census, misfit = fixed_point.solve(year)
    multipliers = fixed_point.multipliers(year, census)
    radius = float(np.abs(multipliers[0]))

    # One more year, so that its recruits and fecundities are known.
    state, method = year.as_state(census), without_idle_options(model, request.method)
    run = simulate(model, 1, initial=state, method=method, rtol=year.rtol, progress=False)
    result = restarted(run.isel(time=-1))
    for name in ("rtol", "years_requested"):  # a run from here should not inherit so tight an rtol
        result.attrs.pop(name, None)
    return result.assign(
        spectral_radius=labelled((), radius, "", "largest modulus of the multipliers"),
        stable=labelled((), radius < 1, "", "whether small disturbances die away"),
        misfit=labelled((), misfit, "", "greatest relative change in a year"),
        multiplier_modulus=labelled(
            "multiplier", np.abs(multipliers), "", "yearly factor on a disturbance"
        ),
        multiplier_angle=labelled(
            "multiplier",
            np.angle(multipliers),
            "rad",
            "its yearly turn; the period is 2π over this",
        ),
    )
