"""Dask clusters on this machine's loopback address."""

from contextlib import contextmanager

import pytest

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # or two clusters want one port
}


@contextmanager
def local_client():
    """Of one worker process with two threads. The test is skipped without Dask."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster,
        cluster.get_client() as client,
    ):
        yield client
