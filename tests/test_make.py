"""The README's commands, with the programs that they would start written down in their place."""

import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Gives the command lines. A program fails if its line has the word `failing`."""
    for name in ("make.py", "pyproject.toml", "constraints.txt", ".python-version"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    monkeypatch.setattr(os, "environ", dict(os.environ))

    def run(*arguments, platform="linux", failing=None):
        lines = []

        def call(words, cwd):
            assert Path(words[0]).exists()
            if words[1:3] == ["-m", "venv"]:
                place = "Scripts/{}.exe" if platform == "win32" else "bin/{}"
                for program in (cwd / ".venv" / place.format(x) for x in ("python", "pip")):
                    program.parent.mkdir(parents=True, exist_ok=True)
                    program.touch()
            lines.append(" ".join(words[1:]))
            return 3 if failing in words else 0

        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            patch.setattr(subprocess, "call", call)
            runpy.run_path(str(tmp_path / "make.py"))["main"](*arguments)
        return lines

    return run


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_it_installs_once_and_again_when_the_pins_change(platform, make, tmp_path):
    def modules(*arguments):
        return [line.split()[1] for line in make(*arguments, platform=platform)]

    assert modules("demo") == ["venv", "pip", "uv", "cohorts"]
    assert (tmp_path / "output").is_dir()
    assert modules("test") == ["pytest"]
    os.utime(tmp_path / ".venv" / "installed", (0, 0))
    assert modules("test") == ["pip", "uv", "pytest"]


def test_a_failure_is_passed_on_and_a_failed_installation_is_tried_again(make):
    with pytest.raises(SystemExit, match="3"):
        make("test", failing="--editable")
    assert "--editable" in make("setup")[-1]
    with pytest.raises(SystemExit, match="3"):
        make("test", failing="pytest")


def test_further_arguments_are_passed_on_or_refused(make):
    assert make("papers", "--full")[-1] == "analysis/papers/validation.py --full"
    for arguments in [(), ("tset",), ("lint", "--fix")]:
        with pytest.raises(SystemExit, match="python make"):
            make(*arguments)


def test_the_site_is_built_afresh_and_fails_on_a_warning(make, tmp_path):
    (tmp_path / "output" / "site").mkdir(parents=True)
    with pytest.raises(SystemExit, match="3"):
        make("docs", failing="--fail-on-warning")
    assert not (tmp_path / "output" / "site").exists()


def test_each_dependency_has_one_pin_that_the_package_accepts():
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for needed in map(Requirement, project["dependencies"]):
        (version,) = [x.version for pin in pins if pin.name == needed.name for x in pin.specifier]
        assert version in needed.specifier


def test_another_python_is_refused_if_the_tested_one_is_missing(make, tmp_path):
    (tmp_path / ".python-version").write_text("2.0\n")
    with pytest.raises(SystemExit, match=r"Run this with Python 2\.0"):
        make("setup")
