"""Packing some work as this process has it now, for workers whose files may say otherwise.

cloudpickle sends a script's code by value, and an imported module's by name. Here all of the user's
own code goes by value, with the globals that it uses, and only installed libraries go by name.
"""

import io
import marshal
import os
import pickle
import sys
import threading
import uuid
from annotationlib import Format, get_annotations
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache, singledispatch
from pkgutil import resolve_name
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from cohorts.core.user_code import goes_by_name, is_own
from cohorts.parallel.batches import Work
from cohorts.parallel.patches import Patch, patches_of
from cohorts.parallel.references import References, dispatch_table, is_unseeded

# For pickle: a function and its arguments, then perhaps a state and what fills that in.
Reduction = tuple[object, ...]

_ABSENT = object()
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_CACHED = type(lru_cache(print))
_OF_A_FUNCTION = "__name__ __qualname__ __module__ __doc__ __defaults__ __kwdefaults__ __dict__"


@dataclass
class Parcel:
    """The work, and what must be in place in a worker while it runs."""

    work: Work
    patches: list[Patch]
    imported: dict[str, ModuleType]  # the user's modules that are imported inside functions

    @contextmanager
    def in_place(self) -> Iterator[None]:
        with ExitStack() as undo:
            for owner, name, value in self.patches:
                undo.callback(_assign, owner, name, vars(owner).get(name, _ABSENT))
                _assign(owner, name, value)
            for name, module in self.imported.items():
                if name in sys.modules:
                    undo.callback(sys.modules.__setitem__, name, sys.modules[name])
                else:
                    undo.callback(sys.modules.pop, name, None)
                sys.modules[name] = module
            yield


def packed(work: Work, model: type) -> bytes:
    """A pickled `Parcel`. Raises whatever keeps the work from being sent or unpacked."""
    references = References()
    patches = list(patches_of(model))
    added: dict[tuple[ModuleType, str], object] = {}

    def dump() -> bytes:
        with io.BytesIO() as file:
            more = [(*place, value) for place, value in added.items()]
            pickler = _Pickler(file, references)
            pickler.dump(Parcel(work, patches + more, dict(references.imported)))
            for library in pickler.libraries:
                for name, value in references.members_of(library).items():
                    if is_own(value) and not isinstance(value, ModuleType):
                        added[library, name] = value
            return file.getvalue() if len(added) == len(more) else dump()

    parcel = references.until_complete(dump)
    pickle.loads(parcel)
    return parcel


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, references: References) -> None:
        super().__init__(file)
        self.references = references
        self.libraries: list[ModuleType] = []
        self._stubs: dict[int, _Stub] = {}

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, FunctionType) and not goes_by_name(value):
            return self._function(value)
        if isinstance(value, type) and is_own(value):
            return self._class(value)
        if isinstance(value, ModuleType):
            if is_own(value):
                members = self.references.members_of(value)
                return _same, (self._stub(vars(value)),), members, None, None, _fill
            self.libraries.append(value)
        return _special(value) or super().reducer_override(value)

    def _stub(self, names: dict[str, Any]) -> _Stub:
        """One stub for a module and all its functions, so that they still share their globals."""
        return self._stubs.setdefault(id(names), _Stub(names))

    def _function(self, function: FunctionType) -> Reduction:
        if table := dispatch_table(function):
            return _dispatching, (table,)
        library = sys.modules.get(function.__globals__.get("__name__", ""))
        if is_own(function) or getattr(library, "__dict__", None) is not function.__globals__:
            home: _Stub | ModuleType | None = self._stub(function.__globals__)
            used = self.references.globals_of(function)
        else:
            home, used = library, {}
        about = {name: getattr(function, name) for name in _OF_A_FUNCTION.split()}
        try:
            about["__annotations__"] = function.__annotations__
        except NameError:  # they name what only a type checker imports
            about["__annotations__"] = get_annotations(function, format=Format.STRING)
        arguments = function.__code__, home, function.__closure__
        return _new_function, arguments, (used, about), None, None, _fill_function

    def _class(self, kind: type) -> Any:
        home = sys.modules.get(kind.__module__)
        with ExitStack() as undo:
            if home and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                undo.callback(cloudpickle.unregister_pickle_by_value, home)
            reduced = super().reducer_override(kind)
        if reduced is NotImplemented or len(reduced) < 6:
            return reduced
        make, (*arguments, _, extra), state, _, _, fill = reduced
        # cloudpickle leaves out what a base has too, though another base may come between them.
        repeated = {
            name: member
            for name, member in vars(kind).items()
            if not name.startswith("__")
            and any(vars(x).get(name, _ABSENT) is member for x in kind.__bases__)
        }
        members = kind.__members__ if issubclass(kind, Enum) else {}
        state = (
            fill,
            state,
            repeated | {"__qualname__": kind.__qualname__},
            {n: (x, vars(x)) for n, x in members.items()},
        )
        # Without its tracking number, a worker cannot take it for the class of an earlier study.
        return make, (*arguments, None, extra), state, None, None, _fill_class


def _special(value: Any) -> Reduction | None:
    """How to pickle what would be refused, go by name, or arrive changed. None for all else."""
    if isinstance(value, CodeType):  # with its file's name, for messages
        return marshal.loads, (marshal.dumps(value),)
    if isinstance(value, CellType):  # filled later, since a function may be in its own closure
        contents = () if value == CellType() else (value.cell_contents,)
        return CellType, (), contents, None, None, _fill_cell
    if isinstance(value, _CACHED) and is_own(sys.modules.get(value.__module__, value.__wrapped__)):
        return _cached, (value.__wrapped__, value.cache_parameters())
    if isinstance(value, cached_property):
        return type(value), (value.func,), {"attrname": value.attrname}
    if isinstance(value, TypeVar):
        return TypeVar, (value.__name__,)
    if type(value) in _LOCKS:
        return _LOCKS[type(value)], ()
    # scipy's ufuncs name no module, and pickle takes the first that has them, even the user's.
    if isinstance(value, np.ufunc) and not hasattr(value, "__module__"):
        name = value.__name__
        for home, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get(name) is value and not is_own(module):
                return resolve_name, (f"{home}:{name}",)
    if value is os.environ:
        return getattr, (os, "environ")
    # Copies of an unseeded generator would give every worker the same draws.
    if isinstance(value, np.random.Generator) and is_unseeded(value):
        return np.random.default_rng, ()
    if value is np.random.random.__self__:  # type: ignore[attr-defined]
        return resolve_name, ("numpy.random:random.__self__",)
    if type(value).__module__.startswith("numba.") and hasattr(type(value), "_reduce_states"):
        # numba would send its helpers by name, and reuse what it compiled for an earlier study.
        states = value._reduce_states()
        states |= {"uuid": str(uuid.uuid4())} if "uuid" in states else {}
        return _compiled, (value._reduce_class(), states)
    return None


class _Stub:
    """Stands for a module of the user's, and is unpickled as an empty one of the same name."""

    def __init__(self, names: dict[str, Any]) -> None:
        about = ("__name__", "__file__", "__package__", "__path__")
        self.about = {name: names[name] for name in about if name in names}
        if "__path__" in self.about:
            self.about["__path__"] = list(self.about["__path__"])

    def __reduce__(self) -> Reduction:
        return _new_module, (self.about,)


def _new_module(about: dict[str, object]) -> ModuleType:
    module = ModuleType("")
    _fill(module, about | {"__builtins__": __builtins__})
    return module


def _same(module: ModuleType) -> ModuleType:
    return module


def _fill(owner: object, members: dict[str, object]) -> None:
    vars(owner).update(members)


def _new_function(
    code: CodeType, home: ModuleType, closure: tuple[CellType, ...] | None
) -> FunctionType:
    return FunctionType(code, vars(home), closure=closure)


def _fill_function(
    function: FunctionType, state: tuple[dict[str, object], dict[str, object]]
) -> None:
    function.__globals__.update(state[0])
    for name, value in state[1].items():
        setattr(function, name, value)


def _fill_cell(cell: CellType, contents: tuple[object, ...]) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _fill_class(kind: Any, state: tuple[Any, ...]) -> None:
    fill, usual, further, members = state
    fill(kind, usual)
    for name, value in further.items():
        _assign(kind, name, value)
    for name, (member, attributes) in members.items():  # of an enum, aliases included
        _fill(member, attributes)
        kind._member_map_[name] = member


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return lru_cache(**options)(function)


def _dispatching(registry: dict[type, Callable[..., object]]) -> object:
    function = singledispatch(registry[object])
    for kind, own in registry.items():
        function.register(kind, own)
    return function


def _compiled(kind: Any, states: dict[str, object]) -> object:
    return kind._rebuild(**states)


def _assign(owner: object, name: str, value: object) -> None:
    """Set or delete an attribute, past any `__setattr__` of the owner's own."""
    kind: Any = type if isinstance(owner, type) else object
    if value is _ABSENT:
        kind.__delattr__(owner, name)
    else:
        kind.__setattr__(owner, name, value)
