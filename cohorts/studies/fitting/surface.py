"""The negative log-likelihood, as the searches ask for it."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from cohorts.core.errors import failure_text
from cohorts.core.state import Floats
from cohorts.studies.fitting.error_families import Spread
from cohorts.studies.fitting.landings import QUOTA_ERROR
from cohorts.studies.fitting.observation import Comparison, Observation
from cohorts.studies.fitting.random_trials import RandomTrials
from cohorts.studies.fitting.trials import Prediction, Trials

_LEAST_GAIN, _MOST_GAIN = 1e-3, 0.1  # the first moves an estimate by under 0.05 standard errors


class Surface:
    """The negative log-likelihood over the points of `Bounds`. It counts its runs of the model."""

    noise = 0.0  # by which a value may differ from the exact one, where that is more than rounding
    advice = 'Pass intervals="profile".'  # for when the curvature gives no interval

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
        total += (prediction.shortfall / QUOTA_ERROR) ** 2 / 2
        return total if math.isfinite(total) else math.inf

    @property
    def gain(self) -> float:
        """The least fall in the negative log-likelihood that counts."""
        return min(max(_LEAST_GAIN, 3 * self.noise), _MOST_GAIN)

    def prediction(self, point: Floats) -> Prediction | None:
        return self._remembered(self.key(point))

    @staticmethod
    def key(point: Floats) -> tuple[float, ...]:
        """Points that differ only by rounding share a run."""
        return tuple(float(f"{x:.15g}") for x in point.tolist())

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
            found = np.concatenate([*each, [prediction.shortfall / QUOTA_ERROR]])
            return np.where(np.abs(found) < 1e100, found, np.nan)  # or its square would overflow

        return residuals

    def _run(self, point: tuple[float, ...]) -> Prediction | None:
        return self.attempted(lambda: self._predicted(np.array(point)))

    def attempted[Found](self, trial: Callable[[], Found]) -> Found | None:
        self.runs += 1
        try:
            return trial()
        except Exception as error:
            self.failures += 1
            self.first_failure = self.first_failure or failure_text(error)
            return None

    def _predicted(self, point: Floats) -> Prediction:
        return self.trials(point)


class RandomSurface(Surface):
    """With process error, a point has the observations' scales and spreads too."""

    trials: RandomTrials

    def compared(self, point: Floats, spreads: list[Spread] | None = None) -> list[Comparison]:
        prediction = self.prediction(point)
        assert prediction
        each = zip(self.observations, prediction.values, self.trials.errors(point), strict=False)
        with np.errstate(all="ignore"):
            return [observation.compared_at(values, errors) for observation, values, errors in each]

    def _as_prediction(self, expected: list[Floats]) -> Prediction:
        """After those of the observations may come the shares of quotas that were not landed."""
        count = len(self.observations)
        return Prediction(expected[:count], float(np.linalg.norm(expected[count:])))
