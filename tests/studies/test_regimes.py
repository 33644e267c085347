import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.models import Perch, PikeCannibalism
from tests.examples import Bertalanffy, Soay

YEARS = np.arange(1001.0)


def verdict(series):
    run = xr.Dataset({"abundance": ("time", series)}, {"time": np.arange(len(series))})
    found = cohorts.regime(run)
    return found.regime.item(), found.period.item()


def ricker(rate):
    numbers = [0.3]
    for _ in range(1000):
        numbers.append(numbers[-1] * np.exp(rate * (1 - numbers[-1])))
    return np.array(numbers)


@pytest.mark.parametrize(
    ("rate", "regime", "period"),
    [
        (-1, "extinct", np.nan),
        (1.5, "fixed point", 1),
        (1.998, "still settling", np.nan),  # the multiplier is -0.998
        (2.3, "cycle", 2),
        (2.6, "cycle", 4),
        (2.67, "cycle", 8),
        (2.697, "irregular", np.nan),  # chaos in narrow bands
        (2.78, "irregular", np.nan),  # likewise, with a Lyapunov exponent of 0.06
        (2.8, "irregular", np.nan),
        (3.0, "irregular", np.nan),
        (3.12, "cycle", 3),
    ],
)
def test_the_ricker_map_has_its_textbook_regimes(rate, regime, period):
    assert verdict(ricker(rate)) == (regime, pytest.approx(period, nan_ok=True))


@given(st.floats(2.2, 40), st.floats(0.01, 1.5), st.floats(0, 6))
def test_a_cycle_need_not_last_whole_years(period, amplitude, phase):
    turn = 2 * np.pi * YEARS / period + phase
    regime, found = verdict(np.exp(amplitude * (np.sin(turn) + 0.2 * np.cos(2 * turn))))
    # A period of 5/2 years does repeat exactly after 5.
    assert regime == "cycle"
    assert found / period == pytest.approx(round(found / period), abs=0.01)


@pytest.mark.parametrize("period", [17.77, 36.5074, 41.3, 61])
def test_a_cycle_with_sharp_turns_is_found_in_400_years(period):
    phase = YEARS[:401] / period % 1
    boom_and_bust = np.exp(7 * np.minimum(phase / 0.3, (1 - phase) / 0.7))
    assert verdict(boom_and_bust) == ("cycle", pytest.approx(period, rel=1e-3))


@pytest.mark.parametrize(
    ("residents", "alone"),
    [(np.ones(1001), "fixed point"), (2 + np.sin(YEARS), "cycle"), (ricker(2.8), "irregular")],
)
@pytest.mark.parametrize(
    ("name", "dim"),
    [
        ("abundance_by_strain", "strain_category"),
        ("stage_number", "stage"),
        ("biomass", "node"),
        ("number", "site"),
        ("number", "colour_class"),
        ("predators", None),
    ],
)
def test_anything_rare_that_invades_keeps_a_run_from_being_settled(name, dim, residents, alone):
    def regime_with(rare):
        part = (("time", dim), np.transpose([residents, rare])) if dim else ("time", rare)
        variables = {"abundance": ("time", residents), name: part}
        run = xr.Dataset(variables, {"time": YEARS}, {"environment": "" if dim else name})
        return cohorts.regime(run).regime

    assert regime_with(1e-30 * 1.01**YEARS * residents) == "still settling"
    assert regime_with(1e-9 * 0.99**YEARS) == alone
    assert regime_with(residents.cumsum()) == alone


@given(st.sampled_from([2, 4, 7.3, 11.5, 30]), st.sampled_from([-4e-3, -1e-3, -3e-4, 3e-4, 1e-3]))
def test_a_slowly_changing_cycle_is_still_settling(period, rate):
    assert (
        verdict(10 + np.exp(rate * YEARS) * np.cos(2 * np.pi * YEARS / period))[0]
        == "still settling"
    )


@pytest.mark.parametrize(
    "series", [np.ones(10), 1.01**YEARS, 0.99**YEARS, 1 + 0.997**YEARS, 1 + 1e-9 * 1.011**YEARS]
)
def test_trends_and_short_runs_are_still_settling(series):
    assert verdict(series)[0] == "still settling"


@given(
    st.sampled_from([-0.3, -0.08, -0.03, -1e-3, -1e-5, -1e-7, 1e-7, 1e-5, 1e-3, 0.03, 0.1, 0.6]),
    st.sampled_from([41, 60, 150, 300, 1000]),
)
def test_steady_growth_and_collapse_are_still_settling(rate, years):
    series = np.exp(rate * YEARS[: years + 1])
    if abs(rate) * years > 1e-5:
        assert verdict(series)[0] == ("extinct" if series[-20] <= 1e-12 else "still settling")


@pytest.mark.parametrize("rate", [-0.06, -0.01, -0.001, 0.001, 0.01, 0.06, 0.5])
@pytest.mark.parametrize(
    "swings",
    [YEARS % 2 + 1, YEARS % 3 == 1, 2 + np.sin(YEARS), ricker(2.8)],
    ids=["two years", "every third year", "no whole period", "chaos"],
)
def test_a_trend_is_seen_through_an_oscillation(rate, swings):
    assert verdict((np.exp(rate * YEARS) * swings)[:401])[0] == "still settling"


@pytest.mark.parametrize("rate", [-0.05, 0.05, 0.3])
def test_a_trend_is_seen_through_good_and_bad_years(rate):
    series = np.exp(np.random.default_rng(1).normal(rate, 0.1, 400).cumsum())
    assert verdict(series)[0] == "still settling"


@pytest.mark.parametrize(
    ("other", "alone"),
    [(np.ones(1001), "fixed point"), (2 + np.sin(YEARS), "cycle"), (ricker(2.8), "irregular")],
)
def test_a_species_counts_while_it_collapses_and_not_once_it_is_extinct(other, alone):
    for rate, expected in [(0.9999, "still settling"), (0.975, "still settling"), (0.96, alone)]:
        both = {"abundance": (("species", "time"), [other, rate**YEARS])}
        assert cohorts.regime(xr.Dataset(both, {"time": YEARS})).regime == expected


@pytest.mark.parametrize("series", [1 + 0.97**YEARS, 1 - 0.98**YEARS, 1e-9 + 0.9**YEARS])
def test_the_last_of_an_approach_is_a_fixed_point(series):
    assert verdict(series) == ("fixed point", 1)


@pytest.mark.parametrize(
    ("survival", "regime"),
    [
        (0.4, "still settling"),
        (0.5, "fixed point"),
        (0.500001, "still settling"),
        (0.8, "still settling"),
    ],
)
def test_a_matrix_has_a_fixed_point_only_if_its_growth_rate_is_one(survival, regime):
    model = cohorts.MatrixModel(survival=[[0, 0], [0.5, survival]], fertility=[[0, 1], [0, 0]])
    assert cohorts.regime(cohorts.simulate(model, 300)).regime == regime


@pytest.mark.parametrize(("period", "years"), [(24.856, 1000), (20.18, 400), (13.205, 400)])
def test_a_cycle_that_nearly_fits_a_tenth_of_the_run_is_no_trend(period, years):
    for phase in range(6):
        series = np.exp(0.5 * np.sin(2 * np.pi * YEARS[: years + 1] / period + phase))
        assert verdict(series)[0] == "cycle"


def test_a_run_that_has_no_last_census_is_not_extinct():
    assert verdict(np.where(YEARS < 900, 1, np.nan))[0] == "still settling"


def test_random_noise_is_irregular():
    assert verdict(np.random.default_rng(0).lognormal(size=1000))[0] == "irregular"


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
def test_solver_noise_is_no_cycle(rtol):
    run = cohorts.simulate(Perch.preset("fixed_point"), 400, rtol=rtol)
    assert cohorts.regime(run).regime == "fixed point"


@pytest.mark.parametrize(
    ("preset", "period", "label"),
    [
        ("single_cohort", 8, "single-cohort"),
        ("fixed_point", 1, "cannibal-driven"),
        ("four_year", 4, "cannibal-driven"),
        ("dwarfs_giants", 9, "dwarfs-and-giants"),
    ],
)
def test_perch_has_its_published_periods_and_labels(preset, period, label):
    model = Perch.preset(preset)
    found = cohorts.regime(cohorts.simulate(model, 200, samples_per_year=2), model)
    assert (found.period, found.regime_label) == (period, label)


def test_perch_at_moderate_voracity_is_irregular():
    model = Perch(voracity=200, window_optimum=0.15, window_upper=0.42)
    found = cohorts.regime(cohorts.simulate(model, 800), model)
    assert (found.regime, found.regime_label) == ("irregular", "dwarfs-and-giants")


@pytest.mark.parametrize(
    ("variance", "regime", "period"),
    [(3, "cycle", 11.35), (6, "still settling", np.nan), (10, "fixed point", 1)],
)
def test_pike(variance, regime, period):
    found = cohorts.regime(
        cohorts.simulate(PikeCannibalism(offspring_length_variance=variance), 1000)
    )
    assert found.regime == regime
    assert found.period.item() == pytest.approx(period, abs=0.1, nan_ok=True)


def test_extinction_of_cohorts_and_on_a_mesh():
    assert cohorts.regime(cohorts.simulate(Bertalanffy(eggs=0), 35)).regime == "extinct"
    assert cohorts.regime(cohorts.simulate(Soay(recruitment=0), 600)).regime == "extinct"


def test_only_a_single_run_has_a_regime():
    with pytest.raises(cohorts.ParameterError, match="one run through time"):
        cohorts.regime(cohorts.demography(Soay()))


def test_the_last_of_a_transient_does_not_multiply_the_period():
    numbers = 1 + YEARS % 3
    numbers[754] *= 1.1  # early in the last quarter, which is no whole number of turns
    assert verdict(numbers) == ("cycle", 3)


def test_a_species_that_has_just_died_out_leaves_the_other_to_be_judged():
    time = np.arange(45.0)
    numbers = np.column_stack([np.ones(45), time < 30])
    run = xr.Dataset({"abundance": (("time", "species"), numbers)}, {"time": time})
    assert cohorts.regime(run).regime == "fixed point"
