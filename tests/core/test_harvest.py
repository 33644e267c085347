"""Fishing on meshes, matrices and food webs."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, ParameterError, State
from cohorts.models import FoodWeb, PikeCannibalism, PikeMaternal
from tests.examples import Memoryless, Weighed, killer_whale
from tests.models.plain_food_web import plain_years
from tests.models.plain_pike import cannibal_matrices, cannibal_years, maternal_matrix

SLOT = {"harvest_rate": 0.4, "harvest_min_size": 2.25, "harvest_max_size": 7.5}
WEB = FoodWeb(n_species=10, connectance=0.2, n_fish=1, season_length=20)


@given(st.floats(0, 1), st.floats(-1, 11), st.floats(0.001, 12))
def test_a_slot_catches_its_share_of_evenly_spread_fish(rate, smallest, width):
    model = Memoryless(
        harvest_rate=rate, harvest_min_size=smallest, harvest_max_size=smallest + width
    )
    share = rate * np.ptp(np.clip([smallest, smallest + width], 0, 10)) / 10
    growth = 0.75 + 0.5 * (1 - share)  # those who are caught have bred
    run = cohorts.simulate(model, 2)
    np.testing.assert_allclose(run.abundance, 1000 * growth ** np.arange(3))
    np.testing.assert_allclose(run.catch_number, share * run.abundance.shift(time=1), atol=1e-9)


def test_a_curve_and_limits_multiply_and_the_catch_is_weighed():
    class Netted(Weighed):
        def selectivity(self, z):
            return z / 10

    run = cohorts.simulate(Netted(harvest_rate=0.5, harvest_min_size=8), 1)
    assert run.catch_number[1] == pytest.approx(50 * (0.85 + 0.95))
    assert run.catch_biomass[1] == pytest.approx(50 * (0.85 * 25.5 + 0.95 * 28.5))
    assert run.catch_biomass.units == "g"


def test_limits_are_lengths_where_the_trait_is_something_else():
    class ByWeight(Memoryless):
        trait = cohorts.Trait("mass", 0, 10, classes=200, unit="kg")

        @cohorts.output(unit="cm")
        def length(self, mass):
            return 50 * mass ** (1 / 3)

    run = cohorts.simulate(ByWeight(harvest_rate=1, harvest_min_size=90), 1)
    assert run.catch_number[1] == pytest.approx(100 * (10 - 1.8**3), rel=2e-5)
    assert run.catch_biomass[1] == pytest.approx(50 * (100 - 1.8**6), rel=2e-5)


@pytest.mark.filterwarnings("ignore:Each year")
@pytest.mark.filterwarnings("ignore:The result is coarse")
@pytest.mark.parametrize("method", [None, cohorts.MovingCohorts(), cohorts.Individuals(area=7)])
def test_those_removed_are_those_landed(method):
    model = Weighed(staying=1, breeding=0, **SLOT)
    run = cohorts.simulate(model, 6, method=method, seed=1)
    np.testing.assert_allclose(run.catch_number[1:], -run.abundance.diff("time"))
    assert 150 < run.catch_number[1] < 250
    rest = cohorts.simulate(model, 3, initial=run.sel(time=3))
    xr.testing.assert_equal(rest.catch_biomass, run.catch_biomass[3:])


def test_individuals_are_caught_whole_and_by_chance():
    model = Memoryless(staying=0, breeding=1, **SLOT)
    run = cohorts.simulate(model, 200, method=cohorts.Individuals(area=2), seed=1)
    caught = 2 * run.catch_number.values[1:]
    np.testing.assert_allclose(caught, caught.round())
    chance = 0.4 * np.array([0, 0, 0.75, 1, 1, 1, 1, 0.5, 0, 0])
    fish = 2 * run.number.values[:-1]
    scores = (caught - fish @ chance) / np.sqrt(fish @ (chance * (1 - chance)))
    assert abs(scores.mean()) < 3 / 200**0.5
    assert scores.std() == pytest.approx(1, abs=0.15)


def test_split_cohorts_at_a_limit_may_be_kept():
    start = State(Cohorts(number=[1, 10, 100, 1000], length=[2.2, 2.25, 7.5, 7.6]))
    run = cohorts.simulate(Memoryless(**SLOT), 1, initial=start, method=cohorts.MovingCohorts())
    assert run.catch_number[1] == pytest.approx(44)


def test_caught_cannibals_have_spawned_but_eat_no_more():
    model = PikeCannibalism(mesh_size=250, harvest_rate=0.3, harvest_min_size=55)
    plain = cannibal_matrices(model.parameters)
    expected = cannibal_years(plain, 300, caught=0.3 * (plain.x > 55))
    run = cohorts.simulate(model, 300)
    np.testing.assert_allclose(run.abundance, expected.sum(axis=1), rtol=1e-9)
    steady = cohorts.equilibrium(model, initial=run)
    assert steady.catch_number == pytest.approx(0.3 * expected[-1] @ (plain.x > 55), rel=1e-6)


def test_stages_are_not_fished_and_only_births_leave_before_the_harvest():
    class Staged(Memoryless):
        stages = ("eggs", "resting")

        def flows(self, population):
            rate = population.total() / 1e4
            return [
                cohorts.Flow(rate, to="eggs", birth=True),
                cohorts.Flow(rate, to="resting"),
                cohorts.Flow(1, origin="resting", to="resting"),
            ]

    start = State(Cohorts(number=[1000], length=5), eggs=0, resting=7)
    run = cohorts.simulate(Staged(harvest_rate=0.5), 1, initial=start)
    np.testing.assert_allclose(run.stage_number[1], [0.1 * 1000, 0.05 * 500 + 7])


def test_demography_has_the_fisherys_sensitivities():
    life = cohorts.demography(Memoryless(**SLOT), decompose=["harvest_rate"])
    assert life.population_growth_rate == pytest.approx(0.75 + 0.5 * (1 - 0.4 * 0.525))
    np.testing.assert_allclose(
        life.sensitivity.sel(parameter=list(SLOT)), [-0.5 * 0.525, 0.02, -0.02], rtol=1e-7
    )
    assert life.rate_sensitivity.sel(vital_rate="selectivity").sum() == pytest.approx(-0.5 * 0.525)


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_two_traits_are_fished_by_length():
    model = PikeMaternal(mesh_size=31, harvest_rate=0.3, harvest_min_size=61)
    whole = maternal_matrix(model.parameters)
    survival = maternal_matrix(model.parameters | {"female_fraction": 0})
    caught = np.resize(0.3 * (np.arange(3, 125, 4) > 61), len(whole))
    expected = np.abs(np.linalg.eigvals(whole - survival * caught)).max()
    life = cohorts.demography(model, quantities=["population_growth_rate"])
    assert life.population_growth_rate == pytest.approx(expected, rel=1e-9)


def test_a_matrix_is_fished_by_stage():
    whale, selected = killer_whale(), np.array([0, 0.5, 1, 1])

    def growth(rate):
        return np.linalg.eigvals(
            whale.fertility + whale.survival * (1 - rate * selected)
        ).real.max()

    model = whale.replace(harvest_rate=0.02, harvest_selectivity="[0, 0.5, 1, 1]")
    life = cohorts.demography(model)
    assert life.population_growth_rate == pytest.approx(growth(0.02))
    assert life.sensitivity.item() == pytest.approx((growth(0.02001) - growth(0.01999)) / 2e-5)
    assert cohorts.simulate(model, 1).catch_number[1] == pytest.approx(0.02 * 625)
    everyone = cohorts.simulate(whale.replace(harvest_rate=0.1), 1)
    assert everyone.catch_number[1] == pytest.approx(100)


def test_a_web_loses_what_is_landed_before_its_fish_move_on():
    model = WEB.replace(harvest_selectivity=[0.5, 1])
    options = {"forcing": {"harvest_rate": [0.2, 0.6, 1]}, "samples_per_year": 2}
    run = cohorts.simulate(model, 3, rtol=1e-9, **options)
    selected = np.array([0] * 11 + [0.5, 1])
    for year, rate in enumerate([0.2, 0.6, 1]):
        start = run.sel(time=[year]).copy(deep=True)
        landed = rate * selected * start.biomass.values[0]
        left = start.biomass.values[0]
        left -= landed
        left[-4:] += 0.9 * (year > 0) * (np.roll(left[-4:], 1) - left[-4:])
        expected = plain_years(start, model.parameters, 1, 1e-9)[0][1]
        np.testing.assert_allclose(run.biomass.sel(time=year + 1), expected, rtol=1e-5)
        np.testing.assert_allclose(run.catch_by_node.sel(time=year + 1), landed)
        assert run.catch_biomass.sel(time=year + 1) == pytest.approx(landed.sum())
    assert run.catch_biomass.sel(time=[0, 0.5, 1.5]).isnull().all()
    rest = cohorts.simulate(model, 1, initial=run.sel(time=[1, 2]), **options)
    xr.testing.assert_equal(rest.catch_by_node, run.catch_by_node[4:])


def test_by_default_a_webs_adult_fish_are_caught():
    model = WEB.replace(life_history="unlinked")
    run = cohorts.simulate(model.replace(harvest_rate=1), 3)
    assert run.catch_biomass.values[1:].tolist() == [run.biomass[0, -1], 0, 0]
    assert run.extinction_time[-1] == 0
    steady = cohorts.simulate(WEB.replace(harvest_rate=0.3), 3)
    forced = cohorts.simulate(WEB, 3, forcing={"harvest_rate": [0.3] * 3})
    xr.testing.assert_equal(forced.drop_vars("harvest_rate"), steady)


@pytest.mark.parametrize("model", [Memoryless(), killer_whale(), WEB])
def test_a_rate_of_zero_only_adds_an_empty_catch(model):
    plain, idle = (cohorts.simulate(m, 3) for m in (model, model.replace(harvest_rate=0)))
    added = [name for name in idle if name not in plain]
    assert added
    assert all(name.startswith("catch") and not idle[name][1:].any() for name in added)
    xr.testing.assert_equal(idle.drop_vars(added), plain)


def test_regulations_can_be_swept_from_a_table(tmp_path):
    (tmp_path / "rules.csv").write_text("harvest_rate;harvest_max_size\n0,5;\n0,5;7,5\n")
    grid = cohorts.sweep(Memoryless(harvest_min_size=5), tmp_path / "rules.csv", 1, workers=1)
    np.testing.assert_allclose(grid.catch_number.sel(time=1), [250, 125])


class Greedy(Memoryless):
    def selectivity(self, z):
        return z


class Boundless(Memoryless):
    trait = cohorts.Trait("z", 0, 10)

    @cohorts.output(unit="cm")
    def length(self, z):
        return np.sqrt(z - 0.01)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (
            Memoryless(),
            {"harvest_min_size": 3},
            "harvest_min_size does nothing without a harvest_r",
        ),
        (WEB, {"harvest_selectivity": [1]}, "does nothing without"),
        (Memoryless(), {"harvest_rate": 1.2}, "harvest_rate must be"),
        (Memoryless(), {"harvest_rate": True}, "must be a number"),
        (Memoryless(), SLOT | {"harvest_min_size": 8}, "must be below harvest_max_size"),
        (Greedy(), SLOT, "selectivity is 1.5 at length 1.5"),
        (Boundless(), SLOT, "finite length"),
        (killer_whale(), {"harvest_selectivity": [1]}, "needs 4 numbers"),
        (WEB, {"harvest_rate": 0.1, "harvest_selectivity": [1] * 5}, "4 stages at most"),
        (WEB, {"harvest_rate": 0.1, "n_fish": 0}, "no fish to harvest"),
    ],
)
def test_a_fishery_that_makes_no_sense_is_refused(model, changes, message):
    with pytest.raises(ParameterError, match=message):
        cohorts.simulate(model.replace(**changes), 1)


def test_a_harvest_rate_of_ones_own_would_be_applied_twice():
    with pytest.raises(cohorts.ModelError, match="the library does the fishing"):
        type("Fished", (Memoryless,), {"harvest_rate": cohorts.parameter(0.1)})


def test_a_matrix_at_the_cap_on_its_quota_is_fished_at_that_rate():
    whale = killer_whale()
    held = State(number=[10, 10, 10, 10])
    with pytest.warns(cohorts.CohortsWarning, match="cannot be met.* 22 is missing"):
        capped = cohorts.demography(
            whale.replace(harvest_quota=30, harvest_max_rate=0.2), initial=held
        )
    plain = cohorts.demography(whale.replace(harvest_rate=0.2))
    assert capped.population_growth_rate == pytest.approx(plain.population_growth_rate.item())
    assert capped.sensitivity.to_series().to_dict() == pytest.approx(
        {"harvest_quota": 0, "harvest_max_rate": plain.sensitivity.item()}
    )


@pytest.mark.parametrize("harvest", [{"harvest_rate": 0.6}, {"harvest_mortality": 0.1}])
def test_a_cap_that_would_be_ignored_is_refused(harvest):
    with pytest.raises(ParameterError, match="limits only a quota"):
        Memoryless(harvest_max_rate=0.5, **harvest)


def test_a_models_own_harvest_max_rate_is_no_cap():
    class Own(Memoryless):
        harvest_max_rate = cohorts.parameter(0.1)

    assert cohorts.simulate(Own(harvest_quota=500), 1).catch_number[1] == pytest.approx(500)
