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
