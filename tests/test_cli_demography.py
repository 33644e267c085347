import numpy as np
import pandas as pd
import pytest

import cohorts
from tests.test_cli import EXAMPLES, command  # noqa: F401

pytestmark = pytest.mark.filterwarnings("always::cohorts.CohortsWarning")

WHOLE = "stage,young,old\nyoung,1,4\nold,0.5,0\n"  # λ = 2
STACKED = "year,stage,young,old\n1990,young,1,4\n1990,old,0.5,0\n1991,young,0,1\n1991,old,0.5,0.5\n"
SPLIT = "matA,matU,matF,matC\n[1 4 0.5 0],[0 0 0.5 0],[0 4 0 0],[1 0 0 0]\n"


@pytest.fixture
def analysed(command, tmp_path):  # noqa: F811
    def run(table, options=""):
        (tmp_path / "table.csv").write_text(table)
        return command(f"demography table.csv {options}")

    return run


def test_a_model_of_ones_own(command):  # noqa: F811
    status, out, errors = command(
        f"demography {EXAMPLES}:Memoryless --set staying=0.25 --plot a.png"
    )
    assert (status, errors) == (0, [])
    assert out.splitlines()[2].split() == ["population_growth_rate", "1", "1"]
    assert "not a linear model" in command("demography perch")[2][0]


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
    assert "--where" in analysed(STACKED, "--plot life.png")[2][0]
    assert analysed(STACKED, "--where year=1991 --plot life.png -o life.nc")[0] == 0
    assert cohorts.load("life.nc").population_growth_rate == pytest.approx(1)
