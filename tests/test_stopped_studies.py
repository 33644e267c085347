"""A study that runs other studies gives its own partial result, and shows only its own bar."""

import signal
import sys
from pathlib import Path

import pytest

import cohorts
from cohorts.studies.simulation import Simulation
from tests.fitted_models import Bream
from tests.test_cli import EXAMPLES, command  # noqa: F401
from tests.test_cli_demography import STACKED
from tests.test_lost_work import after, files, partial, script

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# The signal comes as the study goes on to new parameters, after two units of its work.
TERMINATED = """
import os, signal, cohorts
from cohorts.core.progress import Progress
from tests.fitted_models import Bream

count, armed = Progress.count, []

def counting(self, more=1):
    count(self, more)
    if self._unit in ("point", "search step") and self.done >= 2 and not armed:
        armed.append(True)

def send(replace):
    def replacing(self, **changes):
        if armed == [True]:
            armed.append(False)
            os.kill(os.getpid(), signal.SIGTERM)
        return replace(self, **changes)
    return replacing

Progress.count, Bream.replace = counting, send(Bream.replace)
index = cohorts.Observed([2000, 2100, 1900], "abundance")
bounds = {"recruitment": (500, 2000)}
try:
    cohorts.STUDY
except cohorts.Interrupted as stop:
    print(stop.partial.attrs["status"], "NAME" in stop.partial.variables)
"""
FIT = "fit(Bream(), index, bounds, workers=1"


@pytest.mark.parametrize(
    ("study", "name"),
    [
        (f"{FIT})", "estimate"),
        pytest.param(f"{FIT}, analysis=cohorts.equilibrium)", "estimate", marks=pytest.mark.slow),
        ("continuation(Bream(), bounds)", "recruitment"),
        ("reference_points(Bream())", "harvest_mortality"),
    ],
)
def test_sigterm_gives_a_script_the_studys_partial_result(study, name, tmp_path):
    done = script(TERMINATED.replace("STUDY", study).replace("NAME", name), tmp_path)
    assert (done.returncode, done.stdout) == (143, "partial True\n"), done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("runs", "saved"), [(1, []), (8, ["a.nc"])])
def test_a_stopped_fit_in_the_shell_saves_estimates_and_never_a_run(
    number,
    runs,
    saved,
    command,  # noqa: F811
    monkeypatch,
):
    begun = []

    def stop(_):
        if len(begun) == runs:
            begun.append("stopped")
            signal.raise_signal(number)

    after(monkeypatch, Simulation, "__init__", lambda *_: begun.append("run"))
    after(monkeypatch, Simulation, "_advance", stop)
    Path("index.csv").write_text("year,n\n1,900\n2,700\n3,650\n")
    line = f"fit {EXAMPLES}:Memoryless --estimate staying=0.1:0.9 --observed index.csv of=abundance"
    assert command(f"{line} --workers 1 -o a.nc")[0] == 128 + number
    assert files() == [*saved, "index.csv"]
    assert not saved or partial("a.nc").estimate.notnull().all()


@pytest.mark.filterwarnings("ignore:.*does not tell survival")
def test_the_shell_saves_the_matrices_that_were_analysed(command, monkeypatch):  # noqa: F811
    Path("years.csv").write_text(STACKED + "1992,young,0,9\n1992,old,0.5,0\n")
    demography = cohorts.demography

    def stopped(model, **options):
        if model.matrix[0][1] == 9:
            signal.raise_signal(signal.SIGTERM)
        return demography(model, **options)

    monkeypatch.setattr(cohorts, "demography", stopped)
    assert command("demography years.csv -o a.nc")[0] == 143
    assert partial("a.nc").population_growth_rate.values == pytest.approx([2, 1])


def test_an_analysis_shows_no_bar_and_ctrl_c_in_it_gives_the_sweep(capsys):
    class Pressed(Bream):
        def offspring_survival(self, population):
            if self.recruitment == 3000:
                raise KeyboardInterrupt
            return super().offspring_survival(population)

    def analysis(model):
        return cohorts.equilibrium(model, progress=True)

    with pytest.raises(cohorts.Interrupted) as stop:
        cohorts.sweep(Pressed(), {"recruitment": [1000, 3000]}, analysis=analysis, workers=1)
    assert stop.value.partial.failure.values.tolist() == ["", "not run"]
    assert not capsys.readouterr().err
