"""How often a fit's 95% intervals hold the truth, over data sets that the model itself simulated.

python analysis/benchmarks/fitting_coverage.py [data sets]

The target is 90 to 98%. An interval that is withheld counts as a miss. These data meet the
likelihood's assumptions, so every warning is a false alarm.
"""

import timing  # isort: skip

import sys
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import cohorts

YEARS = 25
BOUNDS = {"recruitment": (200, 5000), "natural_survival": (0.4, 0.95), "growth_rate": (0.1, 0.5)}


class Bream(cohorts.IntegralProjectionModel):
    recruitment = cohorts.parameter(1000, about="the most recruits in a year")
    natural_survival = cohorts.parameter(0.7)
    growth_rate = cohorts.parameter(0.25)
    trait = cohorts.Trait("length", 0, 70, classes=35, unit="cm", edges="keep")

    def survival(self, length):
        return self.natural_survival

    def growth(self, length):
        return cohorts.Normal(length + self.growth_rate * (50 - length), 2.5)

    def fecundity(self, length):
        return 1e-4 * length**3

    def offspring_survival(self, population):
        return 1 / (1 + population.total(self.fecundity) / self.recruitment)

    def offspring(self):
        return cohorts.Normal(15, 3)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[50], length=[25]))


def observed(run, rng):
    """An index with a catchability, counts of recruits, and three samples of lengths."""
    index = 0.01 * run.abundance * rng.lognormal(0, 0.2, YEARS + 1)
    recruits = run.recruits[1:].copy(data=rng.negative_binomial(10, 10 / (10 + run.recruits[1:])))
    shares = {year: run.number.values[year].reshape(7, 5).sum(axis=1) for year in (5, 15, 25)}
    lengths = pd.DataFrame({year: rng.multinomial(100, x / x.sum()) for year, x in shares.items()})
    return [
        cohorts.Observed(index, "abundance", scale=True),
        cohorts.Observed(recruits, "recruits", error="negative_binomial"),
        cohorts.ObservedSizes(lengths.assign(midpoint=range(5, 70, 10))),
    ]


if __name__ == "__main__":
    count, truth = int(sys.argv[1]) if sys.argv[1:] else 200, Bream()
    run, values = cohorts.simulate(truth, YEARS), [truth.parameters[name] for name in BOUNDS]
    guess = Bream(recruitment=500, natural_survival=0.6, growth_rate=0.35)
    covered, withheld, scores, alarms, began = [], [], [], Counter(), time.process_time()
    for seed in range(count):
        data = observed(run, np.random.default_rng(seed))
        with warnings.catch_warnings(record=True, action="always") as told:
            fit = cohorts.fit(guess, data, BOUNDS, starts=1, draws=1, seed=seed, workers=1)
        alarms.update(" ".join(str(x.message).split()[:6]) for x in told)
        covered.append((fit.lower.values <= values) & (values <= fit.upper.values))
        withheld.append(np.isnan(fit.upper.values - fit.lower.values))
        scores.append((fit.estimate.values - values) / fit.standard_error.values)
    title = f"95% intervals in {count} data sets, {time.process_time() - began:.0f} CPU s"
    timing.heading(title, "parameter", "covered", "withheld", "rms error / standard error")
    figures = np.mean(covered, 0), np.mean(withheld, 0), np.nanmean(np.square(scores), 0) ** 0.5
    for name, share, none, spread in zip(BOUNDS, *figures, strict=True):
        timing.row([name, f"{share:.1%}", f"{none:.1%}", f"{spread:.2f}"])
    print("\nWarnings:", dict(alarms) or "none")
