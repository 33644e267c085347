"""Demography of IPMs and matrices whose population is held, or whose year ends with an event."""

import numpy as np
import pytest

import cohorts
from cohorts import Cohorts, Flow, Normal, ParameterError, State, parameter
from tests import zoo

SURVIVAL = np.exp(-1)


def growth_rate(model, initial):
    found = cohorts.demography(model, initial=initial, quantities=["population_growth_rate"])
    return found.population_growth_rate.item()


def slope_of(function, value, step=1e-5):
    return (function(value * (1 + step)) - function(value * (1 - step))) / (2 * step * value)


class Cannibals(cohorts.IntegralProjectionModel):
    """Each of its rates sees the population at another moment."""

    trait = cohorts.Trait("length", lower=0, upper=20, classes=40)
    voracity = parameter(0.002)
    crowding = parameter(0.01)
    maturation = parameter(9.0)

    def attack(self, victim, cannibal):
        return self.voracity * np.exp(-((victim - cannibal / 2) ** 2) / 8)

    def survival(self, length, population):
        return 0.7 * np.exp(-population.interaction(self.attack, length))

    def growth(self, length):
        return Normal(6 + length / 2, 1.2)

    def fecundity(self, length, population):
        return np.where(length > self.maturation, 4, 0) / (1 + population.total() / 500)

    def offspring(self):
        return Normal(6, 1.2)

    def recruit_survival(self, length, population):
        return np.exp(-self.crowding * population.total(lambda z: z / 10))


SOME = State(Cohorts(number=[60, 40], length=[6.25, 11.25]))


class Frozen(Cannibals):
    """What `Cannibals` sees in SOME, with a quarter of it harvested, worked out by hand."""

    harvest_rate = 0.25

    def fecundity(self, length):
        return np.where(length > self.maturation, 4, 0) / 1.2

    def survival(self, length):
        return 0.7 * np.exp(-45 * self.attack(length, 6.25) - 30 * self.attack(length, 11.25))

    def recruit_survival(self, length):
        sizes = np.array([6.25, 11.25])
        survivors = np.array([45, 30]) * Frozen().survival(sizes)
        return np.exp(-self.crowding * survivors @ (6 + sizes / 2) / 10)


def test_rates_see_the_census_those_left_by_the_fishery_and_the_survivors():
    held = cohorts.demography(Cannibals(harvest_rate=0.25), initial=SOME, decompose=["length"])
    frozen = cohorts.demography(Frozen(), decompose=["length"])
    for name in ("population_growth_rate", "generation_time", "sensitivity", "rate_sensitivity"):
        assert held[name].values == pytest.approx(frozen[name].values, rel=1e-5, abs=1e-8)
    assert held.sensitivity.sel(parameter="maturation") < 0


def test_a_quota_is_the_rate_that_it_comes_to():
    quota = cohorts.demography(Cannibals(harvest_quota=25), initial=SOME)
    rate = cohorts.demography(Frozen())
    assert quota.population_growth_rate == pytest.approx(rate.population_growth_rate.item())
    expected = rate.sensitivity.sel(parameter="harvest_rate").item() / 100
    assert quota.sensitivity.sel(parameter="harvest_quota") == pytest.approx(expected, rel=1e-5)


def test_a_matrix_under_a_quota():
    def by_hand(quota):
        return np.linalg.eigvals([[0.3, 1.5], np.array([0.4, 0.5]) * (1 - quota / 50)]).max()

    model = zoo.MATRIX.replace(harvest_quota=10)
    found = cohorts.demography(model, initial=State(number=[30, 20]))
    assert found.population_growth_rate == pytest.approx(by_hand(10))
    assert found.sensitivity.item() == pytest.approx(slope_of(by_hand, 10))
    with pytest.raises(ParameterError, match=r"harvest_quota takes.*initial="):
        cohorts.demography(model)


class TwoTraits(zoo.Sizes):
    second_trait = cohorts.Trait("birth_length", lower=0, upper=12, classes=15)

    def start(self):
        return State(Cohorts(number=[self.capacity], length=8, birth_length=6))

    def offspring(self):
        return Normal(6, 0.9), Normal(6, 0.9)


@pytest.mark.parametrize("model", [zoo.ThreeAges(), zoo.SizesAndSexes(), TwoTraits()], ids=repr)
def test_stages_categories_and_two_traits(model):
    crowd = 3 if isinstance(model, zoo.ThreeAges) else 1
    young = 3 * np.exp(-crowd)
    found = cohorts.demography(model, initial=model.start())
    assert found.population_growth_rate == pytest.approx(SURVIVAL + young)
    assert found.sensitivity.sel(parameter="capacity") == pytest.approx(young * crowd / 100)


def test_at_an_equilibrium_nothing_grows_and_its_sizes_are_the_stable_ones():
    model = Cannibals(harvest_mortality=0.1)
    steady = cohorts.equilibrium(model)
    found = cohorts.demography(model, initial=steady, discretisation_error=True)
    assert found.population_growth_rate == pytest.approx(1)
    assert found.population_growth_rate_error < 0.02
    expected = (steady.number / steady.abundance).values
    assert found.stable_distribution.values == pytest.approx(expected, abs=1e-8)


def test_a_run_stands_for_its_last_census():
    run = cohorts.simulate(zoo.Adults(eggs=12), 6)
    assert growth_rate(zoo.Adults(eggs=12), run.sel(time=slice(5))) == pytest.approx(
        run.abundance[6].item() / run.abundance[5].item()
    )


def test_the_other_studies_of_a_life_cycle_take_initial():
    model, start = zoo.ThreeAges(), State(first=0, second=0, third=100)
    young = 3 / np.e
    table = cohorts.life_table(model, initial=start)
    assert table.survivorship[:3].values == pytest.approx(SURVIVAL ** np.arange(3))
    assert table.fertility.values == pytest.approx(young)
    assert cohorts.projection_matrices(model, initial=start).fertility[0].values == (
        pytest.approx(young)
    )
    assert cohorts.transients(model, initial=start).inertia == pytest.approx(1)
    parts = cohorts.ltre(model.replace(eggs=4, deaths=2), model, initial=start).contribution
    assert parts.values == pytest.approx([young / 3, np.exp(-2) - SURVIVAL], rel=1e-4)


@pytest.mark.parametrize("study", [cohorts.demography, cohorts.life_table, cohorts.transients])
def test_density_dependence_needs_initial(study):
    with pytest.raises(ParameterError, match=r"density dependent \(in fecundity\).*initial="):
        study(zoo.Sizes())


class Winter(Frozen):
    kill = parameter(0.4)
    safe_length = parameter(10.0)

    def event(self, state, year):
        fish = state.cohorts
        spared = 1 - self.kill * (fish.length < self.safe_length)
        return state.replace(fish.replace(number=fish.number * spared))


def test_a_winter_kill_is_part_of_the_life_cycle():
    def of_a_run(kill=0.4, **more):
        late = cohorts.simulate(Winter(kill=kill, **more), 80).abundance.values
        return late[-1] / late[-2]

    with pytest.warns(cohorts.CohortsWarning, match="safe_length is NaN"):
        found = cohorts.demography(Winter())
    assert found.population_growth_rate == pytest.approx(of_a_run())
    slopes = found.sensitivity.to_series()
    assert slopes["kill"] == pytest.approx(slope_of(of_a_run, 0.4), rel=1e-5)
    assert slopes["voracity"] == pytest.approx(
        slope_of(lambda x: of_a_run(voracity=x), 0.002), 1e-5
    )


def test_a_threshold_counts_with_what_the_event_leaves():
    class Halved(Frozen):
        def event(self, state, year):
            return state.replace(state.cohorts.replace(number=state.cohorts.number / 2))

    halved, whole = cohorts.demography(Halved()), cohorts.demography(Frozen())
    assert halved.elasticity.values == pytest.approx(whole.elasticity.values, rel=1e-5)


class Pond(cohorts.IntegralProjectionModel):
    stages = ("young", "old")

    def flows(self):
        return [Flow(0.5, origin="young", to="old"), Flow(8, origin="old", to="young", birth=True)]


def pond_with(event):
    return type("Pond", (Pond,), {"event": lambda self, state, year: event(state)})()


@pytest.mark.filterwarnings("ignore:The life cycle is periodic")
def test_an_event_that_depends_on_density_is_held_too():
    model = pond_with(lambda x: x.replace(young=x.young / (1 + x.old / 10)))
    assert growth_rate(model, State(young=60, old=5)) == pytest.approx(np.sqrt(4 / (1 + 3)))
    with pytest.raises(ParameterError, match=r"event depends on density.*initial="):
        cohorts.demography(model)


def test_stocking_and_moves_between_classes_are_refused():
    with pytest.raises(ParameterError, match="adds individuals"):
        cohorts.demography(pond_with(lambda x: x.replace(young=x.young + 5)))
    with pytest.raises(ParameterError, match="more than leave a share"):
        cohorts.demography(pond_with(lambda x: x.replace(young=x.young / 2, old=x.young / 2)))


@pytest.mark.parametrize(
    ("model", "initial"), [(Cannibals(), SOME), (zoo.MATRIX, State(number=[60, 40]))], ids=repr
)
def test_a_quota_that_cannot_be_met_is_warned_of(model, initial):
    with pytest.warns(cohorts.CohortsWarning, match="cannot be met.*: 30 is missing"):
        growth_rate(model.replace(harvest_quota=130), initial)
