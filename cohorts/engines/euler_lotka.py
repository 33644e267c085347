"""The Euler-Lotka equation: the r at which a life's young, each times exp(-r age), add to 1."""

import math
from collections.abc import Callable

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.numerics.differences import derivative

_ITERATIONS = 60


def euler_lotka(discounted: Callable[[float, float], tuple[float, float]], age: float) -> float:
    """`discounted(r, age)` gives the logarithm of that sum, and the mean age of the mothers.

    It is told a rough age, and may fail where the sum is endless. The rate is -inf if there are no
    young, or if it is so low that the old outlast them. The logarithm is convex in r, and its slope
    is the mean age, so the steps below converge from anywhere.
    """
    rate = last = 0.0
    for _ in range(_ITERATIONS):
        try:
            excess, age = discounted(rate, age)
        except SimulationError:
            if rate < 0:  # they would count for more than they die
                rate = (rate + last) / 2
            elif rate < 1e3 / age:  # nobody dies
                rate = last = 2 * rate + 1 / age
            else:
                raise
            continue
        if excess == -math.inf:
            break
        last, rate = rate, rate + excess / age
        if abs(excess) < 1e-9:
            return rate
    return -math.inf


def yearly_rate(young: Floats) -> float:
    """With births in pulses, from a newborn's young as [year of birth in a cycle, age - 1]."""
    period, (born, age) = len(young), np.nonzero(young)
    logs, age = np.log(young[born, age]), age + 1

    def log_ratio(rate: float) -> float:
        generation, terms = np.zeros((period, period)), logs - rate * age
        np.add.at(generation, ((born + age) % period, born), np.exp(terms - terms.max()))
        ratio = abs(np.linalg.eigvals(generation)).max()
        return float(math.log(ratio) + terms.max()) if ratio else -math.inf

    def discounted(rate: float, rough_age: float) -> tuple[float, float]:
        return log_ratio(rate), -float(derivative(lambda h: log_ratio(rate + h), 1e-5 / rough_age))

    return euler_lotka(discounted, 1.0) if len(born) else -math.inf
