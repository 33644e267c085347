"""A year in the life of probes, in a lake that is the same each time.

A `State` is a lake that stays as it is all through the season. A result's census is a lake that
takes the course of the year after it, which its residents give it.

Continuous births are gathered into `cohorts_per_year` cohorts, each born in the middle of its
interval. So the season stops at every half interval, where births are counted or probes are born.
Clutches are counted on their days, and each has a group of probes of its own.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from cohorts.compiler.kernels.biology import species_of
from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.core.errors import ParameterError, SimulationError, Unsupported, warn
from cohorts.core.life_cycle import NOT_PER_HEAD, warn_of_unmet_quota
from cohorts.core.model import spec
from cohorts.core.run import Request, after_event, last_events
from cohorts.core.state import Floats, Integers, State
from cohorts.core.timetable import Day, timetable
from cohorts.engines.moving import categories, cohort_cycle, merging, within_season
from cohorts.engines.moving.catches import CATCH_ROWS
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import as_state, from_state, has_exact_ages
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    COUNTED,
    FECUNDITY,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    current_moment,
    is_probe,
    recorded_outputs,
)
from cohorts.engines.moving.compiled_rates import compiled_for
from cohorts.engines.moving.fishery import take_pulse
from cohorts.engines.moving.linear.held_rates import RAREST_RESIDENT, TIMING_SCALE, HeldRates
from cohorts.engines.moving.newborn import newborn_table, young_of
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel, newborn_takes, newborn_varies
from cohorts.families.fleets import QUOTA_IS_SHARED, quota_fleets

RTOL = 1e-10  # a sensitivity is a difference between lives that are all but the same
_RARITY = 1e-20  # of a probe against the extinction density, and the least survival that counts
_AGREEMENT = 1e-5  # with a plain year, relative


class Fate(NamedTuple):
    """What a year makes of some probes. They are grouped by the time of year of their birth."""

    survivors: Floats  # a table, at the next census
    spawners: Floats  # the same before any event, with their fecundity
    births: Floats  # [each half interval and then each pulse, group]
    birth_times: Floats  # likewise, the sum over those births of the share of the year gone by
    lived: Floats  # years, likewise
    young: Floats  # the table of the pulse's young, adding up to 1, if they depend on the mother


class HeldYear(CohortRun):
    rates: HeldRates
    _shortfall = 0.0  # of a quota
    _watches_days = True

    def __init__(self, model: CohortModel, request: Request) -> None:
        method, continuous = request.method, spec(model).continuous_births
        if not method.parameters["compiled"]:
            raise ParameterError(
                f"A lake is held fixed in compiled code, so not with {method}. Pass "
                "method=cohorts.MovingCohorts()."
            )
        if quota_fleets(model):
            raise Unsupported(type(model).__name__, QUOTA_IS_SHARED)
        intervals = method.parameters["cohorts_per_year"] * continuous
        method = method.replace(merge_width=None, cohorts_per_year=2 * intervals or 1)
        self.plain, self._asked = compiled_for(model), request
        request = dataclasses.replace(request, years=1, method=method, rtol=RTOL)
        super().__init__(model, request, HeldRates(self.plain, model, model))
        self.residents, self.environment = self.census
        self._changing, self._year = not isinstance(request.initial, State), request.first_year
        self._number, self.halves = _RARITY * model.extinction_density, 2 * intervals
        pulses = [day.time / model.season_length for day in timetable(model) if day.clutch]
        # The share of the year at which births are counted, and at which each group is born. The
        # youngest at a census come first.
        self.moments = np.append((np.arange(self.halves) + 0.5) / max(self.halves, 1), pulses)
        pulses *= callable(getattr(model, "fecundity", None))
        self.born_at = np.append((np.arange(intervals) + 0.5) / max(intervals, 1), pulses)[::-1]
        plan = self._population.plan
        plan.steered, plan.catch_rates = False, (1 + CATCH_ROWS) * has_exact_ages(model)
        plan.waits_to_open = continuous
        self._population = self._population.replace(catch=np.empty((CATCH_ROWS, 0, 0)))
        self._make_room()

    def group_of(self, table: Floats) -> Integers:
        apart = (table[BIRTH_YEAR, :, None] - self.born_at + 0.5) % 1 - 0.5
        return np.asarray(abs(apart).argmin(axis=1))

    def by_group(self, table: Floats, values: Floats) -> Floats:
        return np.bincount(self.group_of(table), values, len(self.born_at)).astype(float)

    def adopt(self, own: CohortModel) -> None:
        """From now on the probes have the parameters of this model."""
        if not self.rates.hold_for(own):
            self.rates = HeldRates(self.plain, self._model, own)
            self._install_kernel()
        self.rates.own, self.rates.changing = own, self._changing
        self._biology = PlainBiology(own)
        self._take_parameters(self._model)
        self._population.plan.young_a_time *= 2  # room for the probes that are born
        nodes = self._method.offspring_nodes
        self._brood = None if newborn_varies(own) else newborn_table(own, nodes)

    def of_birth(self, species: int, brood: Floats | None = None) -> Fate:
        """One newborn in each group. The `brood` is that of a newborn that takes the mother."""
        self._brood = self._brood if brood is None else brood
        return self.of(self.residents[:, :0], born=species)

    def of(self, probes: Floats, born: int | None = None) -> Fate:
        """The probes' numbers are 1 at most. Young of the species `born` join them."""
        probes, residents = probes.copy(), self.residents.copy()
        probes[NUMBER], probes[COUNTED] = probes[NUMBER] * self._number, -1  # see `is_probe`
        if not self._changing:  # so that they have no birthday within the season
            residents[BIRTH_YEAR] = np.ceil(residents[BIRTH_YEAR])
        self._tallies = np.zeros((CATCH_ROWS, len(self.moments), len(self.born_at)))
        self._born, self._half, self._young = born, -1 if self.halves else 0, probes[:, :0]
        self._chances: list[Floats] = []
        self._pulse, self._held, plan = self._brood, residents, self._population.plan
        self.rewind(np.hstack([residents, probes]), self.environment)
        self._slotted = self.census[0]
        self.finish()
        table = self._table.copy()
        if plan.catch_rates:
            self._count_births()
            table[NUMBER, is_probe(table)] *= math.e  # see `_tallied` in held_rates.py
        table = self._in_new_categories(table)
        mothers = table[:, is_probe(table)]
        spawners = merging.without_twins(mothers)
        spawners[NUMBER] /= self._number
        if plan.spawns_at_end:
            self._tallies[1, -1] = self.by_group(mothers, mothers[NUMBER] * mothers[FECUNDITY])
        residents[BIRTH_YEAR] += 1
        self._others = table[:, ~is_probe(table)] if self._changing else residents
        is_born = born is not None and self.born_at[0] == 1
        pulse = [self._newborn(cast(Floats, self._pulse), 1.0)] if is_born else []
        times, births, lived = self._tallies / self._number
        times /= TIMING_SCALE
        spawners = np.hstack([spawners, *pulse])
        return Fate(self.next_census(spawners), spawners, births, times, lived, self._young)

    def next_census(self, spawners: Floats) -> Floats:
        """Probes at the end of the latest season, as the next one finds them."""
        survivors = self._among_residents(spawners) if self.has_event else spawners.copy()
        survivors[BIRTH_YEAR] -= 1
        return survivors

    def warn_of_oddities(self) -> None:
        """Those that a plain run would warn of, in the years followed so far."""
        warn_of_unmet_quota(self._shortfall)
        for name, (value, _) in self._negative.items():
            warn(
                f"{name} is {value:.4g} in the lake that is held, outside its valid range. Check "
                f"the functions of {type(self._model).__name__}.",
                topic=("outside its range", name),
            )

    def _rarest(self) -> float:
        return _RARITY**2 * self._model.extinction_density

    def _attend_to(self, due: int) -> None:
        p = self._population
        if due == cohort_cycle.HARVEST_DUE:
            table = self._table
            seen, before = recorded_outputs(p, self.rates.outputs), table[NUMBER].copy()
            self._shortfall = take_pulse(self.rates.own, p, seen, self._share_of)
            left, table[NUMBER] = table[NUMBER].copy(), before
            if self._changing:
                take_pulse(self._model, p, seen, self._share_of)
            table[NUMBER] = np.where(is_probe(table), left, table[NUMBER])
            return self._begin_tallies()  # which are kept where a catch would be
        if due == cohort_cycle.DAY_DUE:
            return super()._attend_to(due)
        pulse, at_end = p.plan.spawning, self._stepper.now.time == p.plan.season_length
        if pulse and self.breeding.changes_category:
            self._chances = self._in_plain_python(self._changes_of_category)
        if pulse and self._brood is None and self._born is not None:
            self._pulse = self._in_plain_python(self._of_this_lake)
        if at_end and "mother" in newborn_takes(self._model):
            self._young = self._in_plain_python(self._of_these_mothers)
        if self.breeding.young_vary and (self.has_event or not at_end):  # the residents' young
            super()._attend_to(due)
        p.plan.answered = True
        if not pulse and p.plan.interval > self._half:
            self._begin_half_interval()

    def _turn_day(self, day: Day) -> None:
        """Probes have the events of their own model. A lake that is not changing has none."""
        self._count_births()
        table, environment = self._in_new_categories(self._table.copy()), self.census[1]
        share, probes = day.time / self._model.season_length, table[:, is_probe(table)]
        others = table[:, ~is_probe(table)] if self._changing else self._held
        others = others[:, others[NUMBER] >= self._model.extinction_density]
        if day.clutch:
            births = probes[NUMBER] * probes[FECUNDITY] * math.exp(share)
            self._tallies[1, self.moments == share] += self.by_group(probes, births)
        if day.clutch and self._born is not None:
            probes = np.hstack([probes, self._born_within(cast(Floats, self._pulse), share)])
        if day.events:
            after = partial(within_season.after, day.events, year=self._year, day=day.time)
            probes = self._rare(after(self.rates.own, np.hstack([others, probes]), environment)[0])
            probes[COUNTED] = -1
            if self._changing:
                others, environment = after(self._model, others, environment)
        self._put(np.hstack([others, merging.without_twins(probes)]), environment)
        self._begin_tallies()

    def _in_new_categories(self, table: Floats) -> Floats:
        """Just after a pulse."""
        if not self._chances:
            return table
        count, chances, self._chances = len(self._chances[0]), self._chances, []
        parents = categories.divided(self._model, table[:, :count], chances)[0]
        return np.hstack([parents, table[:, count:]])

    def _begin_half_interval(self) -> None:
        p = self._population
        self._count_births()
        self._half = int(p.plan.interval)
        if self._born is not None and self._half % 2:
            share, size = self._half / self.halves, p.system.size
            brood = (
                self._in_plain_python(self._of_this_lake) if self._brood is None else self._brood
            )
            young = self._born_within(brood, share)
            p.table[:, size.count : size.count + young.shape[1]] = young
            size.count += young.shape[1]
        self._begin_tallies()

    def _begin_tallies(self) -> None:
        p = self._population
        self._slotted, p.catch[:] = self._table.copy(), 0.0
        p.slots[:] = np.arange(len(p.slots))

    def _count_births(self) -> None:
        if self._half >= 0 and self._population.plan.catch_rates:
            table = self._slotted
            counts = self._population.catch[:, 1, : table.shape[1]] * is_probe(table)
            self._tallies[:, self._half] += [self.by_group(table, row) for row in counts]

    def _born_within(self, brood: Floats, share: float) -> Floats:
        young = self._newborn(brood, share)
        young[NUMBER] *= self._number * math.exp(-share)  # see `_tallied` in held_rates.py
        return young

    def _newborn(self, brood: Floats, share: float) -> Floats:
        young = brood[:, brood[SPECIES] == self._born]
        young[BIRTH_YEAR], young[COUNTED] = self._year + share, -1
        self.breeding.fills_its_nodes |= young.shape[1] >= self._method.offspring_nodes
        return young

    def _in_plain_python[Answer](self, work: Callable[[list[Individual], Lake], Answer]) -> Answer:
        return self._biology.at(current_moment(self._population, self._stepper), work)

    def _changes_of_category(self, everyone: list[Individual], lake: Lake) -> list[Floats]:
        return categories.chances_after_spawning(self.rates.own, self._biology.call, everyone, lake)

    def _of_this_lake(self, everyone: list[Individual], lake: Lake) -> Floats:
        own, states = self.rates.own, [0.0] * len(spec(self._model).states)
        anyone = Individual(own, species_of(own)[cast(int, self._born)], 0, states)
        return young_of(own, [anyone], np.ones(1), lake, self._method.offspring_nodes)

    def _of_these_mothers(self, everyone: list[Individual], lake: Lake) -> Floats:
        table = self._table
        births = table[NUMBER] * self._population.observed[: len(everyone)]
        mothers = np.flatnonzero(is_probe(table) & (births > 0))
        chosen, nodes = [everyone[i] for i in mothers], self._method.offspring_nodes
        return young_of(self.rates.own, chosen, births[mothers], lake, nodes)

    def _among_residents(self, probes: Floats) -> Floats:
        """The probes that the event leaves, where it finds them at the end of the latest season."""
        rarest, others, probes = self._model.extinction_density, self._others, probes.copy()
        probes[NUMBER] *= self._number
        table = self._after_event(np.hstack([others[:, others[NUMBER] >= rarest], probes]))
        probes = self._rare(table)
        probes[NUMBER] /= self._number
        return probes

    def _rare(self, table: Floats) -> Floats:
        """The probes, in a table that an event has returned."""
        rarest = RAREST_RESIDENT * self._model.extinction_density
        return table[:, (table[NUMBER] > 0) & (table[NUMBER] < rarest)]

    def share_left_by_event(self, cohorts: Floats, number: float) -> float:
        """If these have the lake to themselves, with their numbers multiplied by `number`."""
        table = cohorts.copy()
        table[NUMBER] *= number
        own, before, lake = self.rates.own, table[NUMBER].sum(), self.census[1]
        table = self._after_event(table)
        for day in timetable(own)[:-1]:
            table = within_season.after(day.events, own, table, lake, self._year + 1, day.time)[0]
        return float(table[NUMBER].sum() / before)

    def _after_event(self, table: Floats) -> Floats:
        """After those at the season's end."""
        own, year, lake = self.rates.own, self._year, self.census[1]
        for name in last_events(own):
            state = as_state(own, table, lake, year + 1)
            table, lake = after_event(
                own, state, year, partial(from_state, own, year=year + 1), name
            )
        return table

    def check(self, followed: Floats) -> None:
        """Copies of the residents and of the `followed` must fare as those do in a plain year."""
        model, followed = self._model, followed.copy()
        followed[NUMBER] *= max(1e-6 * self.residents[NUMBER].sum(), 1e3 * model.extinction_density)
        table = np.hstack([self.residents, followed])
        start = as_state(model, table, self.environment, self._year)
        lenient = model.replace(extinction_density=_RARITY * table[NUMBER].min())
        plain = CohortRun(lenient, dataclasses.replace(self._request, initial=start), self.plain)
        plain.finish()
        held = HeldYear(lenient, dataclasses.replace(self._asked, initial=start))
        held._changing, scale = True, table[NUMBER].max()
        held.adopt(lenient)
        table[NUMBER] /= scale
        found, expected = held.of(table).survivors, plain.census[0]
        found[NUMBER], found[BIRTH_YEAR] = scale * found[NUMBER], found[BIRTH_YEAR] + 1

        def by_age(cohorts: Floats) -> Floats:
            """The sums of the numbers and of each state, for those born by the first census."""
            cohorts = cohorts[:, cohorts[BIRTH_YEAR] <= self._year]
            ages = np.arange(self._year - table[BIRTH_YEAR].min() + 1)
            own = np.floor(self._year - cohorts[BIRTH_YEAR])[:, None] == ages
            sums = np.vstack([cohorts[NUMBER], cohorts[NUMBER] * abs(cohorts[FIRST_STATE:])])
            return np.asarray(sums @ own)

        found, expected = by_age(found), by_age(expected)
        least = 1e-12 * expected.max(axis=1, keepdims=True) + 1e-15 * scale
        if (abs(found - expected) <= _AGREEMENT * expected + least).all():
            return
        if self.has_event:
            raise Unsupported(type(model).__name__, NOT_PER_HEAD)
        raise SimulationError(
            f"Rare individuals of {type(model).__name__} do not fare as the same ones do in a "
            "plain year, so there is no growth rate to trust. Use cohorts.simulate."
        )
