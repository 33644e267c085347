"""GMRES on an operator gives what LU does on its matrix."""

import numpy as np
import pytest

from cohorts.numerics.matrices import operator, solve

RANDOM = np.random.default_rng(0)
MATRICES = {
    "near the identity": np.eye(150) + RANDOM.normal(size=(150, 150)) / 25,
    "a cycle, on which the residual stalls": np.roll(np.eye(40), 1, axis=0),
    "many ages": np.eye(90) - 0.98 * np.eye(90, k=-1),
}


@pytest.mark.parametrize("name", MATRICES)
def test_one_right_side_after_another(name):
    matrix = MATRICES[name]
    products = operator(len(matrix), matrix.dot) * 2
    for right in [np.eye(len(matrix))[0], *np.random.default_rng(1).normal(size=(8, len(matrix)))]:
        expected = np.linalg.solve(2 * matrix, right)
        assert solve(products, right, rtol=1e-10) == pytest.approx(expected, abs=1e-7)


def test_the_directions_of_one_solution_serve_the_next():
    matrix, asked = MATRICES["near the identity"], []
    products = operator(150, lambda vector: asked.append(vector) or matrix @ vector)
    solve(products, np.ones(150), rtol=1e-6)
    asked.clear()
    assert matrix @ solve(products, np.full(150, 3.0), rtol=1e-5) == pytest.approx(3, rel=1e-4)
    assert not asked
