"""One point of a sweep as plain text and bytes, which is how it travels and is stored."""

import json
import sys
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError
from cohorts.core.results import Labelled

_LARGEST = 999_000_000  # bytes in an array; SQLite refuses a row of 1e9
_ENCODER = json.JSONEncoder(default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


class Array(NamedTuple):
    """A variable of one point."""

    name: str
    dims: str
    attributes: str
    is_coordinate: bool
    dtype: str
    shape: str
    data: bytes

    @property
    def values(self) -> np.ndarray:
        return values_of(self.dtype, self.shape, self.data)


class Record(NamedTuple):
    """All that is known of one point."""

    failure: str
    warning: str
    attributes: str = "{}"
    arrays: Sequence[Array] = ()
    last_census: Record | None = None  # to go on from, where `arrays` are only some variables
    on_offer: Sequence[str] = ()  # all its variables, if it lacks one that was asked for

    @property
    def nbytes(self) -> int:
        own = len(self.attributes) + sum(len(array.data) for array in self.arrays)
        return own + (self.last_census.nbytes if self.last_census else 0)


def as_json(value: object) -> str:
    return _ENCODER.encode(value)


def record_of(result: xr.Dataset, further: Mapping[str, Labelled]) -> Record:
    """The record of `result.assign(further)`, without the cost of that call."""
    arrays, coordinates = [], set(result.coords)
    for name, variable in dict(result.variables, **further).items():
        values = variable.values
        if values.dtype.kind in "biuf":
            _check_size(name, values.nbytes)
            values = values.astype(values.dtype.newbyteorder("<"), copy=False)
            dtype, data = sys.intern(values.dtype.str), values.tobytes()
        elif values.dtype.kind == "U" or all(isinstance(value, str) for value in values.flat):
            dtype, data = "text", as_json(values.ravel().tolist()).encode()
            _check_size(name, len(data))
        else:
            raise ParameterError(f"A sweep holds real numbers and text, and {name} is neither.")
        # Text that is one object for all the points of a batch is sent only once.
        about = _as_list(variable.dims), sys.intern(as_json(variable.attrs)), name in coordinates
        arrays.append(Array(str(name), *about, dtype, _as_list(values.shape), data))
    return Record("", "", as_json(result.attrs), arrays)


def record_of_numbers(numbers: Mapping[str, ArrayLike]) -> Record:
    """A record of single numbers and vectors that have no labels."""
    variables = {name: ((f"{name}_entry",)[: np.ndim(x)], x) for name, x in numbers.items()}
    return record_of(xr.Dataset(variables), {})


def numbers_in(record: Record) -> dict[str, Any]:
    """The reverse of `record_of_numbers`."""
    return {x.name: x.values.copy()[()] for x in record.arrays}


def values_of(dtype: str, shape: str, data: bytes) -> np.ndarray:
    flat = (
        np.array(json.loads(data), dtype=object) if dtype == "text" else np.frombuffer(data, dtype)
    )
    return flat.reshape(shape_of(shape))


def dataset_of(record: Record) -> xr.Dataset:
    """The reverse of `record_of`."""
    variables = {
        a.name: (json.loads(a.dims), a.values, json.loads(a.attributes)) for a in record.arrays
    }
    coordinates = [a.name for a in record.arrays if a.is_coordinate]
    return xr.Dataset(variables, attrs=json.loads(record.attributes)).set_coords(coordinates)


@lru_cache(maxsize=1024)
def shape_of(text: str) -> tuple[int, ...]:
    return tuple(json.loads(text))


@lru_cache(maxsize=1024)
def _as_list(items: tuple[Hashable, ...]) -> str:
    return as_json(items)


def _check_size(name: object, size: int) -> None:
    if size > _LARGEST:
        raise ParameterError(
            f"{name} takes {size / 1e9:.1f} GB at this point, and a sweep holds under 1 GB for a "
            "variable of one point. Keep less of it with keep=, or leave it out with variables=."
        )
