"""Stocks with strong and weak year classes, for the benchmarks of fits with process error."""

import numpy as np
import pandas as pd
from scipy.special import expit

import cohorts

AGES = np.arange(21)
TONNES = 0.006 * (1 - np.exp(-0.2 * (AGES + 3))) ** 3
GEAR, EGGS = expit(3 * (AGES - 3.5)), TONNES * expit(AGES - 5)
PER_RECRUIT = 0.8**AGES / np.append(np.ones(20), 1 - 0.8)
CATCHES = pd.Series(np.interp(range(30), [0, 15, 29], [100, 450, 250]), range(1986, 2016))
FORCING = {"shock": cohorts.Normal(0, 1), "harvest_quota": CATCHES}


class Ling(cohorts.IntegralProjectionModel):
    """Of the form of the pink ling in the tests, with numbers that are made up."""

    r0, sigma, shock = cohorts.parameter(9e5), cohorts.parameter(0.6), cohorts.parameter(0)
    trait = cohorts.Category("age", AGES)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=self.r0 * PER_RECRUIT, age=AGES))

    def survival(self):
        return 0.8

    def growth(self, age):
        return np.minimum(age + 1, 20)

    def fecundity(self, age):
        return EGGS[age]

    def offspring_survival(self, population):
        strength = np.exp(self.sigma * self.shock - self.sigma**2 / 2)
        spawners = population.total(self.fecundity)
        return 3 * strength / (0.25 * PER_RECRUIT @ EGGS + 2.75 * spawners / self.r0)

    def offspring(self):
        return 0

    def selectivity(self, age):
        return GEAR[age]

    @cohorts.output(unit="t")
    def mass(self, age):
        return TONNES[age]

    @cohorts.summary(unit="t")
    def exploitable(self, population):
        return population.total(lambda age: (TONNES * GEAR)[age])


def index_of(values, sd, rng):
    years = pd.RangeIndex(1986, 1986 + len(values), name="year")
    return pd.Series(np.asarray(values) * rng.lognormal(0, sd, len(values)), years, name="index")


def ages_of(catches, rng):
    """Samples of 100 from each year's catch of the ages 2 and up, of which 10+ is the last."""
    pooled = np.column_stack([catches[:, :8], catches[:, 8:].sum(axis=1)])
    counts = rng.multinomial(100, pooled / pooled.sum(axis=1, keepdims=True))
    table = pd.DataFrame(counts, columns=[*map(str, range(2, 10)), "10+"])
    return table.assign(year=1986 + table.index)
