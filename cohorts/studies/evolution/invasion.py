"""The rate at which a rare mutant spreads in the attractor of a resident population."""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.progress import watched
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.evolution.residents import Residents
from cohorts.studies.evolution.traits import checked_values, trait_axis
from cohorts.studies.requests import study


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
    values = [None] if residents is None else checked_values(habitats, name, residents).tolist()
    grid = np.array([*itertools.product(*tried.values())], float)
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

    with watched(progress, lambda: result() if any(regimes) else None, tried) as done:
        done.begin(len(values), "resident")
        source.begin(tried)
        for k, resident in source.outwards(values):
            if resident.habitat:
                found[:, k] = resident.habitat.fitness(grid)
            regimes[k] = resident.regime
            done.count()
    return result()
