"""Models to fit, written as a user would write them."""

import numpy as np
import pandas as pd
import xarray as xr

import cohorts
from cohorts import parameter

X = np.linspace(-1, 1, 30)
NOISE = np.random.default_rng(4).standard_normal(30)
Y = 1 + 2 * X + 0.3 * NOISE
WIDE = {"a": (-10, 10), "b": (-10, 10)}


class Line(cohorts.IntegralProjectionModel):
    """Only its parameters are used, by analyses whose estimates have closed forms."""

    a = parameter(1.5, unit="g")
    b = parameter(1.5)
    c = parameter(1.5, within=(0, 10))


def curve(formula):
    """An analysis whose `y` is `formula(model)`."""
    return lambda model: xr.Dataset({"y": ("row", formula(model))})


straight = curve(lambda m: m.a + m.b * X)


def seen(values, **options):
    return cohorts.Observed(values, "y", **{"error": "normal"} | options)


class Decay(cohorts.CohortModel):
    """One cohort, whose number is first × exp(−risk t) and whose length is 10 + speed × t."""

    first = parameter(1000)
    risk = parameter(0.2)
    speed = parameter(3)
    length = cohorts.individual_state(unit="cm")

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[self.first], length=[10], age=[1]))

    def growth(self, fish, lake):
        return self.speed

    def mortality(self, fish, lake):
        return self.risk

    def fecundity(self, fish, lake):
        return 0

    def newborn(self):
        return {"length": 1}


class Bream(cohorts.IntegralProjectionModel):
    recruitment = parameter(1000, about="the most recruits in a year")
    natural_survival = parameter(0.7, within=(0, 1))
    growth_rate = parameter(0.25, within=(0, 1))
    trait = cohorts.Trait("length", 0, 70, classes=35, unit="cm", edges="keep")

    @cohorts.output(unit="kg")
    def mass(self, length):
        return 1e-5 * length**3

    def survival(self, length):
        return self.natural_survival

    def growth(self, length):
        return cohorts.Normal(length + self.growth_rate * (50 - length), 2.5)

    def fecundity(self, length):
        return 20 * self.mass(length)

    def offspring_survival(self, population):
        return 1 / (1 + population.total(self.fecundity) / self.recruitment)

    def offspring(self):
        return cohorts.Normal(15, 3)


def samples_of(run, name, size, rng, first_year=0):
    """A table of `size` animals from each census, in classes that are pairs of the mesh's."""
    rows = []
    for time in run.time.values:
        numbers = run[name].sel(time=time).values[:34].reshape(17, 2).sum(axis=1)
        counts = rng.multinomial(size, numbers / numbers.sum())
        rows += [(first_year + time, 4 * k, 4 * k + 4, n) for k, n in enumerate(counts)]
    return pd.DataFrame(rows, columns=["year", "lower", "upper", "count"])
