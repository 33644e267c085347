"""The demography of a cohort model with continuous births, in a lake that is held as it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, warn
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.growth_rate import discounted_young, growth_rate
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.life_start import lake_at_start
from cohorts.engines.lifetime.steady_population import remaining
from cohorts.families.cohort_model import CohortModel
from cohorts.studies.demography.quantities import BY_CLASS, BY_PARAMETER, NUMBERS, checked_names
from cohorts.studies.requests import checked_method, checked_run, require_no_event

_BY_AGE = {name: BY_CLASS[name] for name in ("stable_distribution", "reproductive_value")}
_QUANTITIES = NUMBERS | _BY_AGE | BY_PARAMETER
_QUANTITIES["life_expectancy"] = "year", "time that a newborn can expect to live"
_CLASSES = 200  # of age
_NUDGE = 2e-5  # of a parameter


def cohort_demography(
    model: CohortModel,
    initial: State | xr.Dataset | None,
    method: Method | None,
    quantities: Sequence[str] | None,
) -> xr.Dataset:
    """The environment and every `lake.total` stay as they are in `initial`, or in the start."""
    require_no_event(model, "demography")
    names = checked_names(quantities or list(_QUANTITIES), _QUANTITIES, " for a cohort model")
    life, around, method = _life_and_lake(model, initial, method)
    species = range(len(model.species) or 1)
    rates = [growth_rate(life, k, around) for k in species]
    for k in np.flatnonzero(np.isinf(rates)).tolist():
        who = f"The {model.species[k]}" if model.species else "The young"
        raise ParameterError(
            f"{who} never breed in this lake, or too little to outlast their parents, so there is "
            "no growth rate. Pass another lake as initial=State(...)."
        )
    life_check.check(life, around, np.ones(len(rates)), max(0, *rates))
    edges = _age_classes(life, around, rates)
    found = [_numbers(life, k, around, rates[k]) for k in species]
    parameters = [
        name
        for name, value in model.parameters.items()
        if type(value) is float and name not in ("season_length", "extinction_density")
    ]
    for k, own in enumerate(found):
        own |= _by_age(life, k, around, rates[k], edges, own["generation_time"])
        if BY_PARAMETER.keys() & names and parameters:
            slopes = np.array([_slope(life, k, around, rates[k], x) for x in parameters])
            slopes /= own["generation_time"]
            own["sensitivity"] = slopes * own["population_growth_rate"]
            own["elasticity"] = slopes * [model.parameters[name] for name in parameters]

    if undefined := [x for x in names if x in NUMBERS and any(x not in own for own in found)]:
        if quantities is not None:
            raise ParameterError(f"{undefined[0]} is not defined here: some individuals never die.")
        warn(f"Left out {', '.join(undefined)}: some individuals never die.")
    result = xr.Dataset(attrs=provenance(model, method) | {"layout": "life_history"})
    for name in [x for x in names if all(x in own for own in found)]:
        dims = ("species", *["age"] * (name in _BY_AGE), *["parameter"] * (name in BY_PARAMETER))
        result[name] = labelled(dims, [own[name] for own in found], *_QUANTITIES[name])
    ages = (edges[:-1] + edges[1:]) / 2 / model.season_length
    for dim, values, unit in [("age", ages, "year"), ("parameter", np.array(parameters), "")]:
        if dim in result.dims:
            result.coords[dim] = shared(dim, dim, values, unit)
    for (name, declared), (value,) in zip(model._environment.items(), around[0], strict=True):
        result.coords[name] = labelled((), value, declared.unit, declared.about or name)
    if model.species:
        return result.assign_coords(species=labelled("species", [*model.species], "", "species"))
    return result.isel(species=0, missing_dims="ignore")


def _life_and_lake(
    model: CohortModel, initial: Any, method: Any
) -> tuple[LifeHistory, Surroundings, Method]:
    life = LifeHistory(model, method := checked_method(model, method))
    e = life.equations
    if e.cubics:
        raise ParameterError(
            f"Individuals of {type(model).__name__} interact in pairs, which demography cannot "
            "hold fixed. Use cohorts.equilibrium, or cohorts.simulate."
        )
    if initial is None and not (e.environment or e.felt):  # it needs no start
        return life, Surroundings(np.zeros((0, 1)), np.zeros((len(e.sums), 1))), method
    request = checked_run(model, 1, initial, method)[0]
    if e.felt and isinstance(request.initial, xr.Dataset) and "number" not in request.initial:
        raise ParameterError("initial has no cohorts to take lake.total over. Pass an equilibrium.")
    return life, lake_at_start(life, request)[0], method


def _numbers(life: LifeHistory, species: int, around: Surroundings, rate: float) -> dict[str, Any]:
    year = life.model.season_length
    age = discounted_young(life, species, around, rate, year)[1]
    found = {
        "population_growth_rate": math.exp(min(rate * year, 700)),
        "intrinsic_rate": rate * year,
        "generation_time": age / year,
    }
    with suppress(SimulationError):  # they never die
        lived = life.per_birth(species, around)[life.equations.summaries["number"], 0]
        young, mean_age = discounted_young(life, species, around, 0.0, age)
        found |= {
            "net_reproductive_rate": young,
            "generation_time_r0": (math.log(young) / rate if abs(rate * age) > 1e-5 else age)
            / year,
            "cohort_generation_time": mean_age / year,
            "life_expectancy": lived / year,
        }
    return found


def _age_classes(life: LifeHistory, around: Surroundings, rates: list[float]) -> Floats:
    paths = [life.path(kind, around, rates[life.species[kind]]) for kind in life.kinds]
    oldest = max(x.ages[(remaining(life, x).max(axis=0) < 1e-6).argmax()] for x in paths)
    return np.linspace(0, oldest, _CLASSES + 1)


def _by_age(
    life: LifeHistory, species: int, around: Surroundings, rate: float, edges: Floats, years: float
) -> dict[str, Floats]:
    """`years` is the generation time."""
    e, ages = life.equations, np.append(np.linspace(0, edges[-1], 2 * len(edges) - 1)[1:], math.inf)
    kinds = np.flatnonzero(life.species == species).tolist()
    lives = np.array([life.at_ages(kind, around, ages, rate)[..., 0] for kind in kinds])
    lives[..., 0] = np.exp(lives[..., 0])
    mean = np.tensordot(life.shares[kinds], lives, 1)
    lived, to_come = mean[:, e.summaries["number"]], mean[-1, e.young] - mean[:-1:2, e.young]
    with np.errstate(all="ignore"):  # NaN where nobody is left
        value = to_come / mean[:-1:2, 0] * lived[-1] / (years * life.model.season_length)
    shares = np.diff(lived[1::2], prepend=0) / lived[-1]
    return {
        "stable_distribution": shares,
        "reproductive_value": np.where(shares > 0, value, np.nan),
    }


def _slope(life: LifeHistory, species: int, around: Surroundings, rate: float, name: str) -> float:
    """Of the discounted young, by a parameter. At a limit of its range it is one-sided."""
    value, sides = life.model.parameters[name], []
    for step in np.array([-_NUDGE, _NUDGE]) * (abs(value) or 1e-2):
        try:
            other = life.replace(life.model.replace(**{name: value + step}))
        except ParameterError:
            other, step = life, 0
        sides.append((step, other.per_birth(species, around, rate)[life.equations.young, 0]))
    (low, before), (high, after) = sides
    return (after - before) / (high - low) if high > low else math.nan
