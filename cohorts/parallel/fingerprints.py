"""Telling whether a model, a function or a start is the same as in an earlier process.

A fingerprint is a hash of the user's code, without comments or line numbers, and of all the values
that it reaches. What has no lasting value, such as an open connection or a cache, counts by its
type alone. `resuming.py` covers those by running a stored point again.
"""

import copyreg
import os
import random
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohorts.core.user_code import (
    Walker,
    closure_of,
    function_in,
    goes_by_name,
    instructions,
    is_own,
    package_of,
)
from cohorts.parallel.patches import patches_of
from cohorts.parallel.references import References, dispatch_table, is_unseeded

_FILE_NAME = re.compile(r".{1,1000}\.(?!py$)[A-Za-z]\w{0,7}")


class Fingerprints(Walker):
    """Takes fingerprints, and notes the files that are named in what it has seen."""

    def __init__(self) -> None:
        super().__init__()
        self._folders = {Path()}

    def of(self, value: object) -> str:
        references = self._references = References()

        def walk() -> str:
            self._seen.clear()
            return self.digest([value, sorted(references.imported.items())])

        return references.until_complete(walk)

    def of_model(self, model: type) -> str:
        """The code of cohorts itself goes with its version, unless something was assigned to it."""
        installed = [
            (name, function.__code__)
            for owner in model.__mro__
            if not is_own(owner) and package_of(owner.__module__) != "cohorts"
            for name, member in vars(owner).items()
            if isinstance(function := function_in(member), FunctionType)
        ]
        return self.of([model, list(patches_of(model)), installed])

    def files(self) -> list[Path]:
        """The named files that exist, in the working directory or beside the code."""
        names = list(filter(_FILE_NAME.fullmatch, self.texts))
        paths = {folder / name for folder in self._folders for name in names}
        return sorted({path.resolve() for path in paths if os.path.isfile(path)})  # noqa: PTH113

    def parts(self, value: Any) -> Iterable[object]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            members = self._references.members_of(value)
            if is_own(value):
                return self._lasting(members)
            return [value.__name__, *(item for item in members.items() if is_own(item[1]))]
        if isinstance(value, CodeType):
            return _code(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if (function := function_in(value)) is not value:
            return [function]
        is_decorator = package_of(type(value).__module__) in ("functools", "numba")
        if is_decorator and (wrapped := getattr(value, "__wrapped__", None)):
            return [wrapped]
        if isinstance(value, Enum):
            return type(value), vars(value)
        if isinstance(value, PurePath):
            return [str(value)]
        return _data(value) or self._object(value)

    def _function(self, function: FunctionType) -> Iterable[object]:
        if goes_by_name(function):
            return function.__module__, function.__qualname__
        if table := dispatch_table(function):
            return [table]
        own = is_own(function)
        used = self._references.globals_of(function) if own else {}
        if own and (file := function.__globals__.get("__file__")):
            self._folders.add(Path(file).parent)
        return [
            function.__code__ if own else function.__code__.co_qualname,
            function.__defaults__,
            function.__kwdefaults__,
            *(self._lasting(names) for names in (used, closure_of(function), vars(function))),
        ]

    def _class(self, kind: type) -> Iterable[object]:
        if not is_own(kind):
            return kind.__module__, kind.__qualname__
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if not name.startswith("__") or "fields" in name or callable(function_in(member))
            if not name.startswith("__annotate") and name != "_value2member_map_"
        }
        return kind.__name__, kind.__bases__, type(kind), self._lasting(members)

    def _object(self, value: object) -> Iterable[object]:
        """The parts from which pickle would rebuild an object."""
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            reduced = None, (), getattr(value, "__dict__", None)
        if isinstance(reduced, str):
            return type(value), reduced, getattr(value, "__wrapped__", None)
        maker, arguments, state, *items = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = self._lasting(dict(sorted(state.items(), key=lambda x: str(x[0]))), type(value))
        return type(value), maker, arguments, state, *(list(more or ()) for more in items)

    def _lasting(self, names: Mapping[str, object], kind: type = object) -> list[object]:
        """The names and values, without caches, which differ by what has been run."""
        library = kind is not object and not is_own(kind)
        return [
            (name, value)
            for name, value in names.items()
            if name not in self._references.mutated or isinstance(value, ModuleType | FunctionType)
            if not isinstance(getattr(kind, str(name), None), cached_property)
            if not (library and "cache" in str(name))
            if name not in ("__doc__", "__name__", "__spec__", "__loader__", "__builtins__")
        ]


def _code(code: CodeType) -> Iterator[object]:
    """Constants count where they are used, which leaves out the docstring."""
    yield code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable
    for step in instructions(code):
        yield step.opname
        yield step.argval


def _data(value: object) -> Iterable[object] | None:
    """Arrays and tables by their contents, however they lie in memory. None for anything else."""
    if type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.names:  # there may be stray bytes between the fields
            return [(name, array[name]) for name in array.dtype.names]
        plain = array.dtype.kind in "biufcmM"
        return array.dtype.str, array.shape, array.tobytes() if plain else array.tolist()
    if isinstance(value, pd.DataFrame):
        return value.columns, value.index, [column for _, column in value.items()], value.attrs
    if isinstance(value, pd.Series | pd.Index):
        labels = value.names if isinstance(value, pd.Index) else [value.name, value.index]
        categories = getattr(value.dtype, "categories", None)
        return list(labels), str(value.dtype), categories, value.to_numpy()
    if isinstance(value, xr.Dataset):
        return dict(value.variables), value.attrs
    if isinstance(value, xr.DataArray):
        return value.name, value.variable, dict(value.coords.variables)
    if isinstance(value, xr.Variable):
        return value.dims, value.values, value.attrs
    if isinstance(value, np.random.Generator) and not is_unseeded(value):
        return [getattr(value.bit_generator.seed_seq, "entropy", None)]
    changing = np.random.Generator | np.random.RandomState | random.Random
    if isinstance(value, changing) or any(value is x for x in (os.environ, sys.modules)):
        return ["has no lasting value"]
    return None
