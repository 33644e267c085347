"""Looking into a user's code: which of it is their own, and what it mentions."""

from __future__ import annotations

import inspect
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache, partial, partialmethod
from glob import escape
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

_IMMUTABLE_TYPE = 1 << 8  # the flag of a class that is written in C
_LONGEST_LIST = 1000  # of names or functions; a longer one is data


def is_own(value: Any) -> bool:
    """Whether a module, class or function is the user's, and not part of an installed library."""
    if isinstance(value, FunctionType):  # a decorator may have changed its __module__
        return is_own_namespace(value.__globals__)
    if isinstance(value, type):
        home = sys.modules.get(value.__module__)
        return not value.__flags__ & _IMMUTABLE_TYPE and (home is None or is_own(home))
    return isinstance(value, ModuleType) and is_own_namespace(vars(value))


def is_own_namespace(names: dict[str, Any]) -> bool:
    name = str(names.get("__name__"))
    if name == "__main__" or name.partition(".")[0] == "cohorts":
        return name == "__main__"
    if place := names.get("__file__") or next(iter(names.get("__path__", ())), None):
        return _is_own_file(str(place))
    # Without a file it is built in, or part of a compiled library, or was made at run time.
    package = getattr(sys.modules.get(name.partition(".")[0]), "__dict__", names)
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


def function_in(member: Any) -> Any:
    """The function behind a class's member, or else the member."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def arguments_of(function: Callable[..., Any]) -> tuple[inspect.Parameter, ...]:
    """Without the `self` of a bound method."""
    return _arguments(getattr(function, "__func__", function))[inspect.ismethod(function) :]


@lru_cache(maxsize=256)
def _arguments(function: Callable[..., Any]) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(function).parameters.values())


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's own code, and that of the functions and comprehensions within it."""
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from codes_in(constant)


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> set[str]:
    return {name for inner in codes_in(code) for name in inner.co_names}


def reached_from(thing: Any, seen: set[int]) -> Iterator[Any]:
    """A function or other member of a class, with its code, its constants and its helpers'."""
    if id(thing) not in seen:
        seen.add(id(thing))
        yield thing
        for part in _parts(thing):
            yield from reached_from(part, seen)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, CodeType):
        return list(thing.co_consts)
    if isinstance(thing, FunctionType):
        code, package = thing.__code__, _package(thing)
        named = [thing.__globals__.get(name) for name in names_in(code)]
        # Another package's function may call the model's, but is not followed any further.
        helpers = [
            x.__code__ if isinstance(x, FunctionType) and _package(x) != package else x
            for x in named
        ]
        cells = [cell.cell_contents for cell in thing.__closure__ or () if cell != CellType()]
        return [code, thing.__defaults__, *helpers, *cells]
    if isinstance(thing, partial | partialmethod):
        return [thing.func]
    if (function := function_in(thing)) is not thing:
        return [function]
    if isinstance(thing, dict | list | tuple | set | frozenset):
        parts = [*thing, *thing.values()] if isinstance(thing, dict) else list(thing)
        return parts if len(parts) <= _LONGEST_LIST else []
    return [getattr(thing, "__dict__", {}).get("__wrapped__")]  # as under functools.cache


def _package(function: FunctionType) -> str:
    return (function.__module__ or "").partition(".")[0]
