"""Looking into a user's code: which of it is their own, and what it reaches."""

import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from annotationlib import Format
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import suppress
from functools import cache, cached_property, lru_cache, partial, partialmethod
from glob import escape
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

_IMMUTABLE_TYPE = 1 << 8  # the flag of a class that is written in C
_SCALARS = (str, int, float, complex, bool, type(None))
_LONGEST_LIST = 1000  # of names or functions; a longer one is data


def is_own(value: object) -> bool:
    """Whether a module, class or function is the user's, and not part of an installed library."""
    if isinstance(value, FunctionType):  # a decorator may have changed its __module__
        return is_own_namespace(value.__globals__)
    if isinstance(value, type):
        home = sys.modules.get(value.__module__)
        return not value.__flags__ & _IMMUTABLE_TYPE and (home is None or is_own(home))
    return isinstance(value, ModuleType) and is_own_namespace(vars(value))


def is_own_namespace(names: dict[str, Any]) -> bool:
    """Whether these are the globals of a module of the user's."""
    name = str(names.get("__name__"))
    if name == "__main__" or package_of(name) == "cohorts":
        return name == "__main__"
    if place := names.get("__file__") or next(iter(names.get("__path__", ())), None):
        return _is_own_file(str(place))
    # Without a file it is built in, or part of a compiled library, or was made at run time.
    package = getattr(sys.modules.get(package_of(name)), "__dict__", names)
    if package is not names and "." in name:
        return is_own_namespace(package)
    return name not in sys.stdlib_module_names


@cache
def _is_own_file(file: str) -> bool:
    path = Path(file).resolve()
    libraries = [sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), site.USER_SITE]
    return not (
        file.endswith(tuple(EXTENSION_SUFFIXES))
        or {"site-packages", "dist-packages"} & {*path.parts, *Path(file).parts}
        or any(path.is_relative_to(Path(folder).resolve()) for folder in libraries if folder)
        # as `pip install --target` leaves it
        or any(any(x.parent.glob(f"{escape(x.name)}-*.dist-info")) for x in path.parents[:-1])
    )


def package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


def goes_by_name(value: type | FunctionType) -> bool:
    """Whether another process gets the same class or function by importing it."""
    found: object = sys.modules.get(value.__module__)
    if is_own(value) or is_own(found):
        return False
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def members_of(kind: type) -> Iterator[tuple[str, Any]]:
    """The members of a class and of its bases, oldest first, with those that are overridden."""
    return (item for owner in reversed(kind.__mro__) for item in vars(owner).items())


def cached_by_class[Answer](function: Callable[[Any], Answer]) -> Callable[[type], Answer]:
    """`lru_cache`, whose own annotations let no class of models be a key."""
    return lru_cache(maxsize=256)(function)


def function_in(member: object) -> object:
    """The function behind a class's member, or else the member."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def arguments_of(function: Callable[..., object]) -> tuple[inspect.Parameter, ...]:
    """Without the `self` of a bound method."""
    return _arguments(getattr(function, "__func__", function))[inspect.ismethod(function) :]


@lru_cache(maxsize=256)
def _arguments(function: Callable[..., object]) -> tuple[inspect.Parameter, ...]:
    # An annotation may name what only a type checker imports.
    signature = inspect.signature(function, annotation_format=Format.FORWARDREF)
    return tuple(signature.parameters.values())


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's own code, and that of the functions and comprehensions within it."""
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from codes_in(constant)


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> set[str]:
    return {name for inner in codes_in(code) for name in inner.co_names}


@lru_cache(maxsize=1024)
def instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


@lru_cache(maxsize=1024)
def globals_in(code: CodeType) -> list[str]:
    """The names of the globals that code uses, without the attributes that `names_in` has too."""
    steps = (step for inner in codes_in(code) for step in instructions(inner))
    return sorted({x.argval for x in steps if x.opname.endswith(("_GLOBAL", "_NAME"))})


class Walker:
    """Visits all that a value reaches through code, globals, closures and containers.

    A subclass says how far to go, by the `parts` of a value and the `globals_of` a function.
    """

    tolerated: tuple[type[Exception], ...] = (Exception,)  # from a value that cannot be taken apart

    def __init__(self) -> None:
        self.texts: set[str] = set()
        self._seen: dict[int, tuple[object, str]] = {}  # it holds each value, so no id is reused

    def digest(self, value: object) -> str:
        """A hash of all that the value reaches, which is the same in another process."""
        if type(value) is str:
            self.texts.add(value)
        if type(value) in _SCALARS:
            return repr(value)
        if type(value) is bytes:
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            named = value if isinstance(value, type | FunctionType) else type(value)
            self._seen[id(value)] = value, f"circle {named.__qualname__}"
            try:
                parts = [self.digest(part) for part in self.parts(value)]
            except self.tolerated:
                parts = []
            text = repr([type(value).__name__, sorted(parts) if isinstance(value, Set) else parts])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(value)][1]

    def parts(self, value: object) -> Iterable[object]:
        if isinstance(value, CodeType):
            return value.co_code, " ".join(value.co_names).encode(), value.co_consts
        if isinstance(value, FunctionType):
            cells = closure_of(value).values()
            return value.__code__, value.__defaults__, *self.globals_of(value).values(), *cells
        if isinstance(value, partial | partialmethod):
            return [value.func]
        if (function := function_in(value)) is not value:
            return [function]
        if isinstance(value, dict | list | tuple | set | frozenset):
            items = value.items() if isinstance(value, dict) else value
            return items if len(items) <= _LONGEST_LIST else ()
        return [getattr(value, "__dict__", {}).get("__wrapped__")]  # as under functools.cache

    def globals_of(self, function: FunctionType) -> dict[str, object]:
        """Another package's function may call the model's, but is not followed any further."""
        package = package_of(function.__module__)
        named = {name: function.__globals__.get(name) for name in names_in(function.__code__)}
        return {
            name: x.__code__
            if isinstance(x, FunctionType) and package_of(x.__module__) != package
            else x
            for name, x in named.items()
        }


class Reached(NamedTuple):
    codes: list[CodeType]
    texts: set[str]


def reached_from(members: object) -> Reached:
    """What these members of a class reach. Nothing is hashed, which would take most of the time."""
    parts_of, waiting = Walker().parts, [members]
    seen: dict[int, object] = {}
    while waiting:
        if id(value := waiting.pop()) not in seen:
            seen[id(value)] = value
            if type(value) not in (*_SCALARS, bytes):
                with suppress(*Walker.tolerated):
                    waiting += reversed([*parts_of(value)])
    codes = [x for x in seen.values() if isinstance(x, CodeType)]
    return Reached(codes, {x for x in seen.values() if type(x) is str})


def closure_of(function: FunctionType) -> dict[str, object]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if cell != CellType()}
