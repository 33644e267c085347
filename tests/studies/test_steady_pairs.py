"""Stability with continuous births and interactions between pairs."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit
from scipy.special import lambertw

import cohorts
from cohorts import MovingCohorts, parameter
from tests.continuous import Blowfly, Grazer, Shaded, closed_equilibrium, exponents
from tests.examples import slow

COARSE = MovingCohorts(cohorts_per_year=2)


def test_shading_by_all_who_are_taller_gives_logistic_growth(tmp_path):
    found = cohorts.equilibrium(Shaded(seeds=0.45), method=COARSE)
    assert found.abundance + found.young_of_year == pytest.approx(2 * 0.15 / 0.1, rel=1e-6)
    assert found.stable and exponents(found)[0] == pytest.approx(-0.15, abs=1e-4)
    cohorts.save(found, tmp_path / "found.nc")
    xr.testing.assert_identical(cohorts.load(tmp_path / "found.nc"), found)
    assert cohorts.plots.overview(found)


class Sharing(Grazer):
    """Each grows towards the length of each other, which narrows their spread."""

    def growth(self, flea, lake):
        return super().growth(flea, lake) + 0.2 * lake.total(lambda x: x.length - flea.length)

    def closed_rates(self, y):
        _, number, lengths, squares = y
        return super().closed_rates(y) + np.array([0, 0, 0, 0.4 * (lengths**2 - number * squares)])


@pytest.mark.parametrize(("capacity", "stable"), [(3, True), slow(12, False)])
def test_the_multipliers_are_those_of_the_closed_equations(capacity, stable):
    model = Sharing(capacity=capacity)
    _, leading = closed_equilibrium(model.closed_rates, [1, 1, 0.3, 0.1])
    found = cohorts.equilibrium(model, method=COARSE)
    assert found.stable == (leading.real < 0) == stable
    assert exponents(found)[0] == pytest.approx(leading, abs=1e-4)


class Cannibal(Blowfly):
    """Each is eaten by those who are about three years older."""

    eggs = parameter(3.0)
    extinction_density = 1e-6

    def attack(self, gap):
        return np.exp(-((gap - 3) ** 2))

    def mortality(self, fly, lake):
        eaten = lake.total(lambda other: self.attack(other.days - fly.days))
        return self.deaths + eaten * np.exp(-fly.days)

    def birth_rate(self, fly, lake):
        return self.eggs * self.mature(fly)

    def leslie_root(self, width):
        """Of classes of age, with an error of first order in their width."""
        ages = np.arange(width / 2, 30, width)
        attacks = self.attack(ages - ages[:, None]) * np.exp(-ages[:, None])
        eggs = self.eggs * width * (ages > self.delay)

        def step(numbers):
            alive = numbers * np.exp(-width * (self.deaths + attacks @ numbers))
            return np.append(eggs @ alive, alive[:-1])

        def rates(numbers):
            return (step(numbers) - numbers) / width

        numbers, _ = closed_equilibrium(rates, 5 * width * np.exp(-self.deaths * ages))
        jacobian = [step(numbers + 1e-20j * unit).imag * 1e20 for unit in np.eye(len(ages))]
        multipliers = np.linalg.eigvals(jacobian)
        return np.log(max(multipliers, key=lambda x: (abs(x), x.imag))) / width


@pytest.mark.slow
@pytest.mark.parametrize(("eggs", "stable"), [(8, True), (12, False)])
def test_cannibals_on_both_sides_of_a_hopf_bifurcation(eggs, stable):
    model = Cannibal(eggs=eggs)
    found = cohorts.equilibrium(model, method=MovingCohorts(cohorts_per_year=8))
    assert found.stable == stable
    roots = [model.leslie_root(width) for width in (1 / 4, 1 / 8, 1 / 16)]
    assert exponents(found)[0] == pytest.approx(np.dot(roots, [1, -6, 8]) / 3, abs=2e-4)

    run = cohorts.simulate(model, 40, initial=found.assign(number=found.number * 1.005))
    time, adults = run.time.values[15:], run.adults.values[15:] / found.adults.item()

    def wave(t, level, cosine, sine, rate, turn):
        return level + np.exp(rate * t) * (cosine * np.cos(turn * t) + sine * np.sin(turn * t))

    rate, turn = curve_fit(wave, time, adults, [1, 0.01, 0.01, 0, 1.2])[0][3:]
    assert exponents(found)[0] == pytest.approx(rate + 1j * turn, abs=5e-3)


def test_a_pair_may_depend_on_its_first_member_only_through_a_threshold():
    class Crowded(Blowfly):
        def birth_rate(self, fly, lake):
            crowd = lake.total(lambda other: 1.0 * (other.days > 2 and fly.days > 2))
            return self.eggs * self.mature(fly) * np.exp(-crowd)

    model = Crowded(eggs=60)
    found, adults = cohorts.equilibrium(model, method=COARSE), model.adults_by_hand()
    assert found.adults == pytest.approx(adults, rel=1e-6)
    root = lambertw((1 - adults) * np.e) / 2 - 0.5  # of λ + 0.5 = 0.5 (1 - adults) exp(-2 λ)
    assert exponents(found)[0] == pytest.approx(root, abs=1e-3)
