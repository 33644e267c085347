"""Redraws the papers, and writes the table of verdicts to output/papers/validation.md."""

import re
from importlib import import_module

from paper import OUTPUT, ROOT, Paper, arguments, table
from PIL import Image
from verdicts.rule import COLUMNS, VERDICTS

PAPERS = {
    "perch": "Perch",
    "pike_cannibalism": "Cannibalistic pike",
    "pike_maternal": "Pike with two traits",
    "food_web": "Food webs",
    "phenology": "The breeding-time game",
}
PAGE = ROOT / "docs" / "validation.md"
GENERATED = re.compile(r"(<!-- (?:checks of )?(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURES = re.compile(r"\]\(validation/(\w+?)_(figure_\w+|thresholds)\.png\)")


def checked(name: str, paper: Paper) -> None:
    file = paper.folder / "checks.md"
    file.unlink(missing_ok=True)  # a run that fails must not leave old values
    found = import_module(name).redraw(paper)
    rows = (check.cells for check in import_module(f"verdicts.{name}").checks(found))
    file.write_text(f"{found.resolution}\n\n{table(COLUMNS, rows)}\n", "utf-8")


def counts(parts: dict[str, str]) -> str:
    rows = (
        [title, *(parts[name].count(f"| {verdict} |\n") for verdict in VERDICTS)]
        for name, title in PAPERS.items()
    )
    return table(["paper", *VERDICTS], rows) + "\n"


def update_docs(parts: dict[str, str]) -> None:
    """Fills in the page's tables, and copies the figures that it shows, in few colours."""
    page = GENERATED.sub(
        lambda found: found[1] + parts[found[2]] + found[3], PAGE.read_text("utf-8")
    )
    PAGE.write_text(page, "utf-8")
    for name, figure in FIGURES.findall(page):
        with Image.open(OUTPUT / name / f"{figure}.png") as image:
            small = image.convert("RGB").quantize(32, Image.Quantize.FASTOCTREE)
            small.save(PAGE.with_suffix("") / f"{name}_{figure}.png", optimize=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument(
        "--only", nargs="*", choices=PAPERS, help="redo these, and keep the others' last verdicts"
    )
    parser.add_argument("--docs", action="store_true", help="also update docs/validation.md")
    asked = parser.parse_args()
    for name in PAPERS if asked.only is None else asked.only:
        checked(name, Paper(name, asked))
    files = {name: OUTPUT / name / "checks.md" for name in PAPERS}
    if missing := [name for name, file in files.items() if not file.exists()]:
        print(f"The whole table has to wait for {', '.join(missing)}.")
        return
    parts = {name: file.read_text("utf-8") for name, file in files.items()}
    parts["counts"] = counts(parts)
    sections = (f"## {title}\n\n{parts[name]}" for name, title in PAPERS.items())
    (OUTPUT / "validation.md").write_text("\n".join([parts["counts"], *sections]), "utf-8")
    print(f"{parts['counts']}\nThe whole table is in {OUTPUT / 'validation.md'}")
    if asked.docs:
        update_docs(parts)


if __name__ == "__main__":
    main()
