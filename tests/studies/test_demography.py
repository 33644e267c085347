import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import MatrixModel, Mesh
from cohorts.models import Perch, PikeCannibalism, PikeMaternal
from tests.examples import Oenothera, Soay, killer_whale


def figures(life, *names):
    return [life[name].item() for name in names]


def test_killer_whale():
    life = cohorts.demography(killer_whale())
    expected = {
        "population_growth_rate": 1.0254413,
        "net_reproductive_rate": 2.0131440,
        "generation_time": 23.692048,
        "generation_time_r0": 27.850791,
        "life_expectancy": 69.410562,
    }
    assert figures(life, *expected) == pytest.approx(list(expected.values()), rel=1e-7)
    np.testing.assert_allclose(
        life.reproductive_value, [1.14163164, 1.19762278, 1.79386902, 0], atol=1e-8
    )
    np.testing.assert_allclose(
        life.stable_distribution, [0.0369719, 0.3160712, 0.3229097, 0.3240472], atol=1e-7
    )
    stasis = life.kernel_elasticity.sel(origin="mature", destination="mature")
    assert stasis == pytest.approx(0.5385625, abs=1e-7)


@pytest.mark.parametrize("classes", [100, 250])
def test_soay_sheep(classes):
    life = cohorts.demography(Soay(), method=Mesh(classes=classes))
    names = (
        "population_growth_rate",
        "net_reproductive_rate",
        "generation_time_r0",
        "generation_time",
    )
    assert figures(life, *names) == pytest.approx(
        [1.0202608, 1.2640123, 11.680511, 10.802638], rel=1e-7
    )
    assert (life.stable_distribution * life.log_mass).sum() == pytest.approx(2.986201, abs=1e-6)
    # Recruitment scales all births and nothing else.
    assert life.elasticity.sel(parameter="recruitment") == pytest.approx(1 / 10.802638, rel=1e-7)


@pytest.mark.parametrize(
    ("lower", "upper", "classes", "expected"),
    [
        (-3.5, 5.5, 250, [1.0685771, 1.3147865, 4.126076]),
        (-6, 8, 400, [1.0687321, 1.3155856, 4.126213]),
    ],
)
def test_oenothera(lower, upper, classes, expected):
    life = cohorts.demography(Oenothera(lower=lower, upper=upper), method=Mesh(classes=classes))
    names = "population_growth_rate", "net_reproductive_rate", "generation_time_r0"
    assert figures(life, *names) == pytest.approx(expected, rel=2e-7)


def test_oenothera_on_its_narrow_domain_is_warned_of():
    model = Oenothera(lower=-2.65, upper=4.5)
    with pytest.warns(
        cohorts.CohortsWarning, match=r"growth carries .* upper edge of log_size \(4\.5\)"
    ):
        life = cohorts.demography(model)
    names = "population_growth_rate", "net_reproductive_rate", "generation_time_r0"
    assert figures(life, *names) == pytest.approx([1.0593068, 1.2681085, 4.122667], rel=2e-7)
    true_loss = 1 - 1.0593068 / 1.0687321
    assert true_loss / 2 < life.attrs["edge_loss"] < true_loss
    with pytest.warns(cohorts.CohortsWarning, match="upper edge of log_size"):
        cohorts.simulate(model, 30)


@given(st.lists(st.tuples(st.floats(0.1, 0.95), st.floats(0.1, 5)), min_size=2, max_size=8))
def test_a_leslie_matrix_agrees_with_its_life_table(rates):
    survival, fecundity = np.transpose(rates)
    fertility = np.zeros((len(rates), len(rates)))
    fertility[0] = fecundity
    life = cohorts.demography(MatrixModel(survival=np.diag(survival[:-1], -1), fertility=fertility))
    alive, ages = np.cumprod([1, *survival[:-1]]), np.arange(1, len(rates) + 1)
    discounted = alive * fecundity * life.population_growth_rate.item() ** -ages
    assert discounted.sum() == pytest.approx(1)  # Euler and Lotka
    assert life.net_reproductive_rate == pytest.approx(alive @ fecundity)
    assert life.generation_time == pytest.approx(ages @ discounted)
    assert life.cohort_generation_time == pytest.approx(np.average(ages, weights=alive * fecundity))
    assert life.life_expectancy == pytest.approx(alive.sum())
    assert life.intrinsic_rate == pytest.approx(np.log(life.population_growth_rate))
    assert life.kernel_elasticity.sum() == pytest.approx(1)


def test_generation_times_agree_in_a_steady_population():
    life = cohorts.demography(MatrixModel(survival=[[0.75]], fertility=[[0.25]]))
    names = "generation_time", "generation_time_r0", "cohort_generation_time"
    assert figures(life, *names) == pytest.approx([4, 4, 4])


@pytest.mark.parametrize(
    ("survival", "fertility", "quantity", "reason"),
    [
        ([[0, 0], [0.5, 1]], [[0, 2], [0, 0]], "net_reproductive_rate", "never die"),
        ([[0, 0], [0.5, 1]], [[0, 2], [0, 0]], "life_expectancy", "never die"),
        ([[0.5]], [[0]], "generation_time", "no longer renews itself"),
        ([[0, 0], [0.1, 0.9]], [[0.5, 0], [0, 0]], "generation_time_r0", "no longer renews itself"),
        ([[0, 0], [0.5, 0]], [[0, 0], [0, 0]], "intrinsic_rate", "λ is 0"),
        (np.eye(2) / 2, np.eye(2), "stable_distribution", "share the growth rate"),
    ],
)
def test_what_a_life_cycle_does_not_define_is_refused(survival, fertility, quantity, reason):
    model = MatrixModel(survival=survival, fertility=fertility)
    with pytest.raises(cohorts.ParameterError, match=f"{quantity} is not defined.*{reason}"):
        cohorts.demography(model, quantities=[quantity])
    with pytest.warns(cohorts.CohortsWarning, match="Left out"):
        life = cohorts.demography(model)
    assert quantity not in life
    expected = np.linalg.eigvals(np.add(survival, fertility)).real.max()
    assert life.population_growth_rate == pytest.approx(expected)


def test_a_periodic_life_cycle_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="periodic"):
        life = cohorts.demography(
            MatrixModel(survival=[[0, 0], [0.5, 0]], fertility=[[0, 8], [0, 0]])
        )
    assert life.population_growth_rate == pytest.approx(2)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PikeCannibalism(), {}, r"density dependent \(in survival.*cohorts\.equilibrium"),
        (Perch(), {}, r"depends on its lake.*State\(resource="),
        (Soay(), {"quantities": ["generation"]}, "Did you mean 'generation_time'"),
        (Soay(), {"decompose": ["logmass"]}, "Did you mean 'log_mass'"),
        (PikeMaternal(mesh_size=31), {"quantities": ["kernel_elasticity"]}, "Use class_elasticity"),
        (killer_whale(), {"decompose": ["age"]}, "no vital rates"),
        (killer_whale(), {"discretisation_error": True}, "no mesh"),
        (killer_whale(), {"method": Mesh(classes=9)}, "no classes to choose"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.demography(model, **options)


def test_matrices_too_large_for_memory_are_refused():
    with pytest.raises(cohorts.ParameterError, match="GB of memory"):
        cohorts.projection_matrices(PikeMaternal(max_age1_length=125, mesh_size=300))


@pytest.mark.parametrize(
    ("survival", "fertility", "message"),
    [
        ([[0.7, 0], [0.7, 0]], [[0, 0], [0, 0]], r"survival from stage 0 adds up to 1\.4"),
        ([[0.5]], [[-1]], "fertility must be >= 0"),
        ([[np.nan]], [[1]], "survival must be a finite"),
        ([[0.5, 0]], [[1]], "survival must be a square"),
        ([[0.5]], np.eye(2), "fertility must be a square"),
    ],
)
def test_bad_matrices_are_refused(survival, fertility, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        MatrixModel(survival=survival, fertility=fertility)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MatrixModel(matrix=np.broadcast_to(0.0, (5001, 5001))),
        lambda: MatrixModel(matrix=[[1]], stages=range(10**6)),
        lambda: type("Mine", (MatrixModel,), {"stages": range(10**6)}),
        lambda: type("Mine", (Soay,), {"stages": range(10**6)}),
        lambda: cohorts.Category("age", range(10**6)),
        lambda: cohorts.stochastic_growth_rate(Soay(), 10**9, forcing={}),
    ],
)
def test_absurd_sizes_are_refused(make):
    with pytest.raises(cohorts.CohortsError, match=r",000 (stages |values )?at most"):
        make()


@pytest.mark.parametrize("model", [Soay(), killer_whale(), PikeMaternal(mesh_size=31)], ids=type)
def test_a_simulation_tends_to_the_analysis_and_both_can_be_saved(model, tmp_path):
    life, run = cohorts.demography(model), cohorts.simulate(model, 600)
    assert run.abundance[-1] / run.abundance[-2] == pytest.approx(life.population_growth_rate)
    np.testing.assert_allclose(
        run.number[-1] / run.abundance[-1], life.stable_distribution, atol=1e-9
    )
    for result in (life, run):
        assert all({"units", "long_name"} <= v.attrs.keys() for v in result.variables.values())
        cohorts.save(result, tmp_path / "result.nc")
        xr.testing.assert_identical(cohorts.load(tmp_path / "result.nc"), result)
    xr.testing.assert_equal(
        cohorts.simulate(model, 595, initial=run.sel(time=5)), run.sel(time=slice(5, None))
    )
