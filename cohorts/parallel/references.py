"""What the user's functions refer to, read from their bytecode.

The user's code can differ from its file at any moment, so workers and stores go by what is in this
process's memory. `packing.py` and `fingerprints.py` both ask here which of it a function needs.
"""

import dis
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from types import FunctionType, ModuleType

import numpy as np

from cohorts.core.user_code import (
    codes_in,
    globals_in,
    instructions,
    is_own,
    is_own_namespace,
    package_of,
)

# Code that mentions one of these may reach, by a name that it computes:
_ANY_MEMBER = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
_ANY_GLOBAL = {"globals", "eval", "exec"}
_ANY_MODULE = {"import_module", "__import__", "modules"}

_LONGEST_SEED = 2**96  # of those that people write; given none, numpy draws 128 bits


def is_unseeded(generator: np.random.Generator) -> bool:
    seed = getattr(generator.bit_generator.seed_seq, "entropy", None)
    return isinstance(seed, int) and seed > _LONGEST_SEED


def dispatch_table(function: FunctionType) -> dict[type, object]:
    """The registry of a `singledispatch` function, whose other parts are weak references."""
    dispatches = function.__code__.co_qualname.startswith("singledispatch.")
    return dict(vars(function).get("registry", {})) if dispatches else {}


class References:
    """Gathers what functions mention. Of a module, only the members that are mentioned count."""

    def __init__(self) -> None:
        self.names: set[str] = set()  # of variables and attributes, and any other strings
        self.mutated: set[str] = set()  # the names of caches, logs and counters
        self.imported: dict[str, ModuleType] = {}  # the user's modules that functions import

    def until_complete[Found](self, walk: Callable[[], Found]) -> Found:
        """Repeat a walk until it finds no new names, since each may lead to more functions."""
        while True:
            before = len(self.names), len(self.mutated), len(self.imported)
            found = walk()
            if before == (len(self.names), len(self.mutated), len(self.imported)):
                return found

    def globals_of(self, function: FunctionType) -> dict[str, object]:
        """The globals that a function uses. This also takes note of all else that it mentions."""
        used = set(globals_in(function.__code__))
        texts: set[str] = set()
        for code in codes_in(function.__code__):
            steps = instructions(code)
            texts |= {step.argval for step in steps if isinstance(step.argval, str)}
            if not code.co_name.endswith("init__"):
                self.mutated.update(_mutated_by(steps))
            for name in _imported_by(steps, function.__globals__.get("__package__")):
                self._import(name, load=True)
        self.names |= texts
        if texts & _ANY_MODULE:
            for name in [*sorted(texts), str(function.__globals__.get("__name__"))]:
                self._import(name, load=False)
        names = function.__globals__
        if used & _ANY_GLOBAL:
            used |= texts | _public(names)
        return {name: names[name] for name in sorted(used) if name in names}

    def members_of(self, module: ModuleType) -> dict[str, object]:
        names = vars(module)
        used = self.names | {"__getattr__"}
        if used & _ANY_MEMBER:
            used |= _public(names)
        return {name: names[name] for name in sorted(used & names.keys()) if name != "__dict__"}

    def _import(self, name: str, load: bool) -> None:
        """Note a module of the user's and its parents. With `load`, import it if need be."""
        package = package_of(name)
        if load and name not in sys.modules:
            with suppress(Exception):  # it is raised again if the function gets that far
                spec = importlib.util.find_spec(package)
                place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ())))
                if place and is_own_namespace({"__name__": package, "__file__": place}):
                    importlib.import_module(name)
        while name and name != "__main__" and is_own(sys.modules.get(name)):
            self.imported[name] = sys.modules[name]
            name = name.rpartition(".")[0]


def _public(names: dict[str, object]) -> set[str]:
    """All that a computed name may stand for. A script's other variables are mostly results."""
    if names.get("__name__") != "__main__":
        return {name for name in names if not name.startswith("__")}
    kinds = FunctionType | int | float | str
    return {name for name, x in names.items() if isinstance(x, kinds) and not name.startswith("_")}


def _imported_by(steps: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """The modules that these instructions import. In `from a import b`, a.b may be one."""
    for k, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[k - 2].argval, steps[k - 1].argval
            with suppress(ImportError):
                name = importlib.util.resolve_name("." * level + step.argval, package)
                yield from [name, *(f"{name}.{member}" for member in members or ())]


def _mutated_by(steps: list[dis.Instruction]) -> Iterator[str]:
    """The names of the logs, caches and counters that these instructions write to.

    Such values differ by what happens to have been run, so fingerprints leave them out.
    """
    loads = [step for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")]
    read = [step.argval for step in loads]
    tested = [step.argval for step, then in pairwise(steps) if then.opname.endswith("_NONE")]
    for step in steps:
        is_counter = step.opname == "STORE_GLOBAL" and step.argval in read  # calls += 1
        is_lazy = step.opname == "STORE_ATTR" and step.argval in tested  # if x.a is None: x.a = ...
        if is_counter or is_lazy:
            yield step.argval
        elif step.opname == "STORE_SUBSCR" or step.argval in ("append", "setdefault"):
            # The container is the last value loaded that begins at the same place in the source.
            before = [x for x in loads if x.offset < step.offset and _start(x) == _start(step)]
            for container in before[-1:]:
                is_log = step.argval == "append" and container.opname != "LOAD_ATTR"
                is_cache = step.argval == "setdefault" or read.count(container.argval) > 1
                if is_log or is_cache:
                    yield container.argval


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    return step.positions and (step.positions.lineno, step.positions.col_offset)
