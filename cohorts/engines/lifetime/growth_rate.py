"""The rate at which a rare population grows in a constant lake, by the Euler-Lotka equation."""

import math
from functools import partial

import numpy as np

from cohorts.core.state import Floats
from cohorts.engines.euler_lotka import euler_lotka
from cohorts.engines.lifetime.life_history import LifeHistory, Surroundings
from cohorts.engines.lifetime.offspring import born_in

_STEP = 1e-5  # of the rate, in units of one over the age of mothers


def growth_rate(life: LifeHistory, species: int, around: Surroundings) -> float:
    """Per unit of time."""
    return euler_lotka(partial(discounted_young, life, species, around), life.model.season_length)


def discounted_young(
    life: LifeHistory, species: int, around: Surroundings, rate: float, age: float
) -> tuple[float, float]:
    """The logarithm of their number, and the mean age of their mothers, given a rough `age`."""
    for _ in range(5):
        rates = rate + _STEP / age * np.array([0, -1, 1])
        young = young_at(life, species, around, rates)
        if young.min() <= 0:
            return -math.inf, age
        rough, age = age, math.log(young[1] / young[2]) / (rates[2] - rates[1])
        if 0.1 < age / rough < 10:
            break
    return math.log(young[0]), age


def young_at(life: LifeHistory, species: int, around: Surroundings, rates: Floats) -> Floats:
    """The discounted young of a newborn, in a population that grows at each of these rates."""
    if not life.equations.newborn:  # the lives are alike, and share their steps
        lakes = around.lakes([0] * len(rates))
        return np.asarray(
            born_in(life, around).per_birth(species, lakes, rates)[life.equations.young]
        )
    lives = [born_in(life, around, {species: x}).per_birth(species, around, x) for x in rates]
    return np.asarray(np.hstack(lives)[life.equations.young])
