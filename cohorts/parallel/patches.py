"""What the user has assigned to installed code at run time, as in `Perch.mortality = mine`.

Installed code goes to workers and into fingerprints by name, so such patches are listed apart.
"""

import inspect
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType

import numpy as np

from cohorts.core.user_code import function_in, goes_by_name, is_own, package_of

Patch = tuple[type | ModuleType, str, object]  # the owner, the name and the value

_DATA = (int, float, str, tuple, list, dict, set, frozenset, np.ndarray, np.generic, type(None))


def patches_of(model: type) -> Iterator[Patch]:
    """The members of a model's installed classes and modules that may have been assigned.

    Nothing says whether a constant is still as its file has it, so all constants are listed.
    """
    classes = [owner for owner in model.__mro__[:-1] if goes_by_name(owner)]
    modules = _modules_of(classes)
    of_the_family = {name for x in classes if not _states_biology(x) for name in vars(x)}
    library = [x for name, x in sorted(sys.modules.items()) if package_of(name) == "cohorts"]
    owners: list[type | ModuleType] = [*classes, *modules, *library]
    for owner in dict.fromkeys(owners):
        for name, value in sorted(vars(owner).items()):
            function = function_in(value)
            if is_own(function) or is_own(type(value)):
                is_patch = True
            elif name.startswith("__") or name == "_abc_impl":
                is_patch = False
            elif isinstance(owner, ModuleType):
                is_renamed = isinstance(value, FunctionType | np.ufunc) and value.__name__ != name
                is_patch = owner in modules and (is_renamed or isinstance(value, _DATA))
            elif isinstance(function, FunctionType):  # a method that was defined elsewhere
                is_patch = function.__qualname__ != f"{owner.__qualname__}.{name}"
            else:  # a constant, but not the private records that a base class keeps
                is_patch = not (name.startswith("_") and name in of_the_family)
            if is_patch:
                yield owner, name, value


def _modules_of(classes: list[type]) -> list[ModuleType]:
    """The modules that define an installed model, and those of its package that they use."""
    modules = [sys.modules[owner.__module__] for owner in classes if _states_biology(owner)]
    for module in modules:  # the list grows, for a model of several files
        for value in vars(module).values():
            if isinstance(value, ModuleType | FunctionType) and _states_biology(value):
                other = inspect.getmodule(value)
                if other and other not in modules and other.__package__ == module.__package__:
                    modules.append(other)
    return modules


def _states_biology(value: type | ModuleType | FunctionType) -> bool:
    """False for Python's own code, and for all of cohorts but its models."""
    name = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
    package = package_of(name)
    is_machinery = package == "cohorts" or package in sys.stdlib_module_names
    return name.startswith("cohorts.models.") or not is_machinery
