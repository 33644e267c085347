"""What is packed for workers must load where the user's modules are unknown."""

import pickle
import sys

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
