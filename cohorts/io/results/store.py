"""Where a sweep keeps its finished points: one SQLite file, or the same in memory.

Points are written in transactions, about two a second, so a sweep that is killed loses little more
than the points under way. Only the process that called `sweep` writes. The file holds numbers and
text; reading it runs no code.
"""

import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from cohorts.core.errors import FileError, SimulationError, warn
from cohorts.core.version import FORMAT_VERSION, refuse_newer
from cohorts.io.results.records import Array, Record, as_json
from cohorts.io.writing import AnyPath, replacing

SQLITE_SIGNATURE = b"SQLite f"
RELEASE = "the version of cohorts"  # among the settings
NOT_RUN, FAILED, SUCCEEDED = range(3)

_BETWEEN_COMMITS = 0.5  # seconds; each commit waits for the disk
_MOST_HELD = 16_000_000  # bytes that wait for a commit
_QUIET_WAIT = 15  # seconds for which a reader may hold up the sweep without a warning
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
_CENSUSES = "CREATE TABLE IF NOT EXISTS censuses (point INTEGER PRIMARY KEY, census TEXT)"
_ADVICE = {  # by the start of SQLite's name for the error
    ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_FSYNC"): (
        " Make room on its disk or in your quota; the same call then goes on from there."
    ),
    ("SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_NOLFS"): (
        " Its file system must support locks. Put the store on a local disk."
    ),
}


class WriteError(FileError, SimulationError):
    """The store took no more points. `partial` holds those that it has."""


class Store:
    """A file's store holds no connection open, so a lazy result can be pickled or left lying."""

    def __init__(self, path: AnyPath | None, study: str = "sweep") -> None:
        self.study = study
        self.path = None if path is None else Path(path).expanduser().resolve()
        self._in_memory = sqlite3.connect(":memory:") if path is None else None
        self._dims: dict[str, str] = {}  # of each variable so far
        self._held: dict[int, Record] = {}
        self._held_bytes, self._committed_at = 0, -math.inf

    @property
    def exists(self) -> bool:
        return self.path is not None and self.path.exists()

    def begin(self, settings: Mapping[str, object], layout: Mapping[str, object]) -> None:
        """Make a new store, or check that the one that is there was made with these settings."""
        if self.exists:
            ours, (theirs, their_layout) = json.loads(as_json(settings)), self.description()
            if (study := their_layout.get("study", "sweep")) != self.study:
                raise FileError(
                    f"{self.path} is the store of a {study}. Give this {self.study} one of its own."
                )
            # Each release has its own way to record a call, so nothing else can be compared.
            if (release := theirs.get(RELEASE)) != ours.get(RELEASE):
                raise FileError(
                    f"{self.path} was made by release {release} of cohorts, and this is "
                    f"{ours.get(RELEASE)}, whose results may differ. Finish it with that release, "
                    f"or give this {study} a store of its own."
                )
            if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
                raise FileError(
                    f"{self.path} was made by a {study} that differs in: {', '.join(differing)}. "
                    f"Repeat that call to finish it, or give this {study} a store of its own."
                )
            with self.connection() as database:
                self._dims = dict(database.execute("SELECT name, dims FROM variables"))
            return
        row = as_json(settings), as_json(layout)
        with self._explaining():
            if self._in_memory:
                _create(self._in_memory, row)
            elif self.path:
                with replacing(self.path) as draft, closing(sqlite3.connect(draft)) as database:
                    _create(database, row)

    def description(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The sweep's settings, and the layout of its points."""
        with self.connection() as database:
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise FileError(f"{self.path} is not the store of a {self.study}.")
            refuse_newer(self.path, database.execute("PRAGMA user_version").fetchone()[0])
            settings, layout = database.execute("SELECT settings, layout FROM sweep").fetchone()
        return json.loads(settings), json.loads(layout)

    def add(self, point: int, record: Record) -> None:
        """The record is held until the next commit."""
        for array in record.arrays:
            if (usual := self._dims.get(array.name, array.dims)) != array.dims:
                clash = f"{array.name} has the dimensions {array.dims} here, and {usual} at other "
                record = Record(f"{clash}points. Give it the same at all.", record.warning)
                break
        self._dims |= {array.name: array.dims for array in record.arrays}
        self._held[point] = record
        self._held_bytes += record.nbytes

    def commit_if_due(self) -> None:
        waited = time.monotonic() - self._committed_at
        if waited > _BETWEEN_COMMITS or self._held_bytes > _MOST_HELD:
            self.commit()

    def commit(self, patience: float = math.inf) -> None:
        """Write the points that are held. A reader is waited for, up to `patience` seconds."""
        began, warned = time.monotonic(), False
        while self._held and not self._written():
            waited = time.monotonic() - began
            if waited > patience:
                return
            if waited > _QUIET_WAIT and not warned:
                warned = True
                warn(
                    f"The {self.study} is waiting for its store {self.path}, which something else "
                    f"is reading. Close that program or its cursor, and the {self.study} goes on."
                )
            time.sleep(0.2)  # seconds in which other readers get their turn

    def _written(self) -> bool:
        """False if the file is locked. SQLite waits only briefly, since it is deaf to Ctrl-C."""
        with self.connection(timeout=0.5, fault=WriteError) as database:
            try:
                with database:
                    database.execute("BEGIN EXCLUSIVE")
                    _insert(database, self._held, censuses=self.path is not None)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    return False
                raise
        self._held, self._held_bytes, self._committed_at = {}, 0, time.monotonic()
        return True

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
            arrays = [Array(*row) for row in rows]
            return Record(about[0], about[1], about[2], arrays, _last_census(database, point))

    def states(self, count: int) -> np.ndarray:
        with self.connection() as database:
            return states_in(database, count)

    def succeeded(self, count: int) -> np.ndarray:
        return np.asarray(self.states(count) == SUCCEEDED)

    def troubled(self, column: str) -> tuple[int, int, str]:
        """How many points have a "failure" or a "warning", the first of them, and its text."""
        with self.connection() as database:
            query = f"SELECT COUNT(*), MIN(point), {column} FROM points WHERE {column} != ''"
            count, point, text = database.execute(query).fetchone()
        return count, point, text

    @contextmanager
    def connection(
        self, timeout: float = 60, fault: type[FileError] = FileError
    ) -> Iterator[sqlite3.Connection]:
        with self._explaining(fault):
            if self._in_memory:
                yield self._in_memory
            elif self.path:
                database = sqlite3.connect(_uri(self.path), timeout=timeout, uri=True)
                with closing(database):
                    database.execute("PRAGMA trusted_schema = OFF")
                    yield database

    @contextmanager
    def _explaining(self, fault: type[FileError] = FileError) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "")
            advice = "".join(text for codes, text in _ADVICE.items() if code.startswith(codes))
            place = self.path or "memory"
            raise fault(
                f"Cannot use {place} as a {self.study}'s store: {error}.{advice}"
            ) from error

    def close(self) -> None:
        if self._in_memory:
            self._in_memory.close()


def states_in(database: sqlite3.Connection, count: int) -> np.ndarray:
    """For each point: NOT_RUN, FAILED or SUCCEEDED."""
    states = np.zeros(count, dtype=np.int8)
    query = "SELECT point, failure != '' FROM points WHERE point < ?"
    for point, failed in database.execute(query, (count,)):
        states[point] = FAILED if failed else SUCCEEDED
    return states


def _uri(path: PurePath) -> str:
    """A URI that does not create a missing file. A network drive's host goes in the path."""
    place = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{'' if place.startswith('/') else '/'}{place}?mode=rw"


def _create(database: sqlite3.Connection, row: tuple[str, str]) -> None:
    database.executescript(_TABLES)
    with database:
        database.execute("INSERT INTO sweep VALUES (?, ?)", row)


def _insert(database: sqlite3.Connection, records: dict[int, Record], censuses: bool) -> None:
    database.executemany(
        "REPLACE INTO points VALUES (?, ?, ?, ?)",
        ((point, *record[:3]) for point, record in records.items()),
    )
    # A variable is described as at its first point, in whatever order the points arrive.
    first: dict[str, tuple[object, ...]] = {}
    for point, record in sorted(records.items()):
        first |= {a.name: (*a[:4], point) for a in record.arrays if a.name not in first}
    database.executemany(
        "INSERT INTO variables VALUES (?, ?, ?, ?) ON CONFLICT (name) DO UPDATE "
        "SET attributes = excluded.attributes, is_coordinate = excluded.is_coordinate "
        "WHERE ? < (SELECT MIN(point) FROM arrays WHERE name = excluded.name)",
        first.values(),
    )
    database.executemany(
        "REPLACE INTO arrays VALUES (?, ?, ?, ?, ?)",
        ((a.name, point, *a[4:]) for point, record in records.items() for a in record.arrays),
    )
    for point, record in records.items():
        if censuses and (census := record.last_census):
            text = as_json([census.attributes, [(*a[:-1], a.data.hex()) for a in census.arrays]])
            database.execute(_CENSUSES)
            database.execute("REPLACE INTO censuses VALUES (?, ?)", (point, text))


def _last_census(database: sqlite3.Connection, point: int) -> Record | None:
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'censuses'").fetchone():
        for (text,) in database.execute("SELECT census FROM censuses WHERE point = ?", (point,)):
            attributes, rows = json.loads(text)
            arrays = [Array._make([*row[:-1], bytes.fromhex(row[-1])]) for row in rows]
            return Record("", "", attributes, arrays)
    return None
