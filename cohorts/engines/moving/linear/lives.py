"""The survival and the young of one year's newborn, and the growth rate that they come to.

Arrays run over the years of life, of which the first is from birth to the next census, and over the
groups that are born at different times of the year. Each pulse of births is one group.
"""

import math
from functools import partial

import numpy as np
from scipy.optimize import brentq

from cohorts.core.errors import ParameterError, warn
from cohorts.core.life_cycle import Schedule
from cohorts.core.state import Floats
from cohorts.engines.euler_lotka import root_above
from cohorts.engines.moving.cohort_table import NUMBER
from cohorts.engines.moving.linear.held_year import Fate, HeldYear
from cohorts.numerics.eigenvalues import perron_vector, spectral_radius

_NEGLIGIBLE = 1e-11  # share of the newborn, or of the stable population, for the plus group
_OF_A_SENSITIVITY = 1e-7  # the same
_SETTLED = 1e-9  # relative change in the rates from one year to the next
_OLDEST, _LATEST_MATURITY = 1000, 100  # years; the second is for those whom hardly any outlive
_LEAST_RATE = -46.0  # a year; probes are lost at that mortality
_STEEPEST = 3.0  # change in the log of a newborn's value over an interval; more is a jump
_CUT_SHORT = 1e-6  # a doubt about λ, or a share still alive, that is too great to pass over


class Lives:
    def __init__(self, year: HeldYear, first: Fate, years: int = 0) -> None:
        """They are followed for so many `years`, or by default for as long as it matters."""
        self._year, self._fates = year, [first]
        self.tables: list[Floats] = []  # at each census, with each group's numbers adding up to 1
        self._survival = [year.by_group(first.survivors, first.survivors[NUMBER])]
        alive = self._survival[0]
        while self.years < max(years, 2) or (not years and alive.max() > _NEGLIGIBLE):
            alive = alive * self._another_year()
            if self.years == _OLDEST:
                break
        self._sum_up()
        while not (years or self._is_complete() or self.years == _OLDEST):
            for _ in range(min(self.years // 2, _OLDEST - self.years)):
                if not self._another_year().any():
                    break
            self._sum_up()

    @property
    def years(self) -> int:
        return len(self._fates)

    def _another_year(self) -> Floats:
        table = self._fates[-1].survivors.copy()
        table[NUMBER] /= self._survival[-1][self._year.group_of(table)]
        fate = self._year.of(table)
        self.tables.append(table)
        self._fates.append(fate)
        self._survival.append(self._year.by_group(fate.survivors, fate.survivors[NUMBER]))
        return self._survival[-1]

    def _sum_up(self) -> None:
        born_at, self.survival = self._year.born_at, np.array(self._survival)
        self._births = np.array([x.births for x in self._fates])  # [year, moment, mother's group]
        self._moments = self._year.moments
        # Continuous births join the group of their interval, even beside a pulse.
        apart = abs(self._moments - born_at[:, None]) + np.not_equal.outer(
            born_at == 1, self._moments == 1
        )
        self._joining = np.eye(len(born_at))[apart.argmin(axis=0)].T  # [group, moment]
        # The young are over [year, group, mother's group].
        self._young = self._counted = self._joining @ self._births
        if spectral_radius(self._young[0]) >= 1:
            raise ParameterError(
                "The young breed within the interval of their own birth. Pass a greater "
                "cohorts_per_year, in method=cohorts.MovingCohorts(...)."
            )
        self.rate, self.timing_error = self._solved(self._young), 0.0
        if self._year.halves:
            self._young, extrapolated = self._corrected_for_timing(self.rate)
            self.rate = self._solved(self._young)
            self.timing_error = abs(self._solved(extrapolated) - self.rate)

    def _corrected_for_timing(self, rate: float) -> Floats:
        """The young, times their value at the mean time of birth over that at mid-interval.

        The log value is interpolated towards the neighbouring group. A second array extrapolates
        it from the other neighbour, and so differs where the value jumps.
        """
        intervals = self._year.halves // 2
        young = np.array([self._counted, self._counted])
        if intervals <= 1:
            return young
        own = slice(-intervals, None)  # a pulse needs no correction
        born = self._counted[:, own]
        times = (self._joining @ np.array([x.birth_times for x in self._fates]))[:, own]
        mean_time = times / np.where(born > 0, born, 1)
        delay = (intervals * (mean_time - self._year.born_at[own, None])).clip(-0.5, 0.5)
        value = perron_vector(self._next_generation(self._counted, rate).T)[own]
        logs = np.log(np.maximum(value, 1e-300))
        # The latest group comes first. An event may lie between two years, so the slope across
        # their boundary serves only as a check.
        slopes = np.pad(-np.diff(logs), 1, "edge")[:, None]
        near = np.where(delay > 0, slopes[:-1], slopes[1:])
        far = np.where(delay > 0, slopes[1:], slopes[:-1])
        far[:, [0, -1]] = logs[-1] - rate - logs[0]
        young[:, :, own] *= np.exp(delay * np.clip([near, far], -_STEEPEST, _STEEPEST))
        return young

    def _weights(self, rate: float) -> Floats:
        """[year, group]: survival up to each year's start, times exp(-rate × years)."""
        with np.errstate(divide="ignore"):
            logs = np.cumsum(np.log(self.survival[:-1]) - rate, axis=0)
        weights = np.exp(np.vstack([np.zeros_like(logs[0]), logs]).clip(max=500))
        weights[-1] /= np.maximum(1 - self.survival[-1] * math.exp(-rate), 1e-15)
        return weights

    def _next_generation(self, young: Floats, rate: float) -> Floats:
        return np.asarray(np.einsum("ygm,ym->gm", young, self._weights(rate)))

    def _solved(self, young: Floats) -> float:
        """If the old outlast their young, it is the rate at which they die."""

        def excess(rate: float) -> float:
            return math.log(max(spectral_radius(self._next_generation(young, rate)), 1e-300))

        least = math.log(max(self.survival[-1].max(), math.exp(_LEAST_RATE)))
        return root_above(least, excess, partial(brentq, xtol=1e-15))

    def _outlast(self) -> bool:
        """Whether λ is only the survival of the oldest, however few they are."""
        return math.isclose(math.exp(self.rate), self.survival[-1].max(), rel_tol=1e-9)

    def _doubt(self) -> tuple[float, float]:
        """The plus group's share of the stable population, and its rates' last relative change."""
        weights = self._weights(self.rate)
        rates = np.array([self.survival[-2:], self._births[-2:].sum(axis=1)])
        change = abs(rates[:, 1] - rates[:, 0]) / np.maximum(rates.max(axis=1), 1e-300)
        size = np.maximum(self._births[-1].sum(axis=0), 1)  # the young are part of it too
        return 1.0 if self._outlast() else float((weights[-1] * size).max()), float(change.max())

    def _is_complete(self) -> bool:
        weight, change = self._doubt()
        has_bred = self._births.any() or self.years >= _LATEST_MATURITY
        settled = has_bred and (weight < _NEGLIGIBLE or change < _SETTLED)
        return bool(settled or not self.survival[-1].any())

    def years_that_matter(self) -> int:
        """To a sensitivity, which needs fewer digits than λ."""
        size = np.maximum(self._births.sum(axis=1), 1)
        matter = (self._weights(self.rate) * size).max(axis=1) > _OF_A_SENSITIVITY
        matter[-1] |= self._outlast()
        return min(int(np.flatnonzero(matter).max()) + 3, self.years)

    def are_over(self) -> bool:
        return bool(self.survival.prod(axis=0).max() < _CUT_SHORT)

    def warn_if_cut_short(self) -> None:
        weight, change = self._doubt()
        if self.years == _OLDEST and min(weight, 1) * change * _OLDEST > _CUT_SHORT:
            warn(
                f"Some live beyond {_OLDEST:,} years, and their rates still change. The result "
                "takes them to keep the rates of that age."
            )

    def fertility(self) -> Floats:
        """[group, class]: the young at the next census, with those that the young have by then."""
        first, later = self._young[0], np.hstack([*self._young[1:]])
        return np.asarray(
            self.survival[0, :, None] * np.linalg.solve(np.eye(len(first)) - first, later)
        )

    def stable_young(self) -> Floats:
        """With a pulse: the table of the young that these have in the stable population."""
        tables = [fate.young.copy() for fate in self._fates]
        births = self._births[:, -1, 0] * self._weights(self.rate)[:, 0]
        for table, born in zip(tables, births / (births.sum() or 1), strict=True):
            table[NUMBER] *= born
        return np.hstack(tables)

    def _stable_births(self) -> tuple[Floats, Floats]:
        """Each group's share of a year's births, and its reproductive value at birth."""
        matrix = self._next_generation(self._young, self.rate)
        shares, worth = (perron_vector(x) for x in (matrix, matrix.T))
        return shares if matrix.any() else np.full(len(shares), 1 / len(shares)), worth

    def _ages(self) -> Floats:
        """[year, moment, group]"""
        times = np.arange(self.years)[:, None] + self._moments
        return np.asarray(times[..., None] - self._year.born_at)

    def _lived_and_born(self) -> tuple[Floats, Floats]:
        """The average newborn's years and young, at each of the `_ages`."""
        weights = (self._weights(0.0) * self._stable_births()[0])[:, None]
        lived = np.array([fate.lived for fate in self._fates])
        return np.ravel(weights * lived), np.ravel(weights * self._births)

    def schedule(self) -> Schedule:
        halves = self._year.halves
        classes = np.floor(self._ages() * halves - 0.25).clip(min=0).astype(int).ravel()
        lived, born = (np.bincount(classes, x).astype(float) for x in self._lived_and_born())
        return Schedule((np.arange(len(lived)) + 0.5) / halves, lived, born)

    def from_birth(self) -> dict[str, float]:
        """With births within the season: demography's numbers that count from birth, if any."""
        if not self.are_over():
            return {}
        shares, worth = self._stable_births()
        exact = Schedule(self._ages().ravel(), *self._lived_and_born())
        life = self.schedule() if self._year.halves else exact
        ratio = spectral_radius(self._next_generation(self._corrected_for_timing(0.0)[0], 0.0))
        found = {"life_expectancy": float(life.lived.sum()), "net_reproductive_rate": ratio}
        if life.born.any():
            found["cohort_generation_time"] = float(np.average(life.ages, weights=life.born))
        if life.born.any() and not self._outlast():
            # Weighted by value, mothers and young are born on the same days, so only years count.
            young = np.einsum("g,ygm,ym->y", worth, self._young, self._weights(self.rate) * shares)
            age = float(np.average(np.arange(self.years), weights=young))
            stationary = abs(self.rate * age) < 1e-5  # where ln R0 / r loses its digits
            found["generation_time"] = age
            found["generation_time_r0"] = age if stationary else math.log(ratio) / self.rate
        return found
