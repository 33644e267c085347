import functools
import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import LogNormal, Normal, ParameterError
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.models import FoodWeb, PikeCannibalism, PikeMaternal
from tests.examples import Memoryless, killer_whale
from tests.models.plain_food_web import plain_years
from tests.models.plain_pike import cannibal_matrices, cannibal_years, maternal_matrix

MODEL = Memoryless()
VALUES = [0.2, 1.0, 0.4, 0.9, 0.0, 0.7]
DATED = pd.Series(VALUES, range(1944, 1950))
TABLE = pd.DataFrame({"Year": DATED.index, "Breeding": VALUES})
PIKE = PikeMaternal.preset("interaction", mesh_size=31)


def bred(series, years=6, **options):
    return cohorts.simulate(MODEL, years, forcing={"breeding": series}, **options)


def closed_form(values):
    return 1000 * np.cumprod([1, *(0.5 + np.array(values))])


@pytest.mark.parametrize(
    "series",
    [
        VALUES,
        np.ma.masked_invalid([*VALUES, np.nan]),
        pd.Series(VALUES, dtype="Float64"),
        pd.Series([5, *VALUES], range(-1, 6))[::-1],
        xr.DataArray(VALUES, dims="time"),
        xr.DataArray(VALUES, {"year": DATED.index}),
        xr.DataArray(VALUES, {"time": pd.date_range("1944", periods=6, freq="YE")}),
        DATED.set_axis(pd.period_range("1944", periods=6, freq="Y")),
        DATED.rename(str),
        TABLE.assign(notes="unused").iloc[::-1],
    ],
)
def test_the_value_at_a_time_drives_the_step_from_it(series):
    run = bred(series)
    np.testing.assert_allclose(run.abundance, closed_form(VALUES))
    assert run.breeding.values.tolist() == [*VALUES, VALUES[-1]]
    assert (run.breeding.units, run.attrs["forced"], run.time[0]) == ("1/year", "breeding", 0)


def test_a_column_of_remarks_is_only_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="not used: 'remarks'"):
        cohorts.simulate(MODEL, 1, forcing=TABLE.assign(remarks="a cold spring"))


def test_a_whole_table_forces_each_column(tmp_path):
    table = TABLE.assign(staying=0.5)
    table.to_csv(tmp_path / "lake.csv", sep=";", decimal=",")
    for source in (table, table.set_index("Year"), tmp_path / "lake.csv"):
        run = cohorts.simulate(Memoryless(staying=0.1), 5, forcing=source)
        np.testing.assert_allclose(run.abundance, closed_form(VALUES[:5]))
        assert run.calendar_year.values.tolist() == [*range(1944, 1950)]
        assert run.births[-1] == pytest.approx(VALUES[5] * run.abundance[-1])


@pytest.mark.filterwarnings("ignore:Each year")
@pytest.mark.parametrize(
    ("series", "method"),
    [
        (VALUES, None),
        (DATED, None),
        (LogNormal(0.5, 0.2), None),
        (DATED, cohorts.MovingCohorts()),
        (scipy.stats.poisson(1), cohorts.Individuals(area=3)),
    ],
)
def test_going_on_from_a_file_equals_the_unbroken_run(series, method, tmp_path):
    whole = bred(series, method=method, seed=4)
    cohorts.save(bred(series, 2, method=method, seed=4), tmp_path / "run.nc")
    rest = bred(series, 4, initial=cohorts.load(tmp_path / "run.nc"))
    xr.testing.assert_equal(rest, whole.sel(time=slice(2, None)))


def test_after_a_constant_run_a_series_begins_where_that_ended():
    settled = cohorts.simulate(Memoryless(breeding=0.5), 3)
    for series in (VALUES, DATED, pd.Series([9, 9, 9, *VALUES]).rename_axis("time")):
        run = bred(series, initial=settled)
        np.testing.assert_allclose(run.abundance, closed_form(VALUES))
    for series in (VALUES * 2, pd.Series(VALUES * 2)):
        with pytest.raises(ParameterError, match="not clear which of the 12 values"):
            bred(series, initial=settled)
    with pytest.raises(ParameterError, match="not clear which of the 6 values"):
        bred(VALUES, 5, initial=bred(VALUES).sel(time=1))
    with pytest.raises(ParameterError, match=r"could begin in that year .* or in its first, 1944"):
        bred(DATED, 2, initial=settled.assign_coords(time=settled.time + 1943))


def test_forcing_is_dropped_only_on_request():
    run = bred(DATED)
    with pytest.raises(ParameterError, match=r"forced breeding.*forcing=\{\}"):
        cohorts.simulate(MODEL, 2, initial=run)
    more = cohorts.simulate(MODEL, 2, initial=run, forcing={})
    assert more.abundance[-1] == pytest.approx(run.abundance[-1] * 1.25**2)
    assert "breeding" not in more
    assert more.calendar_year[-1] == 1952


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ({"breeding": VALUES[:3]}, "no value for the years 3 to 5. It runs from 0 to 2"),
        ({"breeding": DATED.drop([1945, 1947, 1948])}, "the years 1945 and 1947 to 1948"),
        ({"breeding": DATED.where(DATED != 0.2)}, "no value for the year 1944"),
        ({"breeding": pd.Series(VALUES, range(1, 7))}, "no value for the year 0"),
        ({"breeding": DATED, "staying": DATED[1:]}, "staying has no value for the year 1944"),
        ({"breeding": DATED.rename({1945: 1944})}, "several values for the year 1944"),
        ({"breeding": DATED.rename({1945: 1944.5})}, "steps by whole years.*yearly means"),
        ({"breeding": DATED - 0.3}, "years 1944 and 1948. In 1944: breeding must be >= 0"),
        ({"breeding": [1, 1, np.inf, 1, 1, 1]}, "the year 2. breeding must be a finite"),
        ({"breeding": Normal(-9, 1)}, "years 0 to 6.*stays in range"),
        ({"breeding": Normal(1, -1)}, "cannot be drawn"),
        ({"breeding": Normal(np.arange(6), 1)}, "For a trend"),
        ({"breeding": scipy.stats.gamma}, "cannot be drawn"),
        ({"breeding": 0.5}, "For a constant"),
        ({"breeding": ["warm"] * 6}, "a number for each year"),
        ({"breeding": np.ones((6, 2))}, "a single number for each year"),
        ({"breding": VALUES}, "Did you mean 'breeding'"),
        (VALUES, "forcing is a dictionary"),
        (TABLE.assign(stayng=1), "column 'stayng'.*Did you mean 'staying'"),
        (TABLE[["Year"]], "no column for a parameter"),
        ({"staying": TABLE}, "no column 'staying'"),
    ],
)
def test_bad_forcing_is_refused_before_any_work(forcing, message, monkeypatch):
    monkeypatch.delattr(MeshRun, "__init__")
    with pytest.raises(cohorts.CohortsError, match=message):
        cohorts.simulate(MODEL, 6, forcing=forcing)


@pytest.mark.parametrize(
    ("model", "forcing", "message"),
    [
        (PikeCannibalism(), {"mesh_upper": [130, 140]}, "would move the mesh"),
        (PikeCannibalism(), {"mesh_size": [50, 50.5]}, "year 1. mesh_size cannot be 50.5"),
        (PIKE, {"survival_length2": [-1, 1]}, "year 1. survival_length2 must be negative"),
        (FoodWeb(), {"web_seed": [1, 2]}, "sets up the web"),
        (FoodWeb(), {"life_history": ["linked"] * 2}, "not a number"),
    ],
)
def test_what_a_model_is_built_on_cannot_be_forced(model, forcing, message):
    with pytest.raises(ParameterError, match=message):
        cohorts.simulate(model, 2, forcing=forcing)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (Normal(0.5, 0.3, minimum=0), scipy.stats.truncnorm(-5 / 3, np.inf, 0.5, 0.3)),
        (LogNormal(0.5, 0.5), scipy.stats.lognorm(math.log(2) ** 0.5, scale=0.5 / 2**0.5)),
        (scipy.stats.beta(2, 5), scipy.stats.beta(2, 5)),
    ],
)
def test_draws_have_their_distribution_and_are_independent(given, expected):
    forcing = {"breeding": given, "staying": scipy.stats.uniform()}
    run = cohorts.simulate(MODEL, 2000, forcing=forcing, seed=1)
    assert scipy.stats.kstest(run.breeding, expected.cdf).pvalue > 0.01
    others = [run.staying, np.roll(run.breeding, 1)]
    assert np.abs(np.corrcoef(run.breeding, others)[0, 1:]).max() < 3 / 2000**0.5
    xr.testing.assert_equal(bred(given, seed=1).breeding, run.breeding[:7])


def test_a_drawn_seed_is_recorded():
    run = bred(LogNormal(1, 1))
    xr.testing.assert_identical(bred(LogNormal(1, 1), seed=run.attrs["seed"]), run)
    assert (bred(LogNormal(1, 1)).breeding != run.breeding).all()


@given(
    st.lists(
        st.sampled_from(
            [
                "max_survival",
                "cannibalism_intensity",
                "cannibal_saturation",
                "growth_coefficient",
                "recruitment_slope",
                "offspring_length_variance",
                "maturation_length",
            ]
        ),
        min_size=1,
        unique=True,
    ),
    st.lists(st.sampled_from([0.8, 1.0, 1.1]), min_size=4, max_size=4),
)
@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_forced_pike_match_dense_matrices_made_anew_each_year(names, factors):
    model = PikeCannibalism(mesh_size=130)
    forcing = {name: np.array(factors) * model.parameters[name] for name in names}
    run, numbers = cohorts.simulate(model, 4, forcing=forcing), None
    for year in range(4):
        plain = cannibal_matrices(model.parameters | {n: x[year] for n, x in forcing.items()})
        numbers = cannibal_years(plain, 1, numbers)[1]
    np.testing.assert_allclose(run.number[-1], numbers, rtol=1e-9, atol=1e-9)


def test_what_is_not_forced_is_worked_out_once_and_the_years_stay_compiled(only_replayed):
    calls = []

    class Counting(PikeCannibalism):
        def attack(self, cannibal, victim):
            calls.append(np.broadcast(cannibal, victim).size)
            return super().attack(cannibal, victim)

    model, ramp = Counting(mesh_size=200), np.linspace(0.2, 0.3, 20)
    cohorts.simulate(model, 20, forcing={"growth_coefficient": ramp})
    assert calls.count(200 * 200) == 2  # two kernels; all else is spot checks
    forcing = {"harvest_rate": ramp, "harvest_min_size": 200 * ramp, "max_survival": 3 * ramp}
    with only_replayed():
        cohorts.simulate(model, 20, forcing=forcing)


class Cached(Memoryless):
    @functools.cached_property
    def eggs(self):
        return self.breeding

    def survival(self):
        return 0.5 + 0 * self.eggs

    def fecundity(self):
        return self.eggs


class Derived(Cached):
    def __init__(self, **parameters):
        super().__init__(**parameters)
        vars(self)["young"] = self.breeding

    def fecundity(self):
        return self.young


class Branching(Memoryless):
    def fecundity(self):
        return self.breeding if self.breeding > 0.3 else 0.2 * (self.breeding > 0)


class LookedUp(Memoryless):
    def fecundity(self):
        return {str(value): value for value in VALUES}.get(f"{self.breeding}", 0.2)


@pytest.mark.parametrize("kind", [Cached, Derived, Branching, LookedUp])
def test_no_way_of_reading_a_parameter_hides_that_it_is_forced(kind):
    run = cohorts.simulate(kind(), 6, forcing={"breeding": VALUES})
    np.testing.assert_allclose(run.abundance, closed_form(VALUES))


def test_a_start_is_that_of_the_first_years_model():
    class Started(Memoryless):
        def start(self):
            return cohorts.State(cohorts.Cohorts(number=[self.breeding], length=5))

    assert cohorts.simulate(Started(), 1, forcing={"breeding": [7]}).abundance[0] == 7


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_eggs_weigh_what_last_years_temperature_says():
    warmth = [9.0, 12.0, 10.0]
    before = cohorts.simulate(PIKE.replace(temperature=11), 5)
    run = cohorts.simulate(PIKE, 3, initial=before, forcing={"temperature": warmth})
    numbers = before.number[-1].values.T.ravel()
    for now, last in zip(warmth, [11, 9, 12], strict=True):
        year = {"temperature": now, "previous_temperature": last}
        numbers = maternal_matrix(PIKE.parameters | year) @ numbers
    np.testing.assert_allclose(run.number[-1].values.T.ravel(), numbers, rtol=1e-9, atol=1e-9)

    def lags(model=PIKE, years=3, **options):
        options.setdefault("forcing", {"temperature": warmth[:years]})
        return cohorts.simulate(model, years, **options).previous_temperature.values.tolist()

    assert lags() == [9, 9, 12, 10]
    assert lags(PIKE.replace(previous_temperature=8)) == [8, 9, 12, 10]
    assert lags(PIKE.replace(previous_temperature=8), 1, initial=run) == [10, 9]
    assert lags(forcing={"temperature": warmth, "previous_temperature": [7] * 3}) == [7] * 4
    with pytest.raises(cohorts.ModelError, match="Did you mean 'breeding'"):
        type("Late", (Memoryless,), {"late": cohorts.parameter(None, lag_of="breding")})


def test_matrices_can_be_forced():
    whale, factors = killer_whale(), np.array([2.0, 0.0, 1.0])
    fertility = factors[:, None, None] * whale.fertility
    run = cohorts.simulate(whale, 3, forcing={"fertility": fertility})
    product = np.linalg.multi_dot(list(whale.survival + fertility[::-1]))
    np.testing.assert_allclose(run.number[-1], product @ np.full(4, 250))
    np.testing.assert_array_equal(run.fertility[:3], fertility)


def test_a_forced_web_matches_a_separate_solver_and_goes_on_exactly():
    model = FoodWeb(n_species=10, connectance=0.2, n_fish=1, life_history="unlinked")
    forcing = {
        "carrying_capacity": [540, 200, 800],
        "season_length": [20, 30, 10],
        "fish_metabolic_constant": [0.88, 0.5, 1.2],
    }
    options = {"forcing": forcing, "samples_per_year": 2, "rtol": 1e-9}
    run = cohorts.simulate(model, 3, **options)
    assert run.season_length.values.tolist() == [20, 20, 30, 30, 10, 10, 10]
    for year in range(3):
        now = model.replace(**{name: values[year] for name, values in forcing.items()})
        start = cohorts.simulate(now, 0, initial=run.sel(time=year), forcing={})
        expected = plain_years(start, now.parameters, 1, 1e-9)[0][1]
        np.testing.assert_allclose(run.biomass.sel(time=year + 1), expected, rtol=1e-5)
    rest = cohorts.simulate(model, 2, initial=run.sel(time=[0, 1]), **options)
    xr.testing.assert_equal(rest.biomass_change, run.biomass_change[2:])


def test_every_point_of_a_sweep_has_the_same_forcing():
    settled = cohorts.simulate(Memoryless(breeding=0.5), 3)
    options = {"forcing": {"breeding": DATED}, "initial": settled, "workers": 1}
    grid = cohorts.sweep(MODEL, {"staying": [0.5, 0.25]}, 6, carry=True, **options)
    expected = closed_form([*VALUES, *(np.array(VALUES) - 0.25)])
    np.testing.assert_allclose(grid.abundance, [expected[:7], expected[6:]])
    assert grid.calendar_year.values.tolist() == [*range(1944, 1951)]
    with pytest.raises(ParameterError, match="breeding is forced, so it cannot be swept"):
        cohorts.sweep(MODEL, {"breeding": [1, 2]}, 6, **options)
    with pytest.raises(ParameterError, match="the years 1944 and 1948"):
        cohorts.sweep(MODEL, {"staying": [0, 1]}, 6, forcing={"breeding": DATED - 0.3})


def test_a_store_knows_its_forcing_and_seeds_can_be_swept(tmp_path):
    def swept(series):
        options = {"forcing": {"breeding": series}, "store": tmp_path / "store", "workers": 1}
        return cohorts.sweep(MODEL, {"seed": [3, 4]}, 6, **options)

    grid = swept(scipy.stats.gamma(2))
    np.testing.assert_array_equal(grid.breeding[1], bred(scipy.stats.gamma(2), seed=4).breeding)
    xr.testing.assert_identical(swept(scipy.stats.gamma(a=2)), grid)
    with pytest.raises(cohorts.FileError, match="differs in: forcing"):
        swept(scipy.stats.gamma(3))


def test_numerical_error_compares_runs_with_the_same_draws():
    both = cohorts.numerical_error(MODEL, 5, forcing={"breeding": LogNormal(1, 1)})
    assert both.early_error.sel(summary="abundance") < 1e-12


def test_numerical_error_takes_the_seed_and_the_initial_state():
    start = cohorts.State(cohorts.Cohorts(number=[30], length=[4.5]))
    forcing = {"breeding": LogNormal(1, 1)}
    both = cohorts.numerical_error(MODEL, 6, initial=start, forcing=forcing, seed=4)
    expected = 0.03 * closed_form(bred(LogNormal(1, 1), seed=4).breeding[:6])
    np.testing.assert_allclose(both.abundance, [expected] * 2)


def test_scipys_newer_distributions_draw_what_ours_do():
    theirs, ours = (
        bred(x, seed=1) for x in (scipy.stats.Normal(mu=0.5, sigma=0.1), Normal(0.5, 0.1))
    )
    assert theirs.breeding.values == pytest.approx(ours.breeding.values)
