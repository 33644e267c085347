"""The table of cohorts and the environment that a run starts from, checked against its model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, suggestion, warn
from cohorts.core.model import Model, spec
from cohorts.core.results import require_to_go_on
from cohorts.core.run import Request, Start
from cohorts.core.state import Cohorts, Floats, State, require_names
from cohorts.core.timetable import SAME_DAY, has_clutches
from cohorts.engines.moving.cohort_result import states_by_name
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, COUNTED, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.cohort_model import CohortModel, newborn_varies

_LIKE_A_NEWBORN = 0.05  # relative difference in each state, for a start that gives no ages


class Origin(NamedTuple):
    """The table and the lake that a run began with, and the three things that decided them."""

    initial: Start
    rarest: float
    newborn: bytes
    table: Floats
    lake: Floats


def starting_point(
    model: CohortModel, request: Request, rarest: float, drawn: Callable[[Floats], Floats] = np.copy
) -> tuple[Floats, Floats]:
    """The table and the lake, as in cohort_table.py. `drawn` may make the numbers whole."""
    initial, year = request.initial, request.first_year
    if isinstance(initial, State):
        table, environment = from_state(model, initial, year)
        births = np.full(spec(model).n_species, np.nan)
    else:
        table, environment, births = _from_census(model, initial)
    table = oldest_first(table[:, table[NUMBER] > 0])
    table[NUMBER] = table[COUNTED] = drawn(table[NUMBER])
    present = table[NUMBER] >= rarest
    if (table[NUMBER, ~present] > 0).any():
        warn(
            f"The start has cohorts rarer than extinction_density ({model.extinction_density:g}). "
            "They are left out; lower extinction_density to keep them."
        )
    table = table[:, present]
    if isinstance(initial, State) and not has_exact_ages(model):
        births = by_species(model, table, table[NUMBER] * (table[BIRTH_YEAR] == year))
    return table, np.append(environment, births)


def has_exact_ages(model: CohortModel) -> bool:
    """Whether young are born within the season. If not, all ages are whole years."""
    return spec(model).continuous_births or has_clutches(model)


def oldest_first(table: Floats) -> Floats:
    return table[:, np.lexsort((table[SPECIES], table[BIRTH_YEAR]))]


def by_species(model: CohortModel, table: Floats, values: Floats) -> Floats:
    """The sum for each species, of a value for each cohort."""
    return np.bincount(table[SPECIES].astype(int), values, spec(model).n_species).astype(float)


def from_state(model: CohortModel, state: State, year: float) -> tuple[Floats, Floats]:
    """The table and the environment."""
    return table_of(model, state.cohorts, year), environment_in(model, state)


def environment_in(model: Model, state: State) -> Floats:
    given, environment = state.environment, spec(model).environment
    require_names("State", given, environment)
    for name, declared in environment.items():
        if given[name].ndim > 0:
            raise ParameterError(f"The start's {name} must be a single number.")
        declared.range.check(f"The start's {name}", float(given[name]))
    return np.array([given[name] for name in environment], dtype=float)


def ages_at(time: float, born: Floats) -> Floats:
    """On a birthday the age is whole, whatever the rounding of the two times."""
    ages = time - born
    return np.asarray(np.where(abs(ages - ages.round()) < SAME_DAY, ages.round(), ages))


def as_state(model: CohortModel, table: Floats, environment: Floats, year: float) -> State:
    """The reverse of `from_state`."""
    tables = []
    for index in range(spec(model).n_species):
        own = table[:, table[SPECIES] == index]
        states = states_by_name(model, own)
        tables.append(Cohorts(number=own[NUMBER], age=ages_at(year, own[BIRTH_YEAR]), **states))
    return State(
        dict(zip(model.species, tables, strict=True)) if model.species else tables[0],
        **dict(zip(spec(model).environment, environment, strict=True)),
    )


def table_of(model: CohortModel, cohorts: Any, year: float, whose: str = "The start's") -> Floats:
    """The table for `Cohorts`, or for a dictionary of them. A species left out is absent."""
    if not model.species:
        if cohorts is None:
            raise ParameterError(
                "The start has no cohorts. Write State(Cohorts(number=..., ...), ...)."
            )
        return _one_species(model, cohorts, 0, year, whose)
    if not (isinstance(cohorts, Mapping) and cohorts):
        raise ParameterError(
            f"{type(model).__name__} has the species {', '.join(model.species)}. Say whose the "
            f'cohorts are: {{"{model.species[0]}": Cohorts(...), ...}}.'
        )
    for name in cohorts:
        if name not in model.species:
            raise ParameterError(
                f"{type(model).__name__} has no species {name!r}. {suggestion(name, model.species)}"
            )
    return np.hstack(
        [
            _one_species(model, x, model.species.index(name), year, whose)
            for name, x in cohorts.items()
        ]
    )


def _one_species(
    model: CohortModel, cohorts: Cohorts, species: int, year: float, whose: str
) -> Floats:
    columns, count, categories = dict(cohorts.columns), len(cohorts), spec(model).categories
    require_names("Cohorts", columns, ["number", *spec(model).states], ["age"], categories)
    columns |= {name: cohorts._places(name, values) for name, values in categories.items()}
    for name, declared in spec(model).states.items():
        values = columns[name][columns["number"] > 0]  # an empty class may have any size
        for value in (values.min(), values.max()) if len(values) else ():
            declared.range.check(f"{whose} {name}", value)
    rows = [columns[name] for name in spec(model).states]
    states = np.reshape(rows, (len(rows), count))
    if "age" in columns:
        ages = _checked_ages(model, columns["age"])
    else:  # newborns are 0, and the others are taken as oldest first, a year apart
        older = ~_look_newborn(model, states, species)
        ages = np.where(older, np.cumsum(older[::-1])[::-1], 0.0)
    fecundity = np.full(count, np.nan)  # nobody saw the last spawning
    number = columns["number"]
    return np.vstack([number, year - ages, fecundity, number, np.full(count, species), states])


def _look_newborn(model: CohortModel, states: Floats, species: int) -> NDArray[np.bool_]:
    if newborn_varies(model):
        return np.zeros(states.shape[1], dtype=bool)
    young = newborn_table(model)
    young = young[FIRST_STATE:, young[SPECIES] == species]
    alike = np.isclose(states[..., None], young[:, None], rtol=_LIKE_A_NEWBORN, atol=0)
    return np.asarray(alike.all(axis=0).any(axis=-1))


def _checked_ages(model: CohortModel, ages: Floats) -> Floats:
    if (ages < 0).any() or ((ages % 1 != 0).any() and not has_exact_ages(model)):
        kind = "years" if has_exact_ages(model) else "whole years"
        raise ParameterError(f"The start's age must be in {kind} from 0 up, not {ages}.")
    return ages


def _from_census(model: CohortModel, census: xr.Dataset) -> tuple[Floats, Floats, Floats]:
    """The table, the environment and the births."""
    kind, declared = type(model).__name__, [*spec(model).states, *spec(model).environment]
    require_to_go_on(kind, census, ["number", "birth_year", "births", *declared])
    found = tuple(np.atleast_1d(census.species).tolist()) if "species" in census.coords else ()
    if found != model.species and (model.species or "species" in census.dims):
        raise ParameterError(
            f"{kind} cannot go on from this result, which has the species {list(found)} in "
            f"place of {list(model.species)}."
        )
    census = census.transpose(..., "cohort")
    number = census.number.values
    species = np.arange(number.size) // number.shape[-1]
    fecundity = census.fecundity.values if "fecundity" in census else np.nan * number
    rows = [number, census.birth_year.values, fecundity, number, species]
    rows += [_state_in(census, name, x.values) for name, x in spec(model).states.items()]
    environment = np.array([census[name].item() for name in spec(model).environment], dtype=float)
    return np.array([row.ravel() for row in rows], dtype=float), environment, census.births.values


def _state_in(census: xr.Dataset, name: str, values: tuple[str, ...]) -> Floats:
    if not values:
        return census[name].values
    present = census.number.values > 0
    places = np.full(present.shape, np.nan)
    column = Cohorts(number=census.number.values[present], **{name: census[name].values[present]})
    places[present] = column._places(name, values)
    return places
