"""What a run of moving cohorts has recorded, as plain arrays: its summaries, and its oddities."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.compiler.kernels.equations import Output
from cohorts.compiler.kernels.plain import PlainBiology
from cohorts.compiler.kernels.summaries import Moments, plain_summary, summary_at
from cohorts.core.errors import collected_warnings, warn
from cohorts.core.model import spec
from cohorts.core.results import at_censuses, by_census, times
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.fishing import OF_A_QUOTA, warn_of_shortfall
from cohorts.engines.moving import catches
from cohorts.engines.moving.catches import Catches
from cohorts.engines.moving.cohort_table import (
    AGE_ROUNDING,
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    moment_of,
    whole_ages,
)
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import effort, fleets_of, functions_of_the_gear, quota_fleets

_ROUNDING = 1e-9  # by which a rate or a selectivity may leave its range
_COHORTS_TRIED = 3


class History:
    """`rows` is [row, sample, species, slot]. There is no axis of species if the model has none.

    For replicates, all that is recorded or forced has their axis after that of time.
    """

    def __init__(
        self,
        model: CohortModel,
        request: Request,
        outputs: list[Output],
        rows: Floats,
        lake: Floats,
        catch: Catches | None,
        model_in: Callable[[int, int], CohortModel] | None = None,  # by year and replicate
    ) -> None:
        self._model_in = model_in or (lambda year, _: request.model_for(year, model))
        self.model, self.outputs, self._request = model, outputs, request
        self._initial, fleets = request.initial, [*spec(model).fleets]
        if fleets and isinstance(self._initial, xr.Dataset) and "fleet" in self._initial.dims:
            self._initial = self._initial.reindex(fleet=fleets)  # it may have had others
        slots = catches.slots_of_earlier_catch(request.initial) if catch else 0
        if catch:  # an event may have added to those of the census
            fished = _by_species(model, catch.cohorts[SPECIES]).sum(axis=-1)
            slots = max(slots, int(fished.max(initial=0)))
        self.rows = _sorted_into_species(model, rows, rows[SPECIES], slots)
        years = (rows.shape[1] - 1) // request.samples_per_year
        self.time = times(request.first_year, years, request.samples_per_year)
        species = slice(None) if model.species else 0
        self.births = np.moveaxis(lake[len(spec(model).environment) :], 0, -1)[..., species]
        self._catch = catch
        if catch:
            landed, cohorts = (
                _sorted_into_species(model, x, catch.cohorts[SPECIES], self.rows.shape[-1])
                for x in (catch.landed, catch.cohorts)
            )
            self._catch = catch._replace(landed=landed, cohorts=cohorts)
        if catch and catch.quota is not None:
            shortfalls = np.split(catch.quota, 2)[1]
            for fleet, own in zip(quota_fleets(model) or [""], shortfalls, strict=True):
                warn_of_shortfall(own, request.first_year, fleet)
        names = [*spec(model).states, *(name if part is None else "" for name, part in outputs)]
        self.named = dict(zip(names, self.rows[FIRST_STATE:], strict=True))
        self.named.pop("", None)
        self.output_rows = self.rows[FIRST_STATE + len(spec(model).states) :]
        self.environment = dict(zip(spec(model).environment, lake, strict=False))

    def series(self) -> dict[str, Floats]:
        table = {"number": self.rows[NUMBER], "birth_year": self.rows[BIRTH_YEAR]}
        own = {name: x for name, x in self.named.items() if name not in spec(self.model).categories}
        totals = {"time": self.time, **self.summaries(), **self.of_the_quota()}
        totals |= self.by_fleet()
        totals |= self.catch_by_cohort() | self.users_summaries()
        return totals | table | own | self.environment

    @property
    def never_had_individuals(self) -> bool:
        """False also if they died out in an earlier run, which this one goes on from."""
        earlier = getattr(self._request.initial, "attrs", {})
        had_some = earlier.get("layout") == "cohorts" and "individuals" not in earlier
        return not (had_some or (self.rows[NUMBER] > 0).any())

    def summaries(self, among: NDArray[np.bool_] | bool = True) -> dict[str, Floats]:
        """`among` marks the cohorts that count, for all but the births and the catch."""
        number, each = self.rows[NUMBER], self.named
        age = (self.time + AGE_ROUNDING - self.rows[BIRTH_YEAR].T).T  # NaN in an empty slot
        census, yearly = self.time % 1 == 0, self._at_censuses
        older = age >= 1 if spec(self.model).yearly else np.isfinite(age)  # those who are counted

        def total(who: NDArray[np.bool_], value: Floats | None = None) -> Floats:
            # In order, so that the number of empty slots makes no difference to the rounding.
            terms = np.where(who & among, number if value is None else number * value, 0.0)
            return np.asarray(terms.cumsum(axis=-1, out=terms)[..., -1].copy())

        found = {
            "abundance": total(older),
            **({"young_of_year": total(age < 1)} if spec(self.model).yearly else {}),
            "births": yearly(self.births[census]),
            "recruits": yearly(total((age >= 1) & (age < 2))[census]),
        }
        if "mature" in each:
            found["juveniles"] = total(older & (each["mature"] == 0))
            found["adults"] = total(older & (each["mature"] != 0))
        if self._catch:
            catch = catches.totals(self._catch.landed[: catches.CATCH_ROWS], self._initial)
            found["catch_number"] = yearly(catch["catch_number"])
        if "mass" in each:
            found["total_biomass"] = total(older, each["mass"])
            if self._catch:
                found["catch_biomass"] = yearly(catch["catch_biomass"])
        if "length" in each:
            with np.errstate(invalid="ignore"):  # no fish, no mean
                found["mean_length"] = total(older, each["length"]) / found["abundance"]
            found["max_length"] = np.fmax.reduce(np.where(older, each["length"], np.nan), axis=-1)
        return found

    def users_summaries(self) -> dict[str, Floats]:
        model, request = self.model, self._request
        if not spec(model).summaries:
            return {}
        shape = self.births.shape[: self.births.ndim - bool(model.species)]  # time and replicate
        samples, replicates = np.divmod(np.arange(math.prod(shape)), math.prod(shape[1:]))
        years, shares = np.divmod(samples, request.samples_per_year)
        shares = shares / request.samples_per_year
        moment = (years, replicates)[: len(shape)]
        forced = {name: x[moment] for name, x in request.forced.items()}
        years += request.first_year
        for name, course in request.seasonal.items():
            forced[name] = np.array([*map(course.at, years, shares, strict=True)])
        days = shares * forced.get("season_length", model.season_length)
        rows = self.rows.reshape(len(self.rows), len(days), -1)
        ages = whole_ages(self.time[samples, None], rows[BIRTH_YEAR])
        states = rows[FIRST_STATE:][: len(spec(model).states)].swapaxes(0, 1)
        lake = np.reshape([*self.environment.values()], (-1, len(days))).T
        moments = Moments(years, days, lake, rows[NUMBER], rows[SPECIES], ages, states, forced)

        def model_at(k: int) -> CohortModel:
            year = int(years[k])
            return request.model_at(year, shares[k], self._model_in(year, int(replicates[k])))

        return {
            name: summary_at(moments, name, model, model_at).reshape(shape)
            for name in spec(model).summaries
        }

    def catch_by_cohort(self) -> dict[str, Floats]:
        if not self._catch:
            return {}
        found = catches.by_cohort(self._catch.landed, self._catch.cohorts, self._initial)
        return {name: self._at_censuses(values) for name, values in found.items()}

    def of_the_quota(self) -> dict[str, Floats]:
        if not self._catch or self._catch.quota is None:
            return {}
        rates, shortfalls = np.split(self._catch.quota, 2)
        found = dict(zip(OF_A_QUOTA, [rates[0], shortfalls.sum(axis=0)], strict=True))
        if spec(self.model).fleets:  # they have an F in its place
            del found["exploitation_rate"]
        return {x: self._at_censuses(by_census(self._initial, x, found[x])) for x in found}

    def by_fleet(self) -> dict[str, Floats]:
        """The fleets' totals and their F, with the axis of fleets last."""
        if not (self._catch and (fleets := spec(self.model).fleets)):
            return {}
        found = catches.totals(self._catch.landed, self._initial)
        left_out = ["catch_number", "catch_biomass"]
        left_out += [x for x in found if "biomass" in x and "mass" not in self.named]
        shape = self._catch.landed.shape[1 : -1 - bool(self.model.species)]  # year and replicate
        each = [np.broadcast_to(self._mortality(name, shape[0]).T, shape[::-1]) for name in fleets]
        found["mortality_by_fleet"] = by_census(
            self._initial, "mortality_by_fleet", np.array(each).T
        )
        return {name: self._at_censuses(x) for name, x in found.items() if name not in left_out}

    def _mortality(self, fleet: str, years: int) -> Floats:
        """A fleet's F in each year, as a mean over the season."""
        model, request, given = self.model, self._request, fleets_of(self.model)[fleet].mortality
        if given is None:
            assert self._catch and self._catch.quota is not None
            return np.asarray(self._catch.quota[quota_fleets(model).index(fleet)])
        if given in request.seasonal:
            row = 1 + [*request.seasonal].index(str(given))
            seasons = (request.season(request.first_year + k, 1.0) for k in range(years))
            return np.array([np.trapezoid(x[row], x[0]) for x in seasons])
        forced = request.forced.get(str(given))
        return np.array(effort(model, fleet) if forced is None else forced[:years], float)

    def _at_censuses(self, values: Floats) -> Floats:
        return at_censuses(values, self._request.samples_per_year)

    def warn_of_oddities(self, negative: dict[str, tuple[float, float]]) -> None:
        """The solver follows the equations wherever they lead, also to a negative resource.

        `negative` has rates that were seen below zero between the samples, and when.
        """
        model, named = self.model, self.named | self.environment
        limits = [
            (name, named[name], x.range.lowest, x.range.highest, x.negligible)
            for name, x in {**spec(model).states, **spec(model).environment}.items()
        ]
        for name in ("mortality", "birth_rate"):
            parts = zip(self.outputs, self.output_rows, strict=True)
            if rates := [values for (output, _), values in parts if output == name]:
                limits.append((name, reduce(np.fmin, rates), 0.0, np.inf, _ROUNDING))
        if self._catch and fleets_of(model):  # a pulse refuses it
            limits += [(x, named[x], 0.0, 1.0, _ROUNDING) for x in functions_of_the_gear(model)]
        for name, values, lowest, highest, slack in limits:
            outside = (values < lowest - slack) | (values > highest + slack)
            first = negative.get(name)
            for place in np.argwhere(outside)[:1] if outside.any() else ():
                first = values[tuple(place)], self.time[place[0]]
            if first:
                time = first[1] * (1 if spec(model).yearly else model.season_length)
                warn(
                    f"{name} is {first[0]:.4g} at time {time:g}, outside its valid "
                    f"range. Check the functions of {type(model).__name__}, or tighten rtol.",
                    topic=("outside its range", name),
                )


def require_sound_summaries(model: CohortModel, table: Floats, lake: Floats, year: int) -> None:
    """So that one that is written wrongly is refused before the run, and not after it."""
    for name in spec(model).summaries:
        few, environment = table[:, :_COHORTS_TRIED], lake[: len(spec(model).environment)]
        moment = moment_of(few, environment, year, clock=(year,))
        with collected_warnings():
            plain_summary(PlainBiology(model), name, moment)


def _by_species(model: CohortModel, species_in: Floats) -> NDArray[np.bool_]:
    """[sample, species, slot]"""
    return np.asarray(species_in[..., None, :] == np.arange(spec(model).n_species)[:, None])


def _sorted_into_species(
    model: CohortModel, history: Floats, species_in: Floats, least: int
) -> Floats:
    """The history by species, with as many slots as are ever filled, or the `least` asked for."""
    own = _by_species(model, species_in)
    slots = max(1, least, int(own.sum(axis=-1).max(initial=0)))
    if not model.species and slots <= history.shape[-1]:
        return history[..., :slots]
    *sample, species, place = np.nonzero(own)
    sorted_ = np.full((len(history), *own.shape[:-1], slots), np.nan)
    slot = own.cumsum(axis=-1)[own] - 1
    for row, values in zip(sorted_, history, strict=True):
        row[*sample, species, slot] = values[*sample, place]
    return sorted_ if model.species else sorted_[..., 0, :]
