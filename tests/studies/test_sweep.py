import os
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cohorts
from cohorts.engines.mesh.vital_rates import flows
from cohorts.models import FoodWeb, Perch, Phenology, PikeCannibalism
from tests.examples import Bertalanffy, Soay

WINDOWS = {"voracity": [0, 400, 700], "window_lower": [0.054, 0.056]}
PERCH = Perch(window_optimum=0.15, window_upper=0.42)


def assert_holds(point, alone):
    """A point of a sweep has all that the same study has alone, and else only padding."""
    for name, values in alone.data_vars.items():
        own = point[name].sel({dim: alone[dim] for dim in values.dims if dim in alone.indexes})
        np.testing.assert_array_equal(own, values, err_msg=name)
        assert point[name].count() == values.count()


def test_each_point_is_sampled_within_the_year():
    grid = cohorts.sweep(
        Bertalanffy(eggs=0), {"growth_rate": [0.4, 1]}, 2, samples_per_year=4, workers=1
    )
    assert grid.time.values.tolist() == [k / 4 for k in range(9)]
    expected = 100 - 90 * np.exp(-grid.growth_rate * grid.time)
    np.testing.assert_allclose(grid.length.isel(cohort=0), expected, rtol=1e-5)


def test_each_point_is_the_run_that_simulate_gives():
    grid = cohorts.sweep(PERCH, WINDOWS, years=100, keep=30, workers=1)
    assert grid.length.dims == ("voracity", "window_lower", "time", "cohort")
    assert grid.time.values.tolist() == list(range(71, 101))
    assert grid.voracity.units == "L/d mm^-σ"
    for voracity, lower, period in [(0, 0.054, 8), (400, 0.056, 9), (700, 0.054, 4)]:
        point = grid.sel(voracity=voracity, window_lower=lower)
        model = PERCH.replace(voracity=voracity, window_lower=lower)
        assert_holds(point, cohorts.simulate(model, 100).isel(time=slice(-30, None)))
        assert (point.regime, point.period) == ("cycle", period)
    with pytest.raises(cohorts.ParameterError, match="Select one point"):
        cohorts.simulate(model, 5, initial=grid)
    more = cohorts.simulate(model, 5, initial=point)
    assert more.resource[-1] == cohorts.simulate(model, 105).resource[-1]


@pytest.mark.slow
def test_seeds_and_categories_give_the_same_whatever_the_workers(tmp_path):
    over = {"web_seed": range(3), "life_history": ["original", "linked"]}
    here, apart = (cohorts.sweep(FoodWeb(), over, years=5, workers=n) for n in (1, 2))
    xr.testing.assert_identical(here, apart)
    alone = cohorts.simulate(FoodWeb(web_seed=2, life_history="linked"), 5)
    point = here.sel(web_seed=2, life_history="linked")
    assert_holds(point, alone)
    np.testing.assert_array_equal(point.kind, alone.kind)
    cohorts.save(here, tmp_path / "grid.nc")
    xr.testing.assert_identical(cohorts.load(tmp_path / "grid.nc"), here)


def test_a_table_gives_a_point_for_each_row(tmp_path):
    table = pd.DataFrame({"eggs": [1e-5, 0, 1e-5], "death_rate": [0.9, 20, 0.5]}, index=[7, 8, 9])
    grid = cohorts.sweep(Bertalanffy(), table, years=3, workers=1)
    assert grid.death_rate.dims == ("point",)
    assert_holds(grid.sel(point=2), cohorts.simulate(Bertalanffy(death_rate=0.5), 3))
    assert grid.regime[1] == "extinct"
    table.to_csv(tmp_path / "sets.csv", sep=";", decimal=",")
    xr.testing.assert_identical(
        cohorts.sweep(Bertalanffy(), tmp_path / "sets.csv", years=3, workers=1), grid
    )


@pytest.mark.parametrize(
    ("model", "name", "values", "analysis"),
    [
        (Soay(), "recruitment", [0.5, 0.9], cohorts.demography),
        (PikeCannibalism(mesh_size=125), "offspring_length_variance", [3, 10], cohorts.equilibrium),
        (Phenology(), "season_length", [0.25, 0.5], Phenology.stable_schedule),  # other dates
    ],
)
def test_any_analysis(model, name, values, analysis):
    grid = cohorts.sweep(model, {name: values}, analysis=analysis, workers=2)
    for value in values:
        assert_holds(grid.sel({name: value}), analysis(model.replace(**{name: value})))
    assert len(cohorts.plots.overview(grid)[0].lines[0].get_xdata()) == 2


def test_meshes_of_different_sizes_keep_their_own_lengths():
    grid = cohorts.sweep(PikeCannibalism(), {"mesh_size": [125, 250]}, years=2, workers=1)
    assert grid.length.count("size_class").values.tolist() == [125, 250]
    np.testing.assert_allclose(grid.number.sum("size_class"), grid.abundance)


class Switch(Bertalanffy):
    """An annual with two attractors: from few it settles at 1 + push, from many at 9 + push."""

    push: float = cohorts.parameter(0)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1 + self.push], length=[10]))

    def mortality(self, fish, lake):
        return 100 * fish.age

    def fecundity(self, fish, lake):
        everyone = lake.total(lambda other: 1)
        return max((9 if everyone > 6 else 1) + self.push, 0) / everyone


def test_carrying_shows_hysteresis():
    over = {"push": [0, 2, 4, 6], "growth_rate": [0.4, 0.5]}
    up = cohorts.sweep(Switch(), over, years=4, carry="push", workers=2)
    down = cohorts.sweep(Switch(), {"push": [6, 4, 2, 0]}, years=4, carry=True, workers=1)
    np.testing.assert_allclose(up.births.isel(time=-1).T, [[1, 3, 5, 15]] * 2)
    np.testing.assert_allclose(down.births.isel(time=-1), [15, 13, 11, 9])
    np.testing.assert_array_equal(down.births[1:, 0], down.births[:-1, -1])
    assert down.carried.values.tolist() == [False, True, True, True]
    assert down.birth_year.max() == 4


def test_carrying_starts_afresh_after_an_extinction():
    grid = cohorts.sweep(Bertalanffy(), {"death_rate": [50, 0.9]}, years=2, carry=True)
    assert not grid.carried.any()
    assert grid.abundance[1, -1] > 0


def test_a_failed_point_is_recorded_and_the_rest_go_on():
    with pytest.warns(cohorts.CohortsWarning, match="1 of 3 points failed.*window_lower=0.3"):
        grid = cohorts.sweep(Perch(), {"window_lower": [0.3, 0, 0.1]}, years=3, workers=2)
    assert "window_lower < window_optimum" in grid.failure[0].item()
    assert grid.failure[1:].values.tolist() == ["", ""]
    assert grid.resource.notnull().all("time").values.tolist() == [False, True, True]
    assert grid.attrs["points_failed"] == 1


def test_warnings_come_back_from_the_workers():
    with pytest.warns(
        cohorts.CohortsWarning, match="1 of 2 points gave a warning.*mortality is -1"
    ):
        grid = cohorts.sweep(Bertalanffy(), {"death_rate": [1, -1]}, years=2, workers=2)
    assert grid.warning[0] == ""


def test_when_every_point_fails_the_reasons_are_kept():
    with pytest.warns(cohorts.CohortsWarning, match="2 of 2 points failed"):
        grid = cohorts.sweep(
            Soay(), {"recruitment": [0, 1]}, analysis=lambda m: 1 / m.recruitment, workers=1
        )
    assert grid.failure[0].item().startswith("ZeroDivisionError")
    assert "must return a Dataset" in grid.failure[1].item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"voracty": [1]}}, "Did you mean 'voracity'"),
        ({"over": {"voracity": [1, -1]}}, "voracity must be >= 0"),
        ({"over": {"voracity": [1, 1.0]}}, "given twice"),
        ({"over": {"voracity": 5}}, "as a list or range"),
        ({"over": {"voracity": []}}, "no values"),
        ({"over": {}}, "Name a parameter"),
        ({"over": [1, 2]}, "a dictionary"),
        ({"over": {"voracity": range(10**10)}}, "Split it"),
        ({"over": pd.DataFrame({"voracity": [np.nan]})}, "finite"),
        ({"years": None}, "how many `years`"),
        ({"years": 10**10}, "keep=.*store="),
        ({"keep": 0}, "keep must be"),
        ({"carry": "window"}, "swept dimension"),
        ({"analysis": cohorts.equilibrium}, "years does not apply"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "client": object()}, "not both"),
        ({"client": "localhost"}, "must be a dask"),
        ({"initial": cohorts.State(resource=1)}, "no cohorts"),
        (
            {"model": Phenology(), "over": {"season_length": [0.3]}},
            "analysis=Phenology.stable_schedule",
        ),
    ],
)
def test_bad_sweeps_are_refused_before_any_work(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.sweep(**{"model": Perch(), "over": {"voracity": [1, 2]}, "years": 5} | options)


def test_a_store_opens_lazily_and_equals_the_sweep_in_memory(tmp_path):
    stored = cohorts.sweep(PERCH, WINDOWS, years=12, store=tmp_path / "a.sweep", workers=1)
    whole = cohorts.sweep(PERCH, WINDOWS, years=12, workers=1)
    for lazy in (stored, cohorts.load(tmp_path / "a.sweep"), pickle.loads(pickle.dumps(stored))):
        assert not lazy.number.variable._in_memory
        part = {"voracity": [2, 0], "window_lower": 1, "time": slice(None, None, -3), "cohort": 1}
        xr.testing.assert_identical(lazy.isel(part), whole.isel(part))
        xr.testing.assert_identical(lazy, whole)


def test_ctrl_c_keeps_the_finished_points_and_the_same_call_does_the_rest(tmp_path):
    def analysis(model):
        with (tmp_path / "log").open("a") as log:
            log.write(f"{model.eggs:g} ")
        if model.eggs == 3 and not (tmp_path / "pressed").exists():
            (tmp_path / "pressed").touch()
            raise KeyboardInterrupt
        return xr.Dataset({"double": 2 * model.eggs})

    def run():
        return cohorts.sweep(
            Bertalanffy(), {"eggs": range(5)}, analysis=analysis, store=tmp_path / "a", workers=1
        )

    with pytest.raises(cohorts.Interrupted, match="Only 3 of its 5") as caught:
        run()
    assert caught.value.partial.failure.values.tolist() == ["", "", "", "not run", "not run"]
    with pytest.warns(cohorts.CohortsWarning, match="partial"):
        cohorts.load(tmp_path / "a")
    for _ in range(2):
        assert run().double.values.tolist() == [0, 2, 4, 6, 8]
    # Each later call begins by checking the last stored point.
    assert (tmp_path / "log").read_text() == "0 1 2 3 " + "2 3 4 " + "4 "


@pytest.mark.parametrize(
    "over",
    [
        {"offspring_length_variance": [9, 12]},
        {"cannibalism_intensity": [0.01, 0.02], "growth_coefficient": [0.2, 0.25]},
        {"competition_growth": [0, 1e-4]},
        {"mesh_upper": [130, 140]},
        {"harvest_rate": [0.2], "harvest_min_size": [40, 60]},
    ],
)
def test_what_one_point_leaves_for_the_next_changes_nothing(over):
    model = cohorts.models.PikeCannibalism(mesh_size=125)
    last = {name: values[-1] for name, values in over.items()}
    alone = cohorts.simulate(model.replace(**last), 5)
    np.testing.assert_array_equal(cohorts.sweep(model, over, 5).number.sel(last), alone.number)


@pytest.mark.parametrize("values", [{"cull": [None, 0.1]}, {"spared": [True, False]}])
def test_a_choice_made_with_is_counts_as_using_a_swept_parameter(values):
    class Culled(Soay):
        cull: float | None = cohorts.parameter(0.1)
        spared: bool = cohorts.parameter(False)

        def survival(self, z):
            return 0.8 if self.cull is None or self.spared is True else 0.4

    runs = cohorts.sweep(Culled(), values, 1)
    survivors = (runs.abundance - runs.recruits).isel(time=1).values
    assert survivors[0] == pytest.approx(2 * survivors[1])


def test_what_the_swept_parameters_do_not_touch_is_worked_out_once(monkeypatch):
    calls, shares = [], flows.class_shares
    monkeypatch.setattr(flows, "class_shares", lambda *given: calls.append(1) or shares(*given))
    counts = []
    for points in (1, 5):
        over = {"recruitment": np.linspace(0.8, 0.9, points)}
        cohorts.sweep(Soay(), over, analysis=cohorts.projection_matrices)
        counts.append(len(calls) - sum(counts))
    assert counts == [2, 2]  # the matrices of growth and of offspring


def test_a_tables_remarks_are_warned_of_and_its_unknown_numbers_refused(tmp_path):
    (tmp_path / "sets.csv").write_text("Eggs,Remarks\n0,none\n1e-5,a few\n")
    with pytest.warns(cohorts.CohortsWarning, match="not used: 'Remarks'"):
        grid = cohorts.sweep(Bertalanffy(), tmp_path / "sets.csv", 1)
    assert grid.eggs.values.tolist() == [0, 1e-5]
    (tmp_path / "sets.csv").write_text("eggs,deth_rate\n0,1\n")
    with pytest.raises(cohorts.ParameterError, match="Did you mean 'death_rate'"):
        cohorts.sweep(Bertalanffy(), tmp_path / "sets.csv", 1)


def points_in(path):
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return database.execute("SELECT COUNT(*) FROM points").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


SCRIPT = """
import os, sys, time, cohorts
class Greedy(cohorts.models.Perch):
    digestion_scale = 2.9
    def label_regime(self, run):
        time.sleep(float(os.environ.get("PAUSE", 0)) * (self.voracity > 200))
over = {"window_lower": [0, 0.06], "voracity": range(0, 800, 100)}
cohorts.sweep(Greedy(), over, years=60, keep=20, carry=True, store=sys.argv[1], workers=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_sweep_survives_kill_9(tmp_path):
    """The script has no `if __name__` guard, and defines its own model."""
    script, broken, unbroken = tmp_path / "script.py", tmp_path / "a.sweep", tmp_path / "b.sweep"
    script.write_text(SCRIPT)
    slowly = os.environ | {"PAUSE": "1"}
    with subprocess.Popen(
        [sys.executable, script, broken], start_new_session=True, env=slowly
    ) as process:
        while points_in(broken) < 3:
            assert process.poll() is None
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    with pytest.warns(cohorts.CohortsWarning, match="partial"):
        assert 3 <= (cohorts.load(broken).failure == "").sum() < 16
    for store in (broken, unbroken):
        subprocess.run([sys.executable, script, store], check=True)
    xr.testing.assert_identical(cohorts.load(broken), cohorts.load(unbroken))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"years": 3}, "years"),
        ({"keep": 1}, "keep"),
        ({"rtol": 1e-5}, "rtol"),
        ({"carry": True}, "carry"),
        ({"over": {"eggs": [0, 2e-5]}}, "the swept values"),
        ({"model": Bertalanffy(death_rate=1)}, "parameter death_rate"),
        (
            {"model": type("Bertalanffy", (Bertalanffy,), {"newborn": lambda self: 9})()},
            "the model's code",
        ),
        ({"initial": cohorts.State(cohorts.Cohorts(number=1, length=20))}, "initial"),
    ],
)
def test_a_store_of_another_sweep_is_refused_and_left_alone(change, message, tmp_path):
    call = {"model": Bertalanffy(), "over": {"eggs": [0, 1e-5]}, "years": 2, "workers": 1}
    cohorts.sweep(**call, store=tmp_path / "a")
    content = (tmp_path / "a").read_bytes()
    with pytest.raises(cohorts.FileError, match=f"differs in: {message}\\."):
        cohorts.sweep(**call | change, store=tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == content


def test_a_file_that_is_no_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my only copy of something important" * 9)
    with closing(sqlite3.connect(tmp_path / "other")) as database:
        database.execute("CREATE TABLE fish (length)")
    for name in ("notes", "other", "no/folder"):
        with pytest.raises(cohorts.FileError, match=name):
            cohorts.sweep(Bertalanffy(), {"eggs": [0]}, years=1, store=tmp_path / name)
    assert (tmp_path / "notes").read_text().startswith("my only copy")


def test_format_1_opens_whole(reference, tmp_path):
    """The store holds one year of two perch settings. It must never be written again."""
    copy = shutil.copy(Path(__file__).parents[1] / "data" / "formats" / "1_perch.sweep", tmp_path)
    grid = cohorts.load(copy).load()
    expected = reference("perch")["cases"][0]["after_years"]["1"]
    point = grid.sel(voracity=0, time=1)
    assert point.resource == pytest.approx(expected["resource"], rel=1e-5)
    assert point.number[0] == pytest.approx(expected["cohorts"][0][0], rel=1e-5)
    with closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(cohorts.FileError, match="Upgrade"):
        cohorts.load(copy)
