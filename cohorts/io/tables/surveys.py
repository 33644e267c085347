"""An observed population as a start: a row for each cohort, or for each measured individual."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, Parameter, Range
from cohorts.core.state import Cohorts, Floats
from cohorts.families.cohort_model import CohortModel
from cohorts.families.projection_model import IntegralProjectionModel
from cohorts.families.trait import Trait
from cohorts.io.tables.reader import Table, check_words, read_table

_PER = Parameter(1.0, "", "", Range(above=0), "", "per")


def read_cohorts(
    table: Any,
    model: Model | None = None,
    *,
    per: float = 1.0,
    columns: Mapping[str, str] | None = None,
) -> Cohorts | dict[str, Cohorts]:
    """The cohorts in a CSV, TSV or xlsx file or a DataFrame, for a `State`.

    A row is a cohort if there is a column `number`, and else one individual. With a column
    `species` the result is a dictionary, unless `model` has only one.

    model
        Takes the columns that this model needs, and checks them. Without it, every column of
        numbers is taken.
    per
        The area or volume in which these were counted. Numbers are divided by it.
    columns
        Your headings for the model's names, as in `columns={"TL (mm)": "length"}`.
    """
    per, columns = _PER.checked(per), columns or {}
    states = {} if model is None else _states_of(model)
    optional = [
        "number",
        "species",
        *([] if isinstance(model, IntegralProjectionModel) else ["age"]),
    ]
    check_words("columns", columns, None if model is None else [*states, *optional])
    required = [*states, *(["species"] if len(getattr(model, "species", ())) > 1 else [])]
    advice = f"The model needs {', '.join(required)}, in its own units."
    read = read_table(table, "cohorts", required, optional, columns, advice=advice)
    if "number" in read.columns:
        _leave_out_empty_classes(read, states, with_age="age" in optional)

    values = {name: read.numbers(name, valid) for name, valid in states.items()}
    if model is None:
        values = _all_numbers(read, but=optional, named=list(columns.values()))
    if "age" in optional and "age" in read.columns:
        values["age"] = _ages(read, model)
    for name in filter(read.columns.__contains__, values):
        read.warn_of_codes(name, values[name])
    number, species = _numbers(read), _species(read, model)
    if number is None and isinstance(model, CohortModel) and "age" not in values:
        warn(
            f"{read.source} has no column 'age', so each size is taken as a year class of its own. "
            "Add the ages, even if they are estimates."
        )
    read.warn_of_unread("Each row is one individual, as there is no 'number'." * (number is None))

    def cohorts(rows: Any) -> Cohorts:
        own = {name: column[rows] for name, column in values.items()}
        if number is not None:
            return Cohorts(number=number[rows] / per, **own)
        # Individuals that are alike make one cohort. The largest come first, as the oldest would.
        alike, counts = np.unique(list(own.values()), axis=1, return_counts=True)
        return Cohorts(number=counts[::-1] / per, **dict(zip(own, alike[:, ::-1], strict=True)))

    if species is None:
        return cohorts(slice(None))
    return {name: cohorts(np.equal(species, name)) for name in dict.fromkeys(species)}


def _states_of(model: Model) -> dict[str, Range]:
    if isinstance(model, CohortModel):
        return {name: state.range for name, state in model._states.items()}
    if isinstance(model, IntegralProjectionModel):
        traits = [getattr(model, name, None) for name in ("trait", "second_trait")]
        return {t.name: Range((t.lower, t.upper)) for t in traits if isinstance(t, Trait)}
    if isinstance(model, Model):
        raise ParameterError(
            f"A {type(model).__name__} has no cohorts, so it cannot start from a table of them."
        )
    raise ParameterError(f"After the table comes a model, such as Perch(), not {model!r}.")


def _leave_out_empty_classes(table: Table, states: dict[str, Range], with_age: bool) -> None:
    """A class with nobody in it may have a size that the model does not allow, or none at all."""
    empty = np.flatnonzero(table.numbers("number", Range(FROM_ZERO)) == 0).tolist()
    if not empty:
        return
    ranges = states or {
        name: Range() for name in table.columns if name != "species" and table.has_numbers(name)
    }
    if with_age and "age" in table.columns:
        ranges = ranges | {"age": Range(FROM_ZERO)}
    columns = [(table.numbers(name, blanks=True), valid) for name, valid in ranges.items()]
    table.leave_out([row for row in empty if any(x[row] not in valid for x, valid in columns)])


def _all_numbers(table: Table, but: list[str], named: list[str]) -> dict[str, Floats]:
    """Under the names that a model would have: Body Mass becomes body_mass."""
    values: dict[str, Floats] = {}
    for heading in table.columns:
        name = heading if heading in named else re.sub(r"[\s.-]+", "_", heading).lower()
        if name not in [*but, *values] and table.has_numbers(heading):
            values[name] = table.numbers(heading)
    if not values:
        raise FileError(f"{table.source} has no column of sizes. Add one, such as 'length'.")
    return values


def _ages(table: Table, model: Model | None) -> Floats:
    ages = table.numbers("age", Range(FROM_ZERO))
    if isinstance(model, CohortModel) and not model._continuous:
        for row in np.flatnonzero(ages % 1).tolist():
            raise table.error(row, "age", f"it must be in whole years, not {ages[row]:g}.")
    return ages


def _numbers(table: Table) -> Floats | None:
    if "number" not in table.columns:
        return None
    number = table.numbers("number", Range(FROM_ZERO))
    if len(number) > 3 and (np.diff(number) == 1).all():
        warn(
            f"{table.source}: 'number' is read as how many there are, but it counts up by one. "
            "If it labels the individuals, rename it."
        )
    return number


def _species(table: Table, model: Model | None) -> list[str] | None:
    if "species" not in table.columns:
        return None
    if declared := getattr(model, "species", ()):
        return [declared[place] for place in table.choices("species", declared, "model's species")]
    names, spelt = table.texts("species"), dict[str, str]()
    for row, name in enumerate(names):
        if model is not None and name != names[0]:
            problem = f"{name!r} is a second species, but the model has one. Remove the others."
            raise table.error(row, "species", problem)
        if (first := spelt.setdefault(name.casefold(), name)) != name:
            raise table.error(row, "species", f"{name!r} is {first!r} above. Spell them alike.")
    return names if model is None else None
