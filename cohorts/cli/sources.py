"""Values that an option takes from a file, as in `--set matrix=plots.csv:year=1985`."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, get_args, get_origin

import cohorts
from cohorts.core.errors import ParameterError, listed

if TYPE_CHECKING:
    import xarray as xr

    from cohorts.core.model import Model


def file_and_part(text: str) -> tuple[Path, str | None]:
    """FILE or FILE:PART. Either may have a colon of its own, as a path on Windows does."""
    colons = [found.start() for found in re.finditer(r":(?![\\/])", text)]
    ends = [len(text), *colons]
    end = next((end for end in ends if _is_file(text[:end])), min(ends))
    return Path(text[:end]), text[end + 1 :] or None


def with_labels(text: str, labels: Iterable[str]) -> str:
    """FILE or FILE:LABELS, narrowed down by further labels."""
    path, part = file_and_part(text)
    return f"{path}:{','.join(filter(None, [part, *labels]))}"


def is_matrix_table(model: str) -> bool:
    """Whether a command's MODEL is a table of matrices."""
    return file_and_part(model)[0].suffix not in ("", ".py")


def files_in(model: str, settings: Iterable[str]) -> list[Path]:
    """The files that MODEL and NAME=VALUE options read, and that no output may replace."""
    values = [model, *(setting.partition("=")[2].strip() for setting in settings)]
    paths = (file_and_part(value)[0] for value in values)
    return [path.expanduser() for path in paths if _is_file(str(path))]


def is_matrix(kind: type[Model], name: str) -> bool:
    declared = kind.__specification__.parameters
    return name in declared and _depth(declared[name].kind) == 2


def matrix_in(text: str, name: str, kind: type[Model], over_years: bool = False) -> object:
    """A list in JSON, or one of a file's."""
    declared = kind.__specification__.parameters
    with suppress(ParameterError):  # its type may have a way of its own to read a text
        declared[name].checked(text)
        return text
    if text == "null" or text.startswith("["):
        try:
            return json.loads(text)
        except ValueError:
            raise ParameterError(f"Write {name} as [[0,2],[0.5,0]], or name a file.") from None
    matrices, path = matrices_in(text), file_and_part(text)[0]
    for dim in matrices.dims[:-2]:
        labels = matrices[dim].values.tolist()
        if len(labels) == 1:
            matrices = matrices.squeeze(dim)
        elif name in labels and set(labels) <= declared.keys():  # so none is overlooked
            matrices = matrices.sel({dim: name})
    if undecided := matrices.dims[: -2 - over_years]:
        labels = list(map(str, matrices[dim := undecided[0]].values))
        raise ParameterError(
            f"{path} has a matrix for each {dim!r}: {listed(labels, 8)}. Say which is meant, as in "
            f'"{name}={with_labels(text, labels[:1])}".'
        )
    return matrices


def matrices_in(text: str) -> xr.DataArray:
    """The matrices of FILE or FILE:LABELS. LABELS is a list of LABEL or COLUMN=LABEL."""
    path, part = file_and_part(text)
    picks = [pick.strip() for pick in part.split(",")] if part else []
    pairs = (pick.split("=", 1) for pick in picks if "=" in pick)
    matrices = cohorts.read_matrices(path, where={key.strip(): value for key, value in pairs})
    for label in (pick for pick in picks if "=" not in pick):
        matrices = _picked(matrices, label, path)
    return matrices


def _picked(matrices: xr.DataArray, label: str, path: Path) -> xr.DataArray:
    """F+C is the sum of two, such as the sexual and the clonal births."""
    known = {dim: list(map(str, matrices[dim].values)) for dim in matrices.dims[:-2]}
    for terms in ([label], label.split("+")):
        dims = [dim for dim, labels in known.items() if set(terms) <= set(labels)]
        if len(dims) > 1:
            raise ParameterError(
                f"In {path}, {label!r} could be in any of {listed(list(map(str, dims)))}. Write "
                f"{dims[0]}={label}."
            )
        if dims:
            places = [known[dims[0]].index(term) for term in terms]
            return matrices.isel({dims[0]: places}).sum(dims, skipna=False)
    labels = listed([label for labels in known.values() for label in labels])
    raise ParameterError(f"{path} has no matrix {label!r}. Its labels are {labels or 'none'}.")


def _depth(kind: object) -> int:
    """How deep tuples or lists are nested in a parameter's type."""
    return (get_origin(kind) in (tuple, list)) + max(map(_depth, get_args(kind)), default=0)


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except OSError, RuntimeError:  # a long value is too long for a name, and ~x is no one's home
        return False
