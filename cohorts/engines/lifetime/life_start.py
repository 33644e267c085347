"""The lake and the births that a start stands for."""

import dataclasses
from contextlib import suppress

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.newborn_equations import groups_of
from cohorts.core.errors import ModelError, ParameterError, collected_warnings
from cohorts.core.model import default_start, spec
from cohorts.core.results import require_to_go_on
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.lifetime.life_check import rates_among
from cohorts.engines.lifetime.life_history import LifeHistory, Sample, Surroundings
from cohorts.engines.lifetime.offspring import born_in
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FIRST_STATE, NUMBER, SPECIES, moment_of
from cohorts.engines.moving.newborn import young_of
from cohorts.families.cohort_model import CohortModel


def first_life(model: CohortModel, request: Request) -> LifeHistory:
    """If the young depend on their mother, they are at first those of the start's largest."""
    life = LifeHistory(model, request.method)
    if not (e := life.equations).newborn:
        lake = Surroundings(*(np.ones((len(x), 1)) for x in (e.environment, e.sums)))
        with suppress(ModelError):  # any lake shows whether `newborn` has to be refused
            born_in(life, lake)
        return life
    with collected_warnings():  # `lake_at_start` gives them
        if isinstance(request.initial, State) and request.initial == State():
            request = dataclasses.replace(request, initial=default_start(model))
        table, environment = _start(model, request)
    with suppress(ParameterError):  # for a species that is absent
        spare = cohort_start.table_of(model, default_start(model).cohorts, request.first_year)
        table = np.hstack([table, spare[:, ~np.isin(spare[SPECIES], table[SPECIES])]])
    if not table.size:
        raise ParameterError("The young depend on their mother, so the start needs a cohort.")
    size = table[FIRST_STATE + [*spec(model).states].index(spec(model).growing_states[0])]
    species = np.arange(spec(model).n_species, dtype=float)
    mothers = table[:, [np.lexsort((size, table[SPECIES] == k))[-1] for k in species]]
    mothers[SPECIES] = species  # another stands in for one that has no cohort
    moment = moment_of(mothers, environment, request.first_year)
    young = life.plain.at(
        moment, lambda everyone, lake: young_of(model, everyone, np.ones(len(species)), lake, 1)
    )
    broods, groups = {}, groups_of(model)
    for k, brood in enumerate(life.broods):  # of every group, to see which have young of which
        own = young[:, [(young[SPECIES] == k).argmax()] * len(groups)]
        own[NUMBER] = 1 / len(groups)
        own[FIRST_STATE:].T[:, spec(model).category_rows] = groups
        broods[k] = brood._replace(table=own, origin=own[FIRST_STATE:].T)
    return life.with_broods(broods)


def _start(model: CohortModel, request: Request) -> tuple[Floats, Floats]:
    """Its table and its environment."""
    initial, names = request.initial, spec(model).environment
    if isinstance(initial, State) or "number" in initial:
        table, lake = cohort_start.starting_point(model, request, 0.0)
        return table, lake[: len(names)]
    # A point of a curve has no cohorts, so the model's own start gives a guess of the totals.
    require_to_go_on(type(model).__name__, initial, ["births", *names])
    table = np.zeros((FIRST_STATE + len(spec(model).states), 0))
    with suppress(ParameterError):
        table = cohort_start.table_of(model, default_start(model).cohorts, request.first_year)
    return table, np.array([initial[name].item() for name in names], dtype=float)


def lake_at_start(life: LifeHistory, request: Request) -> tuple[Surroundings, Floats]:
    """The start's environment and totals, without sums over pairs; and each species' number."""
    model, (table, environment) = life.model, _start(life.model, request)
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
            born
            if born > 0
            else number and number / born_in(life, around).per_birth(k, around)[lived, 0]
            for k, (born, number) in enumerate(zip(counted, numbers, strict=True))
        ]
    )
