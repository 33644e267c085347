import json
import os
import signal
from contextlib import contextmanager
from pathlib import Path

import hypothesis
import matplotlib
import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl

import cohorts
from cohorts.models import Perch

matplotlib.use("agg")
# The tests run side by side, so a sweep starts workers only if it asks for them.
threadpoolctl.threadpool_limits(1)
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Reads a file of values from separate implementations."""
    return lambda name: json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def giants():
    return cohorts.simulate(Perch.preset("dwarfs_giants"), years=10, samples_per_year=4)


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a CSV file, and gives its path."""

    def write(contents):
        path = tmp_path / "table.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return write


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def only_replayed(monkeypatch):
    """Within this context an IPM's year may be done in numpy only to check it, and must agree.

    It gives the list of those years.
    """
    from cohorts.engines.mesh.mesh_run import MeshRun

    plain_year, agrees = MeshRun._plain_year, MeshRun._agrees

    @contextmanager
    def context():
        plain, verdicts = [], []
        with monkeypatch.context() as patch:
            patch.setattr(MeshRun, "_plain_year", lambda *x: plain.append(x) or plain_year(*x))
            patch.setattr(MeshRun, "_agrees", lambda *x: verdicts.append(agrees(*x)) or True)
            yield plain
        assert plain
        assert verdicts == [True] * len(plain)

    return context
