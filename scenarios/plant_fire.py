"""How often should a heath burn, for a shrub whose seed bank germinates after fire?

The rates of plants are regressions on a SIMULATED census, and those of buried seeds are taken as
known. Fires follow a Markov chain. It needs the extra `scenarios`.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import expit
from statsmodels.formula.api import glm, logit, ols
from statsmodels.genmod.families import Poisson

import cohorts
from cohorts import Flow, Normal, parameter


class Shrub(cohorts.IntegralProjectionModel):
    survival_intercept, survival_slope = parameter(0.0), parameter(0.4)
    growth_intercept, growth_slope, growth_sd = parameter(1.0), parameter(0.6), parameter(0.5)
    seeds_intercept, seeds_slope = parameter(0.5), parameter(1.0)
    seed_survival, establishment = parameter(0.9, within=(0, 1)), parameter(0.15, within=(0, 1))
    fire = parameter(0, within=(0, 1), about="share of the heath that burns")
    trait = cohorts.Trait("log_size", lower=-3, upper=6, classes=40)
    stages = ("seed_bank",)

    def survival(self, z):
        return expit(self.survival_intercept + self.survival_slope * z) * (1 - self.fire)

    def growth(self, z):
        return Normal(self.growth_intercept + self.growth_slope * z, self.growth_sd)

    def flows(self, z):
        seeds = np.exp(self.seeds_intercept + self.seeds_slope * z) * (1 - self.fire)
        germination = 0.02 + 0.7 * self.fire
        return [
            Flow(seeds, to="seed_bank", birth=True),
            Flow(self.seed_survival * (1 - germination), origin="seed_bank", to="seed_bank"),
            Flow(self.establishment * germination, origin="seed_bank", to=Normal(0, 0.6)),
        ]


def simulated_year(n=150):
    z, good_growth, good_crop = rng.normal(1.5, 1, n), rng.normal(0, 0.2), rng.normal(0, 0.5)
    alive, seeds = rng.binomial(1, expit(0.4 * z)), rng.poisson(np.exp(0.5 + good_crop + z))
    grown = np.where(alive, rng.normal(1 + good_growth + 0.6 * z, 0.5), np.nan)
    return pd.DataFrame({"size": z, "size_next": grown, "survival": alive, "output": seeds})


def fitted(tables):
    """The model, and a table of its intercepts in each year."""
    census = pd.concat([x.assign(year=k) for k, x in enumerate(tables)], ignore_index=True)
    survival = logit("survival ~ log_size", census).fit(disp=False).params
    growth = ols("log_size_next ~ 0 + C(year) + log_size", census).fit()
    seeds = glm("output ~ 0 + C(year) + log_size", census, family=Poisson()).fit().params
    model = Shrub(survival_intercept=survival.Intercept, survival_slope=survival.log_size)
    model = model.replace(growth_slope=growth.params.log_size, growth_sd=growth.scale**0.5)
    years = pd.DataFrame({"growth_intercept": growth.params, "seeds_intercept": seeds})
    return model.replace(seeds_slope=seeds.log_size), years.drop("log_size")


def chance(years, interval=8):
    """The census years at random, and fires `interval` years apart on average, never in a row."""
    p = 1 / (interval - 1)
    fires = cohorts.Resampled({"fire": [0, 1]}, transitions=[[1 - p, 1], [p, 0]])
    return {"forcing": [cohorts.Resampled(years), fires], "seed": 1}


rng, start = np.random.default_rng(1), cohorts.State(seed_bank=1000)
tables = [cohorts.read_census(simulated_year(), sizes="log") for _ in range(10)]
shrub, years = fitted(tables)
figure, (history, effects, risks) = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
figure.suptitle("A shrub with a seed bank, from a SIMULATED census")

growth = cohorts.stochastic_growth_rate(shrub, 500, elasticities=True, **chance(years))
cohorts.plots.elasticities(growth, ax=effects)
rates = []  # a bootstrap of whole census years, all with the same fires
for drawn in rng.integers(len(tables), size=(20, len(tables))):
    model, its_years = fitted([tables[k] for k in drawn])
    rates.append(cohorts.stochastic_growth_rate(model, 200, **chance(its_years)))
error = np.std([x.population_growth_rate for x in rates], ddof=1)
print(f"SIMULATED census, fire every 8 years: λs = {growth.population_growth_rate:.3f}")
print(f"Standard errors: {error:.3f} (census), {growth.population_growth_rate_se:.3f} (simulation)")
print(f"Elasticity to seed survival: {growth.elasticity.sel(parameter='seed_survival'):.2f}")

for interval in (3, 8, 25):
    options = {"initial": start, "replicates": 200, **chance(years, interval)}
    found = cohorts.extinction_risk(shrub, 50, threshold=100, of=["seed_bank"], **options)
    risks.plot(found.time, found.risk, label=f"{interval} years")
    print(f"With fire every {interval} years, the risk within 50 years is {found.risk[-1]:.0%}.")
risks.set(xlabel="year", ylabel="risk of under 100 seeds", ylim=(0, 1.02))
risks.legend(title="fire every", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

run = cohorts.simulate(shrub, 50, initial=start, **chance(years))
history.semilogy(run.time, run.stage_number, run.time[1:], run.abundance[1:])
history.set(xlabel="year", ylabel="number", title="One future, with fire every 8 years")
figure.legend(history.lines, ["seed bank", "plants"], loc="outside upper left", frameon=False)
figure.savefig("plant_fire.png")
