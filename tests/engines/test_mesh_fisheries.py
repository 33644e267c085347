"""Fishing mortality, quotas and the catch by size, on meshes and matrices."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import cohorts
from cohorts import Cohorts, CohortsWarning, ParameterError, State
from cohorts.core.errors import collected_warnings
from tests.examples import Memoryless, Soay, Stock, Weighed, killer_whale

pytestmark = pytest.mark.filterwarnings("ignore:Each year")

METHODS = [cohorts.Mesh(), cohorts.MovingCohorts(), cohorts.Individuals(area=7)]
KINDS = [{"harvest_rate": 0.3}, {"harvest_mortality": 0.4}, {"harvest_quota": 600}]


def through_a_season(fishing, survival):
    """The shares that are alive and landed at its end."""

    def change(_, y):
        return [(np.log(survival) - fishing) * y[0], fishing * y[0]]

    return solve_ivp(change, (0, 1), [1, 0], rtol=1e-11, atol=1e-13).y[:, -1]


@given(st.floats(0, 5), st.floats(0.01, 1), st.floats(0, 10))
def test_fishing_competes_with_natural_deaths(fishing, survival, limit):
    model = Memoryless(staying=survival, harvest_mortality=fishing, harvest_min_size=limit)
    run, legal = cohorts.simulate(model, 1), 1 - limit / 10
    alive, landed = through_a_season(fishing, survival)
    assert run.catch_number[1] == pytest.approx(1000 * legal * landed, abs=1e-6)
    assert run.abundance[1] == pytest.approx(750 + 1000 * (legal * alive + (1 - legal) * survival))


def test_those_who_move_to_a_stage_have_survived_and_rates_see_the_census():
    class Resting(Memoryless):
        stages = ("resting",)

        def selectivity(self):
            return 0.5

        def flows(self, population):
            return [cohorts.Flow(population.total() / 4000, to="resting")]

    run = cohorts.simulate(Resting(harvest_mortality=0.8), 1)
    assert run.catch_number[1] == pytest.approx(1000 * through_a_season(0.4, 0.75)[1])
    assert run.stage_number[1].item() == pytest.approx(250 * np.exp(-0.4))


@pytest.mark.filterwarnings("ignore:The result is coarse")  # cohorts merge across the size limit
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_what_is_landed_is_removed_and_is_known_by_size(method, kind):
    model = Weighed(staying=1, breeding=0, harvest_min_size=2.25, **kind)
    run = cohorts.simulate(model, 6, method=method, seed=1)
    np.testing.assert_allclose(run.catch_number[1:], -run.abundance.diff("time"))
    classes, sizes = run.catch_by_size.dims[1], run.get("catch_size", run.length)
    np.testing.assert_allclose(run.catch_by_size.sum(classes, min_count=1), run.catch_number)
    np.testing.assert_allclose(
        (3 * sizes * run.catch_by_size).sum(classes)[1:], run.catch_biomass[1:]
    )
    assert not run.catch_by_size.where(sizes < 2, 0)[1:].any()
    rest = cohorts.simulate(model, 3, initial=run.sel(time=3))
    for name in [name for name in run if name.startswith(("catch", "quota", "exploit"))]:
        xr.testing.assert_equal(*xr.align(rest[name], run[name]))


@pytest.mark.parametrize("first", METHODS[:2])
@pytest.mark.parametrize("then", [cohorts.Mesh(classes=23), cohorts.MovingCohorts()])
def test_the_last_catch_is_carried_over_to_other_classes(first, then):
    model = Soay(harvest_rate=0.1)
    run = cohorts.simulate(model, 1, method=first, initial=State(Cohorts(number=[9], log_mass=3)))
    with collected_warnings():
        rest = cohorts.simulate(model, 0, initial=run, method=then)
    assert rest.catch_by_size.sum() == pytest.approx(run.catch_number[-1].item())


def test_individuals_meet_baranovs_fates_by_chance():
    model = Memoryless(breeding=0, harvest_mortality=0.7)
    run = cohorts.simulate(model, 1, method=cohorts.Individuals(area=1000), seed=1)
    found = [run.abundance[1] / 1000, run.catch_number[1] / 1000]
    np.testing.assert_allclose(found, through_a_season(0.7, 0.5), atol=1.5e-3)  # 3 sd


def test_demography_has_the_sensitivity_to_fishing_mortality():
    model = Memoryless(harvest_mortality=0.4, harvest_min_size=2.25)
    life, spared = cohorts.demography(model, decompose=["harvest_mortality"]), np.exp(-0.4)
    assert life.population_growth_rate == pytest.approx(0.75 + 0.5 * (0.225 + 0.775 * spared))
    slopes = {"harvest_mortality": -0.5 * 0.775 * spared, "harvest_min_size": 0.05 * (1 - spared)}
    np.testing.assert_allclose(life.sensitivity.sel(parameter=list(slopes)), list(slopes.values()))
    part = life.rate_sensitivity.sel(vital_rate="selectivity").sum()
    assert part == pytest.approx(slopes["harvest_mortality"])


def test_equilibria_under_a_mortality_and_a_quota():
    steady = cohorts.equilibrium(Stock(breeding=1.5, harvest_mortality=0.3))
    alive, landed = through_a_season(0.3, 0.5)
    assert steady.abundance == pytest.approx(1000 * (1.5 / (1 - alive) - 1))
    assert steady.catch_by_size.sum() == pytest.approx(landed * steady.abundance.item())
    # N = (N - 200) / 2 + 1.5 N / (1 + N / 1000), of which the greater root is stable
    steady, number = (
        cohorts.equilibrium(Stock(breeding=1.5, harvest_quota=200)),
        max(np.roots([1, -1800, 2e5])),
    )
    assert steady.abundance == pytest.approx(number)
    assert steady.exploitation_rate == pytest.approx(200 / number)


@pytest.mark.parametrize("method", METHODS[:2])
def test_recorded_catches_are_landed_or_else_warned_of(method):
    quotas = [3000, 0, 25_000, 21_000, 500]
    with pytest.warns(CohortsWarning, match="not be met in the years 2 to 3 ") as warned:
        run = cohorts.simulate(Weighed(), 5, method=method, forcing={"harvest_quota": quotas})
    assert sum("harvest_quota" in str(w.message) for w in warned) == 1
    stock = run.total_biomass.values[:-1]
    np.testing.assert_allclose(run.catch_biomass[1:], np.minimum(quotas, stock))
    np.testing.assert_allclose((run.catch_biomass + run.quota_shortfall)[1:], quotas)
    np.testing.assert_allclose(run.exploitation_rate[1:], np.minimum(quotas / stock, 1))
    assert (run.quota_shortfall.units, run.exploitation_rate.units) == ("g", "1")
    cohorts.simulate(Weighed(harvest_quota=1), 1, initial=run.sel(time=4), forcing={})


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_replayed_also_when_forced(kind, only_replayed):
    forcing = {name: np.linspace(0, value / 2, 100) for name, value in kind.items()}
    with only_replayed() as plain_years:
        cohorts.simulate(Stock(breeding=1.5, harvest_min_size=2.25), 100, forcing=forcing)
    assert len(plain_years) < 12


@pytest.mark.parametrize("model", [Memoryless(), killer_whale()])
def test_a_quota_has_no_one_growth_rate(model):
    for study in (cohorts.demography, cohorts.projection_matrices):
        with pytest.raises(ParameterError, match="harvest_quota takes a greater share"):
            study(model.replace(harvest_quota=5))
    with pytest.raises(ParameterError, match="harvest_quota takes a greater share"):
        cohorts.stochastic_growth_rate(model, 20, forcing={"harvest_quota": range(20)})


def test_a_matrix_is_fished_through_the_season():
    whale, selected = killer_whale(), np.array([0, 0.5, 1, 1])
    survival = np.array(whale.survival)

    def growth(fishing):
        return np.linalg.eigvals(
            whale.fertility + survival * np.exp(-fishing * selected)
        ).real.max()

    model = whale.replace(harvest_mortality=0.02, harvest_selectivity=selected)
    life, run = cohorts.demography(model), cohorts.simulate(model, 2)
    assert life.population_growth_rate == pytest.approx(growth(0.02))
    assert life.sensitivity.item() == pytest.approx((growth(0.02001) - growth(0.01999)) / 2e-5)
    landed = [through_a_season(*x)[1] for x in zip(0.02 * selected, survival.sum(0), strict=True)]
    np.testing.assert_allclose(run.catch_by_stage[1:], run.number[:-1] * landed)
    rest = cohorts.simulate(model, 1, initial=run.sel(time=1))
    xr.testing.assert_equal(rest.catch_by_stage, run.catch_by_stage[1:])


def test_a_matrix_has_a_quota_in_numbers():
    model = cohorts.MatrixModel(
        survival=[[0, 0], [1, 1]], fertility=[[0, 0]] * 2, harvest_selectivity=[0, 1]
    )
    with pytest.warns(CohortsWarning, match="in the year 3 "):
        run = cohorts.simulate(model.replace(harvest_quota=300), 4)
    np.testing.assert_allclose(run.abundance, [1000, 700, 400, 100, 0])
    np.testing.assert_allclose(run.exploitation_rate, [np.nan, 0.6, 3 / 7, 0.75, 1])
    np.testing.assert_allclose(run.quota_shortfall, [np.nan, 0, 0, 0, 200])


@pytest.mark.parametrize("method", METHODS)
def test_a_models_own_names_keep_their_meaning(method):
    class Own(Memoryless):
        @cohorts.output(about="own")
        def catch_by_size(self, z):
            return z

        @cohorts.output(about="own")
        def quota_shortfall(self):
            return 7.0

    with pytest.warns(CohortsWarning, match="could not be met"):
        run = cohorts.simulate(Own(harvest_quota=1e4), 2, method=method, seed=1)
    assert (run.quota_shortfall == 7).all()
    assert not abs(run.catch_by_size - run.length).max()
    assert run.catch_by_size.long_name == "own"
