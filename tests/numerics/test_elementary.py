import numba
import numpy as np
import pytest

from cohorts.numerics.elementary import exp, log, log_magnitude
from cohorts.numerics.lanes import load, maximum, minimum, store
from cohorts.numerics.vectors import WIDTH

RANDOM = np.random.default_rng(1)
SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, -1.0, 1.0, 5e-324, 1e-310, 1.7e308, 709.7, -745.0]


@numba.njit
def evaluate(x):
    out = np.empty((5, len(x)))
    for i in range(0, len(x), WIDTH):
        store(out[0], i, exp(load(x, i)))
        store(out[1], i, log(load(x, i)))
        store(out[2], i, log_magnitude(load(x, i)))
        store(out[3], i, maximum(load(x, i), load(x, 0)))
        store(out[4], i, minimum(load(x, 0), load(x, i)))
    return out


def everywhere():
    """Every binade of both signs, the whole range of exp, and the neighbourhood of 1."""
    binades = np.sort(
        np.ldexp(RANDOM.uniform(0.5, 1, 400_000), RANDOM.integers(-1073, 1025, 400_000))
    )
    near_one = 1 + np.ldexp(RANDOM.uniform(-1, 1, 100_000), RANDOM.integers(-52, 0, 100_000))
    seams = np.sqrt(2) * (1 + np.arange(-200, 200) * 2.0**-52)
    grid = np.linspace(-750, 715, 1_000_000)
    return np.concatenate(
        [binades, -binades, near_one, seams, grid, np.repeat(SPECIAL, 4), SPECIAL]
    )


@pytest.mark.parametrize(
    ("row", "expected"),
    [(0, np.exp), (1, np.log), (2, lambda x: np.maximum(np.log(np.abs(x)), -1e300))],
)
def test_exp_and_log_match_numpy_to_four_units_in_the_last_place(row, expected):
    x = everywhere()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(evaluate(x)[row], expected(x), rtol=4 * 2.0**-52, atol=5e-324)


def test_maximum_and_minimum_hide_no_nan():
    x = np.array([np.nan, 1, 2, 3, 0, np.nan, 5, -1.0])
    first = np.tile(x[:4], 2)
    np.testing.assert_array_equal(evaluate(x)[3:], [np.maximum(x, first), np.minimum(x, first)])
