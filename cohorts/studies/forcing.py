"""Parameters that vary in time: put in line with a run, checked, and turned into its models.

docs/forcing.md states the rules. Wherever a series could be read in two ways, it is refused.
"""

import dataclasses
import itertools
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.course import Course
from cohorts.core.errors import ParameterError, collected_warnings, warn, years_in_words
from cohorts.core.labels import axes_of, stack_first
from cohorts.core.model import Model, spec
from cohorts.core.results import labelled, shared
from cohorts.core.run import Request, Start
from cohorts.core.seasons import labels_per_season, require_one_length
from cohorts.core.settings import declaration
from cohorts.core.state import Floats, Value
from cohorts.families.rules import rules_of
from cohorts.io.tables.series import Series, as_numbers, as_series, as_years, is_table, series_in
from cohorts.studies.past import earlier_censuses
from cohorts.studies.random_years import Dependent, RandomSource, as_random, yearly_draws
from cohorts.studies.resampled import Resampled
from cohorts.studies.seasonal_forcing import checked_course, warn_of_unlabelled_days
from cohorts.studies.yearly_forcing import calendar_years, first_calendar_year, in_line

_BYTES_PER_VALUE = 100  # of one parameter in one year, as Python's objects hold it
_BYTES_PER_ENTRY = 50  # of a drawn matrix, as an array and as the tuples that a model holds


@dataclass(frozen=True)
class Forcing:
    """What a run's parameters are at each of its censuses. It may be nothing."""

    times: range
    calendar: int | None  # the calendar year of the first census
    series: dict[str, Floats]
    random: dict[str, RandomSource]
    seasonal: dict[str, Course] = dataclasses.field(default_factory=dict)  # also in `series`
    replicate: int = 0  # the one that a plain run meets
    seed: int | None = None  # in place of the run's own
    # For a rule. It is kept here, since a study may pass on only the last census of `initial`.
    past: dict[str, Floats] = dataclasses.field(default_factory=dict)
    # The series that were labelled with elapsed time, and the season_length that they assume.
    by_elapsed: dict[str, float] = dataclasses.field(default_factory=dict)

    def values(self, seed: int | None) -> dict[str, object]:
        """All that tells this forcing from another."""
        courses = {name: dataclasses.astuple(course) for name, course in self.seasonal.items()}
        rows = {f"{n} rows": x.settings() for n, x in self.random.items() if x.settings()}
        past = {f"{name} before": x for name, x in self.past.items()}
        return {**self._at_censuses(seed), **courses, **rows, **past}

    def varying(self) -> list[str]:
        series = self.series | {name: course.values for name, course in self.seasonal.items()}
        return [*self.random, *(name for name, x in series.items() if (x != x[0]).any())]

    def drawn(self, seed: int | None, replicates: range) -> dict[str, Floats]:
        """Each forced parameter over [replicate, census, ...]. `with_lags` adds their lags.

        The replicates take their years from one stream, one after the other. So the first is the
        plain run of the seed, and none depends on how many others there are.
        """
        count, states = len(replicates), self._states(seed, replicates)
        found = {name: np.broadcast_to(x, (count, *x.shape)) for name, x in self.series.items()}
        return found | {name: x.at(states[x.stream]) for name, x in self.random.items()}

    def _states(self, seed: int | None, replicates: range) -> dict[str, Value]:
        """For each stream, over [replicate, census]."""
        seed, length = seed if self.seed is None else self.seed, len(self.times)
        first = self.times[0] + (self.replicate + replicates.start) * length
        places = range(first, first + len(replicates) * length)
        return {
            stream: draws.states(yearly_draws(seed, stream, places).reshape(-1, length))
            for stream, draws in {x.stream: x for x in self.random.values()}.items()
        }

    def of_replicate(self, seed: int | None, replicate: int) -> Forcing:
        """The forcing with which a plain run is that replicate, whatever the run's own seed."""
        return dataclasses.replace(self, seed=seed or 0, replicate=replicate)

    def with_lags(
        self, drawn: dict[str, Floats], model: Model, initial: Start, circular: bool = False
    ) -> dict[str, Floats]:
        """`drawn`, and the parameters that follow a year behind. A `circular` lag wraps around."""
        lags = {}
        for name in self.names(model)[len(drawn) :]:
            if spec(model).parameters[name].lag_of in self.seasonal:
                raise ParameterError(
                    f"{name} is the lag of a parameter that varies within the season. Force it "
                    "too, with a series of its own."
                )
            leader = drawn[spec(model).parameters[name].lag_of]
            before = leader[:, -2] if circular else year_before(model, name, initial)
            lags[name] = np.roll(leader, 1, axis=1)
            lags[name][:, 0] = leader[:, 0] if before is None else before
        return drawn | lags

    def _at_censuses(self, seed: int | None) -> dict[str, Floats]:
        return {name: x[0] for name, x in self.drawn(seed, range(1)).items()}

    def names(self, model: Model) -> list[str]:
        """The parameters that are forced, and those that follow them a year behind."""
        given = [*self.series, *self.random]
        return given + [
            n for n, p in spec(model).parameters.items() if p.lag_of in given and n not in given
        ]

    def imposed(self, model: Model, request: Request, circular: bool = False) -> Request:
        """`request` with a checked model for each year. A `circular` lag wraps around."""
        for name, length in self.by_elapsed.items():
            require_one_length(name, length == model.parameters["season_length"])
        if request.years > 1 and not rules_of(type(model)):
            _warn_of_fixed_lags(model, self.names(model))
        if not (drawn := self.drawn(request.seed, range(1))):
            return request
        drawn = self.with_lags(drawn, model, request.initial, circular)
        forced = {name: np.array(values[0]) for name, values in drawn.items()}
        rows = list(zip(*(map(_plain, values) for values in forced.values()), strict=True))

        @lru_cache(maxsize=64)  # equal years get the very same model, which engines can tell
        def model_with(row: tuple[object, ...]) -> tuple[Model, list[str]]:
            with collected_warnings() as messages:
                return model.replace(**dict(zip(forced, row, strict=True))), messages

        faults: dict[int, str] = {}
        doubts: dict[int, str] = {}
        own = rows[:-1] if rows[-1:] == rows[-2:-1] else rows  # the last may only be a repeat
        for year, row in enumerate(own, self.times[0] if self.calendar is None else self.calendar):
            try:
                if messages := model_with(row)[1]:
                    doubts[year] = " ".join(messages)
            except ParameterError as error:
                faults[year] = str(error)
        if faults:
            advice = " Draw from a distribution that stays in range." if self.random else ""
            raise ParameterError(f"The forcing cannot be used in {_when_and_what(faults)}{advice}")
        if doubts:
            warn(f"The forced model gives a warning in {_when_and_what(doubts)}")
        return dataclasses.replace(
            request,
            model_in=lambda year: model_with(rows[year - request.first_year])[0],
            forced=forced,
            seasonal=self.seasonal,
        )

    def recorded(self, result: xr.Dataset, model: Model, request: Request) -> xr.Dataset:
        """`result` with the forced series and the calendar."""
        if not request.forced and self.calendar is None:
            return result
        times = result.variables["time"].values
        years = times.astype(int) - request.first_year
        for name, values in request.forced.items():
            if name in request.controlled:  # which its run records
                continue
            if name in result.variables:
                warn(f"The result has a {name} of its own, so it lacks the forced series.")
                continue
            dims = ("time", f"{name}_row", f"{name}_column")[: values.ndim]
            unit = spec(model).parameters[name].unit
            values = values[years]
            if course := self.seasonal.get(name):
                seasons = np.split(times, np.flatnonzero(np.diff(years)) + 1)
                values = np.concatenate([course.at(int(x[0]), x % 1) for x in seasons])
            result[name] = labelled(dims, values, unit, name.replace("_", " "))
        if dependent := {x.record: x for x in self.random.values() if isinstance(x, Dependent)}:
            states = self._states(request.seed, range(1))
            for (name, about), draws in dependent.items():
                if name not in result.variables:
                    values = np.append(draws.before, states[draws.stream])[years]
                    result[name] = labelled("time", values, "", about)
        if forced := [name for name in request.forced if name not in request.controlled]:
            result.attrs["forced"] = " ".join(forced)
        if self.calendar is not None:
            dates = times + (self.calendar - request.first_year)
            result.coords["calendar_year"] = shared("calendar_year", "time", dates, "year")
        return result


def checked_forcing(
    given: object, model: Model, request: Request, earlier: Start | None
) -> Forcing:
    """`earlier` is the user's `initial`, of which the request has only the last census."""
    if isinstance(given, Forcing):  # from a study that makes several runs
        return given
    if given is None and (forced := getattr(earlier, "attrs", {}).get("forced")):
        raise ParameterError(
            f"initial comes from a run that forced {', '.join(forced.split())}. Pass forcing= "
            "again, or forcing={} to go on with the model's constant values."
        )
    sources = sources_in(given, model)
    times = range(request.first_year, request.first_year + request.years + 1)
    if sources:
        entries = sum(
            np.size(model.parameters[n]) for n in sources if isinstance(sources[n], RandomSource)
        )
        memory.require(
            max(_BYTES_PER_VALUE * len(sources), _BYTES_PER_ENTRY * entries) * len(times),
            f"Forcing {request.years:,} years needs",
            "Ask for fewer.",
        )
    random = {n: draws for n, source in sources.items() if (draws := as_random(source, n))}
    series = {
        n: _series(model, n, x, times, request.initial)
        for n, x in sources.items()
        if n not in random
    }
    for name in [name for name in sources if not isinstance(sources[name], RandomSource)]:
        shape = series[name].values.shape[1:] if name in series else ()
        if shape != (wanted := np.shape(model.parameters[name])):
            each = f"an array of the shape {wanted}" if wanted else "a single number"
            raise ParameterError(f"The forcing must give {name} {each} for each year.")
    calendar = first_calendar_year(series, request)
    require_fixed_step(model, sources, dated=calendar is not None)
    require_fixed_season(model, sources)
    by_elapsed = {
        name: model.parameters["season_length"]
        for name, source in sources.items()
        if not spec(model).yearly and [x.name for x in axes_of(source)] == ["elapsed"]
    }
    aligned, seasonal = {}, {}
    for name, x in series.items():
        first = calendar if calendar is not None and calendar_years(x) else times[0]
        if x.is_seasonal:
            course = seasonal[name] = checked_course(model, name, x, times, first)
            aligned[name] = np.array([course.at(year, 0.0) for year in times])
        else:
            warn_of_unlabelled_days(name, x, request.years * (times[0] == 0))
            aligned[name] = in_line(name, x, times, first, earlier)
    past = {}
    if isinstance(earlier, xr.Dataset):
        random = {name: _going_on(name, x, request, earlier) for name, x in random.items()}
        past = earlier_censuses(earlier, times[0], model) if rules_of(type(model)) else {}
    return Forcing(times, calendar, aligned, random, seasonal, past=past, by_elapsed=by_elapsed)


def _going_on(
    name: str, draws: RandomSource, request: Request, earlier: xr.Dataset
) -> RandomSource:
    """The value at the last census has driven no year yet, so the one before it counts."""
    if not isinstance(draws, Dependent):
        return draws
    recorded = cast(xr.Dataset, request.initial).get(draws.record[0], np.nan)
    varied = " ".join(earlier.attrs.get(x, "") for x in ("forced", "controlled")).split()
    last_year = {}
    if "time" in earlier.dims and request.first_year - 1 in earlier.time:
        year = earlier.sel(time=request.first_year - 1)
        last_year = {n: year[n].values for n in varied if n in year}
    elif name in varied and request.first_year > 0 and np.isnan(recorded):
        warn(
            f"initial lacks the year before its census, so the draws of {name} begin afresh. Pass "
            "the whole of the earlier run."
        )
    return draws.going_on(float(recorded), last_year)


def require_fixed_step(model: Model, varied: Collection[str], dated: bool) -> None:
    """`varied` are forced or swept, and a forcing that is `dated` has calendar years."""
    if (name := spec(model).step_parameter) in varied:
        raise ParameterError(f"{name} is the unit of time: runs cannot force or sweep it.")
    if dated and name and (step := model.parameters[name]) != 1:
        raise ParameterError(
            f"The forcing is labelled with calendar years, but a step is {step:g} year. Give a "
            "value for each step, without labels."
        )


def require_fixed_season(model: Model, varied: Collection[str]) -> None:
    """`varied` are forced, or set by a rule."""
    if not spec(model).yearly and "season_length" in varied:
        raise ParameterError(
            "With yearly=False, season_length measures the time that has elapsed, so it cannot "
            "vary within a run. Go on from one run with another, or use on_days."
        )


def sources_in(given: object, model: Model) -> dict[str, Any]:
    """Each parameter's source, from one forcing or from a list of them."""
    sources: dict[str, Any] = {}
    resampled = itertools.count()
    for part in given if isinstance(given, list | tuple) else [{} if given is None else given]:
        if isinstance(part, Resampled):
            part = part._columns(model, next(resampled))
        elif is_table(part):
            part = series_in(part, spec(model).parameters)
        elif not isinstance(part, Mapping):
            raise ParameterError(
                'forcing is a dictionary, such as {"temperature": series}, a table with a year '
                f"column, Resampled years, or a list of those, not a {type(part).__name__}."
            )
        if twice := [name for name in part if name in sources]:
            raise ParameterError(f"The forcing gives {twice[0]} twice. Leave out one of them.")
        sources |= part
    for name in sources:
        declared = declaration(model, name, " to force")
        value = model.parameters[name]
        numbers = isinstance(value, tuple) and value and np.asarray(value).dtype.kind in "fi"
        if not (declared.numeric or numbers):
            raise ParameterError(f"{name} is not a number, so it cannot be forced.")
    return sources


def _series(model: Model, name: str, source: object, times: range, start: Start) -> Series:
    """Each year's vector or matrix is aligned by its labels."""
    if isinstance(source, Resampled):
        raise ParameterError(
            "Resampled names its own parameters. Pass it as the forcing, or in a list with other "
            "sources, as in forcing=[resampled, {...}]."
        )
    if spec(model).parameters[name].numeric or is_table(source) or isinstance(source, Series):
        return as_series(_by_season(model, name, source, start), name, times)
    source = stack_first(source, model._entry_names(name, len(model.parameters[name])))
    if len(axes_of(source)) > 1:
        years = as_series(source, name, times).years
        values = model._aligned_by_labels(name, source, stacked=True)
        return Series(np.asarray(values, dtype=float), years)
    if not axes_of(source):
        source = model._aligned_by_labels(name, source)
    return as_series(source, name, times)


def _by_season(model: Model, name: str, source: Any, start: Start) -> object:
    """Where a season is no year, a series may be labelled with the time that has elapsed."""
    if spec(model).yearly or is_table(source) or not (axes := axes_of(source)) or axes[0].blank:
        return source
    if axes[0].name == "time" and isinstance(source, xr.DataArray):  # as in a result
        return source
    labels = as_years(axes[0].labels) / labels_per_season(model, axes[0].name, name, start)
    return xr.DataArray(as_numbers(source), {"time": labels.round(12)})


def _when_and_what(messages: dict[int, str]) -> str:
    """All the years that have a message, and the first of those messages."""
    first = f" In {min(messages)}:" if len(messages) > 1 else ""
    return f"{years_in_words(list(messages))}.{first} {messages[min(messages)]}"


def _warn_of_fixed_lags(model: Model, forced: list[str]) -> None:
    for name, declared in spec(model).parameters.items():
        lag, leader = model.parameters[name], model.parameters.get(declared.lag_of)
        if leader is not None and name not in forced and lag not in (None, leader):
            warn(
                f"{name} stays at {lag:g} in every year, though it is the lag of "
                f"{declared.lag_of}, which is {leader:g}. Set it to None to follow that constant, "
                f"or force {declared.lag_of} to have {lag:g} only in the first year."
            )


def year_before(model: Model, name: str, initial: Start) -> float | None:
    """For a lagged parameter's first year: what an earlier run had, unless the model says."""
    if not isinstance(initial, xr.Dataset):
        return model.parameters[name]  # type: ignore[no-any-return]
    leader = spec(model).parameters[name].lag_of
    had = json.loads(initial.attrs.get("parameters", "{}")).get(leader)
    known = [initial.get(name), model.parameters[name], initial.get(leader), had]
    return next((float(value) for value in known if value is not None), None)


def _plain(value: Floats) -> object:
    """A number or an array as a model holds it."""
    return tuple(map(_plain, value)) if value.ndim else value.item()
