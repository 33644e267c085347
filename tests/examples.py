"""Small models with known answers, written as a user would."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import uniform

import cohorts


def slow(*values):
    """A case that `make test` leaves to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


class Bertalanffy(cohorts.CohortModel):
    """Length only: von Bertalanffy growth, constant mortality, and fecundity by volume."""

    growth_rate: float = cohorts.parameter(0.4, unit="1/year", above=0)
    final_length: float = cohorts.parameter(100, unit="mm")
    death_rate: float = cohorts.parameter(0.9, unit="1/year")
    eggs: float = cohorts.parameter(1e-5, unit="1/mm3")

    length = cohorts.individual_state(unit="mm", above=0)

    def newborn(self):
        return 10

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[5], length=[10]))

    def growth(self, fish, lake):
        return self.growth_rate * (self.final_length - fish.length)

    def mortality(self, fish, lake):
        return self.death_rate

    def fecundity(self, fish, lake):
        return self.eggs * fish.length**3


class Soay(cohorts.IntegralProjectionModel):
    """Soay sheep, from Ellner, Childs & Rees (2016), chapter 2."""

    recruitment: float = cohorts.parameter(expit(1.93), within=(0, 1))
    trait = cohorts.Trait("log_mass", lower=1.6, upper=3.7, classes=250)

    def survival(self, z):
        return expit(-9.65 + 3.77 * z)

    def growth(self, z):
        return cohorts.Normal(1.41 + 0.557 * z, 0.0799)

    def fecundity(self, z):
        return self.survival(z) * expit(-7.23 + 2.6 * z) * self.recruitment / 2

    def offspring(self, z):
        return cohorts.Normal(0.362 + 0.709 * z, 0.159)


class Oenothera(cohorts.IntegralProjectionModel):
    """An evening primrose that dies when it flowers, from the same chapter."""

    lower: float = cohorts.parameter(-6)
    upper: float = cohorts.parameter(8)

    @property
    def trait(self):
        return cohorts.Trait("log_size", self.lower, self.upper, classes=250)

    def flowering(self, z):
        return expit(-18 + 6.9 * z)

    def survival(self, z):
        return (1 - self.flowering(z)) * expit(-0.65 + 0.75 * z)

    def growth(self, z):
        return cohorts.Normal(0.96 + 0.59 * z, 0.67)

    def fecundity(self, z):
        return self.flowering(z) * np.exp(1 + 2.2 * z) * 0.007

    def offspring(self, z):
        return cohorts.Normal(-0.08, 0.76)


def killer_whale():
    """Brault & Caswell (1993). The last stage no longer breeds."""
    survival = [
        [0, 0, 0, 0],
        [0.9775, 0.9111, 0, 0],
        [0, 0.0736, 0.9534, 0],
        [0, 0, 0.0452, 0.9804],
    ]
    fertility = np.zeros((4, 4))
    fertility[0] = 0, 0.0043, 0.1132, 0
    stages = ["yearling", "juvenile", "mature", "post-reproductive"]
    return cohorts.MatrixModel(survival=survival, fertility=fertility, stages=stages)


class Memoryless(cohorts.IntegralProjectionModel):
    """Everyone's next length is uniform from 0 to 10, so totals have closed forms."""

    staying: float = cohorts.parameter(0.5, within=(0, 1))
    breeding: float = cohorts.parameter(0.75, unit="1/year", within=(0, 100))
    trait = cohorts.Trait("length", 0, 10, classes=10, unit="cm")

    def survival(self):
        return self.staying

    def growth(self):
        return uniform(0, 10)

    def fecundity(self):
        return self.breeding

    def offspring(self):
        return self.growth()


class Weighed(Memoryless):
    @cohorts.output(unit="g")
    def mass(self, z):
        return 3 * z


class Fecund(Memoryless):
    """Its young go by the square of length, whose mean at the midpoints depends on the mesh."""

    def fecundity(self, length):
        return self.breeding * length**2


class Stock(Memoryless):
    """Beverton-Holt recruitment, in numbers: everyone is alike, and breeds before the harvest."""

    def offspring_survival(self, population):
        return 1 / (1 + population.total() / 1000)


class Warmed(Memoryless):
    warmth: float = cohorts.parameter(10)


class Flat(cohorts.IntegralProjectionModel):
    """1,000 at the start, and N' = (survival + fecundity * offspring_survival) N."""

    trait = cohorts.Trait("z", lower=0, upper=10, classes=50)

    def survival(self, z):
        return 0.5

    def growth(self, z):
        return cohorts.Normal(5, 0.5)

    def fecundity(self, z):
        return 1.0

    def offspring(self):
        return cohorts.Normal(5, 0.5)


class Daphnia(cohorts.CohortModel):
    """A scaled Kooijman-Metz model on a logistic resource, as in libpspm's demonstration."""

    fertility: float = cohorts.parameter(0.75)
    death_rate: float = cohorts.parameter(0.1)

    length = cohorts.individual_state(within=(0, 1))
    resource = cohorts.environment(above=0)

    def start(self):
        lengths = np.linspace(0.99, 0.01, 50)
        table = cohorts.Cohorts(number=0.02 * np.exp(-8 * lengths**3), length=lengths, age=1)
        return cohorts.State(table, resource=3)

    def newborn(self):
        return 0

    def satiation(self, lake):
        return lake.resource / (1 + lake.resource)

    def growth(self, flea, lake):
        return max(self.satiation(lake) - flea.length, 0)

    def mortality(self, flea, lake):
        return self.death_rate

    def birth_rate(self, flea, lake):
        return self.fertility * self.intake(flea, lake)

    def intake(self, flea, lake):
        return self.satiation(lake) * flea.length**2

    def renewal(self, lake):
        return 0.5 * lake.resource * (1 - lake.resource / 3)


class Lake(cohorts.CohortModel):
    """Roach graze plankton and benthos, pike eat roach, and an unstructured heron eats both."""

    species = ("roach", "pike")
    pike_eggs: float = cohorts.parameter(0.02)
    extinction_density: float = cohorts.parameter(1e-9)

    length = cohorts.individual_state(unit="cm", above=0)
    plankton = cohorts.environment(above=0)
    benthos = cohorts.environment(above=0)
    heron = cohorts.environment(above=0)

    def start(self):
        roach = cohorts.Cohorts(number=[0.5, 2], length=[6, 1])
        pike = cohorts.Cohorts(number=[0.05], length=[15], age=3)
        return cohorts.State({"pike": pike, "roach": roach}, plankton=5, benthos=2, heron=0.1)

    def newborn(self, species):
        return {"roach": 1, "pike": 3}[species]

    @cohorts.output(unit="g")
    def mass(self, fish):
        return 0.01 * fish.length**3

    def attack(self, hunter, prey):
        if hunter.species == "pike" and prey.species == "roach":
            return 0.02 * hunter.length * np.exp(-3 * prey.length / hunter.length)
        return 0

    def growth(self, fish, lake):
        if fish.species == "roach":
            food = lake.plankton + lake.benthos
            return 0.5 * (12 * food / (1 + food) - fish.length)
        food = lake.total(lambda prey: self.attack(fish, prey))
        return 0.3 * (20 + 30 * food / (1 + food) - fish.length)

    def mortality(self, fish, lake):
        causes = {"background": 1.1, "heron": 0.2 * lake.heron}
        if fish.species == "roach":
            causes["pike"] = lake.total(lambda hunter: self.attack(hunter, fish))
        return causes

    def intake(self, fish, lake):
        if fish.species != "roach":
            return {}
        return {"plankton": 0.3 * lake.plankton, "benthos": 0.05 * fish.length * lake.benthos}

    def renewal(self, lake):
        return {
            "plankton": 2 * (5 - lake.plankton),
            "benthos": 1 - 0.3 * lake.benthos,
            "heron": 0.05 + lake.heron * (0.02 * lake.total(self.mass) - 0.5 - lake.heron),
        }

    def fecundity(self, fish, lake):
        if fish.species == "roach":
            return 0.1 * lake.plankton * fish.length**2
        return self.pike_eggs * fish.length**2 / (1 + lake.total(lambda x: x.species == "pike"))


class Fish(cohorts.CohortModel):
    """One cohort of number 1 that never breeds, so abundance is exp(-integral of mortality)."""

    season_length: float = cohorts.parameter(120)
    length = cohorts.individual_state()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1.0], length=[20], age=[2]))

    def newborn(self):
        return 8

    def growth(self, fish, lake):
        return 0.005 * (200 - fish.length)

    def fecundity(self, fish, lake):
        return 0


def with_mortality(mortality, **parameters):
    return type("Model", (Fish,), {"mortality": mortality})(**parameters)


def left(model, years=1, **options):
    return cohorts.simulate(model, years, **options).abundance.values[-1]
