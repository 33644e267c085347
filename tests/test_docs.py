"""The manual's examples and the scenarios run, and its generated parts are up to date."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import cohorts
from cohorts.compiler.operations import DERIVED, PRIMITIVES
from cohorts.core.description import as_markdown

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLE = re.compile(r"(<!-- parameters of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
FUNCTIONS = re.compile(r"(<!-- compiled functions -->\n).*?(<!-- end -->)", re.DOTALL)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    """A Python block that opens with `# name.py` is also saved, for the commands to use."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        exec(compile(code, page.name, "exec"), names)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("cohorts "):
            words = [sys.executable, "-m", *shlex.split(line, comments=True)]
            done = subprocess.run(words, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("script", sorted((ROOT / "scenarios").glob("*.py")), ids=lambda s: s.name)
def test_a_scenario_runs_and_draws(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 0


def test_generated_parts_match_the_code():
    functions = textwrap.fill(
        ", ".join(f"`{name}`" for name in sorted(PRIMITIVES | DERIVED)) + ".", 110
    )

    def table(found):
        model = getattr(cohorts.models, found[2])()
        return f"{found[1]}{as_markdown(type(model), model.parameters)}\n{found[3]}"

    for page in PAGES:
        current = TABLE.sub(table, page.read_text("utf-8"))
        current = FUNCTIONS.sub(rf"\1{functions}\n\2", current)
        if os.environ.get("REWRITE_TABLES") and current != page.read_text("utf-8"):
            page.write_text(current, "utf-8")
        assert page.read_text("utf-8") == current, "Run this test with REWRITE_TABLES=1."


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_public_name_exists_and_is_listed():
    listed = (ROOT / "docs" / "names.md").read_text("utf-8")
    for module in (cohorts, cohorts.models, cohorts.plots):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"`(\w+\.)?{name}\b", listed), name
