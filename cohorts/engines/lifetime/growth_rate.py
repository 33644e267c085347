"""The rate at which a rare population grows in a constant lake, by the Euler-Lotka equation."""

from __future__ import annotations

import math

import numpy as np

from cohorts.core.errors import SimulationError
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings

_NUDGE = 1e-5  # of the rate, in units of one over the age of mothers
_ROUNDS = 60


def growth_rate(life: LifeHistory, species: int, around: Surroundings) -> float:
    """The r, per unit of time, with which the young of a life, each times exp(-r age), add to 1.

    It is -inf if there are no young, or if r is so low that the old outlast them.
    """
    rate, last, age = 0.0, 0.0, life.model.season_length
    for _ in range(_ROUNDS):
        try:
            young, age = discounted_young(life, species, around, rate, age)
        except SimulationError:
            if rate < 0:  # they would count for more than they die
                rate = (rate + last) / 2
            elif rate < 1e3 / age:  # nobody dies
                rate = last = 2 * rate + 1 / age
            else:
                raise
            continue
        if young <= 0:
            break
        last, rate = rate, rate + math.log(young) / age
        if abs(math.log(young)) < 1e-9:
            return rate
    return -math.inf


def discounted_young(
    life: LifeHistory, species: int, around: Surroundings, rate: float, age: float
) -> tuple[float, float]:
    """Their number, and the mean age of their mothers, given a rough `age`."""
    for _ in range(5):
        rates = rate + _NUDGE / age * np.array([0, -1, 1])
        young = life.per_birth(species, around.lakes([0, 0, 0]), rates)[life.equations.young]
        if young.min() <= 0:
            return 0.0, age
        rough, age = age, math.log(young[1] / young[2]) / (rates[2] - rates[1])
        if 0.1 < age / rough < 10:
            break
    return float(young[0]), age
