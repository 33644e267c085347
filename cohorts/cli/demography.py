"""`cohorts demography`: a linear model, or each matrix in a table."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

import cohorts
from cohorts.cli import inputs
from cohorts.cli.matrix_tables import by_label, only_one
from cohorts.cli.outputs import check_paths, deliver, draw
from cohorts.cli.sources import files_in, is_table
from cohorts.core.description import aligned
from cohorts.core.model import Model
from cohorts.core.results import shared
from cohorts.studies.inspecting.summary import summary


def analyse(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    analysis: str,
    outputs: tuple[Path, ...],
    figure: Path | None,
) -> None:
    sources = files_in(name, settings)
    check_paths(sources, outputs, figure)
    if is_table(name):
        models = inputs.models_in_table(name, preset, settings)
    else:
        models = {"": inputs.chosen_model(name, preset, settings)}
    if figure:
        only_one(models, name, "--plot draws one model")
    study = getattr(cohorts, analysis)
    draw(deliver(lambda: _stacked(study, models), _summary, sources, outputs), figure)


def _stacked(study: Callable[[Model], xr.Dataset], models: dict[str, Model]) -> xr.Dataset:
    results = list(by_label(study, models).values())
    if len(results) == 1:
        return results[0]
    stacked: xr.Dataset = xr.concat(
        results, "model", data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    labels = shared("model", "model", list(models), "")
    return stacked.assign_coords(model=labels).assign_attrs(layout="several_matrices")


def _summary(result: xr.Dataset) -> str:
    if "model" not in result.dims:
        return summary(result.drop_dims("time", errors="ignore"))
    numbers = {str(name): x for name, x in result.items() if x.dims == ("model",)}
    rows = [["", *numbers], ["unit", *(x.attrs["units"] for x in numbers.values())]]
    for i, label in enumerate(result["model"].values):
        rows.append([label, *(f"{x.values[i]:.4g}" for x in numbers.values())])
    return aligned(rows)
