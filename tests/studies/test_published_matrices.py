"""Matrices as they are published: whole, and with a step that need not be a year."""

import numpy as np
import pandas as pd
import pytest

import cohorts
from cohorts import MatrixModel, demography, simulate
from tests.examples import killer_whale

WHOLE = [[1, 4], [0.5, 0]]  # its eigenvalues are 2 and -1
APART = {"survival": [[0, 0], [0.5, 0]], "fertility": [[1, 4], [0, 0]]}


def test_a_whole_matrix_leaves_out_what_needs_births():
    with pytest.warns(cohorts.CohortsWarning, match="does not tell survival from births") as said:
        life = demography(MatrixModel(matrix=WHOLE))
    assert len(said) == 1
    assert life.population_growth_rate == pytest.approx(2)
    np.testing.assert_allclose(life.kernel_elasticity, [[1 / 3, 1 / 3], [1 / 3, 0]])
    assert not [name for name in life if "generation" in name or "expect" in name or "net" in name]
    with pytest.raises(cohorts.ParameterError, match="does not tell"):
        demography(MatrixModel(matrix=WHOLE), quantities=["generation_time"])


def test_a_whole_matrix_runs_without_births():
    table = pd.DataFrame(WHOLE, ["young", "old"], ["young", "old"])
    model = MatrixModel(matrix=table[::-1])
    run = simulate(model, 3, initial=cohorts.State(number=[4, 1]))
    assert set(run) == {"abundance", "number"}
    np.testing.assert_allclose(run.number.sel(stage="old"), [1, 2, 4, 8])
    np.testing.assert_array_equal(cohorts.projection_matrices(model)["matrix"], WHOLE)


def test_one_form_replaces_the_other():
    assert MatrixModel(matrix=WHOLE).replace(**APART) == MatrixModel(**APART)
    assert killer_whale().replace(matrix=WHOLE) == MatrixModel(matrix=WHOLE)


def test_a_whole_matrix_passed_as_fertility_is_warned_of():
    model = MatrixModel(survival=np.zeros((2, 2)), fertility=WHOLE)
    with pytest.warns(cohorts.CohortsWarning, match=r"write MatrixModel\(matrix=") as said:
        demography(model)
    assert len(said) == 1
    demography(model, quantities=["population_growth_rate"])
    demography(MatrixModel(survival=[[0]], fertility=[[2]]))  # an annual


def test_the_step_is_carried_into_every_unit():
    yearly, monthly = (demography(killer_whale().replace(time_step=x)) for x in (1, 1 / 12))
    for name, variable in yearly.items():
        factor = {"year": 1 / 12, "1/year": 12, "1": 1}[variable.units]
        np.testing.assert_allclose(monthly[name], factor * variable)
    model = MatrixModel(matrix=WHOLE, time_step=0.5)
    found = cohorts.stochastic_growth_rate(model, 20, forcing={"matrix": [WHOLE] * 20})
    assert found.intrinsic_rate == pytest.approx(np.log(4))
    assert found.population_growth_rate == pytest.approx(2)


def test_a_run_counts_steps_and_says_so():
    model = MatrixModel(matrix=[[0, 4], [0.25, 0]], time_step=0.5)
    run = simulate(model, 400, until_settled=True)
    assert cohorts.regime(run).period == 2
    labelled = [
        run.time,
        run.settled_year,
        cohorts.regime(run).period,
        cohorts.compare({"a": run}).time,
    ]
    assert {x.units for x in labelled} == {"0.5 year"}
    with pytest.raises(cohorts.ParameterError, match="unit of time"):
        cohorts.sweep(model, {"time_step": [1, 2]}, 3)
    with pytest.raises(cohorts.ParameterError, match="differ in time_step"):
        cohorts.compare({"a": run, "b": simulate(model.replace(time_step=1), 3)})


def test_fishing_mortality_is_per_year():
    model = MatrixModel(survival=[[0.8]], fertility=[[0.1]], time_step=0.25, harvest_mortality=0.6)
    life, spared = demography(model), np.exp(-0.15)
    assert life.population_growth_rate == pytest.approx(0.1 + 0.8 * spared)
    assert life.sensitivity.item() == pytest.approx(-0.25 * 0.8 * spared)
    caught = 0.15 / (0.15 - np.log(0.8)) * (1 - 0.8 * spared)
    assert simulate(model, 1).catch_number[1] == pytest.approx(1000 * caught)


def test_a_subclass_keeps_its_own_names():
    class Own(MatrixModel):
        time_step: int = cohorts.parameter(30, unit="d")

        def matrix(self):
            return np.add(self.survival, self.fertility)

    class Declared(MatrixModel):
        matrix: str = cohorts.parameter("pooled")
        time_step = "a month"

    for model in (Own(**APART).replace(time_step=7), Declared(**APART).replace(matrix="plot 1")):
        assert demography(model).equals(demography(MatrixModel(**APART)))
        assert simulate(model, 2).time.units == "year"
    simulate(Own(**APART), 2, forcing={"time_step": [1, 2]})


@pytest.mark.parametrize(
    ("parameters", "forcing", "message"),
    [
        ({}, None, "or their sum as matrix"),
        ({"matrix": [[1, 2]]}, None, "matrix must be a square"),
        ({"matrix": WHOLE, **APART}, None, "not both"),
        ({"matrix": WHOLE, "harvest_rate": 0.1}, None, "does not tell them apart"),
        ({"matrix": WHOLE, "time_step": 0}, None, "time_step must be > 0"),
        ({"matrix": WHOLE}, {"time_step": [1, 2]}, "cannot force"),
        (APART | {"time_step": 0.5}, {"harvest_rate": pd.Series(0.1, [1990, 1991])}, "calendar"),
    ],
)
def test_what_makes_no_sense_is_refused(parameters, forcing, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        simulate(MatrixModel(**parameters), 2, forcing=forcing)
