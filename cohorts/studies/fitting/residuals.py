"""Whether the observations scatter about a fit as its likelihood assumes."""

import math
from collections.abc import Iterator

import numpy as np

from cohorts.core.state import Floats
from cohorts.studies.fitting.error_families import NormalError
from cohorts.studies.fitting.observation import Comparison
from cohorts.studies.fitting.series_observation import SeriesObservation
from cohorts.studies.fitting.size_observation import STRAY, SizeObservation
from cohorts.studies.fitting.surface import Surface

# Each is a score that a sound fit passes about once in 200 times, or less.
_CORRELATED, _SCATTERED = 2.58, 4.0
_FEWEST = 8  # values in which to look for a correlation
# However significant, less than these would hardly widen an interval.
_LEAST_CORRELATION, _LEAST_OVERDISPERSION = 0.25, 1.3
_LEAST_MEAN = 0.2  # of a count, below which one animal would dominate Pearson's statistic


def lag_correlation(residuals: Floats) -> float:
    """The correlation of each residual with the next."""
    if len(residuals) < 4 or not (np.ptp(residuals[1:]) and np.ptp(residuals[:-1])):
        return math.nan
    return float(np.corrcoef(residuals[1:], residuals[:-1])[0, 1])


def exactly_fitted(surface: Surface, point: Floats) -> str | None:
    """The name of a series that has no scatter from which to estimate its error."""
    for x, fit in zip(surface.observations, surface.compared(point), strict=True):
        if not (isinstance(x, SeriesObservation) and isinstance(x.family, NormalError)):
            continue
        if x.sd is None and fit.spread <= x.family.least_spread(x.values):
            return x.name
    return None


def residual_warnings(surface: Surface, point: Floats) -> Iterator[str]:
    """Warnings that the intervals are too narrow."""
    used = len(point) / sum(x.count for x in surface.observations)  # of each value's freedom
    for observation, fit in zip(surface.observations, surface.compared(point), strict=True):
        if isinstance(observation, SeriesObservation):
            yield from _of_a_series(observation, fit, used)
        elif isinstance(observation, SizeObservation):
            yield from _of_sizes(observation, fit, used)


def _of_a_series(series: SeriesObservation, fit: Comparison, used: float) -> Iterator[str]:
    count, lag = series.count, lag_correlation(fit.residuals)
    # Fitting takes the slow swings out of independent errors, which leaves them anticorrelated.
    expected = -(used + series.scale / count)
    score = (lag - expected) * math.sqrt(count)
    if count >= _FEWEST and lag > _LEAST_CORRELATION and score > _CORRELATED:
        wider = math.sqrt((1 + lag) / max(1 - lag, 1 / count))
        yield (
            f"The residuals of {series.name} are correlated, by {lag:.2f} from one to the next. "
            f"The intervals take them as independent, and may need to be {wider:.1f} times as "
            "wide. The model misses a trend, or the population varies by chance. Look at "
            "plots.residuals."
        )
    if series.sd is not None:
        excess, advice = (
            _overdispersion(fit.residuals**2, np.zeros(count), count * used),
            "Raise its sd.",
        )
    elif series.error == "poisson":
        excess = _pearson(series.values, fit.fitted, count * used + series.scale)
        advice = 'Pass error="negative_binomial".'
    else:
        return
    if excess:
        yield _too_scattered(series.name, excess, advice)


def _of_sizes(sizes: SizeObservation, fit: Comparison, used: float) -> Iterator[str]:
    totals = sizes.values.sum(axis=1, keepdims=True)
    means = totals * fit.fitted
    if excess := _pearson(sizes.values, means, len(totals) + used * sizes.count):
        advice = f"If the model is right, pass a sample_size of about {totals.mean() / excess:.3g}."
        yield _too_scattered(sizes.name, excess, advice)
    if (stray := (sizes.values > 0) & (fit.fitted < 10 * STRAY)).any():
        first = np.argwhere(stray)[0, 1]
        yield (
            f"{sizes.name} has animals from {sizes.edges[first]:g} to {sizes.edges[first + 1]:g} "
            f"in {sizes.when(stray[:, first])}, where the fitted model has none. They may distort "
            "the estimates. Check them, widen cv, or pool them into an open class."
        )


def _pearson(counts: Floats, means: Floats, fitted: float) -> float | None:
    """The overdispersion by Pearson's statistic."""
    kept = means > _LEAST_MEAN
    return _overdispersion((counts - means)[kept] ** 2 / means[kept], 1 / means[kept], fitted)


def _overdispersion(squares: Floats, kurtosis: Floats, fitted: float) -> float | None:
    """The variance over the one assumed, if that is too much to be chance, and enough to matter."""
    freedom, total = len(squares) - fitted, float(squares.sum())
    by_chance = _SCATTERED * math.sqrt((2 + kurtosis).sum())
    allowed = max(freedom + by_chance, _LEAST_OVERDISPERSION * freedom)
    return total / freedom if freedom >= 1 and total > allowed else None


def _too_scattered(name: str, excess: float, advice: str) -> str:
    return (
        f"The variance of {name} about the fit is {excess:.3g} times what its error allows "
        f"(overdispersion), so the intervals may need to be {math.sqrt(excess):.2g} times as wide. "
        + advice
    )
