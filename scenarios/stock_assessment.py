"""From catches, an index and lengths to a stock's year classes, its MSY and a forecast.

python stock_assessment.py catches.csv index.csv lengths.csv

    catches.csv   year, catch (t), from the fishery's first year on
    index.csv     year, and a survey index that is proportional to biomass
    lengths.csv   year, lower, upper (cm) and count, of samples from the catch

Without paths it runs on SIMULATED data, from a known stock of the same model. For your own, first
put its biology into `Stock`. Natural survival and the steepness of recruitment are taken as known,
so a real stock is less certain than these intervals say. They rest on one start and 100 draws, to
be quick: take more of both for figures that you report.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from scipy.special import expit

import cohorts

CHANCE = {"shock": cohorts.Normal(0, 1)}
BOUNDS = {"most_recruits": (1e5, 1e7), "sigma": (0.05, 2), "gear_length": (15, 60)}


class Stock(cohorts.IntegralProjectionModel):
    most_recruits = cohorts.parameter(2e6, about="at age 1, from a very large stock")
    recruits_per_tonne = cohorts.parameter(2500, unit="1/t", about="of spawners, when they are few")
    sigma = cohorts.parameter(0.4, about="standard deviation of log recruitment")
    shock = cohorts.parameter(0, about="the year class, in standard deviations")
    gear_length = cohorts.parameter(30, unit="cm", about="length at which half are selected")
    trait = cohorts.Trait("length", 0, 100, classes=50, unit="cm", edges="keep")

    @cohorts.output(unit="t")
    def mass(self, length):
        return 1e-8 * length**3

    def survival(self, length):
        return 0.78

    def growth(self, length):
        return cohorts.Normal(length + 0.2 * (80 - length), 3)

    def fecundity(self, length):
        return self.recruits_per_tonne * self.mass(length) * expit((length - 45) / 3)

    def offspring_survival(self, population):
        strength = np.exp(self.sigma * self.shock - self.sigma**2 / 2)  # which is 1 on average
        return strength / (1 + population.total(self.fecundity) / self.most_recruits)

    def offspring(self):
        return cohorts.Normal(20, 3)

    def selectivity(self, length):
        return expit((length - self.gear_length) / 3)


def steady(model, rate=0.0):
    """With average recruitment. For this model a long run is quicker than `cohorts.equilibrium`."""
    return cohorts.simulate(model.replace(sigma=0, harvest_quota=None, harvest_rate=rate), 100)


if simulated := len(sys.argv) == 1:
    truth = Stock(most_recruits=1e6, sigma=0.6, gear_length=38, harvest_quota=0)
    print(f"SIMULATED data, from {truth}")
    rng, years = np.random.default_rng(1), np.arange(1995, 2025)
    catches = pd.Series(np.interp(years, [1995, 2008, 2016, 2024], [50, 500, 400, 300]), years)
    forcing = CHANCE | {"harvest_quota": catches}
    run = cohorts.simulate(truth, 30, initial=steady(truth), forcing=forcing, seed=1)
    index = (0.002 * run.total_biomass[5:30] * rng.lognormal(0, 0.2, 25)).values
    index, lengths = pd.Series(index, years[5:], name="index"), pd.DataFrame()
    for year in years[4:]:  # a result has the catch of a year at the next census
        landed = run.catch_by_size.values[year - 1995 + 1].reshape(25, 2).sum(axis=1)
        lengths[year] = rng.multinomial(100, landed / landed.sum())
    lengths["midpoint"] = range(2, 100, 4)
elif len(sys.argv) == 4:
    catches, index, lengths = cohorts.read_series(sys.argv[1]), *sys.argv[2:]
else:
    sys.exit(__doc__)

observations = [
    cohorts.Observed(index, of="total_biomass", scale=True),
    cohorts.ObservedSizes(lengths, of="catch_by_size", sample_size=100),
]
model, forcing = Stock(harvest_quota=0), CHANCE | {"harvest_quota": catches}
fit = cohorts.fit(
    model, observations, BOUNDS, initial=steady, forcing=forcing, starts=1, draws=100, seed=1
)
print(fit[["estimate", "standard_error", "lower", "upper"]].reset_coords(drop=True).to_pandas())

points = cohorts.reference_points(model.replace(**fit.estimate.to_series()).replace(sigma=0))
rate = -np.expm1(-points.f_msy.item())


def yields(model):  # the peak is flat, so the estimate's rate serves for every draw
    return xr.Dataset({"msy": steady(model, rate).catch_biomass[-1].item()})


low, high = cohorts.sweep(model, fit.draws.to_pandas(), analysis=yields).msy.quantile(
    [0.025, 0.975]
)
print(f"MSY is {points.msy:.0f} t a year, 95% interval {low:.0f} to {high:.0f}.")

figure, axes = pyplot.subplots(2, 2, figsize=(11, 7), layout="constrained")
for ax, name in zip(axes.flat, ["index", "catch_sizes", "shock", "total_biomass"], strict=True):
    (cohorts.plots.residuals if name == "catch_sizes" else cohorts.plots.fitted)(fit, name, ax)
warnings.filterwarnings("ignore", "harvest_quota could not always be met")  # it is counted below
for share, colour in [(0.7, "C2"), (1.1, "C3")]:
    fished = model.replace(harvest_quota=float(f"{share * points.msy.item():.2g}"))
    runs = cohorts.simulate(fished, 10, initial=fit, forcing=CHANCE, seed=2)
    low, middle, high = runs.total_biomass.quantile([0.025, 0.5, 0.975], "replicate")
    short = (runs.quota_shortfall[:, 1:] > 0).any("time").mean()
    label = f"{fished.harvest_quota:.0f} t a year"
    print(f"At {label}, {middle[-1]:.0f} t are left after ten years ({low[-1]:.0f} to ", end="")
    print(f"{high[-1]:.0f}). In {short:.0%} of the draws the quota cannot be landed.")
    ax.plot(runs.calendar_year, middle, color=colour, label=label)
    ax.fill_between(runs.calendar_year, low, high, color=colour, alpha=0.2, linewidth=0)
if simulated:
    ax.plot(run.calendar_year, run.total_biomass, "k:", label="the simulated stock")
ax.set_ylim(0)
ax.legend(frameon=False, loc="lower left")
figure.suptitle("A stock assessment" + ", of SIMULATED data" * simulated)
figure.savefig("stock_assessment.png")
