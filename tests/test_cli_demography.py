import numpy as np
import pandas as pd
import pytest

import cohorts
from tests import zoo
from tests.test_cli import EXAMPLES, command  # noqa: F401

pytestmark = pytest.mark.filterwarnings("always::cohorts.CohortsWarning")

WHOLE = "stage,young,old\nyoung,1,4\nold,0.5,0\n"  # λ = 2
STACKED = "year,stage,young,old\n1990,young,1,4\n1990,old,0.5,0\n1991,young,0,1\n1991,old,0.5,0.5\n"
SPLIT = "matA,matU,matF,matC\n[1 4 0.5 0],[0 0 0.5 0],[0 4 0 0],[1 0 0 0]\n"


@pytest.fixture
def analysed(command, tmp_path):  # noqa: F811
    def run(table, options="", labels=""):
        (tmp_path / "table.csv").write_text(table)
        return command(f"demography table.csv{labels} {options}")

    return run


def test_a_model_of_ones_own(command):  # noqa: F811
    status, out, errors = command(
        f"demography {EXAMPLES}:Memoryless --set staying=0.25 --plot a.png"
    )
    assert (status, errors) == (0, [])
    assert out.splitlines()[2].split() == ["population_growth_rate", "1", "1"]
    assert "depends on its lake" in command("demography perch")[2][0]


def test_the_lake_of_a_saved_equilibrium_is_held(command, tmp_path):  # noqa: F811
    cohorts.save(cohorts.equilibrium(zoo.TwoSpecies()), tmp_path / "steady.nc")
    status, out, _ = command(f"demography {zoo.__file__}:TwoSpecies --initial steady.nc")
    assert status == 0
    assert out.splitlines()[3].split()[:3] == ["population_growth_rate,", "roach", "1"]


def test_a_whole_matrix_with_its_step(analysed):
    status, _, errors = analysed(WHOLE, "--set time_step=0.5 -o life.nc --plot life.png")
    assert status == 0
    assert "does not tell survival from births" in errors[0]
    assert cohorts.load("life.nc").intrinsic_rate == pytest.approx(np.log(4))
    assert "damping_ratio" in analysed(WHOLE, "--analysis transients")[1]


def test_clones_count_as_births(analysed):
    assert analysed(SPLIT, "-o life.nc")[::2] == (0, [])
    assert cohorts.load("life.nc").net_reproductive_rate == pytest.approx(1 + 0.5 * 4)
    assert analysed(SPLIT, "--analysis life_table -o table.nc")[0] == 0
    assert cohorts.load("table.nc").life_expectancy == pytest.approx(1.5)


def test_a_stack_gives_a_line_for_each_matrix(analysed):
    status, out, errors = analysed(STACKED, "-o rates.csv")
    assert (status, len(errors)) == (0, 1)
    assert [line.split()[:2] for line in out.splitlines()[2:4]] == [["1990", "2"], ["1991", "1"]]
    assert pd.read_csv("rates.csv").population_growth_rate.tolist() == pytest.approx([2, 1])
    assert ':1990"' in analysed(STACKED, "--plot life.png")[2][0]
    assert analysed(STACKED, "--plot life.png -o life.nc", ":year=1991")[0] == 0
    assert cohorts.load("life.nc").population_growth_rate == pytest.approx(1)


def test_every_command_takes_a_table(command, tmp_path):  # noqa: F811
    (tmp_path / "table.csv").write_text(STACKED)
    assert 'as in "table.csv:1990"' in command("run table.csv")[2][0]
    assert command("run table.csv:1990 --years 1 -o run.nc")[::2] == (0, [])
    assert cohorts.load("run.nc").number[-1].values.tolist() == [500 + 4 * 500, 250]
    assert command("run table.csv:1991 --years 1 --initial run.nc -o later.nc")[0] == 0
    assert cohorts.load("later.nc").number[-1].values.tolist() == [250, 1250 + 125]
    assert "named twice" in command("run table.csv:1990 -o table.csv")[2][0]
    assert "no presets" in command("describe table.csv:1990 --preset wet")[2][0]

    (tmp_path / "parts.csv").write_text(SPLIT)
    over = "--over harvest_rate=0,1 --analysis demography --workers 1"
    assert command(f"sweep parts.csv {over} -o grid.nc")[0] == 0
    assert cohorts.load("grid.nc").population_growth_rate.values == pytest.approx([2, 1])
