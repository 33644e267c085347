"""Singular strategies against closed forms and PSPManalysis, and their figures."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.optimize import brentq

import cohorts
from cohorts import ParameterError, evolution, invasion_fitness
from tests.continuous import Indeterminate
from tests.evolving import EarlyCost, Game, Niche, Ricker, RickerStages, TwoSpecies, Unstocked
from tests.examples import slow


def test_the_ingestion_exponent_of_pspmanalysis():
    """Its manual prints 0.938263 and 0.938266, and quadrature gives the second."""
    found = evolution(Indeterminate(), {"q": (0.5, 1.03)})
    assert found.q.values == pytest.approx([0.938266], abs=2e-6)
    assert found.kind.values.tolist() == ["continuously stable"]


@pytest.mark.parametrize(
    ("width", "kind"), [(0.5, "branching point"), slow(1.5, "continuously stable")]
)
def test_competition_branches_if_it_is_narrower_than_the_food(width, kind):
    found = evolution(Niche(rivalry_width=width), {"beak": (-0.5, 1)}, points=3)
    assert found.beak.values == pytest.approx([0.3], abs=1e-5)
    assert found.kind.values.tolist() == [kind]
    assert found.curvature.item() == pytest.approx(0.8 * (1 / width**2 - 1), rel=0.01)
    np.testing.assert_allclose(found.selection_gradient, 0.8 * (0.3 - found.resident), atol=1e-4)


@pytest.mark.parametrize(
    ("alone", "mixed", "kind"),
    [
        (-1, 0.5, "continuously stable"),
        (0.5, -2, "branching point"),
        (-0.5, 2, "garden of Eden"),
        (0.5, 0, "repeller"),
    ],
)
def test_the_four_kinds(alone, mixed, kind):
    found = evolution(Game(alone=alone, mixed=mixed), {"x": (-0.4, 0.5)}, points=4)
    assert found.x.values == pytest.approx([0], abs=1e-5)
    assert found.kind.values.tolist() == [kind]


def test_neutral_mutants_decide_no_kind():
    with pytest.warns(cohorts.CohortsWarning, match="leads to x = .* undecided"):
        found = evolution(Game(alone=0, mixed=-1), {"x": (-0.4, 0.5)}, points=4)
    assert found.kind.values.tolist() == ["undecided"]


def test_pulsed_births_up_to_where_residents_die_out(tmp_path):
    """The gradient is (1 - s) / effort - 2 effort, where s is the residents' survival."""
    found = evolution(Ricker(eggs=20), {"effort": (0.3, 3)}, points=4)
    effort = found.effort.item()
    assert 1 - np.exp(-1 - effort**2) == pytest.approx(2 * effort**2, abs=1e-5)
    assert found.regime[-1] == "extinct"
    cohorts.save(found, tmp_path / "found.nc")
    xr.testing.assert_equal(again := cohorts.load(tmp_path / "found.nc"), found)
    (ax,) = cohorts.plots.overview(again)
    assert ax.get_legend_handles_labels()[1] == ["resident dies out", "continuously stable"]
    pyplot.close("all")


def best_effort():
    return brentq(lambda x: 1 - np.exp(-1 - x**2) - 2 * x**2, 0.3, 1)


def test_the_species_that_is_named_evolves():
    found = evolution(TwoSpecies(eggs=20), {"effort": (0.5, 1)}, points=2, species="roach")
    assert found.attrs["species"] == "roach"
    assert found.effort.values == pytest.approx([best_effort()], abs=1e-5)


def test_residents_start_from_the_initial_state():
    """Their crowding does not change the gradient."""
    call = {"model": Unstocked(eggs=20), "over": {"effort": (0.5, 1)}, "points": 2}
    found = evolution(initial=cohorts.State(young=0, adults=1), **call)
    assert found.effort.values == pytest.approx([best_effort()], abs=1e-5)
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        evolution(**call)


def test_residents_get_only_the_years_that_are_given():
    """With so few eggs they can only just persist, and settle slowly."""
    with pytest.warns(cohorts.CohortsWarning, match="still settling after 40 years"):
        evolution(RickerStages(eggs=7), {"effort": (0.95, 1)}, points=2, years=40)


def test_residents_are_run_by_the_method_that_is_given():
    method = cohorts.MovingCohorts(max_cohorts=3)
    with pytest.raises(cohorts.SimulationError, match="more than 3 cohorts"):
        evolution(Ricker(eggs=20), {"effort": (0.5, 1)}, points=2, method=method)


def test_the_error_of_the_gradient_falls_with_rtol_and_is_stated():
    def errors(rtol):
        found = evolution(EarlyCost(eggs=20), {"effort": (0.9, 1)}, points=2, rtol=rtol)
        effort = found.resident
        error = abs(found.selection_gradient + np.expm1(-1 - effort**2) / effort + 2 * effort)
        assert (error < found.selection_gradient_se).all()
        return error.max(), (found.selection_gradient_se / abs(found.selection_gradient)).max()

    rough, stated = errors(1e-3)
    assert errors(1e-10)[0] < 1e-6 < rough / 10
    assert stated < 0.2


def test_no_strategy_is_an_empty_result(tmp_path):
    found = evolution(Game(), {"x": (0.1, 0.5)}, points=2)
    assert found.sizes["strategy"] == 0
    cohorts.save(found, tmp_path / "none.nc")
    cohorts.plots.overview(cohorts.load(tmp_path / "none.nc"))
    pyplot.close("all")


def test_a_jump_in_the_gradient_is_no_strategy():
    class Jumping(Game):
        def birth_rate(self, fish, lake):
            theirs = lake.total(self.x_of) / lake.total(lambda other: 1)
            return np.exp(self.x_of(fish) * np.where(theirs > 0.1234, -1e-3, 1e-3))

    with pytest.warns(cohorts.CohortsWarning, match="turns round at 0.1234"):
        found = evolution(Jumping(), {"x": (-0.4, 0.5)}, points=2, stability=False)
    assert found.sizes["strategy"] == 0


def test_ctrl_c_keeps_the_residents_seen(monkeypatch):
    def press(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("cohorts.studies.evolution.strategies.brentq", press)
    with pytest.raises(cohorts.Interrupted) as stop:
        evolution(Game(), {"x": (-0.4, 0.5)}, points=2)
    assert stop.value.partial.resident.values.tolist() == [-0.4, 0.2, 0.5]


def test_the_pairwise_invasibility_plot_shades_those_that_invade():
    model, beaks = Niche(), np.linspace(-0.5, 1.1, 6)
    grid = invasion_fitness(model, {"beak": beaks}, residents=beaks, stability=False)
    expected = model.fitness_by_hand(grid.resident, grid.beak)
    np.testing.assert_allclose(grid.fitness, expected.transpose(*grid.fitness.dims), atol=1e-7)
    ax = cohorts.plots.pairwise_invasibility(grid)
    (shaded,) = ax.collections[0].get_paths()
    for point in [(-0.3, 0), (-0.3, -0.45), (0.3, 0.8), (0.3, -0.2), (0.9, 1.05), (0.9, 0.5)]:
        assert shaded.contains_point(point) == (model.fitness_by_hand(*point) > 0)
    for part in (grid, grid.isel(resident=0), grid.isel(resident=0, beak=0)):
        cohorts.plots.overview(part)
    with pytest.raises(ParameterError, match="Pass residents="):
        cohorts.plots.pairwise_invasibility(grid.isel(resident=0))
    pyplot.close("all")


def test_the_pairwise_invasibility_plot_marks_the_strategies():
    model, efforts = RickerStages(eggs=20), [0.5, 1]
    grid = invasion_fitness(model, {"effort": efforts}, residents=efforts)
    strategies = evolution(model, {"effort": efforts}, points=2)
    ax = cohorts.plots.pairwise_invasibility(grid, strategies)
    (mark,) = (line for line in ax.lines if line.get_label() == "continuously stable")
    np.testing.assert_allclose(mark.get_xydata(), [[best_effort()] * 2], atol=1e-5)


@pytest.mark.parametrize("over", [{"x": (1, 0)}, {"x": 1}, {"x": (0, 1), "alone": (0, 1)}])
def test_bad_limits(over):
    with pytest.raises(ParameterError, match="lower and upper limit"):
        evolution(Game(), over)
