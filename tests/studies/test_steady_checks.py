"""A steady study returns only what the model's own year leaves unchanged, and keeps the rest."""

import numpy as np
import pytest

import cohorts
from cohorts import Flow, State, parameter
from cohorts.engines.mesh.mesh_problem import MeshProblem
from cohorts.engines.steady.problem import SteadyProblem
from tests import zoo
from tests.examples import slow


@pytest.fixture
def wrong_between(monkeypatch):
    """Makes the solver's answer 1% too high while a parameter is between two values."""

    def spoil(name, low, high):
        state = MeshProblem.state

        def spoilt(problem):
            wrong = low < (problem.model.parameters[name] or 0) < high
            return state(problem.replace(x=problem.x * 1.01) if wrong else problem)

        monkeypatch.setattr(MeshProblem, "state", spoilt)

    return spoil


def test_an_equilibrium_that_a_run_would_leave_is_not_returned(wrong_between):
    wrong_between("eggs", 0, 10)
    with pytest.raises(cohorts.SimulationError, match="is no equilibrium"):
        cohorts.equilibrium(zoo.Adults())


def test_one_wrong_point_of_a_branch_is_nan(wrong_between, tmp_path):
    wrong_between("eggs", 3.5, 3.58)
    with pytest.warns(cohorts.CohortsWarning, match=r"The point at eggs = 3\.5\d* is NaN"):
        curve = cohorts.continuation(zoo.Adults(), {"eggs": (2, 4)})
    eggs = curve.eggs.values
    expected = np.where((eggs > 3.5) & (eggs < 3.58), np.nan, 100 * np.log(eggs / (1 - 1 / np.e)))
    assert curve.abundance.values == pytest.approx(expected, nan_ok=True)
    assert eggs[[0, -1]].tolist() == [2, 4]
    cohorts.save(curve, tmp_path / "curve.nc")
    cohorts.plots.overview(cohorts.load(tmp_path / "curve.nc"))


def test_one_wrong_point_of_a_yield_curve_is_nan(wrong_between, tmp_path):
    wrong_between("harvest_mortality", 0.09, 0.11)
    with pytest.warns(cohorts.CohortsWarning) as caught:
        points = cohorts.reference_points(zoo.Adults(eggs=0.9))
    assert {x.filename for x in caught} == {__file__}
    assert any("NaN at F = 0.1. What was found" in str(x.message) for x in caught)
    assert points.harvest_mortality[points.stock.isnull()].values == pytest.approx([0.1], 1e-2)
    assert points.f_01 == pytest.approx(np.sqrt(10) - 1, 1e-4) and points.msy > 0
    cohorts.save(points, tmp_path / "points.nc")
    cohorts.plots.overview(points)


class Ricker(cohorts.IntegralProjectionModel):
    """The multiplier is 1 - r, so stability is lost at 2. Below 0 it dies out."""

    r = parameter(1.5)
    stages = ("n",)

    def start(self):
        return State(n=0.5)

    def flows(self, population):
        return [Flow(np.exp(self.r * (1 - population.n)), origin="n", to="n", birth=True)]


def test_a_threshold_is_found_though_one_value_has_no_equilibrium():
    with pytest.warns(cohorts.CohortsWarning, match=r"At r = -0\.5: .*dies out.*left out"):
        assert cohorts.stability_threshold(Ricker(), "r", (-0.5, 3)) == pytest.approx(2, abs=1e-3)


def test_a_change_of_stability_at_a_kink_is_warned_of():
    class Kinked(Ricker):
        def flows(self, population):
            steepness = 1 if self.r < 2 else 3
            return [Flow(np.exp(steepness * (1 - population.n)), origin="n", to="n", birth=True)]

    with pytest.warns(cohorts.CohortsWarning, match="Stability changes between r = 1.9"):
        cohorts.continuation(Kinked(), {"r": (1, 3)})


def test_more_landed_than_recruited_is_never_returned(monkeypatch):
    recruits = MeshProblem.recruits
    monkeypatch.setattr(MeshProblem, "recruits", lambda problem: recruits(problem) / 4)
    with pytest.warns(cohorts.CohortsWarning) as caught:
        points = cohorts.reference_points(zoo.Adults())
    assert any("are landed for each recruit" in str(x.message) for x in caught)
    assert points.yield_per_recruit.max() <= 1 and points.yield_per_recruit[-1].isnull()


class Sturgeon(zoo.Pulse):
    """N' = N exp(-M) (1 + 4 M exp(-N exp(-M) / K)), with hundreds of ages."""

    def growth(self, fish):
        return 0


@pytest.mark.parametrize("deaths", [0.2, slow(0.06)])
def test_a_long_life_has_an_equilibrium(deaths):
    found = cohorts.equilibrium(Sturgeon(deaths=deaths, eggs=4 * deaths, extinction_density=1e-10))
    assert found.abundance == pytest.approx(100 * np.log(4 * deaths / np.expm1(deaths)))


@pytest.mark.slow
def test_an_overfished_stock_of_many_ages_is_soon_said_to_die_out(monkeypatch):
    class Roughy(cohorts.IntegralProjectionModel):
        trait = cohorts.Category("age", range(81))

        def flows(self, age, population):
            young = 0.5 * (age >= 30) / (1 + population.total(lambda age: age >= 30) / 1000)
            return [Flow(0.95, to=np.minimum(age + 1, 80)), Flow(young, to=0, birth=True)]

    years, year = [], MeshProblem.year
    monkeypatch.setattr(MeshProblem, "year", lambda *x: years.append(1) or year(*x))
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        cohorts.equilibrium(Roughy(harvest_rate=0.03))
    assert len(years) < 1500


def interrupted_after(calls, monkeypatch):
    residuals, count = SteadyProblem.residuals, iter(range(calls))

    def counted(*arguments):
        if next(count, None) is None:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return residuals(*arguments)

    monkeypatch.setattr(SteadyProblem, "residuals", counted)
    return pytest.raises(cohorts.Interrupted)


def test_ctrl_c_keeps_the_yield_curve_so_far(monkeypatch):
    with interrupted_after(100, monkeypatch) as stop:
        cohorts.reference_points(zoo.Adults())
    so_far = stop.value.partial
    assert so_far.status == "partial" and so_far.msy.isnull() and len(so_far.stock) > 2
    survival = np.exp(-1 - so_far.harvest_mortality.values)
    assert so_far.stock.values == pytest.approx(100 * np.log(3 / (1 - survival)))


def test_ctrl_c_keeps_an_equilibrium_whose_stability_is_under_way(monkeypatch):
    def pressed(problem):
        raise KeyboardInterrupt

    monkeypatch.setattr(MeshProblem, "accurate", pressed)
    with pytest.raises(cohorts.Interrupted) as stop:
        cohorts.equilibrium(zoo.Adults())
    assert stop.value.partial.abundance == pytest.approx(100 * np.log(3 / (1 - 1 / np.e)))
    assert "stable" not in stop.value.partial


@pytest.mark.parametrize(
    "study", [cohorts.equilibrium, lambda x, **y: cohorts.stability_threshold(x, "r", (1, 3), **y)]
)
def test_a_steady_study_shows_its_progress(study, capsys):
    study(Ricker(), progress=True)
    assert "/s" in capsys.readouterr().err


def test_too_few_sizes_at_birth_are_warned_of_by_their_effect():
    class Varied(zoo.Continuous):
        """Only those born above 1.05 breed, who are 31%. Three nodes make them 17%."""

        def newborn(self):
            return cohorts.Normal(1, 0.1)

        def growth(self, fish):
            return 0

        def birth_rate(self, fish, lake):
            return 10 * self.young(fish, lake) * (fish.length > 1.05)

    with pytest.warns(cohorts.CohortsWarning) as caught:
        cohorts.equilibrium(Varied(), method=cohorts.MovingCohorts(offspring_nodes=3))
    assert any("With offspring_nodes=6 in place of 3" in str(x.message) for x in caught)
