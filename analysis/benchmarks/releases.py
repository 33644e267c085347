"""An earlier release from this repository beside the present code, each in a process of its own."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

ROOT, COMMITS = Path(__file__).parents[2], {"0.1": "fa336e2", "0.2": "b0ba222"}
FIRST_RUN = "import cohorts; cohorts.simulate(cohorts.models.Perch(), 1)"


class Version:
    """The package in `source`, with an empty cache of its own."""

    def __init__(self, source: Path, cache: Path) -> None:
        self._cache = cache
        environment = os.environ | {"PYTHONPATH": str(source), "COHORTS_CACHE_DIR": str(cache)}
        self._python = partial(
            subprocess.Popen,
            env=environment,
            cwd=cache.parent,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        script = [sys.executable, str(Path(__file__).with_name("session.py"))]
        self.session = self._python(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def in_a_new_process(self, first: bool) -> float:
        if first:
            shutil.rmtree(self._cache, ignore_errors=True)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        assert self._python([sys.executable, "-c", FIRST_RUN]).wait() == 0
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    def timed(self, call: str) -> tuple[float, Any]:
        """The CPU seconds of `module.function(...)`, and what it returns."""
        assert self.session.stdin
        assert self.session.stdout
        print(call, file=self.session.stdin, flush=True)
        return tuple(json.loads(self.session.stdout.readline()))

    def seconds(self, call: str) -> float:
        return self.timed(call)[0]


@contextmanager
def beside(release: str) -> Iterator[tuple[Version, Version]]:
    """That release, and the present code."""
    with tempfile.TemporaryDirectory() as name:
        folder, archive = Path(name), Path(name, "release.zip")
        git = ["git", "-C", ROOT, "archive", "-o", archive, COMMITS[release], "cohorts"]
        subprocess.run(git, check=True)
        shutil.unpack_archive(archive, folder / "release")
        versions = Version(folder / "release", folder / "theirs"), Version(ROOT, folder / "ours")
        try:
            yield versions
        finally:
            for version in versions:
                version.session.communicate()
