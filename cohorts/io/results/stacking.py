"""A store's points as one Dataset, whose values are read only when they are asked for.

Points may differ in their labels (the nodes of a web) or lengths (the slots of cohorts). Labels are
joined, and what a point lacks is NaN or "". A coordinate that is the same in all points stays
single.
"""

from __future__ import annotations

import json
import math
import sqlite3
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from cohorts.core.results import MEANINGS
from cohorts.io.results.store import Store, values_of
from cohorts.io.writing import AnyPath

_ARRAY = "SELECT dtype, shape, data FROM arrays WHERE name = ? AND point = ?"


def open_sweep(source: AnyPath | Store) -> xr.Dataset:
    store = source if isinstance(source, Store) else Store(source)
    layout = store.description()[1]
    swept: dict[str, int] = layout["sizes"]
    coords = {name: tuple(coordinate) for name, coordinate in layout["coords"].items()}
    variables: dict[str, Any] = {}
    with store.connection() as database:
        done, good = database.execute("SELECT COUNT(*), TOTAL(failure = '') FROM points").fetchone()
        described = {
            name: (json.loads(dims), json.loads(attributes), is_coordinate)
            for name, dims, attributes, is_coordinate in database.execute("SELECT * FROM variables")
        }
        labels = {
            name: _joined(database, name) for name, about in described.items() if about[0] == [name]
        }
        kinds = {name: _kinds(database, name) for name in described}
        sizes = {dim: len(values) for dim, (values, _) in labels.items()}
        for name, (dims, _, _) in described.items():
            for _, shape, _ in kinds[name]:
                sizes |= {
                    dim: max(sizes.get(dim, 0), n) for dim, n in zip(dims, shape, strict=True)
                }

        for name, (dims, attributes, is_coordinate) in described.items():
            shifting = {dim: labels[dim][0] for dim in dims if dim in labels and labels[dim][1]}
            if name in labels:
                coords[name] = (dims, labels[name][0], attributes)
            elif (
                is_coordinate
                and not shifting
                and len(variants := _variants(database, name, 2)) == 1
            ):
                coords[name] = (dims, _plain(variants[0]), attributes)
            else:
                shape = tuple(sizes[dim] for dim in dims)
                stored, first_shape, points = kinds[name][0]
                whole = (first_shape, points) == (shape, math.prod(swept.values())) and not shifting
                dtype = object if stored == "text" else stored if whole else float
                stacked = _Stacked(
                    store,
                    name,
                    tuple(swept.values()),
                    dict(zip(dims, shape, strict=True)),
                    dtype,
                    shifting,
                )
                lazy = ([*swept, *dims], indexing.LazilyIndexedArray(stacked), attributes)
                (coords if is_coordinate else variables)[name] = lazy
        attributes = _common_attributes(database) | layout["attributes"]
    for name in ("failure", "warning"):
        remarks = _Remarks(store, name, tuple(swept.values()), {}, object, {})
        about = {"units": "1", "long_name": MEANINGS[name]}
        variables[name] = ([*swept], indexing.LazilyIndexedArray(remarks), about)
    total = math.prod(swept.values())
    attributes |= {
        "status": "complete" if done == total else "partial",
        "points_failed": int(done - good),
    }
    if done < total:
        attributes["stopped_by"] = f"Only {done} of its {total} points have been run."
    return xr.Dataset(variables, coords, attributes)


def _kinds(database: sqlite3.Connection, name: str) -> list[tuple[str, tuple[int, ...], int]]:
    """Each type and shape that a variable has, with the number of points that have it."""
    query = "SELECT dtype, shape, COUNT(*) FROM arrays WHERE name = ? GROUP BY dtype, shape"
    return [(t, tuple(json.loads(shape)), n) for t, shape, n in database.execute(query, (name,))]


def _variants(database: sqlite3.Connection, name: str, most: int | None = None) -> list[np.ndarray]:
    """A variable's different values, in the order of the points."""
    seen: dict[Any, None] = {}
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
    joined = np.array(list(dict.fromkeys(labels))) if labels.dtype == object else np.unique(labels)
    return joined, True


def _plain(values: np.ndarray) -> np.ndarray:
    return values.astype(str) if values.dtype == object else values.copy()


def _common_attributes(database: sqlite3.Connection) -> dict[str, Any]:
    common: dict[str, Any] | None = None
    for (text,) in database.execute("SELECT attributes FROM points WHERE failure = ''"):
        own = json.loads(text)
        common = own if common is None else {k: v for k, v in common.items() if own.get(k) == v}
    return common or {}


class _Stacked(BackendArray):
    """One variable over all points. `shifting` has the joined labels where points differ."""

    def __init__(
        self,
        store: Store,
        name: str,
        swept: tuple[int, ...],
        sizes: dict[str, int],
        dtype: Any,
        shifting: dict[str, np.ndarray],
    ) -> None:
        self._store, self._name, self._swept, self._sizes = store, name, swept, sizes
        self._places = {
            dim: {x: i for i, x in enumerate(xs.tolist())} for dim, xs in shifting.items()
        }
        self.shape, self.dtype = (*swept, *sizes.values()), np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        wanted = [np.atleast_1d(indices) for indices in chosen]
        outer, inner = wanted[: len(self._swept)], np.ix_(*wanted[len(self._swept) :])
        points = np.ravel_multi_index(np.ix_(*outer), self._swept)
        values = np.empty([len(indices) for indices in wanted], self.dtype)
        with self._store.connection() as database:
            for place, point in np.ndenumerate(points):
                values[place] = self._point(database, int(point))[inner]
        return values.reshape([len(indices) for indices in chosen if indices.ndim])

    def _point(self, database: sqlite3.Connection, point: int) -> np.ndarray:
        row = database.execute(_ARRAY, (self._name, point)).fetchone()
        shape = tuple(self._sizes.values())
        own = None if row is None else values_of(*row)
        if own is not None and own.shape == shape and not self._places:
            return own
        values = np.full(shape, "" if self.dtype == object else np.nan, self.dtype)
        if own is not None:
            places = [
                [
                    self._places[dim][x]
                    for x in values_of(*database.execute(_ARRAY, (dim, point)).fetchone()).tolist()
                ]
                if dim in self._places
                else range(length)
                for dim, length in zip(self._sizes, own.shape, strict=True)
            ]
            values[np.ix_(*places)] = own
        return values


class _Remarks(_Stacked):
    """The failures, or the warnings."""

    def _point(self, database: sqlite3.Connection, point: int) -> np.ndarray:
        row = database.execute(
            f"SELECT {self._name} FROM points WHERE point = ?", (point,)
        ).fetchone()
        return np.array(row[0] if row else "not run" if self._name == "failure" else "", object)
