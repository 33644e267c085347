"""Models with process error, written as a user would, and their exact likelihoods."""

import math

import numpy as np

import cohorts
from cohorts import parameter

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
