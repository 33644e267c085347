"""Any model's `Balance`, and an equilibrium on it."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from cohorts.core.model import Model
from cohorts.core.run import Request, YearlyMap
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.steady import fixed_point
from cohorts.studies.steady.balance import Balance
from cohorts.studies.steady.relaxation import relaxed
from cohorts.studies.steady.yearly_balance import MeshBalance

_SETTLING = 150  # years


def first_balance(
    model: Model, request: Request, varied: Collection[str] = (), located: bool = False
) -> tuple[Balance, Floats]:
    """From the request's start, or at it if it is `located`. The population may be absent."""
    if isinstance(model, CohortModel) and model._continuous:
        from cohorts.studies.steady import constant_lake  # numba is slow to import

        return constant_lake.solve(model, request, varied, located)
    return _yearly(model, request, varied, located)


def _yearly(
    model: Model, request: Request, varied: Collection[str], located: bool
) -> tuple[Balance, Floats]:
    year = registry.yearly_map(model, request)
    census, dies_out = year.start, False
    try:
        census = census if located else fixed_point.solve(year)[0]
    except fixed_point.OnlyEmpty:
        dies_out = True
    begun: Any = _on_mesh
    if isinstance(model, CohortModel):
        from cohorts.studies.steady.by_age import begun  # numba is slow to import
    balance, x = begun(model, request, year, census, dies_out, varied)
    if len(balance.absent) and balance.absent.max() >= balance.lake:
        # Let the structure of the absent take shape, and without anyone the environment too.
        for _ in range(_SETTLING if dies_out or not balance.lake else 2):
            following = balance.following(model, balance.levels(x[:, None])[:, 0])
            following[balance.absent] = 0
            x = (x + following) / 2
        balance, x = balance.resized(model, x)
        balance, x = relaxed(balance, model, x, balance.head * located)
    balance, x = balance.resized(model, x)
    return balance.rescaled(model, x), x


def _on_mesh(
    model: Model, request: Request, year: YearlyMap, census: Floats, dies_out: bool, varied: Any
) -> tuple[MeshBalance, Floats]:
    total = census.sum() * (not dies_out)
    balance, shape = MeshBalance(request, total), census if census.any() else np.ones(len(census))
    balance.typical[0] = census.sum() or 1
    return balance, np.append(total, shape / shape.sum())
