"""How observations scatter about what the model predicts.

    family              variance               `spread`
    lognormal           σ² of the logarithm    σ; the prediction is the median
    normal              σ²                     σ
    poisson             μ                      none
    negative_binomial   μ + μ²/k               k

Without process error a catchability and a spread are not searched for: each trial gets those that
suit it best.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from cohorts.core.state import Floats

Mask = NDArray[np.bool_]
Spread = float | Floats  # one for all the values, or one for each

EXACT = 1e-5  # a relative σ below this would only measure the solver's error
_LEAST_DISPERSION = 1e-4  # k, at which nearly every count is 0
_NEARLY_POISSON = 1000  # k over the greatest count, at which the variance is within 0.1% of μ
_LOG_SCALES = 30  # how far below the Poisson's log catchability a negative binomial's is sought


def deviances(counts: Floats, means: Floats) -> Floats:
    """Signed roots of the Poisson deviance. They serve the multinomial too."""
    return _signed_root(counts - means, special.kl_div(counts, means))


def _times_log(counts: Floats, means: Floats) -> Floats:
    """As scipy's xlogy, which takes several times as long for a particle filter's arrays."""
    with np.errstate(divide="ignore"):
        return np.asarray(counts * np.log(means + (counts == 0) * (means == 0)))


def _signed_root(sign: Floats, half_deviance: Floats) -> Floats:
    return np.copysign(np.sqrt(2 * np.abs(half_deviance)), sign)


class NormalError:
    spread_name: str | None = "sd"
    needs = ""  # what an observation must be

    def allows(self, seen: Floats) -> Mask:
        return np.isfinite(seen)

    def is_possible(self, seen: Floats, mean: Floats) -> Mask:
        return np.isfinite(mean)

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Spread) -> float:
        weighted = unscaled / spread**2
        return float(weighted @ seen / (weighted @ unscaled))

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> float:
        mean = unscaled * self.best_scale(seen, unscaled, 1.0) if scaled else unscaled
        errors = self.residuals(seen, mean, 1.0)
        return max(math.sqrt(errors @ errors / len(seen)), self.least_spread(seen))

    def least_spread(self, seen: Floats) -> float:
        return EXACT * (float(seen.std()) or float(abs(seen[0])) or 1.0)

    def residuals(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        """Half the sum of squares is the negative log-likelihood, but for a constant."""
        return (seen - mean) / spread

    def deviations(self, mean: Floats, spread: Spread) -> Floats:
        """An observation's standard deviation, or for a lognormal one the linear equivalent."""
        return spread + 0 * mean

    def standardised(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        """Over the `deviations`, these are the derivatives of the log density by the mean."""
        return self.residuals(seen, mean, spread)

    def log_densities(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return -0.5 * (self.residuals(seen, mean, spread) ** 2 + np.log(2 * np.pi * spread**2))

    def redrawn(
        self, seen: Floats, mean: Floats, spread: Spread, rng: np.random.Generator
    ) -> Floats:
        """A bootstrap sample: of the residuals, or of normal errors if each value has a spread."""
        return mean + self._redrawn_errors(seen, mean, spread, rng)

    def _redrawn_errors(
        self, seen: Floats, mean: Floats, spread: Spread, rng: np.random.Generator
    ) -> Floats:
        if np.ndim(spread):
            return rng.normal(0, spread)
        residuals = self.residuals(seen, mean, spread)
        return spread * rng.choice(residuals - residuals.mean(), len(seen))


class LogNormalError(NormalError):
    needs = "above 0"

    def allows(self, seen: Floats) -> Mask:
        return (seen > 0) & (seen < np.inf)

    def is_possible(self, seen: Floats, mean: Floats) -> Mask:
        return self.allows(mean)

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Spread) -> float:
        logs = super().best_scale(np.log(seen) - np.log(unscaled), np.ones(len(seen)), spread)
        return float(np.exp(logs))

    def least_spread(self, seen: Floats) -> float:
        return EXACT

    def residuals(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return super().residuals(np.log(seen), np.log(mean), spread)

    def deviations(self, mean: Floats, spread: Spread) -> Floats:
        return spread * mean

    def log_densities(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return super().log_densities(seen, mean, spread) - np.log(seen)

    def redrawn(
        self, seen: Floats, mean: Floats, spread: Spread, rng: np.random.Generator
    ) -> Floats:
        return mean * np.exp(self._redrawn_errors(seen, mean, spread, rng))


class PoissonError:
    spread_name: str | None = None
    needs = "a whole number from 0 up"

    def allows(self, seen: Floats) -> Mask:
        return np.asarray((seen >= 0) & (seen < np.inf) & (seen == np.round(seen)))

    def is_possible(self, seen: Floats, mean: Floats) -> Mask:
        return np.where(mean == 0, seen == 0, (mean > 0) & (mean < np.inf))

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Spread) -> float:
        return float(seen.sum() / unscaled.sum())

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> float:
        return math.inf  # the k at which a negative binomial is a Poisson

    def residuals(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return deviances(seen, mean)

    def deviations(self, mean: Floats, spread: Spread) -> Floats:
        return np.sqrt(mean + mean**2 / spread)

    def standardised(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return (seen - mean) / self.deviations(mean, spread)

    def log_densities(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        return _times_log(seen, mean) - mean - special.gammaln(seen + 1)

    def redrawn(
        self, seen: Floats, mean: Floats, spread: Spread, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(mean).astype(float)


class NegativeBinomialError(PoissonError):
    spread_name = "dispersion"

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Spread) -> float:
        def score(scale: float) -> float:
            return float(((seen - scale * unscaled) / (spread + scale * unscaled)).sum())

        scale = super().best_scale(seen, unscaled, spread)
        if not 0 < scale < math.inf:
            return math.nan
        # The score falls through 0 somewhere below the greatest ratio.
        highest = 2 * float(np.nanmax(seen / unscaled))
        return math.exp(
            _root(lambda x: score(math.exp(x)), math.log(scale) - _LOG_SCALES, math.log(highest))
        )

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> float:
        def score(log_k: float) -> float:
            k = math.exp(log_k)
            mean = unscaled * self.best_scale(seen, unscaled, k) if scaled else unscaled
            each = special.digamma(seen + k) - special.digamma(k) - np.log1p(mean / k)
            return k * float((each + (mean - seen) / (mean + k)).sum())

        highest = _NEARLY_POISSON * (seen.max() + 1)
        return math.exp(_root(score, math.log(_LEAST_DISPERSION), math.log(highest)))

    def residuals(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        half = special.kl_div(seen, mean) - special.kl_div(seen + spread, mean + spread)
        return _signed_root(seen - mean, half)

    def log_densities(self, seen: Floats, mean: Floats, spread: Spread) -> Floats:
        ways = -special.betaln(spread, seen + 1) - np.log(spread + seen)
        return ways + _times_log(seen, mean / (mean + spread)) - spread * np.log1p(mean / spread)

    def redrawn(
        self, seen: Floats, mean: Floats, spread: Spread, rng: np.random.Generator
    ) -> Floats:
        return super().redrawn(seen, rng.gamma(spread, mean / spread), spread, rng)


def _root(falling: Callable[[float], float], first: float, last: float) -> float:
    """The root of a falling function, or the end beyond which the root lies."""
    at_first, at_last = falling(first), falling(last)
    if not math.isfinite(at_first + at_last):
        return math.nan
    if at_first <= 0 or at_last >= 0:
        return first if at_first <= 0 else last
    return float(optimize.brentq(falling, first, last, xtol=1e-10))


FAMILIES: dict[str, NormalError | PoissonError] = {
    "lognormal": LogNormalError(),
    "normal": NormalError(),
    "poisson": PoissonError(),
    "negative_binomial": NegativeBinomialError(),
}
