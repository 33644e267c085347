"""Signals, full disks, locked files and closed pipes must not cost a run."""

import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import cohorts
from cohorts.cli import checkpoints
from cohorts.io.results import netcdf
from cohorts.models import Perch
from cohorts.studies.simulation import Simulation
from tests.examples import slow
from tests.test_cli import EXAMPLES, command  # noqa: F401

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

QUICK = f"run {EXAMPLES}:Memoryless --set breeding=0.5"
HERD = """
import cohorts

class Herd(cohorts.MatrixModel):
    survival = fertility = [[0.5]]

    def start(self):
        return cohorts.State(number=[1])
"""


@pytest.fixture
def run(command):  # noqa: F811
    return command


def after(monkeypatch, owner, name, action):
    """Call `action` whenever that function has been called."""
    function = getattr(owner, name)

    def both(*arguments, **options):
        outcome = function(*arguments, **options)
        action(*arguments)
        return outcome

    monkeypatch.setattr(owner, name, both)


def partial(path):
    with pytest.warns(cohorts.CohortsWarning, match="partial run"):
        return cohorts.load(path)


def script(code, folder):
    root = os.pathsep.join([str(EXAMPLES.parents[1]), os.environ.get("PYTHONPATH", "")])
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": root}, "timeout": 100}
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_time_limit_saves_the_completed_years(name, run, monkeypatch):
    number = getattr(signal, name)
    before = signal.signal(number, signal.SIG_DFL)
    # Twice, as `timeout` sends it, and again while it is saving.
    after(monkeypatch, Simulation, "_advance", lambda _: signal.raise_signal(number))
    after(monkeypatch, Simulation, "_result", lambda *_: signal.raise_signal(number))
    after(monkeypatch, xr.Dataset, "to_netcdf", lambda *_: signal.raise_signal(number))
    status, _, errors = run(f"{QUICK} -o a.nc")
    assert signal.signal(number, before) is signal.SIG_DFL
    assert status == 128 + number
    assert "is in a.nc, marked as partial" in errors[-1]
    assert 0 < partial("a.nc").time[-1] < 100


def test_a_time_limit_saves_a_sweeps_finished_points(run, monkeypatch):
    def limit(simulation):
        if simulation._model.staying == 0.3 and simulation._run.years_done:
            signal.raise_signal(signal.SIGTERM)

    after(monkeypatch, Simulation, "_advance", limit)
    line = f"sweep {EXAMPLES}:Memoryless --over staying=0.1:0.4:0.1 --years 3 --workers 1 -o a.nc"
    assert run(line)[0] == 143
    assert list(partial("a.nc").failure) == ["", "", "not run", "not run"]


@pytest.mark.parametrize("attempts", [3, slow(1)])
def test_a_terminated_script_may_save_its_work_but_not_go_on(attempts, tmp_path):
    code = f"""{HERD}
import signal

class Limited(Herd):
    def event(self, state, year):
        if year == 2:
            signal.raise_signal(signal.SIGTERM)
        return state

for attempt in range({attempts}):
    try:
        cohorts.simulate(Limited(), 100)
    except cohorts.Interrupted as stop:
        print(stop.partial.attrs["status"])
"""
    done = script(code, tmp_path)
    assert (done.returncode, done.stdout) == (143, "partial\n")


def test_a_users_own_handler_is_left_alone(monkeypatch):
    received = []
    handler = lambda number, _: received.append(number)  # noqa: E731
    before = signal.signal(signal.SIGTERM, handler)
    after(monkeypatch, Simulation, "_advance", lambda _: signal.raise_signal(signal.SIGTERM))
    result = cohorts.simulate(Perch(), 1)
    assert signal.signal(signal.SIGTERM, before) is handler
    assert received
    assert result.attrs["status"] == "complete"


def test_ctrl_c_in_a_runs_last_moment_is_not_swallowed(run, monkeypatch):
    def press(simulation):
        if simulation._is_over:
            signal.raise_signal(signal.SIGINT)

    after(monkeypatch, Simulation, "_advance", press)
    with pytest.raises(cohorts.Interrupted, match="1 of 1"):
        cohorts.simulate(Perch(), 1)


def test_ctrl_c_waits_for_the_files(run, monkeypatch):
    after(monkeypatch, xr.Dataset, "to_netcdf", lambda *_: signal.raise_signal(signal.SIGINT))
    status, out, _ = run(f"{QUICK} -o a.nc -o a.csv")
    assert (status, files()) == (130, ["a.csv", "a.nc"])
    assert "Wrote a.nc" in out
    assert cohorts.load("a.nc").time[-1] == 100


@pytest.mark.parametrize(
    "line",
    [
        "perch --preset four_year",
        slow("pike_cannibalism --set mesh_size=125 --individuals 1000 --seed 1"),
        slow("food_web"),
        "pike_cannibalism --set mesh_size=125",
    ],
)
@pytest.mark.filterwarnings("always:.*partial run")
def test_going_on_from_a_checkpoint_equals_the_unbroken_run(line, run, monkeypatch):
    run(f"run {line} --years 5 -o whole.nc")
    whole = cohorts.load("whole.nc")
    Path("a.checkpoint.nc").write_text("of an earlier run")
    copies = []
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_INTERVAL", 0)
        patch.setattr(checkpoints, "_SHARE", 1e9)
        patch.setattr("cohorts.core.run.Pace._MOST", 1 if "pike" in line else 200)
        # What is on disk is what kill -9 would leave.
        after(patch, netcdf, "save_netcdf", lambda _, path: copies.append(Path(path).read_bytes()))
        assert "go on from a.checkpoint-2.nc" in run(f"run {line} --years 5 -o a.nc")[2][0]
    xr.testing.assert_identical(cohorts.load("a.nc"), whole)
    assert files() == ["a.checkpoint.nc", "a.nc", "whole.nc"]
    assert Path("a.checkpoint.nc").read_text() == "of an earlier run"

    Path("left.nc").write_bytes(copies[-2])
    done = int(partial("left.nc").time[-1])
    assert done < 5
    errors = run(f"run {line.split()[0]} --initial left.nc --years {5 - done} -o rest.nc")[2]
    assert f"Checkpoint after {done} of 5 years" in errors[0]
    rest, expected = xr.align(cohorts.load("rest.nc"), whole.sel(time=slice(done, None)))
    xr.testing.assert_equal(rest, expected)


def test_checkpoints_leave_the_draws_on_a_mesh_alone(run, monkeypatch):
    Path("culled.py").write_text(
        "from tests.examples import Memoryless\n"
        "class Culled(Memoryless):\n"
        "    def event(self, state, year):\n"
        "        fish = state.cohorts\n"
        "        return state.replace(cohorts=fish.replace(number=0.83 * fish.number))\n"
    )
    line = "run culled.py:Culled --individuals 1000 --seed 1 --years 8"
    run(f"{line} -o whole.nc")
    monkeypatch.setattr(checkpoints, "_INTERVAL", 0)
    monkeypatch.setattr(checkpoints, "_SHARE", 1e9)
    monkeypatch.setattr("cohorts.core.run.Pace._MOST", 1)
    run(f"{line} -o a.nc")
    xr.testing.assert_identical(cohorts.load("a.nc"), cohorts.load("whole.nc"))


def test_a_checkpoint_that_fails_does_not_end_the_run(run, monkeypatch):
    monkeypatch.setattr(checkpoints, "_INTERVAL", 0)
    monkeypatch.setattr(checkpoints, "unused_path", lambda path: "gone" / path)
    status, _, errors = run(f"{QUICK} -o a.nc")
    assert (status, len(errors), files()) == (0, 1, ["a.nc"])
    assert "without a new checkpoint" in errors[0]


def test_a_full_disk_takes_one_line_and_spares_the_earlier_file(tmp_path):
    (tmp_path / "a.nc").write_text("earlier")
    (tmp_path / "herd.py").write_text(HERD)
    line = "run herd.py:Herd -o a.nc -o a.csv"
    code = f"""
import resource, sys, cohorts.cli
sys.argv[1:], sys.dont_write_bytecode = {line.split()}, True
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
cohorts.cli.main()
"""
    done = script(code, tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Cannot write a.nc" in done.stderr
    assert (tmp_path / "a.nc").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.nc", "herd.py"]


def lock(monkeypatch, name):
    """As Excel does on Windows: the file can be neither opened for writing nor replaced."""

    def refusing(function, place):
        def refuse(*arguments, **options):
            if Path(arguments[place]).name == name:
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(*arguments, **options)

        return refuse

    monkeypatch.setattr("cohorts.io.writing._PAUSES", [0])
    monkeypatch.setattr(Path, "open", refusing(Path.open, 0))
    monkeypatch.setattr(Path, "replace", refusing(Path.replace, 1))


def test_a_table_that_is_open_in_excel_is_noticed_before_the_run(run, monkeypatch):
    Path("a.csv").touch()
    lock(monkeypatch, "a.csv")
    assert "Excel" in run("run perch --years 1000000000000 -o a.csv")[2][0]


def test_a_table_that_is_opened_during_the_run_goes_under_another_name(run, monkeypatch):
    Path("a.csv").touch()
    after(monkeypatch, Simulation, "finish", lambda _: lock(monkeypatch, "a.csv"))
    status, out, errors = run(f"{QUICK} -o a.csv -o a.nc")
    assert (status, len(errors), files()) == (1, 1, ["a.csv", "a.nc", "a.rescued.csv"])
    assert "in a.rescued.csv instead" in errors[0]
    assert "abundance" in out
    assert len(pd.read_csv("a.rescued.csv")) == cohorts.load("a.nc").time.size == 101


def test_a_result_whose_folder_has_gone_is_put_in_the_temporary_one(run, monkeypatch, tmp_path):
    for name in ("work", "temporary"):
        Path(name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.chdir("work")
    after(monkeypatch, Simulation, "finish", lambda _: (tmp_path / "work").rmdir())
    status, _, errors = run(f"{QUICK} -o a.nc")
    assert status == 1
    assert "temporary/a.rescued.nc instead" in errors[0]
    assert cohorts.load(tmp_path / "temporary" / "a.rescued.nc").time[-1] == 100


def test_a_partial_result_never_replaces_the_runs_own_start(run):
    line = f"run {EXAMPLES}:Bertalanffy"
    run(f"{line} --years 1 -o a.nc -o a.partial.nc")
    errors = run(f"{line} --initial a.partial.nc --set eggs=1e100 -o a.nc")[2]
    assert "a.partial-2.nc" in errors[0]
    assert cohorts.load("a.partial.nc").time[-1] == 1


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_pipe_does_not_cost_the_files(stream, run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    Path("fish.csv").write_text("Number;Irreversible mass;Reversible mass\n320;8,8;6,5\n")
    monkeypatch.setattr(checkpoints, "_INTERVAL", 0)  # for a note on standard error
    with os.fdopen(writer, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, stream, pipe)
        status = run("run perch --initial fish.csv --per 1e6 --years 1 -o a.nc")[0]
    assert (status, files()) == (int(stream == "stdout"), ["a.nc", "fish.csv"])


def test_what_windows_cannot_encode_is_spelt_out(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert run("describe perch")[0] == 0
    text, original = file.buffer.getvalue().decode("cp1252"), Perch().describe()
    assert text.count("beta") == original.count("β") > 0
    assert len(text.splitlines()) == len(original.splitlines())


@pytest.mark.parametrize(("eggs", "expected"), [("1e100,1e101", 1), ("0,1e100", 0)])
@pytest.mark.filterwarnings("ignore:.*points failed")
def test_a_sweep_fails_if_every_point_does(eggs, expected, run):
    line = f"sweep {EXAMPLES}:Bertalanffy --over eggs={eggs} --years 9 --workers 1 -o a.nc"
    assert run(line)[0] == expected
    assert "too many" in cohorts.load("a.nc").failure.values[-1]


def test_the_summary_says_whether_the_run_settled(run):
    assert "Settled by year 40." in run(f"{QUICK} --until-settled")[1]
    assert "Not settled by year 30." in run(f"{QUICK} --until-settled --years 30")[1]
    assert "--until-settled does not apply" in run("run phenology --until-settled")[2][0]
