"""Sweeps on a real Dask cluster of worker processes, on this machine's loopback address."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

import cohorts
from cohorts.models import FoodWeb, Perch
from tests.examples import Bertalanffy

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_a_cluster_gives_the_same_as_this_process(client):
    class Own(Perch):
        def window(self, length_ratio):
            return super().window(length_ratio) ** 2

    for model, over, carry in [
        (Own(), {"voracity": range(0, 600, 100)}, True),
        (FoodWeb(), {"web_seed": range(6)}, False),
    ]:
        there = cohorts.sweep(model, over, years=10, carry=carry, client=client)
        xr.testing.assert_identical(
            there, cohorts.sweep(model, over, years=10, carry=carry, workers=1)
        )


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_sweep_survives_a_killed_worker(client, tmp_path):
    def analysis(model):
        if model.eggs == 5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return xr.Dataset({"double": 2 * model.eggs})

    grid = cohorts.sweep(
        Bertalanffy(), {"eggs": range(20)}, analysis=analysis, client=client, store=tmp_path / "a"
    )
    assert (tmp_path / "killed").exists()
    assert grid.double.values.tolist() == list(range(0, 40, 2))


def test_the_command_uses_a_scheduler(client, tmp_path):
    (tmp_path / "mine.py").write_text("import cohorts\nclass Mine(cohorts.models.Perch): pass\n")
    words = "sweep mine.py:Mine --over voracity=0,100 --years 3 -o a.nc --scheduler"
    command = [sys.executable, "-m", "cohorts", *words.split(), client.scheduler.address]
    with distributed.get_task_stream(client) as stream:
        subprocess.run(command, cwd=tmp_path, check=True)
    assert len(stream.data) == 2
    expected = cohorts.simulate(Perch(voracity=100), 3)
    assert cohorts.load(tmp_path / "a.nc").resource[1, -1] == expected.resource[-1]
