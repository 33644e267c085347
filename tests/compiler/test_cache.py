"""The cache, seen from new processes."""

import hashlib
import os
import subprocess
import sys

import pytest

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
    inner = INNER.format("FACTOR.real") + "FACTOR = {}\ndef real(): return {!r}\n"
    runs = []
    for lines_above, factor, label in [(0, 2, "a"), (3, 2, "longer"), (3, 5, "longer")]:
        (tmp_path / "entry.py").write_text("# a remark\n" * lines_above + ENTRY)
        (tmp_path / "inner.py").write_text("\n" * lines_above + inner.format(factor, label))
        runs.append(python(tmp_path / "entry.py", COHORTS_CACHE_DIR=str(tmp_path / "cache")))
    assert [float(run.stdout) for run in runs] == [2, 2, 5]
    assert ["compiling a test" in run.stderr for run in runs] == [True, False, True]


def test_kernels_that_different_processes_compiled_are_not_taken_for_each_other(tmp_path):
    script = """
import sys, numpy as np
from cohorts.compiler.kernels.machine_code import machine_code
from cohorts.compiler.kernels.system import SIZE, Room, new_system
from cohorts.numerics.compiling import new_record
out, system = np.zeros(1), new_system(new_record(SIZE), np.zeros(0), 0, Room(0))
for factor in sys.argv[1]:
    kernel = machine_code(f"out[0] = first_lane({factor} * spread(day))", "a test")
    kernel(0, 1.0, None, out.ctypes.data, system.address)
    print(out[0], end=" ")
"""
    runs = [python("-c", script, x, COHORTS_CACHE_DIR=str(tmp_path)) for x in ("2", "3", "232")]
    assert (runs[-1].stdout, runs[-1].stderr) == ("2.0 3.0 2.0 ", "")


@pytest.fixture
def doubling(tmp_path):
    """Runs a script that compiles 2 * x. Returns what it says on the side."""
    (tmp_path / "inner.py").write_text(INNER.format(2))

    def run(before="", **environment):
        (tmp_path / "entry.py").write_text(before + ENTRY)
        environment = {"COHORTS_CACHE_DIR": str(tmp_path / "cache")} | environment
        done = python(tmp_path / "entry.py", **environment)
        assert float(done.stdout) == 2
        return done.stderr

    return run


def test_a_damaged_file_is_replaced(doubling, tmp_path):
    doubling()
    (path,) = (tmp_path / "cache").iterdir()
    whole = path.read_bytes()
    one_bit_off = whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]
    unreadable = hashlib.sha256(b"no pickle").digest() + b"no pickle"
    for damaged in (whole[: len(whole) // 2], one_bit_off, unreadable):
        path.write_bytes(damaged)
        assert "compiling a test" in doubling()
    assert doubling() == ""


def test_each_processor_has_its_own_code(doubling, tmp_path):
    kinds = [{}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "-fma"}]
    assert ["compiling" in doubling(**kind) for kind in kinds * 2] == [True, True, False, False]


def test_a_full_disk_costs_one_line_and_a_warm_cache_is_still_read(doubling, tmp_path):
    full = """
import errno, pathlib
def write_bytes(path, data):
    path.write_text("a part")
    raise OSError(errno.ENOSPC, "No space left on device")
pathlib.Path.write_bytes = write_bytes
"""
    _, complaint = doubling(full).splitlines()
    assert "No space left" in complaint
    assert str(tmp_path / "cache") in complaint
    assert not list((tmp_path / "cache").iterdir())
    doubling()
    assert doubling(full) == ""


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_a_group_can_share_the_cache(doubling, tmp_path):
    doubling("import os; os.umask(0o002)")
    modes = [path.stat().st_mode & 0o777 for path in tmp_path.glob("cache/*")]
    assert (modes, (tmp_path / "cache").stat().st_mode & 0o777) == ([0o664], 0o775)


def test_without_a_writable_cache_it_says_so_and_works(doubling, tmp_path):
    assert "Set COHORTS_CACHE_DIR" in doubling(COHORTS_CACHE_DIR=str(tmp_path / "inner.py" / "x"))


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
