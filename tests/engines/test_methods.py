"""One biology by several methods, which must agree in the limit."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cohorts
from cohorts import Cohorts, Individuals, MovingCohorts, State
from cohorts.models import Perch, PikeCannibalism, PikeMaternal
from tests.engines.test_mesh import Banked
from tests.examples import Bertalanffy, Soay, slow
from tests.studies.test_equilibrium import Annual


@cache
def half_equilibrium():
    steady = cohorts.equilibrium(PikeCannibalism())
    return State(Cohorts(number=steady.number / 2, length=steady.length))


@cache
def on_the_mesh(variance):
    model = PikeCannibalism(offspring_length_variance=variance)
    return cohorts.simulate(model, 1000, initial=half_equilibrium()).abundance.values


@pytest.mark.parametrize(
    ("nodes", "for_young", "width", "error"), [(5, 9, 2, 1e-3), slow(7, 15, 1, 2e-4)]
)
@pytest.mark.parametrize("variance", [slow(3), 10])
def test_pike_as_moving_cohorts_converges_to_the_mesh(variance, nodes, for_young, width, error):
    method = MovingCohorts(growth_nodes=nodes, offspring_nodes=for_young, merge_width=width)
    model, mesh = PikeCannibalism(offspring_length_variance=variance), on_the_mesh(variance)
    total = cohorts.simulate(
        model, 1000, initial=half_equilibrium(), method=method
    ).abundance.values
    np.testing.assert_allclose(total[:51], mesh[:51], rtol=error)
    late = np.ptp if variance == 3 else np.mean
    assert late(total[901:]) == pytest.approx(late(mesh[901:]), rel=error)


@given(st.floats(0.001, 2), st.integers(2, 9))
def test_splitting_and_merging_keep_number_mean_and_variance(width, nodes):
    class Walk(Soay):
        def survival(self):
            return 1

        def fecundity(self):
            return 0

    start, method = (
        State(Cohorts(number=[7], log_mass=[2])),
        MovingCohorts(growth_nodes=nodes, merge_width=width),
    )
    end = cohorts.simulate(Walk(), 3, initial=start, method=method).isel(time=-1)
    mean = 1.41 * (1 + 0.557 + 0.557**2) + 2 * 0.557**3
    assert (end.abundance, end.mean_log_mass) == (pytest.approx(7), pytest.approx(mean))
    variance = (end.number * (end.log_mass - mean) ** 2).sum() / 7
    assert variance == pytest.approx(0.0799**2 * (1 + 0.557**2 + 0.557**4))


class Skewed(Soay):
    def growth(self, z):
        return stats.skewnorm(3, 1.35 + 0.557 * z, 0.1)

    def offspring(self, z):
        return cohorts.Normal(0.362 + 0.709 * z, 0.159, minimum=2)


@pytest.mark.parametrize(
    ("model", "sizes"),
    [(Soay(), {"log_mass": 3}), (Skewed(), {"log_mass": 3}), (Banked(), {"log_size": 1})],
    ids=["Soay", "cut and skewed", "seed bank"],
)
@pytest.mark.parametrize(
    "method", [MovingCohorts(growth_nodes=15, offspring_nodes=15), Individuals(area=1e6)], ids=type
)
def test_a_users_ipm_runs_by_every_method(model, sizes, method):
    start = State(Cohorts(number=[100], **sizes), **dict.fromkeys(model.stages, 50))
    mesh, other = (
        cohorts.simulate(model, 10, initial=start, method=m, seed=1) for m in (None, method)
    )
    for name in {"abundance", "births", "stage_number", f"mean_{model.trait.name}"} & set(mesh):
        np.testing.assert_allclose(other[name][3:], mesh[name][3:], rtol=5e-3, err_msg=name)


@pytest.mark.parametrize(("variance", "limits"), [(10, (0.04, 0.10)), (3, (0.06, 0.14))])
@pytest.mark.parametrize("area", [1, slow(10)])
def test_pike_individuals_err_by_one_over_the_root_of_the_area(variance, limits, area):
    model = PikeCannibalism(offspring_length_variance=variance)
    options = {"initial": half_equilibrium(), "method": Individuals(area=area, classes=125)}
    runs = cohorts.sweep(model, {"seed": range(40)}, years=20, **options)
    errors = (runs.abundance.values / on_the_mesh(variance)[:21] - 1)[:, 1:]
    assert limits[0] < np.sqrt(np.mean(errors**2) * area) < limits[1]
    np.testing.assert_allclose(runs.number * area, (runs.number * area).round(), atol=1e-9)


def test_the_long_run_mean_of_pike_individuals():
    method = Individuals(area=10, classes=125)
    run = cohorts.simulate(
        PikeCannibalism(), 2000, initial=half_equilibrium(), method=method, seed=0
    )
    assert run.abundance.mean() == pytest.approx(2240.57, rel=0.01)


def test_perch_individuals_err_by_one_over_the_root_of_the_volume():
    model = Perch.preset("fixed_point")
    exact = cohorts.simulate(model, 10).abundance
    scaled = []
    for volume in (1e8, 1e10, 1e12):
        runs = cohorts.sweep(
            model, {"seed": range(20)}, 10, method=Individuals(volume=volume, draws_per_season=5)
        )
        scaled.append(float(np.sqrt(((runs.abundance / exact - 1) ** 2).mean() * volume)))
    assert max(scaled) < 1.6 * min(scaled)


def test_deaths_are_binomial():
    start = State(Cohorts(number=np.full(4000, 50), length=100, age=3))
    run = cohorts.simulate(
        Bertalanffy(eggs=0), 1, initial=start, method=Individuals(volume=2), seed=0
    )
    alive, expected = 2 * run.number[1].values, stats.binom(100, np.exp(-0.9))
    assert (alive % 1 == 0).all()
    assert alive.mean() == pytest.approx(expected.mean(), abs=3 * expected.std() / np.sqrt(4000))
    assert alive.var() == pytest.approx(expected.var(), rel=3 * np.sqrt(2 / 4000))


def test_births_are_poisson():
    run = cohorts.simulate(
        Annual(), 4000, method=Individuals(volume=50, draws_per_season=1), seed=0
    )
    born, due = 50 * run.births[1:], 50 * (run.number * run.fecundity).sum("cohort")[1:]
    deviations = (born - due) / np.sqrt(due)
    np.testing.assert_allclose(born, born.round(), atol=1e-9)
    assert abs(deviations.mean()) < 3 / np.sqrt(4000)
    assert deviations.var() == pytest.approx(1, rel=3 * np.sqrt(2 / 4000))


def test_individuals_need_no_extinction_threshold():
    method, rare = Individuals(volume=1e15), State(Cohorts(number=[1e-14], length=[10]))
    run = cohorts.simulate(
        Bertalanffy(eggs=0, death_rate=0.1), 150, initial=rare, method=method, seed=3
    )
    assert 0 < run.abundance[1] <= 1e-14
    assert run.abundance[-1] == 0


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Perch.preset("four_year", birth_mass_cv=0.2), Individuals(volume=1e9, offspring_nodes=3)),
        (Perch.preset("fixed_point", birth_mass_cv=0.2), MovingCohorts()),
        (PikeCannibalism(), Individuals(area=0.7, classes=125)),
        (PikeCannibalism(), MovingCohorts()),
    ],
)
def test_a_recorded_seed_repeats_a_run_and_a_resumed_one(model, method, tmp_path):
    whole = cohorts.simulate(model, 12, method=method)
    cohorts.save(
        cohorts.simulate(model, 9, method=method, seed=whole.attrs.get("seed")), tmp_path / "a.nc"
    )
    rest = cohorts.simulate(model, 3, initial=cohorts.load(tmp_path / "a.nc"))
    end = whole.sel(time=slice(9, None))
    xr.testing.assert_equal(
        rest, end.isel(cohort=slice(rest.sizes.get("cohort")), missing_dims="ignore")
    )
    again = cohorts.simulate(model, 12, method=method)
    assert again.abundance.equals(whole.abundance) == isinstance(method, MovingCohorts)


def test_random_sweeps_are_the_same_whatever_the_workers():
    options = {"years": 5, "method": Individuals(volume=1e9), "seed": 4}
    here, apart = (
        cohorts.sweep(Perch(), {"voracity": [0, 400]}, workers=n, **options) for n in (1, 2)
    )
    xr.testing.assert_identical(here, apart)
    assert here.births[1, -1] == cohorts.simulate(Perch(voracity=400), **options).births[-1]


def test_young_that_vary_hold_the_mass_that_was_spawned():
    plain, varied = (
        cohorts.simulate(Perch.preset("fixed_point", birth_mass_cv=cv), 1).isel(time=1)
        for cv in (0, 0.3)
    )
    young = varied.isel(cohort=varied.birth_year == 1)
    assert young.sizes["cohort"] == 9
    assert (young.number * young.mass).sum() == pytest.approx(
        plain.births.item() * 0.0010345 * 1.74, rel=1e-13
    )
    spread = np.sqrt(
        np.average((young.irreversible_mass / 0.0010345 - 1) ** 2, weights=young.number)
    )
    assert spread == pytest.approx(0.3)
    np.testing.assert_allclose(young.condition, 0.74)


def test_more_nodes_for_the_young_converge():
    model = Perch.preset("fixed_point", birth_mass_cv=0.4)
    *coarse, best = (
        cohorts.simulate(model, 6, method=MovingCohorts(offspring_nodes=n), rtol=1e-10).abundance
        for n in (1, 2, 9, 33)
    )
    errors = [float(abs(run / best - 1).max()) for run in coarse]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert coarse[0].equals(cohorts.simulate(Perch.preset("fixed_point"), 6, rtol=1e-10).abundance)


@given(st.integers(64, 200), st.floats(0, 0.1), st.integers(0, 99))
def test_running_sums_equal_the_sum_over_all_pairs(count, lower, seed):
    random = np.random.default_rng(seed)
    mass = random.choice(10 ** random.uniform(-3, 3, count), count)  # with ties
    model, number = Perch(window_lower=lower), 10 ** random.uniform(-11, -3, count)
    table = Cohorts(number=number, irreversible_mass=mass, reversible_mass=0.7 * mass, age=1)
    now = cohorts.simulate(model, 0, initial=State(table, resource=5)).isel(time=0)
    attack = model.cannibal_attack(now.length.values[:, None], now.length.values)
    met = attack @ (number * 1.7 * mass)
    searching = 1 / (
        1 + model.digestion_time(mass) * (met + model.plankton_attack(mass) * 5 * 3e-5)
    )
    np.testing.assert_allclose(now.diet.sel(food="perch"), met * searching, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(
        now.mortality.sel(cause="cannibalism"), (number * searching) @ attack, rtol=1e-9, atol=1e-13
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Individuals(), "size once"),
        (lambda: Individuals(area=1, volume=1), "size once"),
        (lambda: Individuals(area=0), "area must be > 0"),
        (
            lambda: cohorts.simulate(Perch(), 1, method=Individuals(volume=1e20)),
            "too many to count",
        ),
        (
            lambda: cohorts.simulate(Perch(), 1, method=Individuals(volume=1), seed=-1),
            "seed must be",
        ),
        (lambda: cohorts.simulate(Perch(), 1, method=cohorts.Stages()), "runs with method="),
        (lambda: cohorts.simulate(PikeMaternal(), 1, method=MovingCohorts()), "one trait"),
        (lambda: cohorts.simulate(PikeMaternal(), 1, method=Individuals(area=1)), "one trait"),
        (lambda: cohorts.demography(Soay(), method=MovingCohorts()), "on its mesh"),
        (lambda: cohorts.equilibrium(Perch(), method=Individuals(volume=1)), "without chance"),
        (lambda: cohorts.sweep(Perch(), {"seed": [1, 2]}, 1), "method=Individuals"),
        (
            lambda: cohorts.sweep(
                Perch(), {"voracity": [1]}, 1, method=Individuals(area=1), store="a"
            ),
            "Give a seed",
        ),
    ],
)
def test_what_does_not_apply_is_refused(call, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "method"), [("split", "MovingCohorts"), ("individuals", "Individuals")]
)
def test_format_1_opens_and_goes_on(name, method, reference):
    """The files hold pike's years 0 and 1. They must never be written again."""
    stored = cohorts.load(Path(__file__).parents[1] / "data" / "formats" / f"1_pike_{name}.nc")
    run = cohorts.simulate(PikeCannibalism(), 2, initial=stored)
    expected = reference("pike_cannibalism")["cases"]["calibrated_variance_10"]["total_by_year"][
        "3"
    ]
    assert run.attrs["method"] == method
    assert run.abundance[-1] == pytest.approx(expected, rel=0.02)
