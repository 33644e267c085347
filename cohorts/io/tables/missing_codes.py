"""Numbers such as 99.9 and -999, which loggers and old data sets write for a missing value."""

import numpy as np
from numpy.typing import NDArray

from cohorts.core.state import Floats

_NINES = [10.0**digits - less for digits in range(2, 7) for less in (1, 0.1, 0.01)]
_CODES = np.array([*_NINES, *np.negative([9, 9.9, 9.99, *_NINES])])

ADVICE = "That looks like a code for a missing value, but it is used as a number."


def likely_codes(values: Floats) -> NDArray[np.bool_]:
    """A row of nines that is over twice as large as all other values, or alone in its sign."""
    nines = np.isin(values, _CODES) | np.isin(values, _CODES.astype(np.float32))
    others = values[~nines & np.isfinite(values)]
    if len(others) < 2 or not others.any():
        return np.zeros_like(nines)
    apart = (np.abs(values) > 2 * np.abs(others).max()) | ((values < 0) & (others.min() >= 0))
    return np.asarray(nines & apart)
