"""The arithmetic of a harvest, for every engine. families/harvest.py says what each kind means."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohorts.core.errors import warn, years_in_words
from cohorts.core.state import Floats

UNMET = "harvest_quota could not be met"
OF_A_QUOTA = ("exploitation_rate", "quota_shortfall")  # in a result
_TINY = 1e-300


def quota_rate(quota: Any, selected: Any) -> Any:
    """The harvest rate that lands `quota` from the `selected` stock. It is capped at 1."""
    return quota / np.maximum(np.maximum(selected, quota), _TINY)


def quota_shortfall(quota: Any, selected: Any) -> Any:
    return np.maximum(quota - selected, 0.0)


def baranov_share(fishing: Any, survival: Any) -> Any:
    """The share caught at the mortality `fishing`, of those with this natural `survival`."""
    total = np.maximum(fishing - np.log(np.maximum(survival, _TINY)), _TINY)
    return fishing / total * -np.expm1(-total) * (survival > 0)


def warn_of_shortfall(shortfall: Floats, first_year: int) -> None:
    """`shortfall` has a value for each year from `first_year` on."""
    if len(years := first_year + np.flatnonzero(shortfall > 0)):
        warn(shortfall_message(years_in_words(years)))


def shortfall_message(when: str) -> str:
    return (
        f"{UNMET} in {when} of the run, though all the fully selected were caught. "
        "The result's quota_shortfall has what was missing."
    )
