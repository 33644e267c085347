"""A parameter that varies within the season."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from cohorts.core.state import Floats, Integers

_LAST_MOMENT = 1e-6  # of a year; a label this near to the next year is the end of its own season


@dataclass(frozen=True, eq=False)
class Course:
    """Values in order of time, joined by straight lines. Beyond the two ends they stay level.

    A value at the share 1 is the last of its season, and is not joined to the next season's.
    """

    years: Integers
    shares: Floats  # of the season, from 0 to 1
    values: Floats

    @classmethod
    def from_labels(cls, labels: Floats, values: Floats, shift: int) -> Course:
        """Only the years are shifted, so that a resumed run has the very same shares."""
        years, shares = np.divmod(labels, 1)
        shares[shares > 1 - _LAST_MOMENT] = 1.0
        return cls(years.astype(np.int64) + shift, shares, values)

    def knots(self, year: int) -> Floats:
        """The shares of that year's season at which the slope may change."""
        return self.shares[slice(*self.years.searchsorted([year, year + 1]))]

    def trial_values(self) -> Floats:
        """Values across the whole range, to find out what depends on the parameter."""
        return np.linspace(self.values.min(), self.values.max(), 7)

    def at(self, year: int, shares: Floats | float) -> Floats:
        first, end = self.years.searchsorted([year, year + 1])
        if first == len(self.years) or (first > 0 and self.shares[first - 1] < 1):
            first -= 1
        if not (end > first and self.years[end - 1] == year and self.shares[end - 1] == 1):
            end += 1
        near = slice(first, end)
        times = self.years[near] - year + self.shares[near]
        return np.asarray(np.interp(shares, times, self.values[near]))
