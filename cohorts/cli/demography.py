"""`cohorts demography`: a linear model, or each matrix in a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import cohorts
from cohorts.cli import inputs
from cohorts.cli.outputs import check_paths, deliver, draw
from cohorts.cli.sources import files_in
from cohorts.core.description import aligned
from cohorts.core.errors import FileError, ParameterError, collected_warnings, listed, warn
from cohorts.core.model import Model
from cohorts.core.results import shared
from cohorts.studies.inspecting.summary import summary

# What files call the parts of a model. COMPADRE puts "mat" before the letters.
_PARTS = {
    **dict.fromkeys(["survival", "u"], "survival"),
    **dict.fromkeys(["fertility", "fecundity", "f"], "fertility"),
    **dict.fromkeys(["clonal", "clones", "c"], "clonal"),
    **dict.fromkeys(["matrix", "a"], "matrix"),
}


def analyse(
    name: str,
    preset: str | None,
    settings: tuple[str, ...],
    where: tuple[str, ...],
    analysis: str,
    outputs: tuple[Path, ...],
    figure: Path | None,
) -> None:
    table = Path(name) if Path(name).suffix and not re.search(r"\.py(:\w*)?$", name) else None
    if preset if table else where:
        raise ParameterError("--preset is for a model, and --where for a table of matrices.")
    sources = [table, *files_in(settings)]
    check_paths(sources, outputs, figure)
    if table:
        matrices = cohorts.read_matrices(table, where=inputs.named("--where", where))
        models = _each(dict(_matrices_in(matrices)), inputs.named("--set", settings))
    else:
        models = {"": inputs.chosen_model(name, preset, settings)}
    if not models:
        raise FileError(f"{table} has no matrix without a missing entry.")
    if figure and len(models) > 1:
        raise ParameterError(
            f"--plot draws one model, and {table} has {listed(list(models), 6)}. Pick one with "
            "--where COLUMN=VALUE."
        )
    study = getattr(cohorts, analysis)
    draw(deliver(lambda: _stacked(study, models), _summary, sources, outputs), figure)


def _matrices_in(stack: xr.DataArray) -> Iterator[tuple[str, dict[str, xr.DataArray]]]:
    """Each model's labels as text, and its matrices as `MatrixModel` takes them."""
    dims = list(stack.dims[:-2])
    whole: dict[str, dict[Any, int]] = {"matrix": {}}
    parts = next((x for dim in dims if (x := _parts_along(stack[dim]))), whole)
    dims = [dim for dim in dims if dim not in parts.get("survival", ())]
    for place in np.ndindex(*(stack.sizes[dim] for dim in dims)):
        one = stack.isel(dict(zip(dims, place, strict=True)))
        label = ", ".join(str(one[dim].item()) for dim in dims)
        given = {part: one.isel(at, drop=True) for part, at in parts.items()}
        known = {part: matrix for part, matrix in given.items() if matrix.notnull().all()}
        if given.keys() - known.keys() <= {"matrix"} and "survival" in known:
            young = known["fertility"] + known.get("clonal", 0)
            yield label, {"survival": known["survival"], "fertility": young}
        elif "matrix" in known:
            yield label, {"matrix": known["matrix"]}
        elif any(matrix.notnull().any() for matrix in given.values()):
            warn(f"Left out {label or 'the model'}: it lacks a matrix or an entry.")


def _parts_along(labels: xr.DataArray) -> dict[str, dict[Any, int]]:
    """Where each part is, if this dimension tells survival from fertility."""
    keys = [re.sub(r"^mat(?!rix)|[\W_]", "", str(label).lower()) for label in labels.values]
    parts = {_PARTS.get(key, ""): {labels.name: place} for place, key in enumerate(keys)}
    is_split = {"survival", "fertility"} <= parts.keys() and "" not in parts
    return parts if is_split and len(parts) == len(keys) else {}


def _each(matrices: dict[str, Any], settings: dict[str, str]) -> dict[str, Model]:
    return _by_label(lambda given: cohorts.MatrixModel(**given | settings), matrices)


def _stacked(study: Callable[[Model], xr.Dataset], models: dict[str, Model]) -> xr.Dataset:
    results = list(_by_label(study, models).values())
    if len(results) == 1:
        return results[0]  # type: ignore[no-any-return]
    stacked: xr.Dataset = xr.concat(
        results, "model", data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    labels = shared("model", "model", list(models), "")
    return stacked.assign_coords(model=labels).assign_attrs(layout="several_matrices")


def _by_label(work: Callable[[Any], Any], items: dict[str, Any]) -> dict[str, Any]:
    """An error says which it is about, and so does a warning that is not about all."""
    done, warned = {}, dict[str, list[str]]()
    for label, item in items.items():
        with collected_warnings() as messages:
            try:
                done[label] = work(item)
            except ParameterError as error:
                raise ParameterError(f"{label}: {error}" if label else str(error)) from None
        for message in dict.fromkeys(messages):
            warned.setdefault(message, []).append(label)
    for message, labels in warned.items():
        warn(message if len(labels) == len(items) else f"{listed(labels, 6)}: {message}")
    return done


def _summary(result: xr.Dataset) -> str:
    if "model" not in result.dims:
        return summary(result.drop_dims("time", errors="ignore"))
    numbers = {str(name): x for name, x in result.items() if x.dims == ("model",)}
    rows = [["", *numbers], ["unit", *(x.attrs["units"] for x in numbers.values())]]
    for i, label in enumerate(result["model"].values):
        rows.append([label, *(f"{x.values[i]:.4g}" for x in numbers.values())])
    return aligned(rows)
