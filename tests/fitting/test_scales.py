"""A fit's answer depends neither on the width of its bounds nor on the unit of a parameter."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import cohorts
from cohorts import CohortsWarning, ParameterError
from tests.fitted_models import NOISE, Line, X, Y, curve, seen

FIVE = seen([4, 6, 5, 4.5, 5.5], sd=1)
level = curve(lambda m: np.full(5, m.a))


def fit(analysis, bounds, observed, model=None, **options):
    options = {"seed": 1, "starts": 2, "workers": 1} | options
    return cohorts.fit(model or Line(), observed, bounds, analysis=analysis, **options)


@pytest.mark.parametrize("bounds", [(0, 1e7), (-1e15, 1e15), (-1e40, 9), (1e-200, 1e200)])
def test_the_mean_of_five_values(bounds):
    result = fit(level, {"a": bounds}, FIVE)
    assert [result.estimate.item(), result.standard_error.item()] == approx([5, 5**-0.5], rel=1e-4)
    assert result.draws.std() == approx(5**-0.5, rel=0.1)


def test_the_likelihood_keeps_its_digits():
    function = cohorts.likelihood(Line(), FIVE, {"a": (-1e20, 1e20)}, analysis=level)
    assert function([4.321]) == approx(stats.norm.logpdf([4, 6, 5, 4.5, 5.5], 4.321).sum())
    with pytest.raises(ParameterError, match=r"at most 1e\+100 apart"):
        cohorts.likelihood(Line(), FIVE, {"a": (0, 1e300)}, analysis=level)


def saturating(x, a, b, c):
    return a + b * (x + 1) / (c + x + 1)


@pytest.mark.parametrize(
    ("widths", "units"),
    [
        ((1e12, 20, 1e6), (1, 1, 1)),
        ((20, 1e30, 1e9), (1e-12, 1e9, 1e-6)),
    ],
)
def test_a_curve_has_the_errors_that_scipy_gives(widths, units):
    values = saturating(X, 1, 3, 0.5) + 0.05 * NOISE
    best, covariance = optimize.curve_fit(saturating, X, values, sigma=0.05, absolute_sigma=True)

    class Scaled(Line):
        c = cohorts.parameter(1.5)

    model = Scaled(**dict(zip("abc", 1.5 * np.array(units), strict=True)))
    bounds = {name: (0, w * unit) for name, w, unit in zip("abc", widths, units, strict=True)}
    analysis = curve(lambda m: saturating(X, *np.divide([m.a, m.b, m.c], units)))
    result = fit(analysis, bounds, seen(values, sd=0.05), model)
    assert result.estimate.values / units == approx(best, rel=1e-4)
    # scipy leaves the residuals' own curvature out.
    assert result.standard_error.values / units == approx(np.diag(covariance) ** 0.5, rel=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_estimate_far_from_the_models_own_value(unit):
    result = fit(curve(lambda m: np.full(5, m.a / unit)), {"a": (0, 1e20)}, FIVE)
    found = [result.estimate.item(), result.standard_error.item()]
    assert np.divide(found, unit) == approx([5, 5**-0.5], rel=1e-4)


def test_a_date_that_is_known_to_a_tiny_share_of_its_value():
    def pulse(x, date):
        return np.tanh((x + 2000 - date) / 0.1)

    values = pulse(X, 2000.2) + 0.05 * NOISE
    best, variance = optimize.curve_fit(pulse, X, values, [2000.1], 0.05, absolute_sigma=True)
    observed, model = seen(values, sd=0.05), Line(a=2000.1)
    result = fit(curve(lambda m: pulse(X, m.a)), {"a": (1, 1e6)}, observed, model, starts=1)
    assert result.estimate.values == approx(best, abs=1e-5)
    assert result.standard_error.values == approx(variance[0] ** 0.5, rel=0.03)


def test_a_profile_between_wide_bounds():
    result = fit(level, {"a": (0, 1e12)}, FIVE, intervals="profile")
    assert [result.lower.item(), result.upper.item()] == approx(
        5 + np.array([-1.96, 1.96]) / 5**0.5, abs=1e-3
    )


def test_an_estimate_that_is_on_one_of_two_wide_bounds():
    above = curve(lambda m: np.full(5, m.a + 5.5))
    with pytest.warns(CohortsWarning, match="a is on its lower bound, 0"):
        result = fit(above, {"a": (0, 1e12)}, FIVE, intervals="profile")
    assert result.upper.item() == approx(math.sqrt(0.25 + 3.8415 / 5) - 0.5, abs=1e-3)


def test_a_parameter_without_an_effect_is_not_said_to_be_on_a_bound():
    with pytest.warns(CohortsWarning, match="do not determine b: .* flat"):
        result = fit(level, {"a": (0, 1e9), "b": (0, 1e9)}, FIVE)
    assert result.standard_error[0] == approx(5**-0.5, rel=1e-4)


def test_a_ridge_between_wide_bounds_leaves_the_other_parameter_its_error():
    class Free(Line):
        c = cohorts.parameter(1.5)

    product = curve(lambda m: m.a + m.b * m.c * X)
    with pytest.warns(CohortsWarning, match="b and c"):
        result = fit(product, dict.fromkeys("abc", (0, 1e9)), seen(Y, sd=0.3), Free())
    assert result.upper.isnull().values.tolist() == [False, True, True]
    assert result.standard_error[0] == approx(0.3 / 30**0.5, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"draws": 10**8}, {"starts": 10**7}, {"draws": 10**6, "intervals": "bootstrap"}]
)
def test_absurd_counts_are_refused_before_any_trial(options):
    with pytest.raises(ParameterError, match=r"can be at most 10+,000"):
        fit(lambda _: pytest.fail("It ran."), {"a": (0, 9)}, FIVE, **options)
