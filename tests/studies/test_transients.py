import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cohorts
from cohorts import MatrixModel, State, transients
from cohorts.models import PikeMaternal
from tests.data_files import published
from tests.examples import Fecund


def test_the_desert_tortoise_of_popdemo():
    tortoise, start = (
        MatrixModel(matrix=published("tortoise_matrix")["A"]),
        [1, 1, 2, 3, 5, 8, 13, 21],
    )
    old, young = (transients(tortoise, initial=State(number=x)) for x in (start, start[::-1]))
    assert old.damping_ratio == pytest.approx(1.141954, abs=1e-5)
    for found, bound, extreme, expected, year in [
        (old, "_upper", "max_amplification", [3.580155, 5.123709, 6.829891], 5),
        (old, "_lower", "max_attenuation", [0.747344, 0.195497, 0.122840], 9),
        (old, "", "max_amplification", [2.631922, 4.144233, 5.110659], 6),
        (young, "", "max_attenuation", [0.915296, 0.912284, 0.837688], 4),
    ]:
        figures = [found[name + bound].item() for name in ("reactivity", "inertia", extreme)]
        assert figures == pytest.approx(expected, abs=1e-5)
        assert found["amplification" + bound].sel(time=year) == figures[-1]
    assert [old.keyfitz_delta, young.keyfitz_delta] == pytest.approx([0.717587, 0.224859], abs=1e-5)


def test_two_ages_have_a_closed_form():
    """The eigenvalues are 2 and -1, with u = (4, 1) / 5 and v = (5, 10) / 6."""
    model = MatrixModel(matrix=[[1, 4], [0.5, 0]], time_step=2)
    found = transients(model, initial=State(number=[0, 7]))
    np.testing.assert_allclose(found.amplification, 5 / 3 - 2 / 3 * (-0.5) ** found.time)
    names = ["damping_ratio", "reactivity", "inertia", "inertia_lower", "keyfitz_delta"]
    assert [found[name].item() for name in names] == pytest.approx([2, 2, 5 / 3, 5 / 6, 0.8])
    assert found.time.units == "2 year"
    assert "inertia" not in transients(model)


@given(arrays(float, (5, 4), elements=st.floats(0.05, 3)))
def test_a_start_follows_the_powers_of_the_matrix_within_the_bounds(numbers):
    matrix, start = numbers[:4], numbers[4]
    found = transients(MatrixModel(matrix=matrix), initial=State(number=start))
    scaled = matrix / abs(np.linalg.eigvals(matrix)).max()
    powers = [np.linalg.matrix_power(scaled, t).sum(axis=0) for t in range(found.time.size)]
    np.testing.assert_allclose(found.amplification, powers @ start / start.sum())
    np.testing.assert_allclose(found.amplification_upper, np.max(powers, axis=1))
    assert found.inertia == pytest.approx(found.amplification[-1].item(), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*(sd of|edge of)")
def test_two_traits_need_no_matrix(monkeypatch):
    model = PikeMaternal.preset("interaction", mesh_size=20)
    matrix = sum(x.values for x in cohorts.projection_matrices(model).values())
    second, growth = np.sort(abs(np.linalg.eigvals(matrix)))[-2:]
    run = cohorts.simulate(model, 1)
    monkeypatch.setattr("cohorts.core.life_cycle.LifeCycle.matrices", None)
    found = transients(model, initial=run.sel(time=0))
    assert found.damping_ratio == pytest.approx(growth / second)
    assert found.reactivity == pytest.approx(run.abundance[1] / run.abundance[0] / growth)


def test_the_bounds_are_those_of_the_mesh_that_is_given():
    found = transients(Fecund(), method=cohorts.Mesh(classes=4))
    factors = 0.5 + 0.75 * np.square([1.25, 3.75, 6.25, 8.75])
    bounds = [found.reactivity_lower, found.reactivity_upper]
    np.testing.assert_allclose(bounds, factors[[0, -1]] / factors.mean())


def test_a_periodic_life_cycle_is_not_damped():
    with pytest.warns(cohorts.CohortsWarning, match="periodic"):
        found = transients(MatrixModel(matrix=[[0, 4], [0.25, 0]]))
    assert found.damping_ratio == pytest.approx(1)


def test_slow_transients_are_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="not died away"):
        transients(MatrixModel(matrix=[[1e-4, 4], [0.25, 0]]))


def test_separate_parts_are_refused():
    with pytest.raises(cohorts.ParameterError, match="no one long run"):
        transients(MatrixModel(matrix=np.eye(2)))
