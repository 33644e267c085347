"""Cohort models on a mesh, against moving cohorts, a plain matrix and what sharing conserves."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, Mesh, MovingCohorts, State, simulate
from cohorts.families.on_days import on_days
from cohorts.models import Perch, PikeCannibalism
from tests import zoo
from tests.examples import slow

pytestmark = pytest.mark.filterwarnings("ignore:The result is coarse", "ignore:.*an upper limit")

TOTALS = ["abundance", "young_of_year", "births", "recruits", "total_biomass", "mean_length"]


class Still(cohorts.CohortModel):
    """Nothing happens to them but the sharing."""

    length = cohorts.individual_state(unit="cm", within=(0, 100))
    reserves = cohorts.individual_state()
    sex = cohorts.individual_state(values=("female", "male"))

    def start(self):
        return fish(number=[1.0], length=31)

    def newborn(self):
        return {"length": 1, "reserves": 0, "sex": "female"}

    def growth(self):
        return {"length": 0, "reserves": 0}

    def mortality(self):
        return 0

    def fecundity(self):
        return 0

    def mature(self, fish):
        return fish.length >= 55


def fish(**columns):
    return State(Cohorts(**{"reserves": 1, "sex": "female", "age": 1} | columns))


def last(run):
    return run.isel(time=-1).dropna("cohort", subset=["number"])


@given(st.integers(0, 2**32), st.integers(2, 300))
def test_sharing_conserves_number_and_every_state_by_age_sex_and_maturity(seed, classes):
    random = np.random.default_rng(seed)
    start = fish(
        number=10 ** random.uniform(-11.9, random.uniform(-11, 3), 40),
        length=random.uniform(0, 100, 40),
        reserves=random.uniform(1, 9, 40),
        sex=random.choice(["female", "male"], 40),
        age=random.integers(0, 3, 40),
    )
    run = simulate(Still(), 1, initial=start, method=Mesh(classes=classes))
    table = run[["number", "length", "reserves", "birth_year", "sex", "mature"]].to_dataframe()
    table[["length", "reserves"]] = table[["length", "reserves"]].mul(table.number, axis=0)
    sums = table.groupby(["time", "birth_year", "sex", "mature"]).sum()
    assert sums.loc[1].values == pytest.approx(sums.loc[0].values, rel=1e-12, abs=0)


def test_a_cohort_goes_to_the_two_classes_around_it():
    """Of ten classes up to 100, the fifth and sixth are at 25 and 36."""
    end = last(simulate(Still(), 2, method=Mesh(classes=10)))
    assert end.length.values == pytest.approx([25, 36])
    assert end.number.values == pytest.approx([5 / 11, 6 / 11])


@pytest.mark.parametrize(
    ("number", "length"),
    [(1, 56), (1, 54), (1, 0.5), (3e-12, 31)],
    ids=["just mature", "nearly mature", "below the first class", "nearly extinct"],
)
def test_a_cohort_that_cannot_be_shared_stays_whole(number, length):
    start = fish(number=[number], length=length)
    end = last(simulate(Still(), 2, initial=start, method=Mesh(classes=10)))
    assert (end.number.item(), end.length.item()) == pytest.approx(
        (number, length), rel=1e-12, abs=0
    )


def test_those_of_one_size_keep_their_differences_in_another_state():
    start = fish(number=[1, 1], length=25, reserves=[1, 9])
    assert sorted(last(simulate(Still(), 2, initial=start, method=Mesh())).reserves) == [1, 9]


def test_summed_over_ages_it_is_the_matrix_of_an_ipm():
    class Bounded(zoo.LinearPulse):
        length = cohorts.individual_state(within=(0, 12))
        extinction_density = 1e-30

    sizes = 12 * (np.arange(21) / 20) ** 2
    grown = 10 - (10 - np.append(sizes, 1)) * np.exp(-0.5)  # the last are the newborn
    shares = [np.interp(grown, sizes, unit) for unit in np.eye(21)]
    matrix = np.exp(-1) * np.vstack([shares, 6 * grown / 10])
    expected = np.linalg.matrix_power(matrix, 8)[:, -1]

    start = State(Cohorts(number=[1], length=1, age=0))
    end = last(simulate(Bounded(), 8, initial=start, method=Mesh(classes=20), rtol=1e-10))
    found = [end.number.where(abs(end.length - x) < 1e-9).sum() for x in [*sizes, 1]]
    assert np.array(found) == pytest.approx(expected, rel=1e-7)


class Senescent(zoo.PulseAndFood):
    def mortality(self, fish):
        return 0.5 + 0.1 * fish.age


class ContinuousAndSenescent(zoo.Continuous, Senescent):
    pass


class Clutches(Senescent):
    @on_days(0.3, 0.8)
    def fecundity(self, fish, lake):
        return self.young(fish, lake) / 2

    @on_days(0.5)
    def feeding(self, state):
        return state.replace(food=2)


QUICK = [Senescent(harvest_rate=0.2), zoo.StockedPulse(), zoo.TwoSpecies()]
OTHERS = [x for x in zoo.REGULATED + zoo.SEASONAL if isinstance(x, cohorts.CohortModel)]
OTHERS += [
    Clutches(harvest_mortality=0.3),
    ContinuousAndSenescent(),
    zoo.PulseAndFood(harvest_quota=0.2),
]


@pytest.mark.parametrize("model", [*QUICK, *map(slow, OTHERS)], ids=lambda x: type(x).__name__)
def test_it_gives_what_moving_cohorts_do_and_goes_on_exactly(model, tmp_path):
    run, moving = simulate(model, 8, method=Mesh()), simulate(model, 8)
    for name in {*TOTALS, "catch_biomass", "food"} & {*moving}:
        assert run[name].values == pytest.approx(moving[name].values, rel=1e-3, nan_ok=True)
    by_age, expected = (cohorts.by_birth_year(x).number.values for x in (run, moving))
    assert by_age == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert (run.total_biomass[-1] != moving.total_biomass[-1]).all()

    cohorts.save(simulate(model, 3, method=Mesh()), tmp_path / "run.nc")
    later = simulate(model, 5, initial=cohorts.load(tmp_path / "run.nc"))
    for name in TOTALS:
        xr.testing.assert_equal(later[name][1:], run[name][4:])


def test_the_error_is_of_second_order():
    """Mass is the cube of length, so it shows the spread."""
    model, classes = zoo.LinearPulse(), np.array([15, 25, 40, 70, 120, 200])
    exact = simulate(model, 8, rtol=1e-10).total_biomass
    runs = [simulate(model, 8, method=Mesh(classes=int(n)), rtol=1e-10) for n in classes]
    errors = [abs(run.total_biomass / exact - 1).max() for run in runs]
    assert -np.polyfit(np.log(classes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.35)


def test_perch_keeps_its_fixed_point():
    model = Perch.preset("fixed_point")
    run, steady = simulate(model, 40, method=Mesh(classes=400)), model.start()
    moving = simulate(model, 1, initial=steady).isel(time=-1)
    for name in [*TOTALS, "max_length", "adults", "resource"]:
        assert run[name][-15:].values == pytest.approx(moving[name].item(), rel=0.01)


def test_perch_keeps_its_four_year_cycle():
    run = simulate(Perch.preset("four_year"), 100, method=Mesh(classes=200))
    assert cohorts.regime(run).period == 4


class Unbounded(zoo.LinearPulse):
    speed = cohorts.parameter(1.0)
    eggs, deaths = 0, 0

    def growth(self, fish):
        return self.speed


def test_the_classes_go_on_beyond_the_range_that_was_seen():
    short, long = (simulate(Unbounded(), years, method=Mesh(classes=20)) for years in (1, 60))
    assert (short.mesh_lower, short.mesh_upper) == (long.mesh_lower, long.mesh_upper)
    assert (long.mesh_lower, long.mesh_upper) == pytest.approx((1, 22))
    assert long.mean_length[-1] == pytest.approx(62)


def test_each_point_of_a_sweep_has_its_own_mesh_and_can_go_on():
    method = Mesh(classes=50)
    points = cohorts.sweep(Unbounded(), {"speed": [1, 2]}, 3, method=method)
    later = simulate(Unbounded(speed=2), 3, initial=points.sel(speed=2))
    assert (
        later.total_biomass[-1] == simulate(Unbounded(speed=2), 6, method=method).total_biomass[-1]
    )


def test_forcing_that_ends_with_the_run_does_not_change_the_mesh():
    forcing = {"speed": [1, 2, 3, 4]}
    run = simulate(Unbounded(), 3, forcing=forcing, method=Mesh())
    assert (run.mesh_upper, run.mean_length[-1]) == pytest.approx((22, 8))


def test_the_first_replicate_is_the_plain_run():
    options = {"forcing": {"speed": cohorts.LogNormal(1, 0.3)}, "method": Mesh(), "seed": 1}
    runs, run = (
        simulate(Unbounded(), 4, replicates=3, **options),
        simulate(Unbounded(), 4, **options),
    )
    assert runs.total_biomass[0].values == pytest.approx(run.total_biomass.values, rel=1e-12)
    assert len(set(runs.total_biomass[:, -1].values)) == 3


def test_a_fit_finds_the_parameter_of_moving_cohorts():
    counts = simulate(zoo.LinearPulse(eggs=3), 6).total_biomass
    observed = cohorts.Observed(counts.to_series()[1:], of="total_biomass", sd=0.1)
    found = cohorts.fit(zoo.LinearPulse(), [observed], {"eggs": (1, 9)}, method=Mesh(), seed=1)
    assert found.estimate.item() == pytest.approx(3, rel=1e-3)


def test_too_few_classes_are_warned_of_and_their_error_is_measured():
    model, method = zoo.LinearPulse(), Mesh(classes=4)
    with pytest.warns(cohorts.CohortsWarning, match=r"classes=8 in place of 4.*Mesh\(...\), raise"):
        run = simulate(model, 8, method=method)
    check = cohorts.numerical_error(model, 8, method=method)
    finer = simulate(model, 8, method=Mesh(classes=8))
    expected = (abs(run.total_biomass - finer.total_biomass) / finer.total_biomass.mean()).max()
    assert check.early_error.sel(summary="total_biomass") == pytest.approx(
        expected.item(), rel=1e-3
    )


def test_without_a_range_of_sizes_it_is_refused():
    with pytest.raises(cohorts.ParameterError, match=r"needs a range of length.*within="):
        simulate(Unbounded(speed=0), 1, initial=State(Cohorts(number=[1], length=1)), method=Mesh())


@pytest.mark.parametrize("model", [zoo.Pulse(), zoo.Continuous()], ids=["pulse", "continuous"])
@pytest.mark.parametrize("study", [cohorts.equilibrium, cohorts.demography])
def test_other_studies_refuse_it_and_name_the_method_that_works(model, study):
    run = simulate(model, 3, method=Mesh())
    with pytest.raises(cohorts.ParameterError, match=r"through time.*MovingCohorts\(\)"):
        study(model, initial=run, method=Mesh())
    assert study(model, initial=run, method=MovingCohorts())


@pytest.mark.parametrize(
    ("model", "method", "purpose"),
    [
        (zoo.Pulse(), Mesh(cohorts_per_year=3), "continuous births"),
        (PikeCannibalism(), Mesh(max_steps=9), "cohort models"),
        (zoo.MATRIX, Mesh(compiled=False), "cohort models"),
    ],
)
def test_an_option_that_is_not_read_is_warned_of(model, method, purpose):
    start = State(number=[1, 1]) if model is zoo.MATRIX else None
    with pytest.warns(cohorts.CohortsWarning, match=f"an option for {purpose}"):
        simulate(model, 0, initial=start, method=method)
