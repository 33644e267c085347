"""The likelihood of the observations, as a function of the parameters."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError, failure_text
from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.analysis import Analysis
from cohorts.studies.fitting.error_families import Spread
from cohorts.studies.fitting.observation import Comparison, Observation
from cohorts.studies.fitting.observed import Observations
from cohorts.studies.fitting.trials import Prediction, Trials

Initial = State | xr.Dataset | Callable[[Any], State | xr.Dataset] | None

# A recorded catch was landed, so a trial that cannot land it is a bad fit. Counting that as a
# residual of an observation with this relative error, not as a failure, shows the search a way out.
_QUOTA_ERROR = 0.01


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
) -> Callable[[ArrayLike | Mapping[str, float]], float]:
    """The log-likelihood that `fit` maximises, as a function for samplers and optimisers.

    The arguments are those of `fit`. The function takes the values of the `parameters`, in their
    order or by name. It gives -inf outside the bounds, and where the run fails. Scales and errors
    that are estimated have the values that are best for each call.
    """
    options = {"initial": initial, "forcing": forcing, "method": method, "rtol": rtol}
    return _LogLikelihood(Trials(model, observations, parameters, analysis, **options))


class _LogLikelihood:
    """A sampler that works in parallel can pickle this, even if it holds a user's lambda."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials

    def __call__(self, values: Any) -> float:
        bounds = self._trials.bounds
        if hasattr(values, "keys") and {*values.keys()} == {*bounds.names}:
            values = [values[name] for name in bounds.names]
        if hasattr(values, "keys") or np.size(values) != len(bounds):
            raise ParameterError(f"Give a value for each of {', '.join(bounds.names)}.")
        values = np.array(values, dtype=float).reshape(-1)
        if not ((bounds.lower <= values) & (values <= bounds.upper)).all():
            return -math.inf
        return -Surface(self._trials)(bounds.point(values))

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return _unpickled, (pickle.dumps(self._trials),)
        except pickle.PicklingError, AttributeError:  # some code has no name to be imported by
            return _unpickled, (cloudpickle.dumps(self._trials),)


def _unpickled(trials: bytes) -> _LogLikelihood:
    return _LogLikelihood(pickle.loads(trials))


class Surface:
    """The negative log-likelihood over the points of `Bounds`. It counts its runs of the model."""

    def __init__(self, trials: Trials, observations: list[Observation] | None = None) -> None:
        self.trials, self.bounds = trials, trials.bounds
        self.observations = observations or trials.observations
        self.runs, self.failures, self.first_failure = 0, 0, ""
        self._remembered = lru_cache(maxsize=512)(self._run)

    def __call__(self, point: Floats) -> float:
        """Infinite where the trial fails."""
        if not (prediction := self.prediction(point)):
            return math.inf
        total = sum(x.negative_log_likelihood for x in self.compared(point))
        total += (prediction.shortfall / _QUOTA_ERROR) ** 2 / 2
        return total if math.isfinite(total) else math.inf

    def prediction(self, point: Floats) -> Prediction | None:
        # Points that differ only by rounding share a run.
        return self._remembered(tuple(float(f"{x:.15g}") for x in point.tolist()))

    def compared(self, point: Floats, spreads: list[Spread] | None = None) -> list[Comparison]:
        """Each observation beside its prediction, for a trial that has not failed."""
        prediction = self.prediction(point)
        assert prediction
        held: Sequence[Spread | None] = spreads or [None] * len(self.observations)
        each = zip(self.observations, prediction.values, held, strict=True)
        with np.errstate(all="ignore"):
            return [observation.compared(values, spread) for observation, values, spread in each]

    def residuals_near(self, centre: Floats) -> Callable[[Floats], Floats]:
        """The residuals as a function, with the spreads that are best at `centre`. NaN is failure.

        What lowers their sum of squares from there also lowers the negative log-likelihood.
        """
        fits = self.compared(centre)
        spreads, count = [x.spread for x in fits], sum(len(x.residuals) for x in fits) + 1

        def residuals(point: Floats) -> Floats:
            if not (prediction := self.prediction(point)):
                return np.full(count, np.nan)
            each = [x.residuals for x in self.compared(point, spreads)]
            found = np.concatenate([*each, [prediction.shortfall / _QUOTA_ERROR]])
            return np.where(np.abs(found) < 1e100, found, np.nan)  # or its square would overflow

        return residuals

    def _run(self, point: tuple[float, ...]) -> Prediction | None:
        self.runs += 1
        try:
            return self.trials(np.array(point))
        except Exception as error:
            self.failures += 1
            self.first_failure = self.first_failure or failure_text(error)
            return None
