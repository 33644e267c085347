"""A store's points as one Dataset, whose values are read only when they are asked for.

Points may differ in their labels (the nodes of a web, the years) or lengths (the slots of cohorts).
Labels are joined, and what a point lacks is NaN or "". A coordinate that is the same in all points
stays single. The Dataset shows the store as it was when opened, even if the sweep goes on.
"""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from cohorts.core.errors import FileError
from cohorts.core.results import MEANINGS
from cohorts.io.results.records import shape_of, values_of
from cohorts.io.results.store import FAILED, NOT_RUN, SUCCEEDED, Store, states_in
from cohorts.io.writing import AnyPath

_Row = tuple[str, str, bytes]  # the dtype, shape and data of a variable at one point
_Index = tuple[slice | np.ndarray, ...]

_MOST_VALUES = 1_000_000  # in one query
_AT_ONCE = 500  # points in one query, during which a sweep cannot write


def open_sweep(source: AnyPath | Store) -> xr.Dataset:
    store = source if isinstance(source, Store) else Store(source)
    layout = store.description()[1]
    if study := layout.get("study"):
        raise FileError(
            f"{store.path} is the store of a {study}, and holds only its steps. Repeat the call "
            "with this store to get the result, and save that."
        )
    swept: dict[str, int] = layout["sizes"]
    total = math.prod(swept.values())
    coords = {name: tuple(coordinate) for name, coordinate in layout["coords"].items()}
    variables: dict[str, object] = {}
    with store.connection() as database, database:
        database.execute("BEGIN")  # so that no point arrives between one query and the next
        states = states_in(database, total)
        snapshot = _Snapshot(store, _settings(database), tuple(swept.values()), states)
        described = {
            name: (json.loads(dims), json.loads(attributes), is_coordinate)
            for name, dims, attributes, is_coordinate in database.execute("SELECT * FROM variables")
        }
        labels = {
            name: _joined(database, name) for name, about in described.items() if about[0] == [name]
        }
        kinds = _kinds(database)
        sizes = {dim: len(values) for dim, (values, _) in labels.items()}
        for name, (dims, _, _) in described.items():
            for _, shape, _ in kinds[name]:
                sizes |= {
                    dim: max(sizes.get(dim, 0), n) for dim, n in zip(dims, shape, strict=True)
                }

        for name, (dims, attributes, is_coordinate) in described.items():
            differing = {dim: labels[dim][0] for dim in dims if dim in labels and labels[dim][1]}
            if name in labels:
                coords[name] = (dims, labels[name][0], attributes)
            elif (
                is_coordinate
                and not differing
                and len(variants := _variants(database, name, 2)) == 1
            ):
                coords[name] = (dims, _plain(variants[0]), attributes)
            else:
                own = {dim: sizes[dim] for dim in dims}
                stored, first_shape, points = kinds[name][0]
                whole = (first_shape, points) == (tuple(own.values()), total) and not differing
                is_text = any(kind[0] == "text" for kind in kinds[name])
                dtype = object if is_text else stored if whole else float
                stacked = _Stacked(snapshot, name, own, dtype, differing)
                lazy = ([*swept, *dims], indexing.LazilyIndexedArray(stacked), attributes)
                (coords if is_coordinate else variables)[name] = lazy
        attributes = _common_attributes(database) | layout["attributes"]
    for name in ("failure", "warning"):
        remarks = _Remarks(snapshot, name, {}, object, {})
        about = {"units": "1", "long_name": MEANINGS[name]}
        variables[name] = ([*swept], indexing.LazilyIndexedArray(remarks), about)
    done = np.count_nonzero(states != NOT_RUN)
    attributes |= {
        "status": "complete" if done == total else "partial",
        "points_failed": int(np.count_nonzero(states == FAILED)),
    }
    if done < total:
        attributes["stopped_by"] = f"Only {done} of its {total} points have been run."
    return xr.Dataset(variables, coords, attributes)


def _settings(database: sqlite3.Connection) -> str:
    return str(database.execute("SELECT settings FROM sweep").fetchone()[0])


def _kinds(database: sqlite3.Connection) -> dict[str, list[tuple[str, tuple[int, ...], int]]]:
    """Each type and shape that a variable has, with the number of points that have it.

    They are counted here, since GROUP BY needs a temporary file, and the disk may be full.
    """
    kinds = defaultdict(list)
    counts = Counter(database.execute("SELECT name, dtype, shape FROM arrays"))
    for (name, dtype, shape), count in counts.items():
        kinds[name].append((dtype, shape_of(shape), count))
    return kinds


def _variants(database: sqlite3.Connection, name: str, most: int | None = None) -> list[np.ndarray]:
    """A variable's different values, in the order of the points."""
    seen: dict[_Row, None] = {}
    query = "SELECT dtype, shape, data FROM arrays WHERE name = ? ORDER BY point"
    for row in database.execute(query, (name,)):
        seen[row] = None
        if len(seen) == most:
            break
    return [values_of(*row) for row in seen]


def _joined(database: sqlite3.Connection, dim: str) -> tuple[np.ndarray, bool]:
    """All the labels that any point has along a dimension, and whether the points differ."""
    variants = _variants(database, dim)
    if len(variants) == 1:
        return _plain(variants[0]), False
    labels = np.concatenate(variants)
    keys = (key for variant in variants for key in _keys(variant))
    joined = np.array(list(dict(zip(keys, labels, strict=True)).values()))
    return (joined if labels.dtype == object else np.sort(joined)), True


def _keys(labels: np.ndarray) -> Iterator[tuple[object, int]]:
    """Keys that tell apart labels that are repeated, and make NaN equal to itself."""
    seen: Counter[object] = Counter()
    for label in labels.tolist():
        label = label if label == label else None
        seen[label] += 1
        yield label, seen[label]


def _plain(values: np.ndarray) -> np.ndarray:
    return values.astype(str) if values.dtype == object else values.copy()


def _common_attributes(database: sqlite3.Connection) -> dict[str, object]:
    common: dict[str, object] | None = None
    last = None
    for (text,) in database.execute("SELECT attributes FROM points WHERE failure = ''"):
        if text != last:
            own, last = json.loads(text), text
            common = own if common is None else {k: v for k, v in common.items() if own.get(k) == v}
    return common or {}


@dataclass
class _Snapshot:
    """Which points a store had when it was opened. One that has succeeded stays as it is."""

    store: Store
    settings: str
    shape: tuple[int, ...]
    states: np.ndarray

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        with self.store.connection() as database:
            if _settings(database) != self.settings:
                raise FileError(
                    f"{self.store.path} now holds another sweep than the one that this result was "
                    "read from. Load it again."
                )
            yield database


class _Stacked(BackendArray):
    """One variable over all points. `differing` has the joined labels where points differ."""

    def __init__(
        self,
        snapshot: _Snapshot,
        name: str,
        sizes: dict[str, int],
        dtype: DTypeLike,
        differing: dict[str, np.ndarray],
    ) -> None:
        self._snapshot, self._name, self._sizes = snapshot, name, sizes
        self._differing = differing
        self.shape, self.dtype = (*snapshot.shape, *sizes.values()), np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        swept = self._snapshot.shape
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        wanted = [np.atleast_1d(indices) for indices in chosen]
        points = np.ravel_multi_index(np.ix_(*wanted[: len(swept)]), swept).ravel()
        inner = wanted[len(swept) :]
        values = np.empty([len(points), *map(len, inner)], self.dtype)
        with self._snapshot.connection() as database:
            for row, own in enumerate(self._points(database, points, _outer(inner))):
                values[row, ...] = own
        return values.reshape([len(indices) for indices in chosen if indices.ndim])

    def _points(
        self, database: sqlite3.Connection, points: np.ndarray, part: _Index
    ) -> Iterator[np.ndarray | str | float]:
        """The given `part` of each point's values, or a blank."""
        shape, blank = tuple(self._sizes.values()), "" if self.dtype == object else np.nan
        joined = {d: {x: i for i, x in enumerate(_keys(xs))} for d, xs in self._differing.items()}

        @lru_cache(maxsize=1024)
        def places(own_shape: tuple[int, ...], *labels: _Row | None) -> _Index:
            """Where the values of a point with these labels go."""
            indices = dict(zip(self._sizes, map(np.arange, own_shape), strict=True))
            for dim, row in zip(joined, labels, strict=True):
                if row:
                    indices[dim] = np.array([joined[dim][x] for x in _keys(values_of(*row))], int)
            return _outer(list(indices.values()))

        at_once = max(1, min(_AT_ONCE, _MOST_VALUES // max(math.prod(shape), 1)))
        for first in range(0, len(points), at_once):
            some = points[first : first + at_once]
            there = some[self._snapshot.states[some] == SUCCEEDED].tolist()
            rows, *labels = (_rows(database, name, there) for name in (self._name, *joined))
            for point in some.tolist():
                if point not in rows:
                    yield blank
                    continue
                own = values_of(*rows[point])
                if joined or own.shape != shape:
                    padded = np.full(shape, blank, self.dtype)
                    padded[places(own.shape, *(x.get(point) for x in labels))] = own
                    own = padded
                yield own[part]


class _Remarks(_Stacked):
    """The failures, or the warnings."""

    def _points(
        self, database: sqlite3.Connection, points: np.ndarray, part: _Index
    ) -> Iterator[str]:
        of_failures = self._name == "failure"
        query = f"SELECT {self._name} FROM points WHERE point = ?"
        for point, state in zip(points.tolist(), self._snapshot.states[points], strict=True):
            if state == NOT_RUN:
                yield "not run" if of_failures else ""
            elif of_failures and state == SUCCEEDED:
                yield ""
            else:
                (text,) = database.execute(query, (point,)).fetchone() or ("",)
                yield text or ("It had failed, and has since been run again." * of_failures)


def _rows(database: sqlite3.Connection, name: str, points: list[int]) -> dict[int, _Row]:
    """The type, shape and data of a variable, at those of the points that have it."""
    marks = ", ".join("?" * len(points))
    query = f"SELECT point, dtype, shape, data FROM arrays WHERE name = ? AND point IN ({marks})"
    return {row[0]: row[1:] for row in database.execute(query, (name, *points))}


def _outer(indices: list[np.ndarray]) -> _Index:
    """As `np.ix_`, but slices where they will do, which are much faster."""
    if all(len(x) and (np.diff(x) == 1).all() for x in indices):
        return tuple(slice(x[0], x[-1] + 1) for x in indices)
    return np.ix_(*indices)
