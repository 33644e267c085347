"""Models with process error, written as a user would, and their exact likelihoods."""

import math

import numpy as np
import pandas as pd
from scipy import stats

import cohorts
from cohorts import parameter
from tests.data_files import data_file

CHANCE = {"shock": cohorts.Normal(0, 1)}


class Unstructured(cohorts.IntegralProjectionModel):
    """One class, in which each is replaced by its offspring."""

    shock = parameter(0)
    trait = cohorts.Category("age", [0])

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1.0], age=[0]))

    def survival(self):
        return 0

    def growth(self):
        return 0

    def offspring(self):
        return 0


class Gompertz(Unstructured):
    r = parameter(0.1, above=0)
    sigma = parameter(0.1, within=(0, 5))

    def fecundity(self, population):
        return population.total() ** np.expm1(-self.r) * np.exp(self.sigma * self.shock)


class Ricker(Unstructured):
    r = parameter(math.exp(3.8), above=0)
    sigma = parameter(0.3, within=(0, 5))
    phi = parameter(10, above=0)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[7.0], age=[0]))

    def fecundity(self, population):
        return self.r * np.exp(self.sigma * self.shock - population.total())

    @cohorts.summary()
    def counted(self, population):
        return self.phi * population.total()


class Albacore(Unstructured):
    """The class holds the biomass over the capacity, before the year's shock."""

    r = parameter(0.3, above=0)
    capacity = parameter(270, above=0, unit="kt")
    q = parameter(0.24, above=0)
    sigma = parameter(0.05, within=(0, 5))
    catch = parameter(0, unit="kt")

    def depletion(self, population):
        return population.total() * np.exp(self.sigma * self.shock)

    def fecundity(self, population):
        now = self.depletion(population)
        following = now + self.r * now * (1 - now) - self.catch / self.capacity
        return np.maximum(following, 1e-6) / population.total()

    @cohorts.summary()
    def cpue(self, population):
        return self.q * self.capacity * self.depletion(population)


def pink_ling(**parameters):
    """Haddon, the vignette on the age-structured production model in datalowSA (2019)."""
    table = pd.read_csv(data_file("fitting/ling_at_age.csv"))
    tonnes, selected = table.weight_kg.to_numpy() / 1000, table.selectivity.to_numpy()
    eggs, survival, steepness = tonnes * table.maturity.to_numpy(), math.exp(-0.225), 0.75
    per_recruit = survival ** np.arange(21) / np.append(np.ones(20), 1 - survival)

    class Ling(cohorts.IntegralProjectionModel):
        log_recruits = parameter(12.9)
        sigma, shock = parameter(0), parameter(0)
        trait = cohorts.Category("age", range(21))

        def start(self):
            unfished = np.exp(self.log_recruits) * per_recruit
            return cohorts.State(cohorts.Cohorts(number=unfished, age=range(21)))

        def survival(self):
            return survival

        def growth(self, age):
            return np.minimum(age + 1, 20)

        def fecundity(self, age):  # so `births` is the spawning biomass
            return eggs[age]

        def offspring_survival(self, population):
            stock = population.total(self.fecundity) / np.exp(self.log_recruits)
            crowding = (1 - steepness) * per_recruit @ eggs + (5 * steepness - 1) * stock
            return 4 * steepness / crowding * np.exp(self.sigma * self.shock - self.sigma**2 / 2)

        def offspring(self):
            return 0

        def selectivity(self, age):
            return selected[age]

        @cohorts.output(unit="t")
        def mass(self, age):  # less those who die before the catch, in the middle of the year
            return tonnes[age] * survival**0.5

        @cohorts.summary(unit="t")
        def exploitable(self, population):
            return population.total(lambda age: self.mass(age) * selected[age])

    return Ling(**parameters)


def gompertz_exactly(y, r, sigma, tau, correlation=0.0):
    """ln Y for the times from 1 on is multivariate normal.

    Returns the log-likelihood of Y, and the mean and sd of each shock and of the last ln X given Y.
    """
    lag = np.subtract.outer(np.arange(len(y)), np.arange(len(y)))
    shocks = correlation ** abs(lag)
    effects = sigma * np.tril(np.exp(-r * abs(lag)))
    logs = stats.multivariate_normal(cov=effects @ shocks @ effects.T + tau**2 * np.eye(len(y)))
    wanted = np.vstack([np.eye(len(y)), effects[-1]])
    gain = wanted @ shocks @ effects.T @ np.linalg.inv(logs.cov)
    variances = np.diag(wanted @ shocks @ wanted.T - gain @ effects @ shocks @ wanted.T)
    return logs.logpdf(np.log(y)) - np.log(y).sum(), gain @ np.log(y), np.sqrt(variances)


def gompertz_series(years, r=0.3, sigma=0.3, tau=0.15, seed=1):
    rng, logs = np.random.default_rng(seed), [0.0]
    for _ in range(years):
        logs.append(math.exp(-r) * logs[-1] + rng.normal(0, sigma))
    return pd.Series(
        np.exp(rng.normal(logs[1:], tau)), pd.RangeIndex(1, years + 1, name="year"), name="y"
    )
