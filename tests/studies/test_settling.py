"""`until_settled`: what it takes for settled, and the result that it leaves."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cohorts
from cohorts import State
from cohorts.core.specification import Specification
from cohorts.models import FoodWeb, Perch, PikeCannibalism
from cohorts.studies.early_end import LastYears
from cohorts.studies.settling import Censuses, may_have_settled, next_look
from tests.examples import Bertalanffy, Memoryless, slow

YEARS = np.arange(1001.0)
ENDING = {
    "cohorts": (Perch.preset("dwarfs_giants"), 300, {"samples_per_year": 3}),
    "mesh": (PikeCannibalism(mesh_size=125, offspring_length_variance=15), 900, {}),
    "web": (FoodWeb(web_seed=3), 300, {}),
}


def censuses_of(run, environment=(), rtol=None):
    declared = Specification(environment=dict.fromkeys(environment))
    return Censuses({name: x.values for name, x in run.items()}, declared, 1, rtol, lambda: run)


def settles(abundance, rtol=None, **others):
    """The year in which these series would be ended."""
    series = {name: ("time", x) for name, x in {"abundance": abundance, **others}.items()}
    attributes = {"environment": " ".join(others)} | ({"rtol": rtol} if rtol else {})
    censuses = censuses_of(xr.Dataset(series, {"time": YEARS}, attributes), others, rtol)
    year = next_look(0)
    while year < len(YEARS) and not censuses.settled_period(year):
        year = next_look(year)
    if year >= len(YEARS):
        return None
    assert may_have_settled(abundance[None, : year + 1], rtol)
    return year


def matrix_run(survival, fertility, start, years=2000):
    model = cohorts.MatrixModel(survival=survival, fertility=fertility)
    return cohorts.simulate(model, years, initial=State(number=start), until_settled=True)


@settings(max_examples=60)
@given(
    st.floats(-6, -0.5),
    st.floats(-3.5, -0.3),
    st.one_of(st.just(np.inf), st.floats(2, 60)),
    st.sampled_from([None, 1e-7]),
)
def test_a_fading_transient_is_over_when_the_run_ends(log_size, log_rate, period, rtol):
    envelope = 10**log_size * np.exp(-(10**log_rate) * YEARS)
    year = settles(1 + envelope * np.cos(2 * np.pi * YEARS / period), rtol)
    noise = 1e-3 if rtol else 1e-4  # what `regime` cannot tell from a fixed point
    assert year is None or envelope[year] < noise
    assert year or envelope[300] > 1e-7


@pytest.mark.parametrize("rtol", [None, 1e-7])
@pytest.mark.parametrize(
    "series",
    [
        1 + 0.5**YEARS + 2e-5 * YEARS,
        1 + 0.8**YEARS - 2e-5 * YEARS,
        np.exp(1e-6 * YEARS),
        1 + 1e-8 * 1.01**YEARS * np.cos(YEARS / 1.7),
        1 + 0.3 * np.exp(-3e-4 * YEARS) * np.cos(np.pi * YEARS / 2),
        1 + 0.3 * np.exp(-1e-4 * YEARS) * np.cos(YEARS),
        2 + 1e-3 * np.tan(0.003 * (YEARS - 500)),
    ],
    ids=["rise", "fall", "growth", "unstable", "fading", "fading, not whole", "bottleneck"],
)
def test_a_slow_transient_is_not_taken_for_the_end(series, rtol):
    assert settles(series, rtol) is None


def test_the_environment_has_to_settle_too():
    steady = 1 + 0.5**YEARS
    assert settles(steady, frost=-steady) <= 60
    assert settles(steady, silt=1 + 1e-4 * YEARS) is None


def test_a_cycle_need_not_take_whole_years_but_chaos_never_settles():
    assert settles(2 + np.cos(YEARS)) == 300
    chaos = [0.3]
    for _ in YEARS[1:]:
        chaos.append(3.9 * chaos[-1] * (1 - chaos[-1]))
    assert settles(np.array(chaos)) is None


def test_a_matrix_model_ends_at_its_closed_form():
    # Each adult that dies is replaced by one young, so the total stays 3.
    run = matrix_run([[0, 0], [1, 0.5]], [[0, 0.5], [0, 0]], [3, 0])
    assert run.settled_year == run.time[-1] <= 60
    np.testing.assert_allclose(run.number[-1], [1, 2], rtol=1e-6)
    assert (run.attrs["status"], run.attrs["years_requested"]) == ("complete", 2000)

    cicadas = matrix_run([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]], 4 * np.eye(3, k=2), [8, 0, 0])
    assert (cicadas.settled_year, cohorts.regime(cicadas).period) == (40, 3)

    declining = matrix_run([[0, 0], [1, 0.5]], [[0, 0.49999], [0, 0]], [3, 0])
    assert declining.time[-1] == 2000
    assert np.isnan(declining.settled_year)


class Morphs(cohorts.IntegralProjectionModel):
    """Beverton and Holt: the morph with the most young, r, wins and reaches 1000 (2 r - 1)."""

    rare_young: float = cohorts.parameter(2.2)
    trait = cohorts.Trait("z", 0, 10, classes=20)
    second_trait = cohorts.Category("morph", (0.5, 1.5))

    def start(self):
        return State(cohorts.Cohorts(number=[1000, 1e-9], z=5, morph=[0.5, 1.5]))

    def survival(self):
        return 0.5

    def growth(self):
        return cohorts.Normal(5, 0.8)

    def fecundity(self, z, morph, population):
        return np.where(morph > 1, self.rare_young, 2) / (1 + population.total() / 1000)

    def offspring(self, z, morph):
        return cohorts.Normal(5, 0.8), morph


class Strains(cohorts.CohortModel):
    """With r young, a strain alone reaches 1e6 (r / (e - 1) - 1)."""

    length = cohorts.individual_state()
    strain = cohorts.individual_state(values=("old", "new"))

    def start(self):
        return State(cohorts.Cohorts(number=[1e6, 1], length=1, strain=["old", "new"], age=1))

    def newborn(self, mother):
        return {"length": 1, "strain": mother.strain}

    def growth(self, fish, lake):
        return 0

    def mortality(self, fish, lake):
        return 1

    def fecundity(self, fish, lake):
        return (4.4 if fish.strain == "new" else 4) / (1 + lake.total(lambda other: 1) / 1e6)


@pytest.mark.parametrize(
    ("model", "end"),
    [
        (Morphs(), 3400),
        (Morphs(rare_young=1.5), 3000),
        slow(Strains(), 1e6 * (4.4 / (np.e - 1) - 1)),
    ],
)
def test_a_run_goes_on_until_a_rare_category_has_taken_over_or_faded(model, end):
    run = cohorts.simulate(model, 3000, until_settled=True)
    assert run.abundance[-1] == pytest.approx(end, rel=1e-4)
    assert run.settled_year < 3000


class PredatorAndPrey(Bertalanffy):
    """Rosenzweig and MacArthur, whose equilibrium is stable up to a capacity of 7/3."""

    capacity: float = cohorts.parameter(1.5)
    prey, predators = cohorts.environment(), cohorts.environment()

    def start(self):
        return State(cohorts.Cohorts(number=[], length=[]), prey=1, predators=1)

    def intake(self, fish, lake):
        return {}

    def renewal(self, lake):
        eaten = lake.predators * lake.prey / (1 + lake.prey)
        growth = lake.prey * (1 - lake.prey / self.capacity)
        return {"prey": growth - eaten, "predators": eaten - 0.4 * lake.predators}


def test_a_model_without_individuals_is_judged_by_its_environment():
    run = cohorts.simulate(PredatorAndPrey(season_length=1), 400, until_settled=True)
    assert run.settled_year < 400
    assert run.prey[-1] == pytest.approx(2 / 3, rel=1e-3)
    assert cohorts.regime(run).regime == "fixed point"
    run = cohorts.simulate(PredatorAndPrey(season_length=1, capacity=8), 400, initial=run)
    assert cohorts.regime(run).regime == "cycle"


def test_a_lake_whose_fish_died_out_in_an_earlier_run_stays_extinct():
    model = Perch(harvest_rate=1)
    empty = cohorts.simulate(model, 30)
    assert cohorts.regime(cohorts.simulate(model, 50, initial=empty)).regime == "extinct"


def test_giants_too_rare_to_count_have_to_stop_growing():
    class Tortoise(Bertalanffy):
        def start(self):
            return State(cohorts.Cohorts(number=[1, 1e-8], length=[100, 200], age=2))

        def growth(self, fish, lake):
            return self.growth_rate * (fish.length > 150)

        def mortality(self, fish, lake):
            return 0

        def fecundity(self, fish, lake):
            return 0

    assert cohorts.simulate(Tortoise(growth_rate=1e-15), 60, until_settled=True).time[-1] == 40
    assert np.isnan(cohorts.simulate(Tortoise(), 60, until_settled=True).settled_year)


def test_a_models_label_is_not_left_with_the_transient():
    class Crowded(Memoryless):
        def label_regime(self, run):
            return "early" if run.time[0] < 60 else "late"

    abundance = np.maximum(90 - YEARS, 1)
    censuses = censuses_of(xr.Dataset({"abundance": ("time", abundance)}, {"time": YEARS}))
    assert not censuses.keeps_its_label(100, Crowded())
    assert censuses.keeps_its_label(120, Crowded())


def test_a_run_begun_at_an_unstable_equilibrium_is_not_settled():
    model = PikeCannibalism(mesh_size=125, offspring_length_variance=2)
    steady = cohorts.equilibrium(model)
    assert not steady.stable
    assert np.isnan(cohorts.simulate(model, 1000, initial=steady, until_settled=True).settled_year)


@pytest.mark.parametrize("model", [Bertalanffy(eggs=1e-8), Memoryless(breeding=0.1)])
def test_dying_out_ends_a_run(model):
    run = cohorts.simulate(model, 1000, until_settled=True)
    assert run.settled_year < 100
    assert cohorts.regime(run).regime == "extinct"


@pytest.mark.parametrize("family", ENDING)
def test_it_is_the_plain_run_of_that_length_at_any_pace(family, monkeypatch):
    model, years, options = ENDING[family]
    run = cohorts.simulate(model, years, until_settled=True, **options)
    assert run.settled_year < years / 2
    plain = cohorts.simulate(model, int(run.settled_year), **options)
    xr.testing.assert_equal(run.drop_vars("settled_year"), plain)
    whole = cohorts.simulate(model, years, **options)
    xr.testing.assert_equal(cohorts.regime(run, model), cohorts.regime(whole, model))
    for seconds in (1e-4, 100):
        monkeypatch.setattr("cohorts.core.run.Pace._SECONDS", seconds)
        again = cohorts.simulate(model, years, until_settled=True, **options)
        xr.testing.assert_identical(again, run)


@pytest.mark.parametrize("family", ENDING)
def test_the_last_years_for_a_sweep_are_those_of_the_whole_run(family):
    model, years, options = ENDING[family]
    last = {"time": slice(years - 30, None)}
    run = cohorts.simulate(model, years, until_settled=LastYears(31), **options)
    whole = cohorts.simulate(model, years, **options)
    assert run.sizes["time"] < whole.sizes["time"] / 2
    names = {"abundance", "max_length", "birth_year", "biomass", "extinction_time"} & {*run}
    ours, theirs = (x[sorted(names)].sel(last) for x in (run, whole))
    np.testing.assert_array_equal(ours.time, theirs.time)
    xr.testing.assert_allclose(*xr.align(ours, theirs, join="outer"), rtol=1e-3, atol=0)


def test_going_on_counts_from_the_earlier_run_and_constant_forcing_is_allowed():
    model = Memoryless(breeding=0.5)
    start, forcing = cohorts.simulate(model, 7), {"staying": [0.1] * 200}
    run = cohorts.simulate(model, 200, initial=start, forcing=forcing, until_settled=True)
    assert 47 <= run.settled_year == run.time[-1] < 207
    assert (run.staying == 0.1).all()
    stacked = run.reindex(time=np.arange(7.0, 208))  # as in a sweep with a point that ran on
    assert cohorts.simulate(model, 1, initial=stacked, forcing={}).time[0] == run.settled_year


class Stocked(Memoryless):
    def event(self, state, year):
        return state


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": Stocked()}, "has an event"),
        ({"method": cohorts.Individuals(area=100)}, "Individuals are random"),
        ({"forcing": {"staying": [0.5, 0.4]}}, "forcing of staying varies"),
        ({"forcing": {"breeding": cohorts.LogNormal(1, 0.1)}}, "forcing of breeding varies"),
        ({"until_settled": 1e-3}, "True or False"),
    ],
)
def test_it_is_refused_where_the_past_does_not_tell_the_future(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.simulate(**{"model": Memoryless(), "years": 2, "until_settled": True} | options)


def test_a_point_that_ended_before_the_others_keeps_its_regime_and_can_be_drawn():
    model, over = Perch.preset("four_year"), {"voracity": [0, 700]}
    grid = cohorts.sweep(model, over, 300, until_settled=True, workers=1)
    assert np.ptp(grid.settled_year.values) > 0
    assert [cohorts.regime(grid.isel(voracity=k)).period.item() for k in (0, 1)] == [8, 4]
    for kept, drawn in [(["resource"], "resource"), ([], "period")]:
        cut = cohorts.sweep(model, over, 300, until_settled=True, variables=kept, workers=1)
        assert drawn in cohorts.plots.overview(cut)[0].get_ylabel()


@pytest.mark.parametrize(
    "model",
    [
        Perch.preset("fixed_point").replace(harvest_quota=1e9, harvest_min_size=200),
        PikeCannibalism(mesh_size=125, harvest_quota=1e9, harvest_min_size=70),
    ],
    ids=["cohorts", "mesh"],
)
def test_an_early_end_warns_once_of_a_quota_and_names_no_year_beyond_it(model):
    with pytest.warns(cohorts.CohortsWarning, match="could not be met in the years") as told:
        run = cohorts.simulate(model, 900, until_settled=True)
    assert len(told) == 1
    assert run.time[-1] < 900 and run.quota_shortfall[-1] > 0
