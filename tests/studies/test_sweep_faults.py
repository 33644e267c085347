"""No fault of a worker, a reader or a disk costs more than the points under way."""

import os
import sqlite3
import subprocess
import sys
import time
import warnings
from contextlib import closing, suppress
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import cohorts
from cohorts.io.results import records, store
from cohorts.parallel import local
from cohorts.studies.sweeps import grid as grids
from tests.examples import Bertalanffy


def doubled(model):
    return xr.Dataset({"double": 2 * model.eggs})


def swept(analysis, count, **options):
    return cohorts.sweep(Bertalanffy(), {"eggs": range(count)}, analysis=analysis, **options)


def test_only_the_point_that_kills_its_worker_fails_even_within_a_batch(tmp_path):
    def analysis(model):
        if model.eggs == 40:
            os._exit(3)
        if model.eggs == 150 and not (tmp_path / "unlucky").exists():
            (tmp_path / "unlucky").touch()
            os._exit(4)
        return doubled(model)

    message = r"1 of 200 points failed.* eggs=40.0: This point killed its worker \(exit status 3\)"
    with pytest.warns(cohorts.CohortsWarning, match=message):
        grid = swept(analysis, 200, workers=2)
    np.testing.assert_array_equal(grid.double, np.where(grid.eggs == 40, np.nan, 2 * grid.eggs))
    assert (tmp_path / "unlucky").exists()


def test_no_point_is_blamed_for_workers_that_cannot_start(monkeypatch):
    monkeypatch.setattr(local, "_idle", [])
    monkeypatch.setattr(local, "_MODULES", ["no_such_library"])
    with pytest.raises(cohorts.SimulationError, match="workers were lost as they start") as caught:
        swept(doubled, 2, workers=2)
    assert caught.value.partial.failure.values.tolist() == ["not run"] * 2


ENDLESS = """
import os, pathlib, time, cohorts
def analysis(model):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(100)
cohorts.sweep(cohorts.models.Perch(), {"voracity": [1, 2]}, analysis=analysis, workers=2)
"""


def test_workers_end_with_their_parent(tmp_path, request):
    environment = os.environ | {"PYTHONPATH": str(request.config.rootpath)}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], cwd=tmp_path, env=environment) as parent:
        while len(files := list(tmp_path.glob("*.pid"))) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        workers = [psutil.Process(int(file.stem)) for file in files]
        parent.kill()
        deadline = time.monotonic() + 30
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                while worker.status() != psutil.STATUS_ZOMBIE:
                    assert time.monotonic() < deadline
                    time.sleep(0.05)


def test_a_store_that_is_loaded_in_mid_sweep_stays_as_it_was(tmp_path):
    def analysis(model):
        if not (tmp_path / "mended").exists():
            if model.eggs == 1:
                raise ValueError("not yet")
            if model.eggs == 3:
                raise KeyboardInterrupt
        years = np.arange(int(model.eggs) + 1)
        return xr.Dataset({"count": ("time", years), "slots": ("slot", years)}, {"time": years})

    with pytest.raises(cohorts.Interrupted):
        swept(analysis, 5, store=tmp_path / "a")
    with pytest.warns(cohorts.CohortsWarning, match="partial"):
        early = cohorts.load(tmp_path / "a")
    (tmp_path / "mended").touch()
    assert swept(analysis, 5, store=tmp_path / "a")["count"].count() == 15
    blank = [np.nan] * 3
    for name in ("count", "slots"):
        expected = [[0, np.nan, np.nan], blank, [0, 1, 2], blank, blank]
        np.testing.assert_array_equal(early[name], expected)
    assert (early.failure != "").values.tolist() == [False, True, False, True, True]


def test_a_result_is_not_read_from_another_sweep_of_the_same_name(tmp_path):
    first = swept(doubled, 2, store=tmp_path / "a")
    (tmp_path / "a").unlink()
    swept(lambda model: -doubled(model), 2, store=tmp_path / "a")
    with pytest.raises(cohorts.FileError, match="now holds another sweep"):
        first.load()


def test_points_with_different_years_are_lined_up(tmp_path):
    def analysis(model):
        years = np.arange(3.0) + 2 * model.eggs
        coords = {"time": years, "calendar_year": ("time", 2000 + years)}
        return xr.Dataset({"square": ("time", years**2)}, coords)

    grid = swept(analysis, 3, store=tmp_path / "a")
    alone = [analysis(Bertalanffy(eggs=eggs)).reset_coords() for eggs in range(3)]
    expected = xr.concat(alone, "eggs", join="outer")
    for part in ({}, {"eggs": [2, 0], "time": [6, 1, 2]}, {"time": slice(0)}, {"time": 2}):
        for name in ("square", "calendar_year", "time"):
            np.testing.assert_array_equal(grid.isel(part)[name], expected.isel(part)[name])


def test_labels_that_are_repeated_or_missing_lose_no_values():
    grid = swept(lambda m: xr.Dataset({"a": ("x", [1, 2, 3])}, {"x": [np.nan, m.eggs, 0]}), 2)
    np.testing.assert_array_equal(grid.x, [0, 0, 1, np.nan])
    np.testing.assert_array_equal(grid.a, [[2, 3, np.nan, 1], [3, np.nan, 2, 1]])


def test_a_variable_is_described_as_at_its_first_point_whichever_arrives_first():
    with closing(store.Store(None)) as kept:
        kept.begin({}, {})
        for point in (1, 0, 2):
            kept.add(point, records.record_of(xr.Dataset({"a": ((), 0, {"at": point})}), {}))
            kept.commit()
        assert kept.get(2).arrays[0].attributes == '{"at": 0}'


def test_the_sweep_waits_for_a_reader_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_QUIET_WAIT", 0)
    readers, told = [], []

    def analysis(model):
        if model.eggs == 1:
            readers.append(sqlite3.connect(tmp_path / "a"))
            readers.append(readers[0].execute("SELECT * FROM sqlite_master"))
        return doubled(model)

    def let_go(message, *_):
        told.append(str(message))
        for reader in reversed(readers):
            reader.close()

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = let_go
        grid = swept(analysis, 3, store=tmp_path / "a")
    assert "waiting for its store" in told[0]
    assert grid.double.values.tolist() == [0, 2, 4]


def test_a_full_disk_keeps_what_was_stored(tmp_path, monkeypatch):
    connect = sqlite3.connect

    def on_a_small_disk(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 70")  # of 4 kB
        return database

    def analysis(model):
        return xr.Dataset({"many": ("x", np.full(10_000, model.eggs))})

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_small_disk)
        patch.setattr(store, "_BETWEEN_COMMITS", -1)
        with pytest.raises(cohorts.FileError, match=r"disk is full\. Make room") as caught:
            swept(analysis, 5, store=tmp_path / "a")
    np.testing.assert_array_equal(caught.value.partial.many[:, 0], [0, 1, 2, np.nan, np.nan])
    assert swept(analysis, 5, store=tmp_path / "a").many[:, 0].values.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (lambda: ("x", np.broadcast_to(0.0, 125_000_000)), "takes 1.0 GB at this point"),
        (lambda: ("y", [0.0]), "has the dimensions"),
        (lambda: _raise(ValueError("\udcff")), "udcff"),
        (lambda: _raise(cohorts.ModelError()), "ModelError"),
    ],
)
def test_a_point_that_cannot_be_stored_fails_alone(odd, message):
    with pytest.warns(cohorts.CohortsWarning, match=f"1 of 3 points failed.*{message}"):
        grid = swept(lambda m: xr.Dataset({"a": odd() if m.eggs == 1 else ("x", [m.eggs])}), 3)
    np.testing.assert_array_equal(grid.a[:, 0], [0, np.nan, 2])


def _raise(error):
    raise error


def test_a_point_that_started_afresh_is_checked_so_after_the_failure_is_mended(tmp_path):
    class Frail(Bertalanffy):
        def event(self, state, year):
            assert self.death_rate != 2 or (tmp_path / "mended").exists()
            return state

    call = Frail(), {"death_rate": [1, 2, 3]}, 1
    with pytest.warns(cohorts.CohortsWarning, match="1 of 3 points failed"):
        cohorts.sweep(*call, carry=True, store=tmp_path / "a")
    (tmp_path / "mended").touch()
    for _ in range(2):
        grid = cohorts.sweep(*call, carry=True, store=tmp_path / "a")
        assert grid.carried.values.tolist() == [False, True, False]


def test_a_network_drive_has_no_authority_in_its_uri(tmp_path):
    """SQLite allows none but localhost."""
    assert store._uri(PureWindowsPath(r"\\lab\fish\a b")) == "file:////lab/fish/a%20b?mode=rw"
    assert store._uri(PureWindowsPath(r"C:\fish\a")) == "file:///C:/fish/a?mode=rw"
    grid = swept(doubled, 2, store=tmp_path / "sjö #1?100%")
    assert grid.double.values.tolist() == [0, 2]


def test_an_axis_too_long_to_list_is_refused_at_once_and_a_long_one_warned_of(monkeypatch):
    with pytest.raises(cohorts.ParameterError, match=r"values of one parameter.*Split it"):
        swept(doubled, 10**8)
    with pytest.raises(cohorts.ParameterError, match=r"values of one parameter.*Split it"):
        grids.values_in("1:1e8:1")
    with pytest.raises(cohorts.ParameterError, match=r"points.*Split it"):
        cohorts.sweep(Bertalanffy(), {"eggs": range(10**7), "death_rate": range(99)}, 1)
    monkeypatch.setattr(grids, "_MANY_VALUES", 2)
    with pytest.warns(cohorts.CohortsWarning, match="Listing the 3 values of eggs"):
        swept(doubled, 3)


def test_an_empty_cell_of_a_dataframe_is_none_if_that_is_the_default():
    def analysis(model):
        return xr.Dataset({"is_open": model.harvest_min_size is None})

    table = pd.DataFrame({"harvest_min_size": [20, None], "harvest_rate": 0.1})
    result = cohorts.sweep(Bertalanffy(), table, analysis=analysis, workers=1)
    assert result.is_open.values.tolist() == [False, True]
