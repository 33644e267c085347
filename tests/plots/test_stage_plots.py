"""Plots of an IPM's stages and flows, and of a category alone."""

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import cohorts
from cohorts import Flow, Normal, plots
from tests.engines.test_category_alone import GEAR, Linear, Sites, Stock, leslie


class Plant(cohorts.IntegralProjectionModel):
    """All sizes are alike, so its matrix is [[0.5, 0.1], [3, dormancy]], and λ is 1.1."""

    trait = cohorts.Trait("size", 0, 10, classes=20, edges="rescale")
    stages = ("seeds",)
    dormancy = cohorts.parameter(0.6)

    def survival(self):
        return 0.5

    def growth(self):
        return Normal(5, 1)

    def flows(self):
        return [
            Flow(3, to="seeds", birth=True),
            Flow(self.dormancy, origin="seeds", to="seeds"),
            Flow(0.1, origin="seeds", to=Normal(4, 1)),
        ]


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_kernel_has_the_flows_along_its_sides(by_hand):
    ax = pyplot.figure().add_axes((0.1, 0.1, 0.8, 0.8)) if by_hand else None
    _, above, corner, right = plots.kernel(Plant(), ax).figure.axes
    assert above.lines[0].get_ydata() == approx(np.full(20, 3))
    assert right.lines[0].get_xdata().sum() == approx(0.1)
    assert corner.texts[0].get_text() == "0.6"


def test_vital_rates_have_every_flow():
    *_, seeding, from_seeds = plots.vital_rates(Plant())
    assert seeding.get_ylabel() == "flow: births to seeds"
    assert [bar.get_width() for bar in from_seeds.patches] == [0.6, 0.1]


def test_demography_shows_the_seed_bank():
    life = cohorts.demography(Plant(), decompose=["dormancy"])
    bars = [heights(ax) for ax in plots.overview(life) if ax.get_xticklabels()[:1] and ax.patches]
    assert approx([6 / 7]) in bars  # 0.1 × seeds = (1.1 - 0.5) × plants
    assert heights(plots.elasticities(life, "dormancy")) == approx([0.6 / 1.1 * 6 / 11])


def test_a_category_alone_is_drawn_by_its_values():
    assert plots.kernel(Linear()).collections[0].get_array().data == approx(leslie())
    selectivity = plots.vital_rates(Linear(harvest_rate=0.1))[-1]
    assert (selectivity.get_xlabel(), heights(selectivity)) == ("age", approx(GEAR))
    run = cohorts.simulate(Sites(), 3)
    _, sites, seeds = plots.overview(run)
    assert sites.lines[1].get_ydata() == approx(run.number.sel(site="dry").values)
    assert seeds.lines[0].get_ydata()[0] == 50


def test_the_legend_of_branches_stays_in_the_callers_panel():
    figure, (ax, _) = pyplot.subplots(1, 2)
    plots.branches(cohorts.continuation(Stock(), {"capacity": (300, 310)}), ax=ax)
    figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x1 <= ax.get_window_extent().x1
