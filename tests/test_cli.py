import math
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import cohorts
from cohorts import cli
from cohorts.models import Perch

EXAMPLES = Path(__file__).with_name("examples.py")


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs the command in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["cohorts", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return stop.value.code, out, [x for x in err.splitlines() if "compiling" not in x]

    return run


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "cohorts", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "xarray", "numpy", "matplotlib"}


def test_a_cohort_model_runs_and_goes_on_on_a_mesh(command):
    assert command("run perch --preset four_year --mesh 300 --years 2 -o a.nc")[0] == 0
    assert command("run perch --initial a.nc --years 2 -o b.nc")[0] == 0
    whole = cohorts.simulate(Perch.preset("four_year"), 4, method=cohorts.Mesh(classes=300))
    assert cohorts.load("b.nc").total_biomass[-1] == whole.total_biomass[-1]


def test_models_and_describe(command):
    assert "perch" in command("models")[1].split()
    expected = Perch.preset("four_year", voracity=1).describe()
    assert command("describe perch --preset four_year --set voracity=1") == (0, expected + "\n", [])


def test_run_saves_what_simulate_returns_and_draws_it(command):
    status, out, errors = command(
        "run perch --preset dwarfs_giants --set voracity=500 --years 5 -o a.nc --plot a.pdf"
    )
    assert (status, errors) == (0, [])
    assert "max_length" in out
    expected = cohorts.simulate(Perch.preset("dwarfs_giants", voracity=500), 5)
    xr.testing.assert_identical(cohorts.load("a.nc"), expected)
    assert command("plot a.nc") == (0, "Wrote a.png\n", [])
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_going_on_keeps_the_files_parameters(command):
    command("run perch --preset four_year --set voracity=500 --years 2 -o a.nc")
    command("run perch --initial a.nc --years 2 -o b.nc")
    expected = cohorts.simulate(Perch.preset("four_year", voracity=500), 4)
    assert cohorts.load("b.nc").resource[-1] == expected.resource[-1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run purch", "Did you mean 'perch'"),
        ("run perch --set voracty=1", "Did you mean 'voracity'"),
        ("run perch --set voracity=nan", "voracity must be a finite"),
        ("run perch --set voracity", "NAME=VALUE"),
        ("run perch --set voracity=1 --set voracity=2", "once for each"),
        ("run perch --preset giants", "no preset 'giants'"),
        ("run perch --years many", "not a valid integer"),
        ("run perch --yeers 1", "--years"),
        ("run perch --years 1000000000000", "GB of memory"),
        ("run perch --years 1000000000000 -o no/a.nc", "no folder"),  # found before the run
        ("run perch --years 1000000000000 --plot a.doc", ".png"),
        ("run perch -o a.xls", "NetCDF"),
        ("run perch -o a.csv -o ./a.csv", "named twice"),
        ("sweep perch --years 1 --table a.csv -o a.csv", "named twice"),
        ("run food_web --uncompiled", "for cohort models"),
        ("run perch --per 100", "--per does not apply"),
        ("run perch --initial missing.csv", "No such file"),
        ("run missing.py:Fish", "no file"),
        (f"run {EXAMPLES}", "class as well"),
        (f"run {EXAMPLES}:bertalanfy", "Did you mean 'Bertalanffy'"),
        ("plot missing.nc", "No such file"),
        ("sweep perch --years 1", "either --over or --table"),
        ("sweep perch --years 1 --over voracity=0:9", "not a range"),
        ("sweep perch --years 1 --over voracity=9:0:1", "no values"),
        ("sweep perch --years 1 --table missing.csv", "missing.csv"),
    ],
)
def test_errors_take_one_line(command, line, message):
    status, out, errors = command(line)
    assert status != 0
    assert out == ""
    assert len(errors) == 1
    assert message in errors[0]
    assert not list(Path().iterdir())


def test_a_mistake_in_a_users_file_is_given_with_its_line(command):
    Path("mine.py").write_text("import cohorts\nclass Mine(cohorts.Model2): pass\n")
    assert "mine.py, line 2: AttributeError" in command("run mine.py:Mine")[2][0]


def test_a_failed_run_is_saved_as_partial_and_spares_a_finished_file(command):
    command(f"run {EXAMPLES}:Bertalanffy --years 9 -o a.nc")
    status, _, errors = command(f"run {EXAMPLES}:Bertalanffy --set eggs=1e100 -o a.nc")
    assert status == 1
    assert "a.partial.nc" in errors[0]
    assert cohorts.load("a.nc").time[-1] == 9
    with pytest.warns(cohorts.CohortsWarning, match="partial run.*too many to count"):
        assert cohorts.load("a.partial.nc").time[-1] == 2


def test_a_table_says_in_every_row_that_its_run_failed(command):
    assert command(f"run {EXAMPLES}:Bertalanffy --set eggs=1e100 -o a.csv -o a.nc")[0] == 1
    assert list(pd.read_csv("a.csv").status) == ["partial"] * 3
    assert "not a whole result" in command("plot a.csv")[2][0]


def test_a_table_is_the_start_with_the_models_own_environment(command):
    Path("fish.csv").write_text("Number;Irreversible mass;Reversible mass\n320;8,8;6,5\n")
    status, out, errors = command("run perch --initial fish.csv --per 1e6 --years 1 -o a.csv")
    resource = Perch().start().resource
    assert (status, errors) == (0, [])
    assert f"own start gives resource={resource}" in out
    first = pd.read_csv("a.csv").iloc[0]
    assert (first.abundance, first.resource, first.status) == (3.2e-4, resource, "complete")
    assert "named twice" in command("run perch --initial fish.csv -o fish.csv")[2][0]
    assert "no column 'irreversible_mass'" in command("run perch --initial a.csv")[2][0]


def test_a_table_forces_a_run_and_a_sweep(command):
    Path("deaths.csv").write_text("Year;Death rate\n0;0,5\n1;0,25\n")
    line = f"{EXAMPLES}:Bertalanffy --forcing deaths.csv --years 2"
    assert command(f"run {line} --set eggs=0 -o a.csv")[0] == 0
    assert command(f"sweep {line} --over eggs=0 -o b.csv")[0] == 0
    for table in map(pd.read_csv, ["a.csv", "b.csv"]):
        assert list(table.death_rate[:2]) == [0.5, 0.25]
        assert table.abundance[2] == pytest.approx(5 * math.exp(-0.75))
    assert "named twice" in command(f"run {line} -o deaths.csv")[2][0]


def test_uncompiled_a_function_sees_plain_numbers(command):
    Path("mine.py").write_text(
        "from tests.examples import Bertalanffy\n"
        "class Loud(Bertalanffy):\n"
        "    def mortality(self, fish, lake):\n"
        "        print(f'length {fish.length:.1f}')\n"
        "        return 0.9\n"
    )
    for line in ("run mine.py:Loud", "sweep mine.py:Loud --over eggs=0"):
        status, out, _ = command(f"{line} --years 1 --uncompiled")
        assert status == 0
        assert "length 10.0" in out


def test_ctrl_c_saves_the_completed_years(command, monkeypatch):
    from cohorts.engines.moving.cohort_run import CohortRun

    advance = CohortRun.advance

    def advance_until_pressed(run):
        advance(run)
        if run.years_done > 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(CohortRun, "advance", advance_until_pressed)
    status, _, errors = command("run perch --years 10000 -o a.nc")
    assert status == 130
    assert "marked as partial" in errors[-1]
    with pytest.warns(cohorts.CohortsWarning, match="Interrupted"):
        assert 2 < cohorts.load("a.nc").time[-1] < 10000


def test_a_model_without_years_is_solved_and_refuses_their_options(command):
    status, out, errors = command("run phenology --set season_length=0.5 -o a.nc --plot a.png")
    assert (status, errors) == (0, [])
    assert "unique" in out.split()
    expected = cohorts.models.Phenology(season_length=0.5).stable_schedule()
    xr.testing.assert_identical(cohorts.load("a.nc"), expected)
    for option in (
        "--years 100",
        "--samples-per-year 2",
        "--rtol 1e-6",
        "--initial a.nc",
        "--forcing f",
    ):
        status, _, errors = command(f"run phenology {option}")
        assert status == 2
        assert f"{option.split()[0]} does not apply" in errors[0]


def test_a_sweep_can_end_its_points_early_and_keep_some_variables(command):
    line = f"sweep {EXAMPLES}:Memoryless --over breeding=0.5,0.6 --years 90 --keep 5 --workers 1"
    assert command(f"{line} --until-settled --variables abundance,births -o a.nc")[0] == 0
    grid = cohorts.load("a.nc")
    assert list(grid.time) == [86, 87, 88, 89, 90]
    assert grid.settled_year[0] == 40  # the other grows by a tenth a year
    assert grid.settled_year[1].isnull()
    assert "births" in grid
    assert "number" not in grid


def test_sweep_takes_ranges_and_lists(command):
    line = "sweep perch --over window_lower=0:0.09:0.03 --over voracity=0,100 --years 3 --workers 1"
    status, out, errors = command(f"{line} --store a.sweep -o a.nc -o a.csv --plot a.png")
    assert (status, errors) == (0, [])
    assert "still settling  8" in out
    over = {"window_lower": [0, 0.03, 0.06, 0.09], "voracity": [0, 100]}
    expected = cohorts.sweep(Perch(), over, years=3, workers=1)
    for path in ("a.nc", "a.sweep"):
        xr.testing.assert_identical(cohorts.load(path), expected)
    assert list(pd.read_csv("a.csv").voracity) == ([0] * 4 + [100] * 4) * 4
    assert command("plot a.sweep -o b.png")[0] == 0
