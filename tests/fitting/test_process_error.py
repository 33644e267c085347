"""Fits with process error, and forecasts from them."""

import math
from itertools import count

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy import optimize, stats

import cohorts
from cohorts import CohortsWarning, Observed, ObservedSizes, ParameterError, parameter
from cohorts.cli.commands import commands
from tests.noisy_stocks import CHANCE, Gompertz, gompertz_exactly, gompertz_series

Y = gompertz_series(25)
QUICK = {"starts": 1, "seed": 1, "workers": 1}
RUNS = {"shock": cohorts.Autocorrelated(cohorts.Normal(0, 1), 0.6)}


def exact_estimate(correlation=0.0):
    def loss(x):
        return -gompertz_exactly(Y, 0.3, math.exp(x[0]), 0.15, correlation)[0]

    found = optimize.minimize(loss, [-1.0])
    curvature = (loss(found.x + 0.01) + loss(found.x - 0.01) - 2 * found.fun) / 0.01**2
    return found.x.item(), curvature**-0.5, found.fun


def fitted(forcing=CHANCE, **options):
    series = Observed(
        pd.concat([pd.Series({0: np.nan}), Y]).rename(lambda t: 2000 + t), "abundance", sd=0.15
    )
    return cohorts.fit(
        Gompertz(r=0.3), series, {"sigma": (0.02, 2)}, forcing=forcing, **QUICK | options
    )


@pytest.fixture(scope="module")
def fit():
    return fitted(RUNS, draws=300)


def test_the_estimate_and_the_yearly_values_are_those_of_the_normal_distribution(fit):
    log_sigma, error, least = exact_estimate(0.6)
    assert np.log(fit.estimate.item()) == approx(log_sigma, abs=0.05 * error)
    assert (fit.standard_error / fit.estimate).item() == approx(error, rel=0.02)
    assert fit.negative_log_likelihood == approx(least, abs=2e-3)
    assert (
        abs(fit.filter_negative_log_likelihood - least) < 3 * fit.filter_negative_log_likelihood_se
    )

    def given(step):
        return gompertz_exactly(Y, 0.3, math.exp(log_sigma + step), 0.15, 0.6)[1:]

    (means, sds), slopes = given(0), (given(0.01)[0] - given(-0.01)[0]) / 0.02
    sds = np.hypot(sds, slopes * error)
    assert fit.shock.values[:-1] == approx(means[:-1], abs=0.01)
    assert fit.shock_se.values[:-1] == approx(sds[:-1], rel=0.02)
    last = fit.sel(time=25)
    assert last.calendar_year == 2025
    assert np.log(last.abundance) == approx(means[-1], abs=0.01)

    # Given its own sigma, each draw's last census is normal.
    exact = [gompertz_exactly(Y, 0.3, sigma, 0.15, 0.6)[1:] for sigma in fit.draws.values[:, 0]]
    mean, sd = np.array(exact)[:, :, -1].T
    assert stats.kstest((np.log(fit.last_abundance) - mean) / sd, "norm").pvalue > 0.01
    for limit, share in [(last.abundance_lower, 0.025), (last.abundance_upper, 0.975)]:
        assert (fit.last_abundance < limit).mean() == approx(share, abs=1 / 300)


def test_a_forecast_goes_on_from_each_draw_with_its_own_run_of_years(fit, tmp_path):
    cohorts.save(fit, tmp_path / "fit.nc")
    loaded = cohorts.load(tmp_path / "fit.nc")
    runs = cohorts.simulate(Gompertz(r=0.3), 2, initial=loaded, forcing=RUNS, seed=2, workers=1)
    assert runs.calendar_year.values.tolist() == [2025, 2026, 2027]
    logs, shocks, sigmas = np.log(runs.abundance.values), runs.shock.values, fit.draws.values
    assert logs[:, 0] == approx(np.log(fit.last_abundance.values))
    assert shocks[:, 0] == approx(fit.last_shock.values)
    assert logs[:, 1:] == approx(math.exp(-0.3) * logs[:, :-1] + sigmas * shocks[:, :-1])
    innovations = shocks[:, 1] - 0.6 * shocks[:, 0]
    assert innovations.std() == approx(0.8, rel=3 / math.sqrt(2 * 300))
    assert abs(np.corrcoef(innovations, shocks[:, 0])[0, 1]) < 3 / math.sqrt(300)

    calm = cohorts.simulate(Gompertz(r=0.3), 1, initial=fit, forcing={}, replicates=3)
    assert np.log(calm.abundance.values[:, 1]) == approx(math.exp(-0.3) * logs[:3, 0])


def test_a_fitted_parameter_is_changed_by_forcing_it(fit):
    few = fit.isel(draw=slice(4))
    with pytest.warns(CohortsWarning, match="sigma was fitted.*force it"):
        cohorts.simulate(Gompertz(r=0.3, sigma=0), 1, initial=few, forcing=RUNS)
    runs = cohorts.simulate(Gompertz(r=0.3), 1, initial=few, forcing=RUNS | {"sigma": [0]})
    assert runs.abundance[:, 1].values == approx(few.last_abundance.values ** math.exp(-0.3))


def test_a_forecast_goes_on_from_a_recorded_series_and_may_replace_a_fitted_harvest():
    class Warmed(Gompertz):
        temperature = parameter(0)

    series, bounds = Observed(0.2 * Y, "catch_number", sd=0.15), {"harvest_rate": (0.01, 0.9)}
    model = Warmed(r=0.3, sigma=0.2, harvest_rate=0.2)
    forcing = CHANCE | {"temperature": [9] * (len(Y) + 1)}
    fit = cohorts.fit(model, series, bounds, forcing=forcing, draws=4, **QUICK)
    warming = CHANCE | {"temperature": cohorts.Autocorrelated(cohorts.Normal(0, 5), 0.9999)}
    quota = model.replace(harvest_rate=None, harvest_quota=0.01)
    runs = cohorts.simulate(quota, 1, initial=fit, forcing=warming, seed=1)
    assert runs.temperature.values == approx(9, abs=0.5)
    assert runs.catch_number[:, 1].values == approx(0.01)


def test_a_rule_sees_the_recorded_past_and_its_own_draw():
    class Ruled(Gompertz):
        @cohorts.control
        def rule(self, past):
            return {"harvest_quota": 0.9 * past.harvest_quota[-1], "r": past.sigma[-2]}

    quotas = pd.Series(0.01, range(2000, 2025))
    fit = fitted(CHANCE | {"harvest_quota": quotas}, draws=4)
    runs = cohorts.simulate(Ruled(), 2, initial=fit, forcing=CHANCE, seed=1)
    assert runs.harvest_quota.values == approx(np.tile([0.009, 0.0081, 0.00729], (4, 1)))
    assert runs.r.values == approx(np.tile(fit.draws.values, 3))


@pytest.mark.slow
def test_the_band_at_counts_of_0_against_importance_sampling():
    counts = pd.Series([1, 2, 0, 0, 0, 0, 1, 0, 0, 0, 0], pd.RangeIndex(11, name="year"))
    lag = np.subtract.outer(np.arange(10), np.arange(10))
    logs = np.random.default_rng(0).normal(size=(200_000, 10)) @ np.tril(np.exp(-0.5 * abs(lag))).T
    weights = np.exp((counts.values[1:] * logs - np.exp(logs)).sum(axis=1))
    exact = np.quantile(np.exp(logs[:, -1]), 0.975, weights=weights, method="inverted_cdf")

    class Counted(Gompertz):
        level = parameter(1)

        @cohorts.summary()
        def apart(self):  # something to fit that has no bearing on the counts
            return self.level

    observations = [
        Observed(counts, "abundance", error="poisson"),
        Observed(pd.Series([1, 1.1, 0.9], counts.index[:3]), "apart", error="normal", sd=0.1),
    ]
    call = Counted(r=0.5, sigma=1), observations, {"level": (0, 2)}
    fit = cohorts.fit(*call, forcing=CHANCE, draws=1000, **QUICK)
    assert fit.abundance_upper[-1] == approx(exact, rel=0.2)


def test_series_named_like_the_fits_own_variables():
    observations = [Observed(Y.rename(x), "abundance", sd=0.2) for x in ("filter", "last")]
    call = Gompertz(), observations, {"sigma": (0.001, 5)}
    fit = cohorts.fit(*call, forcing=CHANCE, draws=2, **QUICK)
    assert fit.attrs["observations"] == "filter_2 last_2"
    assert fit.abundance_upper.isnull().all()  # two draws give no 95% band


def test_what_cannot_go_on_from_a_fit(fit):
    with pytest.raises(ParameterError, match="forced shock"):
        cohorts.simulate(Gompertz(), 2, initial=fit)
    with pytest.raises(ParameterError, match="Pass the whole fit"):
        cohorts.simulate(Gompertz(), 2, initial=fit.sel(time=slice(4)), forcing=RUNS)
    with pytest.raises(ParameterError, match="Only simulate"):
        cohorts.equilibrium(Gompertz(), initial=fit)
    with pytest.raises(ParameterError, match="no bootstrap with process error"):
        fitted(intervals="bootstrap")


def test_the_overview_has_the_history_and_the_yearly_values(fit):
    *_, history, shocks = cohorts.plots.overview(fit)
    assert history.lines[0].get_ydata() == approx(fit.abundance.values)
    assert shocks.lines[0].get_xydata() == approx(np.c_[fit.calendar_year, fit.shock])


def test_a_table_of_the_fit_has_a_row_for_each_parameter(fit, tmp_path):
    cohorts.save(fit, tmp_path / "fit.csv")
    assert pd.read_csv(tmp_path / "fit.csv").estimate.tolist() == approx([fit.estimate.item()])


def test_the_search_by_the_filter_finds_the_same():
    log_sigma, error, least = exact_estimate()
    fit = fitted(particles=3000, draws=60)
    assert abs(fit.shock[-1]) < 0.5 < 0.7 < fit.shock_se[-1]  # no data bear on the last year
    assert np.log(fit.estimate.item()) == approx(log_sigma, abs=error / 4)
    assert (fit.standard_error / fit.estimate).item() == approx(error, rel=0.25)
    assert fit.negative_log_likelihood == approx(least, abs=0.3)


def test_a_profile_ends_where_the_exact_likelihood_has_fallen():
    fit, least = fitted(intervals="profile", draws=2), exact_estimate()[2]
    for limit in (fit.lower.item(), fit.upper.item()):
        assert -gompertz_exactly(Y, 0.3, limit, 0.15)[0] - least == approx(1.9207, abs=0.01)


@pytest.mark.slow
def test_workers_and_a_store_change_nothing(tmp_path):
    options = {"starts": 2, "draws": 5}
    alone = fitted(**options)
    for workers in (2, 1):  # the second reads the store
        assert fitted(**options, workers=workers, store=tmp_path / "fit.db").equals(alone)
    with pytest.raises(cohorts.CohortsError, match="the process error"):
        fitted(RUNS, **options, store=tmp_path / "fit.db")


@pytest.mark.parametrize("particles", [None, pytest.param(500, marks=pytest.mark.slow)])
def test_ctrl_c_keeps_the_best_so_far(particles):
    calls = count()

    def start(model):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return model.start()

    options, stop = {"initial": start, "particles": particles, "draws": 2}, -1
    whole = fitted(**options)
    calls, stop = count(), next(calls) - 8
    with pytest.raises(cohorts.Interrupted) as stopped:
        fitted(**options)
    best = stopped.value.partial
    assert best.attrs["status"] == "partial" and best.abundance_lower.isnull().all()
    assert abs(best.estimate - whole.estimate) < 2 * whole.standard_error


def test_a_wide_gap_between_the_two_likelihoods_is_reported():
    """Either sign of a shock explains its year. Laplace sees one mode, so half the likelihood."""

    class Folded(Gompertz):
        def fecundity(self, population):
            return np.exp(self.sigma * (self.shock + 0.01) ** 2) / population.total()

    series = Observed(pd.Series([3.0, 7.0] * 5, Y.index[:10]), "abundance", sd=0.1)
    call = Folded(sigma=1), series, {"sigma": (0.1, 5)}
    with pytest.warns(CohortsWarning, match="Laplace's approximation .* too low by"):
        fit = cohorts.fit(*call, forcing=CHANCE, draws=2, **QUICK)
    gap = fit.negative_log_likelihood - fit.filter_negative_log_likelihood
    assert gap == approx(10 * math.log(2), abs=0.5)


def test_a_process_error_that_goes_to_0_is_named():
    series = Observed(pd.Series([1.2, 0.8] * 10, Y.index[:20]), "abundance")
    with pytest.warns(CohortsWarning, match="process error goes to 0: sigma is on its lower"):
        fit = cohorts.fit(
            Gompertz(), series, {"sigma": (0.001, 1)}, forcing=CHANCE, draws=5, **QUICK
        )
    with pytest.raises(ParameterError, match="no draws to go on from"):
        cohorts.simulate(Gompertz(), 2, initial=fit, forcing=CHANCE)


def test_errors_that_cannot_be_told_apart_are_named():
    """With r = 30 nothing is remembered, so only the sum of the two variances shows."""
    series = Observed(Y, "abundance")
    with pytest.warns(CohortsWarning) as caught:
        cohorts.fit(Gompertz(r=30), series, {"sigma": (0.01, 1)}, forcing=CHANCE, draws=5, **QUICK)
    texts = [str(x.message) for x in caught]
    assert any("tell" in x and ("sigma" in x or "y_sd" in x) for x in texts), texts


def test_the_command(tmp_path):
    Y.rename_axis("year").to_csv(tmp_path / "y.csv")
    words = (
        "--set r=0.3 --estimate sigma=0.02:2 --random shock=0:1 --starts 1 --draws 3 --workers 1"
    )
    observed = ["--observed", str(tmp_path / "y.csv"), "of=abundance,sd=0.15"]
    model = "tests/noisy_stocks.py:Gompertz"
    done = CliRunner().invoke(commands, ["fit", model, *words.split(), *observed])
    assert f"Negative log-likelihood {exact_estimate()[2]:.2f}"[:-1] in done.output, done.output


class Aged(cohorts.CohortModel):
    """Constant recruitment, so that the catch at age follows from Baranov's equation."""

    gear: tuple[float, ...] = parameter((0.2, 0.5, 1.0), within=(0, 1))
    effort, shock = parameter(0.4), parameter(0)
    length = cohorts.individual_state()
    trawl = cohorts.Fleet(mortality="effort", selectivity="trawled")
    lines = cohorts.Fleet(mortality=0.1)

    def start(self):
        return cohorts.State(
            cohorts.Cohorts(number=[100, 60, 30, 9], length=range(4), age=range(4))
        )

    def newborn(self):
        return 0

    def growth(self, fish):
        return 1

    def mortality(self, fish):
        return 0.2

    def trawled(self, fish):
        return self.gear[0] if fish.age < 2 else self.gear[1] if fish.age < 3 else self.gear[2]

    def fecundity(self, fish, lake):
        return 100 * np.exp(0.5 * self.shock) / lake.total(lambda fish: 1)


def at_age(gear, shocks):
    """The numbers at each census and each year's trawl catch, for the ages 0, 1, 2 and 3+."""
    numbers, catches = [np.array([100.0, 60, 30, 9])], []
    trawled = 0.4 * np.array([0, *gear])  # no fleet takes fish in their first year
    deaths = 0.2 + np.array([0, 0.1, 0.1, 0.1]) + trawled
    for shock in shocks:
        left = numbers[-1] * np.exp(-deaths)
        catches.append((numbers[-1] - left) * trawled / deaths)
        numbers.append(np.array([100 * math.exp(0.5 * shock), *left[:2], left[2:].sum()]))
    return np.array(numbers), np.array(catches)


def table_of(values):
    shares = values / values.sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, columns=["0", "1", "2", "3+"]).assign(year=range(len(values)))


def test_catches_and_surveys_at_age_give_a_vector_and_the_year_classes():
    shocks = np.array([1.0, -1, 0.5, 0, -0.7, 1.2, 0.3, -0.4])
    numbers, catches = at_age((0.3, 0.7, 1), shocks)
    options = {"by": "age", "sample_size": 1e5}
    observations = [
        ObservedSizes(table_of(numbers), **options),
        ObservedSizes(
            table_of(catches), lambda run: run.catch_by_size_by_fleet.sel(fleet="trawl"), **options
        ),
    ]
    bounds = {"gear[0]": (0.05, 1), "gear[1]": (0.05, 1)}
    fit = cohorts.fit(Aged(), observations, bounds, forcing=CHANCE, draws=4, **QUICK)
    assert fit.estimate.values == approx([0.3, 0.7], abs=1e-3)
    assert fit.shock.values[:-1] == approx(shocks, abs=5e-3)
    assert fit.sizes_class.values.tolist() == [0, 1, 2, 3]
    assert abs(fit.filter_negative_log_likelihood - fit.negative_log_likelihood) < 0.1

    assert Aged().replace(**fit.estimate.to_series()).gear == (*fit.estimate.values, 1)
    swept = cohorts.sweep(Aged(), fit.draws.to_pandas(), years=1, workers=1)
    expected = [at_age((*x, 1), [0])[0][1, 1:].sum() for x in fit.draws.values]
    assert swept.abundance.sel(time=1).values == approx(expected, rel=1e-5)


def test_a_whole_vector_without_process_error():
    numbers, _ = at_age((0.3, 0.7, 0.9), np.zeros(5))
    survey = ObservedSizes(table_of(numbers), by="age", sample_size=1e5)
    fit = cohorts.fit(Aged(), survey, {"gear": (0.05, 1)}, draws=2, **QUICK)
    assert fit.estimate.to_series().to_dict() == approx(
        {"gear[0]": 0.3, "gear[1]": 0.7, "gear[2]": 0.9}, abs=1e-4
    )
    for bounds, message in [
        ({"gear[3]": (0, 1)}, "count from 0 to 2"),
        ({"effort[0]": (0, 1)}, "not a vector"),
        ({"gear": (0, 1), "gear[1]": (0, 1)}, "bounds twice"),
        ({"gear": (0, 2)}, "must be"),
    ]:
        with pytest.raises(ParameterError, match=message):
            cohorts.likelihood(Aged(), survey, bounds)
