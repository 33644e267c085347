"""The lake and the births that a start stands for."""

from contextlib import suppress

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.model import default_start, spec
from cohorts.core.results import require_to_go_on
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.lifetime.life_check import rates_among
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES


def lake_at_start(life: LifeHistory, request: Request) -> tuple[Surroundings, Floats]:
    """The start's environment and totals, without sums over pairs; and each species' number."""
    model, initial = life.model, request.initial
    if isinstance(initial, State) or "number" in initial:
        table, lake = cohort_start.starting_point(model, request, 0.0)
        environment = lake[: len(spec(model).environment)]
    else:  # a point of a curve has no cohorts, so the model's own start gives a guess of the totals
        require_to_go_on(type(model).__name__, initial, ["births", *spec(model).environment])
        environment = np.array(
            [initial[name].item() for name in spec(model).environment], dtype=float
        )
        table = np.zeros((FIRST_STATE + len(spec(model).states), 0))
        with suppress(ParameterError):
            table = cohort_start.table_of(model, default_start(model).cohorts, request.first_year)
    table = table[:, table[NUMBER] > 0]
    kinds = np.searchsorted(life.species, table[SPECIES])
    ages = (request.first_year - table[BIRTH_YEAR]) * model.season_length
    sample = Sample(kinds, ages, np.vstack([np.log(table[NUMBER]), table[FIRST_STATE:]]))
    around = Surroundings(environment[:, None], np.zeros((len(life.equations.sums), 1)))
    if life.equations.felt and len(ages):
        around = rates_among(life, environment, sample, paired=False)[0]
    return around, cohort_start.by_species(model, table, table[NUMBER])


def births_of(life: LifeHistory, around: Surroundings, numbers: Floats, request: Request) -> Floats:
    """In a unit of time: those that a result has counted, or that would keep up these numbers."""
    lived = life.equations.summaries["number"]
    counted = np.full(len(numbers), np.nan)
    if isinstance(initial := request.initial, xr.Dataset):
        counted = np.atleast_1d(initial.births.values) / life.model.season_length
        if "number" not in initial:
            return np.asarray(counted)
    return np.array(
        [
            born if born > 0 else number and number / life.per_birth(k, around)[lived, 0]
            for k, (born, number) in enumerate(zip(counted, numbers, strict=True))
        ]
    )
