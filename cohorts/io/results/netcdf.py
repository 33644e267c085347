"""Results as files. They hold numbers and text only, so loading one runs no code."""

import io
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
import xarray as xr

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.version import refuse_newer
from cohorts.io.results.stacking import open_sweep
from cohorts.io.results.store import SQLITE_SIGNATURE
from cohorts.io.results.tidy_csv import save_table
from cohorts.io.writing import AnyPath, replacing

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OTHER_TABLES = (".tsv", ".xlsx", ".xls", ".ods")
_CHECKSUM = {"fletcher32": True}  # which shows up damage
_COMPRESSION = {"zlib": True, "complevel": 1}


def save(result: xr.Dataset, path: AnyPath) -> None:
    """Write a result as NetCDF, or to a path that ends in .csv its summaries as a table.

    A file that is there is replaced whole, or not at all.
    """
    if not isinstance(result, xr.Dataset):
        raise ParameterError(f"Write save(result, path); a {type(result).__name__} is no result.")
    if "cohorts_format" not in result.attrs:
        raise ParameterError(
            "This Dataset lacks the attributes of a result, so nothing would say what it is. "
            "Write it with its own to_netcdf method, or with to_dataframe().to_csv."
        )
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        save_table(result, path)
    elif suffix in _OTHER_TABLES:
        raise ParameterError(f"Cannot write {suffix} files. End {path} in .csv, or in .nc.")
    else:
        save_netcdf(result, path)


def save_netcdf(result: xr.Dataset, path: AnyPath, compressed: bool = True) -> None:
    """The file is made in memory, because HDF5 crashes the process when a write to disk fails."""
    encoding = {
        name: _CHECKSUM | (_COMPRESSION if compressed else {})
        for name, variable in result.data_vars.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fi"
    }
    image = io.BytesIO()
    try:
        with _without_a_cluster():
            result.drop_encoding().to_netcdf(image, engine="h5netcdf", encoding=encoding)
    except (TypeError, ValueError) as error:  # something that the user added
        raise FileError(f"Cannot write {path} as NetCDF: {error}") from error
    with replacing(path) as draft:
        draft.write_bytes(image.getvalue())


def load(path: AnyPath) -> xr.Dataset:
    """Read a result that `save` wrote, whole, into memory. A sweep's store opens lazily."""
    file, opening = Path(path).expanduser(), _opening(path)
    result = open_sweep(file) if opening == SQLITE_SIGNATURE else _load_netcdf(path, file, opening)
    if result.attrs.get("status") == "partial":
        warn(f"{path} holds a partial run. {result.attrs.get('stopped_by', '')}")
    return result


def is_result(path: AnyPath) -> bool:
    """Whether a file is meant for `load`, even if it is damaged."""
    return Path(path).suffix == ".nc" or _opening(path) in (_HDF5_SIGNATURE, SQLITE_SIGNATURE)


def _opening(path: AnyPath) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as stream:
            return stream.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise FileError(f"Cannot read {path}: {os.strerror(error.errno or 0)}.") from error


def _load_netcdf(path: AnyPath, file: Path, opening: bytes) -> xr.Dataset:
    import h5py  # type: ignore[import-untyped]

    if not _HDF5_SIGNATURE.startswith(opening):
        raise _foreign(path)
    try:
        # A foreign file is refused before xarray, which might warn of it, has seen it.
        with h5py.File(file) as stored:
            version = stored.attrs.get("cohorts_format")
        if np.size(version) != 1 or np.asarray(version).dtype.kind not in "iu":
            raise _foreign(path)
        refuse_newer(path, np.asarray(version).item())
        result = xr.load_dataset(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort"
        )
    except FileError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise FileError(
            f"{path} is truncated or damaged. Copy it again from its source, or repeat the run."
        ) from error
    return result.drop_encoding()


def _foreign(path: AnyPath) -> FileError:
    if Path(path).suffix.lower() == ".csv":
        return FileError(
            f"{path} is a table, not a whole result. Read it with pandas.read_csv. To load, plot "
            "or go on from a run, save it as .nc."
        )
    return FileError(
        f"{path} is not a result that cohorts saved. Open other NetCDF files with xarray."
    )


def _without_a_cluster() -> AbstractContextManager[object]:
    """With a Dask client at hand, xarray would ask its scheduler to lock a file in our memory."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()
