"""A table of matrices as a command's MODEL: the matrix models that it holds."""

import re
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import xarray as xr

import cohorts
from cohorts.cli.sources import matrices_in, with_labels
from cohorts.core.errors import FileError, ParameterError, collected_warnings, listed, warn
from cohorts.core.model import Model

# What files call the parts of a model. COMPADRE puts "mat" before the letters.
_PARTS = {
    **dict.fromkeys(["survival", "u"], "survival"),
    **dict.fromkeys(["fertility", "fecundity", "f"], "fertility"),
    **dict.fromkeys(["clonal", "clones", "c"], "clonal"),
    **dict.fromkeys(["matrix", "a"], "matrix"),
}


def models_in(text: str, settings: dict[str, object]) -> dict[str, Model]:
    """The models by their labels. `text` is FILE or FILE:LABELS."""
    if not (matrices := dict(_each_models_matrices(matrices_in(text)))):
        raise FileError(f"{text} has no matrix without a missing entry.")
    return by_label(lambda given: cohorts.MatrixModel(**given | settings), matrices)


def only_one(models: dict[str, Model], text: str, because: str) -> Model:
    first, *others = models
    if others:
        raise ParameterError(
            f"{because}, and {text} has {listed(list(models), 6)}. Pick one, as in "
            f'"{with_labels(text, first.split(", "))}".'
        )
    return models[first]


def _each_models_matrices(stack: xr.DataArray) -> Iterator[tuple[str, dict[str, xr.DataArray]]]:
    """Each model's labels as text, and its matrices as `MatrixModel` takes them."""
    dims = list(stack.dims[:-2])
    whole: dict[str, dict[Hashable, int]] = {"matrix": {}}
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


def _parts_along(labels: xr.DataArray) -> dict[str, dict[Hashable, int]]:
    """Where each part is, if this dimension tells survival from fertility."""
    keys = [re.sub(r"^mat(?!rix)|[\W_]", "", str(label).lower()) for label in labels.values]
    parts = {_PARTS.get(key, ""): {labels.name: place} for place, key in enumerate(keys)}
    is_split = {"survival", "fertility"} <= parts.keys() and "" not in parts
    return parts if is_split and len(parts) == len(keys) else {}


def by_label[Item, Result](
    work: Callable[[Item], Result], items: dict[str, Item]
) -> dict[str, Result]:
    """Work on each item. An error names its label, as does a warning that is not about all."""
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
