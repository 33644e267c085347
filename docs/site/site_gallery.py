"""The gallery: a card and a page for each scenario, with its figure and what it printed."""

import ast
import re
from collections.abc import Iterable
from pathlib import Path

from site_examples import OUTPUT, ROOT, STORED, kept_outputs

SCENARIOS = ROOT / "scenarios"


def gallery_page() -> str:
    scripts = sorted(SCENARIOS.glob("*.py"))
    published = [x for x in scripts if "from cohorts.models import" in x.read_text("utf-8")]
    own = [x for x in scripts if x not in published]
    return (
        "# Scenarios\n\nEach script answers one question. Copy the nearest to yours, and edit it.\n"
        f"\n## With the published models\n\n{cards(published, 'scenarios')}"
        f"\n## With models of your own\n\n{cards(own, 'scenarios')}"
    )


def scenario_page(script: Path, download: str) -> str:
    source = script.read_text("utf-8")
    title, about = introduction(script)
    outputs = [x for cell in kept_outputs(script.name) for x in cell.outputs]
    printed = "".join(x.text for x in outputs if x.get("name") == "stdout")
    parts = [f"# {title}", about, figure(script)]
    if printed:
        parts.append(f"{{.printed}}\n```text\n{printed}```")
    if (STORED / f"{script.stem}.png").exists():
        parts.append("This script takes a minute or more, so its figure is from an earlier run.")
    code = source.split('"""', 2)[2].lstrip()
    return "\n\n".join([*parts, "## The script", download, f"```py\n{code}```\n"])


def with_cards(page: str) -> str:
    """A page of docs/, with cards in place of each `<!-- gallery: name name -->`."""
    return re.sub(
        r"(?m)^<!-- gallery: (.+?) -->",
        lambda found: cards((SCENARIOS / f"{x}.py" for x in found[1].split()), "../scenarios"),
        page,
    )


def cards(scripts: Iterable[Path], folder: str) -> str:
    items = (f"- [{figure(x)} {introduction(x)[0]}]({folder}/{x.name})\n" for x in scripts)
    return "{.gallery}\n" + "".join(items)


def introduction(script: Path) -> tuple[str, str]:
    """The docstring's question or first line, and the rest."""
    text = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or script.name
    title, rest = re.match(r"(.+?\?|.+) *((?s:.*))", text).groups()
    return title.rstrip("."), rest


def figure(script: Path) -> str:
    for path in (folder / f"{script.stem}.png" for folder in (OUTPUT, STORED)):
        if path.exists():
            return f"![The figure of {script.name}](/../{path.relative_to(ROOT).as_posix()})"
    return ""
