"""The table of cohorts and the environment that a run starts from, checked against its model."""

from __future__ import annotations

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Cohorts, Floats, State, require_names
from cohorts.engines.moving import formulas
from cohorts.engines.moving.equations import Equations
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.years import BIRTH_YEAR, NUMBER


def starting_point(
    model: CohortModel, initial: State | xr.Dataset, year: int, newborn: Floats, rarest: float
) -> tuple[Floats, Floats]:
    """The table, laid out as in years.py, and the environment."""
    if isinstance(initial, State):
        table, environment = _from_state(model, initial, year, newborn)
    else:
        table, environment = _from_census(model, initial)
    present = table[NUMBER] >= rarest
    if (table[NUMBER, ~present] > 0).any():
        warn(
            f"The start has cohorts rarer than extinction_density ({model.extinction_density:g}). "
            "They are left out; lower extinction_density to keep them."
        )
    table = table[:, present]
    return table[:, np.argsort(table[BIRTH_YEAR], kind="stable")], environment


def newborn_cohorts(model: CohortModel, equations: Equations, nodes: int) -> tuple[Floats, Floats]:
    """The states of each part of a pulse of young, and its share. All states vary in step."""
    means = formulas.evaluate(equations.newborn, model.parameters)
    states, shares = np.outer(means, np.ones(nodes)), np.ones(1)
    for k, (name, declared) in enumerate(model._states.items()):
        declared.range.check(f"A newborn's {name}", means[k])
        if k in equations.newborn_spread:
            kind, formula = equations.newborn_spread[k]
            (sd,) = formulas.evaluate([formula], model.parameters)
            Range(FROM_ZERO).check(f"The sd of a newborn's {name}", sd)
            if sd > 0:
                states[k], shares = kind(means[k], sd)._nodes(nodes)
            for value in states[k]:
                declared.range.check(
                    f"At the outermost of {nodes} nodes, a newborn's {name}", value
                )
    return states[:, : len(shares)].copy(), shares.copy()


def _from_state(
    model: CohortModel, start: State, year: int, newborn: Floats
) -> tuple[Floats, Floats]:
    if start.cohorts is None:
        raise ParameterError(
            "The start has no cohorts. Write State(Cohorts(number=..., ...), ...)."
        )
    columns = start.cohorts.columns
    require_names("Cohorts", columns, ["number", *model._states], optional=["age"])
    require_names("State", start.environment, model._environment)
    for name, values in start.environment.items():
        if values.ndim > 0:
            raise ParameterError(f"The start's {name} must be a single number.")
    for name, declared in (model._states | model._environment).items():
        for value in {**columns, **start.environment}[name].flat:
            declared.range.check(f"The start's {name}", value)

    states = np.reshape(
        [columns[name] for name in model._states], (len(newborn), len(start.cohorts))
    )
    birth_year = year - _ages(start.cohorts, states, newborn)
    fecundity = np.full(len(start.cohorts), np.nan)  # nobody saw the last spawning
    table = np.vstack([columns["number"], birth_year, fecundity, columns["number"], states])
    return table, np.array([start.environment[name] for name in model._environment], dtype=float)


def _ages(cohorts: Cohorts, states: Floats, newborn: Floats) -> Floats:
    """As given. Or else newborns are 0, and the others are taken as oldest first, a year apart."""
    if "age" in cohorts.columns:
        ages = cohorts.columns["age"]
        if (ages < 0).any() or (ages % 1 != 0).any():
            raise ParameterError(f"The start's age must be in whole years from 0 up, not {ages}.")
        return ages
    older = np.asarray(~np.isclose(states.T, newborn, rtol=0.05, atol=0).all(axis=1))
    return np.where(older, np.cumsum(older[::-1])[::-1], 0.0)


def _from_census(model: CohortModel, census: xr.Dataset) -> tuple[Floats, Floats]:
    rows = ["number", "birth_year", "fecundity", "number", *model._states]
    for name in [*rows, *model._environment]:
        if name not in census:
            raise ParameterError(
                f"{type(model).__name__} cannot go on from this result, which has no {name!r}. "
                "Pass a whole result of the same kind of model."
            )
    table = np.array([census[name].values for name in rows], dtype=float).reshape(len(rows), -1)
    return table, np.array([census[name].item() for name in model._environment], dtype=float)
