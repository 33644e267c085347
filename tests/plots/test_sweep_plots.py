import numpy as np
import pytest

import cohorts
from cohorts import plots
from cohorts.models import Perch


@pytest.fixture(scope="module")
def grid():
    over = {"voracity": [700, 0], "window_lower": [0.054, 0.3]}
    with pytest.warns(cohorts.CohortsWarning, match="2 of 4 points failed"):
        return cohorts.sweep(
            Perch(window_optimum=0.15, window_upper=0.42), over, 100, keep=8, workers=1
        )


def test_a_bifurcation_diagram_has_every_kept_census(grid):
    transect = grid.sel(window_lower=0.054)
    (ax,) = plots.overview(transect)
    x, y = ax.lines[0].get_data()
    assert x.tolist() == [700] * 8 + [0] * 8
    np.testing.assert_array_equal(y, transect.abundance.values.ravel())
    assert ax.get_ylabel() == "abundance (1/L)"


def test_a_coarse_regime_map_is_marked_at_the_swept_values(grid):
    assert plots.regime_map(grid).get_yticks().tolist() == [0.054, 0.3]


def test_a_regime_map_shows_periods_and_failures(grid):
    (ax,) = plots.overview(grid)
    assert [(text.get_position(), text.get_text()) for text in ax.texts] == [
        ((0, 0.054), "8"),
        ((700, 0.054), "4"),
    ]
    legend = plots.regime_map(grid, "regime_label").get_legend()
    assert [text.get_text() for text in legend.texts] == [
        "cannibal-driven",
        "single-cohort",
        "none",
    ]


def test_one_point_is_drawn_as_the_run_that_it_is(grid):
    assert len(plots.overview(grid.isel(voracity=0, window_lower=0))) == 3


def test_the_wrong_number_of_parameters_is_explained(grid):
    with pytest.raises(cohorts.ParameterError, match="Select from the others"):
        plots.bifurcation(grid)
