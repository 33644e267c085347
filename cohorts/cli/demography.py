"""`cohorts demography`: a model, or each matrix in a table."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

import xarray as xr

import cohorts
from cohorts.cli import inputs
from cohorts.cli.matrix_tables import by_label, only_one
from cohorts.cli.outputs import check_paths, deliver, draw
from cohorts.cli.sources import files_in, is_matrix_table
from cohorts.core.description import aligned
from cohorts.core.model import Model
from cohorts.core.progress import watched, without_bars
from cohorts.core.results import shared
from cohorts.studies.inspecting.summary import summary


def analyse(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    analysis: str,
    initial: Path | None,
    per: float,
    outputs: tuple[Path, ...],
    figure: Path | None,
) -> None:
    sources, earlier = [initial, *files_in(name, settings)], inputs.earlier_result(initial)
    check_paths(sources, outputs, figure)
    if is_matrix_table(name):
        models = inputs.models_in_table(name, preset, settings)
    else:
        models = {"": inputs.chosen_model(name, preset, settings, earlier)}
    if figure:
        only_one(models, name, "--plot draws one model")

    def study(model: Model) -> xr.Dataset:
        start = inputs.chosen_start(model, earlier, initial, per)
        return cast(xr.Dataset, getattr(cohorts, analysis)(model, initial=start))

    draw(deliver(lambda: _of_each(study, models), _summary, sources, outputs), figure)


def _of_each(study: Callable[[Model], xr.Dataset], models: dict[str, Model]) -> xr.Dataset:
    if len(models) == 1:
        return by_label(study, models).popitem()[1]
    results: list[xr.Dataset] = []

    def so_far() -> xr.Dataset | None:
        return _stacked(results, [*models][: len(results)]) if results else None

    def analysed(model: Model) -> None:
        with without_bars():
            results.append(study(model))
        done.count()

    with watched(None, so_far) as done:
        done.begin(len(models), "model")
        by_label(analysed, models)
        return _stacked(results, [*models])


def _stacked(results: list[xr.Dataset], names: list[str]) -> xr.Dataset:
    stacked: xr.Dataset = xr.concat(
        results, "model", data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    labels = shared("model", "model", names, "")
    return stacked.assign_coords(model=labels).assign_attrs(layout="several_matrices")


def _summary(result: xr.Dataset) -> str:
    if "model" not in result.dims:
        return summary(result.drop_dims("time", errors="ignore"))
    numbers = {str(name): x for name, x in result.items() if x.dims == ("model",)}
    rows = [["", *numbers], ["unit", *(x.attrs["units"] for x in numbers.values())]]
    for i, label in enumerate(result["model"].values):
        rows.append([label, *(f"{x.values[i]:.4g}" for x in numbers.values())])
    return aligned(rows)
