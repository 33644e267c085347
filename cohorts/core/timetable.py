"""What happens on which day of a season, by a model's functions that are marked with `on_days`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.core.settings import Settings
from cohorts.core.specification import Specification
from cohorts.core.user_code import arguments_of, cached_by_class, members_of

MARK = "_on_days"  # the attribute of a function that holds its `Days`
SAME_DAY = 1e-10  # of the season; times that are closer differ only by rounding

_MOST_DAYS = 100_000  # of one function in a season
_LIBRARY_FUNCTIONS = {
    *("newborn", "growth", "mortality", "birth_rate", "renewal", "intake", "after_spawning"),
    *("mature", "selectivity", "event", "start", "check", "label_regime"),
}


class Days(NamedTuple):
    """The arguments of `on_days`."""

    listed: tuple[float | str, ...]
    every: float | str | None

    @property
    def parameters(self) -> list[str]:
        return [day for day in (*self.listed, self.every) if isinstance(day, str)]


class Day(NamedTuple):
    """One moment of the season. Its clutch comes first, and then its events in their order."""

    time: float
    clutch: bool
    events: tuple[str, ...]


@cached_by_class
def dated_functions(kind: type) -> Mapping[str, Days]:
    """In the order of their definition. One that is overridden keeps its days, unless by None."""
    found: dict[str, Days] = {}
    for name, member in members_of(kind):
        inner = getattr(member, "__func__", member)  # under `staticmethod`
        if isinstance(days := getattr(inner, MARK, None), Days):
            found[name] = days
    return {name: days for name, days in found.items() if callable(getattr(kind, name))}


def has_clutches(model: Settings) -> bool:
    return "fecundity" in dated_functions(type(model))


def dated_events(model: Settings) -> list[str]:
    return [name for name in dated_functions(type(model)) if name != "fecundity"]


def day_parameters(model: Settings) -> set[str]:
    return {name for days in dated_functions(type(model)).values() for name in days.parameters}


def timetable(model: Settings) -> list[Day]:
    """The days on which anything happens, in order. The season's end is always the last."""
    length, functions = model.parameters["season_length"], dated_functions(type(model))
    due: dict[float, set[str]] = {0.0: set()}
    latest = 0.0
    for time, name in sorted((day, x) for x in functions for day in _times(model, x)):
        if time > latest + SAME_DAY * length:
            latest = length if time > (1 - SAME_DAY) * length else time
        due.setdefault(latest, set()).add(name)
    due.setdefault(length, set()).update([] if has_clutches(model) else ["fecundity"])
    return [
        Day(time, "fecundity" in names, tuple(x for x in dated_events(model) if x in names))
        for time, names in due.items()
        if names or time == length
    ]


def _times(model: Settings, name: str) -> list[float]:
    days, values = dated_functions(type(model))[name], model.parameters
    length, where = values["season_length"], f"{type(model).__name__}.{name}"

    def numbers_in(day: float | str | None) -> list[float]:
        value = values[day] if isinstance(day, str) else day
        several = value if isinstance(value, tuple | list) else [] if value is None else [value]
        try:
            return [float(x) for x in several]
        except TypeError, ValueError:
            raise ParameterError(f"{day} gives the days of {where}, so not {value!r}.") from None

    times = [time for day in days.listed for time in numbers_in(day)]
    for interval in numbers_in(days.every):
        if not interval * _MOST_DAYS >= length:
            raise ParameterError(
                f"{where} cannot come every {interval:g}. That must be above 0, and leave at most "
                f"{_MOST_DAYS:,} days in a season."
            )
        count = math.floor((1 + SAME_DAY) * length / interval)
        times += [k * interval for k in range(1, max(count, 1) + 1)]
    if name == "fecundity" and not times:
        raise ParameterError(f"{where} has no day. Give it one, and let it return 0 for no births.")
    for time in times:
        if not 0 <= time <= (1 + SAME_DAY) * length:
            raise ParameterError(
                f"{where} is on day {time:g}, outside the season from 0 to {length:g}. Change "
                "that day, or season_length."
            )
        if name == "fecundity" and time <= SAME_DAY * length:
            raise ParameterError(
                f"{where} cannot be on day 0, which follows the census. For a clutch at that "
                f"moment, give the season's last day, {length:g}."
            )
    return times


def check_days(model: Settings, declared: Specification) -> None:
    """Refuse a function that cannot have days, and days that are not in the season."""
    if not (functions := dated_functions(type(model))):
        return
    for name, days in functions.items():
        if reason := _why_not_dated(model, declared, name):
            raise ModelError(f"{type(model).__name__}.{name} cannot have on_days: {reason}")
        if unknown := [x for x in days.parameters if x not in declared.parameters]:
            raise ModelError(
                f"{type(model).__name__}.{name} is on the day {unknown[0]!r}, which is no "
                "parameter. " + suggestion(unknown[0], declared.parameters)
            )
        _times(model, name)


def _why_not_dated(model: Settings, declared: Specification, name: str) -> str:
    if not declared.has_season:
        return "this family steps by whole years, and has no season. Use event(self, state, year)."
    if name == "fecundity" and not declared.states:
        return "this family has no individuals to give birth. Write a function of `state`."
    if name == "fecundity":
        continuous = callable(getattr(model, "birth_rate", None))
        return "births are in clutches or continuous. Leave out birth_rate." * continuous
    taken = [x.name for x in arguments_of(getattr(model, name))]
    is_ours = name in _LIBRARY_FUNCTIONS or name in declared.outputs or name in declared.summaries
    if is_ours or not taken or taken[1:] not in ([], ["year"]):
        return (
            "only fecundity can, and events with names of their own, such as feeding(self, state) "
            "or feeding(self, state, year)."
        )
    return ""
