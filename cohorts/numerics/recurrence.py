"""Where a sequence comes close to repeating itself, which is where to look for a periodic orbit.

This is the method of close returns (Auerbach and others 1987, Physical Review Letters 58: 2387).
"""

import numpy as np

from cohorts.core.state import Floats

_SAME = 1e-6  # a relative difference that counts as none
_SMALL = 1e-3  # of an entry's greatest value, below which its differences count as absolute


def differences_over(series: Floats, lag: int) -> Floats:
    """For each row of [time, entry], its mean relative difference from the one `lag` later."""
    sizes = abs(series) + _SMALL * abs(series).max(axis=0) + np.finfo(float).tiny
    return np.asarray((abs(series[lag:] - series[:-lag]) / (sizes[lag:] + sizes[:-lag])).mean(1))


def shorter_periods(period: int) -> list[int]:
    return [k for k in range(1, period) if period % k == 0]


def close_returns(series: Floats, period: int, count: int) -> list[int]:
    """The times that come back best after `period`, compared with after any period within it."""
    back = differences_over(series, period)
    sooner = np.min([differences_over(series, k)[: len(back)] for k in shorter_periods(period)], 0)
    score = np.where(sooner > _SAME, back / np.maximum(sooner, _SAME), np.inf)
    times: list[int] = []
    while len(times) < count and np.isfinite(score.min()):
        times.append(best := int(score.argmin()))
        score[max(best - period, 0) : best + period + 1] = np.inf
    return times


def period_at_the_end(series: Floats) -> int | None:
    """The shortest period with which the sequence has come to repeat itself, if it has."""
    lags = range(1, len(series) // 3)
    return next((k for k in lags if differences_over(series[-2 * k :], k).max() < _SAME), None)
