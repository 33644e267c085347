"""The mortality F at which each fleet lands its quota, in a cohort model.

It is solved for at each census, by trial seasons that have no events and no chance. After an event
or a change of category within the season, it is solved for again, for what is left of the quota.

If a trial at F lands C, the quota Q would need G(F) = F Q / C at that catch per unit of effort. By
Baranov's equation G is nearly linear, so Broyden's method soon finds F = min(G(F), MAX_MORTALITY).
The kernel reads each F from the end of the clock.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, warn
from cohorts.core.model import spec
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.fishing import MAX_MORTALITY
from cohorts.engines.moving.checking import NEVER
from cohorts.engines.moving.cohort_table import PopulationArrays
from cohorts.engines.moving.fishery import census_ahead, landed_rows
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import effort, fleets_of, quota_fleets
from cohorts.numerics.runge_kutta import Stepper

_FIRST_TRIAL = 0.2  # never last year's F, since a run must go on alike from any census
_MOST_TRIALS = 200
_LEAST_CATCH = 1e-6  # of the quota, per unit of F: it keeps G finite in an empty lake


def begin_quotas(model: CohortModel, request: Request, p: PopulationArrays) -> None:
    """A census shows the F of the year that ends there, which is 0 at a fresh start."""
    names, initial = quota_fleets(model), request.initial
    if not names:
        return
    for quota in {fleets_of(model)[name].quota for name in names} & request.seasonal.keys():
        raise ParameterError(f"{quota} is a year's quota, so it can have only one value a year.")
    p.system.clock[-len(names) :] = 0.0
    if isinstance(initial, xr.Dataset) and {"fleet", "mortality_by_fleet"} <= {*initial.variables}:
        p.system.clock[-len(names) :] = initial.mortality_by_fleet.reindex(fleet=names).fillna(0)


def show_mean_mortality(p: PopulationArrays, record: Floats, year: int) -> None:
    """Give the kernel each quota's mean F in this year of the `record`, for observing."""
    count = len(record) // 2
    p.system.clock[-count:] = record[:count, year]


def solve_quotas(
    model: CohortModel,
    p: PopulationArrays,
    s: Stepper,
    record: Floats,
    finish_season: Callable[[], None],
) -> None:
    """Set F for the rest of the season. `record` gets each one's mean and shortfall, by year."""
    fleets, plan, ahead = quota_fleets(model), p.plan, census_ahead(p)
    measure = int("mass" in spec(model).individual)
    rows = [landed_rows(model)[spec(model).fleets.index(name)] + measure for name in fleets]
    quotas = np.array([effort(model, name) for name in fleets])
    catch, mortality = p.catch[:, ahead], p.system.clock[-len(rows) :]
    if plan.next_item == 0:  # at the census. A run that was rewound may have filled more slots
        catch[:, p.system.size.count :] = np.nan
    left = quotas - np.nansum(catch[rows], axis=1)
    is_open, before, passed = left > 0, mortality.copy(), s.now.time / plan.season_length
    records: list[Any] = [plan, p.system.size, s.now]
    as_bytes = [x.base.view(np.uint8) for x in records]
    changed: list[Any] = [*as_bytes, p.table, p.lake, p.slots, catch]
    real = [x.copy() for x in changed]
    plan.trial, plan.samples_per_year, plan.least_rate, catch[:] = True, 1, -np.inf, 0.0
    plan.steps_to_check, plan.checks_left = NEVER, 0
    start, counted = [x.copy() for x in changed], np.array(rows)[is_open]

    def go_back_to(saved: list[Floats]) -> None:
        for array, values in zip(changed, saved, strict=True):
            array[...] = values

    def landings(trial: Floats) -> Floats:
        go_back_to(start)
        mortality[is_open] = trial
        finish_season()
        return np.asarray(catch[counted].sum(axis=1))

    mean, shortfall = record[:, ahead - 1].reshape(2, -1).copy()
    mortality[:] = shortfall[:] = 0.0
    # Most events change little, so the F before one is a good first trial.
    first = np.where((before > 0) & (passed > 0), before, _FIRST_TRIAL)[is_open]
    try:
        if len(counted):
            mortality[is_open], shortfall[is_open] = _mortalities_that_land(
                left[is_open], landings, first, s.now.rtol
            )
    finally:
        go_back_to(real)
    if passed and ((before == MAX_MORTALITY) & (mortality < MAX_MORTALITY)).any():
        warn(
            f"A quota was fished at the highest F, {MAX_MORTALITY:g}, until an event within the "
            "season gave it more fish. Events are not foreseen, so those that were there before "
            "were all but fished out. Give the fleet a mortality, or stock before the season.",
            topic="quota before an event",
        )
    mean = mean + (mortality - before) * (1 - passed) if passed else mortality
    record[:, ahead - 1] = *mean, *shortfall


def _mortalities_that_land(
    quotas: Floats, landings: Callable[[Floats], Floats], trial: Floats, rtol: float
) -> tuple[Floats, Floats]:
    """Each fleet's F, and what it then lacks of its quota."""
    jacobian = np.zeros((len(quotas), len(quotas)))
    last_trial, last_needed, last_error = trial, trial, 0.0
    for _ in range(_MOST_TRIALS):
        landed = landings(trial)
        needed = quotas / np.maximum(landed / trial, _LEAST_CATCH * quotas)
        plain = np.minimum(needed, MAX_MORTALITY)
        error = abs(plain / trial - 1).max()
        if error < rtol or last_error < error < rtol**0.75:  # or the steps' own noise is reached
            return plain, np.where(needed > MAX_MORTALITY, quotas - landed, 0.0).clip(min=0)
        if (step := trial - last_trial).any():
            weights = step / trial / trial
            jacobian += np.outer(needed - last_needed - jacobian @ step, weights / (weights @ step))
        last_trial, last_needed = trial, needed
        trial = _capped_fixed_point(needed - jacobian @ trial, jacobian)
        if not (trial.min() > 0 and abs(trial / last_trial - 1).max() > error / 10):
            trial, jacobian = plain, 0 * jacobian
        elif 10 * error**2 < rtol * last_error and trial.max() < MAX_MORTALITY:
            return trial, 0 * trial  # at this rate of convergence no further trial is needed
        last_error = min(error, 1.0)
    raise SimulationError(
        "No fishing mortalities were found that land the fleets' quotas. Look for a rate that "
        "jumps with the size of the stock, or give the fleets a mortality in place of a quota."
    )


def _capped_fixed_point(intercept: Floats, jacobian: Floats) -> Floats:
    """F = min(intercept + jacobian @ F, MAX_MORTALITY), by freeing fleets from that cap in turn."""
    from scipy.linalg.lapack import dgesv  # slow to import, but quicker than numpy's solve

    identity = np.eye(len(intercept))
    found: Floats = dgesv(identity - jacobian, intercept)[2]
    if all(0 < x < MAX_MORTALITY for x in found.tolist()):
        return found
    found, free = np.full(len(found), MAX_MORTALITY), np.zeros(len(found), bool)
    while (freed := ~free & (intercept + jacobian @ found < MAX_MORTALITY)).any():
        free |= freed
        wanted = np.where(free, intercept, MAX_MORTALITY)
        found = dgesv(identity - jacobian * free[:, None], wanted)[2]
    return np.where(free, np.minimum(found, MAX_MORTALITY), MAX_MORTALITY)
