"""What the hidden cells of site_examples.py call, within the kernel."""

import os
import runpy
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import matplotlib
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib import pyplot
from matplotlib_inline.backend_inline import set_matplotlib_formats

from cohorts import cli

DOTS_PER_INCH = 130


def begin(folder: str) -> None:
    """Clears what the last page left. `%reset` would too, but takes a second."""
    shell = get_ipython()
    for name in shell.user_ns.keys() - shell.user_ns_hidden.keys() - {"_site"}:
        del shell.user_ns[name]
    os.chdir(folder)
    warnings.resetwarnings()
    warnings.simplefilter("error")
    pyplot.switch_backend("inline")
    set_matplotlib_formats("png", bbox_inches=None)  # as `savefig` gives it
    matplotlib.rc("figure", figsize=(8, 3.2), dpi=DOTS_PER_INCH, autolayout=True)


def end() -> None:
    os.chdir(Path.home())  # Windows cannot remove a working directory


def run_commands(lines: list[str]) -> None:
    for line in lines:
        words = shlex.split(line, comments=True)
        sys.argv = words
        try:
            cli.main()  # in this process, since starting another takes seconds
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"This failed: {line}") from None
        if "--plot" in words:
            display(Image(words[words.index("--plot") + 1]))


def run_scenario(script: str, folder: str) -> None:
    """Every scenario saves a figure under its own name."""
    sys.argv = [script]
    try:
        runpy.run_path(script, run_name="__main__")
    finally:
        pyplot.close("all")
    shutil.copy(f"{Path(script).stem}.png", folder)
