"""The rate at which a rare population grows in a constant lake, by the Euler-Lotka equation."""

import math
from functools import partial

import numpy as np

from cohorts.engines.euler_lotka import euler_lotka
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings

_STEP = 1e-5  # of the rate, in units of one over the age of mothers


def growth_rate(life: LifeHistory, species: int, around: Surroundings) -> float:
    """Per unit of time."""
    return euler_lotka(partial(discounted_young, life, species, around), life.model.season_length)


def discounted_young(
    life: LifeHistory, species: int, around: Surroundings, rate: float, age: float
) -> tuple[float, float]:
    """The logarithm of their number, and the mean age of their mothers, given a rough `age`."""
    for _ in range(5):
        rates = rate + _STEP / age * np.array([0, -1, 1])  # three lives that share their steps
        young = life.per_birth(species, around.lakes([0, 0, 0]), rates)[life.equations.young]
        if young.min() <= 0:
            return -math.inf, age
        rough, age = age, math.log(young[1] / young[2]) / (rates[2] - rates[1])
        if 0.1 < age / rough < 10:
            break
    return math.log(young[0]), age
