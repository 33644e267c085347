"""Published fits to real data, which are read from the folder in COHORTS_DATA.

Where their arithmetic is not our order of the year, it is an `analysis`. The expected values are
from separate calculations, which agree with the sources that are named.
"""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import special, stats

import cohorts
from cohorts import CohortsWarning, Observed, ObservedSizes, parameter
from tests.data_files import data_file
from tests.noisy_stocks import pink_ling


def of_logarithms(misfit, observed):
    """The sources leave out the Jacobian of a lognormal density."""
    return float(misfit - np.log(observed).sum())


# Haddon, Using R for Modelling and Quantitative Methods in Fisheries, chapter 6.


class Abalone(cohorts.IntegralProjectionModel):
    r = parameter(0.42)
    capacity = parameter(9400, unit="t")
    first = parameter(3400, unit="t")
    msy = parameter(None, unit="t")  # in place of the capacity


def fit_abalone(model=None, bounds=None, **options):
    table = pd.read_csv(data_file("fitting/abalone_catch_cpue.csv"))
    catches, years = table.catch.tolist(), table.year.to_numpy()

    def stock(model):
        capacity, biomass = 4 * model.msy / model.r if model.msy else model.capacity, [model.first]
        for catch in catches[:-1]:
            b = biomass[-1]
            biomass.append(max(40, b + model.r * b * (1 - b / capacity) - catch))
        return xr.Dataset({"biomass": ("year", biomass)}, {"year": years})

    index = Observed(
        data_file("fitting/abalone_catch_cpue.csv"), "biomass", column="cpue", scale=True
    )
    bounds = bounds or {"r": (0.1, 1), "capacity": (4000, 20_000), "first": (1500, 8000)}
    with pytest.warns(CohortsWarning, match="residuals of cpue are correlated"):
        return cohorts.fit(model or Abalone(), index, bounds, analysis=stock, seed=1, **options)


def test_abalone():
    fit = fit_abalone()
    assert of_logarithms(fit.negative_log_likelihood, fit.cpue_observed) == approx(
        -41.375112, abs=1e-4
    )
    assert fit.estimate.values == approx([0.389405, 9130.60, 3385.76], rel=1e-3)
    assert [fit.cpue_sd, fit.cpue_scale] == approx([0.043157, 3.3507e-4], rel=1e-3)
    assert (fit.standard_error / fit.estimate).values == approx(
        [0.06742, 0.08396, 0.08437], rel=0.01
    )
    assert fit.cpue_sd_se / fit.cpue_sd == approx(0.14434, rel=0.01)
    assert fit.cpue_lag_correlation == approx(0.45, abs=0.005)
    assert [fit.lower[0], fit.upper[0]] == approx([0.3383, 0.4482], abs=0.003)
    (r, capacity, _), covariance = fit.estimate.values, fit.covariance.values[:2, :2]
    slopes = np.array([capacity, r]) / 4
    assert r * capacity / 4 == approx(888.876, rel=1e-3)
    assert math.sqrt(slopes @ covariance @ slopes) == approx(22.44, rel=0.01)
    assert covariance[0, 1] / fit.standard_error[:2].prod() == approx(-0.968, abs=1e-3)


def test_abalones_profiles():
    bounds = {"r": (0.1, 1), "msy": (500, 1500), "first": (1500, 8000)}
    fit = fit_abalone(Abalone(msy=900), bounds, intervals="profile", starts=1)
    assert fit.lower.values[:2] == approx([0.33647, 851.00], rel=2e-4)
    assert fit.upper.values[:2] == approx([0.44372, 946.62], rel=2e-4)


@pytest.mark.parametrize(("r", "expected"), [(0.325, -38.61835), (0.330, -38.99643)])
def test_abalone_with_r_held(r, expected):
    fit = fit_abalone(Abalone(r=r), {"capacity": (4000, 20_000), "first": (1500, 8000)}, starts=1)
    assert of_logarithms(fit.negative_log_likelihood, fit.cpue_observed) == approx(
        expected, abs=1e-4
    )


@pytest.mark.slow
def test_abalones_bootstrap():
    fit = fit_abalone(intervals="bootstrap", starts=1)
    assert [fit.lower[0], fit.upper[0]] == approx([0.3382, 0.4421], abs=0.008)
    draws = fit.draws.to_pandas()
    assert (draws.r * draws.capacity / 4).quantile([0.025, 0.975]).tolist() == approx(
        [856.0, 945.2], abs=10
    )


# Haddon, the vignette on the age-structured production model in datalowSA (2019).


def test_pink_ling():
    table = pd.read_csv(data_file("fitting/ling_catch_cpue.csv"))
    ling, bounds = pink_ling(harvest_max_rate=0.85), {"log_recruits": (12, 16)}
    catches = {"harvest_quota": table.set_index("year").catch}

    # The source's first guess cannot supply the catches, for which it has a penalty of its own.
    with pytest.warns(CohortsWarning, match="harvest_quota could not be met"):
        run = cohorts.simulate(ling, len(table), forcing=catches)
    errors = np.log(table.cpue / run.exploitable.values[:-1])
    penalty = (run.quota_shortfall**2).sum().item() / 1000
    at_first = penalty - stats.norm.logpdf(errors, errors.mean(), 0.25).sum()
    assert at_first == approx(386.8754, abs=1e-3)

    index = Observed(table, "exploitable", column="cpue", scale=True)
    with pytest.warns(CohortsWarning, match="cpue are correlated"):
        fit = cohorts.fit(ling, [index], bounds, forcing=catches, seed=1, starts=3)
    assert of_logarithms(fit.negative_log_likelihood, table.cpue) == approx(-7.582633, abs=1e-4)
    assert fit.estimate.item() == approx(13.69141, abs=1e-3)
    assert fit.cpue_sd == approx(0.189467, abs=1e-4)
    assert [fit.standard_error.item(), fit.cpue_sd_se] == approx([0.1738, 0.02406], rel=0.01)
    best = cohorts.simulate(ling.replace(**fit.estimate.to_series()), len(table), forcing=catches)
    assert best.births[0] == approx(5643.64, rel=1e-3)
    assert best.births[-1] / best.births[0] == approx(0.6733, abs=1e-3)


@pytest.mark.parametrize(
    ("rate", "landed", "left"),
    [(0, 0, 3738.229), (0.125, 281.745, 1809.504), (0.265, 343.814, 908.06)],
)
def test_pink_ling_at_equilibrium(rate, landed, left):
    steady = cohorts.equilibrium(pink_ling(log_recruits=13.2794896, harvest_rate=rate))
    assert [steady.catch_biomass.item(), steady.births.item()] == approx([landed, left], abs=0.002)


@pytest.mark.slow
def test_the_greatest_yield_of_pink_ling():
    with pytest.warns(CohortsWarning, match="f_max is NaN"):
        points = cohorts.reference_points(pink_ling(log_recruits=13.2794896, harvest_rate=0))
    assert (-np.expm1(-points.f_msy), points.msy) == approx((0.265587, 343.8146), rel=1e-4)


# Nicholson's culture I, from the package pomp. The likelihood has a dozen lesser peaks.


class Blowflies(cohorts.IntegralProjectionModel):
    eggs = parameter(25)  # among those, and far from the best
    death = parameter(0.5)
    crowd = parameter(300)


def test_blowflies():
    counts = pd.read_csv(data_file("fitting/blowfly_counts.csv")).set_index("day").adults
    first = np.interp(range(15), counts.index, counts).tolist()

    def culture(model):
        adults, survival = first.copy(), math.exp(-model.death)
        while len(adults) < 399:
            parents = adults[-15]
            adults.append(
                model.eggs * parents * math.exp(-parents / model.crowd) + survival * adults[-1]
            )
        return xr.Dataset({"adults": ("day", np.array(adults))})

    seen, bounds = counts.loc[16:], {"eggs": (1, 30), "death": (0.05, 0.6), "crowd": (200, 2000)}
    with pytest.warns(CohortsWarning, match="correlated"):
        fit = cohorts.fit(Blowflies(), Observed(seen, "adults"), bounds, analysis=culture, seed=1)
    assert of_logarithms(fit.negative_log_likelihood, seen) == approx(201.5834, abs=0.01)
    assert fit.estimate.values == approx([3.6606, 0.172663, 588.5], rel=1e-3)
    assert fit.adults_sd == approx(0.6914, abs=1e-4)


# Macdonald & Pitcher (1979), and the package mixdist.

MEANS = {f"mean{age}": mean for age, mean in enumerate([20, 32, 40, 50, 60])}
SHARES = {f"share{age}": 1 for age in (0, 2, 3, 4)}  # relative to the second age
YearClasses = type(
    "YearClasses",
    (cohorts.IntegralProjectionModel,),
    {name: parameter(value) for name, value in (MEANS | SHARES | {"cv": 0.1}).items()},
)


class SteadyPike(cohorts.IntegralProjectionModel):
    youngest = parameter(20)
    oldest = parameter(60)
    k = parameter(0.2)
    z = parameter(0.5)
    caught = parameter(0.2)
    cv = parameter(0.1)


def fit_heming_lake(model, bounds, ages, **options):
    def sample(model):
        number, length = ages(model)
        return xr.Dataset({"number": ("age", number), "length": ("age", length)})

    table = data_file("fitting/heming_pike_lengths.csv")
    lengths = ObservedSizes(pd.read_csv(table).iloc[:, :2], cv="cv", columns={"upper_cm": "upper"})
    fit = cohorts.fit(model, lengths, bounds, analysis=sample, seed=1, **options)
    counts = pd.read_csv(table)["count"].to_numpy()
    return fit, 2 * special.rel_entr(counts, 523 * fit.sizes_fitted.values[0]).sum()


def test_year_classes_from_one_length_distribution():
    def ages(model):
        shares = [model.parameters.get(f"share{age}", 1) for age in range(5)]
        return shares, [model.parameters[name] for name in MEANS]

    bounds = {name: (mean - 12, mean + 12) for name, mean in MEANS.items()}
    bounds |= dict.fromkeys(SHARES, (0.005, 5)) | {"cv": (0.03, 0.3)}
    with pytest.warns(CohortsWarning, match="interval of .* reaches"):  # of the older ages
        fit, deviance = fit_heming_lake(YearClasses(), bounds, ages, starts=1)
    shares, means = ages(YearClasses(**fit.estimate.to_series()))
    assert deviance == approx(11.947742, abs=1e-3)
    assert np.divide(shares, sum(shares)) == approx(
        [0.09967, 0.51889, 0.22677, 0.10710, 0.04757], abs=1e-3
    )
    assert means == approx([23.0734, 33.6069, 41.1029, 49.8826, 60.4670], abs=0.02)
    assert fit.estimate[-1] == approx(0.10281, abs=1e-4)
    assert fit.standard_error.values[:5] == approx([0.473, 0.858, 3.394, 5.552, 4.099], rel=0.02)


def test_growth_and_mortality_from_one_length_distribution():
    def ages(pike):
        age = np.arange(5)
        grown = np.expm1(-pike.k * age) / np.expm1(-4 * pike.k)
        number = np.exp(-pike.z * age) * np.where(age, 1, pike.caught)
        return number, pike.youngest + (pike.oldest - pike.youngest) * grown

    bounds = {"youngest": (15, 30), "oldest": (45, 90), "k": (0.005, 1), "z": (0.2, 3)}
    bounds |= {"caught": (0.01, 1), "cv": (0.03, 0.3)}
    fit, deviance = fit_heming_lake(SteadyPike(), bounds, ages, starts=4)
    assert deviance == approx(13.0383, abs=1e-3)
    assert fit.estimate.values == approx(
        [23.252, 62.548, 0.0802, 1.0754, 0.0581, 0.1112], rel=0.005
    )
    assert fit.standard_error.values == approx(
        [0.484, 2.930, 0.0510, 0.1302, 0.0147, 0.0080], rel=0.02
    )


# The example of Hordyk's package LBSPR, which is not field data.


def ogive(x, half, most):
    return special.expit(math.log(19) * (x - half) / (most - half))


class FishedStock(cohorts.IntegralProjectionModel):
    half = parameter(40)
    width = parameter(10)
    pressure = parameter(1, about="F/M")

    def gear(self, length):
        return ogive(length, self.half, self.half + self.width)

    def standing(self, lag=0):
        """[growth type, class]"""
        final, lower = np.linspace(80, 120, 13)[:, None], np.arange(0, 130, 5)
        z = 1.5 * (1 + self.pressure * self.gear(lower - lag))
        passing = (np.maximum(0, final - lower - 5) / np.maximum(final - lower, 1e-9)) ** z
        entering = np.cumprod(np.c_[np.exp(-(((final - 100) / 10) ** 2) / 2), passing], axis=1)
        return -np.diff(entering) / z

    def eggs(self):
        final, length = np.linspace(80, 120, 13)[:, None], np.arange(2.5, 130, 5)
        return (self.standing(2.5) * length**3 * ogive(length, 0.66 * final, 0.7 * final)).sum()


@pytest.mark.filterwarnings("ignore:The variance of sizes")
@pytest.mark.parametrize(
    ("sample", "printed", "error"),
    [
        ("year1", [49.10, 62.90, 0.56, 0.43724], 0.0813),
        ("year2", [48.92, 64.58, 0.55, 0.43908], 0.0803),
        ("year3", [48.47, 61.44, 0.56, 0.43222], 0.0771),
        ("year4", [49.43, 64.73, 0.49, 0.48301], 0.0762),
    ],
)
def test_fishing_mortality_and_spawning_potential_from_lengths(sample, printed, error):
    def stock(model):
        middles = np.arange(2.5, 130, 5)
        return xr.Dataset({"number": (("type", "length"), model.standing())}, {"length": middles})

    lengths = ObservedSizes(
        data_file("fitting/lbspr_lengths.csv"), selectivity="gear", columns={sample: "count"}
    )
    bounds = {"half": (20, 90), "width": (2, 40), "pressure": (0.05, 5)}
    fit = cohorts.fit(FishedStock(), lengths, bounds, analysis=stock, seed=1, starts=2)
    best = FishedStock(**fit.estimate.to_series())
    assert [best.half, best.half + best.width] == approx(printed[:2], abs=0.05)
    assert best.pressure == approx(printed[2], abs=0.01)
    assert best.eggs() / best.replace(pressure=0).eggs() == approx(printed[3], abs=0.003)
    assert fit.standard_error[2] == approx(error, rel=0.02)


# Kipling (1983), table 3. The Ricker curve with a temperature is ours.


class Ricker(cohorts.IntegralProjectionModel):
    a = parameter(0)
    b = parameter(1)
    c = parameter(0)


def test_recruitment_and_temperature_of_windermere_pike():
    table = pd.read_csv(data_file("fitting/windermere_pike_north.csv"))
    stock, warmth = table.female_biomass_kg.to_numpy(), table.degree_days.to_numpy()

    def curve(m):
        recruits = stock * np.exp(m.a - m.b * stock / 1000 + m.c * (warmth - 300) / 100)
        return xr.Dataset({"recruits": ("year", recruits)}, {"year": table.year.to_numpy()})

    seen = Observed(table.set_index("year").recruits_age2.rename("seen"), "recruits")
    bounds = {"a": (-3, 3), "b": (-3, 3), "c": (-3, 3)}
    with pytest.warns(CohortsWarning, match="correlated, by 0.46"):
        fit = cohorts.fit(Ricker(), seen, bounds, analysis=curve, seed=1, starts=2)
    del bounds["c"]
    without = cohorts.fit(Ricker(), seen, bounds, analysis=curve, seed=1, starts=2)
    assert fit.estimate.values == approx([-0.058158, 0.675390, 0.276217], abs=1e-4)
    assert fit.standard_error.values == approx([0.13712, 0.17498, 0.05619], rel=0.01)
    assert fit.seen_sd == approx(0.345235, abs=1e-4)
    assert fit.seen_sd_se == approx(0.04126, rel=0.01)
    assert of_logarithms(fit.negative_log_likelihood, fit.seen_observed) == approx(
        12.439262, abs=1e-4
    )
    aics = [2 * of_logarithms(x.aic / 2, fit.seen_observed) for x in (fit, without)]
    assert aics == approx([32.8785, 49.2512], abs=1e-4)
