"""What the scripts share: their flags, their sweeps' stores, and the folder that they write to."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from checks import COLUMNS, Check, table
from matplotlib import pyplot
from matplotlib.figure import Figure

import cohorts

ROOT = Path(__file__).parents[2]
OUTPUT = ROOT / "output" / "papers"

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


class Paper:
    """One run of one script, as the command line asks for it."""

    def __init__(self, name: str, description: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "--full",
            action="store_true",
            help="the paper's own resolution; the same command goes on after an interruption",
        )
        self.full: bool = parser.parse_args().full
        self.folder = OUTPUT / name
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "checks.md").unlink(
            missing_ok=True
        )  # a failed run must not leave old values
        pyplot.switch_backend("agg")
        pyplot.style.use(STYLE)

    def sweep(self, name: str, model: Any, over: Any, **options: Any) -> xr.Dataset:
        """Only a full run has stores, so a reduced one never shows the results of older code."""
        store = self.folder / f"{name}.sweep" if self.full else None
        grid = cohorts.sweep(model, over, store=store, **options)
        if grid.attrs["points_failed"]:
            raise SystemExit(f"Points of the sweep {name!r} failed, which would bias its results.")
        return grid

    def save(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png")
        pyplot.close(figure)

    def report(self, resolution: str, checks: Iterable[Check]) -> None:
        text = f"{resolution}\n\n{table(COLUMNS, (check.cells for check in checks))}\n"
        (self.folder / "checks.md").write_text(text, "utf-8")
        print(f"Wrote the figures and checks.md to {self.folder}")


def per_cm(values: xr.DataArray) -> xr.DataArray:
    """From a mesh's classes to a density over length, summed over any second trait."""
    values = values.sum([dim for dim in values.dims if dim == "age1_length_class"])
    return values.swap_dims(size_class="length") / (values.length[1] - values.length[0]).item()


def mean_growth(barren: Any, lengths: Iterable[float], **second_trait: float) -> list[float]:
    """The mean length a year later, in an IPM that has no young to blur it."""
    starts = (cohorts.State(cohorts.Cohorts(number=[1], length=x, **second_trait)) for x in lengths)
    return [cohorts.simulate(barren, 1, initial=start).mean_length[-1].item() for start in starts]
