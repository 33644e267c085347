"""The memory guard sees a job's limits. The files are laid out as Linux has them under SLURM."""

import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import cohorts
from cohorts.core import memory

GB = 10**9
JOB = "slurm/uid_1000/job_7"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "30 23 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
OTHERS = (
    "23 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
)
NO_LIMIT = 9223372036854771712  # in v1


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine with 100 GB free, as seen by a process that holds 1 GB."""
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GB))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)

    def lay_out(groups, mounts, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (
            files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
        ).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n", "utf-8")

    return lay_out


CASES = {  # the process's cgroups, the mounts, the files under them, and the GB that are left
    "v2, where the job's other processes count and its cached files do not": (
        f"0::/{JOB}/step_0/task_0",
        V2.format("/"),
        {
            f"{JOB}/step_0/task_0/memory.max": "max",
            f"{JOB}/memory.max": 8 * GB,
            f"{JOB}/memory.stat": f"anon {2 * GB}\nfile {5 * GB}\nshmem {GB}\nanon_thp {GB}",
            "slurm/memory.max": 64 * GB,
            "slurm/uid_1000/job_8/memory.max": GB,
        },
        5,
    ),
    "v2, with a tighter limit on the step": (
        f"0::/{JOB}/step_0",
        V2.format("/"),
        {f"{JOB}/step_0/memory.max": 3 * GB, f"{JOB}/memory.max": 8 * GB},
        2,
    ),
    "v1, beside other controllers": (
        f"5:cpu:/elsewhere\n4:memory:/{JOB}/step_batch\n0::/",
        V1.format("/") + V2.format("/").replace("fs/cgroup", "fs/cgroup/unified"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/elsewhere/memory.limit_in_bytes": GB,
            f"memory/{JOB}/step_batch/memory.limit_in_bytes": NO_LIMIT,
            f"memory/{JOB}/memory.limit_in_bytes": 8 * GB,
            f"memory/{JOB}/memory.stat": f"rss 0\ntotal_cache {4 * GB}\ntotal_rss {2 * GB}",
        },
        6,
    ),
    "a container, v2": ("0::/", V2.format("/"), {"memory.max": 4 * GB}, 3),
    "a container, v1, which has only its own part mounted": (
        "4:memory:/docker/ab12/inner",
        V1.format("/docker/ab12"),
        {"memory/memory.limit_in_bytes": 9 * GB, "memory/inner/memory.limit_in_bytes": 4 * GB},
        3,
    ),
    "no limit": (f"0::/{JOB}", V2.format("/"), {f"{JOB}/memory.max": "max"}, 100),
    "lines of an unknown form": ("what", "is - \nthis", {}, 100),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_above_the_process_counts(case, system):
    groups, mounts, files, left = CASES[case]
    system(groups, OTHERS + mounts, files)
    assert memory.shortage(left * GB) is None
    assert f"{left}.0 GB is free" in memory.shortage(left * GB + 1)


def test_without_any_such_files_as_on_windows_the_machine_is_the_limit(system):
    assert memory.shortage(100 * GB) is None
    assert memory.shortage(101 * GB) == "about 101.0 GB of memory, and 100.0 GB is free"


def test_a_run_is_refused_with_the_limit_named(system):
    system(f"0::/{JOB}", V2.format("/"), {f"{JOB}/memory.max": GB + GB // 20})
    model = cohorts.models.PikeCannibalism(mesh_size=125)
    with pytest.raises(cohorts.ParameterError, match="50 MB is free within the limit of this job"):
        cohorts.simulate(model, 100_000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("limit", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_under_ulimit_it_refuses_what_cannot_be_allocated_and_no_more(limit, flag):
    script = f"""
import resource, numpy, psutil
from cohorts.core.memory import shortage
used = psutil.Process().memory_info()
most = (used.vms if "{flag}" == "-v" else used.data) + 200_000_000
resource.setrlimit(resource.{limit}, (most, most))
for size in 150_000_000, 250_000_000:
    try:
        numpy.empty(size, "u1")
        print("fits:", shortage(size))
    except MemoryError:
        print("fails:", shortage(size))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    fits, fails = done.stdout.splitlines()
    assert fits == "fits: None"
    assert fails.startswith("fails: about 250 MB")
    assert fails.endswith(f"within `ulimit {flag}`")
