import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import quad, quad_vec
from scipy.optimize import brentq

import cohorts
from cohorts import MatrixModel, Mesh, ltre
from cohorts.models import PikeMaternal
from tests.data_files import published
from tests.examples import Memoryless, Oenothera, Soay, killer_whale


def growth(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("group", "first_order", "difference"),
    [
        ("plot1", 0.007800, 0.002438),
        ("plot2", 0.044238, 0.044014),
        ("plot3", -0.029380, -0.028805),
        ("plot4", -0.078776, -0.088635),
        ("1982", 0.091917, 0.092589),
        ("1983", -0.024176, -0.026075),
        ("1984", -0.133581, -0.134611),
        ("1985", -0.048904, -0.050435),
    ],
)
def test_calathea_as_in_popbio(group, first_order, difference):
    matrices = published("calathea_matrices")
    mean = sum(matrix for name, matrix in matrices.items() if group in name) / 4
    found = ltre(MatrixModel(matrix=mean), MatrixModel(matrix=matrices["pooled"]))
    assert found.midpoint_contribution.sum() == pytest.approx(first_order, abs=2e-6)
    assert found.kernel_contribution.sum() == pytest.approx(difference, abs=2e-6)
    if group == "plot1":
        entries = found.midpoint_contribution.values[[5, 2, 1, 6], [4, 0, 0, 5]]
        assert entries == pytest.approx([0.037005, -0.030706, -0.027237, 0.019569], abs=2e-6)


@given(arrays(float, (2, 2, 3, 3), elements=st.floats(0.01, 0.3)))
def test_every_kind_of_contribution_adds_up(parts):
    assume((parts[0] != parts[1]).any())  # or no parameter contributes
    model, reference = (MatrixModel(survival=p, fertility=10 * f) for p, f in parts)
    first, second = (p + 10 * f for p, f in parts)
    found = ltre(model, reference)
    for name in ("contribution", "kernel_contribution", "class_contribution"):
        assert found[name].sum() == pytest.approx(growth(first) - growth(second), abs=1e-7)


def test_two_ages_against_quadrature():
    """λ = √(s f) for survival s and fertility f, whose part is the integral of λ / 2f df."""
    models = [(0.2, 6), (0.7, 2)]
    model, reference = (
        MatrixModel(survival=[[0, 0], [s, 0]], fertility=[[0, f], [0, 0]]) for s, f in models
    )
    of_fertility = quad(lambda x: np.sqrt((0.7 - 0.5 * x) / (2 + 4 * x)) / 2 * 4, 0, 1)[0]
    found = ltre(model, reference)
    assert found.kernel_contribution[0, 1] == pytest.approx(of_fertility, rel=1e-7)
    assert found.contribution.sel(parameter="fertility") == pytest.approx(of_fertility, rel=1e-4)


def test_parameters_that_multiply_share_their_interaction():
    """λ = breeding + staying × (1 - harvest_rate), with no harvest_rate in the reference."""
    found = ltre(Memoryless(staying=0.9, breeding=0.25, harvest_rate=0.4), Memoryless())
    expected = {"staying": 0.4 * 0.8, "breeding": -0.5, "harvest_rate": -0.4 * 0.7}
    assert found.contribution.to_series().to_dict() == pytest.approx(expected)
    back = ltre(Memoryless(), Memoryless(staying=0.9, harvest_rate=0.4, harvest_min_size=5))
    expected = {"staying": -0.4 * 0.9, "harvest_rate": 0.2 * 0.7}  # half are large enough
    assert back.contribution.to_series().to_dict() == pytest.approx(expected)


def test_ctrl_c_keeps_what_was_finished(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cohorts.studies.demography.ltre._walked", interrupt)
    with pytest.raises(cohorts.Interrupted) as stop:
        ltre(Memoryless(staying=0.6, breeding=1), Memoryless(staying=0.5, breeding=0.75))
    assert stop.value.partial.class_contribution.sum() == pytest.approx(0.35)
    assert "contribution" not in stop.value.partial


def test_a_flag_changes_half_way():
    class Tended(Memoryless):
        fed: bool = cohorts.parameter(False)

        def fecundity(self):
            return self.breeding * (2 if self.fed else 1)

    found = ltre(Tended(fed=True, breeding=1.25), Tended())
    assert found.contribution.to_series().to_dict() == pytest.approx({"breeding": 0.75, "fed": 1})


def test_models_of_two_classes_are_compared_by_kernel_alone():
    class Barren(Soay):
        def fecundity(self, z):
            return super().fecundity(z) * (z < 3)

    found = ltre(Barren(), Soay(), method=Mesh(classes=60))
    assert "contribution" not in found
    assert not found.class_contribution.where(found.log_mass < 3, 0).any()
    assert found.class_contribution.sum() == pytest.approx(found.difference)


@pytest.mark.filterwarnings("ignore:.*(sd of|edge of)")
def test_two_traits_need_no_matrix(monkeypatch):
    cold = PikeMaternal.preset("interaction", mesh_size=16)
    warm = cold.replace(temperature=11.5, harvest_rate=0.1)
    rates = [
        growth(sum(x.values for x in cohorts.projection_matrices(m).values())) for m in (cold, warm)
    ]
    monkeypatch.setattr("cohorts.core.life_cycle.LifeCycle.matrices", None)
    found = ltre(warm, cold)
    assert found.contribution.sum() == pytest.approx(rates[1] - rates[0])
    assert found.class_contribution.sum() == pytest.approx(rates[1] - rates[0])


def test_where_another_part_takes_over_the_entries_contribute_up_to_there():
    """Fished hard, the whales decline no faster than those past breeding."""
    fished = killer_whale().replace(harvest_rate=0.2, harvest_selectivity=[0, 1, 1, 0])
    with pytest.warns(cohorts.CohortsWarning, match="miss the difference in λ by .* abruptly"):
        found = ltre(fished, killer_whale())
    assert found.difference == pytest.approx(0.9804 - 1.0254413)
    whole = np.add(fished.survival, fished.fertility)[:3, :3]  # of those who breed, or will
    change = -0.2 * np.array(fished.survival)[:3, :3] * [0, 1, 1]

    def slopes(way):
        values, vectors = np.linalg.eig(whole + way * change)
        k = values.real.argmax()
        return np.outer(np.linalg.inv(vectors)[k], vectors[:, k]).real * change

    overtaken = brentq(lambda way: growth(whole + way * change) - 0.9804, 0, 1)
    expected = np.pad(quad_vec(slopes, 0, overtaken)[0], (0, 1))
    np.testing.assert_allclose(found.kernel_contribution, expected, rtol=0.01, atol=1e-12)
    assert abs(found.remainder) < 0.01 * abs(found.difference)


@pytest.mark.parametrize(
    ("model", "reference", "message"),
    [
        (Oenothera(upper=7), Oenothera(), "different classes"),
        (killer_whale(), Soay(), "different classes"),
        (killer_whale().replace(time_step=2), killer_whale(), "time_step"),
        (killer_whale(), np.eye(4), "Pass a model"),
    ],
)
def test_what_cannot_be_compared_is_refused(model, reference, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        ltre(model, reference)
