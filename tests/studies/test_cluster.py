"""Sweeps on a real Dask cluster of worker processes, on this machine's loopback address."""

import os
import signal
import subprocess
import sys
import warnings

import pytest
import xarray as xr

import cohorts
from cohorts.models import FoodWeb, Perch
from cohorts.parallel import cluster as clusters
from tests.clusters import LOOPBACK
from tests.examples import Bertalanffy, Memoryless

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def client():
    with (
        # Or Dask gives up on a worker that is restarting 15 seconds after an earlier death.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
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


@pytest.mark.slow
def test_a_cluster_gives_the_same_risk_of_extinction(client, tmp_path):
    def counted(run):
        (tmp_path / str(os.getpid())).touch()
        return run.abundance

    forcing = cohorts.Resampled({"breeding": [0, 1]})
    call = {"threshold": 400, "of": counted, "forcing": forcing, "replicates": 12, "seed": 1}
    there = cohorts.extinction_risk(Memoryless(), 5, client=client, **call)
    assert {int(path.name) for path in tmp_path.iterdir()} & {*client.run(os.getpid).values()}
    assert 0 < there.risk[-1] < 1
    xr.testing.assert_identical(there, cohorts.extinction_risk(Memoryless(), 5, workers=1, **call))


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


def doubled(model):
    return xr.Dataset({"double": 2 * model.eggs})


def empty_cluster():
    """Its workers are threads of this process."""
    return distributed.LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **LOOPBACK)


@pytest.mark.slow
def test_only_the_point_that_kills_every_worker_fails(client):
    def analysis(model):
        if model.eggs == 30:
            os._exit(3)
        return doubled(model)

    def allow_failures(count, dask_scheduler):
        dask_scheduler.allowed_failures = count

    client.run_on_scheduler(allow_failures, 0)  # to save Dask's own three tries
    try:
        with pytest.warns(cohorts.CohortsWarning, match="1 of 60 .* eggs=30.0: This point killed"):
            grid = cohorts.sweep(
                Bertalanffy(), {"eggs": range(60)}, analysis=analysis, client=client
            )
    finally:
        client.run_on_scheduler(allow_failures, 3)
        client.wait_for_workers(2, timeout=60)
    assert grid.double.fillna(60).values.tolist() == list(range(0, 120, 2))


def test_a_worker_with_another_version_is_refused(client, tmp_path):
    def pretend(version):
        cohorts.__version__ = version

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(cohorts.SimulationError, match=r"worker has cohorts 0\.0\.1") as caught:
            cohorts.sweep(Bertalanffy(), {"eggs": [1]}, analysis=doubled, client=client)
    finally:
        client.run(pretend, cohorts.__version__)
    assert caught.value.partial.failure.item() == "not run"


def test_a_library_that_the_workers_lack_is_named_once(client, tmp_path, monkeypatch):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages" / "only_here.py").write_text("def analysis(model): pass")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    from only_here import analysis

    with pytest.raises(cohorts.SimulationError, match=r"No module named 'only_here'.*Install"):
        cohorts.sweep(Bertalanffy(), {"eggs": [1, 2]}, analysis=analysis, client=client)


def test_the_absence_of_workers_is_reported_and_a_late_one_is_used(monkeypatch):
    monkeypatch.setattr(clusters, "_QUIET_WAIT", -1)
    told = []
    with empty_cluster() as cluster, cluster.get_client() as client, warnings.catch_warnings():
        warnings.simplefilter("always", cohorts.CohortsWarning)
        warnings.showwarning = lambda text, *_: told.append(str(text)) or cluster.scale(1)
        grid = cohorts.sweep(Bertalanffy(), {"eggs": [1, 2]}, analysis=doubled, client=client)
    assert "has had no workers" in told[0]
    assert grid.double.values.tolist() == [2, 4]


@pytest.mark.parametrize("closed", ["client", "cluster"])
def test_a_cluster_that_is_closed_leaves_a_partial_result(closed, monkeypatch):
    finished, batches = clusters.Cluster.finished, []

    def closing_soon(self):
        if len(batches) >= 2:
            (client if closed == "client" else cluster).close()
        batches.extend(some := finished(self))
        return some

    monkeypatch.setattr(clusters.Cluster, "finished", closing_soon)
    with empty_cluster() as cluster, cluster.get_client() as client:
        cluster.scale(1)
        with pytest.raises(cohorts.SimulationError, match="cluster was closed") as caught:
            cohorts.sweep(Bertalanffy(), {"eggs": range(5000)}, analysis=doubled, client=client)
    assert caught.value.partial.double[:2].values.tolist() == [0, 2]
    assert caught.value.partial.attrs["status"] == "partial"


@pytest.mark.slow
def test_the_command_uses_a_scheduler(client, tmp_path):
    (tmp_path / "mine.py").write_text("import cohorts\nclass Mine(cohorts.models.Perch): pass\n")
    words = "sweep mine.py:Mine --over voracity=0,100 --years 3 -o a.nc --scheduler"
    command = [sys.executable, "-m", "cohorts", *words.split(), client.scheduler.address]
    with distributed.get_task_stream(client) as stream:
        subprocess.run(command, cwd=tmp_path, check=True)
    assert len(stream.data) == 2
    expected = cohorts.simulate(Perch(voracity=100), 3)
    assert cohorts.load(tmp_path / "a.nc").resource[1, -1] == expected.resource[-1]
