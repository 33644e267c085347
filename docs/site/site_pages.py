"""Makes a site of Markdown that is written to be read in the repository.

index.md's groups become the sidebar. What a page links to outside the manual, such as a scenario,
gets a page of its own in generated/, as does the reference. Each page is handed to MyST-NB as a
notebook, with the outputs that site_examples.py has kept.
"""

import posixpath
import re
import shutil
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from math_core import LatexToMathML
from site_examples import as_notebook, code_cells, kept_outputs
from site_gallery import gallery_page, introduction, scenario_page, with_cards
from site_reference import hide_arguments, link_names, mark_code, reference_pages

DOCS = Path(__file__).resolve().parents[1]
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
LINK = re.compile(r"(?<=\]\()(?!\w+:|/)[^)#\s]+")  # a link's path, without its anchor


def setup(app: Any) -> None:
    app.connect("config-inited", write_pages)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", mark_code)
    app.connect("autodoc-process-signature", hide_arguments)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))


def typeset(translator: Any, node: nodes.Element) -> None:
    """MathML, which browsers show without scripts or downloads."""
    is_block = isinstance(node, nodes.math_block)
    mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=is_block)
    translator.body.append(mathml)
    raise nodes.SkipNode


def write_pages(*_: Any) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    for name, text in reference_pages().items():
        write(GENERATED / "reference" / f"{name}.md", text)
    for page in DOCS.glob("*.md"):
        for_site(page.read_text("utf-8"), DOCS, DOCS)


def adapt_page(app: Any, name: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(name))
    if path.suffix == ".ipynb":
        notebook = nbformat.reads(source[0], 4)
        notebook.cells[0].source += f"\n\n{download(path)}"
    else:
        notebook = as_notebook(source[0] if GENERATED in path.parents else adapted(name, source[0]))
    if GENERATED in path.parents and "reference" not in path.parts:
        notebook.metadata["orphan"] = True
    outputs = kept_outputs(path.name.replace(".md.md", ".md"))
    for cell, ran in zip(code_cells(notebook), outputs, strict=False):
        cell.outputs = ran.outputs if ran.source == cell.source else []
    source[0] = nbformat.writes(notebook)


def adapted(name: str, text: str) -> str:
    groups = re.findall(r"(?ms)^## (.+?)\n(.*?)(?=^## |\Z)", text) if name == "index" else []
    text = for_site(with_cards(text), DOCS, DOCS)
    for group, section in groups:
        text += contents(LINK.findall(for_site(section, DOCS, DOCS)), group)
    if name == "names":
        text = link_names(text) + contents([f"generated/reference/{x}" for x in reference_pages()])
    return text


def contents(pages: list[str], caption: str = "") -> str:
    lines = [":hidden:", *[f":caption: {caption}"] * bool(caption), "", *dict.fromkeys(pages)]
    return "\n```{toctree}\n" + "\n".join(lines) + "\n```\n"


def for_site(text: str, origin: Path, folder: Path) -> str:
    """Text from the folder `origin`, with the links that a page in `folder` needs."""

    def moved(link: re.Match[str]) -> str:
        target = (origin / link[0]).resolve()
        if target.exists() and DOCS not in target.parents:
            target = page_for(target)
        return posixpath.relpath(target.as_posix(), folder.as_posix())

    parts = re.split(r"(?ms)(^```.*?^```)", text)  # every second part is code
    return "".join(x if i % 2 else LINK.sub(moved, x) for i, x in enumerate(parts))


def page_for(path: Path) -> Path:
    """The page that shows a file or a folder of the repository. It is written on first use."""
    page = GENERATED / f"{path.relative_to(ROOT)}.md"
    if not page.exists():
        write(page, "")  # it may link to itself
        write(page, for_site(as_markdown(path), path.parent, page.parent))
    return page


def as_markdown(path: Path) -> str:
    if path == ROOT / "scenarios":
        return gallery_page()
    if path.parent == ROOT / "scenarios":
        return scenario_page(path, download(path))
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        scripts = sorted(path.glob("*.py"))
        rows = (f"| [{x.name}]({path.name}/{x.name}) | {introduction(x)[0]} |\n" for x in scripts)
        return f"# {name.capitalize()}\n\n| script | about |\n| --- | --- |\n{''.join(rows)}"
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text.replace(text.partition("\n")[0], "# Overview", 1)
    language = "py" if path.suffix == ".py" else "text"
    return f"# {name}\n\n{download(path)}\n\n```{language}\n{text}```"


def download(path: Path) -> str:
    return f"{{download}}`Download {path.name} </../{path.relative_to(ROOT).as_posix()}>`"


def write(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, "utf-8")
