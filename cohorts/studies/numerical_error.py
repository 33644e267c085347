"""How much of a run is the model's, and how much the solver's."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.compare import compare
from cohorts.studies.simulate import RTOL_RANGE, checked_run, require_model, simulate

_EARLY_YEARS = 10
_SAME_PERIOD = 0.02


def numerical_error(
    model: Model,
    years: int,
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    forcing: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run as `simulate` would, and again with a hundredth of the rtol, or twice the classes.

    Returns their `compare`, as the models "as asked" and "refined", with `regime_survives` and
    three relative errors for each summary: `early_error` (the worst of the first ten years),
    `late_error` (the worst of the second half) and `mean_error` (of the mean over that half).
    """
    require_model(model)
    request, forcing = checked_run(model, years, initial, method, rtol, 1, forcing, seed)
    options: dict[str, Any] = {"initial": initial, "forcing": forcing, "seed": request.seed}
    used = request.method
    start = simulate(model, 0, method=used, rtol=rtol, **options)
    options |= {"years": years, "progress": progress}
    finer, rtol = used._refined(start), start.attrs.get("rtol")
    if rtol is not None and rtol < 10 * RTOL_RANGE[0]:
        raise ParameterError(f"An rtol of {rtol:g} cannot be refined. Check a looser one.")
    tighter = rtol and max(rtol / 100, RTOL_RANGE[0])
    both = compare(
        {
            "as asked": simulate(model, method=used, rtol=rtol, **options),
            "refined": simulate(model, method=finer, rtol=tighter, **options),
        }
    )
    asked, refined = np.stack([both[name].values for name in both.summary.values], axis=1)
    with np.errstate(all="ignore"):
        # Against the mean, since a summary may be 0 in some years.
        errors = (
            np.abs(asked - refined)
            / np.abs(np.ma.masked_invalid(refined).mean(axis=1).filled(np.nan))[:, None]
        )
        mean_error = np.abs(both.late_mean[:, 0] / both.late_mean[:, 1] - 1).values
    early, late = (
        np.fmax.reduce(part, axis=1)
        for part in (errors[:, : _EARLY_YEARS + 1], errors[:, errors.shape[1] // 2 :])
    )
    same_period = np.isclose(both.period[0], both.period[1], rtol=_SAME_PERIOD, equal_nan=True)
    survives = bool(both.regime[0] == both.regime[1]) and bool(same_period)
    both.attrs |= provenance(model)
    return both.assign(
        early_error=labelled(
            "summary", early, "", "greatest error in the first ten years, over the mean"
        ),
        late_error=labelled(
            "summary", late, "", "greatest error in the second half, over the mean"
        ),
        mean_error=labelled("summary", mean_error, "", "relative error of the late mean"),
        regime_survives=labelled(
            (), survives, "", "whether regime and period are the same in both"
        ),
    )
