"""An observed population as a start: a row for each cohort, or for each measured individual."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import FileError, ParameterError, listed, suggestion, warn
from cohorts.core.model import Model, spec
from cohorts.core.parameters import FROM_ZERO, Parameter, Range
from cohorts.core.state import Cohorts, Floats, Integers
from cohorts.core.timetable import has_clutches
from cohorts.families.cohort_model import CohortModel
from cohorts.families.projection_model import IntegralProjectionModel, traits_of
from cohorts.families.survey import survey_functions
from cohorts.families.trait import Trait
from cohorts.io.tables import sizes
from cohorts.io.tables.reader import Table, TableSource, Where, check_words, read_table
from cohorts.io.tables.sizes import Size
from cohorts.io.tables.units import headings_with_units

_PER = Parameter(1.0, "", "", Range(above=0), "", "per")
_SYNONYMS = dict.fromkeys(["count", "counts", "n", "freq", "frequency"], "number")


def read_cohorts(
    table: TableSource,
    model: Model | None = None,
    *,
    per: float = 1.0,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    where: Where = None,
) -> Cohorts | dict[str, Cohorts]:
    """The cohorts in a CSV, TSV or xlsx file or a DataFrame, for a `State`.

    A row is a cohort if there is a column `number` (or `count`, `n` or `freq`), and else one
    individual. With a column `species` the result is a dictionary, unless `model` has only one.

    model
        Takes the columns that this model needs, and checks them. Without it, every column of
        numbers is taken.
    per
        The area or volume in which these were counted. Numbers are divided by it.
    columns
        Your headings for the model's names, as in `columns={"TL (mm)": "length"}`.
    units
        The units of your columns where their headings do not give them, as in
        `units={"length": "mm"}`. They are converted to the model's.
    where
        Picks rows, as in `{"year": 2001}`.
    """
    per, columns, units = _PER.checked(per), columns or {}, units or {}
    states = {} if model is None else _states_of(model)
    functions = {} if model is None else survey_functions(model)
    read, function, wanted = _survey(table, model, states, functions, columns, units, where)
    if unread := units.keys() - wanted.keys():
        raise ParameterError(f"units names {min(unread)!r}, which is not read from {read.source}.")
    with_age = "age" in read.columns and not isinstance(model, IntegralProjectionModel)
    if model is None:
        named = _all_sizes(read, named=list(columns.values()))
        wanted = dict.fromkeys(named.values(), Size())
    _leave_out_unmeasured(read, wanted, units, with_age, strict=model is None)

    values = {name: sizes.in_unit(read, name, size, units) for name, size in wanted.items()}
    for name, size in wanted.items():
        sizes.check(read, name, values[name], size, units)
    number, species = _numbers(read), _species(read, model)
    if model is None:
        values = {name: values[heading] for name, heading in named.items()}
    elif function:
        measured = {name: values[name] for name in functions[function]}
        values = sizes.states_from(getattr(model, function), read, measured, species, states) | {
            name: column for name, column in values.items() if name in states
        }
    if with_age:
        values |= _ages(read, model)
    if number is None and isinstance(model, CohortModel) and not with_age:
        warn(
            f"{read.source} has no column 'age', so each size is taken as a year class of its own. "
            "Add the ages, even if they are estimates."
        )
    read.warn_of_unread("Each row is one individual, as there is no 'number'." * (number is None))

    def cohorts(rows: slice | NDArray[np.bool_]) -> Cohorts:
        own = {name: column[rows] for name, column in values.items()}
        counts: Floats | Integers
        if number is not None:
            counts = number[rows]
        else:  # those that are alike make one cohort. The largest come first, as the oldest would
            alike, counts = np.unique(list(own.values()), axis=1, return_counts=True)
            own, counts = dict(zip(own, alike[:, ::-1], strict=True)), counts[::-1]
        for name, size in states.items():
            if size.values:
                own[name] = np.array(size.values)[own[name].astype(int)]
        return Cohorts(number=counts / per, **own)

    if species is None:
        return cohorts(slice(None))
    return {name: cohorts(np.equal(species, name)) for name in dict.fromkeys(species)}


def _survey(
    source: TableSource,
    model: Model | None,
    states: dict[str, Size],
    functions: dict[str, dict[str, str]],
    columns: Mapping[str, str],
    units: Mapping[str, str],
    where: Where,
) -> tuple[Table, str | None, dict[str, Size]]:
    """The table, the function that gives the states that it lacks, and the columns to read."""
    measured = {name: Size(unit) for takes in functions.values() for name, unit in takes.items()}
    known = measured | states
    others = ["number", "species", *([] if isinstance(model, IntegralProjectionModel) else ["age"])]
    check_words("columns", columns, None if model is None else [*known, *others])
    if not isinstance(units, Mapping) or not all(isinstance(x, str) for x in units.values()):
        raise ParameterError('units takes a dictionary, such as {"length": "mm"}.')
    if unknown := [name for name in units if name not in known]:
        name = unknown[0]
        advice = suggestion(name, known) if model else "Pass the model, whose units are wanted."
        raise ParameterError(f"units names {name!r}, which is no size of a model. {advice}")

    with_units = {x: name for name in known for x in headings_with_units(name, known[name].unit)}
    synonyms = _SYNONYMS | with_units
    several = model is not None and spec(model).n_species > 1
    required = [*states] * (not functions) + ["species"] * several
    choices = [{name: size.unit for name, size in states.items()}, *functions.values()]
    advice = "The model needs {}.".format(", or else ".join(map(_with_units, choices)))
    named = required, [*known, *others], columns
    read = read_table(source, "cohorts", *named, synonyms=synonyms, where=where, advice=advice)
    present = {name: size for name, size in states.items() if name in read.columns}
    if present == states:
        return read, None, states
    for function, takes in functions.items():
        if takes.keys() <= set(read.columns):
            return read, function, {name: Size(unit) for name, unit in takes.items()} | present
    raise FileError(
        f"{read.source} has no column {min(states.keys() - present.keys())!r}. {advice} Its header "
        f"seems to be {listed(read.headings)}. Rename a column, or in Python pass columns=."
    )


def _with_units(units: dict[str, str]) -> str:
    return " and ".join(f"{name} ({unit})" if unit else name for name, unit in units.items())


def _states_of(model: Model) -> dict[str, Size]:
    if isinstance(model, CohortModel):
        return {
            name: Size(state.unit, state.range, state.values)
            for name, state in spec(model).states.items()
        }
    traits = traits_of(model)
    if isinstance(model, IntegralProjectionModel) and any(traits):
        return {
            t.name: Size(t.unit, Range((t.lower, t.upper)))
            if isinstance(t, Trait)
            else Size(values=t.values)
            for t in filter(None, traits)
        }
    if isinstance(model, Model):
        raise ParameterError(
            f"A {type(model).__name__} has no cohorts, so it cannot start from a table of them."
        )
    raise ParameterError(f"After the table comes a model, such as Perch(), not {model!r}.")


def _leave_out_unmeasured(
    table: Table, wanted: dict[str, Size], units: Mapping[str, str], with_age: bool, strict: bool
) -> None:
    """Leave out rows without a size, and empty classes whose size is out of range.

    Without a model to say which columns matter, it is `strict`: a row has all its sizes, or none.
    """
    number = table.counts("number") if "number" in table.columns else np.ones(len(table))
    found = [(sizes.in_unit(table, name, x, units), x.range) for name, x in wanted.items()]
    blank = np.isnan([values for values, _ in found])
    unmeasured = (blank.all(axis=0) if strict else blank.any(axis=0)) & (number > 0)
    if with_age:
        found.append((sizes.as_written(table, "age"), Range(FROM_ZERO)))
    nobody = np.flatnonzero(number == 0).tolist()
    empty = [row for row in nobody if any(x[row] not in valid for x, valid in found)]
    if unmeasured.any():
        lost, row = number[unmeasured].sum(), int(unmeasured.argmax())
        name = list(wanted)[blank[:, row].argmax()]
        if lost == number.sum():
            raise table.error(row, name, "the value is missing, and no row has all its sizes.")
        problem = (
            f"the value is missing. Those without a size are left out: {lost:g} of "
            f"{number.sum():g}. To keep the total, multiply per by {1 - lost / number.sum():.4g}."
        )
        table.warn(row, name, problem)
    table.leave_out([*empty, *np.flatnonzero(unmeasured).tolist()])
    for name in wanted:
        table.texts(name)  # which refuses any that is still missing


def _all_sizes(table: Table, named: list[str]) -> dict[str, str]:
    """The headings, under the names that a model would have: Body Mass becomes body_mass."""
    found: dict[str, str] = {}
    for heading in table.columns:
        name = heading if heading in named else re.sub(r"[\s.-]+", "_", heading).lower()
        is_size = heading not in table.picked and sizes.has_sizes(table, heading)
        if is_size and name not in ["number", "species", "age", *found]:
            found[name] = heading
    if not found:
        raise FileError(f"{table.source} has no column of sizes. Add one, such as 'length'.")
    return found


def _ages(table: Table, model: Model | None) -> dict[str, Floats]:
    """The column of ages, unless one is missing. The age 1+ is read as 1."""
    plus = {x: float(x[:-1]) for x in table.peek("age") if re.fullmatch(r"\d+ ?\+", x)}
    ages = table.numbers("age", Range(FROM_ZERO), blanks=True, words=plus)
    if rows := np.flatnonzero(np.isnan(ages)).tolist():
        problem = "the value is missing, so no age is used. Fill it in, even with an estimate."
        table.warn(rows[0], "age", problem)
        return {}
    pulsed = isinstance(model, CohortModel) and not (
        spec(model).continuous_births or has_clutches(model)
    )
    table.refuse(pulsed * (ages % 1), "age", "it must be in whole years, not {}.")
    table.warn_of_codes("age", ages)
    return {"age": ages}


def _numbers(table: Table) -> Floats | None:
    if "number" not in table.columns:
        return None
    number = table.counts("number")
    if len(number) > 3 and (np.diff(number) == 1).all():
        warn(
            f"{table.source}: 'number' is read as how many there are, but it counts up by one. "
            "If it labels the individuals, rename it."
        )
    return number


def _species(table: Table, model: Model | None) -> list[str] | None:
    if "species" not in table.columns:
        return None
    if model is not None and (declared := spec(model).species):
        return [declared[place] for place in table.choices("species", declared, "model's species")]
    names, spelt = table.texts("species"), dict[str, str]()
    for row, name in enumerate(names):
        if model is not None and name != names[0]:
            problem = f"{name!r} is a second species, but the model has one. Remove the others."
            raise table.error(row, "species", problem)
        if (first := spelt.setdefault(name.casefold(), name)) != name:
            raise table.error(row, "species", f"{name!r} is {first!r} above. Spell them alike.")
    return names if model is None else None
