import numpy as np
import pytest
from scipy import stats

from cohorts import LogNormal, Normal

SIZES = np.array([-1, 0.5, 2.5, 3, 7])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Normal(3, 2), stats.norm(3, 2)),
        (Normal(3, 2, minimum=2), stats.truncnorm(-0.5, np.inf, 3, 2)),
        (LogNormal(3, 2), stats.lognorm(np.log(13 / 9) ** 0.5, scale=9 / 13**0.5)),
    ],
)
def test_densities_match_scipy(ours, theirs):
    assert ours.density(SIZES) == pytest.approx(theirs.pdf(SIZES))
    assert (ours.mean, ours.sd) == (3, 2)


def test_a_lognormal_with_a_minimum_is_cut_off_and_scaled_up():
    whole = stats.lognorm(np.log(13 / 9) ** 0.5, scale=9 / 13**0.5)
    expected = (SIZES > 2) * whole.pdf(SIZES) / whole.sf(2)
    assert LogNormal(3, 2, minimum=2).density(SIZES) == pytest.approx(expected)
