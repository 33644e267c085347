"""A model's declarations laid out for reading: in a terminal, a notebook or the manual."""

import html
import inspect
from collections.abc import Mapping, Sequence
from typing import Literal, get_args, get_origin

from cohorts.core.parameters import Parameter
from cohorts.core.settings import Settings

_HEADINGS = ("parameter", "value", "unit", "symbol", "range", "meaning")


def as_text(model: type[Settings], values: Mapping[str, object], presets: Mapping[str, str]) -> str:
    parts = [about(model), aligned([_HEADINGS, *_rows(model, values)])]
    if presets:
        parts.append(aligned([("preset", "meaning"), *presets.items()]))
    return "\n\n".join(parts)


def as_html(model: type[Settings], values: Mapping[str, object]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        left = f'<{tag} style="text-align:left">'
        return "<tr>" + "".join(f"{left}{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in _rows(model, values))
    title = html.escape(about(model).splitlines()[0])
    return f"<table><caption>{title}</caption>{row('th', _HEADINGS)}{body}</table>"


def as_markdown(model: type[Settings], values: Mapping[str, object]) -> str:
    rows = [(f"`{name}`", *cells) for name, *cells in _rows(model, values)]
    table = [_HEADINGS, ["---"] * len(_HEADINGS), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in table)


def about(model: type) -> str:
    """The class's own docstring; an inherited one would describe something else."""
    return inspect.cleandoc(vars(model).get("__doc__") or model.__name__)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(map(str.ljust, cells, widths, strict=True)).rstrip() for cells in rows
    )


def _rows(model: type[Settings], values: Mapping[str, object]) -> list[tuple[str, ...]]:
    return [
        (name, _shown(values[name]), p.unit, p.symbol, _allowed(p), p.about)
        for name, p in model._declared.items()
    ]


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _allowed(declared: Parameter) -> str:
    if get_origin(declared.kind) is Literal:
        return ", ".join(map(str, get_args(declared.kind)))
    return str(declared.range)
