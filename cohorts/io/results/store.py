"""Where a sweep keeps its finished points: one SQLite file, or the same in memory.

Each point is one transaction, so a sweep that is killed loses only the points under way. Only the
process that called `sweep` writes. The file holds numbers and text; reading it runs no code.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.errors import FileError, ParameterError
from cohorts.core.version import FORMAT_VERSION, refuse_newer
from cohorts.io.writing import AnyPath, replacing

SQLITE_SIGNATURE = b"SQLite f"

_APPLICATION = int.from_bytes(b"coho")
_TABLES = f"""
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE sweep (settings TEXT, layout TEXT);
    CREATE TABLE points (point INTEGER PRIMARY KEY, failure TEXT, warning TEXT, attributes TEXT);
    CREATE TABLE variables (name TEXT PRIMARY KEY, dims TEXT, attributes TEXT, is_coordinate INT);
    CREATE TABLE arrays (
        name TEXT, point INTEGER, dtype TEXT, shape TEXT, data BLOB, PRIMARY KEY (name, point)
    );
"""


class Array(NamedTuple):
    """A variable of one point, as plain text and bytes."""

    name: str
    dims: str
    attributes: str
    is_coordinate: bool
    dtype: str
    shape: str
    data: bytes


class Record(NamedTuple):
    """All that is known of one point."""

    failure: str
    warning: str
    attributes: str = "{}"
    arrays: Sequence[Array] = ()


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


def record_of(result: xr.Dataset, warning: str) -> Record:
    arrays = []
    for name, variable in result.variables.items():
        values = variable.values
        if values.dtype.kind in "biuf":
            values = values.astype(values.dtype.newbyteorder("<"), copy=False)
            dtype, data = values.dtype.str, values.tobytes()
        elif all(isinstance(value, str) for value in values.flat):
            dtype, data = "text", json.dumps(values.ravel().tolist()).encode()
        else:
            raise ParameterError(f"A sweep holds real numbers and text, and {name} is neither.")
        description = as_json(variable.dims), as_json(variable.attrs), name in result.coords
        arrays.append(Array(str(name), *description, dtype, as_json(values.shape), data))
    return Record("", warning, as_json(result.attrs), arrays)


def values_of(dtype: str, shape: str, data: bytes) -> np.ndarray:
    flat = (
        np.array(json.loads(data), dtype=object) if dtype == "text" else np.frombuffer(data, dtype)
    )
    return flat.reshape(json.loads(shape))


def dataset_of(record: Record) -> xr.Dataset:
    """The reverse of `record_of`."""
    variables = {
        a.name: (json.loads(a.dims), values_of(a.dtype, a.shape, a.data), json.loads(a.attributes))
        for a in record.arrays
    }
    coordinates = [a.name for a in record.arrays if a.is_coordinate]
    return xr.Dataset(variables, attrs=json.loads(record.attributes)).set_coords(coordinates)


class Store:
    """A file's store holds no connection open, so a lazy result can be pickled or left lying."""

    def __init__(self, path: AnyPath | None) -> None:
        self.path = None if path is None else Path(path).expanduser().resolve()
        self._in_memory = sqlite3.connect(":memory:") if path is None else None

    def begin(self, settings: dict[str, Any], layout: dict[str, Any]) -> None:
        """Make a new store, or check that the one that is there was made with these settings."""
        if self.path and self.path.exists():
            ours, theirs = json.loads(as_json(settings)), self.description()[0]
            if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
                raise FileError(
                    f"{self.path} was made by a sweep that differs in: {', '.join(differing)}. "
                    "Repeat that call to finish it, or give this sweep a store of its own."
                )
            return
        row = as_json(settings), as_json(layout)
        if self._in_memory:
            _create(self._in_memory, row)
        elif self.path:
            with replacing(self.path) as draft, closing(sqlite3.connect(draft)) as database:
                _create(database, row)

    def description(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The sweep's settings, and the layout of its points."""
        with self.connection() as database:
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise FileError(f"{self.path} is not the store of a sweep.")
            refuse_newer(self.path, database.execute("PRAGMA user_version").fetchone()[0])
            settings, layout = database.execute("SELECT settings, layout FROM sweep").fetchone()
        return json.loads(settings), json.loads(layout)

    def add(self, point: int, record: Record) -> None:
        with self.connection() as database, database:
            database.execute("REPLACE INTO points VALUES (?, ?, ?, ?)", (point, *record[:3]))
            database.executemany(
                "INSERT OR IGNORE INTO variables VALUES (?, ?, ?, ?)",
                [a[:4] for a in record.arrays],
            )
            database.executemany(
                "REPLACE INTO arrays VALUES (?, ?, ?, ?, ?)",
                [(a.name, point, *a[4:]) for a in record.arrays],
            )

    def get(self, point: int) -> Record:
        with self.connection() as database:
            about = database.execute(
                "SELECT failure, warning, attributes FROM points WHERE point = ?", (point,)
            ).fetchone()
            rows = database.execute(
                "SELECT v.*, dtype, shape, data FROM variables v CROSS JOIN arrays a "
                "ON a.name = v.name AND point = ?",
                (point,),
            )
            return Record(about[0], about[1], about[2], [Array(*row) for row in rows])

    def succeeded(self, count: int) -> np.ndarray:
        done = np.zeros(count, dtype=bool)
        with self.connection() as database:
            for (point,) in database.execute("SELECT point FROM points WHERE failure = ''"):
                done[point] = True
        return done

    def troubled(self, column: str) -> tuple[int, int, str]:
        """How many points have a "failure" or a "warning", the first of them, and its text."""
        with self.connection() as database:
            query = f"SELECT COUNT(*), MIN(point), {column} FROM points WHERE {column} != ''"
            count, point, text = database.execute(query).fetchone()
        return count, point, text

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._in_memory:
                yield self._in_memory
            elif self.path:
                uri = f"{self.path.as_uri()}?mode=rw"  # which does not create a missing file
                with closing(sqlite3.connect(uri, uri=True, timeout=60)) as database:
                    database.execute("PRAGMA trusted_schema = OFF")
                    yield database
        except sqlite3.Error as error:
            raise FileError(
                f"Cannot use {self.path or 'memory'} as a sweep's store: {error}."
            ) from error

    def close(self) -> None:
        if self._in_memory:
            self._in_memory.close()


def _create(database: sqlite3.Connection, row: tuple[str, str]) -> None:
    database.executescript(_TABLES)
    with database:
        database.execute("INSERT INTO sweep VALUES (?, ?)", row)
