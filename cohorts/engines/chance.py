"""The random draws of a population of individuals."""

import numpy as np
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.state import Floats

_MOST = 2.0**53  # individuals in a cohort or class; more cannot be counted in a float
_ROUNDING = 1e-13  # what dividing a whole number by the lake and multiplying it again may add


class Chance:
    """Takes and gives numbers per unit of the lake, which are whole when multiplied by its size.

    Each year has a stream of its own, so a resumed run draws what the unbroken one did.
    """

    def __init__(self, seed: int | None, lake: float) -> None:
        self._seed, self.lake = seed, lake

    def begin_year(self, year: int) -> None:
        self._random = np.random.default_rng([self._seed or 0, 1, year])

    def start(self, numbers: Floats) -> Floats:
        """Whole numbers are kept, as when a run is resumed. Others become Poisson means."""
        expected = numbers * self.lake
        if expected.max(initial=0) > _MOST:
            raise ParameterError(
                f"A lake of {self.lake:g} would start with {expected.max():.3g} in one cohort, "
                "which is too many to count. Use a smaller lake, or a method without chance."
            )
        if np.allclose(expected, expected.round(), rtol=_ROUNDING, atol=0):
            return numbers
        self._random = np.random.default_rng([self._seed or 0, 0])
        return self.born(numbers)

    def born(self, expected: Floats) -> Floats:
        return np.asarray(self._random.poisson(self._countable(expected)) / self.lake)

    def surviving(self, numbers: Floats, survival: Floats) -> Floats:
        drawn = self._random.binomial(self._whole(numbers), np.minimum(survival, 1))
        return np.asarray(drawn / self.lake)

    def rounded(self, numbers: Floats) -> Floats:
        """Up or down to whole individuals, without bias. A total that is whole stays as it is."""
        expected = self._countable(numbers)
        is_whole = np.isclose(expected, expected.round(), rtol=_ROUNDING, atol=1e-9)
        parts = np.cumsum(np.where(is_whole, 0, expected % 1)) + self._random.random()
        drawn = np.floor(expected) + np.diff(np.floor(parts), prepend=0)
        return np.where(is_whole, numbers, drawn / self.lake)

    def scattered(self, numbers: Floats, chances: Floats) -> Floats:
        """The numbers that reach each destination, given each source's row of chances."""
        chances = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1)  # against rounding
        fates = np.pad(chances, [(0, 0), (1, 0)])  # the first is death
        fates[:, 0] = np.maximum(1 - chances.sum(axis=1), 0)
        drawn = self._random.multinomial(self._whole(numbers), fates)
        return np.asarray(drawn[:, 1:].sum(axis=0) / self.lake)

    def _countable(self, numbers: Floats) -> Floats:
        if not np.max(numbers * self.lake, initial=0) < _MOST:
            raise SimulationError("There are too many individuals to count. Use a smaller lake.")
        return numbers * self.lake

    def _whole(self, numbers: Floats) -> NDArray[np.int64]:
        return np.rint(numbers * self.lake).astype(np.int64)
