"""Equilibria with an event, with young that differ, and with a lake that follows the season."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, State, parameter
from cohorts.engines import registry
from cohorts.studies.requests import checked_run
from tests import zoo
from tests.examples import slow

FEW = cohorts.MovingCohorts(offspring_nodes=3)


class PutAndTake(zoo.LinearPulse):
    eggs = 0.0
    stocked = parameter(50.0)
    old = parameter(1)

    def event(self, state, year):
        return state.replace(state.cohorts + Cohorts(number=[self.stocked], length=3, age=self.old))


class StockedAdults(zoo.Adults):
    stocked = parameter(50.0)

    def young(self, crowd):
        return 0.2

    def flows(self):
        return super().flows(State(adults=0))

    def event(self, state, year):
        return state.replace(adults=state.adults + self.stocked)


def total(found):
    return found.abundance + found.get("young_of_year", 0)


def fading(model, steady, years, **options):
    """The yearly factors on a small disturbance of a plain run, late in it."""
    name = "number" if "number" in steady else "stage_number"
    start = steady.assign({name: steady[name] * (1 + 1e-4)})
    off = cohorts.simulate(model, years, initial=start, **options).births - steady.births
    return (off / off.shift(time=1)).values[-2:]


@pytest.mark.parametrize("age", [0, 1, 3])
@pytest.mark.parametrize("start", [0, 100])
def test_a_put_and_take_stock_is_a_geometric_series(age, start):
    initial = State(Cohorts(number=[start], length=2, age=1))
    found = cohorts.equilibrium(PutAndTake(old=age), initial=initial)
    assert total(found) == pytest.approx(50 / (1 - np.exp(-1)), rel=1e-7)
    assert found.stable


def test_a_linear_model_with_stocking_has_a_branch_and_its_own_multiplier():
    growth = np.exp(-1) + 0.2
    assert cohorts.equilibrium(StockedAdults()).spectral_radius == pytest.approx(growth)
    curve = cohorts.continuation(StockedAdults(), {"stocked": (1, 100)})
    assert curve.abundance.values == pytest.approx(curve.stocked.values / (1 - growth))


def test_a_linear_model_with_a_proportional_event_has_no_equilibrium():
    class Killed(StockedAdults):
        def event(self, state, year):
            return state.replace(adults=0.9 * state.adults)

    with pytest.raises(cohorts.ParameterError, match="no density dependence"):
        cohorts.equilibrium(Killed())


@pytest.mark.slow
def test_stocking_is_followed_down_to_none():
    class Helped(zoo.Pulse):
        stocked, old, event = parameter(0.0), 1, PutAndTake.event

    for stocked in (0, 30):
        model = Helped(stocked=stocked, extinction_density=1e-4)
        curve = cohorts.continuation(model, {"stocked": (0, 30)}, stability=False)
        x = total(curve).values
        assert curve.stocked.values[[0, -1]].tolist() == [0, 30]
        later = x / np.e * (1 + 6 * np.exp(-x / np.e / 100)) + curve.stocked.values
        assert x == pytest.approx(later, rel=1e-5)


@pytest.mark.slow
def test_fish_that_are_stocked_when_older_are_recruits_too():
    with pytest.warns(cohorts.CohortsWarning):
        points = cohorts.reference_points(PutAndTake(old=2))
    landed = points.equilibrium_yield / points.yield_per_recruit
    assert landed[1:].values == pytest.approx(50)


class ByYear(zoo.Pulse):
    def event(self, state, year):
        return state if year != 50 else state.replace(Cohorts(number=[1], length=1, age=1))


class ByYearWithin(zoo.Pulse):
    def event(self, state, t):
        return state.replace(state.cohorts.replace(number=[x * (t < 9) for x in [1]]))


class ByItsBase(ByYear):
    def event(self, state, year):
        return super().event(state, year)


class ByChance(zoo.Pulse):
    def event(self, state, year):
        return state if np.random.default_rng().uniform() < 0.99 else None


YEARS = itertools.count()


class ByCount(zoo.Pulse):
    def event(self, state, year):
        return state if next(YEARS) % 10 else None


@pytest.mark.parametrize("kind", [ByYear, ByYearWithin, ByItsBase, ByChance, ByCount])
def test_an_event_that_differs_between_years_is_refused(kind):
    with pytest.raises(
        cohorts.ParameterError, match=r"its event (reads `year`|draws random|keeps a)"
    ):
        cohorts.equilibrium(kind())


def test_an_event_may_hand_the_year_on_or_replace_one_that_reads_it():
    class HandedOn(PutAndTake):
        def event(self, state, year):
            return super().event(super().event(state, year), year)

    class Replaced(ByYear):
        def event(self, state, year):
            return state

    assert total(cohorts.equilibrium(HandedOn())) == pytest.approx(100 / (1 - np.exp(-1)))
    expected = 100 * np.e * np.log(6 / (np.e - 1))
    assert total(cohorts.equilibrium(Replaced())) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (zoo.PulseAndSizes(eggs=60), FEW),
        slow(zoo.PulseAndSizes(eggs=60), None),
        slow(zoo.PulseAndMothers(eggs=60), FEW),
        slow(zoo.StockedPulse(eggs=60), None),
    ],
)
def test_the_multiplier_is_how_a_disturbance_fares_in_a_run(model, method):
    steady = cohorts.equilibrium(model, method=method)
    assert steady.multiplier_angle[0] == np.pi
    assert -fading(model, steady, 14, rtol=1e-12) == pytest.approx(
        steady.spectral_radius.item(), 2e-3
    )


def test_migration_between_habitats_in_which_growth_is_alike():
    class Migrants(zoo.PulseAndSexes):
        def mortality(self, fish):
            return 1.0 if fish.sex == "male" else 0.5

        def after_spawning(self, fish, lake):
            return {"sex": {"female": 0.4, "male": 0.6}}

    class Unlike(Migrants):
        def growth(self, fish):
            return 1.0 if fish.sex == "male" else 0.5

    found, end = cohorts.equilibrium(Migrants()), cohorts.simulate(Migrants(), 80, rtol=1e-10)
    assert found.abundance_by_sex.values == pytest.approx(end.abundance_by_sex[-1].values)
    with pytest.raises(cohorts.ParameterError, match="differ from those whom they join"):
        cohorts.equilibrium(Unlike())


def test_births_in_half_the_season_have_the_closed_form_of_their_limit():
    """dN/dt = (6 exp(-N / 100) - 1) N for half a year, and -N for the rest."""

    def year(n):
        half = solve_ivp(lambda _, x: (6 * np.exp(-x / 100) - 1) * x, (0, 0.5), [n], rtol=1e-11)
        return half.y[0, -1] * np.exp(-0.5)

    n = brentq(lambda n: year(n) - n, 1, 1000)
    found = cohorts.equilibrium(
        zoo.ContinuousAndDays(), method=cohorts.MovingCohorts(cohorts_per_year=4)
    )
    assert total(found) == pytest.approx(n, rel=1e-5)
    assert found.stable


class Untouched(zoo.Pulse):
    def event(self, state, year):
        return state


class AllSeason(zoo.Continuous):
    def young(self, fish, lake):
        return super().young(fish, lake) * (fish.age >= 1) * (1 + 0 * lake.day)


@pytest.mark.parametrize("kind", [Untouched, zoo.PulseAndFood, slow(AllSeason)])
def test_the_spawning_potential_is_at_the_unfished_fecundity(kind):
    """A recruit spawns at the end of each year that it survives, or all the time."""
    method = cohorts.MovingCohorts(cohorts_per_year=2) if kind is AllSeason else None
    model = kind(eggs=8)
    problems = [
        registry.steady_problem(x, checked_run(x, 1, None, method)[0]).solved()
        for x in (model.replace(harvest_mortality=f) for f in (0, 0.5))
    ]
    unfished, fished = (problems[0].births_of(x) / x.recruits() for x in problems)
    expected = 1 / 1.5 if kind is AllSeason else (1 - np.exp(-1)) / (1 - np.exp(-1.5))
    assert fished / unfished == pytest.approx(expected, rel=2e-3 if kind is AllSeason else 1e-6)


def test_an_absent_species_may_have_a_hatchery():
    """Each adult roach has three more young put in. Their growth solves a quadratic."""

    class Hatchery(zoo.TwoSpecies):
        def young(self, fish, lake):
            return 0.1 if fish.species == "roach" else super().young(fish, lake)

        def event(self, state, year):
            roach = state.cohorts["roach"]
            more = Cohorts(number=[3 * roach.number[roach.age >= 2].sum()], length=1, age=0)
            return state.replace({"perch": state.cohorts["perch"], "roach": roach + more})

    start = State({"perch": Cohorts(number=[100], length=2, age=1)})
    found, s = cohorts.equilibrium(Hatchery(extinction_density=1e-3), initial=start), np.exp(-1)
    assert found.spectral_radius == pytest.approx(np.roots([1, -1.1 * s, -3 * s**2]).max(), 1e-5)


@pytest.mark.filterwarnings("ignore:The yield.*no peak")
def test_a_linear_model_of_stages_crashes_where_its_winter_lets_it():
    class Killed(StockedAdults):
        def young(self, crowd):
            return 0.9

        def event(self, state, year):
            return state.replace(adults=0.9 * state.adults)

    found = cohorts.reference_points(Killed()).f_crash
    assert found == pytest.approx(-np.log(1 / 0.9 - 0.9) - 1)
