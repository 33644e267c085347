"""Steady states from replayed years are those of plain numpy, worked out here."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import root

import cohorts
from cohorts.engines.mesh.replayed_year import Replays
from tests.examples import Flat

SIZES = (np.arange(130) + 0.5) * 100 / 130


class Cannibal(cohorts.IntegralProjectionModel):
    appetite: float = cohorts.parameter(1e-3)
    fertility: float = cohorts.parameter(1e-3)
    step: float = cohorts.parameter(20.0)

    trait = cohorts.Trait("length", lower=0, upper=100, classes=130)

    def eaten(self, victim, cannibal):
        return self.appetite * np.exp(-(((cannibal - victim - 25) / 20) ** 2))

    def survival(self, z, population):
        return 0.7 * np.exp(-population.interaction(self.eaten, z))

    def growth(self, z):
        return cohorts.Normal(self.step + 0.7 * z, 3)

    def fecundity(self, z):
        return self.fertility * z**2

    def offspring(self):
        return cohorts.Normal(20, 3)


def plain_equilibrium(start, appetite=1e-3, fertility=1e-3, step=20.0):
    """The abundance and the spectral radius, from the exact Jacobian."""
    z, width = SIZES, 100 / 130
    grow, born = (width * stats.norm.pdf(*x, 3) for x in [(z[:, None], step + 0.7 * z), (z, 20)])
    eaten = appetite * np.exp(-(((z - z[:, None] - 25) / 20) ** 2))

    def projection(n):
        return grow * 0.7 * np.exp(-eaten @ n) + np.outer(born, fertility * z**2)

    def jacobian(n):
        return projection(n) - (grow * 0.7 * np.exp(-eaten @ n) * n) @ eaten

    n = root(lambda n: projection(n) @ n - n, start, jac=lambda n: jacobian(n) - np.eye(130)).x
    return n.sum(), abs(np.linalg.eigvals(jacobian(n))).max()


@pytest.fixture
def replayed(monkeypatch):
    """For each year of a steady problem, whether it was replayed."""
    step, years = Replays.step, []

    def noted(*arguments):
        years.append((following := step(*arguments)) is not None)
        return following

    monkeypatch.setattr(Replays, "step", noted)
    return years


def test_an_equilibrium_and_its_multiplier(replayed):
    found = cohorts.equilibrium(Cannibal())
    abundance, radius = plain_equilibrium(found.number.values)
    assert found.abundance == pytest.approx(abundance, rel=1e-8)
    assert found.spectral_radius == pytest.approx(radius, rel=1e-6)
    assert np.mean(replayed) > 0.5


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("fertility", (1e-3, 1.2e-3)),  # an input of the recording
        pytest.param("appetite", (1e-3, 1.2e-3), marks=pytest.mark.slow),
        ("step", (18, 20)),  # each value needs its own
    ],
)
def test_a_branch_whether_or_not_its_parameter_shapes_a_matrix(name, limits, replayed):
    curve = cohorts.continuation(Cannibal(), {name: limits}, stability=False)
    for point in (curve.isel(point=k) for k in (0, 5, -1)):
        abundance, _ = plain_equilibrium(point.number.values, **{name: point[name].item()})
        assert point.abundance == pytest.approx(abundance, rel=1e-8)
    assert np.mean(replayed) > 0.5


def test_a_replay_with_the_right_value_and_the_wrong_slope_is_not_used():
    class TwoFaced(Flat):
        def offspring_survival(self, population):
            n = population.total()
            return 1 / (1 + n / 1000) if isinstance(n, float) else 0.5

    start = cohorts.simulate(TwoFaced(), 5)  # which stays at 1,000
    assert cohorts.equilibrium(TwoFaced(), initial=start).spectral_radius == pytest.approx(0.75)


def test_a_replay_that_goes_wrong_along_a_branch_is_not_used():
    class TwoFaced(Flat):
        room: float = cohorts.parameter(1000.0)

        def offspring_survival(self, population):
            n = population.total()
            extra = np.maximum(self.room - 1100, 0) if isinstance(n, float) else 0
            return 1 / (1 + n / (self.room + 1e-5 * extra))

    curve = cohorts.continuation(TwoFaced(), {"room": (1000, 1500)}, stability=False)
    right = curve.room + 1e-5 * np.maximum(curve.room - 1100, 0)
    assert curve.abundance.values == pytest.approx(right.values, rel=1e-8)


def test_a_cycle_with_an_event(replayed):
    class Culled(Flat):
        trait = cohorts.Trait("z", lower=0, upper=10, classes=120)

        def survival(self, z):
            return 0.0

        def fecundity(self, z, population):
            return 2 * np.exp(2.2 * (1 - population.total() / 800))

        def event(self, state, year):
            return state.replace(state.cohorts.replace(number=state.cohorts.number / 2))

    numbers = [1000.0]
    for _ in range(300):  # Ricker's map
        numbers.append(numbers[-1] * np.exp(2.2 * (1 - numbers[-1] / 800)))
    cycle, last = cohorts.equilibrium(Culled(), period=2), np.sort(numbers[-2:])
    assert np.sort(cycle.abundance) == pytest.approx(last, rel=1e-8)
    assert cycle.spectral_radius == pytest.approx(abs(np.prod(1 - 2.2 * last / 800)), rel=1e-5)
    assert any(replayed)
