"""The days on which the compiled cycle stops, and the population that an event finds on them."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from cohorts.core.run import after_event
from cohorts.core.state import Floats, State
from cohorts.core.timetable import Day
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_cycle import BIRTHS_DUE, DAY_DUE, DEATHS_DUE
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, SPECIES, PopulationArrays
from cohorts.families.cohort_model import CohortModel


def with_agenda(p: PopulationArrays, days: Mapping[float, Day], watched: bool) -> PopulationArrays:
    """With `days` in its plan. If they are `watched`, the cycle returns on each of them."""
    (*within, last), plan, items = days.values(), p.plan, []
    for time, clutch, events in within:
        wanted = {
            DEATHS_DUE: plan.random,  # so that mothers and events have whole individuals
            BIRTHS_DUE: clutch,
            DAY_DUE: events or plan.random or watched,
        }
        items += [(time, due) for due in wanted if wanted[due]]
    broods = sum(day.clutch or plan.continuous for day in within)  # each stop opens a new cohort
    plan.broods, plan.spawns_at_end = 1 + plan.continuous * plan.intervals + broods, last.clutch
    return p.replace(agenda=np.array([*items, (np.inf, 0)]).T.copy())


def after(
    events: Sequence[str], model: CohortModel, table: Floats, lake: Floats, year: int, day: float
) -> tuple[Floats, Floats]:
    """The table and the environment that these events leave."""
    share = day / model.season_length
    for name in events:
        state = _state_on_day(model, table, lake, year, share)
        read = partial(_table_on_day, model, before=table, year=year, share=share)
        table, lake = after_event(model, state, year, read, name, day)
    return table, lake


def _state_on_day(
    model: CohortModel, table: Floats, environment: Floats, year: int, share: float
) -> State:
    """When this share of the year's season has passed."""
    now, table = _now(model, year, share), table.copy()
    table[BIRTH_YEAR] = table[BIRTH_YEAR].clip(max=now)  # continuous births count from mid-interval
    return cohort_start.as_state(model, table, environment, now)


def _table_on_day(
    model: CohortModel, state: State, before: Floats, year: int, share: float
) -> tuple[Floats, Floats]:
    """The reverse. Cohorts of an age that was there `before` keep their birth time exactly."""
    now = _now(model, year, share)
    table, environment = cohort_start.from_state(model, state, now)
    as_read = now - cohort_start.ages_at(now, before[BIRTH_YEAR]).clip(min=0)
    exact = dict(zip(as_read.tolist(), before[BIRTH_YEAR].tolist(), strict=True))
    table[BIRTH_YEAR] = [exact.get(born, born) for born in table[BIRTH_YEAR].tolist()]
    return cohort_start.oldest_first(table), environment


def table_at_census(
    model: CohortModel, state: State, before: Floats, year: int
) -> tuple[Floats, Floats]:
    """Cohorts that an event has left as they were `before` keep their fecundity."""

    def identity(cohort: Floats) -> tuple[float, ...]:
        return round(cohort[BIRTH_YEAR], 6), *cohort[SPECIES:]

    table, environment = _table_on_day(model, state, before, year, 0.0)
    spawned = {identity(cohort): cohort[FECUNDITY] for cohort in before.T}
    table[FECUNDITY] = [spawned.get(identity(cohort), np.nan) for cohort in table.T]
    return table, environment


def _now(model: CohortModel, year: int, share: float) -> float:
    """The time at which ages are taken. If all are born at a census, they are whole years."""
    return year + share * cohort_start.has_exact_ages(model)
