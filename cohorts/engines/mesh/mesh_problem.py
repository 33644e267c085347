"""The steady problem of an IPM. x is each lineage's number, and then each class's share of that."""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np
import xarray as xr

from cohorts.core.errors import (
    CohortsError,
    ModelError,
    ParameterError,
    SimulationError,
    Unsupported,
)
from cohorts.core.model import spec
from cohorts.core.run import Request, after_event, current_cache
from cohorts.core.state import Floats, Integers, State
from cohorts.engines.mesh.catch import effort_parameters, has_quota
from cohorts.engines.mesh.lineages import lineages_of
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.replayed_year import Replays
from cohorts.engines.steady.problem import COMMON, SMALL
from cohorts.engines.steady.yearly import YearlyProblem, reflected
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.numerics.matrices import Matrix

_NEGLIGIBLE = 1e-12  # of the start, or of a year class
_SETTLING_YEARS, _SETTLED = 150, 1e-3  # in which the shares of an absent lineage settle
_FEWER, _SIZES_TRIED, _LEVEL = 0.01, 12, 1e-6  # in the search for a number that is rare
_PERTURBATION = 1e-3  # of a recorded census, so that checking the replay covers its derivative too
_LONGEST_LIFE = 10_000  # years


class MeshProblem(YearlyProblem[Floats]):
    tolerance, precision, step, accurate_step = 1e-9, 1e-6, 1e-7, 1e-5
    settled_residual = largest_residual = 1e-11
    most_dense = 100

    model: IntegralProjectionModel
    _owners: Integers  # for each class, its lineage

    def __init__(
        self, model: IntegralProjectionModel, request: Request, varied: Collection[str] = ()
    ) -> None:
        classes = request.method.parameters["classes"]
        self.model, self._year_of = model, lru_cache(4)(lambda model: Year(model, classes))
        year = self._year_of(model)
        self.start, self._varied = year.starting_numbers(request.initial), varied
        fitted = cache.names if (cache := current_cache.get()) and not cache.exact else ()
        names = {*varied, *fitted, *effort_parameters(model)} & {*model.parameters}
        self._replays = Replays(names)
        year.step(self.start)
        if not year.density_dependence and self._is_proportional():
            study = "simulate" if has_quota(model) else "demography"
            raise Unsupported(
                type(model).__name__,
                "it has no density dependence, so it grows or declines for ever. "
                f"Use cohorts.{study}.",
            )

    def _is_proportional(self) -> bool:
        """Whether any event takes or adds the same share of a stock, however large that is."""
        if not spec(self.model).has_event:
            return True
        stocks = (factor * (self.start + 1) for factor in (1e-9, 1, 1e9))
        few, *more = (self.year(stock) / stock.sum() for stock in stocks)
        return all(np.allclose(x, few, rtol=1e-9, atol=1e-12) for x in more)

    def solved(self, near: Self | None = None, located: bool = False, empty: bool = False) -> Self:
        years = [self._year_of(self.model)]
        for name in (x for x in self._varied if self.model.parameters[x] == 0):
            with suppress(ParameterError):  # above 0 it may link two lineages, as migration does
                years.append(years[0].of(self.model.replace(**{name: self.accurate_step})))
        steps = [partial(_year_without_stocking, year) for year in years]
        self._owners = lineages_of(years[0].classes, steps, self.start.sum() or 1)
        if self._owners.any():
            # Rounding blurs a chance of infection such as 1 - exp(-aI) when I is any rarer.
            self.rare, self.tolerance, self.largest_residual = 1e-7, 1e-8, 1e-8
        return super().solved(near, located, empty)

    def year(self, census: Floats) -> Floats:
        if (following := self._replays.step(self.model, census)) is None:
            return _whole_year(self._year_of(self.model), census)
        has_event = spec(self.model).has_event
        return _with_event(self._year_of(self.model), following) if has_event else following

    @cached_property
    def jacobian(self) -> Matrix:
        """It takes many years, so one is recorded unless the latest recording holds here."""
        replays, census = self._replays, self.census()
        if replays.step(self.model, census) is None and replays.record(
            self._year_of(self.model), census
        ):
            factors = 1 + _PERTURBATION * np.random.default_rng(0).random(len(self.x))
            self.replace(x=factors * self.x)._holds_in_plain_years()
        # Plain and replayed years differ by more than rounding, so the residual is taken anew.
        return super(MeshProblem, self.replace()).jacobian

    def check(self, thorough: bool = True) -> None:
        if not self._holds_in_plain_years():
            for name in ("residual", "jacobian", "growth", "exponents"):
                vars(self).pop(name, None)
            raise SimulationError("The compiled year differs from the plain one.")

    def _holds_in_plain_years(self) -> bool:
        """If not, nothing more is replayed."""
        if not self._replays.replay:
            return True
        x, plain = self.inhabited(self.x[:, None]), self.replace(_replays=Replays([]))
        with suppress(CohortsError), np.errstate(all="ignore"):
            if abs(self.equations(x) - plain.equations(x)).max() < self.tolerance:
                return True
        self._replays.distrust()
        return False

    def mixed(self, first: Floats, second: Floats, share: float) -> Floats:
        return (1 - share) * first + share * second

    def at(self, census: Floats) -> Self | None:
        totals, negligible = self._totals(census), _NEGLIGIBLE * self._totals(self.start)
        totals[totals <= negligible] = 0
        if not totals.all() and (self._totals(self.after(census)) > negligible)[totals == 0].any():
            return None
        shares = np.where(totals[self._owners] > 0, census, 1.0)
        problem = self.replace(x=np.append(totals, shares / self._totals(shares)[self._owners]))
        problem._lay_out(totals, [], (self.start.sum() or 1) / COMMON)
        for lineage in problem.absent:
            problem = problem._with_a_size_for(lineage)
        return problem.rescaled().resized()

    def _with_a_size_for(self, lineage: int) -> Self:
        """An absent lineage may have another unit than the rest, so ever fewer of it are tried.

        It is rare where its growth has ceased to change. Crowding can level growth off too, and so
        can rounding, but both at a lower rate.
        """
        own, census = self._owners == lineage, self.census()
        sizes = self.typical[lineage] * _FEWER ** np.arange(_SIZES_TRIED)
        growth = np.full(len(sizes), np.nan)
        for k, few in enumerate(self.rare * sizes):
            with suppress(ParameterError, ModelError):
                seeded = np.where(own, few * self.x[self.n_scalars :], census)
                growth[k] = self.after(seeded)[own].sum() / few
        level = np.where(abs(np.diff(growth)) <= _LEVEL * growth[1:], growth[:-1], -1)
        typical = self.typical.copy()
        typical[lineage] = sizes[(level >= (1 - _LEVEL) * level.max()).argmax()]
        return self.replace(typical=typical)

    def census(self) -> Floats:
        return np.asarray(self.x[self._owners] * np.maximum(self.x[self.n_scalars :], 0))

    def following(self, x: Floats) -> Floats:
        owners, count = self._owners, self.n_scalars
        census = (x[:count] / self._totals(x[count:]))[owners] * x[count:]
        numbers = self._with_the_absent(census) if len(self.absent) else self._advanced(census)
        following = self.x.copy()  # a lineage that leaves nobody keeps its shares
        following[:count] = self._totals(numbers)
        totals = following[owners]
        np.divide(numbers, totals, out=following[count:], where=totals != 0)
        return following

    def _with_the_absent(self, census: Floats) -> Floats:
        """Each absent lineage has a year of its own, so that the others have the model's own."""
        absent = self._owners == self.absent[:, None]
        present = ~absent.any(axis=0)
        lives = present.any() or _stocked(self._year_of(self.model)).any()
        numbers = self._advanced(census * present) if lives else np.zeros(len(census))
        if numbers[~present].any():
            raise SimulationError(
                "Some who were absent now come from an event, or from another stage or category. "
                "Start with some of them."
            )
        for own in absent:
            numbers = np.where(own, self._advanced(census * (present | own)), numbers)
        return numbers

    def _advanced(self, census: Floats) -> Floats:
        try:
            return self.after(census)
        except CohortsError:  # most rates do not mind a number below 0, but some do
            if census.min() >= 0:
                raise
            return reflected(self.after, census, np.maximum(census, 0))

    def _totals(self, numbers: Floats) -> Floats:
        return np.asarray(np.bincount(self._owners, numbers), dtype=float)

    def feasible(self, x: Floats) -> Floats:
        return np.maximum(super().feasible(x), 0)

    def rescaled(self, small: float = SMALL) -> Self:
        other, greatest = super().rescaled(small), np.zeros(self.n_scalars)
        np.maximum.at(greatest, self._owners, self.x[self.n_scalars :])
        return other.replace(scale=np.append(other.scale, greatest[self._owners]))

    def resized(self) -> Self:
        """The shares of an absent lineage take their stable distribution."""
        problem, own = self, self.n_scalars + np.flatnonzero(np.isin(self._owners, self.absent))
        for _ in range(_SETTLING_YEARS if len(own) else 0):
            if abs(problem.residual[own]).max() < _SETTLED:
                break
            x = problem.x.copy()
            x[own] += (problem.scale * problem.residual)[own] / 2
            problem = problem.replace(x=x)
        return problem

    def shaped(self) -> Self:
        return self.resized().rescaled()

    def of_the_present(self) -> Integers:
        return np.flatnonzero(~np.isin(np.append(self.lineages, self._owners), self.absent))

    def state(self) -> State:
        return self._year_of(self.model).state_of(self.census())

    def change_until(self, census: xr.Dataset) -> float:
        change = self._year_of(self.model).starting_numbers(census) - self.census()
        return float((self._totals(abs(change)) / self.scale[self.lineages]).max())

    def recruits(self) -> Floats:
        """The young in all classes and stages, which make up for those who are lost in a year."""
        return np.array([(self.census() - self._survivors_and_young(self.census())[0]).sum()])

    def births_of(self, other: Self) -> Floats:
        year = self._year_of(self.model)
        census = self.census()
        own, parts = year.population(year.classes.split(census)), year.classes.split(other.census())
        return np.array([year.observed(year.routes(own, own), own, parts, parts)["births"]])

    def with_rare_recruits(self) -> Self:
        if not self.is_empty:
            return self
        few = self.replace(x=self.inhabited(self.x[:, None])[:, 0]).census()
        stock = year_class = self._survivors_and_young(few)[1]
        for _ in range(_LONGEST_LIFE):
            stock = stock + (year_class := self._survivors_and_young(year_class)[0])
            if year_class.sum() <= _NEGLIGIBLE * stock.sum():
                return self.replace(x=np.append(np.ones(self.n_scalars), stock))
        raise SimulationError(f"Some outlive {_LONGEST_LIFE:,} years.")

    def _survivors_and_young(self, census: Floats) -> tuple[Floats, Floats]:
        """The survivors and the young, without what the event adds to an empty lake."""
        year = self._year_of(self.model)
        numbers = year.classes.split(census)
        routes, left, _ = year.fished(year.population(numbers), numbers)
        survivors = year.survivors(routes, left)
        settling = year.recruit_survival(year.population(survivors))
        young = year.renewed(routes, numbers, survivors, settling)[1]
        stocked = _stocked(year)
        return (
            _with_event(year, year.classes.joined(survivors)) - stocked,
            _with_event(year, year.classes.joined(young)) - stocked,
        )


def _with_event(year: Year, numbers: Floats) -> Floats:
    if not spec(year.model).has_event:
        return numbers
    return after_event(year.model, year.state_of(numbers), 0, year.numbers_in)


def _stocked(year: Year) -> Floats:
    """What the event puts into an empty lake."""
    nobody = np.zeros(len(year.classes))
    with suppress(SimulationError), np.errstate(all="ignore"):  # it may need somebody there
        return _with_event(year, nobody)
    return nobody


def _whole_year(year: Year, census: Floats) -> Floats:
    return _with_event(year, np.asarray(year.step(census)[0]))


def _year_without_stocking(year: Year, census: Floats) -> Floats:
    """A year, without what the event adds to an empty lake."""
    return np.maximum(_whole_year(year, census) - _stocked(year), 0)
