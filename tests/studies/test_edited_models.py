"""Workers run a model as the caller has it now, and a store notices when that changes."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.io.model_files import model_in_file
from cohorts.models import Perch, PikeCannibalism
from cohorts.models.food_web import niche
from cohorts.parallel.fingerprints import Fingerprints
from tests.clusters import local_client
from tests.examples import Soay
from tests.studies.edits import EDITS, HELPERS, Folder, source, survival_in

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")

COMMON = [
    "a static method",
    "a private attribute",
    "a global in a lambda",
    "another module's constant",
    "an import inside",
    "a set",
    "a long array",
    "a DataFrame",
    "an enum",
    "lru_cache",
]
EACH = [x if x in COMMON else pytest.param(x, marks=pytest.mark.slow) for x in EDITS]
READS_A_FILE = "float(np.loadtxt('survival.txt'))"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield Folder(tmp_path)
    for name in ("mine", "helpers"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="module", params=["local", "dask"])
def workers(request):
    if request.param == "local":
        yield {"workers": 2}
        return
    with local_client() as client:
        yield {"client": client}


@pytest.mark.parametrize("edit", EACH)
def test_workers_follow_a_reload_and_not_the_file(edit, folder, workers):
    text = source(*EDITS[edit])
    for value in (0.3, 0.8):
        mine = folder.load(text, value)
        folder.write(text, 0.1)
        folder.write(HELPERS, 0.1, "helpers")
        assert survival_in(mine.Model(), **workers) == [value] * 2


def test_workers_follow_what_is_assigned_and_deleted(folder, workers):
    top = "import helpers\nS = 1"
    mine = folder.load(source("S * helpers.s() * getattr(self, 'share', 1)", top), 0.8)
    model = mine.Model()
    assert survival_in(model, **workers) == [0.8] * 2
    mine.S = 0.5
    assert survival_in(model, **workers) == [0.4] * 2
    mine.helpers.S = 0.4
    assert survival_in(model, **workers) == [0.2] * 2
    mine.Base.share = 0.5
    assert survival_in(model, **workers) == [0.1] * 2
    del mine.Base.share
    assert survival_in(model, **workers) == [0.2] * 2


def test_an_analysis_shares_a_modules_globals_with_its_functions(folder, workers):
    helpers = folder.load(source("0", "import helpers"), 0.3).helpers

    def analysis(model):
        helpers.S = model.recruitment
        return xr.Dataset({"s": helpers.s() + helpers.literal()})

    grid = cohorts.sweep(Soay(), {"recruitment": [0.1, 0.2]}, analysis=analysis, **workers)
    np.testing.assert_allclose(grid.s, [0.4, 0.5])


def test_workers_follow_a_patch_to_a_shipped_model_and_its_removal(workers, monkeypatch):
    def swept():
        def analysis(model):
            return xr.Dataset({"window": model.window(0.2)})

        return cohorts.sweep(Perch(), {"voracity": [1, 2]}, analysis=analysis, **workers).window

    usual, window = Perch().window(0.2), Perch.window
    assert usual > 0
    with monkeypatch.context() as patch:
        patch.setattr(Perch, "window", lambda self, ratio: window(self, ratio) / 2)
        np.testing.assert_allclose(swept(), usual / 2)
    np.testing.assert_allclose(swept(), usual)


def test_reused_workers_read_files_afresh_and_from_the_callers_folder(folder, monkeypatch):
    model = folder.load(source("s()", f"s = functools.cache(lambda: {READS_A_FILE})"), 0).Model()
    (folder.path / "other").mkdir()
    for value, place in [(0.3, "."), (0.8, "."), (0.5, "other")]:
        monkeypatch.chdir(place)
        np.savetxt("survival.txt", [value])
        model.survival.__globals__["s"].cache_clear()
        assert survival_in(model, workers=2) == [value] * 2


def test_reused_workers_have_the_callers_environment(folder, monkeypatch):
    model = folder.load(source("float(os.environ['SURVIVAL'])"), 0).Model()
    for value in (0.3, 0.8):
        monkeypatch.setenv("SURVIVAL", str(value))
        assert survival_in(model, workers=2) == [value] * 2


def test_workers_do_not_repeat_the_draws_of_an_unseeded_generator(workers):
    generator = np.random.default_rng()
    options = {"analysis": lambda _: xr.Dataset({"draw": generator.random()}), **workers}
    draws = [cohorts.sweep(Soay(), {"recruitment": [0, 1]}, **options).draw for _ in range(2)]
    assert len(np.unique(draws)) == 4


def test_what_cannot_be_sent_is_run_here_with_a_warning(folder):
    top = "import sqlite3\nDATA = sqlite3.connect(':memory:')"
    mine = folder.load(source("DATA.execute('SELECT VALUE').fetchone()[0]", top), 0.3)
    with pytest.warns(cohorts.CohortsWarning, match="cannot be sent.*workers=1"):
        assert survival_in(mine.Model(), workers=2) == [0.3] * 2
    mine.DATA.close()


def test_an_installed_library_goes_by_name(folder):
    for name in ("shoal", "shoal-1.0.dist-info"):
        (folder.path / name).mkdir()
    folder.write(
        "import os\nLOADED_BY = os.getpid()\ndef s(): return LOADED_BY", 0, "shoal/__init__"
    )
    mine = folder.load(source(f"0.3 + 0.5 * (s() == {os.getpid()})", "from shoal import s"), 0)
    try:
        assert survival_in(mine.Model(), workers=2) == [0.3] * 2
    finally:
        del sys.modules["shoal"]


def test_a_failure_in_a_worker_names_the_users_file(folder):
    mine = folder.load(source("1 / (self.young - 0.6)  * -0.01"), 0)
    with pytest.warns(cohorts.CohortsWarning, match=r"mine\.py, line"):
        survival_in(mine.Model(), workers=2)


@pytest.mark.parametrize("edit", EACH)
def test_a_store_resumes_until_the_model_is_edited(edit, folder):
    text, options = source(*EDITS[edit]), {"store": "a.sweep", "workers": 1}
    model = folder.load(text, 0.3).Model()
    for same in (model, model):
        assert survival_in(same, **options) == [0.3] * 2
    with pytest.raises(cohorts.FileError, match="differs in: the model's code"):
        survival_in(folder.load(text, 0.8).Model(), **options)


@pytest.mark.parametrize(
    ("model", "owner", "name", "value"),
    [
        (Perch, Perch, "window", lambda self, ratio: 0),
        (Perch, Perch, "presets", {"own": cohorts.Preset("", start=cohorts.State(resource=1))}),
        (PikeCannibalism, cohorts.IntegralProjectionModel, "number_unit", "1/ha"),
        (cohorts.models.FoodWeb, niche, "draw", lambda model: None),
    ],
)
def test_a_patch_to_a_shipped_model_changes_its_fingerprint(model, owner, name, value, monkeypatch):
    usual = Fingerprints().of_model(model)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        assert Fingerprints().of_model(model) != usual
    assert Fingerprints().of_model(model) == usual


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@given(VALUES, VALUES)
def test_plain_values_have_the_same_fingerprint_only_if_they_are_the_same(first, second):
    def of(value):
        return Fingerprints().of(lambda: value)

    assert (of(first) == of(second)) == (repr(first) == repr(second))


def test_a_stored_point_is_run_again_to_notice_changed_data(folder):
    model, options = folder.load(source(READS_A_FILE), 0).Model(), {"store": "a", "workers": 1}
    np.savetxt("survival.txt", [0.3])
    assert survival_in(model, **options) == survival_in(model, **options) == [0.3] * 2
    np.savetxt("survival.txt", [0.300001])
    with pytest.raises(cohorts.FileError, match=r"young=0\.6, the store .* data file"):
        survival_in(model, **options)


def test_changed_data_that_the_checked_point_does_not_use_are_warned_of(folder):
    model = folder.load(source("np.loadtxt('survival.txt')[int(self.young > 0.5)]"), 0).Model()
    np.savetxt("survival.txt", [0.3, 0.3])
    survival_in(model, store="a", workers=1)
    np.savetxt("survival.txt", [0.8, 0.3])
    with pytest.warns(cohorts.CohortsWarning, match=r"survival\.txt' has changed since the store"):
        survival_in(model, store="a", workers=1)


def test_a_random_analysis_resumes_with_a_warning(tmp_path):
    generator = np.random.default_rng(0)
    call = {"analysis": lambda _: xr.Dataset({"draw": generator.random()}), "store": tmp_path / "a"}
    first = cohorts.sweep(Soay(), {"recruitment": [1]}, **call).load()
    with pytest.warns(cohorts.CohortsWarning, match="'draw' differs from run to run"):
        xr.testing.assert_identical(cohorts.sweep(Soay(), {"recruitment": [1]}, **call), first)


def test_a_model_from_a_file_resumes_from_another_folder(folder, monkeypatch):
    folder.write(source("VALUE if __file__ else 0"), 0.3)
    for place in (folder.path, folder.path.parent):
        monkeypatch.chdir(place)
        model = model_in_file((folder.path / "mine.py").relative_to(place), "Model")
        assert survival_in(model(), store=folder.path / "a", workers=2) == [0.3] * 2


RESUME = """
import importlib, pathlib, sys
from tests.studies.edits import survival_in
here = pathlib.Path(__file__).parent
for k in range(int(sys.argv[1])):
    model = importlib.import_module(f"model_{k}").Model()
    assert survival_in(model, store=here / f"{k}.sweep", workers=1) == [0.3] * 2
"""


@pytest.mark.parametrize("edits", [COMMON, pytest.param(EDITS, marks=pytest.mark.slow)])
def test_an_unchanged_model_resumes_in_a_new_process(edits, folder, request):
    (folder.path / "script.py").write_text(RESUME)
    folder.write(HELPERS, 0.3, "helpers")
    for seed, place in enumerate([folder.path, folder.path.parent]):
        for k, edit in enumerate(edits):
            text = source(*EDITS[edit]).replace(
                "\nclass", "\n# A comment\nclass" if seed else "\nclass"
            )
            folder.write(text, 0.3, f"model_{k}")
        variables = {"PYTHONHASHSEED": str(seed), "PYTHONPATH": str(request.config.rootpath)}
        command = [sys.executable, "-B", "-W", "error", folder.path / "script.py", str(len(edits))]
        subprocess.run(command, cwd=place, env=os.environ | variables, check=True)


def test_swept_members_of_the_users_enum_reach_the_workers(folder):
    (folder.path / "mine.py").write_text(
        "import enum, cohorts\n"
        "from tests.examples import Memoryless\n"
        "class Water(enum.Enum): COLD, WARM = 1, 2\n"
        "class Model(Memoryless):\n"
        "    water: Water = cohorts.parameter(Water.COLD)\n"
        "    def survival(self): return 0.1 if self.water is Water.COLD else 0.25\n"
    )
    mine = importlib.import_module("mine")
    assert mine.Model(water="WARM") == mine.Model(water="2") == mine.Model(water=mine.Water.WARM)
    grid = cohorts.sweep(mine.Model(), {"water": list(mine.Water)}, 1, workers=2)
    assert grid.abundance.values[:, 1] == pytest.approx([850, 1000])
