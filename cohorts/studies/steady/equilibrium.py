"""The census that a year leaves unchanged, whether or not a population would settle there."""

from __future__ import annotations

from typing import cast

import numpy as np
import xarray as xr

from cohorts.core.errors import warn
from cohorts.core.model import Model
from cohorts.core.results import labelled
from cohorts.core.run import Method, Request
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.engines.lifetime.not_computed import NotComputed
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.studies.requests import checked_run, require_no_event
from cohorts.studies.steady import fixed_point
from cohorts.studies.steady.census import census_of


def equilibrium(
    model: Model, *, initial: State | xr.Dataset | None = None, method: Method | None = None
) -> xr.Dataset:
    """The state that a year leaves unchanged, laid out like one census of a run, and its stability.

    A small disturbance is multiplied each year by the `multiplier_modulus`, and turned by the
    `multiplier_angle`. The equilibrium is `stable` if the largest, the `spectral_radius`, is under
    1. Where that was not computed these are left out, and the attribute `stability` says why. The
    search begins at `initial`, and raises `SimulationError` if it does not converge.
    """
    require_no_event(model, "equilibrium")
    request = checked_run(model, 1, initial, method)[0]
    if isinstance(model, CohortModel) and model._continuous:
        return _with_continuous_births(model, request)
    year = registry.yearly_map(model, request)
    census, misfit = fixed_point.solve(year)
    multipliers = fixed_point.multipliers(year, census)
    # One more year, so that its recruits and fecundities are known.
    result = census_of(model, year.as_state(census), request.method, 1, year.rtol)
    return _judged(result, misfit, np.abs(multipliers), np.angle(multipliers))


def _with_continuous_births(model: CohortModel, request: Request) -> xr.Dataset:
    # These need numba, which is slow to import.
    from cohorts.engines.lifetime.steady_population import as_state
    from cohorts.studies.steady import constant_lake

    balance, x = constant_lake.solve(model, request)
    life, around, births = balance.lake_at(model, x)
    if not births.any():
        raise fixed_point.OnlyEmpty
    balance.check(model, x)
    state = as_state(life, around, births, cast(MovingCohorts, request.method))
    result = census_of(model, state, request.method, 0).assign(balance.census(model, x))
    misfit = float(abs(balance.misfit(model, x)).max())
    try:
        exponents, mere_limit = balance.all_exponents(model, x)
    except NotComputed as reason:
        warn(f"The stability of this equilibrium was not computed, since {reason}. Simulate it.")
        result["misfit"] = _misfit(misfit)
        return result.assign_attrs(stability=f"not computed: {reason}")
    exponents = exponents[: fixed_point.MULTIPLIERS]
    result = _judged(result, misfit, np.exp(exponents.real), exponents.imag)
    if mere_limit:
        result.spectral_radius.attrs["long_name"] = "upper limit of the multipliers' modulus"
    return result


def _misfit(misfit: float) -> xr.Variable:
    return labelled((), misfit, "", "greatest relative change in a year")


def _judged(result: xr.Dataset, misfit: float, moduli: Floats, angles: Floats) -> xr.Dataset:
    radius = float(moduli[0])
    return result.assign(
        spectral_radius=labelled((), radius, "", "largest modulus of the multipliers"),
        stable=labelled((), radius < 1, "", "whether small disturbances die away"),
        misfit=_misfit(misfit),
        multiplier_modulus=labelled("multiplier", moduli, "", "yearly factor on a disturbance"),
        multiplier_angle=labelled(
            "multiplier", angles, "rad", "its yearly turn; the period is 2π over this"
        ),
    )
