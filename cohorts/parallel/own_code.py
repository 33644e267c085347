"""What the user's own code refers to, and what the user has assigned to installed code.

Installed libraries are known by name. The user's code can differ from its file at any moment, so
workers and stores go by what is in this process's memory.
"""

import dis
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from cohorts.core.user_code import (
    codes_in,
    function_in,
    globals_in,
    instructions,
    is_own,
    is_own_namespace,
)

_BY_COMPUTED_NAME = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
_ALL_GLOBALS = {"globals", "eval", "exec"}
_DATA = (int, float, str, tuple, list, dict, set, frozenset, np.ndarray, np.generic, type(None))


def goes_by_name(value: type | FunctionType) -> bool:
    """Whether another process gets the same class or function by importing it."""
    found: Any = sys.modules.get(value.__module__)
    if is_own(value) or is_own(found):
        return False
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def is_unseeded(generator: np.random.Generator) -> bool:
    """numpy draws a seed of 128 bits when it is given none."""
    seed = getattr(generator.bit_generator.seed_seq, "entropy", None)
    return isinstance(seed, int) and seed > 2**96


def dispatch_table(function: FunctionType) -> dict[type, Any]:
    """That of a `singledispatch` function, whose other parts are weak references. Else empty."""
    dispatches = function.__code__.co_qualname.startswith("singledispatch.")
    return dict(vars(function).get("registry", {})) if dispatches else {}


def assigned_in_libraries(model: type) -> Iterator[tuple[Any, str, Any]]:
    """What may have been assigned to an installed model at run time: the owner, name and value.

    Nothing says whether a constant is still as its file has it, so all constants are listed.
    """
    classes = [owner for owner in model.__mro__[:-1] if goes_by_name(owner)]
    homes = [sys.modules[owner.__module__] for owner in classes if _states_biology(owner)]
    for home in homes:  # which grows, for a model of several files
        for value in vars(home).values():
            if isinstance(value, ModuleType | FunctionType) and _states_biology(value):
                other = inspect.getmodule(value)
                if other and other not in homes and other.__package__ == home.__package__:
                    homes.append(other)
    library = [m for name, m in sorted(sys.modules.items()) if name.partition(".")[0] == "cohorts"]
    for owner in dict.fromkeys([*classes, *homes, *library]):
        for name, value in sorted(vars(owner).items()):
            function = function_in(value)
            if is_own(function) or is_own(type(value)):
                assigned = True
            elif name.startswith("__") or name == "_abc_impl":
                assigned = False
            elif owner in classes and isinstance(function, FunctionType):
                assigned = function.__qualname__ != f"{owner.__qualname__}.{name}"
            elif owner in classes:
                assigned = not (name.startswith("_") and _is_the_familys(name, classes))
            else:
                assigned = owner in homes and (isinstance(value, _DATA) or _is_renamed(value, name))
            if assigned:
                yield owner, name, value


def _states_biology(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
    package = name.partition(".")[0]
    return name.startswith("cohorts.models.") or package not in {
        "cohorts",
        *sys.stdlib_module_names,
    }


def _is_the_familys(name: str, classes: list[type]) -> bool:
    return any(name in vars(owner) for owner in classes if not _states_biology(owner))


def _is_renamed(value: Any, name: str) -> bool:
    return isinstance(value, FunctionType | np.ufunc) and value.__name__ != name


class References:
    """What the user's functions refer to. A module counts only for the names that they mention."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.filled: set[str] = set()  # by the functions themselves, as caches and counters are
        self.imported: dict[str, ModuleType] = {}  # inside functions

    def settled[Found](self, walk: Callable[[], Found]) -> Found:
        """Repeat a walk until it finds no new names, since each may lead to more functions."""
        while True:
            before = len(self.names), len(self.filled), len(self.imported)
            found = walk()
            if before == (len(self.names), len(self.filled), len(self.imported)):
                return found

    def globals_of(self, function: FunctionType) -> dict[str, Any]:
        """The globals that a function uses. This also takes note of all else that it mentions."""
        used = set(globals_in(function.__code__))
        texts: set[str] = set()
        for code in codes_in(function.__code__):
            steps = instructions(code)
            texts |= {step.argval for step in steps if isinstance(step.argval, str)}
            if not code.co_name.endswith("init__"):
                self.filled.update(_filled_by(steps))
            for name in _imported_by(steps, function.__globals__.get("__package__")):
                self._import(name, load=True)
        self.names |= texts
        if {"import_module", "__import__", "modules"} & texts:
            for name in [*sorted(texts), str(function.__globals__.get("__name__"))]:
                self._import(name, load=False)
        names = function.__globals__
        if used & _ALL_GLOBALS:
            used |= texts | _public(names)
        return {name: names[name] for name in sorted(used) if name in names}

    def members_of(self, module: ModuleType) -> dict[str, Any]:
        names = vars(module)
        used = self.names | {"__getattr__"}
        if used & _BY_COMPUTED_NAME:
            used |= _public(names)
        return {name: names[name] for name in sorted(used & names.keys()) if name != "__dict__"}

    def _import(self, name: str, load: bool) -> None:
        package = name.partition(".")[0]
        if load and name not in sys.modules:
            with suppress(Exception):  # it is raised again if the function gets that far
                spec = importlib.util.find_spec(package)
                place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ())))
                if place and is_own_namespace({"__name__": package, "__file__": place}):
                    importlib.import_module(name)
        while name and name != "__main__" and is_own(sys.modules.get(name)):
            self.imported[name] = sys.modules[name]
            name = name.rpartition(".")[0]


def _public(names: dict[str, Any]) -> set[str]:
    """All that a computed name may stand for. A script's other variables are mostly results."""
    if names.get("__name__") != "__main__":
        return {name for name in names if not name.startswith("__")}
    kinds = FunctionType | int | float | str
    return {name for name, x in names.items() if isinstance(x, kinds) and not name.startswith("_")}


def _imported_by(steps: list[dis.Instruction], package: str | None) -> Iterator[str]:
    for k, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[k - 2].argval, steps[k - 1].argval
            with suppress(ImportError):
                name = importlib.util.resolve_name("." * level + step.argval, package)
                yield from [name, *(f"{name}.{member}" for member in members or ())]


def _filled_by(steps: list[dis.Instruction]) -> Iterator[str]:
    """The names of logs, which it appends to, and of caches, which it both reads and writes."""
    loads = [step for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")]
    read = [step.argval for step in loads]
    unset = [step.argval for step, then in pairwise(steps) if then.opname.endswith("_NONE")]
    assigned = {"STORE_GLOBAL": read, "STORE_ATTR": unset}  # the latter after `if x.name is None`
    for step in steps:
        if step.opname in assigned and step.argval in assigned[step.opname]:
            yield step.argval
        elif step.opname == "STORE_SUBSCR" or step.argval in ("append", "setdefault"):
            # What is filled begins at the same place in the source.
            before = [x for x in loads if x.offset < step.offset and _start(x) == _start(step)]
            for filled in before[-1:]:
                logs = step.argval == "append" and filled.opname != "LOAD_ATTR"
                if logs or step.argval == "setdefault" or read.count(filled.argval) > 1:
                    yield filled.argval


def _start(step: dis.Instruction) -> Any:
    return step.positions and (step.positions.lineno, step.positions.col_offset)
