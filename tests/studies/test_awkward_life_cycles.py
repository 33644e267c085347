"""`demography` against dense numpy, on life cycles that are reducible, periodic or worse."""

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.linalg import eig
from scipy.special import expit

import cohorts
from cohorts import MatrixModel, Normal, Trait
from cohorts.core.errors import collected_warnings

P = cohorts.parameter


def analysed(model):
    with collected_warnings() as messages:
        return cohorts.demography(model), " ".join(messages)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max(initial=0)


def dominant(matrix):
    """λ, u and v; or None if λ is 0 or double."""
    values, left, right = eig(matrix, left=True)
    best = values.real.argmax()
    if values[best].real < 1e-2 or np.sum(abs(values - values[best]) < 1e-4) > 1:
        return None
    stable = abs(right[:, best]) / abs(right[:, best]).sum()
    return values[best].real, stable, abs(left[:, best]) / (abs(left[:, best]) @ stable)


def by_numpy(survival, fertility):
    """Each single number that the manual's definitions give, and whether it is periodic."""
    growth, stable, value = dominant(survival + fertility)
    found = {"population_growth_rate": growth}
    if (renewal := value @ fertility @ stable) > 1e-9:
        found["generation_time"] = growth / renewal
    if radius(survival) < 1 - 1e-9:
        lives = np.linalg.inv(np.eye(len(survival)) - survival)
        found["net_reproductive_rate"] = r0 = radius(fertility @ lives)
        if renewal > 1e-9:
            steady = abs(growth - 1) < 1e-8
            found["generation_time_r0"] = 1 / renewal if steady else np.log(r0) / np.log(growth)
        breeders = (fertility @ lives).sum(axis=0) > 1e-13
        if breeders.any() and (own := dominant((survival + fertility)[breeders][:, breeders])):
            young = fertility[:, breeders] @ own[1]
            found["life_expectancy"] = (lives @ young).sum() / young.sum()
            if (births := (fertility @ lives @ young).sum()) > 1e-13:
                found["cohort_generation_time"] = (fertility @ lives @ lives @ young).sum() / births
    rim = abs(np.linalg.eigvals(survival + fertility)) > (1 - 1e-8) * growth
    return found, rim.sum() > 1


def check(model, survival, fertility):
    (life, messages), (expected, periodic) = analysed(model), by_numpy(survival, fertility)
    found = {name: life[name].item() for name in expected}
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-7)
    for name in ("generation_time", "net_reproductive_rate", "generation_time_r0"):
        assert (name in life) == (name in expected)
        assert name in life or name in messages
    assert ("periodic" in messages) == periodic
    assert all(np.isfinite(values).all() for values in life.data_vars.values())
    return life


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.sampled_from(["any", "ages", "immortal", "steady"]))
def test_random_matrices(seed, kind):
    random = np.random.default_rng(seed)
    count = random.integers(1, 8)
    survival, fertility = random.random((2, count, count)) * (
        random.random((2, count, count)) < 0.25
    )
    if kind == "ages":
        survival, fertility[1:] = np.eye(count, k=-1), 0
        survival[-1, -1] = random.integers(2)
    survival *= random.uniform(0.1, 0.99, count) / np.maximum(survival.sum(axis=0), 1e-9)
    if kind == "immortal":
        survival[:, -1] = np.eye(count)[-1]
    if kind == "steady":
        r0 = radius(fertility @ np.linalg.inv(np.eye(count) - survival))
        assume(r0 > 1e-2)
        fertility *= (1 + random.choice([0, 1e-12, -1e-9, 1e-6, -1e-4])) / r0
    assume(dominant(survival + fertility))
    life = check(MatrixModel(survival=survival, fertility=fertility), survival, fertility)
    _, stable, value = dominant(survival + fertility)
    np.testing.assert_allclose(life.stable_distribution, stable, atol=1e-9)
    np.testing.assert_allclose(life.reproductive_value, value, rtol=1e-6, atol=1e-7)


class Aged(cohorts.IntegralProjectionModel):
    """By age and size, with any ages of breeding, any survival of the oldest, and a seed bank."""

    ages: int = P(6)
    first: int = P(1)
    last: int = P(99)
    eggs: float = P(0.5)
    oldest: float = P(0.0, within=(0, 1))
    banked: float = P(0.0, within=(0, 1))
    trait = Trait("z", 0, 6, classes=6, edges="rescale")
    stages = ("bank",)

    @property
    def second_trait(self):
        return Trait("years", -0.5, self.ages - 0.5, classes=self.ages)

    def survival(self, z, a):
        return np.where(a > self.ages - 1.5, self.oldest, expit(z - 2))

    def growth(self, z, a):
        return Normal(2 + z / 2, 1), Normal(np.minimum(a + 1, self.ages - 1), 1e-3)

    def fecundity(self, z, a):
        return self.eggs * z * (a > self.first - 0.5) * (a < self.last + 0.5)

    def offspring(self, z):
        return Normal(1 + z / 4, 1), Normal(0, 1e-3)

    def flows(self, z, a):
        return [
            cohorts.Flow(self.banked * self.fecundity(z, a), to="bank", birth=True),
            cohorts.Flow(self.banked, origin="bank", to="bank"),
            cohorts.Flow(self.banked / 2, origin="bank", to=Aged.offspring(self, 0)),
        ]


@settings(max_examples=10)
@example(ages=12, first=0, years=0, eggs=0.02, oldest=0, banked=0)  # hardly anyone is a breeder
@given(
    ages=st.integers(2, 16),
    first=st.integers(0, 5),
    years=st.sampled_from([0, 0, 2, 99]),
    eggs=st.sampled_from([0.02, 0.5, 30]),
    oldest=st.sampled_from([0, 0.5, 0.97, 1]),
    banked=st.sampled_from([0, 0, 0.3]),
)
def test_random_life_cycles_by_age_and_size(first, years, **parameters):
    model = Aged(first=first, last=first + years, **parameters)
    matrices = cohorts.projection_matrices(model)
    survival, fertility = matrices.survival.values, matrices.fertility.values
    assume(fertility.any() and dominant(survival + fertility))
    check(model, survival, fertility)


def test_without_births_the_ages_empty():
    life, messages = analysed(Aged(ages=30, eggs=0))
    assert life.population_growth_rate == life.net_reproductive_rate == 0
    assert "λ is 0" in messages


def test_clones_that_grow_alike_have_no_one_stable_distribution():
    class Clones(Aged):
        def survival(self, z):
            return expit(z - 3)

        def growth(self, z):
            return Normal(2 + z / 2, 1)

        def offspring(self, z, a):
            return Normal(2, 1), Normal(a, 1e-3)

    life, messages = analysed(Clones(first=0))
    assert "stable_distribution" not in life
    assert "share the growth rate" in messages


@pytest.mark.parametrize("old", [0.3, 0.7, 0.95])
def test_old_animals_that_outlast_the_breeders(old):
    """The breeders alone have λ = 0.742. Mothers are 2 + 0.5 / 0.5 years old."""
    survival = [[0, 0, 0], [0.3, 0.5, 0], [0, 0.2, old]]
    life = analysed(MatrixModel(survival=survival, fertility=np.outer([1, 0, 0], [0, 0.6, 0])))[0]
    assert life.life_expectancy == pytest.approx(1 + 0.6 + 0.6 * 0.2 / (1 - old))
    assert life.cohort_generation_time == pytest.approx(3)
    assert ("generation_time" in life) == (old < 0.742)


def test_without_r0_there_is_no_time_from_it():
    life, messages = analysed(
        MatrixModel(survival=[[0, 0], [1e-5, 1]], fertility=[[0, 1e-3], [0, 0]])
    )
    assert "generation_time_r0" not in life
    assert "never die" in messages


def test_a_chain_of_equal_populations_is_a_tie():
    survival = np.kron(np.eye(4), [[0.1, 0], [0.4, 0.5]]) + 0.1 * np.eye(8, k=-2)
    order = np.ix_(*[[3, 6, 0, 5, 2, 7, 1, 4]] * 2)
    fertility = np.kron(np.eye(4), [[0, 2], [0, 0]])
    life = analysed(MatrixModel(survival=survival[order], fertility=fertility[order]))[0]
    assert life.population_growth_rate == pytest.approx(0.3 + np.sqrt(0.84), rel=1e-12)
    assert "stable_distribution" not in life
