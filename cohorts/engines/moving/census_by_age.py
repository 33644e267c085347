"""A census of a cohort model by age and kind, in which one year can be set against another.

A kind is a species with one value of each category. Cohorts that have the same age and kind, as
young of several sizes do, share a place, and keep their order in it from year to year.

With clutches, a place's age is on a scale on which they are evenly spaced. So a cohort keeps its
place when a parameter moves the day of its birth.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import Unsupported, collected_warnings
from cohorts.core.model import spec
from cohorts.core.run import Request, Start
from cohorts.core.state import Floats, Integers, State
from cohorts.core.timetable import Day, has_clutches, timetable
from cohorts.engines.moving import cohort_start
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import has_exact_ages
from cohorts.engines.moving.cohort_table import (
    AGE_ROUNDING,
    BIRTH_YEAR,
    FECUNDITY,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    kind_rows,
)
from cohorts.families.cohort_model import CohortModel

_TICKS = 1000  # into which the age between two cohorts of continuous births is cut
_CLUTCH_TICKS = 10**6  # between two clutches; those who are stocked may have any age
_MOST_IN_A_PLACE = 2**20
_ALIKE = 1e-6  # the relative difference in a state, up to which two cohorts may be pooled


class Census(NamedTuple):
    environment: Floats
    places: Integers  # rising with age, and then with kind
    cohorts: Floats  # [cohort, number and then each growing state]

    @property
    def number(self) -> Floats:
        return self.cohorts[:, 0]

    def only(self, kept: NDArray[np.bool_]) -> Census:
        return Census(self.environment, self.places[kept], self.cohorts[kept])

    def with_numbers(self, number: Floats) -> Census:
        return self._replace(cohorts=np.column_stack([number, self.cohorts[:, 1:]]))

    def with_total(self, total: float) -> Census:
        return self.with_numbers(total * self.number / (self.number.sum() or 1))

    def emptied(self) -> Census:
        """The environment alone."""
        return Census(self.environment, self.places[:0], self.cohorts[:0])

    def plus(self, other: Census) -> Census:
        order = np.argsort(places := np.append(self.places, other.places), kind="stable")
        cohorts = np.vstack([self.cohorts, other.cohorts])
        return Census(self.environment, places[order], cohorts[order])


class YearByAge:
    """Takes such censuses through a year, for any parameters of the model."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        declared, method = spec(model), request.method.replace(merge_width=None)
        self._request = dataclasses.replace(request, years=1, method=method)
        with collected_warnings():  # about the start, which is not used
            self.run = RepeatedRun(model, self._request)
        self.run.breeding.pools_ages, self._young = True, self.run.newborn.copy()
        self._year, self._name = request.first_year, type(model).__name__
        self._shape = declared.n_species, *map(len, declared.categories.values())
        self._kind_rows = kind_rows(model)
        self._n_rows, self.n_kinds = FIRST_STATE + len(declared.states), math.prod(self._shape)
        states = [x for x in range(FIRST_STATE, self._n_rows) if x not in self._kind_rows]
        self._rows = [NUMBER, *states]
        self.species = np.arange(self.n_kinds) * declared.n_species // self.n_kinds  # of each kind
        self._intervals = method.parameters["cohorts_per_year"] * declared.continuous_births
        self._ticks = _TICKS * self._intervals or 1  # in a year
        if has_clutches(model):
            self._ticks = _CLUTCH_TICKS * (len(_clutch_ages(model)) - 1)

    def ages(self, places: Integers) -> Floats:
        return places // self.n_kinds / self._ticks

    def kinds(self, places: Integers) -> Integers:
        return places % self.n_kinds

    def newborn(self) -> Census:
        """One cohort of each kind, in the states of the first of its species' latest young."""
        last = self._young.shape[1] - 1
        first = np.searchsorted(self._young[SPECIES], self.species).clip(max=last)
        return Census(np.zeros(0), np.arange(self.n_kinds), self._young[self._rows][:, first].T)

    def advanced(
        self, model: CohortModel, census: Census, rtol: float, leniency: float = 1.0
    ) -> tuple[Census, Floats]:
        """The next census, and the fecundity of each of its cohorts.

        `leniency` is a factor on the extinction density. Those who change their category are
        pooled with those whom they join, which `require_alike` must justify.
        """
        run, rarest = self.run, leniency * model.extinction_density
        run.adjust(model, rtol, rarest)
        run.rewind(self._table(model, census, rarest), census.environment)
        run.finish()
        if run.reads_time:
            raise Unsupported(
                self._name,
                "it reads lake.time, so no two years need be alike, and it has no equilibrium. "
                "Use lake.day for what is the same each year, or cohorts.simulate.",
            )
        self._young = run.newborn if run.newborn.size else self._young
        table, environment = run.census
        places, table = self._by_place(model, table, self._year + 1)
        return Census(environment, places, table[self._rows].T), table[FECUNDITY]

    def require_alike(
        self, model: CohortModel, census: Census, rtol: float, oldest: float = math.inf
    ) -> None:
        """Or else there would be a cohort for each way through the categories."""
        if not (breeding := self.run.breeding).changes_category:
            return
        breeding.pools_ages = False
        try:
            later = self.advanced(model, census, rtol)[0]
        finally:
            breeding.pools_ages = True
        states, ages = later.cohorts[:, 1:], self.ages(later.places[1:])
        joins = (np.diff(later.places) == 0) & (ages > 0) & (ages <= oldest)
        if (abs(np.diff(states, axis=0)) > _ALIKE * abs(states[1:]))[joins].any():
            raise Unsupported(
                self._name,
                "those who change their category differ from those whom they join, or from each "
                "other, so its cohorts multiply with age. Simulate it, and ask cohorts.regime.",
            )

    def request_from(self, model: CohortModel, census: Census, rtol: float) -> Request:
        return dataclasses.replace(self._request, initial=self.state_of(model, census), rtol=rtol)

    def recruits(self, model: CohortModel, census: Census, rtol: float) -> Floats:
        """Of each species, those who have their first birthday in the year after this census."""
        if has_clutches(model):
            return _FirstBirthdays(model, self.request_from(model, census, rtol)).recruits()
        times = 2 * self._intervals or 1  # an interval's young are born in its middle
        request = dataclasses.replace(
            self.request_from(model, census, rtol), samples_per_year=times
        )
        (run := CohortRun(model, request)).finish()
        total = np.zeros(self._shape[0])
        for k, (table, _) in enumerate(run.samples()[1:], 1):
            total += _turning_one(model, table, self._year + k / times)
        return total

    def census_of(self, model: CohortModel, start: Start) -> Census:
        request = dataclasses.replace(self._request, initial=start)
        if isinstance(start, xr.Dataset):
            request = request.from_census(start)
        table, lake = cohort_start.starting_point(model, request, model.extinction_density)
        places, table = self._by_place(model, table, request.first_year)
        census = Census(lake[: len(spec(model).environment)], places, table[self._rows].T)
        # A survey may have any number of cohorts to an age, which the model itself would not make.
        young = self.run.newborn[self._kind_rows]
        several = spec(model).has_event or self.run.breeding.young_vary
        return census if several or np.unique(young, axis=1).size < young.size else pooled(census)

    def state_of(self, model: CohortModel, census: Census) -> State:
        table = self._table(model, census, model.extinction_density)
        return cohort_start.as_state(model, table, census.environment, self._year)

    def _by_place(self, model: CohortModel, table: Floats, year: int) -> tuple[Integers, Floats]:
        ages = _on_even_scale(model, year - table[BIRTH_YEAR])
        places = np.rint(ages * self._ticks).astype(int) * self.n_kinds
        if self.n_kinds > 1:
            places += np.ravel_multi_index(tuple(table[self._kind_rows].astype(int)), self._shape)
        order = np.argsort(places, kind="stable")
        return places[order], table[:, order]

    def _table(self, model: CohortModel, census: Census, rarest: float) -> Floats:
        _, places, cohorts = census.only(census.number >= rarest)
        table = np.zeros((self._n_rows, len(places)))
        ages = _on_even_scale(model, self.ages(places), back=True)
        table[self._rows], table[BIRTH_YEAR] = cohorts.T, self._year - ages
        if self.n_kinds > 1:
            table[self._kind_rows] = np.unravel_index(self.kinds(places), self._shape)
        return cohort_start.oldest_first(table)


def _clutch_ages(model: CohortModel) -> Floats:
    """Those of the first-years at a census, with 0 and 1."""
    ages = [1 - day.time / model.season_length for day in timetable(model) if day.clutch]
    return np.unique([0, *ages, 1])


def _on_even_scale(model: CohortModel, ages: Floats, back: bool = False) -> Floats:
    """Ages on the scale of places, or `back` from it."""
    if not has_clutches(model):
        return ages
    true, (years, rest) = _clutch_ages(model), np.divmod(ages, 1)
    even = np.linspace(0, 1, len(true))
    given, wanted = (even, true) if back else (true, even)
    return np.asarray(years + np.interp(rest, given, wanted))


class RepeatedRun(CohortRun):
    """A year that is run again and again, from other censuses and at other parameters."""

    def adjust(self, model: CohortModel, rtol: float, rarest: float) -> None:
        """Other parameters, accuracy and extinction density, for after the next `rewind`."""
        self.rtol = rtol
        if model is not self._model:
            self._first_model = model
            self._adopt(model)
        self._stepper.now.rtol, self._population.plan.extinction_density = rtol, rarest

    def log_steps(self, log: Floats, logging: int) -> None:
        """From now on steps are noted in the log, or repeated from it, as in repeating.py."""
        if logging and log is not self._stepper.log:
            self._stepper = self._stepper.replace(log=log)
        self._stepper.now.logging, self._stepper.now.logged = logging, 0

    @property
    def logging(self) -> int:
        return int(self._stepper.now.logging)


class Stocking(CohortRun):
    """A year that counts those whom its events put in when they are already a year old."""

    def added(self) -> Floats:
        self._added = np.zeros(spec(self._model).n_species)
        self.finish()
        return self._added

    def _turn_day(self, day: Day) -> None:
        self._count(partial(super()._turn_day, day), day.time / self._model.season_length)

    def _turn_year(self, year: int) -> None:
        self._count(partial(super()._turn_year, year), 1.0)

    def _count(self, events: Callable[[], None], share: float) -> None:
        """Those who turn 1 on that very day are counted for their birthday."""
        year = self._request.first_year
        on_birthdays = has_exact_ages(self._model) or share == 1
        latest = year + share - 1 - AGE_ROUNDING if on_birthdays else year - 1

        def older() -> Floats:
            table = self.census[0]
            counted = table[NUMBER] * (table[BIRTH_YEAR] <= latest)
            return cohort_start.by_species(self._model, table, counted)

        before = older()
        events()
        self._added += (older() - before).clip(min=0)


class _FirstBirthdays(CohortRun):
    """A year of a model with clutches, which stops to count each cohort as it turns 1."""

    _watches_days = True

    def recruits(self) -> Floats:
        self._counted = np.zeros(spec(self._model).n_species)
        self.finish()
        self._count(1.0)
        return self._counted

    def _timetable(self) -> list[Day]:
        days, length = super()._timetable(), self._model.season_length
        shares = self._table[BIRTH_YEAR] + 1 - self._request.first_year
        for share in shares[shares > AGE_ROUNDING]:
            if all(abs(day.time / length - share) >= AGE_ROUNDING for day in days):
                days.append(Day(share * length, clutch=False, events=()))
        return sorted(days)

    def _turn_day(self, day: Day) -> None:
        super()._turn_day(day)
        if day.time > 0:  # or else they were counted in the year before
            self._count(day.time / self._model.season_length)

    def _count(self, share: float) -> None:
        self._counted += _turning_one(self._model, self.census[0], self._request.first_year + share)


def _turning_one(model: CohortModel, table: Floats, time: float) -> Floats:
    """The number of each species whose first birthday is at this time."""
    birthday = abs(time - table[BIRTH_YEAR] - 1) < AGE_ROUNDING
    return cohort_start.by_species(model, table, table[NUMBER] * birthday)


def pooled(census: Census) -> Census:
    """One cohort in each place, with the mean states of all its individuals."""
    environment, places, cohorts = census.only(census.number > 0)
    places, first, group = np.unique(places, return_index=True, return_inverse=True)
    if len(places) == len(cohorts):
        return Census(environment, places, cohorts)
    number = np.bincount(group, cohorts[:, 0])
    offsets = np.add.reduceat((cohorts - cohorts[first][group]) * cohorts[:, :1], first)
    states = cohorts[first] + offsets / number[:, None]
    return Census(environment, places, states).with_numbers(number)


def side_by_side(first: Census, second: Census) -> tuple[Integers, Floats, Floats]:
    """The places of both, and the cohorts of each in them: NaN where it has none."""
    if np.array_equal(first.places, second.places):
        return first.places, first.cohorts, second.cohorts
    keys = _keys(first, second), _keys(second, first)
    both = np.union1d(*keys)
    tables = np.full((2, len(both), first.cohorts.shape[1]), np.nan)
    for table, own, census in zip(tables, keys, (first, second), strict=True):
        table[np.searchsorted(both, own)] = census.cohorts
    return both // _MOST_IN_A_PLACE, tables[0], tables[1]


def _keys(own: Census, other: Census) -> Integers:
    """Each cohort's place and rank in it. Where `own` has fewer, it lacks the other's rarest."""
    starts = np.searchsorted(own.places, own.places)
    first, end = (np.searchsorted(other.places, own.places, side) for side in ("left", "right"))
    ranks, counts = np.arange(len(starts)) - starts, np.bincount(starts)[starts]
    for i in np.flatnonzero((ranks == 0) & (counts < end - first)):
        commonest = np.argsort(-other.number[first[i] : end[i]], kind="stable")[: counts[i]]
        ranks[i : i + counts[i]] = np.sort(commonest)
    return own.places * _MOST_IN_A_PLACE + ranks


def mixed(first: Census, second: Census, share: float) -> Census:
    """At each place the numbers add up, and the states are the mean over all individuals."""
    places, *tables = side_by_side(first, second)
    old, new = (np.where(np.isnan(x), 0.0, x) for x in tables)
    number = (1 - share) * old[:, 0] + share * new[:, 0]
    weight = share * new[:, :1] / np.maximum(number, 1e-300)[:, None]

    def between(old: Floats, new: Floats, weight: Floats | float) -> Floats:
        """What the year leaves at 0 must get there exactly: a rate may ask whether it is."""
        return np.where((new == 0) & (weight > 0), 0.0, old + weight * (new - old))

    environment = between(first.environment, second.environment, share)
    return Census(environment, places, between(old, new, weight)).with_numbers(number)
