"""Plots of IPMs with a category, or with stages."""

import numpy as np

import cohorts
from cohorts import plots
from tests.engines.test_categories import CrowdedSites, Sites
from tests.engines.test_stages_alone import Beetles, Birds


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_a_run_shows_its_stages_and_categories():
    run = cohorts.simulate(Beetles(), 1)
    np.testing.assert_allclose(lines(plots.overview(run)[1])["pupae"], [5, 0.7945 * 250])
    _, _, sites, stages = plots.overview(cohorts.simulate(Sites(), 0))
    assert lines(sites) == {"low": [500], "high": [500]}
    assert lines(stages) == {"seeds": [0]}


def test_an_equilibrium_shows_them_too():
    steady = cohorts.equilibrium(Beetles(pupae_eaten=0.0047, adult_death=0.5))
    heights = [bar.get_height() for bar in plots.overview(steady)[0].patches]
    np.testing.assert_allclose(heights, steady.stage_number)
    assert list(lines(plots.overview(cohorts.equilibrium(CrowdedSites()))[0])) == ["low", "high"]


def test_a_life_cycle_is_drawn_by_category_or_by_stage():
    np.testing.assert_allclose(lines(plots.vital_rates(Sites())[0])["high"], 0.4)
    assert [x.get_text() for x in plots.kernel(Sites()).get_xticklabels()] == ["low", "high"]
    life = cohorts.demography(Birds(), decompose=["survival"])
    heights = [bar.get_height() for bar in plots.overview(life)[-1].patches]
    np.testing.assert_allclose(heights, [0, life.elasticity.sel(parameter="survival")])
