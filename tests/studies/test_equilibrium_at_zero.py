"""Equilibria in which a state or an environment variable is 0, tiny or negative."""

import numpy as np
import pytest
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, MovingCohorts, State
from tests.examples import Memoryless, slow

P = cohorts.parameter


class Buffered(cohorts.CohortModel):
    """From age 2 they store 1 a year, and spawn what they have. Crowding kills the eggs."""

    death_rate: float = P(1.5)
    storing: float = P(1.0)
    switch: float = P(0.0, about="further mortality of those who have any store")
    store = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1, 3], store=[0, 0.5], age=[3, 0]))

    def newborn(self):
        return 0

    def growth(self, fish, lake):
        return self.storing if fish.age >= 2 else 0

    def mortality(self, fish, lake):
        return self.death_rate + (self.switch if fish.store != 0 and fish.age < 2 else 0)

    def fecundity(self, fish, lake):
        return 400 * np.sqrt(fish.store / self.storing) * np.exp(-lake.total(lambda other: 1))

    def after_spawning(self, fish, lake):
        return 0


def buffered_by_hand(death_rate):
    """The births, and the spectral radius of the Leslie matrix's Jacobian."""
    s, ages = np.exp(-death_rate), np.arange(int(27 / death_rate))
    eggs, alive = 400 * s * (ages >= 2), s**ages
    births = np.log(eggs @ alive) / (s * alive.sum())
    jacobian = np.diag(np.full(len(ages) - 1, s), -1)
    jacobian[0] = eggs / (eggs @ alive) - s * births
    return births, np.abs(np.linalg.eigvals(jacobian)).max()


@pytest.mark.parametrize(
    "parameters",
    [{}, {"switch": 1}, slow({"death_rate": 0.45, "switch": 1})],
    ids=str,
)
def test_a_state_that_is_0_at_every_census(parameters):
    model = Buffered(**parameters)
    found = cohorts.equilibrium(model)
    births, radius = buffered_by_hand(model.death_rate)
    assert found.births == pytest.approx(births, rel=1e-7)
    assert found.spectral_radius == pytest.approx(radius, rel=1e-5)
    assert (found.store == 0).all()


def test_the_multipliers_of_a_long_life_are_not_those_of_rounding():
    class Calm(Buffered):
        """One is born each year, so a disturbance fades at least as fast as its cohort."""

        def fecundity(self, fish, lake):
            return (fish.store + (fish.age < 2)) / lake.total(lambda other: 1)

    found = cohorts.equilibrium(Calm(death_rate=-np.log(0.6)))
    assert found.births == pytest.approx(1)
    assert found.spectral_radius < 0.62


def test_a_state_that_is_0_or_negative():
    class Indebted(Buffered):
        def start(self):
            return State(Cohorts(number=[1], store=[-1], age=[3]))

        def after_spawning(self, fish, lake):
            return 1e-30 * fish.store

    found = cohorts.equilibrium(Indebted(storing=-1))
    assert [found.births, found.spectral_radius] == pytest.approx(buffered_by_hand(1.5), rel=1e-5)


class Annual(cohorts.CohortModel):
    """Ricker's annual, with 4 births and the multiplier -0.5, beside a `level` that is free.

    The level relaxes at the rate `decay` to `target`, plus `pull` times the excess of numbers.
    The eggs feel it in proportion to `effect`.
    """

    first: float = P(1.0)
    target: float = P(0.0)
    decay: float = P(0.2)
    pull: float = P(0.0)
    effect: float = P(0.0)
    length = cohorts.individual_state()
    level = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[3], length=[-1], age=[0]), level=self.first)

    def newborn(self):
        return -1

    def growth(self, fish, lake):
        return 1

    def mortality(self, fish, lake):
        return 100 * fish.age

    def intake(self, fish, lake):
        return -self.decay * self.pull if fish.age < 1 else 0

    def renewal(self, lake):
        return self.decay * (self.target - 4 * self.pull - lake.level)

    def fecundity(self, fish, lake):
        crowding = lake.total(lambda other: 1) / 4
        return np.exp(1.5 * (1 - crowding) - self.effect * (lake.level - self.target))


@pytest.mark.parametrize(
    "parameters",
    [
        {"first": 0},
        {"first": 1},
        {"first": 0, "decay": -0.3},
        {"first": 1, "pull": 1, "effect": 0.2},
        slow({"first": 0, "pull": -1e3, "effect": -2e-4}),
        {"first": 1, "pull": 1, "effect": 0.2, "target": 1e-8},
        {"first": 1, "pull": 1, "effect": 0.2, "target": -3},
        {"first": 3e-15, "pull": 1e-16, "effect": 2e15, "target": 2e-15},
    ],
    ids=str,
)
def test_an_environment_at_0_near_it_or_below_it(parameters):
    model = Annual(**parameters)
    found = cohorts.equilibrium(model)
    kept = np.exp(-model.decay)
    level = np.array([model.pull * (1 - kept), kept])  # by the number, and by itself
    expected = np.linalg.eigvals([np.array([-0.5, 0]) - 4 * model.effect * level, level])
    assert found.births == pytest.approx(4, rel=1e-7)
    assert found.level == pytest.approx(model.target, abs=1e-7 * (abs(model.pull) or 1e-9))
    np.testing.assert_allclose(found.multiplier_modulus[:2], sorted(abs(expected))[::-1], rtol=1e-5)


@pytest.mark.parametrize("method", [None, slow(MovingCohorts(compiled=False))])
def test_an_absent_predator_has_its_own_multiplier_though_its_rate_has_a_kink_at_0(method):
    class Hunted(Annual):
        def renewal(self, lake):
            return 0.3 * max(lake.level, 0)

    found = cohorts.equilibrium(Hunted(first=0), method=method)
    assert found.spectral_radius == pytest.approx(np.exp(0.3), rel=1e-5)


def test_a_state_at_its_upper_limit():
    class Whole(Annual):
        length = cohorts.individual_state(within=(-2, -1))

        def growth(self, fish, lake):
            return 0

        def mortality(self, fish, lake):
            return 100 * fish.age + (-1 - fish.length) ** 1.5

    found = cohorts.equilibrium(Whole(first=0, decay=3))
    assert found.births == pytest.approx(4)
    assert found.spectral_radius == pytest.approx(0.5, rel=1e-5)


def test_an_empty_stage_on_a_mesh():
    class Crowded(Memoryless):
        stages = ("resting",)

        def offspring_survival(self, population):
            return np.exp(-population.total() / 1000)

        def recruit_survival(self, population):
            return 1 / (1 + population.resting)  # which is above 1 for a negative number

        def flows(self):
            return [cohorts.Flow(0.9, origin="resting", to="resting")]

    found = cohorts.equilibrium(Crowded())
    total = brentq(lambda n: 0.75 * np.exp(-n / 1000) - 0.5, 1, 1e4)
    assert found.abundance == pytest.approx(total)
    np.testing.assert_allclose(found.multiplier_modulus[:2], [0.9, 1 - total / 2000], rtol=1e-5)
