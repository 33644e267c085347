import numpy as np
import pytest

import cohorts
from cohorts import MatrixModel, Resampled, State, plots
from tests.examples import Memoryless, killer_whale

WHALE, CALVES = killer_whale(), State(number=[9, 0, 0, 0])
WHOLE = MatrixModel(matrix=[[0.1, 2], [0.3, 0.5]], time_step=0.5)
YEARS = {"forcing": Resampled({"matrix": [WHOLE.matrix, np.eye(2) / 2]}), "seed": 1}


@pytest.mark.parametrize(
    ("study", "name"),
    [
        (lambda: cohorts.life_table(WHALE), "survivorship"),
        (lambda: cohorts.transients(WHALE, initial=CALVES), "amplification"),
        (lambda: cohorts.extinction_risk(WHOLE, 9, threshold=300, **YEARS), "risk"),
        (lambda: cohorts.simulate(WHOLE, 9), "abundance"),
        (
            lambda: cohorts.ltre(Memoryless(staying=0.1, breeding=2), Memoryless()),
            "class_contribution",
        ),
    ],
)
def test_a_saved_result_draws_its_curve(study, name, tmp_path):
    cohorts.save(found := study(), tmp_path / "found.nc")
    drawn = plots.overview(cohorts.load(tmp_path / "found.nc"))[0].lines[-1].get_ydata()
    assert len(drawn) > 9
    np.testing.assert_allclose(drawn, found[name][: len(drawn)])


def test_matrices_and_stochastic_growth_are_drawn_with_their_step():
    assert plots.kernel(WHOLE).get_xlabel() == "stage at this census"
    assert plots.kernel(WHALE).get_xlabel() == "stage this year"
    assert len(plots.overview(cohorts.projection_matrices(WHALE))) == 2
    assert plots.overview(cohorts.transients(WHOLE))[0].get_xlabel() == "time (0.5 year)"
    for elasticities in (False, True):
        found = cohorts.stochastic_growth_rate(WHOLE, 50, elasticities=elasticities, **YEARS)
        assert len(plots.overview(found)) == 1 + elasticities
