"""What is packed for workers must load where the user's modules are unknown."""

import os
import pickle
import sys

import pytest

import cohorts
from cohorts.io.model_files import model_in_file
from cohorts.parallel.packing import packed

SOURCE = """
import cohorts
from scipy.special import expit

class Plant(cohorts.IntegralProjectionModel):
    def survival(self, z):
        return expit(z)
"""


def test_a_ufunc_of_scipy_is_not_looked_for_in_the_users_module(tmp_path, monkeypatch):
    (file := tmp_path / "plant.py").write_text(SOURCE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    plant = model_in_file(file, "Plant")()
    # In a new process the user's module comes before scipy's, which it imports.
    for name in [name for name, x in sys.modules.items() if "expit" in getattr(x, "__dict__", ())]:
        if name != "_users_model":
            sys.modules[name] = sys.modules.pop(name)
    parcel = packed(plant, type(plant))
    del sys.modules["_users_model"]
    assert pickle.loads(parcel).work.survival(0) == 0.5


DEFERRED = """
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cohorts

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from xarray import Dataset

@dataclass
class Site:
    survival: ArrayLike

class Plant(cohorts.IntegralProjectionModel):
    seeds: float = cohorts.parameter(1)
    trait: ArrayLike = cohorts.Trait("height", 0, 10, classes=20, edges="keep")

    def survival(self, z: ArrayLike) -> ArrayLike:
        return Site(0.5).survival

    def growth(self, z: ArrayLike):
        return cohorts.Normal(5, 1)

    def fecundity(self, z: ArrayLike) -> ArrayLike:
        return self.seeds

    def offspring(self):
        return cohorts.Normal(5, 1)

    def analysed(self) -> Dataset:
        return cohorts.demography(self).assign(process=os.getpid())
"""


@pytest.fixture
def plant(tmp_path, monkeypatch):
    (file := tmp_path / "plant.py").write_text(DEFERRED)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return model_in_file(file, "Plant")


def test_annotations_may_name_what_only_a_type_checker_imports(plant):
    assert plant().analysed().population_growth_rate.item() == pytest.approx(0.5 + 1)
    parcel = packed(plant(seeds=2).analysed, plant)
    del sys.modules["_users_model"]
    assert pickle.loads(parcel).work().population_growth_rate.item() == pytest.approx(0.5 + 2)


@pytest.mark.slow
def test_a_model_with_such_annotations_runs_in_other_processes(plant):
    grid = cohorts.sweep(plant(), {"seeds": [2, 3]}, analysis=plant.analysed, workers=2)
    assert grid.population_growth_rate.values == pytest.approx([0.5 + 2, 0.5 + 3])
    assert os.getpid() not in grid.process
