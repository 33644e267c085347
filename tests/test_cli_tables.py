"""Series, matrices and surveys that the command takes from files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cohorts
from tests.test_cli import command as command

PLANT = (
    "year,part,to,young,old\n"
    "1990,U,young,0,0\n1990,U,old,0.5,0.25\n1990,F,young,0,2\n1990,F,old,0,0\n"
    "1990,C,young,0,0\n1990,C,old,0,0.125\n"
    "1991,U,young,0,0\n1991,U,old,0.75,0.25\n"
)
MATRIX = "matrix --set survival=plant.csv:U,1990 --set fertility=plant.csv:year=1990,F+C"
PIKE = "pike_maternal --set mesh_size=31 --years 2"
SERIES = "--series temperature=lake.csv:wtr_5 --where basin=north --season 05-01 07-30 --yearly"

WARM = """
import cohorts

class Warm(cohorts.CohortModel):
    temperature = cohorts.parameter(1)
    eggs = cohorts.parameter(0)
    length = cohorts.individual_state(unit="mm")

    def start(self): return cohorts.State(cohorts.Cohorts(number=[1], length=5))
    def newborn(self): return 1
    def growth(self, fish, lake): return self.temperature
    def mortality(self, fish, lake): return 0.1
    def fecundity(self, fish, lake): return self.eggs
"""


@pytest.fixture(autouse=True)
def files(command):
    Path("plant.csv").write_text(PLANT)
    days = pd.date_range("1999-01-01", "2000-12-31")
    north = pd.DataFrame({"day": days.strftime("%d/%m/%Y"), "basin": "north", "wtr_1": 20})
    north["wtr_5"] = 9 + np.arange(len(days)) / 500
    pd.concat([north, north.assign(basin="south", wtr_5=4)]).to_csv("lake.csv", index=False)


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")  # of the coarse mesh
@pytest.mark.parametrize("words", ["run", "sweep --over harvest_rate=0,0.1"])
def test_a_dated_series_forces_a_run_or_a_sweep(command, words):
    assert command(f"{words} {PIKE} {SERIES} -o out.nc")[0] == 0
    temperature = cohorts.load("out.nc").temperature.sel(time=[0, 1])
    np.testing.assert_allclose(temperature - (9 + np.array([165, 531]) / 500), 0, atol=1e-12)


@pytest.mark.parametrize("words", ["run", "sweep --over eggs=0,1 --workers 1"])
def test_a_daily_series_drives_a_cohort_model_through_the_season(command, words):
    """Growth is the temperature, so a season of length 1 adds its mean."""
    Path("warm.py").write_text(WARM)
    line = f"{words} warm.py:Warm --years 2 {SERIES.removesuffix(' --yearly')} -o out.nc"
    assert command(line)[0] == 0
    gained = cohorts.load("out.nc").max_length.diff("time")
    np.testing.assert_allclose(gained - (9 + np.array([165, 531]) / 500), 0, atol=1e-4)


def test_missing_takes_numbers_and_text(command):
    Path("warm.py").write_text(WARM)
    days = pd.date_range("1999-01-01", "1999-12-31")
    values = ["ND" if x.day == 10 else "-5" if x.day == 20 else "9" for x in days]
    pd.DataFrame({"date": days, "wtr": values}).to_csv("gaps.csv", index=False)
    line = "run warm.py:Warm --years 1 --series temperature=gaps.csv:wtr --yearly -o out.nc"
    assert command(f"{line} --missing ND --missing -5")[0] == 0
    np.testing.assert_allclose(cohorts.load("out.nc").temperature, 9)


def test_matrices_are_picked_and_added_up(command):
    assert command(f"run {MATRIX} --years 1 -o out.nc")[0] == 0
    parameters = json.loads(cohorts.load("out.nc").attrs["parameters"])
    assert parameters["survival"] == [[0, 0], [0.5, 0.25]]
    assert parameters["fertility"] == [[0, 2], [0, 0.125]]
    assert parameters["stages"] == ["young", "old"]


def test_matrices_by_year_are_a_series(command):
    assert command(f"run {MATRIX} --series survival=plant.csv:U --years 2 -o out.nc")[0] == 0
    assert list(cohorts.load("out.nc").survival[:2, 1, 0]) == [0.5, 0.75]


def test_any_matrix_parameter_comes_from_a_file_or_a_list(command):
    Path("winter.csv").write_text(",1,0\n1,0.7,0.4\n0,0.3,0.1\n")
    web = "describe food_web --set n_stages=2 --set stage_transfer="
    assert command(web + "winter.csv") == command(web + "[[0.1,0.3],[0.4,0.7]]")
    assert command(web + "winter.csv")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run matrix --set survival=plant.csv:1990", '"survival=plant.csv:1990,U"'),
        ("run matrix --set survival=plant.csv:V", "no matrix 'V'"),
        ("run matrix --set survival=plants.csv:U", "Cannot read plants.csv:"),
        (f"run {MATRIX} -o plant.csv", "overwritten"),
        (f"run {PIKE} {SERIES} -o lake.csv", "overwritten"),
        (f"run {PIKE} --series temperature=lake.csv:wtr_5", "--where"),
        (f"run {PIKE} --series temperatur=lake.csv", "Did you mean 'temperature'"),
        (f"run {PIKE} {SERIES} --month-first", "row 14"),
        (f"run {PIKE} --yearly", "--yearly does not apply"),
    ],
)
def test_what_is_unclear_is_refused(command, line, message):
    status, _, errors = command(line)
    assert status
    assert message in errors[-1]
    assert Path("plant.csv").read_text() == PLANT
