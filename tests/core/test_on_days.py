"""Events and clutches within the season, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, State, on_days, parameter
from cohorts.engines import registry
from cohorts.parallel.fingerprints import Fingerprints
from cohorts.studies.requests import checked_run
from tests.examples import slow
from tests.models.test_food_web_equilibria import pond

METHODS = [cohorts.MovingCohorts(), cohorts.MovingCohorts(compiled=False, longest_step=2)]


class Plain(cohorts.CohortModel):
    """Its length is its age in days."""

    season_length = 10.0
    deaths = parameter(0.1)
    eggs = parameter(0.5)
    day = parameter(4.0)
    extinction_density = 1e-9

    length = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[100], length=10, age=1))

    def newborn(self):
        return 0

    def growth(self):
        return 1

    def mortality(self):
        return self.deaths

    def fecundity(self, fish, lake):
        return self.eggs


class Clutches(Plain):
    @on_days(2.5, "day", 10)
    def fecundity(self, fish, lake):
        return self.eggs


class Fed(Plain):
    food = cohorts.environment()

    def start(self):
        return State(super().start().cohorts, food=0.5)

    def renewal(self, lake):
        return -0.2 * lake.food

    def intake(self, fish, lake):
        return 0

    @on_days(0, "day")
    def feeding(self, state):
        return state.replace(food=5)


def scaled(state, factor):
    return state.replace(state.cohorts.replace(number=factor * state.cohorts.number))


def everyone(run):
    return run.number.sum("cohort").values


@pytest.mark.parametrize("method", METHODS)
def test_a_sample_follows_the_event_of_its_day_but_the_census_comes_first(method):
    run = cohorts.simulate(Fed(), 2, samples_per_year=10, method=method, rtol=1e-9)
    since = [1, 2, 3, 0, 1, 2, 3, 4, 5, 6] * 2
    assert run.food.values == pytest.approx([0.5, *5 * np.exp(-0.2 * np.array(since))], rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_clutches_are_born_on_their_days(method):
    run = cohorts.simulate(Clutches(), 2, samples_per_year=4, method=method)
    days = 10 * run.time.values
    clutches = np.searchsorted([2.5, 4, 10, 12.5, 14, 20], days, "right")
    assert everyone(run) == pytest.approx(100 * 1.5**clutches * np.exp(-0.1 * days))
    end = run.sel(time=2).dropna("cohort", subset=["number"])
    assert end.birth_year.values == pytest.approx([-1, 0.25, 0.4, 1, 1.25, 1.4, 2])
    assert end.length.values == pytest.approx(20 - 10 * end.birth_year.values)
    young = 50 * 1.5 ** np.arange(3)
    assert run.births.sel(time=1) == pytest.approx(young @ np.exp([-0.25, -0.4, -1]))
    assert end.recruits == pytest.approx(young.sum() * math.exp(-2))


def test_a_clutch_on_the_last_day_is_the_usual_pulse():
    class Aged(Plain):
        def fecundity(self, fish):
            return self.eggs * fish.age

    class Dated(Aged):
        fecundity = on_days("season_length")(Aged.fecundity)

    dated, usual = (cohorts.simulate(x(), 4).sel(time=slice(1, 4)) for x in (Dated, Aged))
    xr.testing.assert_allclose(dated, usual)


def test_young_are_fished_from_their_true_birthday_when_its_day_is_forced():
    class Once(Plain):
        @on_days("day")
        def fecundity(self, fish, lake):
            return fish.age >= 1

    run = cohorts.simulate(Once(harvest_mortality=0.5), 2, forcing={"day": [3.0, 8.0]})
    born = 100 * math.exp(-0.3 * 1.5)
    assert run.number[2, 1] == pytest.approx(born * math.exp(-1.7 - 0.5 * 0.7))
    assert run.birth_year[2, 2] == pytest.approx(1.8)


@pytest.mark.parametrize(
    ("length", "every", "count"), [(0.3, 0.1, 3), (42, 2.5, 16), (2.1, 0.7, 3)]
)
def test_rounding_loses_no_clutch(length, every, count):
    class Regular(Plain):
        fecundity = on_days(every="day")(Plain.fecundity)

    run = cohorts.simulate(
        Regular(season_length=length, day=every, deaths=0), 1, samples_per_year=3
    )
    assert everyone(run)[-1] == pytest.approx(100 * 1.5**count)
    if count == 3:
        assert everyone(run) == pytest.approx(100 * 1.5 ** np.arange(4))


def test_on_one_day_the_clutch_comes_first_and_then_the_events_in_order():
    seen = []

    class Busy(Clutches):
        @on_days(4, 10)
        def zebra(self, state, year):
            seen.append(("zebra", year, state.cohorts.age.round(9).tolist()))
            return state

        @on_days(every=10)
        def ant(self, state):
            seen.append("ant")
            return state

        def event(self, state, year):
            seen.append("event")
            return state

    cohorts.simulate(Busy(), 1)
    ages = [1.4, 0.15, 0], [2, 0.75, 0.6, 0]
    assert seen == [("zebra", 0, ages[0]), ("zebra", 0, ages[1]), "ant", "event"]


class Stocked(Plain):
    eggs = 0.0
    ages: tuple[int, ...] = parameter((0, 1, 3))

    @on_days("day")
    def stocking(self, state):
        return state.replace(
            state.cohorts + Cohorts(number=[10] * len(self.ages), length=5, age=self.ages)
        )


@pytest.mark.parametrize("ages", [(0, 1, 3), tuple(range(40))])
def test_the_catch_of_those_who_are_stocked_is_counted(ages):
    run = cohorts.simulate(Stocked(harvest_mortality=1.0, ages=ages), 1, samples_per_year=2)
    wild, each = 50 * -math.expm1(-2), 5 * -math.expm1(-1.2)
    assert run.catch_number[-1] == pytest.approx(wild + (len(ages) - 1) * each)
    by_class = run.catch_by_size[-1].groupby(run.catch_birth_year[-1]).sum()
    assert by_class.sel(catch_birth_year=[-1, -3]).values == pytest.approx([wild + each, each])
    assert run.recruits[-1] == pytest.approx(10 * math.exp(-0.6))  # they join this year's class


class Busy(Clutches, Fed):
    """Sexes that change, young that take after their mother, and a cull."""

    sex = cohorts.individual_state(values=("female", "male"))

    def start(self):
        return State(Cohorts(number=[100], length=10, age=1, sex="female"), food=1)

    def newborn(self, mother):
        return {"length": mother.length / 100, "sex": "female"}

    def after_spawning(self, fish):
        return {"sex": {"female": 0.5, "male": 0.5} if fish.sex == "female" else "male"}

    @on_days(4, 7)
    def cull(self, state):
        return scaled(state, 0.75)


@pytest.mark.parametrize("method", [cohorts.MovingCohorts(), cohorts.Individuals(volume=1e6)])
def test_all_features_together_go_on_exactly_and_have_the_right_numbers(method):
    model, options = Busy(harvest_mortality=0.0), {"method": method, "seed": 1}
    whole = cohorts.simulate(model, 3, samples_per_year=5, **options)
    first = cohorts.simulate(model, 1, **options)
    rest = cohorts.simulate(model, 2, initial=first, samples_per_year=5, **options)
    for name in ("abundance", "young_of_year", "births", "food", "mean_length"):
        assert rest[name].equals(whole[name].sel(time=rest.time))
    assert everyone(first)[1] == pytest.approx(100 * 1.5**3 * 0.75**2 / math.e, rel=1e-3)
    assert first.births[1] == pytest.approx(
        50 * (math.exp(-0.25) + 1.5 * math.exp(-0.4) + (1.5 * 0.75) ** 2 / math.e), rel=1e-3
    )
    females = first.abundance_by_sex.sel(sex_category="female")[1]
    assert females == pytest.approx(100 * 0.75**2 / 8 / math.e, rel=3e-3)


def test_individuals_stay_whole_and_all_are_accounted_for():
    class Bred(Stocked, Clutches):
        eggs, deaths = 0.3, 0.0

    run = cohorts.simulate(
        Bred(harvest_mortality=1.0), 4, method=cohorts.Individuals(volume=1), seed=2
    )
    assert (run.number.fillna(0) % 1 == 0).all()
    assert (run.catch_number[1:] > 0).all()
    assert (
        np.diff(everyone(run)).tolist() == (30 + run.births - run.catch_number)[1:].values.tolist()
    )


class Flowing(Plain):
    fecundity, eggs = None, 0.15

    def birth_rate(self, fish, lake):
        return self.eggs

    @on_days("day")
    def cull(self, state):
        return scaled(state, 0.5)


@pytest.mark.parametrize("day", [0, 4.3, 4.8, 5, 10])
def test_an_event_reaches_those_born_just_before_it(day):
    run = cohorts.simulate(Flowing(day=day), 2)
    assert everyone(run) == pytest.approx(100 * (0.5 * math.exp(0.5)) ** np.arange(3), rel=1e-5)


def test_an_event_has_the_forced_values_of_its_day():
    class Dosed(Fed):
        dose = parameter(0.0)

        def feeding(self, state):  # it keeps the days
            return state.replace(food=self.dose)

    run = cohorts.simulate(Dosed(), 1, forcing={"dose": pd.Series([0.0, 5, 10], [0, 0.5, 1])})
    assert run.food[1] == pytest.approx(4 * math.exp(-1.2), rel=1e-5)
    with pytest.raises(cohorts.ParameterError, match="day is a day of the season"):
        cohorts.simulate(Dosed(), 1, forcing={"day": pd.Series([1.0, 2, 3], [0, 0.5, 1])})


def test_days_may_be_several_in_a_parameter_or_none_and_can_be_swept():
    class Culled(Plain):
        days: tuple[float, ...] = parameter((1, 2))
        extra: float | None = parameter(None)

        @on_days("days", "extra")
        def cull(self, state):
            return scaled(state, 0.5)

    assert cohorts.simulate(Culled(), 1).abundance[1] == pytest.approx(25 / math.e)
    runs = cohorts.sweep(Fed(), {"day": [2, 7]}, years=1, workers=1)
    assert runs.food.isel(time=-1).values == pytest.approx(5 * np.exp([-1.6, -0.6]), rel=1e-5)


def test_a_failed_event_names_its_day_and_keeps_the_years_before():
    class Failing(Plain):
        @on_days(3)
        def dredging(self, state, year):
            return state if year < 2 else None

    with pytest.raises(cohorts.SimulationError, match=r"year 2, 3 into.*dredging") as caught:
        cohorts.simulate(Failing(), 5)
    assert caught.value.partial.time.values.tolist() == [0, 1, 2]
    assert "dredging reads `year`" in registry.why_not(Failing(), "equilibrium")


@pytest.mark.parametrize(
    ("base", "name", "days", "message"),
    [
        (Plain, "cull", (11,), "outside the season"),
        (Plain, "cull", (-1,), "outside the season"),
        (Plain, "cull", ("dya",), "no parameter.*day"),
        (Plain, "cull", ([1, 2],), "takes numbers"),
        (Plain, "cull", (), "takes numbers"),
        (Plain, "fecundity", (0,), "last day"),
        (Plain, "mortality", (1,), "only fecundity"),
        (Flowing, "fecundity", (1,), "clutches or continuous"),
        (cohorts.IntegralProjectionModel, "cull", (1,), "has no season"),
    ],
)
def test_what_cannot_be_is_refused(base, name, days, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        type("Odd", (base,), {name: on_days(*days)(lambda self, state: state)})()


def test_a_store_tells_the_days_apart():
    def fingerprint(day):
        dated = type("Dated", (Plain,), {"fecundity": on_days(day)(Plain.fecundity)})
        return Fingerprints().of_model(dated)

    assert fingerprint(2) == fingerprint(2) != fingerprint(3)


def test_an_event_in_a_food_web_is_a_new_start_on_its_day():
    plain = pond()
    length = plain.season_length

    class Flushed(type(plain)):
        @on_days(length / 4)
        def flush(self, state):
            return State(biomass=state.biomass / 2)

    run = cohorts.simulate(Flushed(**plain.parameters), 1, samples_per_year=4, rtol=1e-9)
    before = cohorts.simulate(plain.replace(season_length=length / 4), 1, rtol=1e-9).biomass[1]
    assert run.biomass[1].values == pytest.approx(before.values / 2, rel=1e-6)
    rest = plain.replace(season_length=0.75 * length)
    after = cohorts.simulate(rest, 1, initial=State(biomass=before.values / 2), rtol=1e-9)
    assert run.biomass[-1].values == pytest.approx(after.biomass[1].values, rel=1e-6)


def test_a_biomass_model_has_events_within_the_season_too():
    class Dosed(cohorts.BiomassModel):
        toxicant = cohorts.environment()

        def start(self):
            return State(toxicant=1)

        def renewal(self, lake):
            return -lake.toxicant

        @on_days(0.5)
        def dosing(self, state):
            return state.replace(toxicant=state.toxicant + 1)

    run, half = cohorts.simulate(Dosed(), 1, samples_per_year=2), math.exp(-0.5)
    assert run.toxicant.values == pytest.approx([1, 1 + half, half + half**2])
    assert cohorts.equilibrium(Dosed()).toxicant == pytest.approx(half / (1 - half**2))


class Ripening(Plain):
    """They breed from the age of 4 days, every 2.5."""

    @on_days(every=2.5)
    def fecundity(self, fish, lake):
        return self.eggs * (fish.length > 4)


def test_the_growth_rate_with_clutches_solves_euler_and_lotka():
    ages = 2.5 * np.arange(2, 400)

    def rate(eggs):
        return brentq(lambda r: eggs * np.exp(-(r + 0.1) * ages).sum() - 1, -0.09, 2)

    life, young = cohorts.demography(Ripening(eggs=2.0)), 2 * np.exp(-0.1 * ages)
    assert life.intrinsic_rate == pytest.approx(10 * rate(2), rel=1e-8)
    assert life.net_reproductive_rate == pytest.approx(young.sum(), rel=1e-6)
    assert life.life_expectancy == pytest.approx(1, rel=1e-6)
    assert life.cohort_generation_time == pytest.approx(np.average(ages, weights=young) / 10)
    assert life.generation_time == pytest.approx(ages * young @ np.exp(-rate(2) * ages) / 10)
    slope = (math.exp(10 * rate(2.0001)) - math.exp(10 * rate(1.9999))) / 0.0002
    assert life.sensitivity.sel(parameter="eggs") == pytest.approx(slope, rel=1e-5)


class CulledClutches(Clutches):
    @on_days(3, 10)
    def cull(self, state):
        return scaled(state, 0.5)


@pytest.mark.parametrize(
    ("model", "growth"),
    [
        (Clutches(), 1.5**3 / math.e),
        (CulledClutches(), 1.5**3 / 4 / math.e),
        slow(Flowing(day=5), 0.5 * math.exp(0.5)),
    ],
)
def test_events_are_part_of_the_growth_rate(model, growth):
    life = cohorts.demography(model, quantities=["population_growth_rate"])
    assert life.population_growth_rate == pytest.approx(
        growth, rel=1e-3 if isinstance(model, Flowing) else 1e-7
    )


class Grazers(Fed):
    eggs = 0.6
    extinction_density = 1e-4

    def intake(self, fish, lake):
        return 0.001 * lake.food

    def growth(self, fish, lake):
        return 0.1 * (lake.food - fish.length)

    def fecundity(self, fish, lake):
        return self.eggs * lake.food * 4


class GrazersInClutches(Grazers):
    @on_days(2.5, "day", 8)
    def fecundity(self, fish, lake):
        return self.eggs * lake.food * fish.length / 2


@pytest.mark.parametrize("model", [Grazers(), GrazersInClutches(day=5)])
def test_an_equilibrium_is_where_a_run_ends_and_neither_grows_nor_declines(model):
    found, end = cohorts.equilibrium(model), cohorts.simulate(model, 60, rtol=1e-9).isel(time=-1)
    for name in ("abundance", "births", "recruits", "food", "mean_length"):
        assert found[name] == pytest.approx(end[name].item(), rel=1e-5)
    life = cohorts.demography(model, initial=found, quantities=["population_growth_rate"])
    assert life.population_growth_rate == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Grazers(), GrazersInClutches()])
def test_a_branch_over_a_day_is_where_runs_end(model):
    curve = cohorts.continuation(model, {"day": (3.5, 6)})
    for k in (0, len(curve.point) // 2, -1):
        end = cohorts.simulate(model.replace(day=curve.day[k].item()), 80, rtol=1e-9)
        assert curve.abundance[k] == pytest.approx(end.abundance[-1].item(), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "study", "reason"),
    [
        (Clutches(), "life_table", "clutches"),
        (Clutches(), "evolution", "clutches"),
        (Clutches(), "as_projection", "clutches"),
        (Busy(), "demography", "depend on the mother"),
        (Stocked(), "demography", "adds individuals"),
        (Fed(), "invasion_fitness", "has an event"),
    ],
)
def test_a_study_that_cannot_follow_the_days_says_so(model, study, reason):
    assert reason in registry.why_not(model, study)


class OneClutch(Plain):
    @on_days(5)
    def fecundity(self, fish, lake):
        return 4 * (fish.age >= 1)


def test_demography_counts_a_pulse_of_harvest_beside_clutches():
    # A newborn is 1.5 years old at the first harvest that may take it, and first breeds at 2.
    found = cohorts.demography(OneClutch(harvest_rate=0.3), quantities=["net_reproductive_rate"])
    assert found.net_reproductive_rate == pytest.approx(4 * 0.7 / math.e / (math.e - 0.7))


def test_an_event_on_a_birthday_sees_a_whole_age():
    class Watched(Plain):
        ages = ()

        @on_days(3)
        def fecundity(self, fish, lake):
            return self.eggs

        @on_days(3)
        def watching(self, state):
            Watched.ages += tuple(state.cohorts.age[1:])
            return state

    cohorts.simulate(Watched(), 8)
    assert set(Watched.ages) == set(range(8))


class PutAndTake(Plain):
    def fecundity(self, fish, lake):
        return 0

    @on_days(1)
    def stocking(self, state):
        return state.replace(state.cohorts + Cohorts(number=[50], length=30, age=3))


def test_the_catch_at_age_has_those_stocked_in_that_season():
    run = cohorts.simulate(PutAndTake(harvest_mortality=0.5), 1)
    stocked = cohorts.by_birth_year(run).catch_by_size.sel(birth_year=-3, age=3)
    assert stocked == pytest.approx(50 / 3 * (1 - math.exp(-1.5 * 0.9)), rel=1e-6)


def test_those_stocked_within_the_season_are_recruits_as_they_are_put_in():
    model = PutAndTake(harvest_mortality=0.5)
    request = checked_run(model, 1, None, None)[0]
    assert registry.steady_problem(model, request).solved().recruits() == pytest.approx([50])


class TwoClutches(cohorts.CohortModel):
    """All are soon of one length, and breed from the age of 4."""

    length = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[100], length=[50], age=[4]))

    def newborn(self):
        return 2

    def growth(self, fish):
        return 1.5 * (70 - fish.length)

    def mortality(self):
        return 0.3

    @on_days(0.1, 0.9)
    def fecundity(self, fish, lake):
        return 50 * (fish.age >= 4) / lake.total(lambda other: 1)


@pytest.mark.parametrize("merge_width", [None, 5])
def test_merging_leaves_each_clutch_its_birthday(merge_width):
    number, born, now = np.array([100.0]), np.array([-4.0]), 0.0
    for time in (year + day for year in range(30) for day in (0.1, 0.9)):
        number, now = number * math.exp(-0.3 * (time - now)), time
        young = 50 * number[time - born > 4 + 1e-9].sum() / number.sum()
        number, born = np.append(number, young), np.append(born, time)
    run = cohorts.simulate(TwoClutches(), 30, method=cohorts.MovingCohorts(merge_width=merge_width))
    assert run.abundance[-1] == pytest.approx(number[born <= 29].sum() * math.exp(-0.03), rel=1e-5)
