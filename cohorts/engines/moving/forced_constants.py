"""A forced run's constants for all its years at once, so that the cycle need not return for them.

That holds only if the forced parameters reach nothing but those constants. To find out, all else
that a run takes from a model is asked of one whose forced values cannot be read.
"""

from collections.abc import Collection, Mapping
from typing import NoReturn

import numpy as np

from cohorts.compiler.tracing.on_arrays import evaluated
from cohorts.core.run import Request
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats
from cohorts.core.timetable import day_parameters
from cohorts.engines.moving.cohort_table import PopulationArrays
from cohorts.engines.moving.compiled_rates import Compiled, Rates
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import COMMON_TO_ALL, CohortModel, newborn_varies


class _Unreadable:
    """It has no arithmetic, and neither what any other object has."""

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("a forced value was read")

    __bool__ = __eq__ = __hash__ = __repr__ = _refuse


def forces_only_constants(model: CohortModel, rates: Rates, request: Request) -> bool:
    names: Collection[str] = request.forced.keys()
    if request.seasonal or request.controlled or not (names and isinstance(rates, Compiled)):
        return False
    if not {*COMMON_TO_ALL, *day_parameters(model)}.isdisjoint(names):
        return False
    try:
        blind = with_stand_ins(model, dict.fromkeys(names, _Unreadable()))
        rates.switches.fewest_steps(blind.parameters)
        if isinstance(model, CohortModel) and not newborn_varies(model):
            newborn_table(blind)
        return rates.hold_for(blind)
    except Exception:
        return False


def with_forced_constants(
    p: PopulationArrays, model: CohortModel, rates: Compiled, forced: Mapping[str, Floats]
) -> PopulationArrays:
    """`forced` has each parameter over the years, or over replicates and years."""
    numbers = {name: np.ravel(x).astype(float) for name, x in forced.items()}
    values = evaluated(rates.constant_formulas, {**model.parameters, **numbers}, {})
    places = [k for k, x in enumerate(values) if x.ndim]
    table = np.column_stack(
        [*(values[k] for k in places), np.zeros(max(map(len, numbers.values())))]
    )
    return p.replace(forced=table, forced_places=np.array(places, np.int64))
