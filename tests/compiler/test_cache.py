"""The cache, seen from new processes."""

import os
import subprocess
import sys

import cohorts
from cohorts.models import Perch

ENTRY = """
import numba
from inner import twice
from cohorts.compiler.cache import entry_point
def outer(x):
    return twice(x)
print(entry_point(outer, numba.float64(numba.float64), "a test")(1.0))
"""
INNER = """
from cohorts.numerics.compiling import inlined
@inlined
def twice(x):
    return {} * x
"""


def python(*arguments, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment, check=True
    )


def test_an_edit_to_an_inlined_function_in_another_file_takes_effect(tmp_path):
    (tmp_path / "entry.py").write_text(ENTRY)
    runs = []
    for factor in (2, 2, 3):
        (tmp_path / "inner.py").write_text(INNER.format(factor))
        runs.append(python(tmp_path / "entry.py", COHORTS_CACHE_DIR=str(tmp_path / "cache")))
    assert [float(run.stdout) for run in runs] == [2, 2, 3]
    assert ["compiling a test" in run.stderr for run in runs] == [True, False, True]
    assert not (tmp_path / "__pycache__").exists()  # so the source's folder may be read-only


def test_only_what_is_compiled_counts_as_an_edit(tmp_path):
    inner = INNER.format("FACTOR") + "FACTOR = {}\ndef label(): return {!r}\n"
    runs = []
    for lines_above, factor, label in [(0, 2, "a"), (3, 2, "longer"), (3, 5, "longer")]:
        (tmp_path / "entry.py").write_text("# a remark\n" * lines_above + ENTRY)
        (tmp_path / "inner.py").write_text("\n" * lines_above + inner.format(factor, label))
        runs.append(python(tmp_path / "entry.py", COHORTS_CACHE_DIR=str(tmp_path / "cache")))
    assert [float(run.stdout) for run in runs] == [2, 2, 5]
    assert ["compiling a test" in run.stderr for run in runs] == [True, False, True]


def test_kernels_that_different_processes_compiled_are_not_taken_for_each_other(tmp_path):
    """They are called as the cycle calls them, through their address."""
    script = """
import sys, numba
from cohorts.compiler.cache import generated_entry_point
kind = numba.float64(numba.float64)
call = numba.njit(numba.float64(numba.types.FunctionType(kind)))(lambda kernel: kernel(1.0))
for factor in sys.argv[1]:
    source = f"def kernel(x): return {factor} * x"
    print(call(generated_entry_point(source, "kernel", kind, "a test")), end=" ")
"""
    runs = [python("-c", script, x, COHORTS_CACHE_DIR=str(tmp_path)) for x in ("2", "3", "232")]
    assert runs[-1].stdout == "2.0 3.0 2.0 "


def test_without_a_writable_cache_it_says_so_and_works(tmp_path):
    (tmp_path / "entry.py").write_text(ENTRY)
    (tmp_path / "inner.py").write_text(INNER.format(2))
    run = python(tmp_path / "entry.py", COHORTS_CACHE_DIR=str(tmp_path / "entry.py" / "cache"))
    assert float(run.stdout) == 2
    assert "Set COHORTS_CACHE_DIR" in run.stderr


def test_a_second_process_compiles_nothing_even_with_other_parameters():
    cohorts.simulate(Perch(), 1)
    script = """
import cohorts, numba.core.event
with numba.core.event.install_recorder("numba:compile") as compiles:
    cohorts.simulate(cohorts.models.Perch(voracity=0, attack_exponent=0.5), 2, samples_per_year=3)
print(len(compiles.buffer))
"""
    run = python("-c", script)
    assert (run.stdout, run.stderr) == ("0\n", "")
