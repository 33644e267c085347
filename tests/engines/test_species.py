"""Several species and resources in one model, against a separate implementation."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import cohorts
from cohorts import Cohorts, State
from cohorts.studies.inspecting.summary import summary
from tests.examples import Bertalanffy, Lake


def plain_lake(years):
    """The same equations as `Lake`, with arrays for each species."""
    lake, roach, pike = [5, 2, 0.1], np.array([[0.5, 2], [6, 1]]), np.array([[0.05], [15]])

    def parts(y):
        return y[:3], y[3 : 3 + roach.size].reshape(2, -1), y[3 + roach.size :].reshape(2, -1)

    def rates(_, y):
        (plankton, benthos, heron), (r, x), (p, z) = parts(y)
        attack = 0.02 * z[:, None] * np.exp(-3 * x / z[:, None])
        dying, food, meals = 1.1 + 0.2 * heron, plankton + benthos, attack @ r
        return np.hstack(
            [
                2 * (5 - plankton) - 0.3 * plankton * r.sum(),
                1 - 0.3 * benthos - 0.05 * benthos * r @ x,
                0.05 + heron * (2e-4 * (r @ x**3 + p @ z**3) - 0.5 - heron),
                -(dying + p @ attack) * r,
                0.5 * (12 * food / (1 + food) - x),
                -dying * p,
                0.3 * (20 + 30 * meals / (1 + meals) - z),
            ]
        )

    for _ in range(years):
        y = np.hstack([lake, *roach, *pike])
        lake, (r, x), (p, z) = parts(solve_ivp(rates, (0, 1), y, rtol=1e-11, atol=1e-16).y[:, -1])
        roach = np.column_stack([[r, x], [0.1 * lake[0] * r @ x**2, 1]])
        pike = np.column_stack([[p, z], [0.02 * p @ z**2 / (1 + p.sum()), 3]])
    return lake, {"roach": roach, "pike": pike}


@pytest.fixture(scope="module")
def run():
    return cohorts.simulate(Lake(), 8, rtol=1e-10, samples_per_year=2)


def test_two_species_three_environment_variables_and_who_eats_whom(run):
    lake, tables = plain_lake(8)
    end = run.isel(time=-1)
    assert [end.plankton, end.benthos, end.heron] == pytest.approx(lake, rel=1e-8)
    for name, (number, length) in tables.items():
        own = end.sel(species=name).dropna("cohort")
        assert own.number.values == pytest.approx(number, rel=1e-8)
        assert own.length.values == pytest.approx(length, rel=1e-8)
        assert [own.births, own.abundance] == pytest.approx([number[-1], number[:-1].sum()])
    assert run.number.dims == ("time", "species", "cohort")
    assert run.mortality.sel(species="pike", cause="pike").max() == 0


def test_it_goes_on_from_a_file_exactly(run, tmp_path):
    cohorts.save(run.sel(time=slice(5)), tmp_path / "run.nc")
    rest = cohorts.simulate(
        Lake(), 3, initial=cohorts.load(tmp_path / "run.nc"), samples_per_year=2
    )
    xr.testing.assert_equal(rest, run.sel(time=slice(5, None)))


@pytest.mark.slow
def test_its_equilibrium_is_where_a_long_run_ends():
    found, end = cohorts.equilibrium(Lake()), cohorts.simulate(Lake(), 80, rtol=1e-10)
    assert found.abundance.values == pytest.approx(end.abundance[-1].values, rel=1e-7)
    assert found.stable
    assert cohorts.regime(end).regime == "fixed point"
    assert len(cohorts.plots.overview(found)[0].lines) == 2
    without_pike = cohorts.equilibrium(Lake(pike_eggs=0))
    assert without_pike.abundance.sel(species="pike") == 0
    # Pike that breed would invade that lake.
    assert not cohorts.equilibrium(Lake(), initial=without_pike).stable


def test_studies_and_plots_take_each_species(run):
    assert "abundance, pike" in summary(run)
    assert list(cohorts.compare({"a": run}).model) == ["a, roach", "a, pike"]
    lives = cohorts.by_birth_year(run).length
    assert lives.sel(birth_year=2, age=0).values.tolist() == [1, 3]
    titles = [ax.get_title("left") for ax in cohorts.plots.overview(run)]
    assert titles == ["roach", "pike", "", "", "", "roach", "pike"]
    probes = {"pike": Cohorts(number=[1], length=20), "roach": Cohorts(number=[1], length=4)}
    eaten = cohorts.probe(Lake(), probes, initial=run).mortality.sel(cause="pike").mean("day")
    assert list(eaten.species) == ["pike", "roach"]
    assert eaten[0] == 0 < eaten[1]
    errors = cohorts.numerical_error(Lake(), 5)
    assert (errors.early_error.sel(summary="abundance", species=["roach", "pike"]) < 1e-5).all()


def test_a_sweep_keeps_the_species(tmp_path):
    options = {
        "initial": Lake().start(),
        "workers": 1,
        "carry": True,
        "store": tmp_path / "a.sweep",
    }
    grid = cohorts.sweep(Lake(), {"pike_eggs": [0.02, 0]}, 60, keep=2, **options)
    assert (grid.abundance.sel(species="pike").isel(time=-1) > 0).values.tolist() == [True, False]
    assert len(cohorts.plots.overview(grid)) == 2


def test_whole_individuals_of_each_species():
    run = cohorts.simulate(Lake(), 4, method=cohorts.Individuals(volume=1e6), seed=1)
    assert (run.births * 1e6).values == pytest.approx((run.births * 1e6).round().values)
    for name, (number, _) in plain_lake(4)[1].items():
        assert run.births.sel(species=name)[-1] == pytest.approx(number[-1], rel=0.03)


def test_running_sums_leave_out_the_other_species():
    class Window(Bertalanffy):
        species = ("eater", "food")

        def newborn(self, species):
            return 10

        @cohorts.output()
        def meals(self, fish, lake):
            def meal(other):
                suits = np.interp(other.length / fish.length, [0.1, 0.5, 2], [0, 1, 0])
                return suits if other.species == "food" else 0

            return lake.total(meal)

    x, y = np.random.default_rng(0).uniform(10, 100, (2, 50))
    start = State(
        {"eater": Cohorts(number=y, length=x, age=1), "food": Cohorts(number=x, length=y)}
    )
    got = cohorts.simulate(Window(), 0, initial=start).meals[0, 0]
    assert got.values == pytest.approx(np.interp(y / x[:, None], [0.1, 0.5, 2], [0, 1, 0]) @ x)


ONE = Cohorts(number=[1], length=[5])


def lake_with(**members):
    return type("Wrong", (Lake,), members)()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cohorts.simulate(Lake(), 1, initial=Lake().start().replace(ONE)), "Say whose"),
        (lambda: cohorts.simulate(Lake(), 1, initial=State({"roch": ONE})), "mean 'roach'"),
        (lambda: cohorts.simulate(Bertalanffy(), 1, initial=State({"a": ONE})), "declares none"),
        (
            lambda: cohorts.simulate(
                Lake(), 1, initial=cohorts.simulate(Lake(), 0).sel(species="pike")
            ),
            r"species \['pike'\] in place of",
        ),
        (lambda: cohorts.plots.densities(cohorts.simulate(Lake(), 0)), r"sel\(species='roach'\)"),
        (lambda: cohorts.as_projection(Lake()), "one species"),
        (lambda: lake_with(species="roach"), "write species as"),
        (
            lambda: cohorts.simulate(lake_with(growth=lambda _, fish: fish.species == "pyke"), 1),
            "no species 'pyke'. Did you mean 'pike'",
        ),
        (
            lambda: cohorts.simulate(
                lake_with(mortality=lambda _, x: {"pike": 1, "roach": {"a": 1}}[x.species]), 1
            ),
            "dictionary for one species",
        ),
    ],
)
def test_muddled_species_are_refused(call, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        call()
