"""The moving-cohort engine on models that are not perch."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cohorts
from cohorts import Cohorts, State
from tests.examples import Bertalanffy, Fish, left


def length_at(age):
    return 100 - 90 * np.exp(-0.4 * age)


def renewal_births(years):
    """Births in each year, from the discrete renewal equation."""
    births = [5.0]
    for year in range(1, years + 1):
        ages = np.arange(year, 0, -1)
        births.append(np.sum(births * np.exp(-0.9 * ages) * 1e-5 * length_at(ages) ** 3))
    return np.array(births)


@pytest.mark.parametrize("rtol", [1e-6, 1e-9, 1e-12])
def test_a_length_only_model_follows_its_closed_form(rtol):
    run = cohorts.simulate(Bertalanffy(), 25, samples_per_year=3, rtol=rtol)
    births = renewal_births(25)
    age = run.time - run.birth_year
    born = np.nan_to_num(run.birth_year.values).astype(int)
    assert run.sizes["cohort"] == 26  # the table began with room for 4
    np.testing.assert_allclose(run.length, length_at(age), rtol=10 * rtol)
    np.testing.assert_allclose(run.number, births[born] * np.exp(-0.9 * age), rtol=100 * rtol)
    np.testing.assert_allclose(run.births[::3], births, rtol=100 * rtol)


def test_the_summaries_leave_out_newborns():
    end = cohorts.simulate(Bertalanffy(), 6, rtol=1e-10).isel(time=-1)
    ages = np.arange(6, 0, -1)
    numbers = renewal_births(6)[:-1] * np.exp(-0.9 * ages)
    assert end.abundance == pytest.approx(numbers.sum())
    assert end.recruits == pytest.approx(numbers[-1])
    assert end.mean_length == pytest.approx(np.average(length_at(ages), weights=numbers))
    assert end.max_length == pytest.approx(length_at(6))
    np.testing.assert_allclose(end.fecundity[:-1], 1e-5 * length_at(ages) ** 3)


def test_extinction_is_a_result_and_happens_within_the_season():
    run = cohorts.simulate(Bertalanffy(eggs=0, death_rate=12), 5, samples_per_year=100)
    last_seen = run.time.where(run.number.count("cohort") > 0).max()
    assert last_seen == pytest.approx(np.log(5 / 1e-12) / 12, abs=0.01)
    assert run.attrs["status"] == "complete"
    assert run.abundance[-1] == 0
    assert np.isnan(run.mean_length[-1])
    assert cohorts.simulate(Bertalanffy(), 2, initial=run).abundance.values.tolist() == [0, 0, 0]


class Maturing(Bertalanffy):
    def growth(self, fish, lake):
        if fish.length < 25:
            return 40
        return 4


def test_growth_that_jumps_at_maturation_is_exact():
    run = cohorts.simulate(Maturing(eggs=0), 2)
    np.testing.assert_allclose(run.length[1:, 0], 25 + 4 * (np.array([1, 2]) - 15 / 40), rtol=1e-7)


class Wide(cohorts.CohortModel):
    """Five states and five coupled, stiff resources: more of each than there are lanes."""

    a, b, c, d, e = (cohorts.individual_state() for _ in range(5))
    r0, r1, r2, r3, r4 = (cohorts.environment() for _ in range(5))

    def newborn(self):
        return dict.fromkeys("abcde", 1)

    def intake(self, fish, lake):
        food = [getattr(lake, f"r{k}") for k in range(5)]
        return {f"r{k}": 10**k * fish.a * food[k] / (1 + sum(food)) for k in range(5)}

    def renewal(self, lake):
        return {f"r{k}": 10**k * (1 - getattr(lake, f"r{k}")) for k in range(5)}

    def growth(self, fish, lake):
        return {name: getattr(lake, f"r{k}") - fish.b / 10 for k, name in enumerate("abcde")}

    def mortality(self, fish, lake):
        return lake.total(lambda other: other.e) * (1 + np.sin(lake.day)) / 10

    def fecundity(self, fish, lake):
        return 0


def test_any_number_of_states_and_environment_variables():
    def rates(day, u):
        food, number, states = u[:5], u[5:7], u[7:].reshape(5, 2)
        eaten = (number @ states[0]) * food / (1 + food.sum())
        deaths = (number @ states[4]) * (1 + np.sin(day)) / 10
        growth = food[:, None] - states[1] / 10
        return np.concatenate(
            [10.0 ** np.arange(5) * (1 - food - eaten), -deaths * number, *growth]
        )

    first = [1] * 5 + [2, 3] + [0, 4] * 5
    expected = solve_ivp(rates, (0, 3), first, method="Radau", rtol=1e-11, atol=1e-13).y[:, -1]
    start = State(
        Cohorts(number=[2, 3], **{name: [0, 4] for name in "abcde"}), r0=1, r1=1, r2=1, r3=1, r4=1
    )
    end = cohorts.simulate(Wide(season_length=3), 1, initial=start, rtol=1e-9).isel(time=-1)
    names = ["r0", "r1", "r2", "r3", "r4", "number", *"abcde"]
    np.testing.assert_allclose(np.hstack([end[name] for name in names]), expected, rtol=1e-7)


class Faulty(Bertalanffy):
    """Each parameter, when it is switched on, breaks the model in a way of its own."""

    root = cohorts.parameter(False)
    pole = cohorts.parameter(False)
    chatter = cohorts.parameter(False)

    def growth(self, fish, lake):
        if self.root:
            return 30 + 0 * np.sqrt(85 - fish.length)
        if self.pole:
            return fish.length**2 / 25
        if self.chatter:
            return 30 if fish.length < 85 else -30
        return super().growth(fish, lake)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("root", r"In year 2, 0\.5 into .*growth of length of the cohort born in year 0 .*NaN"),
        ("pole", r"In year 2, 0\.5.* cohort born in year 0 .*too fast for any step"),
        ("chatter", r"In year 2, 0\.5.*after 200,000 steps.*switches back and forth"),
    ],
)
def test_a_failure_names_the_year_and_keeps_the_years_before(fault, message):
    with pytest.raises(cohorts.SimulationError, match=message) as caught:
        cohorts.simulate(Faulty(eggs=0, **{fault: True}), 10, samples_per_year=4)
    partial = caught.value.partial
    assert partial.time[-1] == 2
    assert (partial.attrs["status"], partial.attrs["years_requested"]) == ("partial", 10)


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (Bertalanffy(eggs=-1), None, "fecundity of the cohort born in year 0"),
        (Bertalanffy(eggs=1e100), None, "too many to count"),
        (Bertalanffy(), cohorts.MovingCohorts(max_cohorts=6), "more than 6 cohorts"),
    ],
)
def test_a_population_that_cannot_go_on_says_why(model, method, message):
    with pytest.raises(cohorts.SimulationError, match=message) as caught:
        cohorts.simulate(model, 20, method=method)
    assert np.isfinite(caught.value.partial.abundance).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Bertalanffy(death_rate=-1), "mortality is -1"),
        (Bertalanffy(final_length=-90, eggs=0), "length is -"),
    ],
)
def test_values_that_make_no_sense_are_warned_of(model, message):
    with pytest.warns(cohorts.CohortsWarning, match=message):
        cohorts.simulate(model, 2)


def test_cohorts_too_rare_to_start_with_are_warned_of():
    start = State(Cohorts(number=[1e-20, 1], length=[50, 20]))
    with pytest.warns(cohorts.CohortsWarning, match="rarer than extinction_density"):
        run = cohorts.simulate(Bertalanffy(), 0, initial=start)
    assert run.length.values.tolist() == [[20]]


def test_ages_that_are_not_given_are_a_year_apart():
    start = State(Cohorts(number=[1, 1, 1], length=[50, 30, 10]))
    assert cohorts.simulate(Bertalanffy(), 0, initial=start).birth_year[0].values.tolist() == [
        -2,
        -1,
        0,
    ]


def test_cohorts_are_put_oldest_first():
    start = State(Cohorts(number=[1, 2], length=[30, 50], age=[1, 4]))
    assert cohorts.simulate(Bertalanffy(), 0, initial=start).number[0].values.tolist() == [2, 1]


def test_a_switch_that_is_only_ever_approached_does_not_hold_up_the_run():
    """The food is gone within minutes, and `max` then sits at its kink for the whole season."""

    class Spoiling(Fish):
        food = cohorts.environment()

        def start(self):
            return cohorts.State(super().start().cohorts, food=1)

        def renewal(self, lake):
            return -1e4 * lake.food

        def intake(self, fish, lake):
            return 0

        def mortality(self, fish, lake):
            return 0.01 + 1e3 * max(lake.food, 0)

    survivors = left(Spoiling(), method=cohorts.MovingCohorts(max_steps=2000))
    assert survivors == pytest.approx(np.exp(-1.2 - 0.1), rel=1e-6)
