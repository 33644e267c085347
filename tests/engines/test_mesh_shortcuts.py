"""Replay, low-rank interactions and cached answers give what plain numpy does, worked out here."""

import enum
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cohorts
from cohorts.compiler.replay.machine import Replay
from cohorts.compiler.replay.recording import Tape
from cohorts.engines import registry
from cohorts.studies.requests import checked_run
from tests.examples import Flat, left


def caught(n):
    try:
        return float(n) / 1e4
    except:  # noqa: E722
        return 0.0


SHARES = {  # of the young that survive, among n
    "clip with None": lambda n: min(1, np.clip(3 - n / 1000, 0.05, None)),
    "clip by keyword": lambda n: np.clip(3 - n / 1000, a_min=0.05, a_max=1),
    "interp": lambda n: np.interp(n, [1200, 2500], [1, 0.3], left=0.9, right=0.2),
    "masks added": lambda n: 0.8 - 0.25 * ((n > 1500) + (n > 2000)),
    "products added": lambda n: 0.7 - 0.05 * ((n > 2400) * (n < 2600) + (n > 2300) * (n < 2700)),
    "a mask turned": lambda n: 0.2 + 0.6 * ~(n > 2000),
    "rounding": lambda n: 1 - round(n / 1000) / 5 - (n // 2500) / 10,
    "isinstance": lambda n: 0.6 if isinstance(n, float) else 0.1,
    "late isinstance": lambda n: 0.1 if n > 9000 and isinstance(n, float) else 0.7,
    "except": lambda n: 0.9 - caught(n),
}


@pytest.mark.parametrize("name", SHARES)
def test_density_dependence_means_what_numpy_makes_of_it(name):
    class Model(Flat):
        def offspring_survival(self, population):
            return SHARES[name](population.total())

    numbers = [np.float64(1000)]
    for _ in range(30):
        numbers.append(numbers[-1] * (0.5 + SHARES[name](numbers[-1])))
    assert cohorts.simulate(Model(), 30).abundance.values == pytest.approx(numbers, rel=1e-9)


def test_a_steep_interaction_keeps_its_small_entries():
    class Rivals(cohorts.IntegralProjectionModel):
        trait = cohorts.Trait("length", lower=0, upper=130, classes=200)

        def rivalry(self, z, other):
            return 1 + (other / z) ** 6

        def survival(self, z, population):
            return 0.3 + 0.5 / (1 + population.interaction(self.rivalry, z) / 1e4)

        def growth(self, z):
            return cohorts.Normal(20 + 0.75 * z, 3)

        def fecundity(self, z):
            return 4e-4 * z**2

        def offspring(self):
            return cohorts.Normal(20, 3)

    z, n = (np.arange(200) + 0.5) * 0.65, np.full(200, 5.0)
    grow, born = (0.65 * stats.norm.pdf(*x, 3) for x in [(z[:, None], 20 + 0.75 * z), (z, 20)])
    for _ in range(30):
        crowding = (1 + (z / z[:, None]) ** 6) @ n
        n = grow @ (n * (0.3 + 0.5 / (1 + crowding / 1e4))) + born * (4e-4 * z**2 @ n)
    assert left(Rivals(), 30) == pytest.approx(n.sum(), rel=1e-8)


class Habitat(enum.StrEnum):
    POOR, GOOD = "poor", "good"


class Choosy(Flat):
    level: float = cohorts.parameter(0.5)
    habitat: Habitat = cohorts.parameter(Habitat.POOR)

    def rivalry(self, z, other):
        typed = self.level if isinstance(self.level, float) else 0.5
        return typed * (1 if self.habitat is Habitat.POOR else 2) + 0 * z * other

    def survival(self, z, population):
        return 1 / (1 + population.interaction(self.rivalry, z) / 1000)

    def fecundity(self, z):
        return self.level if isinstance(self.level, float) else 0.5


def test_a_sweep_keeps_no_answer_that_has_changed():
    over = {"habitat": list(Habitat), "level": [0.5, 0.25]}
    got = cohorts.sweep(Choosy(), over, 1, workers=1).abundance.values[..., 1].ravel()
    right = [1000 * (1 / (1 + k * x) + x) for k, x in itertools.product([1, 2], [0.5, 0.25])]
    assert got == pytest.approx(right)


def test_nor_does_a_forced_run():
    levels, n = [0.5, 0.5, 0.25, 0.7, 0.25, 0.4, 0.45], 1000
    for level in levels:
        n *= 1 / (1 + level * n / 1000) + level
    assert left(Choosy(), 7, forcing={"level": levels}) == pytest.approx(n)


def test_two_of_scipys_families_with_the_same_arguments_are_told_apart():
    class Shaped(Flat):
        level: float = cohorts.parameter(0.5)

        def growth(self, z):
            return (stats.norm if self.level < 1 else stats.expon)(loc=3, scale=0.3)

        def fecundity(self, z):
            return 0

    grid = cohorts.sweep(Shaped(), {"level": [0, 2]}, 1, workers=1)
    assert grid.mean_z.values[:, 1] == pytest.approx([3, 3.3], abs=0.02)


def test_a_function_that_draws_random_numbers_is_asked_every_year_and_warned_of():
    stream = np.random.default_rng(0)

    class Erratic(Flat):
        def survival(self, z):
            return stream.uniform(0, 0.5)

    with pytest.warns(cohorts.CohortsWarning, match="survival gives another answer"):
        numbers = cohorts.simulate(Erratic(), 12).abundance.values
    assert len(set((numbers[1:] / numbers[:-1]).round(9))) == 12


@given(st.lists(st.floats(0.1, 10), min_size=2, max_size=40), st.floats(0.1, 10))
def test_a_replay_on_other_numbers_gives_what_numpy_does(start, k):
    def year(n):
        crowded = (k <= n) * n.max() + (n <= k) * n.min() + (n >= 1) / k
        return k / (1 + n) + n * k / n.sum() + crowded / (n.shape[0] + n.ndim)

    numbers = Tape().given(np.ones(len(start)), "input")
    history = np.array([start, start])
    assert Replay(numbers, year(numbers), [], [])(history, 0, 1) == 1
    assert history[1] == pytest.approx(year(np.array(start)), rel=1e-13)


def test_a_sum_is_kept_only_for_its_own_function_and_its_own_population(only_replayed):
    class Crowded(Flat):
        def appetite(self, z):
            return 2.0

        def survival(self, z, population):  # among those that the fishery has left
            return 1 / (1 + population.total(self.appetite) / 4000)

        def offspring_survival(self, population):
            once, thrice = (population.total(lambda z, k=k: k) for k in (1, 3))
            return 1 / (1 + (population.total(self.appetite) + once + thrice) / 6000)

        def recruit_survival(self, population):  # among the survivors
            return 1 / (1 + population.total(self.appetite) / 8000)

    for caught in (0, 0.25):
        n = 1000
        for _ in range(6):
            survivors = 1 / (1 / ((1 - caught) * n) + 1 / 2000)
            n = survivors + n / (1 + n / 1000) / (1 + survivors / 4000)
        with only_replayed():
            assert left(Crowded(harvest_rate=caught or None), 6) == pytest.approx(n)


@pytest.mark.parametrize(("wrong", "right"), [(1e-6, 2e-6), (np.nan, 1), (1, np.inf), (np.inf, 1)])
def test_a_replay_is_checked_on_each_variables_own_scale(wrong, right):
    class TwoFaced(Flat):
        @cohorts.output()
        def seen(self, population):
            return right if isinstance(population.total(), float) else wrong

    assert (cohorts.simulate(TwoFaced(), 3).seen == right).all()


def test_summaries_come_as_plain_arrays_too():
    class Weighed(Flat):
        @cohorts.output(unit="g")
        def mass(self, z):
            return z**2

    run = registry.run(Weighed(), checked_run(Weighed(), 3, None, None)[0])
    while run.years_done < 3:
        run.advance()
    summaries, numbers = run.series(), 1000 * 1.5 ** np.arange(4)
    assert {type(x) for x in summaries.values()} == {np.ndarray}
    assert summaries["abundance"] == pytest.approx(numbers)
    assert summaries["recruits"] == pytest.approx([np.nan, *numbers[:-1]], nan_ok=True)
    assert summaries["mean_z"] == pytest.approx([5] * 4)
    assert summaries["total_biomass"][1:] == pytest.approx(numbers[1:] * (5**2 + 0.5**2))


KERNELS = {
    "two that are each other's transpose": lambda z, other: np.exp(-((z - 0.8 * other) ** 2) / 9),
    "a table": lambda z, other: np.tri(300),
    "one that looks at all sizes": lambda z, other: z / z.mean() + 0 * other,
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_large_kernel_is_what_numpy_makes_of_the_whole_mesh(name):
    class Rivals(Flat):
        trait = cohorts.Trait("z", lower=0, upper=10, classes=300)

        def harm(self, z, other):
            return KERNELS[name](z, other)

        def gain(self, z, other):
            return self.harm(other, z)

        def survival(self, z, population):
            harm, gain = (population.interaction(x, z) for x in (self.harm, self.gain))
            return 1 / (1 + harm / (500 + gain))

        def growth(self, z):
            return cohorts.Normal(3 + 0.4 * z, 0.5)

    z, n = (np.arange(300) + 0.5) / 30, np.full(300, 1000 / 300)
    grow, born = (stats.norm.pdf(*x, 0.5) / 30 for x in [(z[:, None], 3 + 0.4 * z), (z, 5)])
    harm, gain = KERNELS[name](z[:, None], z), KERNELS[name](z, z[:, None])
    for _ in range(6):
        n = grow @ (n / (1 + harm @ n / (500 + gain @ n))) + born * n.sum()
    assert left(Rivals(), 6) == pytest.approx(n.sum(), rel=1e-8)
