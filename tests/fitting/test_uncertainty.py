"""Standard errors and intervals against closed forms, and all that withholds them."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cohorts
from cohorts import CohortsWarning, Observed, ObservedSizes
from cohorts.studies.fitting import steps
from tests.fitted_models import NOISE, WIDE, Bream, Decay, Line, X, Y, curve, seen, straight

DESIGN = np.c_[np.ones(30), X]
BEST, (SQUARES,) = np.linalg.lstsq(DESIGN, Y)[:2]
COVARIANCE = SQUARES / 30 * np.linalg.inv(DESIGN.T @ DESIGN)
ERRORS = np.sqrt(np.diag(COVARIANCE))


def fit(analysis=straight, bounds=WIDE, observed=None, **options):
    options = {"seed": 1, "starts": 2} | options
    return cohorts.fit(Line(), observed or seen(Y), bounds, analysis=analysis, **options)


def doubted(message, *arguments, **options):
    with pytest.warns(CohortsWarning, match=message):
        return fit(*arguments, **options)


def withheld(result):
    return [*result.parameter.values[(result.lower.isnull() & result.upper.isnull()).values]]


def test_a_straight_line_has_the_errors_of_a_regression():
    result, t = fit(draws=20_000), stats.t.ppf(0.975, 27)
    assert result.estimate.values == approx(BEST, abs=1e-6)
    assert result.covariance.values == approx(COVARIANCE, abs=1e-4 * ERRORS.min() ** 2)
    assert result.upper.values == approx(BEST + t * ERRORS, abs=1e-5)
    assert result.draws.quantile(0.025, "draw").values == approx(BEST - t * ERRORS, abs=0.006)
    sd = math.sqrt(SQUARES / 30)
    assert [result.y_sd, result.y_sd_se] == approx([sd, sd / 60**0.5], rel=1e-3)
    assert result.aic == approx(2 * 3 - 2 * stats.norm.logpdf(Y, DESIGN @ BEST, sd).sum())
    band = t * np.sqrt(np.diag(DESIGN @ COVARIANCE @ DESIGN.T))
    assert (result.y_fitted_upper - result.y_fitted).values == approx(band, rel=1e-3)
    assert result.y_residual.values == approx((Y - DESIGN @ BEST) / sd, abs=1e-5)
    assert result.warning.values.tolist() == ["", ""]


def test_a_short_series_does_not_borrow_the_certainty_of_a_long_one():
    def both(model):
        return straight(model).assign(level=model.c)

    short = Observed([4.0, 5, 7, 4.5, 5.5], "level", error="normal")
    result = fit(both, WIDE | {"c": (0, 10)}, [seen(Y), short])
    reach = (result.upper - result.estimate) / result.standard_error
    assert reach.values == approx(stats.t.ppf(0.975, [27, 27, 3]), rel=1e-3)


def test_a_catchability_has_the_error_of_an_intercept():
    index = seen(np.exp(Y), error="lognormal", scale=True)
    result = fit(curve(lambda m: np.exp(m.b * (X + 1))), {"b": (-10, 10)}, index)
    intercept = np.array([1, -1])  # at X = -1
    assert np.log(result.y_scale) == approx(intercept @ BEST, abs=1e-6)
    relative = result.y_scale_se / result.y_scale
    assert relative == approx(math.sqrt(intercept @ COVARIANCE @ intercept), rel=1e-3)


def test_counts_have_the_estimates_of_a_negative_binomial_regression():
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    counts = np.random.default_rng(2).negative_binomial(2, 2 / (2 + np.exp(2 + X)))
    theirs = models.NegativeBinomial(counts, DESIGN).fit(disp=False, gtol=1e-9, maxiter=200)
    observed = seen(counts, error="negative_binomial", scale=True)
    ours = fit(curve(lambda m: np.exp(m.b * X)), {"b": (-10, 10)}, observed)
    found = [np.log(ours.y_scale), ours.estimate[0], 1 / ours.y_dispersion]
    assert found == approx(theirs.params, abs=1e-4)
    assert ours.aic == approx(theirs.aic, abs=1e-6)
    errors = [
        ours.y_scale_se / ours.y_scale,
        ours.standard_error[0],
        ours.y_dispersion_se / ours.y_dispersion**2,
    ]
    assert errors == approx(theirs.bse, rel=0.01)


def test_a_profile_interval_is_where_the_likelihood_has_fallen_by_1_92():
    result = fit(intervals="profile")
    half = ERRORS * math.sqrt(30 * math.expm1(stats.chi2.ppf(0.95, 1) / 30))
    assert result.lower.values == approx(BEST - half, abs=2e-4)
    assert result.upper.values == approx(BEST + half, abs=2e-4)
    slope = result.sel(parameter="b").dropna("profile_point")
    expected = 15 * np.log1p(((slope.profile_value - BEST[1]) / ERRORS[1]) ** 2 / 30)
    assert slope.profile.values == approx(expected.values, abs=1e-4)


@pytest.mark.parametrize("error", ["normal", pytest.param("poisson", marks=pytest.mark.slow)])
def test_a_bootstrap_scatters_as_the_mean_does(error):
    counts = np.random.default_rng(0).binomial(25, 0.8, 30)  # with a fifth of Poisson's variance
    level = curve(lambda m: np.full(30, m.a))
    result = fit(level, {"a": (0, 50)}, seen(counts, error=error), intervals="bootstrap", draws=161)
    sd = counts.std() if error == "normal" else counts.mean() ** 0.5
    assert result.draws.std() == approx(sd / 30**0.5, rel=3 / 300**0.5)
    assert result.lower == np.sort(result.draws.values[:, 0])[4]  # the 2.5% quantile of 161


@pytest.mark.parametrize("noise", [1e-6, 1e-4])
def test_a_solvers_noise_does_not_reach_the_errors(noise):
    def noisy(model):
        jitter = np.random.default_rng(abs(hash((model.a, model.b)))).standard_normal(30)
        return model.a + model.b * X + noise * jitter

    assert fit(curve(noisy)).standard_error.values == approx(ERRORS, rel=0.03)


def test_an_estimate_on_a_bound():
    result = doubted("b is on its upper bound, 1.6.*Widen", bounds=WIDE | {"b": (0, 1.6)})
    assert (withheld(result), result.estimate[1]) == (["b"], approx(1.6))
    assert result.standard_error.isnull().values.tolist() == [False, True]
    assert result.draws.isnull().all("draw").values.tolist() == [False, True]
    assert "upper bound" in result.warning.sel(parameter="b").item()


def test_a_profile_gives_the_inner_limit_of_an_estimate_on_a_bound():
    falling = curve(lambda m: 2 * X + 1.05 + m.c)
    observed = seen(2 * X + 1 + 0.3 * (NOISE - NOISE.mean()), sd=0.3)
    result = doubted(
        "c is on its lower bound, 0.*Fix it", falling, {"c": (0, 5)}, observed, intervals="profile"
    )
    assert result.upper.item() == approx(math.sqrt(0.05**2 + 3.8415 * 0.09 / 30) - 0.05, abs=1e-4)
    assert result.lower.isnull()


@pytest.mark.parametrize("intervals", ["curvature", "profile"])
def test_a_parameter_without_an_effect(intervals):
    result = doubted(
        "do not determine c: .* flat", bounds=WIDE | {"c": (1, 3)}, intervals=intervals
    )
    assert withheld(result) == ["c"]
    assert result.standard_error.values[:2] == approx(ERRORS, rel=1e-3)


@pytest.mark.parametrize("lowest", [0, 0.1])
def test_parameters_of_which_only_the_product_matters(lowest):
    bounds = {"a": (-10, 10), "b": (lowest, 5), "c": (lowest, 5)}
    result = doubted("b and c apart.*collinear", curve(lambda m: m.a + m.b * m.c * X), bounds)
    assert withheld(result) == ["b", "c"]
    assert result.estimate[1:].prod() == approx(BEST[1], abs=1e-5)
    assert result.standard_error[0] == approx(ERRORS[0], rel=1e-3)


def test_parameters_that_are_nearly_collinear():
    nearly = curve(lambda m: m.a * X + m.b * (X + 0.002))
    assert withheld(doubted("collinear", nearly, dict.fromkeys("ab", (-2000, 2000)))) == ["a", "b"]


def test_an_interval_that_reaches_a_bound_loses_that_end():
    result = doubted("b reaches the upper bound", bounds=WIDE | {"b": (0, BEST[1] + ERRORS[1])})
    assert (result.lower.notnull().all(), result.upper.isnull().values.tolist()) == (
        True,
        [False, True],
    )


def test_an_interval_may_end_at_what_the_model_allows():
    level = curve(lambda m: np.full(30, m.c))
    assert fit(level, {"c": (0, 5)}, seen(0.1 + NOISE - NOISE.mean())).lower == 0


def test_a_likelihood_that_levels_off_is_not_taken_for_a_parabola():
    saturating, observed = (
        curve(lambda m: np.full(30, math.tanh(m.a))),
        seen(np.full(30, 0.9), sd=0.5),
    )
    result = doubted(
        "more slowly towards the upper limit of a", saturating, {"a": (-9, 9)}, observed
    )
    assert (result.lower.notnull(), result.upper.isnull()) == (True, True)


def test_two_optima_that_fit_alike():
    result = doubted("disagree on b. Another optimum", curve(lambda m: m.a + m.b**2 * X), starts=8)
    assert withheld(result) == ["b"]


def test_an_optimum_that_only_one_start_finds():
    def needle(model):
        return 1 + X * (model.b + 0.5 if abs(model.b - 1.5) < 0.3 else 5)

    result = doubted("Only one of 3 reached", curve(needle), {"b": (-100, 100)}, starts=3)
    assert (withheld(result), result.estimate.item()) == (["b"], approx(BEST[1] - 0.5, abs=1e-4))


def test_a_search_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(steps.search, "leg", lambda surface, point: (point, False))
    monkeypatch.setattr(steps.search, "polished", lambda surface, point: point)
    result = doubted("did not converge.*a and b")
    assert withheld(result) == ["a", "b"]
    assert result.standard_error.isnull().all() and result.y_fitted_lower.isnull().all()


def test_a_likelihood_with_a_step_at_its_optimum_gets_a_profile_and_no_curvature():
    cliff = curve(lambda m: 1 + m.b * X + 5 * (m.b > BEST[1] - 0.05))
    assert withheld(doubted("not smooth in b", cliff, {"b": (0, 5)})) == ["b"]
    result = doubted("b no standard error", cliff, {"b": (0, 5)}, intervals="profile")
    assert result.upper.item() == approx(BEST[1] - 0.05, abs=2e-3)


def test_data_without_an_error():
    result = doubted("fits y exactly.*sd=", observed=seen(1 + 2 * X))
    assert (withheld(result), result.estimate.values) == (["a", "b"], approx([1, 2]))


def test_correlated_residuals_are_warned_of_at_each_parameter():
    result = doubted("residuals of y are correlated", observed=seen(Y + np.sin(6 * X)))
    assert all("times as wide" in text for text in result.warning.values)


def test_data_that_scatter_more_than_their_error_allows():
    doubted("variance of y .*Raise its sd", observed=seen(Y, sd=0.1))
    counts = np.random.default_rng(2).negative_binomial(2, 2 / (2 + np.exp(3 + X)))
    doubted(
        "negative_binomial",
        curve(lambda m: np.exp(m.a + m.b * X)),
        WIDE,
        seen(counts, error="poisson"),
    )


def test_sizes_of_animals_that_were_caught_in_groups():
    rng, edges = np.random.default_rng(0), [-np.inf, *range(11, 24), np.inf]
    hauls = [(t, (10 + 3 * t) * rng.lognormal(-0.005, 0.1)) for t in (1, 2, 3) for _ in range(40)]
    table = pd.DataFrame(hauls, columns=["year", "size"]).assign(count=10)
    call = {"model": Decay(), "parameters": {"speed": (1, 9)}, "seed": 1, "starts": 2}
    with pytest.warns(CohortsWarning, match=r"variance of sizes .* sample_size of about [3-6]\d"):
        bold = cohorts.fit(observations=ObservedSizes(table, edges=edges, cv=0.1), **call)
    fair = cohorts.fit(
        observations=ObservedSizes(table, edges=edges, cv=0.1, sample_size=40), **call
    )
    assert (fair.standard_error / bold.standard_error).item() == approx(10**0.5, rel=1e-3)
    assert fair.lower < 3 < fair.upper


def test_animals_where_the_model_has_none():
    table = pd.DataFrame({"lower": [0, 12, 14, 50], "upper": [12, 14, 50, 60], 1: [22, 55, 22, 1]})
    with pytest.warns(CohortsWarning, match="animals from 50 to 60 in the year 1"):
        cohorts.fit(Decay(), ObservedSizes(table, cv=0.1), {"speed": (1, 9)}, seed=1, starts=2)


def test_failed_trials_are_bad_fits_and_are_counted():
    failures = []

    def fragile(model):
        if model.a > 5:
            failures.append(model.a)
            raise cohorts.SimulationError("Too many fish.")
        return straight(model)

    result = fit(fragile)
    assert result.estimate.values == approx(BEST, abs=1e-6)
    assert 0 < len(failures) == result.failed_trials < result.trials
    assert result.attrs["first_failure"] == "Too many fish."


def fit_to_catches(quota, **options):
    """The index falls faster than any stock could that supplies the catches."""
    index = Observed(
        pd.Series([1, 0.5, 0.2, 0.09, 0.04], name="index"), "total_biomass", scale=True, sd=0.5
    )
    start = cohorts.simulate(Bream(), 0)
    forcing = {"harvest_quota": [quota] * 4}
    return cohorts.fit(Bream(), index, forcing=forcing, initial=start, seed=1, starts=2, **options)


def test_an_estimate_at_which_the_quota_is_not_met():
    with pytest.warns(CohortsWarning) as told:
        result = fit_to_catches(5000, parameters={"recruitment": (100, 2000)})
    assert any("cannot supply harvest_quota" in str(x.message) for x in told)
    assert withheld(result) == ["recruitment"]


def test_a_stock_too_small_for_its_catches_is_not_chosen_for_fitting_the_index():
    """Emptied every year, any small stock gives a level index, as a very large one does."""
    model, forcing = Bream(recruitment=50), {"harvest_quota": [100] * 7}
    index = pd.Series([1.0, 1.02, 0.97, 0.99, 0.94, 0.95], range(2, 8))
    observed = Observed(index.rename_axis("year"), "total_biomass", scale=True)

    def start(model):
        return cohorts.simulate(model, 30)

    options = {"forcing": forcing, "initial": start}
    result = cohorts.fit(model, observed, {"recruitment": (10, 1e5)}, seed=1, starts=2, **options)
    best = model.replace(**result.estimate.to_series())
    run = cohorts.simulate(best, 7, forcing=forcing, initial=start(best))
    assert run.catch_biomass.values[1:] == approx(100)
    assert result.start_estimate.values.ravel() == approx(best.recruitment, rel=0.02)
