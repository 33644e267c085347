"""Published series with process error, which are read from the folder in COHORTS_DATA.

The expected values are from Kalman filters, from integration on grids, and from TMB and pomp.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cohorts
from cohorts import CohortsWarning, Observed
from tests.data_files import data_file
from tests.noisy_stocks import CHANCE, Albacore, Gompertz, Ricker, pink_ling

QUICK = {"starts": 1, "draws": 2, "seed": 1, "workers": 1}


def table(name):
    found = pd.read_csv(data_file(f"fitting/{name}.csv"))
    return found.set_index(found.columns[0]).rename_axis("year")


def assert_filtered(model, observed, forcing, expected, uncertainty=0.0):
    call = model, observed, {"sigma": (0, 2)}
    estimate = cohorts.likelihood(*call, forcing=forcing, particles=10_000, seed=1)([model.sigma])
    assert abs(estimate - expected) < 3 * np.hypot(estimate.standard_error, uncertainty) < 0.5


def assert_estimates(fit, expected):
    assert (abs(fit.estimate - expected) < fit.standard_error / 4).all()


# King, Nguyen & Ionides (2016), Journal of Statistical Software 69(12).


def test_gompertz():
    y, bounds = table("gompertz").y, {"r": (0.001, 1), "sigma": (0.001, 1)}
    assert_filtered(Gompertz(), Observed(y, "abundance", sd=0.1), CHANCE, 36.008548)
    with pytest.warns(CohortsWarning, match="slowly towards the lower limit of r"):
        fit = cohorts.fit(Gompertz(), Observed(y, "abundance"), bounds, forcing=CHANCE, **QUICK)
    assert -fit.negative_log_likelihood == approx(37.877971, abs=2e-3)
    assert_estimates(fit, [0.032173, 0.069433])
    assert fit.y_sd == approx(0.116849, rel=0.1063 / 4)
    errors = [*(fit.standard_error / fit.estimate).values, fit.y_sd_se / fit.y_sd]
    assert errors == approx([0.9198, 0.2193, 0.1063], rel=0.05)


def test_rickers_likelihood():
    counts = Observed(table("ricker").y, "counted", error="poisson")
    assert_filtered(Ricker(), counts, CHANCE, -139.050)


@pytest.mark.slow
def test_rickers_estimates():
    counts = Observed(table("ricker").y, "counted", error="poisson")
    bounds = {"r": (10, 100), "sigma": (0.01, 1), "phi": (5, 20)}
    fit = cohorts.fit(Ricker(), counts, bounds, forcing=CHANCE, **QUICK)
    assert fit.attrs["search"] == "particle filter"
    assert_estimates(fit, [44.86, 0.1925, 10.198])
    assert -fit.negative_log_likelihood == approx(-137.179, abs=0.2)


# South Atlantic albacore, as in Meyer & Millar (1999). Their density is that of the logarithms.


def albacore():
    data = table("albacore")
    bounds = {"r": (0.05, 1), "capacity": (100, 1000), "q": (0.05, 1)}
    return data.cpue, bounds, CHANCE | {"catch": data.catch}


def test_albacore():
    cpue, bounds, forcing = albacore()
    jacobian = np.log(cpue).sum()
    assert_filtered(Albacore(), Observed(cpue, "cpue", sd=0.11), forcing, 14.487342 - jacobian)
    fit = cohorts.fit(Albacore(), Observed(cpue, "cpue"), bounds, forcing=forcing, **QUICK)
    assert jacobian - fit.negative_log_likelihood == approx(14.657309, abs=2e-3)
    assert_estimates(fit, [0.32134, 248.553, 0.258206])
    assert fit.cpue_sd == approx(0.110429, abs=fit.cpue_sd_se.item() / 4)


@pytest.mark.slow
def test_albacores_process_error_goes_to_0():
    cpue, bounds, forcing = albacore()
    bounds["sigma"] = 0.001, 1
    with pytest.warns(CohortsWarning, match="process error goes to 0: sigma"):
        cohorts.fit(Albacore(), Observed(cpue, "cpue"), bounds, forcing=forcing, **QUICK)


# The pink ling of test_worked_cases.py, with year classes.


def ling(**parameters):
    data = table("ling_catch_cpue")
    model = pink_ling(harvest_max_rate=0.85, log_recruits=13.7, **parameters)
    return model, data.cpue, CHANCE | {"harvest_quota": data.catch}


def test_lings_likelihood_is_too_high_by_laplace():
    model, cpue, forcing = ling(sigma=0.6)
    index, jacobian = Observed(cpue / 2.2e-4, "exploitable", sd=0.15), np.log(cpue / 2.2e-4).sum()
    laplace = cohorts.likelihood(model, index, {"sigma": (0, 2)}, forcing=forcing)([0.6])
    assert laplace + jacobian == approx(11.303693, abs=0.02)
    assert_filtered(model, index, forcing, 10.40 - jacobian, uncertainty=0.03)


@pytest.mark.parametrize(
    ("free", "expected", "greatest"),
    [
        ({}, [13.518156], 20.925303),
        pytest.param({"sigma": (0.05, 2)}, [13.596856, 0.70127], 21.168529, marks=pytest.mark.slow),
    ],
)
def test_lings_estimates(free, expected, greatest):
    model, cpue, forcing = ling(sigma=0.6)
    index, bounds = Observed(cpue, "exploitable", scale=True), {"log_recruits": (12, 16)} | free
    fit = cohorts.fit(model, index, bounds, forcing=forcing, **QUICK)
    assert np.log(cpue).sum() - fit.negative_log_likelihood == approx(greatest, abs=0.02)
    assert_estimates(fit, expected)
    if not free:
        assert fit.births[-1] / fit.births[0] == approx(0.795, abs=0.052 / 4)
        gap = fit.filter_negative_log_likelihood - fit.negative_log_likelihood
        assert gap == approx(20.925 - 20.4, abs=3 * fit.filter_negative_log_likelihood_se.item())
