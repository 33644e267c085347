"""Models whose invasion fitness is known."""

import numpy as np

import cohorts
from cohorts import Cohorts, Flow, State, individual_state, parameter
from cohorts.models import Perch


class Ricker(cohorts.CohortModel):
    """Age and size do not matter, so a year multiplies a type by s (1 + eggs exp(-s N))."""

    eggs = parameter(10.0)
    effort = parameter(1.0, above=0, about="gives more eggs, and costs survival")

    length = individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0], age=[1]))

    def newborn(self):
        return 1

    def growth(self, fish, lake):
        return 1

    def mortality(self, fish, lake):
        return 1 + self.effort**2

    def fecundity(self, fish, lake):
        return self.eggs * self.effort * np.exp(-lake.total(lambda other: 1))


class TwoSpecies(Ricker):
    """The roach are those of Ricker. Perch share their parameters, and take no notice of them."""

    species = ("perch", "roach")
    perch_eggs = parameter(30.0)

    def start(self):
        return State(dict.fromkeys(self.species, super().start().cohorts))

    def fecundity(self, fish, lake):
        eggs = self.perch_eggs if fish.species == "perch" else self.eggs
        return eggs * self.effort * np.exp(-lake.total(lambda x: x.species == fish.species))


class EarlyCost(Ricker):
    """The same over a year, but effort costs lives in a brief burst that the solver must follow."""

    def mortality(self, fish, lake):
        return 1 + self.effort**2 * 1000 * np.exp(-1000 * lake.day)


class RickerStages(cohorts.IntegralProjectionModel):
    """The same, as a matrix."""

    eggs = parameter(10.0)
    effort = parameter(1.0, above=0)
    stages = ("young", "adults")

    def start(self):
        return State(young=0, adults=1)

    def flows(self, population):
        alive = np.exp(-1 - self.effort**2)
        crowd = population.total(None) * self.crowding(population)
        young = alive * self.eggs * self.effort * np.exp(-crowd)
        return [
            *(Flow(alive, origin=x, to="adults") for x in self.stages),
            *(Flow(young, origin=x, to="young", birth=True) for x in self.stages),
        ]

    def crowding(self, population):
        return np.exp(-2.0)  # the survival of residents with an effort of 1


class Unstocked(RickerStages):
    """It has nobody unless it is given an initial state."""

    def start(self):
        return State(young=0, adults=0)


def ricker_fitness(eggs, mutants, years=2520, resident=1.0):
    """By iterating the map. 2,520 years hold whole turns of any short cycle."""
    alive, number, crowding = np.exp(-1 - resident**2), 1.0, []
    for _ in range(1000 + years):
        crowding.append(np.exp(-alive * number))
        number *= alive * (1 + eggs * resident * crowding[-1])
    gains = [np.log1p(eggs * x * np.array(crowding[1000:])).mean() - 1 - x**2 for x in mutants]
    return np.array(gains)


class Niche(cohorts.CohortModel):
    """Competition for a spectrum of food (Dieckmann & Doebeli 1999), with an inherited beak."""

    rate = parameter(0.8)
    rivalry_width = parameter(0.5)
    best = parameter(0.3)

    length = individual_state()
    beak = individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0], beak=[-0.4]))

    def newborn(self, mother):
        return {"length": 1, "beak": mother.beak}

    def growth(self, bird, lake):
        return {"length": 1, "beak": 0}

    def birth_rate(self, bird, lake):
        return self.rate

    def mortality(self, bird, lake):
        def rivalry(other):
            return np.exp(-(((bird.beak - other.beak) / self.rivalry_width) ** 2) / 2)

        return self.rate * lake.total(rivalry) / self.capacity(bird.beak)

    def capacity(self, beak):
        return np.exp(-((beak - self.best) ** 2) / 2)

    def fitness_by_hand(self, resident, mutant):
        rivalry = np.exp(-(((mutant - resident) / self.rivalry_width) ** 2) / 2)
        return self.rate * (1 - rivalry * self.capacity(resident) / self.capacity(mutant))


class Game(cohorts.CohortModel):
    """At x = 0, fitness has the curvature 2 alone, and the gradient the slope 2 alone + mixed."""

    alone = parameter(-1.0)
    mixed = parameter(0.0)
    x = parameter(0.2)

    length = individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0]))

    def newborn(self):
        return 1

    def growth(self, fish, lake):
        return 1

    @cohorts.output()
    def x_of(self, fish):
        return self.x

    def birth_rate(self, fish, lake):
        theirs = lake.total(self.x_of) / lake.total(lambda other: 1)
        return np.exp(self.alone * self.x_of(fish) ** 2 + self.mixed * self.x_of(fish) * theirs)

    def mortality(self, fish, lake):
        return lake.total(lambda other: 1)


class OwnAppetite(Perch):
    """Perch, with a voracity that is the cannibal's."""

    @cohorts.output()
    def appetite(self, fish):
        return self.voracity

    def attack(self, cannibal, victim):
        length = self.length(cannibal)
        best = self.appetite(cannibal) * length**self.voracity_exponent
        return best * self.window(self.length(victim) / length)

    def encounters(self, fish, lake):
        plankton = self.plankton_attack(fish.irreversible_mass) * self.prey_mass * lake.resource
        victims = lake.total(lambda victim: self.attack(fish, victim) * self.mass(victim))
        return {"zooplankton": plankton, "perch": victims}

    def mortality(self, fish, lake):
        hunger = self.starvation_condition / np.maximum(self.condition(fish), 1e-9) - 1
        eaten = lake.total(lambda other: self.attack(other, fish) * self.searching(other, lake))
        return self.background_mortality + self.starvation_rate * np.maximum(hunger, 0) + eaten
