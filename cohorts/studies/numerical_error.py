"""How much of a run is the model's, and how much the solver's."""

from functools import partial

import numpy as np
import xarray as xr

from cohorts.core.datasets import provenance
from cohorts.core.errors import ParameterError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.coarseness import COARSE
from cohorts.studies.inspecting.compare import compare
from cohorts.studies.inspecting.regroup import each_species
from cohorts.studies.requests import RTOL_RANGE, checked_run, study, without_idle_options
from cohorts.studies.simulate import simulate

_EARLY_YEARS = 10
_SAME_PERIOD = 0.02  # relative difference


@study
def numerical_error(
    model: Model,
    years: int,
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    forcing: object = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run as `simulate` would, and again with a hundredth of the rtol and twice any classes.

    Returns their `compare`, as the models "as asked" and "refined", with `regime_survives` and
    three relative errors for each summary: `early_error` (the worst of the first ten years),
    `late_error` (the worst of the second half) and `mean_error` (of the mean over that half).
    With several species, each has its own.
    """
    request, forcing = checked_run(model, years, initial, method, rtol, 1, forcing, seed)
    simulated = partial(simulate, model, initial=initial, forcing=forcing, seed=request.seed)
    used = without_idle_options(model, request.method)
    start = simulated(0, method=used, rtol=rtol)
    finer, rtol = without_idle_options(model, used._refined(start)), start.attrs.get("rtol")
    if rtol is not None and rtol < 10 * RTOL_RANGE[0]:
        raise ParameterError(f"An rtol of {rtol:g} cannot be refined. Check a looser one.")
    tighter = rtol and max(rtol / 100, RTOL_RANGE[0])
    with collected_warnings() as messages:
        asked = each_species(simulated(years, method=used, rtol=rtol, progress=progress))
        refined = each_species(simulated(years, method=finer, rtol=tighter, progress=progress))
    for message in messages:
        if (topic := getattr(message, "topic", None)) != COARSE:  # which is measured here
            warn(message, topic)
    checks = [_differences(asked[species], refined[species]) for species in asked]
    if "species" in start.dims:
        checks = [xr.concat(checks, start.species, "all", "different", "equals", join="outer")]
    return checks[0].assign_attrs(provenance(model))


def _differences(asked: xr.Dataset, refined: xr.Dataset) -> xr.Dataset:
    both = compare({"as asked": asked, "refined": refined})
    rough, fine = np.stack([both[name].values for name in both.summary.values], axis=1)
    with np.errstate(all="ignore"):
        mean = np.ma.masked_invalid(fine).mean(axis=1, keepdims=True).filled(np.nan)
        errors = np.abs((rough - fine) / mean)  # since a summary may be 0 in some years
        of_mean = np.abs(both.late_mean[:, 0] / both.late_mean[:, 1] - 1).values
    early = np.fmax.reduce(errors[:, : _EARLY_YEARS + 1], axis=1)
    late = np.fmax.reduce(errors[:, errors.shape[1] // 2 :], axis=1)
    same_period = np.isclose(both.period[0], both.period[1], rtol=_SAME_PERIOD, equal_nan=True)
    survives = bool(both.regime[0] == both.regime[1]) and bool(same_period)
    return both.assign(
        early_error=labelled("summary", early, "", "greatest error in ten years, over the mean"),
        late_error=labelled("summary", late, "", "the same in the second half of the run"),
        mean_error=labelled("summary", of_mean, "", "relative error of the late mean"),
        regime_survives=labelled((), survives, "", "whether both have one regime and period"),
    )
