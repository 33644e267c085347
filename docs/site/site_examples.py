"""Runs the examples of the pages and the scenarios, and keeps their outputs in output/examples.

    python docs/site/site_examples.py [NAME ...]    such as tutorial or pike_msy; by default, all

Each page is run as a notebook, in an empty folder and with warnings as errors. There is one kernel
for each core, which takes page after page: starting one costs more than most pages do.
"""

import os
import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from loky import cpu_count
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

SITE = Path(__file__).resolve().parent
DOCS, ROOT = SITE.parent, SITE.parents[1]
OUTPUT = ROOT / "output" / "examples"
# A scenario that has a figure here takes a minute or more, so it is run only if it is named.
STORED = SITE / "stored"

# A picture right after an example is for readers of the repository. The site draws its own.
EXAMPLE = re.compile(r"(?ms)^```(python|sh)\n(.*?)^```\n(?:\n!\[[^\n]*\n)?")
PLOT_HANDLE = re.compile(r"(array\()?\[*<(Axes|matplotlib\.|xarray\.plot\.)|Text\(")
HIDDEN = {"tags": ["remove-input"]}
KERNELS = min(cpu_count(), 4)  # more would only wait for each other's compiling
ONE_CORE = {"LOKY_MAX_CPU_COUNT": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def as_notebook(markdown: str) -> NotebookNode:
    """Python blocks become cells. A shell block stays text, and a hidden cell runs `cohorts`."""
    cells, end = [], 0
    for block in EXAMPLE.finditer(markdown):
        language, code = block.groups()
        if language == "python":
            cells += [new_markdown_cell(markdown[end : block.start()]), new_code_cell(code.strip())]
        else:
            cells.append(new_markdown_cell(markdown[end : block.end()]))
            if lines := re.findall(r"(?m)^cohorts .*", code.replace("\\\n", "")):
                cells.append(new_code_cell(f"_site.run_commands({lines!r})", metadata=HIDDEN))
        end = block.end()
    cells.append(new_markdown_cell(markdown[end:]))
    return new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def examples(path: Path) -> list[NotebookNode]:
    if path.suffix == ".py":
        return [new_code_cell(f"_site.run_scenario({str(path)!r}, {str(OUTPUT)!r})")]
    text = path.read_text("utf-8")
    return code_cells(as_notebook(text) if path.suffix == ".md" else nbformat.reads(text, 4))


def kept_outputs(name: str) -> list[NotebookNode]:
    """The cells of a page or a scenario as they were last run, if they were."""
    path = OUTPUT / f"{name}.ipynb"
    return nbformat.read(path, 4).cells if path.exists() else []


def run(path: Path, kernel: AsyncKernelManager) -> None:
    """A block that opens with `# name.py` is also saved, for the page's commands to use."""
    cells = examples(path)
    with TemporaryDirectory() as folder:
        for cell in cells:
            if file := re.match(r"# (\w+\.py)\n", cell.source):
                Path(folder, file[1]).write_text(cell.source, "utf-8")
        begin = new_code_cell(f"import site_kernel as _site; _site.begin({folder!r})")
        end = new_code_cell("_site.end()")
        client = NotebookClient(new_notebook(cells=[begin, *cells, end]), km=kernel, timeout=900)
        try:
            cells = client.execute().cells[1:-1]
        finally:
            client.kc.stop_channels()
    for cell in cells:
        cell.outputs = [x for x in cell.outputs if not is_incidental(x, cell.source)]
    nbformat.write(new_notebook(cells=cells), OUTPUT / f"{path.name}.ipynb")


def is_incidental(output: NotebookNode, code: str) -> bool:
    """Whether it is only the axes that a plot returns, or the length of a file just written."""
    if output.output_type != "execute_result":
        return False
    value = output.data["text/plain"]
    return bool(PLOT_HANDLE.match(value)) or (value.isdigit() and ".write_text(" in code)


def main(*names: str) -> None:
    scripts = sorted(ROOT.glob("scenarios/*.py"))
    pages = sorted([*DOCS.glob("*.md"), *DOCS.glob("*.ipynb"), ROOT / "README.md"])
    quick = [x for x in scripts if not (STORED / f"{x.stem}.png").exists()]
    paths = [x for x in scripts + pages if x.stem in names] if names else quick + pages
    if unknown := set(names) - {x.stem for x in paths}:
        sys.exit(f"There is no page or scenario to run by the name of {', '.join(unknown)}.")
    if not names:
        shutil.rmtree(OUTPUT, ignore_errors=True)
    OUTPUT.mkdir(parents=True, exist_ok=True)

    search = os.pathsep.join(filter(None, [str(SITE), os.environ.get("PYTHONPATH")]))
    os.environ.update(ONE_CORE, PYTHONPATH=search)
    kernels, idle = (
        [AsyncKernelManager(transport_encryption="auto") for _ in range(KERNELS)],
        SimpleQueue(),
    )
    for kernel in kernels:
        idle.put(kernel)

    def passes(path: Path) -> bool:
        kernel, start = idle.get(), time.perf_counter()
        try:
            run(path, kernel)
        except CellExecutionError as error:
            print(f"{path.name} failed. {error}", file=sys.stderr)
            return False
        finally:
            idle.put(kernel)
        print(f"{time.perf_counter() - start:5.1f} s  {path.name}", flush=True)
        return True

    try:
        with ThreadPoolExecutor(KERNELS) as pool:
            paths = [x for x in paths if examples(x)]
            failed = [
                x.name for x, ok in zip(paths, pool.map(passes, paths), strict=True) if not ok
            ]
    finally:
        for kernel in kernels:
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)(now=True)
    if failed:
        sys.exit(f"Examples failed in {', '.join(failed)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
