"""The arithmetic of a harvest, for every engine. families/harvest.py says what each kind means."""

import numpy as np

from cohorts.core.errors import warn, years_in_words
from cohorts.core.model import Model, spec
from cohorts.core.results import Labelled, labelled
from cohorts.core.state import Floats, Value

OF_A_QUOTA = ("exploitation_rate", "quota_shortfall")  # in a result
TINY = 1e-300  # a floor for divisors, which turns 0 / 0 into 0
# The highest F at which a fleet's quota is taken. It leaves 1 in 22,000 of the fully selected.
MAX_MORTALITY = 10.0


def under_quota(quota: Value, selected: Value, cap: Value) -> tuple[Value, Value]:
    """The rate that lands `quota` from the `selected` stock, up to `cap`, and the shortfall."""
    rate = quota / np.maximum(np.maximum(selected, quota), TINY)
    return np.minimum(rate, cap), np.maximum(quota - cap * selected, 0.0)


def fleet_axis(model: Model) -> Labelled:
    return labelled("fleet", spec(model).fleets, "", "fleet")


def warn_of_shortfall(shortfall: Floats, first_year: int, fleet: str = "") -> None:
    """The first axis of `shortfall` is over the years from `first_year` on."""
    if len(years := first_year + np.nonzero(shortfall > 0)[0]):
        quota = f"The quota of {fleet}" if fleet else "harvest_quota"
        highest = f"F, {MAX_MORTALITY:g}" if fleet else "harvest rate"
        warn(
            f"{quota} could not be met in {years_in_words(years)} of the run, even at the "
            f"highest {highest}. The result's quota_shortfall has what was missing.",
            topic="quota",
        )
