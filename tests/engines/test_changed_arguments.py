"""An IPM's function may change its arguments in place, and no other function notices."""

import numpy as np
import pytest
from scipy.special import expit

import cohorts
from tests.examples import Flat, left


class Centred(Flat):
    """Its survival has the mean 0.5 over any population that is symmetric about 5."""

    slope: float = cohorts.parameter(1)

    def survival(self, z):
        z -= 5
        return expit(self.slope * z)


class Clipped(Flat):
    def survival(self, z):
        return np.clip(z, 0.5, 0.5, out=z)


class Compared(Flat):
    def difference(self, z, other):
        z -= other
        return z

    def doubled(self, z):
        z *= 2
        return z

    def survival(self, z, population):
        lead = population.interaction(self.difference, z) / population.total()
        return expit(lead + population.total(self.doubled) / population.total() - 10)


class OneBuffer(Flat):
    buffer = np.zeros(50)

    def survival(self, z):
        return np.clip(z, 0.5, 0.5, out=self.buffer)

    def fecundity(self, z):
        return np.clip(z, 1, 1, out=self.buffer)


@pytest.mark.parametrize("kind", [Centred, Clipped, Compared, OneBuffer])
def test_each_function_sees_the_mesh_as_it_is(kind):
    assert left(kind(), 12) == pytest.approx(1000 * 1.5**12)


def test_so_it_does_with_two_traits():
    class Both(Flat):
        second_trait = cohorts.Trait("birth_size", 0, 10, classes=50)

        def survival(self, z, birth_size):
            z -= birth_size
            return expit(z)

    assert left(Both()) == pytest.approx(1500)


def test_a_sensitivity_through_one_rate_says_what_to_write():
    assert cohorts.demography(Centred()).population_growth_rate == pytest.approx(1.5)
    with pytest.raises(cohorts.ModelError, match=r"Centred\.survival .* z = z - 5"):
        cohorts.demography(Centred(), decompose=["z"])
