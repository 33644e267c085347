"""Replicates of 30 forced years, against as many plain years and against numpy by hand.

python analysis/benchmarks/replicates_speed.py [pike] [perch] [ages] [maternal]
"""

import timing  # isort: skip

import sys
from functools import partial

import numpy as np

import cohorts
from cohorts import Flow, LogNormal, Resampled
from cohorts.models import Perch, PikeCannibalism, PikeMaternal

YEARS = 30
AGES = np.arange(21)
WEIGHT = (1 - np.exp(-0.2 * (AGES + 1))) ** 3
EGGS = WEIGHT / (1 + np.exp(5 - AGES))
SURVIVAL, STRENGTH = 0.8, LogNormal(1, 0.6)


class ByAge(cohorts.IntegralProjectionModel):
    """Beverton-Holt recruitment, with random year classes."""

    strength = cohorts.parameter(1, above=0)
    trait = cohorts.Category("age", range(len(AGES)))

    def survival(self):
        return SURVIVAL

    def growth(self, age):
        return np.minimum(age + 1, AGES[-1])

    def fecundity(self, age):
        return EGGS[age]

    def offspring_survival(self, population):
        return self.strength * 2 / (1 + population.total(self.fecundity) / 500)

    def offspring(self):
        return 0

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=np.full(len(AGES), 50), age=AGES))


class ByStage(cohorts.IntegralProjectionModel):
    """The same, with a stage for each age."""

    strength = cohorts.parameter(1, above=0)
    stages = tuple(f"age_{age}" for age in AGES)

    def flows(self, population):
        adults = zip(self.stages, EGGS, strict=True)
        eggs = sum(each * getattr(population, stage) for stage, each in adults)
        per_egg = self.strength * 2 / (1 + eggs / 500)
        older = [*self.stages[1:], self.stages[-1]]
        return [
            flow
            for stage, following, each in zip(self.stages, older, EGGS, strict=True)
            for flow in (
                Flow(SURVIVAL, origin=stage, to=following),
                Flow(each * per_egg, origin=stage, to=self.stages[0], birth=True),
            )
        ]

    def start(self):
        return cohorts.State(**dict.fromkeys(self.stages, 50))


def by_hand(replicates: int, keeps_ages: bool) -> list[np.ndarray]:
    """The same model and the same summaries, vectorised over the replicates."""
    sigma = np.sqrt(np.log(1 + 0.6**2))
    strength = np.random.default_rng(1).lognormal(-(sigma**2) / 2, sigma, (YEARS + 1, replicates))
    abundance, births, recruits, mean_age = np.empty((4, YEARS + 1, replicates))
    ages = np.empty((YEARS + 1, len(AGES), replicates) if keeps_ages else 0)
    numbers = np.full((len(AGES), replicates), 50.0)
    for year in range(YEARS + 1):
        births[year] = eggs = EGGS @ numbers
        abundance[year] = numbers.sum(axis=0)
        recruits[year] = numbers[0]
        if keeps_ages:
            ages[year] = numbers
        else:
            mean_age[year] = AGES @ numbers / abundance[year]
        survivors = SURVIVAL * numbers
        numbers[1:] = survivors[:-1]
        numbers[-1] += survivors[-1]
        numbers[0] = strength[year] * 2 * eggs / (1 + eggs / 500)
    return [abundance, births, recruits, mean_age, ages, strength]


def compare(name: str, replicates: int, model, forcing, other, rounds: int = 3) -> None:
    options = {"forcing": forcing, "seed": 1, "workers": 1}
    ours = partial(cohorts.simulate, model, YEARS, replicates=replicates, **options)
    cohorts.simulate(model, 2, replicates=2, **options)  # which compiles
    theirs, own = timing.best_of(rounds, *(partial(timing.cpu_seconds, x) for x in (other, ours)))
    figures = f"{1e3 * theirs:.1f}", f"{1e3 * own:.1f}", f"{own / theirs:.2f}"
    timing.row([name, f"{replicates:,}", *figures])


def against_plain(name: str, model, forcing, rounds: int = 3) -> None:
    compare(name, 500, model, forcing, partial(cohorts.simulate, model, 500 * YEARS), rounds)


def in_parts(model) -> None:
    """15,000 years of two traits would take 3 GB, and overflow."""
    for _ in range(10):
        cohorts.simulate(model, 50 * YEARS)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["pike", "perch", "ages"]
    timing.heading("CPU ms", "model", "replicates", "plain years, or numpy", "replicates", "ratio")
    if "pike" in wanted:
        pike = PikeCannibalism()
        against_plain(
            "pike, random egg survival", pike, {"recruitment_slope": LogNormal(4e-4, 2e-4)}
        )
        growth = Resampled({"growth_coefficient": np.linspace(0.19, 0.23, 10)})
        against_plain("pike, 10 resampled rates of growth", pike, growth)
    if "perch" in wanted:
        mortality = Perch().background_mortality
        forcing = {"background_mortality": LogNormal(mortality, mortality / 10)}
        against_plain("perch, random mortality", Perch(), forcing, rounds=1)
    if "ages" in wanted:
        for name, model in [("21 ages", ByAge()), ("21 ages as stages", ByStage())]:
            for count in (500, 10_000, 50_000):
                numpy = partial(by_hand, count, keeps_ages=bool(model.stages))
                compare(name, count, model, {"strength": STRENGTH}, numpy)
    if "maternal" in wanted:
        warmth, pike = Resampled({"temperature": np.linspace(9.5, 11.5, 10)}), PikeMaternal()
        compare("pike with two traits", 500, pike, warmth, partial(in_parts, pike), rounds=1)
