"""An invented walleye lake with anglers, a quota for gill nets and stocking, and two rules."""

import numpy as np

import cohorts
from cohorts import Cohorts, parameter


class Walleye(cohorts.CohortModel):
    angling = parameter(0.3, unit="1/year", within=(0, 3), about="F of the anglers")
    net_quota = parameter(1500, unit="kg")
    strength = parameter(1, above=0, about="of the year class")
    survey_error = parameter(1, above=0)
    extinction_density = 10  # fish; a year class is followed for about 20 years

    length = cohorts.individual_state(unit="cm")
    anglers = cohorts.Fleet(
        mortality="angling", selectivity="hooked", retention="legal", release_mortality=0.1
    )
    nets = cohorts.Fleet(quota="net_quota", selectivity="meshed")

    def start(self):
        age = np.arange(15)
        length = 70 - 69 * np.exp(-0.22 * age)
        return cohorts.State(Cohorts(number=15_000 * np.exp(-0.45 * age), length=length, age=age))

    def newborn(self):
        return 1

    def growth(self, fish):
        return 0.22 * (70 - fish.length)

    def mortality(self, fish):
        return 0.25

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return 1e-5 * fish.length**3

    def ripe_mass(self, fish):
        return self.mass(fish) / (1 + np.exp((42 - fish.length) / 2))

    @cohorts.summary(unit="kg")
    def spawners(self, lake):
        return lake.total(self.ripe_mass)

    def fecundity(self, fish, lake):  # Ricker's curve, of the young that survive as larvae
        return self.strength * 1.6 * self.ripe_mass(fish) * np.exp(-self.spawners(lake) / 25_000)

    def hooked(self, fish):
        return 1 / (1 + np.exp((30 - fish.length) / 3))

    def legal(self, fish):
        return 38 < fish.length < 50

    def meshed(self, fish):
        return np.exp(-(((fish.length - 48) / 10) ** 2) / 2)

    @cohorts.on_days(0.5)
    def stocking(self, state):
        return state.replace(state.cohorts + Cohorts(number=[2000], length=8, age=0))


class SteadyQuota(Walleye):
    """The nets may land a fixed share of the last five surveys' mean."""

    @cohorts.control
    def rule(self, past):
        surveys = past.spawners[-5:] * past.survey_error[-5:]
        return {"net_quota": 0.12 * surveys.mean()}


class SlidingScale(Walleye):
    """Both fleets are cut back when the survey is under 15 t, and closed at 3 t."""

    @cohorts.control
    def rule(self, past):
        survey = past.spawners[-1] * past.survey_error[-1]
        share = np.clip((survey - 3000) / 12_000, 0, 1)
        return {"net_quota": 0.2 * share * survey, "angling": 0.3 * share}


CHANCE = {
    "strength": cohorts.Autocorrelated(cohorts.LogNormal(1, 0.7), 0.5),
    "survey_error": cohorts.LogNormal(1, 0.25),
}
# These fish grow slowly and smoothly, so a few steps in a season are enough.
OPTIONS = {"forcing": CHANCE, "method": cohorts.MovingCohorts(longest_step=0.5), "rtol": 1e-3}
RULES = {"steady quota": SteadyQuota(), "sliding scale": SlidingScale()}
