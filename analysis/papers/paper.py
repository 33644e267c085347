"""What the scripts share: their flags, their sweeps' stores, and the folder that they write to."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import cohorts

ROOT = Path(__file__).parents[2]
OUTPUT = ROOT / "output" / "papers"
PARTS = "bifurcations", "maps", "meshes", "webs"  # the costly ones
COLOURS = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"  # as in cohorts.plots
STYLE = {
    "axes.prop_cycle": pyplot.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "legend.fontsize": "small",
    "legend.frameon": False,
}


def arguments(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--full",
        nargs="*",
        choices=PARTS,
        help="use the papers' own resolution, for these parts or else for all; the same command "
        "goes on after an interruption",
    )
    parser.add_argument("--webs", type=int, default=300, help="how many, unless in full")
    return parser


class Paper:
    """One run of one script. `full` holds the parts that are done at the paper's resolution."""

    def __init__(self, name: str, asked: argparse.Namespace) -> None:
        self.full, self.webs = () if asked.full is None else asked.full or PARTS, asked.webs
        self.folder = OUTPUT / name
        self.folder.mkdir(parents=True, exist_ok=True)
        pyplot.switch_backend("agg")
        pyplot.style.use(STYLE)

    def sweep(self, part: str, name: str, model: Any, over: Any, **options: Any) -> xr.Dataset:
        """Only a full part has stores, so a reduced one never shows the results of older code."""
        store = self.folder / f"{name}.sweep" if part in self.full else None
        grid = cohorts.sweep(model, over, store=store, **options)
        if grid.attrs["points_failed"]:
            raise SystemExit(f"Points of the sweep {name!r} failed, which would bias its results.")
        return grid

    def save(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png")
        pyplot.close(figure)
        print(f"Wrote {self.folder / name}.png", flush=True)


def per_cm(values: xr.DataArray) -> xr.DataArray:
    """From a mesh's classes to a density over length, summed over any second trait."""
    values = values.sum([dim for dim in values.dims if dim == "age1_length_class"])
    return values.swap_dims(size_class="length") / (values.length[1] - values.length[0]).item()


def table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    columns = list(columns)
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)
