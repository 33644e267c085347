"""Is a censused population growing, and how sure can we be? It needs the extra `scenarios`.

    python census_growth_rate.py [census.csv [resamples]]    (see cohorts.read_census)

Years are pooled, and all newcomers, clones too, are put down to last year's `output`. The interval
covers only the sampling of individuals. Use 2000 resamples for a report.
"""

import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import expit
from statsmodels.api import GLM, add_constant
from statsmodels.genmod.families import Binomial, Gaussian, Poisson

import cohorts

RATES = {"survival": Binomial, "log_size_next": Gaussian, "repro": Binomial, "output": Poisson}


def simulated(n=1000):
    random = np.random.default_rng(1)
    z = random.normal(0.8, 1.1, n)
    alive, repro = random.binomial(1, expit([0.4 + 0.7 * z, -2 + 1.5 * z]))
    output = repro * random.poisson(np.exp(1 + 0.8 * z))
    grown = np.where(alive, random.normal(0.5 + 0.75 * z, 0.45), np.nan)
    old = {"size": z, "size_next": grown, "survival": alive, "repro": repro, "output": output}
    new = {"size_next": random.normal(-0.5, 0.5, random.binomial(output.sum(), 0.05))}
    return pd.concat(map(pd.DataFrame, [old, new]), ignore_index=True)


def fitted(census, limits):
    """The IPM, in which each rate is a regression on log size, and its growth rate."""
    old = census.assign(output=census.output.where(census.repro == 1)).dropna(subset="log_size")
    new = census.log_size_next[census.fate.isin(["recruit", "clone"])]
    if new.nunique() < 2 or old[[*RATES]].count().min() < 5 or old[[*RATES]].nunique().min() < 2:
        raise ValueError(f"Too few recruits, or too few that differ in one of {', '.join(RATES)}.")
    sizes = add_constant(old.log_size.to_numpy())
    fits = {name: GLM(old[name], sizes, law(), missing="drop").fit() for name, law in RATES.items()}
    establishment = len(new) / fits["output"].predict(sizes[old.repro == 1]).sum()

    class Population(cohorts.IntegralProjectionModel):
        trait = cohorts.Trait("log_size", *limits, classes=100, edges="rescale")

        def rate(self, name, z):
            return RATES[name]().fitted(fits[name].params.iloc[0] + fits[name].params.iloc[1] * z)

        def survival(self, z):
            return self.rate("survival", z)

        def growth(self, z):
            spread = fits["log_size_next"].resid_response.std()
            return cohorts.Normal(self.rate("log_size_next", z), spread)

        def fecundity(self, z):
            return self.rate("repro", z) * self.rate("output", z) * establishment

        def offspring(self):
            return cohorts.Normal(new.mean(), new.std())

    life = cohorts.demography(model := Population(), quantities=["population_growth_rate"])
    return model, life.population_growth_rate.item()


def bootstrap(census, limits, resamples):
    """Rows with the same `id` are drawn together. A resample that cannot be fitted is left out."""
    who = pd.factorize(census.get("id", census.index))[0]
    who = pd.factorize(np.where(who < 0, -1 - np.arange(len(who)), who))[0]  # no id: on its own
    n = who.max() + 1
    for times in np.random.default_rng(1).multinomial(n, np.full(n, 1 / n), resamples):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            yield fitted(census.iloc[np.arange(len(who)).repeat(times[who])], limits)[1]


def main(path=None, resamples=100):
    census = cohorts.read_census(path) if path else cohorts.read_census(simulated(), sizes="log")
    seen = np.nanquantile(census[["log_size", "log_size_next"]], [0, 1])
    limits = seen + 0.2 * np.abs(seen) * [-1, 1]
    (model, rate), rates = fitted(census, limits), list(bootstrap(census, limits, int(resamples)))
    low, high = np.quantile(rates, [0.025, 0.975])
    print(f"{path or 'SIMULATED census'}: {census.fate.value_counts().to_dict()}")
    print(f"Growth rate {rate:.4f}; 95% interval {low:.3f} to {high:.3f}, {len(rates)} resamples.")
    if (census.size_next[census.fate == "recruit"] > census["size"].median()).mean() > 0.2:
        print("Do not trust it: over a fifth of the recruits are above the median size. Newborn?")
    figure, axes = pyplot.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    for ax, name in zip(axes, RATES, strict=True):
        census.plot.scatter("log_size", name, s=4, color="0.7", ax=ax)
        ax.plot(z := np.linspace(*seen), model.rate(name, z))
    figure.savefig("census_growth_rate.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
