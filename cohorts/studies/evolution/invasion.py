"""The rate at which a rare mutant spreads in the attractor of a resident population."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.families.cohort_model import CohortModel
from cohorts.families.methods import MovingCohorts
from cohorts.studies.evolution.residents import (
    MeshResidents,
    NoEquilibrium,
    NoResident,
    Resident,
    Residents,
)
from cohorts.studies.evolution.traits import checked_traits, checked_values, trait_axis
from cohorts.studies.requests import checked_run, true_or_false, whole_number
from cohorts.studies.studying import Studying
from cohorts.studies.watching import progress_bar

RTOL = 1e-9  # a selection gradient is a difference between mutants that are all but the same


def invasion_fitness(
    model: Model,
    mutants: Mapping[str, ArrayLike],
    *,
    residents: ArrayLike | None = None,
    species: str | None = None,
    years: int = 1000,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    rtol: float | None = None,
    stability: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """The `fitness` of rare mutants, as in {"q": [0.9, 1.1]}: their ln growth per year.

    The residents are the model's own population, once it has settled. A trait is a parameter, or a
    state that is inherited. With several traits, all combinations are tried.

    residents
        Values of the trait for the residents too, as `plots.pairwise_invasibility` needs.
    species
        The one that mutates, if the trait could belong to several.
    years
        The most that residents get to settle. Where fitness is an average, it is over so many more,
        and its `standard_error` falls with them.
    stability
        With continuous births, False takes the equilibrium without asking whether it is stable.

    It raises `ParameterError` where a parameter might be another individual's than the mutant's.
    """
    tried = checked_traits(model, mutants, "invasion_fitness", '{"q": [0.9, 1.1]}')
    name, shape = next(iter(tried)), [len(values) for values in tried.values()]
    if residents is not None and len(tried) > 1:
        raise ParameterError("residents are values of one trait, so give mutants in that alone.")
    values: Any = [None] if residents is None else checked_values(model, name, residents)
    grid = np.array([*itertools.product(*tried.values())], float)
    found, regimes = np.full((2, len(values), len(grid)), np.nan), [""] * len(values)
    with Studying(tried), progress_bar(len(values), "resident", progress) as bar:
        source = residents_of(model, tried, species, years, initial, method, rtol, stability)
        source.show_long_runs(progress)
        for k, resident in outwards(source, values):
            regimes[k] = resident.regime
            if isinstance(resident, Resident):
                found[:, k] = resident.habitat.fitness(grid)
            elif all(regimes) and np.isnan(found).all():
                raise resident
            bar.update()
        warn_of_gaps(name, values, regimes)
    dims, (fitness, error) = ("resident", *tried), found.reshape(2, -1, *shape)
    result = xr.Dataset(
        {
            "fitness": labelled(dims, fitness, "1/year", "invasion fitness"),
            "standard_error": labelled(dims, error, "1/year", "error of the fitness"),
            "regime": shared("regime", "resident", regimes, ""),
        },
        {x: trait_axis(model, x, x, tried[x], f"mutant's {x}") for x in tried},
        attributes(source, "invasion_fitness"),
    )
    values = source.own_values[:1] if residents is None else values
    result["resident"] = trait_axis(model, name, "resident", values, f"resident's {name}")
    return result.isel(resident=0) if residents is None else result


def outwards(
    source: Residents, values: Sequence[Any]
) -> Iterator[tuple[int, Resident | NoResident]]:
    """Both ways from the model's own value, each from its neighbour's end."""
    order, first = np.argsort(values).tolist(), None
    own, middle = source.own_values[0], 0
    if len(values) > 1:
        middle = abs(np.sort(values) - own).argmin()
        if min(values) < own < max(values) and own not in values:
            with suppress(NoResident):  # the model's start suits its own value best
                first = source.at()
    near = first
    for side in (order[middle:], order[:middle][::-1]):
        for k in side:
            try:
                near = source.at(values[k], near)
            except NoResident as missing:
                yield k, missing
            else:
                first = near if k == order[middle] or not first else first
                yield k, near
        near = first


def warn_of_gaps(name: str, values: Sequence[float], regimes: Sequence[str]) -> None:
    if lost := [x for x, y in zip(values, regimes, strict=True) if y == NoEquilibrium.regime]:
        warn(
            f"No equilibrium was found for {len(lost)} residents, with {name} from {min(lost):.4g} "
            f"to {max(lost):.4g}. Without stability=False they would be simulated."
        )


def residents_of(
    model: Model,
    tried: Mapping[str, Floats],
    species: str | None,
    years: int,
    initial: Any,
    method: Method | None,
    rtol: float | None,
    stability: bool,
) -> Residents:
    request = checked_run(model, whole_number("years", years, least=40), initial, method, rtol)[0]
    stability = true_or_false("stability", stability)
    if not isinstance(model, CohortModel):
        if species is not None:
            raise ParameterError(f"{type(model).__name__} has no species. Leave that out.")
        return MeshResidents(model, request, tried)
    if not isinstance(request.method, MovingCohorts):
        raise ParameterError(
            f"A rare mutant is followed without chance, so not with {request.method}. Pass "
            "method=cohorts.MovingCohorts()."
        )
    from cohorts.studies.evolution.cohort_residents import CohortResidents  # numba is slow

    # With continuous births the cohorts' width makes the error, and not the steps.
    request = dataclasses.replace(request, rtol=rtol or (1e-7 if model._continuous else RTOL))
    return CohortResidents(model, request, tried, species, stability, method is None)


def attributes(source: Residents, layout: str) -> dict[str, Any]:
    model, request = source.model, source.request
    found = {"layout": layout, "trait": " ".join(source.names), "years_requested": request.years}
    if getattr(model, "species", ()):
        found["species"] = model.species[vars(source)["species"]]
    return provenance(model, request.method) | found | {"status": "complete"}
