"""Demography of cohort models in a lake that is held, against Euler-Lotka sums and plain runs."""

from functools import cached_property

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, ParameterError, State, parameter
from cohorts.models import FoodWeb, Perch
from tests import zoo

AGES = np.arange(1, 400)
BY_AGE = ["stable_distribution", "reproductive_value"]


def growth_rate(model, initial=None, **options):
    names = ["population_growth_rate"]
    found = cohorts.demography(model, initial=initial, quantities=names, **options)
    return found.population_growth_rate.values


def euler_lotka(young):
    """λ, from the young that a newborn has at each of the AGES."""
    return np.exp(brentq(lambda r: young @ np.exp(-r * AGES) - 1, -1.5, 5, xtol=1e-14))


def of_a_run(model, years=60, **options):
    late = cohorts.simulate(model, years, rtol=1e-10, **options).abundance.values
    return late[-1] / late[-2]


class Snail(cohorts.CohortModel):
    """It grazes its food down, and grows towards the length that the food allows."""

    deaths = parameter(0.6)
    speed = parameter(0.5)
    eggs = parameter(0.02)
    maturation = parameter(10.0)

    length = cohorts.individual_state()
    food = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[1], length=12, age=3), food=2)

    def newborn(self):
        return 1

    def growth(self, snail, lake):
        return self.speed * (10 * lake.food - snail.length)

    def mortality(self, snail):
        return self.deaths

    def fecundity(self, snail):
        return self.eggs * snail.length**2 if snail.length > self.maturation else 0

    def intake(self, snail, lake):
        return 0.05 * lake.food * snail.length

    def renewal(self, lake):
        return 4 * (3 - lake.food)


def snails_young(food, deaths=0.6, speed=0.5, eggs=0.02, maturation=10.0, birth=1.0):
    length = 10 * food + (birth - 10 * food) * np.exp(-speed * AGES)
    return np.exp(-deaths * AGES) * eggs * length**2 * (length > maturation)


@pytest.mark.parametrize("lake", [State(food=2), Snail().start()], ids=["empty", "grazed"])
def test_a_state_is_a_constant_food_level(lake):
    found, young = cohorts.demography(Snail(), initial=lake), snails_young(2)
    growth = euler_lotka(young)
    assert found.food == 2
    assert found.population_growth_rate == pytest.approx(growth, rel=1e-8)
    assert found.net_reproductive_rate == pytest.approx(young.sum(), rel=1e-8)
    assert found.generation_time == pytest.approx(young @ (AGES * growth**-AGES), rel=1e-8)
    stable = (np.exp(-0.6) / growth) ** found.age.values
    assert found.stable_distribution.values == pytest.approx(stable / stable.sum(), abs=1e-9)
    for name in ("deaths", "speed", "eggs"):
        value = Snail().parameters[name]
        low, high = (euler_lotka(snails_young(2, **{name: value * x})) for x in (0.9999, 1.0001))
        expected = (high - low) / 2e-4 / growth
        assert found.elasticity.sel(parameter=name) == pytest.approx(expected, rel=1e-5)


def test_a_steep_decline_rests_on_the_last_survivors():
    model, young = Snail(eggs=2e-4), snails_young(1.05, eggs=2e-4)
    young[-1] /= 1 - np.exp(-0.6) / growth_rate(model, State(food=1.05))
    assert growth_rate(model, State(food=1.05)) == pytest.approx(euler_lotka(young), rel=1e-7)


def test_without_breeding_the_population_falls_as_it_dies():
    with pytest.warns(cohorts.CohortsWarning, match="Left out"):
        found = cohorts.demography(Snail(), initial=State(food=0.5))
    assert found.population_growth_rate == pytest.approx(np.exp(-0.6))
    assert found.net_reproductive_rate == 0


def test_the_last_survivors_are_followed_however_few_they_are():
    class Doomed(zoo.LinearPulse):
        def mortality(self, fish):
            return 30 if fish.age < 3 else fish.length / 5

    assert growth_rate(Doomed()) == pytest.approx(np.exp(-2))


def test_a_life_table_follows_the_newborn():
    table = cohorts.life_table(Snail(), initial=State(food=2))
    births = (table.survivorship * table.fertility).values
    assert table.survivorship.values == pytest.approx(np.exp(-0.6 * table.age.values))
    assert births[:10] == pytest.approx(snails_young(2)[:10])
    assert (table.chance_of_maturing, table.age_at_maturity) == pytest.approx((np.exp(-1.2), 2))
    later = cohorts.life_table(Snail(), initial=State(food=2), mature=lambda x: x.length > 17)
    assert later.age_at_maturity == pytest.approx(4)


def test_a_results_year_is_repeated_and_no_parameter_changes_its_course():
    """Length at the season's end is linear in that at its start, with a gain that the food sets."""
    model = Snail(harvest_rate=0.0)
    census = cohorts.simulate(model, 3, rtol=1e-10).isel(time=-1)
    food = cohorts.simulate(model, 1, initial=census, samples_per_year=2000).food.values
    days = np.linspace(0, 1, 2001)

    def expected(speed):
        gain = np.trapezoid(speed * food * np.exp(-speed * (1 - days)), days)
        return euler_lotka(snails_young(gain / -np.expm1(-speed), speed=speed))

    found = cohorts.demography(model, initial=census)
    assert found.population_growth_rate == pytest.approx(expected(0.5), rel=1e-6)
    slope = (expected(0.5001) - expected(0.4999)) / 2e-4
    assert found.sensitivity.sel(parameter="speed") == pytest.approx(slope, rel=1e-5)
    growth = found.population_growth_rate.item()
    fished = -growth * (1 - 1 / found.generation_time.item())  # at each age but the first
    assert found.sensitivity.sel(parameter="harvest_rate") == pytest.approx(fished, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        zoo.PulseAndSexes(harvest_mortality=0.3),
        zoo.TwoSpecies(),
        zoo.Pulse(harvest_quota=0.5),
        pytest.param(Perch.preset("fixed_point"), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_nothing_grows_at_an_equilibrium(model):
    assert growth_rate(model, cohorts.equilibrium(model)) == pytest.approx(1, abs=1e-6)


def test_totals_stay_as_they_are_in_a_state_for_each_species():
    fish = State({"perch": Cohorts(number=[50], length=3), "roach": Cohorts(number=[20], length=3)})
    found = cohorts.demography(zoo.TwoSpecies(), initial=fish)
    young = np.array([4.8 * np.exp(-0.54), 6 * np.exp(-0.3)])
    assert found.population_growth_rate.values == pytest.approx((1 + young) / np.e)
    slopes = found.sensitivity.sel(parameter="capacity").values
    assert slopes == pytest.approx(young / np.e * [0.0054, 0.003], rel=1e-6)
    assert cohorts.life_table(zoo.TwoSpecies(), initial=fish).fertility[:, 0].values == (
        pytest.approx(young / np.e)
    )


def test_sums_over_pairs_are_over_those_held():
    class Cannibal(Snail):
        def mortality(self, snail, lake):
            return 0.3 + lake.total(lambda other: 0.02 * other.length / snail.length)

    def exposure(age):
        return quad(lambda t: 0.24 / (20 - 19 * np.exp(-t / 2)), 0, age)[0]

    young = snails_young(2, deaths=0.3) * np.exp([-exposure(age) for age in AGES])
    assert growth_rate(Cannibal(), Snail().start()) == pytest.approx(euler_lotka(young), rel=1e-8)


class Linear(zoo.LinearPulse):
    extinction_density = 1e-30


class Seasonal(Linear):
    def mortality(self, fish, lake):
        return 3 / fish.length if lake.day < 0.3 else 0.5


class Varied(Linear):
    def newborn(self):
        return cohorts.LogNormal(1, 0.4)


class Maternal(Linear):
    def newborn(self, mother):
        return 0.5 + 0.4 * mother.length


class SexChange(Linear):
    sex = cohorts.individual_state(values=("female", "male"))

    def start(self):
        return State(Cohorts(number=[100], length=2, age=1, sex="female"))

    def newborn(self):
        return {"length": 1, "sex": "female"}

    def fecundity(self, fish):
        return fish.length if fish.sex == "female" else 0

    def after_spawning(self, fish):
        return {"sex": {"female": 0.6, "male": 0.4} if fish.sex == "female" else "male"}


class Winter(Linear):
    def event(self, state, year):
        fish = state.cohorts
        spared = np.where(fish.age == 0, 0.7, 0.9)
        return state.replace(fish.replace(number=fish.number * spared, length=0.9 * fish.length))


@pytest.mark.parametrize(
    "model",
    [Seasonal(), Varied(harvest_rate=0.3, harvest_min_size=5.9), Maternal(), SexChange(), Winter()],
    ids=repr,
)
def test_a_model_that_reads_no_lake_grows_as_its_runs_do(model):
    assert growth_rate(model) == pytest.approx(of_a_run(model, 40), rel=1e-7)


@pytest.mark.slow
def test_the_mothers_effect_on_her_young_counts_in_a_sensitivity():
    found = cohorts.demography(Maternal(), quantities=["sensitivity"]).sensitivity
    low, high = (of_a_run(Maternal(eggs=x), 30) for x in (5.99, 6.01))
    assert found.sel(parameter="eggs") == pytest.approx((high - low) / 0.02, rel=1e-5)


def test_a_newborn_reads_the_lake_that_is_held():
    class Provisioned(Snail):
        def newborn(self, lake):
            return 3 * lake.food

    expected = euler_lotka(snails_young(2, birth=6))
    assert growth_rate(Provisioned(), State(food=2)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_a_parameter_that_is_written_into_the_equations_has_its_sensitivity():
    class Cached(zoo.LinearPulse):
        @cached_property
        def rate(self):
            return float(self.deaths)

        def mortality(self, fish):
            return self.rate

    assert cohorts.demography(Cached()).elasticity.sel(parameter="deaths") == pytest.approx(-1)


@pytest.mark.slow
def test_no_answer_depends_on_the_units():
    def answers(**units):
        model = zoo.PulseAndFood(**units)
        found = cohorts.demography(model, initial=cohorts.simulate(model, 2, rtol=1e-11))
        return np.append(found.elasticity, found.population_growth_rate)

    other = answers(season_length=365.0, capacity=1e11, extinction_density=10.0)
    assert other == pytest.approx(answers(), rel=1e-6)


def test_what_has_no_answer_is_refused():
    class Stocked(Linear):
        def event(self, state, year):
            return state.replace(state.cohorts + Cohorts(number=[5], length=1, age=0))

    class Capped(Linear):
        def event(self, state, year):
            return state.replace(state.cohorts.replace(number=state.cohorts.number.clip(max=50)))

    with pytest.raises(ParameterError, match=r"initial=cohorts.State\(food=...\)"):
        cohorts.demography(Snail())
    with pytest.raises(ParameterError, match="adds individuals"):
        cohorts.demography(Stocked())
    with pytest.raises(ParameterError, match="more than leave a share"):
        cohorts.demography(Capped(), initial=State(Cohorts(number=[1000], length=2, age=1)))
    with pytest.raises(ParameterError, match="no individuals"):
        cohorts.life_table(FoodWeb())


def test_an_event_that_reads_the_density_needs_initial():
    class Crowded(Linear):
        def event(self, state, year):
            fish = state.cohorts
            return state.replace(fish.replace(number=fish.number / (1 + fish.number.sum() / 100)))

    with pytest.raises(ParameterError, match="initial="):
        cohorts.demography(Crowded())
    assert growth_rate(Crowded(), Crowded().start()) == pytest.approx(growth_rate(Linear()) / 2)


@pytest.mark.slow
def test_nothing_grows_at_the_equilibrium_of_an_event_or_of_a_mothers_effect():
    class Rich(zoo.PulseAndFood):
        event = Winter.event

        def newborn(self, mother, lake):
            return 0.5 + 0.2 * mother.length * lake.food

        def fecundity(self, fish, lake):
            return self.young(fish, lake) * fish.length / 3

    settled = cohorts.simulate(Rich(), 80, rtol=1e-10)
    assert growth_rate(Rich(), settled) == pytest.approx(1, abs=1e-6)


# Continuous births


class Flea(zoo.Continuous):
    maturation = parameter(0.5)

    def growth(self, fish):
        return 1

    def birth_rate(self, fish):
        return self.eggs * (fish.length > 1 + self.maturation)


def test_a_life_table_of_continuous_births():
    table = cohorts.life_table(Flea())
    assert table.survivorship.values == pytest.approx(np.exp(-table.age.values), rel=1e-4)
    assert table.fertility.sel(age=[0.4, 0.6], method="nearest").values == pytest.approx([0, 3])
    assert (table.life_expectancy, table.lifespan_variance) == pytest.approx((1, 1), rel=1e-4)
    assert (table.chance_of_maturing, table.age_at_maturity) == pytest.approx((np.exp(-0.5), 0.5))


@pytest.mark.slow
def test_continuous_births_take_a_lake_without_cohorts():
    class Fed(zoo.ContinuousAndFood):
        def newborn(self, mother):
            return mother.length / 5

        def birth_rate(self, fish, lake):
            return lake.food

    assert growth_rate(Fed(), State(food=2)) == pytest.approx(np.e)
    assert cohorts.life_table(Fed(), initial=State(food=2)).fertility.values == pytest.approx(2)


class Summer(Flea):
    """Everyone is alike, so r is the mean of births less deaths."""

    def birth_rate(self, fish, lake):
        return self.eggs * (lake.day < 0.43)


@pytest.mark.slow
def test_continuous_births_in_a_season():
    found = cohorts.demography(Summer())
    assert found.intrinsic_rate == pytest.approx(3 * 0.43 - 1, abs=3e-3)
    assert found.net_reproductive_rate == pytest.approx(3 * 0.43, rel=1e-3)
    assert found.life_expectancy == pytest.approx(1, rel=1e-6)
    assert found.elasticity.sel(parameter="eggs") == pytest.approx(3 * 0.43, rel=1e-2)
    table = cohorts.life_table(Summer())
    assert table.survivorship.values == pytest.approx(np.exp(-table.age.values), abs=1e-4)


def test_a_season_without_effect_gives_what_a_constant_lake_does():
    class Faint(Flea):
        def mortality(self, fish, lake):
            return self.deaths + 1e-12 * lake.day

    names = ["intrinsic_rate", "generation_time", "cohort_generation_time", "net_reproductive_rate"]
    ours, theirs = (cohorts.demography(x(), quantities=names) for x in (Faint, Flea))
    assert ours.to_dataarray().values == pytest.approx(theirs.to_dataarray().values, rel=1e-3)


def test_too_few_cohorts_for_the_births_are_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="cohorts_per_year"):
        growth_rate(Summer(eggs=5), method=cohorts.MovingCohorts(cohorts_per_year=6))


@pytest.mark.slow
def test_a_pulse_beside_continuous_births():
    class Both(Flea):
        def birth_rate(self, fish):
            return 0.5

        def fecundity(self, fish):
            return 2

    assert growth_rate(Both()) == pytest.approx(3 * np.exp(-0.5), rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*only an upper limit")
def test_continuous_births_among_pairs_do_not_grow_at_their_equilibrium():
    class Rivals(zoo.Continuous):
        def young(self, fish, lake):
            return self.eggs

        def mortality(self, fish, lake):
            return 1 + lake.total(lambda other: 0.02 * other.length / (other.length + fish.length))

    assert growth_rate(Rivals(), cohorts.equilibrium(Rivals())) == pytest.approx(1, abs=2e-3)


class Spawner(zoo.Continuous):
    """Those of over half a year have 6 young, within a hundredth of the year."""

    opening = parameter(0.251)
    maturation = parameter(0.5)

    def growth(self, fish):
        return 1

    def birth_rate(self, fish, lake):
        in_season = self.opening < lake.day < self.opening + 0.01
        return 600 * in_season * (fish.length > 1 + self.maturation)


@pytest.mark.parametrize("opening", [0.001, 0.251, pytest.param(0.985, marks=pytest.mark.slow)])
def test_a_short_spawning_season_counts_at_its_own_time(opening):
    assert growth_rate(Spawner(opening=opening, deaths=2)) == pytest.approx(7 / np.e**2, rel=1e-4)


@pytest.mark.slow
def test_the_day_on_which_spawning_opens_has_no_effect():
    found = cohorts.demography(Spawner(deaths=2))
    assert found.sensitivity.sel(parameter="opening") == pytest.approx(0, abs=1e-4)
    assert found.net_reproductive_rate == pytest.approx(6 / np.expm1(2), rel=1e-4)
    assert found.generation_time == pytest.approx(7 / 6, rel=1e-4)


@pytest.mark.parametrize("opening", [0.001, 0.201])
def test_a_jump_in_the_value_of_young_within_their_interval_is_warned_of(opening):
    """The young mature just in time for the next season, but not if born at mid-interval."""
    with pytest.warns(cohorts.CohortsWarning, match="cohorts_per_year"):
        growth_rate(Spawner(opening=opening, maturation=0.989, deaths=2))


# What a plain run would warn of


class Assorted(Snail):
    def newborn(self):
        return cohorts.Normal(3, 0.3)


def test_a_threshold_among_the_nodes_of_the_newborn_is_warned_of():
    model = Assorted(maturation=9.7, deaths=2, eggs=0.2)
    with pytest.warns(cohorts.CohortsWarning) as caught:
        cohorts.demography(model, initial=State(food=2))
    first, second = (str(x.message) for x in caught)
    assert "in place of 9, λ changes" in first
    assert "sensitivities are coarse" in second


def test_a_smooth_maturation_among_the_nodes_is_not_warned_of():
    class Gradual(Assorted):
        def fecundity(self, snail):
            return 20 / (1 + np.exp((self.maturation - snail.length) / 0.1))

    def young(z):
        length = 20 + (0.3 * z - 17) * np.exp(-AGES / 2)
        return np.exp(-2.0 * AGES) * 20 / (1 + np.exp((9.7 - length) / 0.1))

    sizes = np.linspace(-8, 8, 401)
    mean = np.average([young(z) for z in sizes], axis=0, weights=np.exp(-(sizes**2) / 2))
    found = cohorts.demography(Gradual(maturation=9.7, deaths=2), initial=State(food=2))
    assert found.population_growth_rate == pytest.approx(euler_lotka(mean), rel=2e-3)


@pytest.mark.parametrize(("lake", "missing"), [(State(food=2), 5), (Snail().start(), 4)])
def test_a_quota_that_cannot_be_met_is_warned_of(lake, missing):
    with pytest.warns(cohorts.CohortsWarning, match=f"cannot be met.*: {missing} is missing"):
        growth_rate(Snail(harvest_quota=5), lake)


def test_a_negative_mortality_is_warned_of():
    class Reviving(Snail):
        def mortality(self, snail):
            return -0.1 if snail.length < 5 else 2

    with pytest.warns(cohorts.CohortsWarning, match="mortality is -0.1"):
        growth_rate(Reviving(), State(food=2))


# Species


class OneBarren(zoo.TwoSpecies):
    def young(self, fish, lake):
        return 3 * (fish.species == "roach")


class OneBarrenContinuous(zoo.Continuous, OneBarren):
    pass


@pytest.mark.parametrize(
    ("model", "expected"), [(OneBarren(), 4 / 3), (OneBarrenContinuous(), 1 / 3)], ids=repr
)
def test_a_species_that_cannot_breed_leaves_the_others_their_quantities(model, expected):
    with pytest.warns(cohorts.CohortsWarning, match="generation_time for the species 'perch'"):
        found = cohorts.demography(model, quantities=["generation_time"])
    assert found.generation_time.values == pytest.approx([np.nan, expected], nan_ok=True)
    assert cohorts.life_table(model).chance_of_maturing[0] == 0


def test_the_plot_labels_the_plus_group():
    found = cohorts.demography(Snail(eggs=1e-6), initial=State(food=2), quantities=BY_AGE)
    plus = cohorts.plots.overview(found)[0].lines[-1]
    assert plus.get_label() == f"age {found.age.values[-1]:.0f} and older"
    assert plus.get_ydata() == found.stable_distribution.values[-1:]
