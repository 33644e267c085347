"""How observations scatter about what the model predicts.

    family              variance               `spread`
    lognormal           σ² of the logarithm    σ; the prediction is the median
    normal              σ²                     σ
    poisson             μ                      none
    negative_binomial   μ + μ²/k               k

A catchability and a spread are not searched for. Each trial gets those that suit it best.
"""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from cohorts.core.state import Floats

EXACT = 1e-5  # a relative σ below this would only measure the solver's error


def deviances(counts: Floats, means: Floats) -> Floats:
    """Signed roots of the PoissonError deviance. They serve the multinomial too."""
    return _signed_root(counts - means, special.kl_div(counts, means))


def _signed_root(sign: Floats, half_deviance: Floats) -> Floats:
    return np.copysign(np.sqrt(2 * np.abs(half_deviance)), sign)


class NormalError:
    spread_name: str | None = "sd"
    needs = ""  # what an observation must be

    def allows(self, seen: Floats) -> Any:
        return np.isfinite(seen)

    def is_possible(self, seen: Floats, mean: Floats) -> Any:
        return np.isfinite(mean)

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Any) -> float:
        weighted = unscaled / (1 if spread is None else spread**2)
        return float(weighted @ seen / (weighted @ unscaled))

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> Any:
        mean = unscaled * self.best_scale(seen, unscaled, None) if scaled else unscaled
        misses = self.residuals(seen, mean, 1.0)
        return max(math.sqrt(misses @ misses / len(seen)), self.least_spread(seen))

    def least_spread(self, seen: Floats) -> float:
        return EXACT * (float(seen.std()) or float(abs(seen[0])) or 1.0)

    def residuals(self, seen: Floats, mean: Floats, spread: Any) -> Floats:
        """Half the sum of their squares is the negative log-likelihood, but for a constant."""
        return (seen - mean) / spread  # type: ignore[no-any-return]

    def misfit(self, seen: Floats, mean: Floats, spread: Any) -> float:
        """The negative log-likelihood."""
        each = self.residuals(seen, mean, spread) ** 2 + np.log(2 * np.pi * spread**2)
        return float(each.sum()) / 2

    def redrawn(self, seen: Floats, mean: Floats, spread: Any, rng: np.random.Generator) -> Floats:
        """With its own residuals. If the spread is known for each value, with normal ones."""
        return mean + self._redrawn_misses(seen, mean, spread, rng)

    def _redrawn_misses(self, seen: Floats, mean: Floats, spread: Any, rng: Any) -> Floats:
        if np.ndim(spread):
            return rng.normal(0, spread)  # type: ignore[no-any-return]
        residuals = self.residuals(seen, mean, spread)
        return spread * rng.choice(residuals - residuals.mean(), len(seen))  # type: ignore[no-any-return]


class LogNormalError(NormalError):
    needs = "above 0"

    def allows(self, seen: Floats) -> Any:
        return (seen > 0) & (seen < np.inf)

    def is_possible(self, seen: Floats, mean: Floats) -> Any:
        return self.allows(mean)

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Any) -> float:
        logs = super().best_scale(np.log(seen) - np.log(unscaled), np.ones(len(seen)), spread)
        return float(np.exp(logs))

    def least_spread(self, seen: Floats) -> float:
        return EXACT

    def residuals(self, seen: Floats, mean: Floats, spread: Any) -> Floats:
        return super().residuals(np.log(seen), np.log(mean), spread)

    def misfit(self, seen: Floats, mean: Floats, spread: Any) -> float:
        return super().misfit(seen, mean, spread) + float(np.log(seen).sum())

    def redrawn(self, seen: Floats, mean: Floats, spread: Any, rng: np.random.Generator) -> Floats:
        return mean * np.exp(self._redrawn_misses(seen, mean, spread, rng))


class PoissonError:
    spread_name: str | None = None
    needs = "a whole number from 0 up"

    def allows(self, seen: Floats) -> Any:
        return (seen >= 0) & (seen < np.inf) & (seen == np.round(seen))

    def is_possible(self, seen: Floats, mean: Floats) -> Any:
        return ((mean > 0) & (mean < np.inf)) | ((mean == 0) & (seen == 0))

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Any) -> float:
        return float(seen.sum() / unscaled.sum())

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> Any:
        return None

    def residuals(self, seen: Floats, mean: Floats, spread: Any) -> Floats:
        return deviances(seen, mean)

    def misfit(self, seen: Floats, mean: Floats, spread: Any) -> float:
        return float((mean - special.xlogy(seen, mean) + special.gammaln(seen + 1)).sum())

    def redrawn(self, seen: Floats, mean: Floats, spread: Any, rng: np.random.Generator) -> Floats:
        return rng.poisson(mean).astype(float)


class NegativeBinomialError(PoissonError):
    spread_name = "dispersion"

    def best_scale(self, seen: Floats, unscaled: Floats, spread: Any) -> float:
        def score(scale: float) -> float:
            return float(((seen - scale * unscaled) / (spread + scale * unscaled)).sum())

        scale = super().best_scale(seen, unscaled, None)
        if not 0 < scale < math.inf:
            return math.nan
        # The score falls through 0 somewhere below the greatest ratio.
        highest = 2 * float(np.nanmax(seen / unscaled))
        return math.exp(
            _root(lambda x: score(math.exp(x)), math.log(scale) - 30, math.log(highest))
        )

    def best_spread(self, seen: Floats, unscaled: Floats, scaled: bool) -> Any:
        def score(log_k: float) -> float:
            k = math.exp(log_k)
            mean = unscaled * self.best_scale(seen, unscaled, k) if scaled else unscaled
            each = special.digamma(seen + k) - special.digamma(k) - np.log1p(mean / k)
            return k * float((each + (mean - seen) / (mean + k)).sum())

        # At the upper end, the variance is within 0.1% of a Poisson's.
        return math.exp(_root(score, math.log(1e-4), math.log(1000 * (seen.max() + 1))))

    def residuals(self, seen: Floats, mean: Floats, spread: Any) -> Floats:
        half = special.kl_div(seen, mean) - special.kl_div(seen + spread, mean + spread)
        return _signed_root(seen - mean, half)

    def misfit(self, seen: Floats, mean: Floats, spread: Any) -> float:
        ways = -special.betaln(spread, seen + 1) - np.log(spread + seen)
        chances = special.xlogy(seen, mean / (mean + spread)) - spread * np.log1p(mean / spread)
        return -float((ways + chances).sum())

    def redrawn(self, seen: Floats, mean: Floats, spread: Any, rng: np.random.Generator) -> Floats:
        return super().redrawn(seen, rng.gamma(spread, mean / spread), None, rng)


def _root(falling: Any, first: float, last: float) -> float:
    """Where it passes 0, or the end towards which it would."""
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
