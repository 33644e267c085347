"""The likelihood of the observations, as a function of the parameters."""

import math
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, joined, warn
from cohorts.core.model import Model
from cohorts.core.parameters import whole_number
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.analysis import Analysis
from cohorts.studies.fitting.filter_search import FilterSurface
from cohorts.studies.fitting.laplace import CHAOS, LaplaceSurface, suits_laplace
from cohorts.studies.fitting.observed import Observations
from cohorts.studies.fitting.random_trials import RandomTrials, has_process_error
from cohorts.studies.fitting.search import descended
from cohorts.studies.fitting.surface import Surface
from cohorts.studies.fitting.trials import Trials
from cohorts.studies.requests import checked_seed

Initial = State | xr.Dataset | Callable[[Any], State | xr.Dataset] | None

_FEWEST_PARTICLES, _MOST_PARTICLES = 10, 10**8


def likelihood(
    model: Model,
    observations: Observations,
    parameters: Mapping[str, tuple[float, float]],
    *,
    initial: Initial = None,
    forcing: object = None,
    method: Method | None = None,
    rtol: float | None = None,
    analysis: Analysis | None = None,
    particles: int | None = None,
    seed: int | None = None,
) -> Callable[[ArrayLike | Mapping[str, float]], float]:
    """The log-likelihood that `fit` maximises, as a function for samplers and optimisers.

    The arguments are those of `fit`. The function takes the values of the `parameters`, in their
    order or by name. It gives -inf outside the bounds, and where the run fails. Scales and errors
    that are estimated have the values that are best for each call.

    With process error it is Laplace's approximation, or with `particles` a particle filter's
    estimate. That has its Monte Carlo error as the attribute `standard_error`. The `seed` and the
    values of the parameters fix its random numbers.
    """
    is_random = has_process_error(model, forcing)
    particles = checked_particles(particles, is_random)
    options = {"initial": initial, "forcing": forcing, "method": method, "rtol": rtol}
    kind = RandomTrials if is_random else Trials
    trials = kind(model, observations, parameters, analysis, **options)
    if isinstance(trials, RandomTrials) and not suits_laplace(trials):
        why = CHAOS if trials.process.is_continuous else "The process error has discrete values."
        if not particles:
            raise ParameterError(f"{why} So there is no Laplace approximation. Pass particles=.")
        if estimated := trials.bounds.names[trials.bounds.n_of_model :]:
            raise ParameterError(
                f"{why} So the best {joined(estimated)} cannot be found in each call. Pass sd= to "
                "Observed, and make a catchability a parameter of a summary."
            )
    if isinstance(trials, RandomTrials) and particles:
        trials.require_room(particles)
    return _LogLikelihood(trials, particles, checked_seed(seed))


def checked_particles(particles: object, is_random: bool) -> int | None:
    if particles is None:
        return None
    if not is_random:
        raise ParameterError(
            "Nothing is random, so there is no use for particles. Pass a random forcing as the "
            'process error, such as {"shock": cohorts.Normal(0, 1)}.'
        )
    if (count := whole_number("particles", particles, _FEWEST_PARTICLES)) > _MOST_PARTICLES:
        raise ParameterError(f"particles can be at most {_MOST_PARTICLES:,}. Ask for fewer.")
    return count


class _Estimate(float):
    """A particle filter's log-likelihood."""

    standard_error = math.nan


class _LogLikelihood:
    """A sampler that works in parallel can pickle this, even if it holds a user's lambda."""

    def __init__(self, trials: Trials, particles: int | None, seed: int) -> None:
        self._trials, self._particles, self._seed = trials, particles, seed

    def __call__(self, values: Any) -> float:
        trials, size = self._trials, self._trials.bounds.n_of_model
        bounds, names = trials.bounds, trials.bounds.names[:size]
        if hasattr(values, "keys") and {*values.keys()} == {*names}:
            values = [values[name] for name in names]
        elif hasattr(values, "keys") and {*values.keys()} == {*bounds.parameters}:
            values = np.concatenate([values[name] for name in bounds.parameters], axis=None)
        if hasattr(values, "keys") or np.size(values) != size:
            raise ParameterError(f"Give a value for each of {', '.join(names)}.")
        values = np.append(np.array(values, dtype=float), bounds.values(trials.point)[size:])
        if not ((bounds.lower <= values) & (values <= bounds.upper)).all():
            return _Estimate(-math.inf) if self._particles else -math.inf
        if not isinstance(trials, RandomTrials):
            return -Surface(trials)(bounds.point(values))
        point, surface = bounds.point(values), LaplaceSurface(trials)
        if size < len(point):
            if Surface(trials).prediction(point):  # or else they begin as in the first trial
                point = trials.completed(point)
            point = descended(surface, point, held=range(size))[0]
        elif not self._particles:
            surface(point)
        if surface.met_chaos and surface(point) == math.inf:
            warn(f"At {bounds.place(point)} there is no Laplace approximation. {CHAOS}")
            return _Estimate(math.nan)
        if self._particles and size < len(point) and surface(point) == math.inf:
            warn(
                f"At {bounds.place(point)} the best scales and errors cannot be found. "
                f"{surface.first_failure} Pass sd= to Observed, and leave out scale=."
            )
            return _Estimate(math.nan)
        return (
            self._filtered(trials, point, self._particles) if self._particles else -surface(point)
        )

    def _filtered(self, trials: RandomTrials, point: Floats, particles: int) -> float:
        surface = FilterSurface(trials, particles, self._seed)
        if not (found := surface.attempted(lambda: surface.filtered(point))):
            return _Estimate(-math.inf)
        for doubt in trials.doubts(found, particles):
            warn(doubt)
        estimate = _Estimate(found.log_likelihood)
        estimate.standard_error = found.standard_error
        return estimate

    def __reduce__(self) -> tuple[Any, ...]:
        own = self._trials, self._particles, self._seed
        try:
            return _unpickled, (pickle.dumps(own),)
        except pickle.PicklingError, AttributeError:  # some code has no name to be imported by
            return _unpickled, (cloudpickle.dumps(own),)


def _unpickled(own: bytes) -> _LogLikelihood:
    return _LogLikelihood(*pickle.loads(own))
