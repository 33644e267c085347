"""Telling whether a model, a function or a start is the same as in an earlier process."""

from __future__ import annotations

import hashlib
from functools import cached_property, partial
from types import CodeType, FunctionType
from typing import Any

import xarray as xr

from cohorts.core.state import Cohorts, State
from cohorts.io.results.store import as_json


def code_of(model: type) -> str:
    """What the user wrote in a model's classes. The library's own goes with its version."""
    members = [
        [name, fingerprint(member)]
        for owner in model.__mro__
        if owner.__module__.partition(".")[0] not in ("cohorts", "builtins")
        for name, member in sorted(vars(owner).items())
        if not name.startswith("_") or isinstance(member, FunctionType)
    ]
    return _digest(members)


def _digest(value: Any) -> str:
    return hashlib.sha256(as_json(value).encode()).hexdigest()


def fingerprint(value: Any, seen: frozenset[int] = frozenset()) -> Any:
    """What a value is, in terms that are the same in the next process."""
    if id(value) in seen:
        return None
    of = partial(fingerprint, seen=seen | {id(value)})
    if isinstance(value, FunctionType):
        if value.__module__.partition(".")[0] == "cohorts":
            return value.__qualname__
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        own = [
            x for x in used if not callable(x) or getattr(x, "__module__", None) == value.__module__
        ]
        return _digest(of([value.__code__, value.__defaults__, value.__kwdefaults__, own]))
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, of(value.co_consts)]
    if isinstance(value, partial):
        return of([value.func, value.args, value.keywords])
    if isinstance(value, property):
        return of(value.fget)
    if isinstance(value, cached_property):
        return of(value.func)
    if isinstance(value, State):
        return _digest([dict(value.environment), of(value.cohorts)])
    if isinstance(value, Cohorts):
        return dict(value.columns)
    if isinstance(value, xr.Dataset):
        return _digest({str(name): variable.values for name, variable in value.variables.items()})
    if isinstance(value, dict):
        return [[str(key), of(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [of(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if hasattr(value, "tolist") and not isinstance(value, type):
        return _digest(value)
    text = repr(value)
    return type(value).__name__ if " at 0x" in text or "<module" in text else text
