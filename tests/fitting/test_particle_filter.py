"""The likelihood with process error, against closed forms and separate calculations."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import cohorts
from cohorts import CohortsWarning, Observed, ParameterError, parameter
from tests.noisy_stocks import CHANCE, Gompertz, Ricker, gompertz_exactly, gompertz_series

Y = gompertz_series(12)
BOUNDS, AT = {"r": (0.01, 2), "sigma": (0, 2)}, (0.3, 0.3)
EXACT = gompertz_exactly(Y, *AT, 0.15)[0]


def likelihood(model, of="abundance", forcing=CHANCE, **options):
    return cohorts.likelihood(model, Observed(Y, of, sd=0.15), BOUNDS, forcing=forcing, **options)


def agrees(estimate, exact):
    return abs(estimate - exact) < 3 * estimate.standard_error < 1.2


class AsCohorts(cohorts.CohortModel):
    """Each spawns once, and the census holds only the young."""

    r, sigma, shock = parameter(0.1), parameter(0.1), parameter(0)
    length = cohorts.individual_state()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1], length=[1], age=[0]))

    def newborn(self):
        return 1

    def growth(self, fish):
        return 1

    def mortality(self, fish):
        return 0

    def young(self, fish):
        return fish.length < 2.5

    def fecundity(self, fish, lake):
        factor = lake.total(self.young) ** np.expm1(-self.r) * np.exp(self.sigma * self.shock)
        return self.young(fish) * factor


class AsBiomass(cohorts.BiomassModel):
    """With the rate held for a year, the logarithm ends where the Gompertz map takes it."""

    r, sigma, shock = parameter(0.1), parameter(0.1), parameter(0)
    stock = cohorts.environment()

    def start(self):
        return cohorts.State(stock=1)

    def renewal(self, lake):
        level = self.sigma * self.shock / (1 - np.exp(-self.r))
        return {"stock": self.r * lake.stock * (level - np.log(lake.stock))}


class WithAnEvent(Gompertz):
    def event(self, state, year):
        return state


class Delayed(Gompertz):
    """The shock acts a year late, and the first year's is known."""

    shock_before = parameter(0, lag_of="shock")

    def fecundity(self, population):
        return population.total() ** np.expm1(-self.r) * np.exp(self.sigma * self.shock_before)


FAMILIES = [
    (Gompertz(), "abundance", 5000),
    (Gompertz(), lambda run: run.number.sum("age"), 1000),
    (AsBiomass(), "stock", 300),
    (AsCohorts(), "young_of_year", 300),
    pytest.param(WithAnEvent(), "abundance", 200, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("model", "of", "particles"), FAMILIES)
def test_a_linear_model_has_its_exact_likelihood_in_several_families(model, of, particles):
    assert likelihood(model, of)(AT) == approx(EXACT, abs=2e-3)
    assert agrees(likelihood(model, of, particles=particles, seed=1)(AT), EXACT)


@pytest.mark.parametrize("correlation", [0.7, -0.4])
def test_autocorrelated_shocks(correlation):
    chance = {"shock": cohorts.Autocorrelated(cohorts.Normal(0, 1), correlation)}
    exact = gompertz_exactly(Y, *AT, 0.15, correlation)[0]
    assert abs(exact - EXACT) > 0.3
    assert likelihood(Gompertz(), forcing=chance)(AT) == approx(exact, abs=1e-3)
    assert agrees(likelihood(Gompertz(), forcing=chance, particles=20_000, seed=1)(AT), exact)


def test_a_lag_follows_its_particle():
    later = Observed(Y.set_axis(Y.index + 1), "abundance", sd=0.15)
    call = Delayed(), later, BOUNDS
    assert cohorts.likelihood(*call, forcing=CHANCE)(AT) == approx(EXACT, abs=1e-3)
    assert agrees(cohorts.likelihood(*call, forcing=CHANCE, particles=5000, seed=1)(AT), EXACT)


def test_a_function_of_earlier_years_reads_its_own_particle():
    """The ratios of successive years, each observed with an error, are normal in logarithms."""
    lag = np.subtract.outer(np.arange(len(Y)), np.arange(len(Y)))
    effects = np.diff(0.3 * np.tril(np.exp(-0.3 * abs(lag))), axis=0, prepend=0)
    normal = stats.multivariate_normal(cov=effects @ effects.T + 0.15**2 * np.eye(len(Y)))
    exact = normal.logpdf(np.log(Y)) - np.log(Y).sum()

    def ratio(run):
        return run.abundance / run.abundance.shift(time=1)

    assert likelihood(Gompertz(), ratio)(AT) == approx(exact, abs=1e-3)
    assert agrees(likelihood(Gompertz(), ratio, particles=20_000, seed=1)(AT), exact)


def test_functions_of_a_forced_value_and_of_the_whole_run():
    forced = CHANCE | {"r": [0.3] * len(Y)}
    call = (
        Gompertz(),
        Observed(Y, lambda run: run.abundance * run.r / 0.3, sd=0.15),
        {"sigma": (0, 1)},
    )
    assert cohorts.likelihood(*call, forcing=forced)([0.3]) == approx(EXACT, abs=1e-3)

    lag = np.subtract.outer(np.arange(len(Y)), np.arange(len(Y)))
    effects = 0.3 * np.tril(np.exp(-0.3 * abs(lag)))
    effects = effects - effects[-1]
    normal = stats.multivariate_normal(cov=effects @ effects.T + 0.15**2 * np.eye(len(Y)))
    exact = normal.logpdf(np.log(Y)) - np.log(Y).sum()
    relative = likelihood(Gompertz(), lambda run: run.abundance / run.abundance.isel(time=-1))
    assert relative(AT) == approx(exact, abs=1e-3)


def test_the_monte_carlo_error_is_the_scatter_of_the_estimates():
    function = likelihood(Gompertz(), particles=1000, seed=1)
    estimates = [function((0.3, 0.3 + 1e-6 * k)) for k in range(60)]
    errors = [x.standard_error for x in estimates]
    assert np.sqrt(np.mean(np.square(errors))) == approx(np.std(estimates), rel=0.3)
    assert np.mean(np.exp(np.subtract(estimates, EXACT))) == approx(1, abs=3 * errors[0] / 60**0.5)
    assert pickle.loads(pickle.dumps(function))(AT) == estimates[0]


def test_an_unknown_error_and_scale_take_their_best_values():
    def loss(x):
        return -gompertz_exactly(Y / math.exp(x[0]), *AT, math.exp(x[1]))[0] + len(Y) * x[0]

    best = -optimize.minimize(loss, [0, -2]).fun
    call = Gompertz(), Observed(Y, "abundance", scale=True), BOUNDS
    assert cohorts.likelihood(*call, forcing=CHANCE)(AT) == approx(best, abs=5e-3)
    assert agrees(cohorts.likelihood(*call, forcing=CHANCE, particles=100_000, seed=1)(AT), best)


def test_the_filter_is_not_run_with_an_error_that_could_not_be_estimated():
    class BarrenAtTheMedian(Gompertz):
        def fecundity(self, population):
            return self.shock**2 + self.sigma

    call = BarrenAtTheMedian(sigma=1), Observed(Y, "abundance"), {"sigma": (0, 2)}
    function = cohorts.likelihood(*call, forcing=CHANCE, particles=100, seed=1)
    with pytest.warns(CohortsWarning, match="best scales and errors cannot be found"):
        assert math.isnan(function([0]))


def test_years_of_two_kinds_against_the_sum_over_all_sequences():
    y, total = Y[:6], 0.0
    for shocks in np.ndindex((2,) * 6):
        logs = np.tril(np.exp(-0.3 * np.subtract.outer(range(6), range(6)))) @ shocks * 0.3
        total += stats.lognorm.pdf(y, 0.4, scale=np.exp(logs)).prod() / 2**6
    call = Gompertz(), Observed(y, "abundance", sd=0.4), BOUNDS
    years = cohorts.Resampled(pd.DataFrame({"shock": [0.0, 1.0]}))
    assert agrees(
        cohorts.likelihood(*call, forcing=years, particles=5000, seed=1)(AT), np.log(total)
    )
    with pytest.raises(ParameterError, match=r"discrete values.*Pass particles="):
        cohorts.likelihood(*call, forcing=years)


def test_a_collapse_names_its_year():
    y = Y.set_axis(Y.index + 2000)
    y[2000], y[2007] = np.nan, 30
    call = Gompertz(), Observed(y, "abundance", sd=0.15), BOUNDS
    with pytest.warns(CohortsWarning, match="collapse in the year 2007"):
        cohorts.likelihood(*call, forcing=CHANCE, particles=500, seed=1)(AT)


def test_runs_that_fail_are_not_dropped_in_silence():
    class Faulty(Gompertz):
        def survival(self):
            return 0.1 * self.shock  # which is negative in half the years

    with pytest.warns(CohortsWarning, match=r"Some runs fail.*survival is -"):
        likelihood(Faulty())


def test_what_is_refused():
    counts = Observed(
        [70, 2, 90, 0, 12, 150, 0, 0, 3, 60, 9, 150, 0, 0, 1] * 2, "counted", error="poisson"
    )
    with pytest.raises(ParameterError, match=r"chaos.*Pass particles="):
        cohorts.likelihood(Ricker(), counts, {"r": (10, 100)}, forcing=CHANCE)
    with pytest.raises(ParameterError, match="no use for particles"):
        likelihood(Gompertz(), forcing=None, particles=100)
    with pytest.raises(ParameterError, match=r"can make r -.*stays in range"):
        cohorts.likelihood(
            Gompertz(),
            Observed(Y, "abundance"),
            {"sigma": (0, 1)},
            forcing={"r": cohorts.Normal(1, 0.5)},
        )
    with pytest.raises(ParameterError, match="many runs at once"):
        likelihood(Gompertz(), lambda run: run.abundance / run.abundance.mean())
    chain = cohorts.Resampled(pd.DataFrame({"shock": [0.0, 1.0]}), transitions=[[0.5, 1], [0.5, 0]])
    with pytest.raises(ParameterError, match="transitions and matrices cannot be fitted"):
        likelihood(Gompertz(), forcing=chain, particles=100)
