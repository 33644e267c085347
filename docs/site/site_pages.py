"""Makes a site of Markdown that is written to be read in the repository.

index.md's groups become the sidebar. What a page links to outside the manual, such as a scenario,
gets a page of its own in generated/, as do the notebook and the reference.
"""

import ast
import json
import posixpath
import re
import shutil
from pathlib import Path
from typing import Any

from site_reference import hide_arguments, link_names, mark_code, reference_pages

DOCS = Path(__file__).resolve().parents[1]
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")  # a link's path, without its anchor


def setup(app: Any) -> None:
    app.connect("config-inited", write_pages)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", mark_code)
    app.connect("autodoc-process-signature", hide_arguments)


def write_pages(*_: Any) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    for name, text in reference_pages().items():
        write(GENERATED / "reference" / f"{name}.md", text)
    for page in DOCS.glob("*.md"):
        for_site(page.read_text("utf-8"), DOCS, DOCS)


def adapt_page(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("generated/"):
        return
    text = for_site(source[0], DOCS, DOCS)
    if name == "index":
        for group, section in re.findall(r"(?ms)^## (.+?)\n(.*?)(?=^## |\Z)", text):
            text += contents(LINK.findall(section), group)
    if name == "names":
        text = link_names(text) + contents([f"generated/reference/{x}" for x in reference_pages()])
    source[0] = text


def contents(pages: list[str], caption: str = "") -> str:
    lines = [":hidden:", *[f":caption: {caption}"] * bool(caption), "", *dict.fromkeys(pages)]
    return "\n```{toctree}\n" + "\n".join(lines) + "\n```\n"


def for_site(text: str, origin: Path, folder: Path) -> str:
    """Text from the folder `origin`, with the links that a page in `folder` needs."""

    def moved(link: re.Match[str]) -> str:
        target = (origin / link[0]).resolve()
        if target.exists() and (DOCS not in target.parents or target.suffix == ".ipynb"):
            target = page_for(target)
        return posixpath.relpath(target.as_posix(), folder.as_posix())

    parts = re.split(r"(?ms)(^```.*?^```)", text)  # every second part is code
    return "".join(x if i % 2 else LINK.sub(moved, x) for i, x in enumerate(parts))


def page_for(path: Path) -> Path:
    """The page that shows a file or a folder of the repository. It is written on first use."""
    page = GENERATED / f"{path.relative_to(ROOT)}.md"
    if not page.exists():
        write(page, "")  # it may link to itself
        text = for_site(as_markdown(path), path.parent, page.parent)
        write(page, f"---\norphan: true\n---\n{text}")
    return page


def as_markdown(path: Path) -> str:
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        scripts = sorted(path.glob("*.py"))
        rows = (f"| [{x.name}]({path.name}/{x.name}) | {first_line(x)} |\n" for x in scripts)
        return f"# {name.capitalize()}\n\n| script | about |\n| --- | --- |\n{''.join(rows)}"
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text.replace(text.partition("\n")[0], "# Overview", 1)
    download = f"{{download}}`Download {path.name} </../{name}>`"
    if path.suffix == ".ipynb":
        cells = [(x["cell_type"], "".join(x["source"])) for x in json.loads(text)["cells"]]
        first, *rest = (f"```python\n{x}\n```" if kind == "code" else x for kind, x in cells)
        return "\n\n".join([first, download, *rest])
    return f"# {name}\n\n{download}\n\n```{'python' if path.suffix == '.py' else 'text'}\n{text}```"


def first_line(script: Path) -> str:
    return (ast.get_docstring(ast.parse(script.read_text("utf-8"))) or "").partition("\n")[0]


def write(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, "utf-8")
