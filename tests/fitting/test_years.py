"""The year of an observation follows from what is measured, and never from a name."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import cohorts
from cohorts import CohortsWarning, Observed, ObservedSizes, likelihood, parameter
from tests.examples import Daphnia
from tests.fitted_models import Decay


class Stock(cohorts.IntegralProjectionModel):
    """N' = (young + 0.5 (1 - h)) N, with the catch h N."""

    young = parameter(0.62)
    trait = cohorts.Trait("length", 0, 10, classes=10, edges="keep")

    @cohorts.output()
    def mass(self, length):
        return 2.0 + 0 * length

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1000], length=[5]))

    def survival(self, length):
        return 0.5

    def growth(self, length):
        return cohorts.Normal(5, 1)

    def fecundity(self, length):
        return self.young

    def offspring(self):
        return cohorts.Normal(5, 1)


RATES = pd.Series([0.1, 0.4, 0.2, 0.1, 0.5], range(2000, 2005))
STOCK = 1000 * np.cumprod(np.append(1, 0.62 + 0.5 * (1 - RATES)))[:-1] + 0 * RATES
CATCH = RATES * STOCK
FISHED = {"forcing": {"harvest_rate": RATES}}


def meets(series, of, model=None, **options):
    """Whether the model gives these very values."""
    model = model or Stock()
    name = "young" if isinstance(model, Stock) else "speed"
    observed = Observed(series, of, error="normal", sd=0.01)
    found = likelihood(model, observed, {name: (0.1, 9)}, **options)([model.parameters[name]])
    return found == approx(len(series) * stats.norm.logpdf(0, 0, 0.01), abs=0.01)


def landed(run):
    return (run.catch_by_size * run.mass).sum("size_class")


@pytest.mark.parametrize(
    ("series", "of"),
    [
        (2 * CATCH, "catch_biomass"),
        (2 * CATCH, landed),
        (2 * CATCH.loc[2004:], landed),
        (np.log1p(2 * CATCH), lambda run: np.log1p(landed(run))),
        (CATCH, lambda run: run.catch_number.rename("abundance")),
        (CATCH, lambda run: run.catch_number.shift(time=-1)),
        (CATCH.cumsum(), lambda run: run.catch_number.cumsum().rename(None)),
        (RATES, lambda run: run.catch_number / run.abundance.shift(time=1)),
        (RATES, lambda run: run.catch_number.shift(time=-1) / run.abundance),
        (0 * RATES + 2, lambda run: run.catch_biomass / run.catch_number),
        (STOCK, lambda run: run.abundance.rename("catch_number")),
        (STOCK.loc[2001:], lambda run: run.dropna("time").abundance),
        (0.62 * STOCK, "births"),
        (1.0 * (CATCH > 300), lambda run: 1.0 * (run.catch_number > 300)),
        (STOCK - CATCH, lambda run: run.abundance.shift(time=1) - run.catch_number),
        (1.12 - RATES / 2, lambda run: run.abundance.shift(time=-1) / run.abundance),
        (STOCK.diff().shift(-1).dropna(), lambda run: run.abundance.diff("time", label="lower")),
        (STOCK.shift(-2).dropna(), lambda run: run.abundance.shift(time=-2)),
        (STOCK, lambda run: run.abundance.where(run.catch_number.shift(time=-1) > 0)),
    ],
)
def test_every_way_to_write_a_quantity_has_the_same_year(series, of):
    assert meets(series, of, **FISHED)


def test_a_sum_of_the_stock_and_the_catch_has_no_one_year():
    series = (STOCK + CATCH.shift(1)).dropna()
    with pytest.warns(CohortsWarning, match="mixes the stock .* taken as censuses"):
        assert meets(series, lambda run: run.abundance + run.catch_number, **FISHED)


def test_the_catch_of_an_analysis_is_known_under_any_name():
    def analysis(model):
        run = cohorts.simulate(model, 5, **FISHED).rename(catch_number="landings")
        return run.assign(moved=run.landings.shift(time=-1), weight=landed(run).drop_attrs())

    assert meets(CATCH, "landings", analysis=analysis)
    assert meets(CATCH, "moved", analysis=analysis)
    with pytest.warns(CohortsWarning, match="'weight' may be a catch"):
        assert meets(2 * CATCH.shift(1).dropna(), "weight", analysis=analysis)


def test_a_renamed_catch_of_cohorts_has_the_size_at_which_it_was_caught():
    sd = math.sqrt(math.log(1.01))
    small = stats.lognorm.cdf(13.5, sd, scale=13 * math.exp(-(sd**2) / 2))
    table = pd.DataFrame({"upper": [13.5, np.inf], 1: [6, 4]})
    sizes = ObservedSizes(table, lambda run: run.catch_by_size.rename("landed"), cv=0.1)
    function = likelihood(Decay(harvest_rate=0.3), sizes, {"risk": (0.1, 1)})
    assert function([0.2]) == approx(stats.binom.logpmf(6, 10, small), abs=1e-5)


class Spawner(Decay):
    """Only the first cohort is long enough to spawn."""

    eggs = parameter(1.0)

    def fecundity(self, fish, lake):
        return self.eggs * (fish.length > 12)


def test_births_that_end_a_forced_year_are_warned_of_until_their_year_is_stated():
    eggs = pd.Series([0.1, 0.7, 0.2], [2000, 2001, 2002])
    births, options = eggs * 1000 * np.exp([-0.2, -0.4, -0.6]), {"forcing": {"eggs": eggs}}
    by_census = births.set_axis(eggs.index + 1)
    with pytest.warns(CohortsWarning, match=r"counts births.*run.births.shift\(time=-1\)"):
        assert meets(by_census, "births", Spawner(), **options)
    assert meets(births, lambda run: run.births.shift(time=-1), Spawner(), **options)
    assert meets(xr.DataArray(by_census.rename_axis("time")), "births", Spawner(), **options)
    assert meets(pd.Series([1000 * math.exp(-0.2)], [1]), "births", Spawner())


@pytest.mark.slow
def test_continuous_births_that_are_labelled_with_years_are_warned_of():
    observed = Observed(pd.Series([5.0, 6], [1, 2]), "births", sd=1)
    with pytest.warns(CohortsWarning, match="may be a year off"):
        likelihood(Daphnia(), observed, {"extinction_density": (1e-12, 1e-9)})
