"""Should the gill nets of a walleye lake close early or late, as the stock falls?

The model is fitted to a SIMULATED index and catch at age. Stocking begins with the two rules, which
meet the same 500 futures. Each future has its own draw of the parameters and of the present stock.
"""

import numpy as np

import cohorts
from cohorts import Cohorts, Fleet, Observed, ObservedSizes, parameter


class Walleye(cohorts.CohortModel):
    angling = parameter(0.3, unit="1/year", about="F of the anglers")
    netting = parameter(0.3, unit="1/year", about="F of the gill nets")
    productivity = parameter(4, unit="1/kg", about="young per kg of spawners, when those are few")
    sigma = parameter(0.6, about="standard deviation of log recruitment")
    shock = parameter(0, about="the year class, in standard deviations")
    extinction_density = 1  # fish in the lake
    length = cohorts.individual_state(unit="cm")
    rods = Fleet(mortality="angling", selectivity="hook", retention="slot", release_mortality=0.1)
    nets = Fleet(mortality="netting", selectivity="mesh")

    def start(self):
        age = np.arange(15)
        length = 70 - 69 * np.exp(-0.22 * age)
        return cohorts.State(Cohorts(number=20_000 * 0.63**age, length=length, age=age))

    def newborn(self):
        return 1

    def growth(self, fish):
        return 0.22 * (70 - fish.length)

    def mortality(self, fish):
        return 0.25

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return 1e-5 * fish.length**3

    def fecundity(self, fish, lake):  # Ricker's curve, times the strength of the year class
        spawners = lake.total(lambda other: self.mass(other) * (other.length > 40))
        share = np.exp(self.sigma * self.shock - self.sigma**2 / 2 - spawners / 10_000)
        return self.productivity * self.mass(fish) * (fish.length > 40) * share

    def hook(self, fish):
        return 1 / (1 + np.exp((30 - fish.length) / 3))

    def slot(self, fish):
        return 38 < fish.length < 50

    def mesh(self, fish):
        return np.exp(-(((fish.length - 48) / 14) ** 2))


class Managed(Walleye):
    limit = parameter(0, unit="kg", about="surveyed biomass at which the nets close")
    survey_error = parameter(1)

    @cohorts.on_days(0.5)
    def stocking(self, state):
        return state.replace(state.cohorts + Cohorts(number=[2000], length=8, age=0))

    @cohorts.control
    def rule(self, past):
        survey = past.total_biomass[-1] * past.survey_error[-1]
        return {"netting": 0.7 * np.clip((survey - self.limit) / 10_000, 0, 1)}


chance = {"shock": cohorts.Autocorrelated(cohorts.Normal(0, 1), 0.5)}
# These fish grow slowly and smoothly, so a few steps in a season are enough.
options = {"method": cohorts.MovingCohorts(longest_step=0.5), "rtol": 1e-3, "seed": 1}

run, rng = cohorts.simulate(Walleye(), 15, forcing=chance, **options), np.random.default_rng(1)
index = run.total_biomass * rng.lognormal(-5, 0.2, 16)
landed = cohorts.by_birth_year(run).catch_by_size.sel(age=range(1, 11)).to_dataframe().dropna()
aged = landed.assign(year=landed.time, count=rng.poisson(landed.catch_by_size / 20)).reset_index()
ages = ObservedSizes(aged[["year", "age", "count"]], "catch_by_size", by="age")
data = [Observed(index, "total_biomass", scale=True), ages]
bounds = {"angling": (0.02, 2), "productivity": (0.5, 20), "sigma": (0.05, 2)}
fit = cohorts.fit(Walleye(), data, bounds, forcing=chance, starts=1, draws=100, **options)
print("Fitted to SIMULATED data, from an angling of 0.3, a productivity of 4 and a sigma of 0.6:")
print(fit[["estimate", "lower", "upper"]].reset_coords(drop=True).to_pandas().round(2))

chance["survey_error"], futures = cohorts.LogNormal(1, 0.25), {}
for limit in (0, 8000):
    model, name = Managed(limit=limit), f"nets close at {limit} kg"
    runs = cohorts.simulate(model, 10, initial=fit, forcing=chance, replicates=500, **options)
    futures[name], ahead = runs, runs.isel(time=slice(1, None))
    risk, catch = (ahead.total_biomass < 6000).any("time").mean(), ahead.catch_biomass.mean()
    print(f"If {name}, the risk is {risk:.0%} and the yield {catch:.0f} kg a year.")
axes = cohorts.plots.overview(cohorts.compare(futures), threshold=6000)
axes[0].figure.suptitle("Two rules for a SIMULATED walleye lake")
axes[0].figure.savefig("walleye_rules.png")
