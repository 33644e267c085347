"""The likelihood, against scipy's densities and runs that have closed forms."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats

import cohorts
from cohorts import Observed, ObservedSizes, ParameterError, SimulationError, likelihood
from cohorts.models import FoodWeb, Perch
from cohorts.studies.fitting.binning import classes_in_classes, scattered_in_classes
from tests.fitted_models import Bream, Decay, Line, X, curve, seen

RISK = {"risk": (0.01, 2)}
MEANS = np.exp(1.5 + 1.5 * X)
COUNTS = np.random.default_rng(1).negative_binomial(3, 3 / (3 + 4 * MEANS)) + 1
DENSITIES = {
    "lognormal": lambda mean, spread: stats.lognorm.logpdf(COUNTS, spread, scale=mean),
    "normal": lambda mean, spread: stats.norm.logpdf(COUNTS, mean, spread),
    "poisson": lambda mean, _: stats.poisson.logpmf(COUNTS, mean),
    "negative_binomial": lambda mean, k: stats.nbinom.logpmf(COUNTS, k, k / (k + mean)),
}


def exactly(values, labels=None, of="abundance"):
    """Observations with a sharp error, and the log-likelihood of a model that meets them."""
    series = values if labels is None else pd.Series(values, labels)
    count = np.isfinite(np.array(values)).sum()
    return Observed(series, of, error="normal", sd=0.1), approx(
        count * stats.norm.logpdf(0, 0, 0.1), abs=1e-3
    )


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("error", DENSITIES)
def test_it_is_the_full_density_at_the_best_scale_and_spread(error, scale):
    def misfit(logs):
        return -DENSITIES[error](MEANS * np.exp(logs[0] * scale), np.exp(logs[1])).sum()

    best = optimize.minimize(
        misfit,
        [0, 0],
        method="Nelder-Mead",
        tol=1e-10,
        options={"initial_simplex": [[0, 0], [1, 0], [0, 1]]},
    )
    observed, analysis = (
        seen(COUNTS, error=error, scale=scale),
        curve(lambda m: np.exp(m.a + m.b * X)),
    )
    assert likelihood(Line(), observed, {"a": (0, 3)}, analysis=analysis)([1.5]) == approx(
        -best.fun, abs=1e-7
    )


def test_a_known_error_may_differ_by_year():
    sd, values = pd.Series([0.1, 0.4, 0.2], [3, 1, 2]), pd.Series([70.0, 80, 50], [1, 2, 3])
    errors, misses = sd.sort_index(), np.log(values / (1000 * np.exp(-0.2 * values.index)))
    misses -= np.average(misses, weights=errors**-2)
    expected = (stats.norm.logpdf(misses, 0, errors) - np.log(values)).sum()
    function = likelihood(Decay(), Observed(values, "abundance", sd=sd, scale=True), RISK)
    assert function([0.2]) == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (None, [0, 1, 2]),
        ([5, 2, 3], [5, 2, 3]),
        ([1990, 1991, 1995], [0, 1, 5]),
        (pd.Index([1990, 1991, 1995], name="time"), [0, 1, 5]),
        ([1990.5, 1991.25, 1992], [0.5, 1.25, 2]),
        ([0.123, 1.998, 2.5], [0.12, 1.99, 2.5]),
        (pd.to_datetime(["2001-05-01", "2002-06-01", "2004-05-03"]), [0, 1, 3]),
    ],
)
def test_labels_are_put_in_line_with_the_run(labels, times):
    observed, expected = exactly(1000 * np.exp(-0.2 * np.array(times)), labels)
    assert likelihood(Decay(), observed, RISK)([0.2]) == expected


def test_the_run_begins_with_the_first_label_or_else_with_the_forcing():
    observed, expected = exactly([np.nan, 1000 * math.exp(-0.6)], [1987, 1990])
    assert likelihood(Decay(), observed, RISK)({"risk": 0.2}) == expected
    risks = pd.Series([0.1, 0.2, 0.3, 0.4], range(1988, 1992))
    observed, expected = exactly(500 * np.exp([-0.3, -1.0]), [1990, 1992])
    assert (
        likelihood(Decay(), observed, {"first": (1, 1e4)}, forcing={"risk": risks})([500])
        == expected
    )


def test_a_run_that_goes_on_keeps_its_times():
    observed, expected = exactly(1000 * np.exp([-0.6 - 0.5, -0.6 - 1.0]), [4, 5])
    assert (
        likelihood(Decay(), observed, RISK, initial=cohorts.simulate(Decay(), 3))([0.5]) == expected
    )


@pytest.mark.parametrize("of", ["catch_number", lambda run: run.catch_number * 1])
def test_a_catch_is_labelled_with_the_year_in_which_it_was_taken(of):
    landed, model = 300 * (0.7 * math.exp(-0.2)) ** np.arange(3), Decay(harvest_rate=0.3)
    for series in (
        pd.Series(landed, [2000, 2001, 2002]),
        landed,
        xr.DataArray(landed, {"time": [1, 2, 3]}),
    ):
        observed, expected = exactly(series, None, of)
        assert likelihood(model, observed, RISK)([0.2]) == expected


def test_a_catch_has_the_same_year_in_a_run_that_an_analysis_makes():
    observed, expected = exactly([300.0], [0], "catch_number")
    options = {"analysis": lambda model: cohorts.simulate(model, 2)}
    assert likelihood(Decay(harvest_rate=0.3), observed, RISK, **options)([0.2]) == expected


def test_the_start_may_depend_on_the_parameters():
    def start(model):
        return cohorts.State(cohorts.Cohorts(number=[1 / model.risk], length=[10], age=[1]))

    observed, expected = exactly(50 * np.exp([0, -0.02]))
    assert likelihood(Decay(), observed, RISK, initial=start)([0.02]) == expected


def test_a_forced_fishery_begins_at_the_unfished_equilibrium():
    unfished = cohorts.simulate(Bream(recruitment=2000), 200).total_biomass.values[-1]
    observed, expected = exactly([unfished, np.nan], [2000, 2001], "total_biomass")
    options = {
        "initial": cohorts.equilibrium,
        "forcing": {"harvest_quota": pd.Series([50], [2000])},
    }
    function = likelihood(
        Bream(harvest_min_size=30), observed, {"recruitment": (10, 1e4)}, **options
    )
    assert function([2000]) == expected


def test_an_equilibrium_is_compared_with_every_year():
    steady = cohorts.simulate(Bream(), 200).abundance.values[-1]
    observed, expected = exactly([steady] * 3, [1990, 1993, 1994])
    function = likelihood(
        Bream(), observed, {"recruitment": (10, 1e4)}, analysis=cohorts.equilibrium
    )
    assert function([1000]) == expected


@pytest.mark.parametrize(
    ("model", "name", "of"),
    [(FoodWeb(), "carrying_capacity", "fish_biomass"), (Perch(), "voracity", "resource")],
)
def test_every_family_gives_what_simulate_gives(model, name, of):
    value = 1.1 * model.parameters[name]
    run = cohorts.simulate(model.replace(**{name: value}), 2, samples_per_year=2)
    observed, expected = exactly(run[of].values, run.time.values, of)
    assert likelihood(model, observed, {name: (1, 1000)})([value]) == expected


def test_the_function_is_minus_infinity_where_it_has_no_value_and_can_be_pickled():
    function = pickle.loads(
        pickle.dumps(
            likelihood(Decay(), Observed([900, 800, 700], "abundance"), {"risk": (0.01, 500)})
        )
    )
    assert function([0.1]) > -math.inf == function([0.001]) == function([400]) == function([np.nan])
    with pytest.raises(ParameterError, match="a value for each of risk"):
        function({"speed": 1})


def test_threads_may_share_the_function():
    function = likelihood(Decay(), Observed(1000 * 0.8 ** np.arange(30), "abundance", sd=1), RISK)
    risks = np.linspace(0.1, 0.3, 60)
    with ThreadPoolExecutor(3) as threads:
        assert [*threads.map(function, risks)] == approx([*map(function, risks)])


def test_sizes_of_a_cohort_are_multinomial_about_a_lognormal():
    counts, edges = np.array([[3, 20, 9, 1], [0, 4, 20, 26]]), [-np.inf, 11, 14, 17, np.inf]
    table = pd.DataFrame({"upper": edges[1:], 1: counts[0], 2.5: counts[1]})
    sd, expected = math.sqrt(math.log(1 + 0.15**2)), 0
    for sample, length in zip(counts, [13, 17.5], strict=True):
        shares = np.diff(stats.lognorm.cdf(edges, sd, scale=length * math.exp(-(sd**2) / 2)))
        expected += stats.multinomial.logpmf(sample, sample.sum(), shares)
    assert likelihood(Decay(), ObservedSizes(table, cv=0.15), RISK)([0.2]) == approx(
        expected, abs=1e-4
    )


def test_sizes_are_converted_from_the_unit_in_their_heading():
    def found(heading, edges):
        table = pd.DataFrame({heading: edges, 1: [30, 50, 20]})
        return likelihood(Decay(), ObservedSizes(table, cv=0.1, columns={heading: "upper"}), RISK)(
            [1]
        )

    assert found("up to (mm)", [120, 140, np.inf]) == approx(found("up to", [12, 14, np.inf]))
    with pytest.raises(ParameterError, match="is in g, and the model's sizes are in cm"):
        found("up to (g)", [12, 14, np.inf])


def test_a_cohorts_catch_has_the_size_at_which_it_was_caught():
    sd = math.sqrt(math.log(1.01))
    small = stats.lognorm.cdf(13.5, sd, scale=13 * math.exp(-(sd**2) / 2))
    sizes = ObservedSizes(
        pd.DataFrame({"upper": [13.5, np.inf], 1: [6, 4]}), "catch_by_size", cv=0.1
    )
    assert likelihood(Decay(harvest_rate=0.3), sizes, RISK)([0.2]) == approx(
        stats.binom.logpmf(6, 10, small), abs=1e-5
    )


def test_a_matrix_model_with_a_step_that_is_no_year():
    model, bounds = (
        cohorts.MatrixModel(survival=[[1]], fertility=[[0.4]], time_step=0.5),
        {"harvest_rate": (0, 1)},
    )
    observed, expected = exactly([1000, 1200, 1440])
    assert likelihood(model, observed, bounds)([0.2]) == expected
    with pytest.raises(ParameterError, match="time_step is not a year"):
        likelihood(model, dated(1990, 1991, 1992), bounds)


def test_a_forcing_within_the_season_applies():
    risks = pd.Series([0.0, 0.4, 0.0], [2000, 2000.5, 2001])
    observed, expected = exactly(1000 * np.exp([-0.1, -0.2]), [2000.5, 2001])
    assert (
        likelihood(Decay(), observed, {"speed": (1, 5)}, forcing={"risk": risks})([3]) == expected
    )


def test_an_effective_sample_size_weighs_a_sample_but_never_more_than_its_count():
    def gain(sample_size):
        table = pd.DataFrame({"year": 1, "upper": [12, 14, np.inf], "count": [30, 50, 20]})
        function = likelihood(
            Decay(), ObservedSizes(table, cv=0.1, sample_size=sample_size), {"speed": (1, 9)}
        )
        return function([3]) - function([4])

    assert [gain(25), gain({1: 50}), gain(400)] == approx(gain(None) * np.array([0.25, 0.5, 1]))


def test_the_catch_by_size_is_that_of_the_labelled_year():
    model = Bream(harvest_rate=0.3, harvest_min_size=20)
    numbers = cohorts.simulate(model, 2).number.sel(time=2).values[10:30].reshape(4, 5).sum(axis=1)
    table = pd.DataFrame({"year": 2, "midpoint": [25, 35, 45, 55], "count": [40, 30, 20, 10]})
    function = likelihood(model, ObservedSizes(table, "catch_by_size"), {"recruitment": (1, 1e4)})
    assert function([1000]) == approx(
        stats.multinomial.logpmf([40, 30, 20, 10], 100, numbers / numbers.sum()), abs=1e-4
    )


def test_the_newborn_of_a_census_are_not_sampled():
    run = cohorts.simulate(Perch.preset("fixed_point"), 1).sel(time=1)
    older = run.where(run.birth_year < 1, drop=True)
    sd = math.sqrt(math.log(1.01))
    small = stats.lognorm.cdf(100, sd, scale=older.length * math.exp(-(sd**2) / 2))
    expected = stats.binom.logpmf(70, 100, np.average(small, weights=older.number))
    sizes = ObservedSizes(pd.DataFrame({"upper": [100, np.inf], 1: [70, 30]}), cv=0.1)
    function = likelihood(Perch.preset("fixed_point"), sizes, {"voracity": (100, 300)})
    assert function([200]) == approx(expected, abs=1e-3)


def test_a_gear_selects_within_a_cohort():
    def gear(length):
        return 1 / (1 + np.exp((20 - length) / 3))

    edges, sd = np.array([-np.inf, 16, 18, 20, 22, 24, np.inf]), math.sqrt(math.log(1.04))
    density = stats.lognorm(sd, scale=20 * math.exp(-(sd**2) / 2)).pdf
    expected = [
        integrate.quad(lambda x: density(x) * gear(x), max(a, 0), b)[0] for a, b in pairwise(edges)
    ]
    found = scattered_in_classes(np.ones((1, 1)), np.full((1, 1), 20.0), 0.2, gear, edges)
    assert found[0] == approx(expected, rel=0.01)


@given(
    st.lists(st.floats(0, 1e6), min_size=6, max_size=6),
    st.sets(st.integers(1, 400), min_size=1, max_size=8),
    st.floats(0.01, 1),
)
def test_open_classes_hold_everyone(numbers, cuts, cv):
    edges, sizes = np.array([-np.inf, *np.sort([*cuts]) / 10, np.inf]), np.linspace(5, 30, 6)
    for caught in (
        classes_in_classes(np.array([numbers]), sizes, None, edges),
        scattered_in_classes(np.array([numbers]), sizes[None], cv, np.ones_like, edges),
    ):
        assert caught.min() >= 0
        assert caught.sum() == approx(sum(numbers))


CHANCE = np.random.default_rng(0)
THREE = [900.0, 800, 700]
SIZES = pd.DataFrame({"year": 1, "upper": [12, np.inf], "count": [3, 4]})


def dated(*years, of="abundance"):
    return Observed(pd.Series(THREE, years, name="index"), of)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observations": Observed(THREE, "abundanse")}, "Did you mean 'abundance'"),
        ({"observations": Observed(THREE, "number")}, "over time and cohort.*function"),
        ({"observations": Observed(THREE, lambda run: [1])}, "must return a DataArray"),
        ({"observations": pd.Series(THREE)}, "Give the observations as in"),
        ({"observations": ObservedSizes(SIZES)}, "cv=0.1"),
        ({"observations": ObservedSizes(SIZES, cv="spread")}, "Decay has no 'spread'"),
        ({"observations": ObservedSizes(SIZES, by="mass")}, "no mass"),
        ({"observations": ObservedSizes(SIZES.drop(columns="year"), cv=0.1)}, "column 'year'"),
        ({"parameters": {"risc": (0, 1)}}, "no parameter 'risc' to fit. Did you mean 'risk'"),
        ({"parameters": {"risk": (1, 0)}}, "bounds of risk are two finite numbers"),
        ({"parameters": {"risk": (0, math.inf)}}, "two finite numbers"),
        ({"parameters": {"harvest_rate": (0, 2)}}, "bounds of harvest_rate must be >= 0 and <= 1"),
        ({"parameters": ["risk"]}, "with their bounds"),
        ({"model": FoodWeb(), "parameters": {"web_seed": (0, 9)}}, "not a real number or a vector"),
        ({"forcing": {"risk": [0.1, 0.1]}}, "risk is forced"),
        ({"method": cohorts.Individuals(volume=1)}, "Individuals.* is random"),
        ({"analysis": cohorts.equilibrium, "rtol": 1e-6}, "rtol does not apply"),
        (
            {"analysis": lambda _: xr.Dataset({"abundance": ("t", [1, 2])})},
            "the year 2, which the result lacks",
        ),
        ({"analysis": lambda _: xr.Dataset({"abundance": CHANCE.random()})}, "is random"),
        (
            {
                "observations": dated(1989, 1990, 1991),
                "forcing": {"speed": pd.Series(3, [1990, 1991])},
            },
            "index has the year 1989, before the run begins in 1990",
        ),
        (
            {
                "observations": dated(1990, 1991, 1995),
                "forcing": {"speed": pd.Series(3, [1990, 1991])},
            },
            "index has the year 1995. The series of speed has no value",
        ),
        (
            {"observations": dated(1990, 1991, 1992), "forcing": {"speed": [3, 3, 3]}},
            "Label the forcing",
        ),
        (
            {"observations": Observed(pd.Series(THREE).rename_axis("time"), "catch_number")},
            "could be the years",
        ),
        ({"forcing": {"speed": pd.Series(3, [1990, 1991])}}, "Label abundance with its years"),
        ({"observations": dated(1990, 1990.5, 1991, of="catch_number")}, "for a whole year"),
        (
            {
                "observations": dated(1990, 1990.5, 1991),
                "model": Bream(),
                "parameters": {"recruitment": (1, 9)},
            },
            "1990.5, but Bream has no season",
        ),
    ],
)
def test_a_call_that_cannot_work_is_refused(changes, message):
    model = Decay(harvest_rate=0.1)
    call = {"model": model, "observations": Observed(THREE, "abundance"), "parameters": RISK}
    with pytest.raises(ParameterError, match=message):
        likelihood(**call | changes)


def test_a_model_that_never_gives_the_observations_says_why():
    with pytest.raises(SimulationError, match=r"births is 0 in the years 0 to 2.*died out"):
        likelihood(Decay(), Observed(THREE, "births"), RISK)
    with pytest.raises(SimulationError, match="ZeroDivisionError") as stop:
        likelihood(Decay(), Observed(THREE, "y"), RISK, analysis=lambda model: 1 / 0)
    assert isinstance(stop.value.__cause__, ZeroDivisionError)


def test_the_function_can_be_pickled_with_a_lambda_in_it():
    observed, expected = exactly(500 * np.exp([0, -0.2]), of=lambda run: run.abundance / 2)
    assert pickle.loads(pickle.dumps(likelihood(Decay(), observed, RISK)))([0.2]) == expected
