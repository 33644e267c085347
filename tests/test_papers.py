"""The quick part of `make papers`, and the rule that gives its verdicts."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import cohorts

ROOT = Path(__file__).parents[1]
SCRIPTS = ROOT / "analysis" / "papers"


@pytest.fixture
def verdicts(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return lambda name: importlib.import_module(f"verdicts.{name}")


@pytest.mark.parametrize("paper", ["perch", "pike_cannibalism", "pike_maternal", "phenology"])
def test_the_manual_has_the_verdicts_of_this_code(paper, verdicts):
    page = (ROOT / "docs" / "validation.md").read_text("utf-8")
    checks = list(verdicts(paper).quick_checks())
    assert checks
    for check in checks:
        assert f"| {' | '.join(check.cells)} |" in page


@pytest.mark.slow
def test_a_few_webs_keep_as_many_fish_as_the_papers(verdicts):
    shares = [c for c in verdicts("food_web").quick_checks() if "% of webs" in c.result]
    assert [check.verdict for check in shares] == ["reproduced"] * 15


@pytest.mark.parametrize(
    ("ours", "as_printed", "verdict"),
    [
        (8.854, 8.846, "reproduced"),
        (8.854, 8.9, "calibrated"),
        (8.854, None, "calibrated"),
        (8.856, 8.85, "not reproduced"),
        (float("nan"), 8.85, "not reproduced"),
    ],
)
def test_a_printed_number_counts_to_half_its_last_digit(ours, as_printed, verdict, verdicts):
    rule = verdicts("rule")
    assert rule.Check("", "", rule.printed("8.85"), ours, as_printed).verdict == verdict


def test_a_near_miss_is_shown_with_enough_digits_to_see_it(verdicts):
    assert verdicts("rule").about("0.79").show(0.77984) == "0.7798"


def test_the_scripts_and_scenarios_use_public_names_alone():
    public = {module.__name__: module.__all__ for module in (cohorts, cohorts.models)}
    for script in [*SCRIPTS.rglob("*.py"), *(ROOT / "scenarios").glob("*.py")]:
        for node in ast.walk(ast.parse(script.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cohorts"):
                assert {name.name for name in node.names} <= set(public[node.module]), script
            if isinstance(node, ast.Attribute):
                assert not re.match("_[a-z]", node.attr), script
