"""Fishing mortality and quotas in cohort models and food webs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import cohorts
from cohorts import Cohorts, State
from cohorts.models import FoodWeb, Perch
from tests.examples import Bertalanffy, Daphnia, Lake, Memoryless
from tests.models.plain_food_web import plain_rates

STOCK = State(Cohorts(number=[10, 100, 1000], length=[80, 40, 10], age=[3, 1, 0]))


class Weighed(Bertalanffy):
    @cohorts.output(unit="g")
    def mass(self, fish):
        return 1e-5 * fish.length**3


@given(fishing=st.floats(0, 30), natural=st.floats(0, 20))
def test_the_catch_is_baranovs(fishing, natural):
    model = Bertalanffy(
        harvest_mortality=fishing,
        death_rate=natural / 90,
        season_length=90,
        extinction_density=1e-40,
    )
    run = cohorts.simulate(model, 1, initial=STOCK)
    total = max(fishing + natural, 1e-300)
    assert run.catch_number[1] == pytest.approx(110 * fishing / total * -np.expm1(-total))
    assert run.number[1, 2] == pytest.approx(1000 * np.exp(-natural))  # the young are spared
    assert run.mortality.sel(cause="fishing")[0, 0] == pytest.approx(fishing / 90)
    assert run.mortality.sel(cause="natural")[0, 0] == natural / 90


@pytest.mark.parametrize("compiled", [True, False])
def test_fish_grow_into_and_out_of_the_slot(compiled):
    model = Weighed(harvest_mortality=2, harvest_min_size=45, harvest_max_size=55)
    run = cohorts.simulate(model, 1, initial=STOCK, method=cohorts.MovingCohorts(compiled=compiled))
    enters, leaves = np.log(60 / np.array([55, 45])) / 0.4

    def caught(power):
        def rate(t):
            return (
                200 * np.exp(-0.9 * t - 2 * (t - enters)) * (100 - 60 * np.exp(-0.4 * t)) ** power
            )

        return quad(rate, enters, leaves)[0]

    year, error = run.isel(time=1), 1e-6 if compiled else 1e-4  # uncompiled, no jump is located
    assert year.catch_by_size[:3].values == pytest.approx([0, caught(0), 0], rel=error)
    assert year.catch_biomass == pytest.approx(1e-5 * caught(3), rel=error)
    assert year.catch_size[1] == pytest.approx(caught(1) / caught(0), rel=error)
    assert cohorts.by_birth_year(run).catch_by_size.sel(birth_year=-1, age=1) == year.catch_number


@pytest.mark.parametrize("harvest", [{"harvest_mortality": 40}, {"harvest_quota": 20}])
@pytest.mark.parametrize("method", [None, cohorts.Individuals(area=3)])
def test_what_is_landed_is_what_is_removed(harvest, method):
    """At this mortality cohorts die out within the season."""
    model = Weighed(death_rate=0, eggs=0, harvest_min_size=30, **harvest)
    run = cohorts.simulate(model, 3, initial=STOCK, method=method, seed=1)
    removed = -run.number.sum("cohort").diff("time")
    assert removed.min() >= 0
    assert removed.max() > 10
    assert run.catch_number[1:].values == pytest.approx(removed.values, abs=1e-7)
    assert np.allclose(run.catch_by_size.sum("cohort")[1:], run.catch_number[1:])


def test_whole_fish_are_caught_by_chance_around_baranovs_catch():
    method = cohorts.Individuals(area=100, draws_per_season=3)
    model, share = Bertalanffy(harvest_mortality=0.6), 0.4 * -np.expm1(-1.5)
    runs = [cohorts.simulate(model, 1, initial=STOCK, method=method, seed=k) for k in range(60)]
    caught = np.array([100 * run.catch_number[1] for run in runs])
    variance = 11_000 * share * (1 - share)
    assert np.allclose(caught, caught.round())
    assert caught.mean() == pytest.approx(11_000 * share, abs=3 * np.sqrt(variance / 60))
    assert 0.6 < caught.var() / variance < 1.6


def test_a_quota_is_landed_in_mass_and_its_rate_repeats_the_run():
    model = Weighed(harvest_min_size=30)
    run = cohorts.simulate(model, 3, initial=STOCK, forcing={"harvest_quota": [20, 0, 50]})
    assert run.catch_biomass[1:].values == pytest.approx([20, 0, 50])
    assert run.exploitation_rate[1] == pytest.approx(20 / (10 * 5.12 + 100 * 0.64))
    rates = {"harvest_rate": run.exploitation_rate.values[1:]}
    xr.testing.assert_allclose(
        cohorts.simulate(model, 3, initial=STOCK, forcing=rates).number, run.number
    )


def test_a_quota_that_cannot_be_met_is_capped_and_shown():
    with pytest.warns(cohorts.CohortsWarning, match="could not be met in the year 0"):
        run = cohorts.simulate(Bertalanffy(harvest_quota=150), 1, initial=STOCK)
    year = run.isel(time=1)
    assert (year.catch_number, year.quota_shortfall, year.exploitation_rate) == (110, 40, 1)


def test_cohorts_and_webs_keep_to_the_cap_on_a_quota():
    capped = {"harvest_quota": 1e6, "harvest_max_rate": 0.5}
    with pytest.warns(cohorts.CohortsWarning, match="could not be met"):
        run = cohorts.simulate(Bertalanffy(**capped), 1, initial=STOCK)
    assert (run.catch_number[1], run.quota_shortfall[1]) == (55, 1e6 - 55)
    with pytest.warns(cohorts.CohortsWarning, match="could not be met"):
        web = cohorts.simulate(FoodWeb(n_species=12, **capped), 1)
    halved = cohorts.simulate(FoodWeb(n_species=12, harvest_rate=0.5), 1)
    assert web.catch_biomass[1] == pytest.approx(halved.catch_biomass[1].item())


class Angled(Lake):
    def selectivity(self, fish):
        return fish.species == "pike"


@pytest.mark.parametrize(
    "model",
    [
        Angled(harvest_mortality=0.3),
        Angled(harvest_quota=0.01),
        Daphnia(harvest_mortality=0.3),
        Perch(harvest_mortality=0.5, harvest_min_size=100),
        FoodWeb(n_species=12, harvest_mortality=0.5),
        FoodWeb(n_species=12, harvest_quota=1e-3),
    ],
    ids=repr,
)
def test_resuming_equals_the_unbroken_run(model):
    whole = cohorts.simulate(model, 3, samples_per_year=2)
    rest = cohorts.simulate(model, 2, initial=cohorts.simulate(model, 1), samples_per_year=2)
    assert (
        whole.catch_biomass.max() > 0 if "catch_biomass" in whole else whole.catch_number.max() > 0
    )
    names = [name for name in whole if str(name).startswith(("catch", "exploit", "quota"))]
    xr.testing.assert_equal(*xr.align(rest[names], whole[names].sel(time=rest.time), join="outer"))
    if isinstance(model, Angled):
        assert whole.catch_number.sel(species="roach").max() == 0


def test_a_closed_season_is_a_mortality_that_varies_within_it():
    effort = pd.Series([0, 0, 4, 4], [0, 0.5, 0.5 + 1e-9, 1])
    run = cohorts.simulate(Bertalanffy(), 1, initial=STOCK, forcing={"harvest_mortality": effort})
    assert run.catch_number[1] == pytest.approx(110 * np.exp(-0.45) * 4 / 4.9 * -np.expm1(-2.45))


def test_a_webs_catch_follows_a_separate_implementation():
    model = FoodWeb(n_species=12, season_length=20, harvest_mortality=1.5)
    run = cohorts.simulate(model, 1, rtol=1e-9)
    natural, count = plain_rates(run, model.parameters), run.sizes["node"]
    fishing = 1.5 / 20 * ((run.kind == "fish") & (run.stage == 3)).values

    def rates(day, y):
        return np.append(natural(day, y[:count]) - fishing * y[:count], fishing * y[:count])

    start = np.append(run.biomass[0], np.zeros(count))
    expected = solve_ivp(rates, (0, 20), start, "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
    assert run.catch_biomass[1] > 0
    assert np.append(run.biomass[1], run.catch_by_node[1]) == pytest.approx(expected, rel=1e-6)


def test_a_webs_quota_is_landed():
    run = cohorts.simulate(FoodWeb(n_species=12), 2, forcing={"harvest_quota": [0.2, 0.01]})
    assert run.catch_biomass[1:].values == pytest.approx([0.2, 0.01])


def test_two_kinds_of_harvest_are_refused():
    with pytest.raises(cohorts.ParameterError, match="different kinds of harvest"):
        Bertalanffy(harvest_rate=0.1, harvest_mortality=0.1)
    with pytest.raises(cohorts.ParameterError, match="different kinds of harvest"):
        cohorts.simulate(Bertalanffy(harvest_quota=1), 1, forcing={"harvest_rate": [0.1]})


def as_parameter(name):
    return {name: cohorts.parameter(0.25), "mortality": lambda self: getattr(self, name)}


def as_attribute(name):
    return {name: 0.25, "mortality": lambda self: getattr(self, name)}


def as_function(name):
    return {name: lambda self: 0.25, "mortality": lambda self: getattr(self, name)()}


def as_output(name):
    return as_function(name) | {name: cohorts.output()(lambda self: 0.25)}


@pytest.mark.parametrize("name", ["harvest_mortality", "harvest_quota", "catch_size"])
@pytest.mark.parametrize("members", [as_parameter, as_attribute, as_function, as_output])
def test_a_models_own_use_of_a_fisherys_name_keeps_its_meaning(name, members):
    heir = type("Heir", (type("Own", (Bertalanffy,), members(name)),), {})
    run = cohorts.simulate(heir(harvest_rate=0.5), 1, initial=STOCK)
    assert run.number[1, 0] == pytest.approx(5 * np.exp(-0.25))
    if members is as_output:
        assert np.nanmin(run[name]) == np.nanmax(run[name]) == 0.25
    else:
        assert name not in run


def test_a_default_that_would_do_nothing_is_warned_of():
    class Fished(Memoryless):
        harvest_mortality = 0.3

    with pytest.warns(cohorts.CohortsWarning, match=r"Fished\(harvest_mortality=\.\.\.\)"):
        cohorts.simulate(Fished(), 1)
