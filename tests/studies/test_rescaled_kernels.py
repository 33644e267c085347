"""A fit rescales a kernel on which its parameters are only a factor, and makes any other anew."""

import numpy as np
import pytest

import cohorts
from cohorts.studies.rerun import Rerun
from tests.examples import Flat

SIZES = (np.arange(50) + 0.5) / 5
KERNELS = {  # and whether the parameter is a factor
    "a factor": (lambda a, z, other: a * z / (1 + other), True),
    "a function of it": (lambda a, z, other: z / np.exp(2 * a) * other, True),
    "0 at 1": (lambda a, z, other: (1 - a) * z * other, False),
    "added": (lambda a, z, other: a + z * other, False),
    "a power": (lambda a, z, other: z**a * other, False),
    "in one entry": (lambda a, z, other: 1 + 99 * a * (z == SIZES[2]) * (other == SIZES[6]), False),
    "by its type": (lambda a, z, other: z**a * other if type(a) is float else a * z * other, False),
}


@pytest.mark.parametrize("name", KERNELS)
def test_each_trial_is_what_numpy_gives(name):
    (kernel, is_factor), whole = KERNELS[name], []

    class Rivals(Flat):
        level: float = cohorts.parameter(0.5)

        def rivalry(self, z, other):
            whole.append(z.size == other.size == len(SIZES))
            return kernel(self.level, z, other)

        def survival(self, z, population):
            return 1 / (1 + population.interaction(self.rivalry, z) / 1e4)

    rerun, start = Rerun(Rivals(), ("level",), 1), np.full(50, 20.0)
    for level in (0.5, 0.0, 0.9, 0.2):
        whole.clear()
        survivors = start / (1 + kernel(level, SIZES[:, None], SIZES) @ start / 1e4)
        found = rerun({"level": level})["abundance"][1]
        assert found == pytest.approx(1000 + survivors.sum(), rel=1e-12)
    assert any(whole) != is_factor
