import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cohorts
from cohorts import MatrixModel, Mesh, State, life_table
from cohorts.models import PikeMaternal
from tests.data_files import published
from tests.examples import Memoryless, Oenothera, Soay, killer_whale
from tests.studies.test_projection import Crowded


def test_the_example_plant_of_rage():
    plant = MatrixModel(**published("example_plant_matrices"))
    seed, small, *others = (life_table(plant, initial=State(number=row)) for row in np.eye(5))
    assert seed.equals(life_table(plant))  # all young are seeds
    assert seed.life_expectancy == pytest.approx(1.250506, abs=1e-6)
    assert small.life_expectancy == pytest.approx(2.509116, abs=1e-6)
    assert seed.lifespan_variance == pytest.approx(0.7816213, abs=1e-6)
    expected = [1, 0.15, 0.04, 0.01984, 0.01241465, 0.00843715]
    np.testing.assert_allclose(seed.survivorship.sel(age=range(6)), expected, atol=1e-8)
    rare = [(x.survivorship < 0.05).idxmax().item() for x in (seed, small, *others)]
    assert rare == [2, 7, 9, 10, 7]
    assert small.chance_of_maturing == pytest.approx(0.4318182, abs=1e-6)
    assert small.age_at_maturity == pytest.approx(2.136364, abs=1e-6)
    assert (seed.survivorship * seed.fertility).sum() == pytest.approx(1.852091, abs=1e-5)


@pytest.mark.parametrize("step", [1, 0.25])
def test_two_stages_have_geometric_waits(step):
    model = MatrixModel(survival=[[0.5, 0], [0.3, 0.8]], fertility=[[0, 2], [0, 0]], time_step=step)
    table = life_table(model)  # everyone survives with the chance 0.8
    np.testing.assert_allclose(table.survivorship, 0.8 ** (table.age / step))
    np.testing.assert_allclose(table.fertility, 2 * (1 - (5 / 8) ** (table.age / step)), atol=1e-12)
    assert table.life_expectancy == pytest.approx(step / 0.2)
    assert table.lifespan_variance == pytest.approx(step**2 * 0.8 / 0.2**2)
    assert table.chance_of_maturing == pytest.approx(0.3 / 0.5)
    assert table.age_at_maturity == pytest.approx(step * (1 + 1 / 0.5))


@given(arrays(float, (2, 4, 4), elements=st.floats(0.01, 0.23)))
def test_the_schedules_give_the_moments_and_solve_euler_and_lotkas_equation(parts):
    table = life_table(MatrixModel(survival=parts[0], fertility=parts[1]))
    alive, age = table.survivorship.values, table.age.values
    assert table.life_expectancy == pytest.approx(alive.sum(), rel=1e-4)
    variance = ((2 * age + 1) * alive).sum() - alive.sum() ** 2
    assert table.lifespan_variance == pytest.approx(variance, rel=1e-3)
    growth = abs(np.linalg.eigvals(parts.sum(axis=0))).max()
    if growth > 1:  # or the ages beyond the table would count
        assert (growth ** -(age + 1) * alive * table.fertility).sum() == pytest.approx(1, rel=1e-5)


def test_a_plant_that_dies_when_it_flowers_is_not_taken_out_twice():
    model, method = Oenothera(), Mesh(classes=100)
    table = life_table(model, mature=lambda x: model.flowering(x.log_size), method=method)
    matrices = cohorts.projection_matrices(model, method=method)
    flowering, young = model.flowering(matrices.origin_log_size.values), matrices.fertility[:, -1]
    lives = np.linalg.inv(np.eye(100) - matrices.survival.values)
    young = young.values / young.values.sum()
    assert table.chance_of_maturing == pytest.approx(flowering @ lives @ young)
    assert table.age_at_maturity * table.chance_of_maturing == pytest.approx(
        flowering @ lives @ lives @ young
    )


def test_breeding_by_chance_is_a_geometric_wait():
    table = life_table(Memoryless(staying=0.9), mature=lambda x: 0.2)  # so some breeders survive
    assert table.chance_of_maturing == pytest.approx(0.2 / (1 - 0.8 * 0.9))
    assert table.age_at_maturity == pytest.approx(1 / (1 - 0.8 * 0.9))


def test_where_breeding_may_be_fatal_both_answers_are_given():
    """Half the rosettes flower. They wait with the chance 0.4 if that kills, and else with 0.2."""
    plant = MatrixModel(survival=[[0, 0], [0.5, 0.4]], fertility=[[0, 5], [0, 0]])
    both = f"is fatal.* is {0.25 / 0.6:.4g} .* are {0.25 / 0.8:.4g} .* second"
    with pytest.warns(cohorts.CohortsWarning, match=both):
        table = life_table(plant, mature=lambda x: 0.5 * (x.stage == 1))
    assert table.chance_of_maturing == pytest.approx(0.25 / 0.8)

    # With a stage for those that flower, nothing is in doubt.
    survival = [[0, 0, 0], [0.25, 0.4, 0], [0.25, 0.4, 0]]
    plant = MatrixModel(survival=survival, fertility=10 * np.eye(3, k=2))
    assert life_table(plant).chance_of_maturing == pytest.approx(0.25 / 0.6)


def test_a_last_age_that_breeds_and_dies_does_not_prove_breeding_fatal():
    leslie = MatrixModel(survival=0.5 * np.eye(3, k=-1), fertility=[[0, 1, 4], [0] * 3, [0] * 3])
    with pytest.warns(cohorts.CohortsWarning, match="whether breeding is fatal"):
        life_table(leslie, mature=lambda x: np.array([0, 0.3, 1]))


def test_a_smooth_fertility_does_not_tell_who_breeds():
    lambs = State(cohorts.Cohorts(number=[1], log_mass=[2.5]))
    with pytest.warns(cohorts.CohortsWarning, match="Left out chance_of_maturing.*mature="):
        table = life_table(Soay(), initial=lambs)
    assert "age_at_maturity" not in table
    assert table.survivorship[1] == pytest.approx(Soay().survival(2.5), rel=1e-4)


def test_a_threshold_of_size_tells_who_breeds():
    class Late(Memoryless):
        def fecundity(self, z):
            return z * (z > 8)

    class Gradual(Memoryless):
        def fecundity(self, z):
            return np.maximum(z - 6, 0)

    assert life_table(Late()).chance_of_maturing == pytest.approx(0.2 / (1 - 0.8 * 0.5))
    with pytest.warns(cohorts.CohortsWarning, match="does not begin at one size"):
        life_table(Gradual())


def test_a_cohort_model_at_its_equilibrium():
    """Mortality is the same for all, and a generation just replaces itself."""
    steady = cohorts.equilibrium(Crowded())
    projection = cohorts.as_projection(Crowded(), 100, initial=steady)
    table = life_table(projection, mature=lambda x: x.length > 0)
    np.testing.assert_allclose(table.survivorship, np.exp(-0.9 * table.age), rtol=1e-4)
    assert (table.survivorship * table.fertility).sum() == pytest.approx(1, abs=0.01)
    assert cohorts.transients(projection, initial=steady).inertia == pytest.approx(1, abs=0.01)
    giant = State(cohorts.Cohorts(number=[1], length=[900]))
    with pytest.raises(cohorts.ParameterError, match="nobody reaches"):
        life_table(projection, initial=giant)


@pytest.mark.filterwarnings("ignore:.*(sd of|edge of)")
def test_two_traits_need_no_matrix(monkeypatch):
    model = PikeMaternal.preset("interaction", mesh_size=20)
    survival, fertility = (x.values for x in cohorts.projection_matrices(model).values())
    values, vectors = np.linalg.eig(survival + fertility)
    young = fertility @ abs(vectors[:, values.real.argmax()])
    young, breeding = young / young.sum(), fertility.sum(axis=0) > np.median(fertility.sum(axis=0))
    monkeypatch.setattr("cohorts.core.life_cycle.LifeCycle.matrices", None)
    table = life_table(model, mature=lambda _: breeding)
    ones = np.eye(len(young))
    assert table.life_expectancy == pytest.approx(np.linalg.solve(ones - survival, young).sum())
    maturing = breeding @ np.linalg.solve(ones - survival * ~breeding, young)
    assert table.chance_of_maturing == pytest.approx(maturing)


def test_immortals_have_a_table_but_no_lifespan():
    model = MatrixModel(survival=[[0, 0], [0.5, 1]], fertility=[[0, 1], [0, 0]])
    with pytest.warns(cohorts.CohortsWarning, match="life_expectancy.*never die"):
        table = life_table(model)
    assert table.survivorship[-1] == table.chance_of_maturing == 0.5


def test_a_table_that_ends_before_the_lives_do_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match=f"{0.9999**9999:.2%} still alive"):
        table = life_table(MatrixModel(survival=[[0.9999]], fertility=[[2e-4]]))
    assert table.life_expectancy == pytest.approx(1e4)


def test_those_past_breeding_never_mature():
    table = life_table(killer_whale(), initial=State(number=[0, 0, 0, 1]))
    assert table.chance_of_maturing == 0
    assert table.age_at_maturity.isnull()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MatrixModel(matrix=[[0.5, 1], [0.5, 0]]), {}, "does not tell survival from births"),
        (MatrixModel(survival=[[0.5]], fertility=[[0]]), {}, "nobody is born.*initial="),
        (killer_whale(), {"initial": State(number=[0] * 4)}, "nobody in the start"),
        (killer_whale(), {"initial": [1, 0, 0, 0]}, "State"),
        (killer_whale(), {"mature": lambda x: x.length > 1}, "given each class's stage"),
        (killer_whale(), {"mature": lambda x: x.stage == "adult"}, "not all of them 0"),
        (killer_whale(), {"mature": ["mature"]}, "must be a function"),
    ],
)
def test_what_has_no_table_is_refused(model, options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        life_table(model, **options)
