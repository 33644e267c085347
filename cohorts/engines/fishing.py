"""The arithmetic of a harvest, for every engine. families/harvest.py says what each kind means."""

import numpy as np

from cohorts.core.errors import warn, years_in_words
from cohorts.core.state import Floats, Value

OF_A_QUOTA = ("exploitation_rate", "quota_shortfall")  # in a result
TINY = 1e-300  # a floor for divisors, which turns 0 / 0 into 0


def under_quota(quota: Value, selected: Value, cap: Value = 1.0) -> tuple[Value, Value]:
    """The rate that lands `quota` from the `selected` stock, up to `cap`, and the shortfall."""
    rate = quota / np.maximum(np.maximum(selected, quota), TINY)
    return np.minimum(rate, cap), np.maximum(quota - cap * selected, 0.0)


def baranov_share(fishing: Value, survival: Value) -> Value:
    """The share caught at the mortality `fishing`, of those with this natural `survival`."""
    total = np.maximum(fishing - np.log(np.maximum(survival, TINY)), TINY)
    return fishing / total * -np.expm1(-total) * (survival > 0)


def warn_of_shortfall(shortfall: Floats, first_year: int) -> None:
    """The first axis of `shortfall` is over the years from `first_year` on."""
    if len(years := first_year + np.nonzero(shortfall > 0)[0]):
        warn(
            f"harvest_quota could not be met in {years_in_words(years)} of the run, even at the "
            "highest harvest rate. The result's quota_shortfall has what was missing.",
            topic="quota",
        )
