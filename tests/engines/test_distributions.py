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
