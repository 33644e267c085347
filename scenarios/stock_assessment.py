"""From catches, an index and lengths to a stock's state, its MSY and a forecast under two quotas.

python stock_assessment.py catches.csv index.csv lengths.csv

    catches.csv   year, catch (t), from the fishery's first year on
    index.csv     year, and a survey index that is proportional to biomass
    lengths.csv   year, lower, upper (cm) and count, of samples from the catch

Without paths it runs on SIMULATED data, from a known stock of the same model. For your own, first
put its biology into `Stock`. Natural survival and the steepness of recruitment are taken as known,
and recruitment as free of chance, so a real stock is less certain than these intervals say. They
rest on 100 draws, to be quick: take 1,000 for figures that you report.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from scipy.special import expit

import cohorts

AHEAD = 10  # years
BOUNDS = {"most_recruits": (1e5, 1e7), "growth_rate": (0.08, 0.5), "gear_length": (15, 60)}


class Stock(cohorts.IntegralProjectionModel):
    most_recruits = cohorts.parameter(2e6, about="at age 1, from a very large stock")
    recruits_per_tonne = cohorts.parameter(2500, unit="1/t", about="of spawners, when they are few")
    natural_survival = cohorts.parameter(0.78, within=(0, 1))
    growth_rate = cohorts.parameter(0.25, about="share of the gap to 80 cm closed in a year")
    gear_length = cohorts.parameter(30, unit="cm", about="length at which half are selected")
    trait = cohorts.Trait("length", 0, 100, classes=50, unit="cm", edges="keep")

    @cohorts.output(unit="t")
    def mass(self, length):
        return 1e-8 * length**3

    def survival(self, length):
        return self.natural_survival

    def growth(self, length):
        return cohorts.Normal(length + self.growth_rate * (80 - length), 3)

    def fecundity(self, length):
        return self.recruits_per_tonne * self.mass(length) * expit((length - 45) / 3)

    def offspring_survival(self, population):
        return 1 / (1 + population.total(self.fecundity) / self.most_recruits)

    def offspring(self):
        return cohorts.Normal(20, 3)

    def selectivity(self, length):
        return expit((length - self.gear_length) / 3)


def steady(model, rate=0.0):
    """The end of a long run, which for this model is quicker than `cohorts.equilibrium`."""
    return cohorts.simulate(model.replace(harvest_quota=None, harvest_rate=rate), 100)


def simulated_data(truth):
    rng, years = np.random.default_rng(1), np.arange(1995, 2025)
    catches = pd.Series(np.interp(years, [1995, 2008, 2016, 2024], [50, 560, 460, 300]), years)
    run = cohorts.simulate(truth, 30, initial=steady(truth), forcing={"harvest_quota": catches})
    index = 0.002 * run.total_biomass.values[5:30] * rng.lognormal(0, 0.2, 25)
    lengths = pd.DataFrame({"midpoint": range(2, 100, 4)})
    for year in years[10::4]:  # a result has the catch of a year at the next census
        landed = run.catch_by_size.values[year - 1995 + 1].reshape(25, 2).sum(axis=1)
        lengths[year] = rng.multinomial(100, landed / landed.sum())
    return catches, pd.Series(index, years[5:], name="index"), lengths


if simulated := len(sys.argv) == 1:
    truth = Stock(most_recruits=1e6, growth_rate=0.2, gear_length=38, harvest_quota=0)
    catches, index, lengths = simulated_data(truth)
    print(f"SIMULATED data, from {truth}")
elif len(sys.argv) == 4:
    catches, index, lengths = cohorts.read_series(sys.argv[1]), *sys.argv[2:]
else:
    sys.exit(__doc__)

observations = [
    cohorts.Observed(index, of="total_biomass", scale=True),
    cohorts.ObservedSizes(lengths, of="catch_by_size", sample_size=100),
]
model, landed = Stock(harvest_quota=0), {"harvest_quota": catches}
fit = cohorts.fit(
    model, observations, BOUNDS, initial=steady, forcing=landed, starts=3, draws=100, seed=1
)
print(fit[["estimate", "standard_error", "lower", "upper"]].reset_coords(drop=True).to_pandas())
if fit.draws.isnull().any():
    sys.exit("These data do not determine the stock, as the warnings say. There is no forecast.")

best = model.replace(**fit.estimate.to_series())
points = cohorts.reference_points(best)
quotas = [float(f"{share * points.msy.item():.2g}") for share in (0.7, 1.1)]
# The peak of the yield is flat, so a few rates around the best model's find that of any draw.
rates = -np.expm1(-points.f_msy.item() * np.array([0.85, 1, 1.15]))


def outlook(model):
    unfished = steady(model)
    past = cohorts.simulate(model, len(catches), initial=unfished, forcing=landed)
    futures = [
        cohorts.simulate(model.replace(harvest_quota=quota), AHEAD, initial=past, forcing={})
        for quota in quotas
    ]
    biomass = [np.append(past.total_biomass[:-1], run.total_biomass) for run in futures]
    peak = max((steady(model, x).isel(time=-1) for x in rates), key=lambda run: run.catch_biomass)
    found = {
        "biomass": (("quota", "year"), biomass),
        "depletion": past.total_biomass.values[-1] / unfished.total_biomass.values[-1],
        "msy": peak.catch_biomass.item(),
        "short": ("quota", [run.quota_shortfall.values[1:].any() for run in futures]),
    }
    years = catches.index[0] + np.arange(len(catches) + AHEAD + 1)
    return xr.Dataset(found, {"quota": quotas, "year": years})


with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*harvest_quota could not be met")  # `short` counts those
    draws = cohorts.sweep(model, fit.draws.to_pandas(), analysis=outlook)
    known = outlook(truth) if simulated else None
low, middle, high = (
    draws[["biomass", "depletion", "msy"]].quantile(q, "point") for q in (0.025, 0.5, 0.975)
)
now = int(catches.index[-1]) + 1
print(f"In {now} the biomass is {middle.depletion:.0%} of the unfished, ", end="")
print(f"95% interval {low.depletion:.0%} to {high.depletion:.0%}.")
print(f"MSY is {points.msy:.0f} t a year, 95% interval {low.msy:.0f} to {high.msy:.0f}.")
if known:
    print(f"The simulated stock has {known.depletion:.0%}, and an MSY of {known.msy:.0f} t.")

figure, axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")
for ax, name in zip(axes, fit.observations.split(), strict=False):
    cohorts.plots.fitted(fit, name, ax)
for quota, years, colour, label in [
    (quotas[0], slice(None, now), "0.3", "estimated"),
    *((q, slice(now, None), f"C{k}", f"{q:.0f} t a year") for k, q in enumerate(quotas)),
]:
    least, median, most = (x.biomass.sel(quota=quota, year=years) for x in (low, middle, high))
    axes[2].plot(median.year, median, color=colour, label=label)
    axes[2].fill_between(median.year, least, most, color=colour, alpha=0.2, linewidth=0)
    if years.start:
        print(
            f"At {label}, {median[-1]:.0f} t are left in {now + AHEAD} ({least[-1]:.0f} to "
            f"{most[-1]:.0f}). In {draws.short.sel(quota=quota).mean():.0%} of the draws the "
            "quota cannot be landed."
        )
axes[2].axhline(points.biomass_msy.item(), color="0.5", linestyle=":", label="at MSY")
axes[2].set(xlabel="year", ylabel="biomass (t), with its 95% band", ylim=0)
axes[2].legend(frameon=False)
figure.suptitle("A stock assessment" + ", of SIMULATED data" * simulated)
figure.savefig("stock_assessment.png")
