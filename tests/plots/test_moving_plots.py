import numpy as np
import pytest

import cohorts
from cohorts import plots
from cohorts.models import Perch
from tests.examples import Bertalanffy


def test_the_overview_shows_densities_resource_and_growth_with_units(giants):
    densities, resource, growth = plots.overview(giants)
    labels = [ax.get_ylabel() for ax in (densities, resource, growth)]
    assert labels == ["density (1/L)", "zooplankton (1/L)", "length (mm)"]
    assert growth.get_xlabel() == "time (year)"
    assert [line.get_label() for line in densities.lines] == [
        "young of the year",
        "juveniles",
        "adults",
    ]
    np.testing.assert_array_equal(resource.lines[0].get_ydata(), giants.resource)
    assert len(growth.lines) == len(np.unique(giants.birth_year.values[giants.number.notnull()]))
    assert max(line.get_ydata().max() for line in growth.lines) == giants.length.max()


def test_the_overview_of_a_long_run_says_that_it_shows_the_end():
    axes = plots.overview(cohorts.simulate(Perch(), 100))
    assert axes[0].figure.get_suptitle() == "Perch: the last 40 of 100 years"
    assert axes[1].lines[0].get_xdata()[0] == 60


def test_an_empty_lake_and_a_model_without_a_resource_can_be_drawn():
    nobody = cohorts.State(cohorts.Cohorts(number=[], length=[]))
    axes = plots.overview(cohorts.simulate(Bertalanffy(), 3, initial=nobody))
    axes[0].figure.canvas.draw()
    assert [len(ax.lines) for ax in axes] == [2, 0]


def test_a_missing_variable_is_named(giants):
    with pytest.raises(cohorts.ParameterError, match="needs 'weight'"):
        plots.growth_curves(giants, "weight")
