"""Small models of every kind, with their features in pairs, for every study to be tried on.

All have the same core. Everyone dies at the rate `deaths`, and has `eggs` × `effort` young in a
year, of whom crowding leaves exp(-N / capacity). So a mutant's growth has a closed form.
"""

import numpy as np

import cohorts
from cohorts import Cohorts, Flow, Normal, State, parameter


class Ipm(cohorts.IntegralProjectionModel):
    eggs = parameter(3.0)
    deaths = parameter(1.0)
    effort = parameter(1.0, above=0)
    capacity = parameter(100.0, above=0)

    def young(self, crowd):
        return self.eggs * self.effort * np.exp(-crowd / self.capacity)

    def mutants_growth(self, effort):
        survival = np.exp(-self.deaths)
        return np.log(survival + (1 - survival) * effort)


class Adults(Ipm):
    stages = ("adults",)

    def start(self):
        return State(adults=self.capacity)

    def flows(self, population):
        return [
            Flow(np.exp(-self.deaths), origin="adults", to="adults"),
            Flow(self.young(population.adults), origin="adults", to="adults", birth=True),
        ]


class ThreeAges(Ipm):
    """The young breed as the old do. The last age is a plus group."""

    stages = ("first", "second", "third")

    def start(self):
        return State(**dict.fromkeys(self.stages, self.capacity))

    def flows(self, population):
        young = self.young(population.first + population.second + population.third)
        older = {"first": "second", "second": "third", "third": "third"}
        return [Flow(np.exp(-self.deaths), origin=x, to=older[x]) for x in older] + [
            Flow(young, origin=x, to="first", birth=True) for x in older
        ]


class Ages(Ipm):
    trait = cohorts.Category("age", range(4))

    def start(self):
        return State(Cohorts(number=[self.capacity], age=1))

    def survival(self):
        return np.exp(-self.deaths)

    def growth(self, age):
        return np.minimum(age + 1, 3)

    def fecundity(self, age, population):
        return self.young(population.total())

    def offspring(self):
        return 0

    @cohorts.output(unit="kg")
    def mass(self, age):
        return 1 + age


class Sizes(Ipm):
    trait = cohorts.Trait("length", lower=0, upper=20, classes=25)

    def start(self):
        return State(Cohorts(number=[self.capacity], length=8))

    def survival(self):
        return np.exp(-self.deaths)

    def growth(self, length):
        return Normal(6 + length / 2, 0.9)

    def fecundity(self, length, population):
        return self.young(population.total())

    def offspring(self):
        return Normal(6, 0.9)

    @cohorts.output(unit="kg")
    def mass(self, length):
        return 1e-3 * length**3


class SizesAndSexes(Sizes):
    """The sexes are alike."""

    second_trait = cohorts.Category("sex", ("female", "male"))

    def start(self):
        return State(Cohorts(number=[self.capacity], length=8, sex="female"))

    def growth(self, length, sex):
        return Normal(6 + length / 2, 0.9)

    def fecundity(self, length, sex, population):
        return self.young(population.total())

    def offspring(self):
        return Normal(6, 0.9), {"female": 0.3, "male": 0.7}

    @cohorts.output(unit="kg")
    def mass(self, length, sex):
        return 1e-3 * length**3


class SizesAndLarvae(Sizes):
    """Half the young spend their first year as larvae, who are not fished."""

    stages = ("larvae",)

    def start(self):
        return State(Cohorts(number=[self.capacity], length=8), larvae=0)

    def fecundity(self, length, population):
        return self.young(population.total()) / 2

    def flows(self, length, population):
        return [
            Flow(self.young(population.total()) / 2, to="larvae", birth=True),
            Flow(1.0, origin="larvae", to=Normal(6, 0.9)),
        ]

    def mutants_growth(self, effort):
        survival = np.exp(-self.deaths)
        half = (1 - survival) * effort / 2
        return np.log(np.roots([1, -survival - half, -half]).max())


class LinearSizes(Sizes):
    def fecundity(self, length):
        return self.eggs * self.effort * length / 30


class Pulse(cohorts.CohortModel):
    eggs = parameter(6.0)
    deaths = parameter(1.0, unit="1/year")
    effort = parameter(1.0, above=0)
    capacity = parameter(100.0, above=0)
    extinction_density = 1e-8

    length = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[self.capacity], length=2, age=1))

    def newborn(self):
        return 1

    def growth(self, fish):
        return 0.5 * (10 - fish.length) / self.season_length

    def mortality(self, fish):
        return self.deaths / self.season_length

    def young(self, fish, lake):
        return self.eggs * self.effort * np.exp(-lake.total(lambda other: 1) / self.capacity)

    def fecundity(self, fish, lake):
        return self.young(fish, lake)

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return 1e-3 * fish.length**3

    mutants_growth = Ipm.mutants_growth


class PulseAndSexes(Pulse):
    """The sexes are alike."""

    sex = cohorts.individual_state(values=("female", "male"))

    def start(self):
        return State(Cohorts(number=[self.capacity], length=2, age=1, sex="female"))

    def newborn(self):
        return {"length": 1, "sex": {"female": 0.3, "male": 0.7}}


class PulseAndFood(Pulse):
    """Growth follows the food."""

    food = cohorts.environment()

    def start(self):
        return State(super().start().cohorts, food=1)

    def growth(self, fish, lake):
        return 0.5 * (10 * lake.food - fish.length) / self.season_length

    def intake(self, fish, lake):
        return lake.food / self.capacity / self.season_length

    def renewal(self, lake):
        return 5 * (1 - lake.food) / self.season_length


class TwoSpecies(Pulse):
    """The perch take no notice of effort."""

    species = ("perch", "roach")

    def start(self):
        return State(dict.fromkeys(self.species, super().start().cohorts))

    def young(self, fish, lake):
        crowd = lake.total(lambda other: 1 if other.species == fish.species else 0.2)
        eggs = self.eggs * (self.effort if fish.species == "roach" else 0.8)
        return eggs * np.exp(-crowd / self.capacity)


class LinearPulse(Pulse):
    def young(self, fish, lake):
        return self.eggs * self.effort * fish.length / 10


class Continuous(Pulse):
    eggs = 3.0
    fecundity = None

    def birth_rate(self, fish, lake):
        return self.young(fish, lake) / self.season_length

    def mutants_growth(self, effort):
        return self.deaths * (effort - 1)


class ContinuousAndFood(Continuous, PulseAndFood):
    pass


class ContinuousAndSexes(Continuous, PulseAndSexes):
    pass


class TwoContinuous(Continuous, TwoSpecies):
    pass


class LinearContinuous(Continuous):
    def young(self, fish, lake):
        return self.eggs * self.effort * fish.length / 10


class PulseAndSizes(PulseAndFood):
    """The young vary in size, and the large eat more."""

    def newborn(self):
        return Normal(2, 0.3)

    def intake(self, fish, lake):
        return super().intake(fish, lake) * fish.length**2 / 20


class PulseAndMothers(PulseAndSizes):
    def newborn(self, mother, lake):
        return 0.5 + 0.3 * mother.length * lake.food


class PulseAndDays(PulseAndFood):
    def renewal(self, lake):
        return super().renewal(lake) * (lake.day < self.season_length / 2)


class Stocking:
    """A winter kills a fifth of all, and then 20 are put in."""

    def event(self, state, year):
        fish = state.cohorts
        ages = {"age": 1} if "age" in fish.columns else {}
        stocked = Cohorts(number=[0.2 * self.capacity], length=5, **ages)
        return state.replace(fish.replace(number=0.8 * fish.number) + stocked)


class StockedSizes(Stocking, Sizes):
    pass


class StockedPulse(Stocking, PulseAndFood):
    pass


class FedClutches(PulseAndFood):
    @cohorts.on_days(0.85, 0.9)
    def fecundity(self, fish, lake):
        return self.young(fish, lake) / 2

    @cohorts.on_days(0.25)
    def feeding(self, state):
        return state.replace(food=2)


class ContinuousAndDays(Continuous):
    def young(self, fish, lake):
        return 2 * super().young(fish, lake) * (lake.day < self.season_length / 2)


class Angled:
    """Anglers who release the small, beside nets."""

    anglers = cohorts.Fleet(mortality=0.3, retention="is_large", release_mortality=0.2)
    nets = cohorts.Fleet(mortality=0.1, selectivity=0.5)


class AngledSizes(Angled, Sizes):
    def is_large(self, length):
        return length > 9.1


class AngledPulse(Angled, Pulse):
    def is_large(self, fish):
        return fish.length > 6


class AngledContinuous(Angled, Continuous):
    is_large = AngledPulse.is_large


MATRIX = cohorts.MatrixModel(
    survival=[[0, 0], [0.4, 0.5]], fertility=[[0.3, 1.5], [0, 0]], stages=["young", "old"]
)

REGULATED = [
    Adults(),
    ThreeAges(harvest_rate=0.2),
    Ages(harvest_mortality=0.3, harvest_min_size=0.5),
    Sizes(harvest_mortality=0.3, harvest_min_size=8),
    SizesAndSexes(),
    SizesAndLarvae(),
    Pulse(harvest_rate=0.2),
    PulseAndSexes(harvest_mortality=0.3),
    PulseAndFood(),
    TwoSpecies(),
    Continuous(),
    ContinuousAndFood(harvest_mortality=0.3),
    ContinuousAndSexes(),
    TwoContinuous(),
]
# These go by years, with several cohorts of one age or with an event.
SEASONAL = [
    PulseAndSizes(extinction_density=1e-5),
    PulseAndMothers(extinction_density=1e-3),
    PulseAndDays(harvest_mortality=0.3),
    StockedSizes(harvest_mortality=0.3),
    StockedPulse(harvest_rate=0.2),
    ContinuousAndDays(extinction_density=1e-4),
    FedClutches(),
]
LINEAR = [LinearSizes(), MATRIX, LinearPulse(), LinearContinuous()]
FLEETS = [AngledSizes(), AngledPulse(), AngledContinuous()]
