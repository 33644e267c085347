"""A history of the population for each draw of the parameters, given all the observations.

Each is a plain run with drawn yearly values. Its last census is where a forecast goes on from.
"""

import math

import numpy as np
import xarray as xr

from cohorts.core.errors import SimulationError, collected_warnings
from cohorts.core.results import labelled
from cohorts.core.state import Floats
from cohorts.io.results.records import Record, record_of
from cohorts.studies.fitting.filter_search import FilterSurface
from cohorts.studies.fitting.laplace import LaplaceSurface
from cohorts.studies.fitting.linearised import Linearised
from cohorts.studies.fitting.random_trials import REPEATED, RandomTrials, is_close
from cohorts.studies.fitting.surface import Surface
from cohorts.studies.replicates.summaries import SUMMARY_DIMS

FITTED = "{} fitted"  # no variable of a run has a space in its name


def drawn(
    surface: Surface, point: Floats, near: Linearised | None, rng: np.random.Generator
) -> Record:
    """`near` is Laplace's approximation at the estimate, with the mode moved to suit the point."""
    trials = surface.trials
    assert isinstance(trials, RandomTrials)
    if isinstance(surface, FilterSurface):
        if not (found := trials.filtered(point, surface.particles, rng, lineages=1)).expected:
            raise SimulationError("No particle explains what was observed.")
        innovations, expected = found.innovations, [x[0] for x in found.expected]
    else:
        assert isinstance(surface, LaplaceSurface) and near
        innovations, expected = surface.drawn(point, near, rng), []
    with collected_warnings():  # those at the estimate are given
        run = trials.run_with(point, innovations, quickly=True)
    predicted = trials.predicted_in(run, point)
    for observation, ours, plain in zip(trials.observations, expected, predicted, strict=False):
        if not is_close(observation, ours, plain, math.inf, REPEATED):
            raise SimulationError("Chaos makes too much of rounding for a history to be run again.")
    fitted = {
        FITTED.format(x.name): labelled(f"{x.name} time", errors.scale * values, "", "")
        for x, errors, values in zip(
            trials.observations, trials.errors(point), predicted, strict=False
        )
        if values.ndim == 1
    }
    return record_of(summaries_in(run), fitted)._replace(
        last_census=record_of(run.isel(time=-1), {})
    )


def summaries_in(run: xr.Dataset) -> xr.Dataset:
    """With the forced values."""
    return run[[name for name, x in run.data_vars.items() if x.dims in SUMMARY_DIMS]]
