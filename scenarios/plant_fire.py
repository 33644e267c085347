"""A plant with a seed bank, whose seeds germinate after fire. How often should its heath burn?

The numbers are made up. Fires follow a Markov chain, and good years for seed come in runs.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import cohorts


class Shrub(cohorts.IntegralProjectionModel):
    fire: float = cohorts.parameter(0, within=(0, 1), about="share of the heath that burns")
    crop: float = cohorts.parameter(1, about="seeds, relative to the mean year")
    seed_survival: float = cohorts.parameter(0.9, within=(0, 1))
    establishment: float = cohorts.parameter(0.2, within=(0, 1))
    growth_rate: float = cohorts.parameter(1.0)
    trait = cohorts.Trait("log_size", lower=-3, upper=6, classes=40)
    stages = ("seed_bank",)

    def survival(self, z):
        return expit(0.4 * z) * (1 - self.fire)

    def growth(self, z):
        return cohorts.Normal(self.growth_rate + 0.6 * z, 0.5)

    def flows(self, z):
        germination = 0.02 + 0.7 * self.fire
        seeds = self.crop * expit(2 * z - 3) * np.exp(2.5 + 0.5 * z) * (1 - self.fire)
        staying, seedlings = 1 - germination, germination * self.establishment
        return [
            cohorts.Flow(seeds, to="seed_bank", birth=True),
            cohorts.Flow(self.seed_survival * staying, origin="seed_bank", to="seed_bank"),
            cohorts.Flow(seedlings, origin="seed_bank", to=cohorts.Normal(0, 0.6)),
        ]


def years(interval):
    """Fires so many years apart on average, and never in two years running."""
    chance = 1 / (interval - 1)
    fires = cohorts.Resampled({"fire": [0, 1]}, transitions=[[1 - chance, 1], [chance, 0]])
    return [fires, {"crop": cohorts.Autocorrelated(cohorts.LogNormal(1, 0.6), 0.5)}]


def main():
    start, rows = cohorts.State(seed_bank=1000), {}
    for interval in (3, 8, 25):
        chance = {"forcing": years(interval), "seed": 1}
        growth = cohorts.stochastic_growth_rate(Shrub(), 1000, **chance)
        risk = cohorts.extinction_risk(
            Shrub(), 30, threshold=100, of=["seed_bank"], initial=start, replicates=50, **chance
        )
        found = growth.population_growth_rate, growth.population_growth_rate_se, risk.risk[-1]
        rows[f"fire every {interval} years"] = [x.item() for x in found]
    print(pd.DataFrame(rows, ["λs", "its standard error", "risk in 30 years"]).T.round(3))

    growth = cohorts.stochastic_growth_rate(
        Shrub(), 300, forcing=years(8), seed=1, elasticities=True
    )
    print(growth[["elasticity", "elasticity_se"]].to_pandas().round(3))
    cohorts.plots.overview(growth)[0].figure.savefig("plant_fire.png")


if __name__ == "__main__":
    main()
