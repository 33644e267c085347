"""The shortcuts of the steady solvers, against the plain calculation or a closed form."""

import numpy as np
import pandas as pd
import pytest

import cohorts
from cohorts.engines import registry
from cohorts.engines.steady.yearly import YearlyProblem
from cohorts.numerics.refinement import refined
from cohorts.studies.requests import checked_run
from tests import zoo


class Maturing(zoo.PulseAndFood):
    """Its mortality jumps within the season, on a day that the food decides."""

    extinction_density = 1e-3

    def mortality(self, fish):
        return 2.0 if fish.length < 2.5 else 0.8


def solved(model):
    return registry.steady_problem(model, checked_run(model, 1, None, None)[0]).solved()


def test_years_that_repeat_their_steps_feel_a_jump_move():
    problem = solved(Maturing())
    plain = problem.accurate().looking_further().jacobian
    repeated = problem._repeating._by_differences(dense=True)
    assert repeated == pytest.approx(plain, abs=2e-4)


def test_a_rough_matrix_is_mended_with_few_products():
    random, products = np.random.default_rng(1), []
    true = np.diag([-1.002, *np.linspace(0, 0.6, 39)]) + np.triu(
        random.normal(0, 0.03, (40, 40)), 1
    )
    rough = true + random.normal(0, 3e-3, (40, 40)) + 0.01 * np.eye(40)
    mended = refined(rough, lambda x: products.append(x) or true @ x, lambda _: 1e-8)
    assert np.linalg.eigvals(rough).real.min() > -1
    assert np.linalg.eigvals(mended).real.min() == pytest.approx(-1.002, abs=1e-8)
    assert len(products) < 10


@pytest.fixture
def searches(monkeypatch):
    found, search = [], YearlyProblem.solved
    monkeypatch.setattr(YearlyProblem, "solved", lambda *a, **k: found.append(1) or search(*a, **k))
    return found


@pytest.mark.parametrize("model", [zoo.Sizes(), Maturing()], ids=repr)
def test_a_fits_equilibria_follow_from_each_other(model, searches):
    seen, bounds = cohorts.Observed(pd.Series([90, 110], [0, 1]), "abundance"), {"eggs": (2, 20)}
    quick = cohorts.likelihood(model, seen, bounds, initial=cohorts.equilibrium)
    searches.clear()
    found = [quick([eggs]) for eggs in (6, 6.001, 6.2, 12)]
    assert len(searches) == 2

    def afresh(model):
        return cohorts.equilibrium(model, initial=model.start())

    plain = cohorts.likelihood(model, seen, bounds, initial=afresh)
    assert found == pytest.approx([plain([eggs]) for eggs in (6, 6.001, 6.2, 12)], abs=1e-6)


def test_a_fit_may_read_the_stability():
    """The multiplier is 1 + (1 - s) ln((1 - s) / eggs), with the survival s."""
    lost = 1 - np.exp(-1)
    seen = cohorts.Observed(pd.Series([0.5], [0]), "spectral_radius", error="normal", sd=1)
    surface = cohorts.likelihood(zoo.Adults(), seen, {"eggs": (1, 9)}, analysis=cohorts.equilibrium)
    for eggs in (2, 2.1):
        miss = 1 + lost * np.log(lost / eggs) - 0.5
        assert surface([eggs]) == pytest.approx(-(miss**2 + np.log(2 * np.pi)) / 2, abs=1e-6)


class Slow(zoo.Adults):
    eggs = 1.01 * (1 - np.exp(-1))

    def start(self):
        return cohorts.State(adults=1e-9)


def test_a_search_skips_the_years_in_which_a_population_is_rare():
    assert cohorts.equilibrium(Slow()).abundance == pytest.approx(100 * np.log(1.01))


def test_a_search_that_cannot_succeed_soon_gives_up(monkeypatch):
    class Unlimited(zoo.Adults):
        def young(self, crowd):
            return 0.7 + 1 / (1 + crowd)

    class Jumping(zoo.Adults):
        def young(self, crowd):
            return 1.0 if crowd < 50 else 0.1

    years, mixed = [], type(solved(zoo.Adults())).mixed
    monkeypatch.setattr(
        type(solved(zoo.Adults())), "mixed", lambda *a: years.append(1) or mixed(*a)
    )
    for model, cause in [(Unlimited(), "grows without bound"), (Jumping(), "still changes")]:
        years.clear()
        with pytest.raises(cohorts.SimulationError, match=cause):
            cohorts.equilibrium(model)
        assert len(years) <= 500
