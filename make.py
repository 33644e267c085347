"""The project's commands, on any system: `python make.py demo`. The Makefile only calls this.

    demo        runs perch, and writes output/dwarfs_giants.nc and .png
    test        runs the tests; test-all adds the slow ones
    lint        runs ruff, mypy and the checks on imports
    docs        runs the manual's examples, and builds it as a site in output/site
    papers      the published figures and the validation table, in output/papers; --full takes hours
    benchmarks  one at a time, on a quiet machine; they need Linux and a C compiler
    setup       makes .venv, as each of the others does first

Further arguments go to the demo, the tests or the papers. For docs, they name the only pages or
scenarios to run again, as in `python make.py docs tutorial`.
"""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
WINDOWS = sys.platform == "win32"


def demo(*more: str) -> None:
    (ROOT / "output").mkdir(exist_ok=True)
    run = "run perch --preset dwarfs_giants --years 27 --samples-per-year 45"
    files = "-o output/dwarfs_giants.nc --plot output/dwarfs_giants.png"
    python("-m", "cohorts", *run.split(), *files.split(), *more)


def test(*more: str) -> None:
    test_all("-m", "not slow", *more)


def test_all(*more: str) -> None:
    python("-m", "pytest", "-q", "-n", "2", "--dist", "worksteal", *more)


def lint() -> None:
    python("-m", "ruff", "check", ".")
    python("-m", "ruff", "format", "--check", ".")
    python("-m", "mypy")
    call(installed("lint-imports"))


def docs(*names: str) -> None:
    python("docs/site/site_examples.py", *names)
    shutil.rmtree(ROOT / "output/site", ignore_errors=True)  # so that every link is checked again
    python("-m", "sphinx", "--quiet", "--fail-on-warning", "--nitpicky", "docs", "output/site")
    print("Open", (ROOT / "output/site/index.html").as_uri())


def papers(*more: str) -> None:
    python("analysis/papers/validation.py", *more)


def benchmarks() -> None:
    for script in sorted(ROOT.glob("analysis/benchmarks/*_*.py")):
        python(str(script))


def setup() -> None:
    """Installs again only if the lists of packages have changed since the last time."""
    done, lists = ROOT / ".venv/installed", [ROOT / "pyproject.toml", ROOT / "constraints.txt"]
    if not (installed("python").exists() and installed("pip").exists()):
        call(tested_python(), "-m", "venv", ".venv")
    elif done.exists() and all(x.stat().st_mtime <= done.stat().st_mtime for x in lists):
        return
    done.unlink(missing_ok=True)
    python("-m", "pip", "install", "--quiet", "uv")  # pip itself would take ten times as long
    pinned = "--quiet --python .venv --constraint constraints.txt --editable .[dev]"
    python("-m", "uv", "pip", "install", *pinned.split())
    done.touch()


def tested_python() -> str:
    """The one in .python-version, for which every pinned package has a wheel."""
    wanted = (ROOT / ".python-version").read_text("utf-8").strip()
    if sys.version.startswith(f"{wanted}."):
        return sys.executable
    if not (found := shutil.which(f"python{wanted}")):
        sys.exit(f"Run this with Python {wanted}. It is {sys.version.split()[0]} now.")
    return found


def installed(program: str) -> Path:
    return ROOT / (f".venv/Scripts/{program}.exe" if WINDOWS else f".venv/bin/{program}")


def python(*arguments: str) -> None:
    call(installed("python"), *arguments)


def call(program: Path | str, *arguments: str) -> None:
    print(Path(program).stem, *arguments, flush=True)
    if status := subprocess.call([program, *arguments], cwd=ROOT):
        sys.exit(status if status > 0 else 128 - status)  # as a shell reports a signal


COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__.replace("_", "-"): command
    for command in (demo, test, test_all, lint, docs, papers, benchmarks, setup)
}


def main(name: str = "", *more: str) -> None:
    if name not in COMMANDS or (more and name in ("lint", "benchmarks", "setup")):
        sys.exit(__doc__)
    # Without cached bytecode, each process that the tests start would take four times as long.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    setup()
    COMMANDS[name](*more)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the program under way
    main(*sys.argv[1:])
