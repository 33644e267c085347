"""The manual's generated parts are up to date, and its examples run.

`make docs` runs the examples as notebooks. The slow tests here run them as plain scripts.
"""

import json
import os
import re
import runpy
import shlex
import shutil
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
SCENARIOS = sorted((ROOT / "scenarios").glob("*.py"))
TABLE = re.compile(r"(<!-- parameters of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
FUNCTIONS = re.compile(r"(<!-- compiled functions -->\n).*?(<!-- end -->)", re.DOTALL)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("script", SCENARIOS, ids=lambda script: script.name)
def test_a_scenario_runs_and_draws(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 0


def test_the_notebook_is_kept_without_outputs():
    cells = json.loads((ROOT / "docs" / "xarray.ipynb").read_text("utf-8"))["cells"]
    assert not any(cell.get("outputs") for cell in cells), "Clear the outputs before you commit."


def test_an_example_keeps_its_outputs_and_fails_on_a_warning(tmp_path):
    """Nor does a page see the names of the one before it, which has the same kernel."""
    pytest.importorskip("myst_nb")
    shutil.copytree(ROOT / "docs" / "site", tmp_path / "docs" / "site")
    pages = {
        "README.md": "import xarray\nprint(6 * 7)\nxarray.DataArray([1, 2]).plot()",
        "docs/leaning.md": "xarray",
        "docs/warning.md": "import warnings\nwarnings.warn('too coarse')",
    }
    for page, code in pages.items():
        (tmp_path / page).write_text(f"```python\n{code}\n```\n", "utf-8")
    (tmp_path / "docs" / "wrong.md").write_text("```sh\ncohorts walk\n```\n", "utf-8")
    words = [sys.executable, "docs/site/site_examples.py"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Examples failed in leaning.md, warning.md, wrong.md." in done.stderr
    (cell,) = json.loads((tmp_path / "output/examples/README.md.ipynb").read_text("utf-8"))["cells"]
    printed, figure = cell["outputs"]
    assert printed["text"] == ["42\n"]
    assert "image/png" in figure["data"]


def test_generated_parts_match_the_code():
    functions = textwrap.fill(
        ", ".join(f"`{name}`" for name in sorted(PRIMITIVES | DERIVED)) + ".", 110
    )

    def table(found):
        model = getattr(cohorts.models, found[2])()
        rows = as_markdown(type(model), model.parameters).splitlines()
        own = (row for row in rows if not row.startswith("| `harvest_"))  # harvest.md has those
        return f"{found[1]}{'\n'.join(own)}\n{found[3]}"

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


def test_the_reference_has_every_public_name_and_no_other():
    reference = runpy.run_path(str(ROOT / "docs" / "site" / "site_reference.py"))
    text = "".join(reference["reference_pages"]().values())
    public = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (cohorts, cohorts.models, cohorts.plots)
        for name in module.__all__
        if name not in ("models", "plots")
    }
    listed = re.findall(r"auto\w+:: (\S+)", text)
    assert sorted(listed) == sorted(public), "List each public name once in docs/names.md."
    assert [name for name, found in public.items() if not found.__doc__] == []


@pytest.mark.slow
def test_the_site_reports_each_broken_link(tmp_path):
    pytest.importorskip("sphinx")
    for folder in ("docs", "scenarios", "analysis"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("README.md", "LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / file, tmp_path)
    broken = {
        "docs/tutorial.md": ["no_page.md", "results.md#no-heading", "#none-here", "../no_file.py"],
        "README.md": ["docs/index.md#no-group"],
    }
    for page, targets in broken.items():
        with (tmp_path / page).open("a", encoding="utf-8") as file:
            file.writelines(f"\n[link]({target})\n" for target in targets)
    words = [sys.executable, "-m", "sphinx", "-qWn", "-b", "dummy", "docs", "site"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    for missing in ("no_page", "no-heading", "none-here", "no_file", "no-group"):
        assert missing in done.stderr
