"""Reference points against closed forms, and against two published assessments."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import cohorts
from tests import zoo
from tests.data_files import data_file
from tests.examples import Memoryless, Stock, slow


class BevertonHolt(cohorts.CohortModel):
    """Their yield per recruit, with M = K = 0.2 and fishing from age 2."""

    extinction_density: float = cohorts.parameter(1e-9)
    length = cohorts.individual_state()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1], length=[0]))

    def newborn(self):
        return 0

    def growth(self, fish):
        return 0.2 * (1 - fish.length)

    def mortality(self):
        return 0.2

    def fecundity(self, fish):
        return self.mass(fish)

    def selectivity(self, fish):
        return fish.age >= 2

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return fish.length**3


def test_yield_per_recruit_is_beverton_and_holts():
    points = cohorts.reference_points(BevertonHolt())
    f, n = points.harvest_mortality.values[:, None], np.arange(4)
    closed = (f * np.exp(-0.4) * [1, -3, 3, -1] * np.exp(-0.4 * n) / (f + 0.2 + 0.2 * n)).sum(
        axis=1
    )
    assert points.yield_per_recruit.values * np.exp(-0.2) == pytest.approx(closed, rel=1e-6)
    assert (points.f_max, points.f_01) == pytest.approx((0.231964, 0.137548), abs=2e-6)
    assert np.isnan(points.msy)
    assert points.yield_per_recruit.units == "kg"
    cohorts.plots.overview(points)


@pytest.mark.parametrize("pulse", [False, True])
def test_msy_is_that_of_the_closed_form(pulse, tmp_path):
    def stock(f):
        return np.maximum(1000 * (0.75 / (1 - 0.5 * np.exp(-f)) - 1), 0)

    def catch(f):
        z = f + np.log(2)
        return stock(f) * (1 - np.exp(-f) if pulse else f / z * (1 - np.exp(-z)))

    with pytest.warns(cohorts.CohortsWarning, match="per recruit has no peak.*highest tried"):
        points = cohorts.reference_points(
            Stock(harvest_rate=0.1 if pulse else None), spawning_potential=0.6
        )
    best = minimize_scalar(lambda f: -catch(f), bounds=(0, 0.6), options={"xatol": 1e-9}).x
    assert [points.f_msy, points.msy, points.biomass_msy] == pytest.approx(
        [best, catch(best), stock(best)], rel=1e-5
    )
    f = points.harvest_mortality.values
    assert points.equilibrium_yield.values == pytest.approx(catch(f))
    assert points.spawning_potential.values == pytest.approx(0.5 / (1 - 0.5 * np.exp(-f)))
    last = f[points.stock > 0][-1]
    assert last < np.log(2) < points.no_equilibrium_found_at < 1.1 * last
    assert [points.f_crash, points.f_spr] == pytest.approx(np.log([2, 3]), rel=1e-8)
    cohorts.save(points, tmp_path / "points.nc")
    spawning = cohorts.plots.overview(cohorts.load(tmp_path / "points.nc"))[-1]
    assert {"$F_{SPR}$", "$F_{crash}$"} <= {x.get_text() for x in spawning.texts}


no_peak = pytest.mark.filterwarnings("ignore:The yield.*no peak")


@no_peak
def test_with_an_allee_effect_the_stock_collapses_at_the_fold():
    class Lonely(Memoryless):
        """Each has at most 0.75 young, where there are 100, and none when rare."""

        def fecundity(self, length, population):
            crowd = population.total() / 100
            return 1.5 * crowd / (1 + crowd**2)

    start = cohorts.State(cohorts.Cohorts(number=[300], length=[5]))
    points = cohorts.reference_points(Lonely(), initial=start)
    assert points.f_crash == pytest.approx(np.log(2), rel=1e-8)


@no_peak
@pytest.mark.parametrize(
    "model",
    [zoo.LinearPulse(), slow(zoo.LinearContinuous()), slow(zoo.Pulse()), slow(zoo.Continuous())],
    ids=lambda x: type(x).__name__,
)
def test_cohorts_crash_where_a_newborn_just_replaces_itself(model):
    continuous = hasattr(model, "birth_rate")

    class Fished(type(model)):
        def young(self, fish, lake):
            crowd = 0 if "Linear" in type(model).__name__ else lake.total(lambda other: 1)
            return self.eggs * np.exp(-crowd / 100)

    def births(f):
        """For each of the `eggs`. Fishing begins at age 1."""
        if continuous:
            return 1 - np.exp(-1) + np.exp(-1) / (1 + f)
        return np.exp(-1) / (1 - np.exp(-1 - f))

    eggs = 1.25 if continuous else 2.5
    points = cohorts.reference_points(Fished(eggs=eggs), spawning_potential=0.7)
    assert eggs * births(points.f_crash) == pytest.approx(1, rel=1e-6)
    assert births(points.f_spr) / births(0) == pytest.approx(0.7, rel=1e-6)


@pytest.mark.slow
@no_peak
def test_each_species_crashes_by_itself():
    """Crowding leaves the roach a share q of their young, and the last perch q^0.2."""
    points = cohorts.reference_points(zoo.TwoSpecies(eggs=2.4), spawning_potential=0.8)
    young = 2.4 * np.array([0.8**1.25, 1]) * np.exp(-1)
    assert points.f_crash.values == pytest.approx(-1 - np.log(1 - young), rel=1e-6)
    assert points.f_spr.values == pytest.approx(-1 - np.log(1 - (1 - np.exp(-1)) / 0.8), rel=1e-6)


@no_peak
def test_a_matrix_crashes_where_its_growth_rate_is_1():
    points = cohorts.reference_points(cohorts.MatrixModel(survival=[[0.5]], fertility=[[0.9]]))
    assert points.f_crash == pytest.approx(np.log(5), rel=1e-9)
    assert "f_spr" not in points
    for young in (0.4, 3):  # it declines unfished; its young alone replace it
        model = cohorts.MatrixModel(survival=[[0.5]], fertility=[[young]])
        with pytest.warns(cohorts.CohortsWarning, match="does not fall to 0.4 up to F = 5"):
            points = cohorts.reference_points(model, spawning_potential=0.4)
        assert np.isnan([points.f_crash, points.f_spr]).all()


def test_the_equilibria_are_sought_from_the_initial_state_on_the_mesh_that_is_given():
    class Unstocked(Stock):
        def start(self):
            return cohorts.State(cohorts.Cohorts(number=[0], length=[5]))

        @cohorts.output(unit="g")
        def mass(self, length):
            return length**2

    start = cohorts.State(cohorts.Cohorts(number=[100], length=[2.5]))
    with pytest.warns(cohorts.CohortsWarning, match="has no peak"):
        points = cohorts.reference_points(
            Unstocked(breeding=3), initial=start, method=cohorts.Mesh(classes=4)
        )
    numbers = 1000 * (3 / (1 - 0.5 * np.exp(-points.harvest_mortality.values)) - 1)
    mass = np.mean(np.square([1.25, 3.75, 6.25, 8.75]))
    assert points.stock.values == pytest.approx(mass * numbers)


class Crowded(BevertonHolt):
    extinction_density: float = cohorts.parameter(1e-5)

    def mortality(self):
        return 1.0

    def fecundity(self, fish, lake):
        return 50 / (1 + lake.total(lambda other: 1))


class CrowdedStock(Memoryless):
    def fecundity(self, length, population):
        return 50 / (1 + population.total())


@pytest.mark.parametrize(
    ("model", "lifetime"),
    [
        (CrowdedStock(), lambda f: 1 / (1 - 0.5 * np.exp(-f))),
        slow(Crowded(), lambda f: 1 + np.exp(-1) / (1 - np.exp(-1 - f))),
    ],
)
def test_spawning_potential_leaves_out_density_that_acts_on_fecundity(model, lifetime):
    with pytest.warns(cohorts.CohortsWarning, match="has no peak"):
        points = cohorts.reference_points(model)
    expected = lifetime(points.harvest_mortality.values) / lifetime(0)
    assert points.spawning_potential.values == pytest.approx(expected, rel=1e-5)


def test_it_says_where_the_equilibrium_is_unstable():
    class Ricker(Memoryless):
        def survival(self):
            return 0.05

        def offspring_survival(self, population):
            return np.exp(-population.total() / 1000)

    with pytest.warns(cohorts.CohortsWarning) as caught:
        points = cohorts.reference_points(Ricker(breeding=8))
    assert any("not stable" in str(x.message) for x in caught)
    left = 0.05 * np.exp(-points.harvest_mortality)
    multiplier = 1 - (1 - left) * np.log(8 / (1 - left))
    assert (points.stable == (abs(multiplier) < 1)).all()


def test_f_max_is_the_first_peak_of_the_yield_per_recruit():
    class Thriving(Stock):
        """Fish of ten times the mass in a lake that is all but empty."""

        @cohorts.output(unit="kg")
        def mass(self, length, population):
            crowd = population.total()
            return crowd / 500 + 10 * np.exp(-crowd / 10)

    def per_recruit(f):
        return (0.75 / (1 - 0.5 * np.exp(-f)) - 1) * f / (f + np.log(2))

    points = cohorts.reference_points(Thriving())
    best = minimize_scalar(lambda f: -per_recruit(f), bounds=(0, 0.4), options={"xatol": 1e-9}).x
    assert points.f_max == pytest.approx(best, rel=1e-4)
    assert points.yield_per_recruit[-1] > points.yield_per_recruit.interp(harvest_mortality=best)


def test_a_matrix_has_a_yield_per_recruit_in_numbers():
    model = cohorts.MatrixModel(survival=[[0.5]], fertility=[[3]])
    with pytest.warns(cohorts.CohortsWarning, match="no peak"):
        points = cohorts.reference_points(model)
    f = points.harvest_mortality.values
    assert points.yield_per_recruit.values == pytest.approx(f / (f + np.log(2)))
    assert points.f_01 == pytest.approx(np.log(2) * (np.sqrt(10) - 1), rel=1e-5)


def test_what_has_no_reference_points_is_refused():
    for share in (0, 1, 40, np.nan, "0.4"):
        with pytest.raises(cohorts.ParameterError, match="share between 0 and 1"):
            cohorts.reference_points(Stock(), spawning_potential=share)
    with pytest.raises(cohorts.ParameterError, match="Nothing is caught"):
        cohorts.reference_points(Stock(harvest_min_size=50))


def by_age(column, first):
    values = np.append(np.zeros(first), column)
    return lambda age: values[min(age, len(values) - 1)]


@pytest.mark.parametrize(
    ("harvest_rate", "f_max", "f_01"), [(None, 0.334511, 0.195883), slow(0, 0.348607, 0.197338)]
)
def test_haddock(harvest_rate, f_max, f_01):
    """Gabriel, Sissenwine & Overholtz (1989). No fish is older than 15."""
    table = pd.read_csv(data_file("fitting/haddock_at_age.csv"))
    weight, selected = by_age(table.weight_kg, 1), by_age([*table.selectivity, 0], 1)

    class Haddock(BevertonHolt):
        def mortality(self, fish):
            return 0.2 if fish.age <= 15 else 50

        def selectivity(self, fish):
            return selected(fish.age)

        def mass(self, fish):
            return weight(fish.age)

    points = cohorts.reference_points(Haddock(harvest_rate=harvest_rate))
    assert (points.f_max, points.f_01) == pytest.approx((f_max, f_01), abs=2e-6)
