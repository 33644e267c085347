"""Categories, young that take after their mothers, and merging, in cohort models."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, MovingCohorts, State
from tests.examples import Bertalanffy, Daphnia

UNCOMPILED = MovingCohorts(compiled=False)


class Sexed(Bertalanffy):
    sex = cohorts.individual_state(values=("female", "male"))

    def start(self):
        return State(Cohorts(number=[4, 6], length=50, sex=["female", "male"], age=1))

    def newborn(self):
        return {"length": 10, "sex": {"female": 0.4, "male": 0.6}}

    def growth(self, fish, lake):
        return {"length": 0.4 * ({"female": 100, "male": 60}[fish.sex] - fish.length)}

    def fecundity(self, fish, lake):
        if fish.sex == "male":
            return 0
        return 1e-4 * fish.length**3 / (1 + lake.total(lambda other: other.sex == fish.sex))


@pytest.mark.parametrize("method", [None, UNCOMPILED])
def test_each_sex_has_its_own_rates_and_its_share_of_the_young(method):
    year = cohorts.simulate(Sexed(), 1, method=method).isel(time=1)
    lengths, females = np.array([100, 60]) - np.array([50, 10]) * np.exp(-0.4), 4 * np.exp(-0.9)
    births = females * 1e-4 * lengths[0] ** 3 / (1 + females)
    assert year.sex.values.tolist() == ["female", "male", "female", "male"]
    assert year.length.values == pytest.approx([*lengths, 10, 10])
    assert year.number.values == pytest.approx([females, 1.5 * females, 0.4 * births, 0.6 * births])
    assert year.abundance_by_sex.sel(sex_category="male") == pytest.approx(1.5 * females)


def test_two_sexes_have_the_equilibrium_of_the_closed_form():
    steady, ages = cohorts.equilibrium(Sexed()), np.arange(1, 200)
    eggs = 0.4 * (np.exp(-0.9 * ages) * 1e-4 * (100 - 90 * np.exp(-0.4 * ages)) ** 3).sum()
    assert steady.abundance_by_sex.values == pytest.approx((eggs - 1) * np.array([1, 1.5]))
    assert steady.stable


class Migrant(Bertalanffy):
    river_length: float = cohorts.parameter(100)
    habitat = cohorts.individual_state(values=("lake", "river"))

    def start(self):
        return State(Cohorts(number=[1000], length=50, habitat="lake", age=1))

    def newborn(self, mother):
        return {"length": 10, "habitat": mother.habitat}

    def growth(self, fish, lake):
        final = self.river_length if fish.habitat == "river" else 100
        return {"length": 0.4 * (final - fish.length)}

    def mortality(self, fish, lake):
        return 0.9 if fish.habitat == "lake" else 1.4

    def fecundity(self, fish, lake):
        return 2.0

    def after_spawning(self, fish, lake):
        if fish.habitat == "lake":
            return {"habitat": {"lake": 0.8, "river": 0.2}}
        return {"habitat": "lake"} if fish.length > 0 else {}


def by_habitat(run):
    return np.transpose(
        [run.number.where(run.habitat == x).sum("cohort") for x in ("lake", "river")]
    )


@pytest.mark.parametrize(
    ("river_length", "method"), [(100, None), (100, UNCOMPILED), (60, MovingCohorts(merge_width=2))]
)
def test_numbers_in_two_habitats_follow_their_matrix(river_length, method):
    years = 2 if method is UNCOMPILED else 25
    run = cohorts.simulate(Migrant(river_length=river_length), years, method=method)
    year = (np.array([[0.8, 1], [0.2, 0]]) + 2 * np.eye(2)) * np.exp([-0.9, -1.4])
    expected = [np.linalg.matrix_power(year, n) @ [1000, 0] for n in range(years + 1)]
    assert by_habitat(run) == pytest.approx(np.array(expected), rel=1e-9)
    assert run.sizes["cohort"] < 80


def test_whole_individuals_change_habitat_by_chance():
    model, method = Migrant(), cohorts.Individuals(area=100)
    numbers = 100 * by_habitat(cohorts.simulate(model, 1, method=method, seed=1))[1]
    expected = 1e5 * np.exp(-0.9) * np.array([2.8, 0.2])
    assert np.allclose(numbers, numbers.round())
    assert (abs(numbers - expected) < 4 * np.sqrt(expected * [3, 1])).all()


@given(width=st.floats(0.5, 100))
def test_merging_keeps_number_and_mean_length(width):
    """Growth is linear in length, so the mean is exact however much is merged."""
    model = Migrant(river_length=60)
    exact = cohorts.simulate(model, 6)
    merged = cohorts.simulate(model, 6, method=MovingCohorts(merge_width=width))
    for name in ("abundance_by_habitat", "mean_length_by_habitat", "recruits", "young_of_year"):
        xr.testing.assert_allclose(merged[name], exact[name], rtol=1e-6)
    assert merged.sizes["cohort"] < exact.sizes["cohort"]


def test_merging_is_refined_and_its_error_is_of_second_order():
    exact = cohorts.simulate(Daphnia(), 15).resource[-1].item()
    errors = [
        abs(
            cohorts.simulate(Daphnia(), 15, method=MovingCohorts(merge_width=w)).resource[-1]
            - exact
        )
        for w in (0.01, 0.0025)
    ]
    assert 8 < errors[0] / errors[1] < 32
    method = MovingCohorts(merge_width=0.08)
    run = cohorts.simulate(Daphnia(), 1, method=method)
    assert method._refined(run).merge_width == 0.04


def test_ages_that_the_rates_read_are_not_merged():
    class Ageing(Bertalanffy):
        def mortality(self, fish, lake):
            return 0.1 * fish.age

    merged = cohorts.simulate(Ageing(), 12, method=MovingCohorts(merge_width=50))
    xr.testing.assert_equal(merged.abundance, cohorts.simulate(Ageing(), 12).abundance)


@pytest.mark.parametrize(
    ("model", "method"), [(Sexed(), None), (Migrant(river_length=60), MovingCohorts(merge_width=3))]
)
def test_a_saved_run_resumes_as_the_unbroken_one(model, method, tmp_path):
    cohorts.save(cohorts.simulate(model, 4, method=method), tmp_path / "run.nc")
    rest = cohorts.simulate(model, 3, initial=cohorts.load(tmp_path / "run.nc"))
    whole = cohorts.simulate(model, 7, method=method)
    xr.testing.assert_equal(rest.isel(time=-1), whole.isel(time=-1))
    cohorts.plots.overview(whole)


def test_sweeps_and_events_know_a_category_by_its_values():
    class Culled(Sexed):
        def event(self, state, year):
            fish = state.cohorts
            return state.replace(fish.replace(number=fish.number * (fish.sex == "female")))

    grid = cohorts.sweep(Culled(), {"death_rate": [0.5, 20]}, 4)
    assert set(grid.sex.isel(time=-1).values.flat) == {"female", ""}


class Maternal(Bertalanffy):
    spread: float = cohorts.parameter(0)

    def newborn(self, mother, lake):
        return cohorts.Normal(0.1 * mother.length + lake.day, self.spread)


@given(mothers=st.integers(1, 30), spread=st.sampled_from([0, 0.3]))
def test_the_young_have_the_moments_that_their_mothers_give(mothers, spread):
    start = State(Cohorts(number=np.ones(mothers), length=np.linspace(20, 90, mothers), age=1))
    year = cohorts.simulate(Maternal(spread=spread), 1, initial=start).isel(time=1)
    parents, young = year.isel(cohort=slice(mothers)), year.isel(cohort=slice(mothers, None))
    sizes, eggs = 0.1 * parents.length + 1, parents.number * parents.fecundity
    for power, added in [(0, 0), (1, 0), (2, spread**2), (3, 3 * sizes * spread**2)]:
        expected = (eggs * (sizes**power + added)).sum().item()
        assert (young.number * young.length**power).sum() == pytest.approx(expected)
    assert young.sizes["cohort"] == (9 if spread else min(mothers, 9))


def test_continuous_births_inherit_a_trait():
    class Clones(Daphnia):
        thrift = cohorts.individual_state()

        def newborn(self, mother):
            return {"length": 0, "thrift": mother.thrift}

        def growth(self, flea, lake):
            return {"length": 0, "thrift": 0}

        def birth_rate(self, flea, lake):
            return flea.thrift

    start = State(Cohorts(number=[1, 1], length=0, thrift=[0.2, 0.5], age=1), resource=3)
    year = cohorts.simulate(Clones(), 2, initial=start).isel(time=-1)
    for thrift in (0.2, 0.5):  # of first order in the interval, since shares are as at its start
        number = year.number.where(year.thrift == thrift).sum()
        assert number == pytest.approx(np.exp(2 * (thrift - 0.1)), rel=0.005)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"newborn": lambda self: {"length": 1, "sex": "femal"}}, "Did you mean 'female'"),
        ({"newborn": lambda self: {"length": 1, "sex": {"male": 0.6}}}, "add up to 1"),
        ({"newborn": lambda self: {"length": 1, "sex": 0}}, "give sex as one of"),
        ({"after_spawning": lambda self: {"sex": {"male": 2, "female": -1}}}, "from 0 up"),
        ({"growth": lambda self: {"length": 1, "sex": 0}}, "has no growth"),
        ({"mortality": lambda self, fish: fish.sex == "Male"}, "no sex 'Male'"),
        ({"start": lambda self: State(Cohorts(number=[1], length=1, sex="f"))}, "cannot be 'f'"),
    ],
)
def test_mistakes_with_a_category_are_named(members, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        cohorts.simulate(type("Mistaken", (Sexed,), members)(), 1)


def test_an_equilibrium_is_refused_where_an_age_has_several_cohorts():
    with pytest.raises(cohorts.ParameterError, match="change their category"):
        cohorts.equilibrium(Migrant(river_length=60))
