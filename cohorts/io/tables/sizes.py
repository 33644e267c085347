"""A survey's sizes: in classes, in other units, or not the ones that the model has as states."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cohorts.core.errors import FileError, ModelError, ParameterError, listed, users_fault, warn
from cohorts.core.parameters import Range
from cohorts.core.state import Floats
from cohorts.core.user_code import arguments_of
from cohorts.io.tables import units
from cohorts.io.tables.cells import as_text, cell
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.table import Column, Table, not_among

_LIMIT = r"(\d+(?:[.,]\d+)?)"
_CLASS = re.compile(rf"{_LIMIT} ?(?:[-–—]|to) ?{_LIMIT}")
_INTERVAL = re.compile(r"[\[(](-?\d+(?:\.\d+)?), ?(-?\d+(?:\.\d+)?)[\])]")  # by R's or pandas' cut
_OPEN_CLASS = re.compile(rf"(?:[<>]=?|[≤≥]) ?{_LIMIT}|{_LIMIT} ?\+")


class Size(NamedTuple):
    """The unit and range that a model declares for a column of a survey."""

    unit: str = ""
    range: Range = Range()
    values: Sequence[object] = ()  # of a category, which is read as the places among them


def class_limits(text: str) -> tuple[float, float] | None:
    """The limits of a class such as 20-24, [20,25), 60+ or <10. An open end is infinite."""
    found = _CLASS.fullmatch(text) or _INTERVAL.fullmatch(text) or _OPEN_CLASS.fullmatch(text)
    if not found:
        return None
    lower, *upper = (float(limit.replace(",", ".")) for limit in found.groups() if limit)
    if upper:
        return (lower, upper[0]) if lower <= upper[0] else None
    return (-math.inf, lower) if text[0] in "<≤" else (lower, math.inf)


def as_written(table: Table, name: Column) -> Floats:
    """A column of numbers or of classes. A class stands at its middle, an open one at its limit."""
    limits = {text: class_limits(text) for text in set(table.texts(name, blanks=True))}
    words = {text: fmean(filter(math.isfinite, x)) for text, x in limits.items() if x}
    return table.numbers(name, blanks=True, words=words)


def has_sizes(table: Table, name: Column) -> bool:
    return table.has_numbers(name) or all(map(class_limits, table.peek(name)))


def in_unit(table: Table, name: str, size: Size, given: Mapping[str, str]) -> Floats:
    """A column in the model's unit, from the one that is `given` or in its heading."""
    if size.values:
        return _category_codes(table, name, size.values)
    values, unit = as_written(table, name), _unit_of(table, name, wanted := size.unit, given)
    if (converted := units.converted(values, unit or wanted, wanted)) is None:
        theirs = f"has it in {wanted!r}" if wanted else "declares no unit for it"
        raise ParameterError(
            f"{table.source} has {name} in {unit!r}, and the model {theirs}. Only units of length, "
            "area and mass are converted, each among their own kind. Convert the column yourself."
        )
    return converted


def _category_codes(table: Table, name: str, values: Sequence[object]) -> Floats:
    known = [as_text(cell(value)) for value in values]
    places = {text.casefold(): place for place, text in enumerate(known)} | {"": np.nan}
    places |= {f"{text}+": place for place, text in enumerate(known) if text.isdecimal()}
    places |= {text: place for place, text in enumerate(known)}
    labels = zip(table.texts(name, blanks=True), table.labels_in(name), strict=True)
    found = []
    for row, (text, label) in enumerate(labels):
        spellings = [x for x in (text, text.casefold(), as_text(label)) if x in places]
        if not spellings:
            raise table.error(row, name, not_among(text, known, f"values of {name}"))
        found.append(places[spellings[0]])
    return np.array(found, dtype=float)


def check(table: Table, name: str, values: Floats, size: Size, given: Mapping[str, str]) -> None:
    if size.values:
        return
    unit = f" {size.unit}".rstrip()
    for row, value in enumerate(values.tolist()):
        if value not in size.range:
            problem = f"it must be {str(size.range) or 'finite'}{unit}, not {value:g}{unit}."
            if units.is_known(size.unit) and not _unit_of(table, name, size.unit, given):
                problem += (
                    f" If the column is not in{unit}, put its unit in brackets after its heading, "
                    f"or in Python pass units={{{name!r}: ...}}."
                )
            raise table.error(row, name, problem)
    table.warn_of_codes(name, as_written(table, name))
    if classes := sorted(filter(_OPEN_CLASS.fullmatch, set(table.texts(name)))):
        warn(
            f"{table.source}: {name} has the open class {listed(classes)}, whose members are put "
            "at its limit. If you know their mean size, write that."
        )


def states_from(
    function: Callable[..., object],
    table: Table,
    measured: dict[str, Floats],
    species: list[str] | None,
    states: dict[str, Size],
) -> dict[str, Floats]:
    """The states that a function marked `from_survey` gives for the measurements, checked."""
    takes_species = any(x.name == "species" for x in arguments_of(function))
    found: dict[str, Floats] = {}
    for one in dict.fromkeys(species or [""]):
        rows = np.equal(species, one) if species else slice(None)
        given = {name: values[rows] for name, values in measured.items()}
        try:
            with np.errstate(all="ignore"):
                answer = function(**given, **({"species": one} if takes_species else {}))
            if not isinstance(answer, Mapping) or not answer.keys() <= states.keys():
                raise TypeError(f"It must return a dictionary of {', '.join(states)}")
            for name, values in answer.items():
                if states[name].values:
                    values = [states[name].values.index(value) for value in np.ravel(values)]
                found.setdefault(name, np.full(len(table), np.nan))[rows] = values
        except Exception as error:
            raise ModelError(
                f"{function.__qualname__} failed: {users_fault(error, function)}"
            ) from error
    for name, values in found.items():
        for row, value in enumerate(values.tolist()):
            if value not in states[name].range:
                problem = f"by {function.__name__}, {name} {states[name].range.fault(value)}."
                raise table.error(row, next(iter(measured)), problem)
    if lacking := states.keys() - found.keys() - set(table.columns):
        raise FileError(
            f"{table.source} has no column {min(lacking)!r}, and {function.__name__} does not "
            "give it."
        )
    return found


def _unit_of(table: Table, name: str, wanted: str, given: Mapping[str, str]) -> str | None:
    heading = table.headings[table.places[name]]
    # In a state's own name, such as size_m, a last letter is no unit. Nor is there one for logs.
    plain = heading_key(heading) == heading_key(name) or not units.is_known(wanted)
    return given.get(name) or (None if plain else units.unit_in(heading, name))
