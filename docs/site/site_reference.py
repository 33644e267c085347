"""The reference: the docstring of each public name, in the groups that names.md gives."""

import inspect
import re
from functools import reduce
from pathlib import Path
from typing import Any

import cohorts
from cohorts.core.description import as_markdown
from cohorts.core.run import Method

NAMES = Path(__file__).parents[1] / "names.md"
# The library makes these, so their arguments are not public.
HANDED_OVER = (cohorts.Individual, cohorts.Lake, cohorts.Population)


def reference_pages() -> dict[str, str]:
    """Markdown by the name of its page, in order."""
    members = {label.strip("`"): names for label, names in rows("Members").items()}
    return {
        re.sub(r"\W+", "_", group.lower()): "\n".join(
            [f"# {group}\n", *(entry(name, members.get(name, [])) for name in names)]
        )
        for group, names in rows("Names").items()
    }


def rows(heading: str) -> dict[str, list[str]]:
    """The names in the second column of that section's table, by the text in its first."""
    section = NAMES.read_text("utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (.+?) \| (`.+?) \|", section, re.MULTILINE)
    return {label: re.findall(r"`([\w.]+)`", names) for label, names in cells}


def entry(name: str, members: list[str]) -> str:
    found = reduce(getattr, name.split("."), cohorts)
    kind = "class" if inspect.isclass(found) else "function"
    directive = f".. auto{kind}:: cohorts.{name}"
    if members:
        directive += f"\n   :members: {', '.join(members)}\n   :inherited-members:"
    text = f"```{{eval-rst}}\n{directive}\n```\n"
    if kind == "class" and issubclass(found, (Method, cohorts.MatrixModel)):
        defaults = {name: declared.default for name, declared in found._declared.items()}
        text += f"\n{as_markdown(found, defaults)}\n"
    return text


def link_names(page: str) -> str:
    """names.md, with each name in its table as a link to its docstring."""
    for names in rows("Names").values():
        links = (f"{{py:obj}}`{name} <cohorts.{name}>`" for name in names)
        page = page.replace(", ".join(f"`{name}`" for name in names), ", ".join(links), 1)
    return page


def mark_code(app: Any, what: str, name: str, of: Any, options: Any, lines: list[str]) -> None:
    """A block that is indented after an empty line is code, as in Markdown."""
    text = re.sub(r"(?m)^(\S.*\n)\n(?=    )", r"\1\n::\n\n", "\n".join(lines))
    lines[:] = text.split("\n")


def hide_arguments(app: Any, what: str, name: str, of: Any, *_: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and of in HANDED_OVER else None
