"""The likelihood of the observations, as a function of the parameters."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, failure_text
from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.studies.fitting.observation import Comparison, Observation
from cohorts.studies.fitting.trials import Prediction, Trials

Initial = State | xr.Dataset | Callable[[Any], State | xr.Dataset] | None

# A recorded catch was landed, so a trial that cannot land it is a bad fit. Counting that as the
# miss of an observation with this relative error, and not as a failure, shows the search a way out.
_QUOTA_ERROR = 0.01


def likelihood(
    model: Model,
    observations: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    initial: Initial = None,
    forcing: Any = None,
    method: Method | None = None,
    rtol: float | None = None,
    analysis: Callable[[Any], xr.Dataset] | None = None,
) -> Callable[[Any], float]:
    """The log-likelihood that `fit` maximises, as a function for samplers and optimisers.

    The arguments are those of `fit`. The function takes the values of the `parameters`, in their
    order or by name. It gives -inf outside the bounds, and where the run fails. Scales and errors
    that are estimated have the values that are best for each call.
    """
    options = {"initial": initial, "forcing": forcing, "method": method, "rtol": rtol}
    return _LogLikelihood(Trials(model, observations, parameters, analysis, **options))


class _LogLikelihood:
    """A class, because a sampler that works in parallel has to pickle it."""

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
        misfit = sum(x.misfit for x in self.compared(point))
        misfit += (prediction.shortfall / _QUOTA_ERROR) ** 2 / 2
        return misfit if math.isfinite(misfit) else math.inf

    def prediction(self, point: Floats) -> Prediction | None:
        return self._remembered(tuple(point.round(14).tolist()))

    def compared(self, point: Floats, spreads: list[Any] | None = None) -> list[Comparison]:
        """For a trial that has not failed."""
        prediction = self.prediction(point)
        assert prediction
        held = spreads or [None] * len(self.observations)
        with np.errstate(all="ignore"):
            return [
                observation.compared(*given)
                for observation, *given in zip(
                    self.observations, prediction.values, held, strict=True
                )
            ]

    def residuals_near(self, centre: Floats) -> Callable[[Floats], Floats]:
        """For least squares, with the spreads that are best at `centre`. NaN is a failure.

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
