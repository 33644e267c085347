"""Yield against fishing mortality in the long run, and the points that managers steer by."""

import numbers

import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.progress import watched
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.families.harvest import MORTALITY
from cohorts.studies.fisheries.curves import MORTALITIES, Curves
from cohorts.studies.fisheries.effort import Shares, checked_shares
from cohorts.studies.requests import checked_run, study


@study
def reference_points(
    model: Model,
    *,
    spawning_potential: float | None = None,
    fleets: str | Shares | None = None,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`msy`, `f_msy`, `biomass_msy`, `f_max`, `f_01` and `f_crash`, and the curves over F.

    Each point of a curve is an `equilibrium` under the model's own size limits and selectivity, and
    the first is sought from `initial`. Fishing lasts all season, unless the model has a
    `harvest_rate` or a `harvest_quota`: then it is a pulse that takes 1 - exp(-F). A model without
    density dependence has only `f_crash` and what is per recruit, and biomass has nothing per
    recruit. A point that does not exist is NaN.

    spawning_potential
        A share such as 0.4. It adds `f_spr`, the F that leaves that share of a recruit's births.
    fleets
        The fleet whose F is varied, or several with their proportions, as in
        `{"nets": 2, "anglers": 1}`. F is then their sum, and replaces any quota of theirs. The
        others stay as they are, and the yield is what all land. By default all are varied, in the
        proportions that they have.

    Ctrl-C or SIGTERM raises `Interrupted`, whose `partial` holds the curves as far as they go.
    """
    target = spawning_potential
    if not (target is None or (isinstance(target, numbers.Real) and 0 < target < 1)):
        raise ParameterError(
            f"spawning_potential must be a share between 0 and 1, such as 0.4, not {target!r}."
        )
    # A linear model needs no start, and may have none.
    request = checked_run(model, 1, State() if initial is None else initial, method)[0]
    shares = checked_shares(model, fleets)
    curves: Curves | None = None
    with watched(progress, lambda: curves.so_far() if curves else None, [MORTALITY]) as done:
        done.begin(2 * len(MORTALITIES), "point")
        curves = Curves(model, shares, request, initial is None, done)
        if target and not curves.has_recruits:
            raise ParameterError(
                f"{type(model).__name__} has biomass and no recruits, so it has no spawning "
                "potential. Call cohorts.reference_points without spawning_potential."
            )
        curves.draw()
        points = curves.sustainable() | curves.per_recruit() | curves.crash()
        if not target:
            return curves.labelled(points)
        result = curves.labelled(points | curves.leaving(target))
        return result.assign_attrs(spawning_potential_at_f_spr=float(target))
