"""What the architecture page promises, beyond the imports that `make lint` checks."""

import ast
import inspect
import runpy
import shutil
from pkgutil import resolve_name

import pytest
import xarray as xr

import cohorts
from cohorts.engines.registry import ENGINES
from cohorts.models import Perch, PikeCannibalism, PikeMaternal


@pytest.mark.parametrize(
    ("model", "settings"), [(Perch, {}), (PikeCannibalism, {}), (PikeMaternal, {"mesh_size": 124})]
)
def test_a_shipped_model_can_be_copied_out_because_it_uses_only_public_names(
    model, settings, tmp_path
):
    copy = shutil.copy(inspect.getfile(model), tmp_path / "mine.py")
    for node in ast.walk(ast.parse(copy.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cohorts"):
            assert node.module == "cohorts"
            assert {alias.name for alias in node.names} <= set(cohorts.__all__)
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("cohorts") for alias in node.names)
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
    mine = runpy.run_path(str(copy))[model.__name__]
    xr.testing.assert_identical(*(cohorts.simulate(kind(**settings), 2) for kind in (mine, model)))


def test_every_engine_in_the_table_exists():
    for engine in ENGINES:
        for name in engine.parts.values():
            assert callable(resolve_name(f"cohorts.engines.{name}"))
