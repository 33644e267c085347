"""From what mutants were seen to do, to the rate at which their lineage grows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from cohorts.core.state import Floats

_BLOCKS = 8  # of years, whose averages are taken as independent
_DIRECTIONS, _RESTARTS = 40, 30  # in Arnoldi's method

Years = Callable[[], Iterable[int]]  # counts those of an average, from 0


class Habitat(Protocol):
    """What a resident population offers to mutants."""

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        """For values as [mutant, trait]: the ln growth per year, and its error."""


def averaged(gains: Floats) -> tuple[Floats, Floats]:
    """The mean of [mutant, year] and its standard error, without the first fifth of the years.

    Tapered weights hide where a cycle is cut.
    """

    def mean(years: Floats) -> Floats:
        return np.asarray(np.average(years, 1, np.hanning(years.shape[1] + 2)[1:-1]))

    lost = gains.min(axis=1) == -np.inf
    late = np.where(lost[:, None], 0.0, gains[:, gains.shape[1] // 5 :])
    blocks = [mean(block) for block in np.array_split(late, _BLOCKS, axis=1)]
    return np.where(lost, -np.inf, mean(late)), np.std(blocks, axis=0, ddof=1) / math.sqrt(_BLOCKS)


def renewal_rate(young: Floats) -> float:
    """By the Euler-Lotka equation in a cycle, from a newborn's young as [birth year, age - 1]."""
    period, (born, age) = len(young), np.nonzero(young)
    if not len(born):
        return -math.inf
    logs, age = np.log(young[born, age]), age + 1

    def log_ratio(rate: float) -> float:
        generation, terms = np.zeros((period, period)), logs - rate * age
        np.add.at(generation, ((born + age) % period, born), np.exp(terms - terms.max()))
        ratio = abs(np.linalg.eigvals(generation)).max()
        return float(math.log(ratio) + terms.max()) if ratio else -math.inf

    if (at_zero := log_ratio(0.0)) in (0, -math.inf):
        return at_zero
    far = at_zero / age.min() + math.copysign(1e-9, at_zero)
    return float(brentq(lambda rate: min(max(log_ratio(rate), -1e3), 1e3), 0, far, xtol=1e-14))


def growth_factor(step: Callable[[Floats], Floats], numbers: Floats) -> tuple[float, float]:
    """That of a linear `step` in the long run, and its relative error.

    Arnoldi's method sees only the classes that these `numbers` can reach, as a lineage does.
    """
    for _ in range(_RESTARTS):
        basis = (numbers / np.linalg.norm(numbers))[None]
        steps = np.zeros((_DIRECTIONS + 1, _DIRECTIONS))
        for k in range(_DIRECTIONS):
            following = step(basis[k])
            for _ in range(2):  # the second time against rounding
                steps[: k + 1, k] += (known := basis @ following)
                following = following - known @ basis
            steps[k + 1, k] = new = np.linalg.norm(following)
            values, vectors = np.linalg.eig(steps[: k + 1, : k + 1])
            factor, vector = values.real.max(), vectors[:, values.real.argmax()]
            if (error := new * abs(vector[-1])) <= 1e-12 * abs(steps).max():
                return max(factor, 0.0), 1e-10
            basis = np.vstack([basis, following / new])
        numbers = abs(vector @ basis[:-1])
    return factor, error / factor
