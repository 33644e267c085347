"""Parameters that vary within the season, against closed forms and scipy."""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import cohorts
from cohorts.models import FoodWeb
from tests.examples import Bertalanffy, Daphnia, Memoryless
from tests.models.plain_food_web import plain_rates

UNCOMPILED = cohorts.MovingCohorts(compiled=False)


def daily(years, low, high, days=365, seed=0):
    values = np.random.default_rng(seed).uniform(low, high, years * days + 1)
    return pd.Series(values, np.arange(len(values)) / days)


@pytest.mark.parametrize("method", [None, UNCOMPILED])
def test_daily_rates_add_up_as_the_trapezoid_rule_says(method):
    growth, deaths = daily(2, 0, 1, 90), daily(2, 0, 2, 12, seed=1)
    forcing = {"growth_rate": growth, "death_rate": deaths}
    run = cohorts.simulate(Bertalanffy(), 2, forcing=forcing, method=method, samples_per_year=4)
    first = run.isel(time=-1, cohort=0)
    assert first.length == pytest.approx(100 - 90 * np.exp(-np.trapezoid(growth, dx=1 / 90)))
    assert first.number == pytest.approx(5 * np.exp(-np.trapezoid(deaths, dx=1 / 12)))
    assert np.allclose(run.death_rate, np.interp(run.time, deaths.index, deaths))
    assert np.allclose(run.mortality.isel(cohort=0), run.death_rate)


@given(day=st.integers(1, 364), height=st.floats(1, 500))
def test_one_days_spike_is_never_missed(day, height):
    deaths = pd.Series(0.0, np.arange(366) / 365)
    deaths.iloc[day] = height
    run = cohorts.simulate(Bertalanffy(), 1, forcing={"death_rate": deaths}, rtol=1e-3)
    assert run.number[1, 0] == pytest.approx(5 * np.exp(-height / 365), rel=1e-9)


class Heated(Bertalanffy):
    temperature: float = cohorts.parameter(10, unit="°C")

    def mortality(self, fish, lake):
        return 3.0 if self.temperature > 20 else 0.0

    def newborn(self):
        return self.temperature


def test_a_threshold_is_found_between_two_knots():
    warmth = pd.Series([10, 30, 10], [0, 0.3, 1])  # above 20 from 0.15 to 0.65
    run = cohorts.simulate(Heated(), 1, forcing={"temperature": warmth})
    assert run.number[1, 0] == pytest.approx(5 * np.exp(-1.5), rel=1e-6)


def test_no_line_is_drawn_from_a_seasons_last_moment_to_the_next_season():
    warmth = pd.Series([5, 15, 25, 25], [1990, 1991 - 1e-7, 1991, 1992 - 1e-7])
    run = cohorts.simulate(Heated(), 2, forcing={"temperature": warmth}, samples_per_year=2)
    assert run.temperature.values.tolist() == [5, 10, 25, 25, 25]
    assert run.calendar_year[-1] == 1992
    assert run.length.sel(time=1)[1] == 15  # the young are born at the end
    assert run.number.sel(time=[1, 2])[:, 0].values == pytest.approx([5, 5 * np.exp(-3)])


@pytest.mark.parametrize(
    ("model", "name", "low", "high"),
    [
        (Heated(), "temperature", 15, 25),
        (Daphnia(), "fertility", 0.5, 1),
        (FoodWeb(n_species=12), "carrying_capacity", 300, 700),
    ],
)
def test_resuming_equals_the_unbroken_run(model, name, low, high):
    series = daily(3, low, high, 30)
    forcing = {name: series.set_axis(series.index + 1990)}
    whole = cohorts.simulate(model, 3, forcing=forcing)
    first = cohorts.simulate(model, 1, forcing=forcing)
    rest = cohorts.simulate(model, 2, forcing=forcing, initial=first)
    xr.testing.assert_equal(rest.isel(time=-1), whole.isel(time=-1))


def test_a_web_follows_a_separate_implementation():
    model = FoodWeb(n_species=12, season_length=20)
    series = {
        "carrying_capacity": daily(1, 200, 800, 10),
        "max_consumption": daily(1, 6, 12, 4),
        "growth_rate": daily(1, 0.5, 1.5, 10, seed=2),
        "fish_metabolic_constant": daily(1, 0.4, 1.2, 5, seed=3),
    }
    run = cohorts.simulate(model, 1, forcing=series, rtol=1e-9)
    plain = cohorts.simulate(model, 0)
    web, kind = plain.copy(deep=True), plain.kind.values
    metabolic, growth = plain.metabolic_rate.values, plain.autotroph_growth_rate.values
    p, changing = (
        dict(model.parameters),
        (web.metabolic_rate.values, web.autotroph_growth_rate.values),
    )
    natural, knots = plain_rates(web, p), {k: (x.index.values, x.values) for k, x in series.items()}

    def rates(day, biomass):
        p.update({name: np.interp(day / 20, *table) for name, table in knots.items()})
        changing[0][:] = metabolic * np.where(
            kind == "fish", p["fish_metabolic_constant"] / 0.88, 1
        )
        changing[1][:] = growth + (kind == "autotroph") * (p["growth_rate"] - 0.9)
        return natural(day, biomass)

    expected = solve_ivp(rates, (0, 20), plain.biomass[0], "DOP853", rtol=1e-10, atol=1e-14).y[
        :, -1
    ]
    assert run.biomass[1].values == pytest.approx(expected, rel=1e-6)


class Warming(Bertalanffy):
    def mortality(self, fish, lake):
        return 0.2 * lake.time


@pytest.mark.parametrize("method", [None, UNCOMPILED])
def test_rates_can_read_the_time(method):
    model = Warming(season_length=2)
    first = cohorts.simulate(model, 1, method=method)
    run = cohorts.simulate(model, 2, initial=first)
    assert run.number[-1, 0] == pytest.approx(5 * np.exp(-2 * 0.1 * 3**2))
    with pytest.raises(cohorts.ParameterError, match=r"reads lake\.time"):
        cohorts.equilibrium(model, method=method)
    with pytest.raises(cohorts.ParameterError, match=r"reads lake\.time"):
        cohorts.simulate(model, 50, method=method, until_settled=True)


class Kept(Heated):
    @cached_property
    def risk(self):
        return self.temperature / 10

    def mortality(self, fish, lake):
        return self.risk


def test_a_value_that_is_kept_is_refused_when_compiled_and_follows_as_plain_python():
    forcing = {"temperature": pd.Series([10, 30, 10], [0, 0.5, 1])}
    with pytest.raises(cohorts.ParameterError, match="cached_property"):
        cohorts.simulate(Kept(), 1, forcing=forcing)
    run = cohorts.simulate(Kept(), 1, forcing=forcing, method=UNCOMPILED)
    assert run.number[1, 0] == pytest.approx(5 * np.exp(-2))


SERIES = daily(2, 0.1, 0.9, 12)


@pytest.mark.parametrize(
    ("model", "forcing", "message"),
    [
        (Memoryless(), {"staying": SERIES}, "steps by whole years.*yearly=True"),
        (Bertalanffy(), {"harvest_rate": SERIES}, "only one value a year"),
        (Bertalanffy(), {"harvest_quota": SERIES}, "only one value a year"),
        (FoodWeb(), {"advance_fraction": SERIES}, "only one value a year.*carrying_capacity"),
        (Bertalanffy(), {"growth_rate": SERIES[:1.5]}, "runs from 0 to 1.5.*from 0 to 2"),
        (Bertalanffy(), {"growth_rate": SERIES[0.5:]}, "runs from 0.5"),
        (Bertalanffy(), {"growth_rate": SERIES.mask(SERIES.index == 0.5)}, "no value at 0.5"),
        (Bertalanffy(), {"growth_rate": SERIES.mask(SERIES.index == 1.25, -1)}, "at 1.25.*> 0"),
    ],
)
def test_what_cannot_be_followed_is_refused(model, forcing, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.simulate(model, 2, forcing=forcing)


@pytest.mark.parametrize(("count", "period"), [(24, "month"), (730, "day"), (731, "day")])
def test_days_or_months_without_labels_are_warned_of(count, period):
    with pytest.warns(cohorts.CohortsWarning, match=f"one for each {period}"):
        cohorts.simulate(Memoryless(), 2, forcing={"staying": np.full(count, 0.5)})


def test_a_missing_season_is_warned_of():
    series = daily(3, 0.1, 0.9, 20)
    with pytest.warns(cohorts.CohortsWarning, match="nothing for the year 1"):
        cohorts.simulate(Bertalanffy(), 3, forcing={"growth_rate": series[series.index // 1 != 1]})


def test_a_store_tells_two_series_apart_that_agree_at_every_census(tmp_path):
    options = {"over": {"eggs": [1e-5]}, "years": 1, "store": tmp_path / "a.sweep"}
    mild, hard = ({"death_rate": pd.Series([1, top, 1], [0, 0.5, 1])} for top in (1, 3))
    grid = cohorts.sweep(Bertalanffy(), forcing=hard, **options)
    assert grid.number[0, 1, 0] == pytest.approx(5 * np.exp(-2))
    with pytest.raises(cohorts.FileError, match="forcing"):
        cohorts.sweep(Bertalanffy(), forcing=mild, **options)


def test_a_series_that_is_stamped_a_second_before_midnight_covers_its_season():
    table = pd.DataFrame({"date": pd.date_range("2000-04-01 23:59:59", periods=150), "rate": 0.3})
    forcing = {"death_rate": cohorts.read_series(table, season=("05-01", "07-30"))}
    run = cohorts.simulate(Bertalanffy(), 1, forcing=forcing)
    assert run.abundance[1] / run.number[0, 0] == pytest.approx(np.exp(-0.3))
