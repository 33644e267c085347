"""The rate at which a rare mutant spreads in the attractor of a resident population."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, warn
from cohorts.core.habitat import Habitat
from cohorts.core.model import Model
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.evolution.derivatives import tread_at
from cohorts.studies.evolution.residents import Residents
from cohorts.studies.evolution.traits import (
    MOST_MUTANTS,
    MOST_RESIDENTS,
    checked_values,
    count_of,
    require_at_most,
    trait_axis,
)
from cohorts.studies.requests import study

_ROUNDING = 0.1  # of a mutant's difference from the residents, that a mesh may add unremarked


@study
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
    A resident or a mutant that fails is NaN, with a warning. Ctrl-C raises `Interrupted`, whose
    `partial` holds what was found.
    """
    source = Residents(
        model,
        mutants,
        '{"q": [0.9, 1.1]}',
        species=species,
        years=years,
        initial=initial,
        method=method,
        rtol=rtol,
        stability=stability,
        progress=progress,
    )
    habitats, tried, name = source.habitats, source.tried, next(iter(source.tried))
    if residents is not None and len(tried) > 1:
        raise ParameterError("residents are values of one trait, so give mutants in that alone.")
    count = math.prod(map(len, tried.values()))
    require_at_most(MOST_RESIDENTS, count_of(residents), "residents")
    require_at_most(MOST_MUTANTS, count * count_of(residents), "pairs of a resident and a mutant")
    values = [None] if residents is None else checked_values(habitats, name, residents).tolist()
    grid = np.stack(np.meshgrid(*tried.values(), indexing="ij"), axis=-1).reshape(count, -1)
    found, regimes = np.full((2, len(values), len(grid)), np.nan), [""] * len(values)

    def result() -> xr.Dataset:
        dims = ("resident", *tried)
        fitness, error = found.reshape(2, -1, *map(len, tried.values()))
        variables = {
            "fitness": labelled(dims, fitness, "1/year", "invasion fitness"),
            "standard_error": labelled(dims, error, "1/year", "error of the fitness"),
            "regime": shared("regime", "resident", regimes, ""),
        }
        coords = {x: trait_axis(habitats, x, x, tried[x], "mutant's") for x in tried}
        own = habitats.own_values[:1] if residents is None else np.array(values)
        coords["resident"] = trait_axis(habitats, name, "resident", own, "resident's")
        whole = source.labelled("invasion_fitness", variables, coords)
        return whole.isel(resident=0) if residents is None else whole

    with source.watched(progress, result) as done:
        done.begin(found[0].size, "mutant")
        source.begin(tried)
        unchecked = habitats.has_mesh and name not in habitats.heritable
        for k, resident in source.outwards(values):
            regimes[k] = resident.regime
            if not (habitat := resident.habitat):
                done.count(count)
                continue
            for first in range(0, count, habitat.at_once):
                batch = slice(first, first + habitat.at_once)
                found[:, k, batch] = source.fitness(habitat, grid[batch])
                done.count(len(grid[batch]))
            if unchecked and not habitat.averaged:
                own = habitats.own_values if residents is None else np.array([values[k]])
                _warn_of_rounding(source, habitat, own)
                unchecked = False
        source.require_a_result(found[0])
    return result()


def _warn_of_rounding(source: Residents, habitat: Habitat, own: Floats) -> None:
    """A mesh moves a threshold to the nearest bound of a class, which matters for near mutants."""
    for k, (name, values) in enumerate(source.tried.items()):

        def fitness(values: Floats, k: int = k) -> Floats:
            mutants = np.where(np.arange(len(own)) == k, values[:, None], own)
            return source.fitness(habitat, mutants, quiet=True)

        limits = np.array([min(values.min(), own[k]), max(values.max(), own[k])])
        if limits[0] == limits[1]:
            continue
        # One mutant may be in the very next class, so the search goes further than they do.
        limits += np.ptp(limits) * np.array([-2, 2])
        if not (tread := tread_at(fitness, own[k], limits)):
            continue
        wanted, own_place = ((x - tread.middle) / tread.width for x in (values, own[k]))
        moved = abs(np.round(wanted) - wanted) + abs(own_place)
        if (rounded := (values != own[k]) & (moved > _ROUNDING * abs(wanted - own_place))).any():
            warn(
                f"{name} is a threshold, which the classes round to steps of {tread.width:.2g}. So "
                f"the fitness at {name} = {values[rounded][0]:.6g} is that of another mutant, or "
                "among other residents. Use more classes, or values on their bounds."
            )
